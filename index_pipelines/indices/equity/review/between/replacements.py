"""Replaces the members that leave between reviews with the last review's reserves."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.timeline import Stage
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import NO_SECURITIES, ONE_DAY, Day, Ints, Mask, as_date, positions
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class Replacements:
    """The timeline's step that gives the value of each of the next morning's leavers to the best available reserve.

    `review` is the review in force, which ranked the reserves.
    """

    date: Day
    rules: Rulebook
    review: Review
    may_buy: Ints
    """The review's reserves, best first."""
    known_to: Day
    """The last day whose closes may be read to tell which reserves still trade."""
    exception_log: ExceptionLog
    stage: ClassVar[Stage] = Stage.REPLACEMENT

    def apply(self, portfolio: Portfolio, day: int) -> None:
        """Replaces each member that leaves on the morning of `day`, unless its event brings in a successor."""
        grid = portfolio.grid
        events = grid.index_events
        # The morning's events are played through on a mask of members, as one event can bring in the next's security.
        members = portfolio.members
        first_row = grid.first_event_of[day]
        for offset in positions((events.leaves | events.joins)[first_row : grid.first_event_of[day + 1]]):
            row = first_row + offset
            column = int(grid.event_column[row])
            if not members[column]:
                continue
            has_successor = False
            if events.joins[row]:
                joiner = grid.columns(events.other[row])
                has_successor = not members[joiner]
                members[joiner] = True
            members[column] = not events.leaves[row]
            if events.leaves[row] and not has_successor:
                self._replace(portfolio, day, column, members, at_zero=events.price[row] == 0)

    def _replace(self, portfolio: Portfolio, day: int, leaver: int, members: Mask, *, at_zero: bool) -> None:
        """Buys the best available reserve with a leaver's value, and marks it in `members`, or else logs why not."""
        grid = portfolio.grid
        date = grid.days[day]
        columns = grid.columns(self.may_buy)
        available = columns[self._still_trade(grid.index_market, grid.days[day - 1], date) & ~members[columns]]
        if at_zero or not len(available):
            reason = "It left at zero" if at_zero else "Its last review has no reserve that still trades"
            detail = f"{reason}, so its place stays empty until the next review."
            self.exception_log.add(date, grid.ids[leaver], "replacement", detail)
            return
        reserve = int(available[0])
        shares = portfolio.shares.copy()
        capping = portfolio.capping.copy()
        # The leaver keeps its shares here, because its event takes it out the next morning.
        shares[reserve] += shares[leaver] * grid.value[day - 1, leaver] / portfolio.purchase_price(day, reserve)
        capping[reserve] = 1.0
        members[reserve] = True
        portfolio.replaced.add((day, leaver, reserve))
        portfolio.trade(day, "replacement", shares, capping)
        review_date = self.review.implementation_date
        detail = f"Takes the place of {grid.ids[leaver]}, as the best reserve of the review of {review_date}."
        self.exception_log.add(date, grid.ids[reserve], "replacement", detail)

    def _still_trade(self, index_market: IndexMarket, eve: Day, day: Day) -> Mask:
        """Says which reserves have not left, are not barred, and had a close when their exchange last traded."""
        securities = index_market.market.securities
        events = index_market.index_events
        eve = min(eve, self.known_to)
        close_dates = index_market.market.prices.latest(securities.all, eve).dates
        exchanges = pd.factorize(securities.fact("mic", securities.all, eve), use_na_sentinel=False)[0]
        close_day_numbers = close_dates.astype(np.int64)
        latest_on_exchange = pd.Series(close_day_numbers).groupby(exchanges).transform("max").to_numpy()
        is_recent = close_dates >= index_market.calendar.on_or_before(eve, self.rules.selection.recent_close_days - 1)
        barred = [
            decision.security
            for decision in index_market.decisions
            if decision.action in (DecisionKind.EXCLUDE, DecisionKind.REMOVE) and decision.in_force_on(day)
        ]
        leavers = events.security[events.leaves & (events.date > self.review.selection_date) & (events.date <= day)]
        is_out = mask_of([*leavers, *barred], len(close_dates))
        is_trading = (close_day_numbers == latest_on_exchange) & is_recent & ~is_out
        return np.asarray(is_trading[self.may_buy])


def replacements(
    rulebook: Rulebook,
    index_market: IndexMarket,
    results: Results,
    reviews: Sequence[Review],
    start: Day,
    end: Day,
    exception_log: ExceptionLog,
    known_to: Day,
) -> Iterator[Replacements]:
    """Yields a step for each close from `start` after which any security leaves, up to the morning of `end`."""
    if not any(rules.selection.replace_leavers for _, rules in rulebook.eras):
        return
    events = index_market.index_events
    securities = index_market.market.securities

    @cache
    def reserves(review: Review) -> Ints:
        rows = results.of_review(rulebook.id, "reserves", review.implementation_date)
        if rows is None or rows.empty:
            return NO_SECURITIES
        best_first = securities.positions(rows.sort_values(["rank", "security_id"])["security_id"])
        return best_first[best_first >= 0]

    mornings = np.unique(index_market.calendar.shifted(events.date[events.leaves & (events.date > start)]))
    for day in mornings[mornings <= end]:
        rules = rulebook.on(as_date(day))
        if rules.selection.replace_leavers:
            review = next(review for review in reversed(reviews) if review.implementation_date < day)
            yield Replacements(day - ONE_DAY, rules, review, reserves(review), known_to, exception_log)
