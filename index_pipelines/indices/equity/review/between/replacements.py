"""Reserves that take the places of leavers between reviews."""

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
    """Gives the value of each member that leaves the next morning to the best reserve of the `review` in force."""

    date: Day
    rules: Rulebook
    review: Review
    may_buy: Ints
    """The review's reserves, best first."""
    known_to: Day
    """The last day whose closes may tell which of them still trade."""
    exception_log: ExceptionLog
    stage: ClassVar[Stage] = Stage.REPLACEMENT

    def apply(self, portfolio: Portfolio, day: int) -> None:
        grid, events = portfolio.grid, portfolio.grid.index_events
        # The morning's events are played through for their members alone, as one can bring in the next one's security.
        members, first = portfolio.members, grid.first_event_of[day]
        for row in positions((events.leaves | events.joins)[first : grid.first_event_of[day + 1]]):
            row, leaver = first + row, int(grid.event_column[first + row])
            if not members[leaver]:
                continue
            has_successor = False
            if events.joins[row]:
                joiner = grid.columns(events.other[row])
                has_successor, members[joiner] = not members[joiner], True
            members[leaver] = not events.leaves[row]
            if events.leaves[row] and not has_successor:
                self._replace(portfolio, day, leaver, members, at_zero=events.price[row] == 0)

    def _replace(self, portfolio: Portfolio, day: int, leaver: int, members: Mask, *, at_zero: bool) -> None:
        grid, date = portfolio.grid, portfolio.grid.days[day]
        columns = grid.columns(self.may_buy)
        free = columns[self._still_trade(grid.index_market, grid.days[day - 1], date) & ~members[columns]]
        if at_zero or not len(free):
            why = "It left at zero" if at_zero else "Its last review has no reserve that still trades"
            detail = f"{why}, so its place stays empty until the next review."
            self.exception_log.add(date, grid.ids[leaver], "replacement", detail)
            return
        reserve, shares, capping = int(free[0]), portfolio.shares.copy(), portfolio.capping.copy()
        # The leaver's own event then takes it out.
        shares[reserve] += shares[leaver] * grid.value[day - 1, leaver] / portfolio.purchase_price(day, reserve)
        capping[reserve], members[reserve] = 1.0, True
        portfolio.replaced.add((day, leaver, reserve))
        portfolio.trade(day, "replacement", shares, capping)
        decided = self.review.implementation_date
        detail = f"Takes the place of {grid.ids[leaver]}, as the best reserve of the review of {decided}."
        self.exception_log.add(date, grid.ids[reserve], "replacement", detail)

    def _still_trade(self, index_market: IndexMarket, eve: Day, day: Day) -> Mask:
        """Finds the reserves that have not left, are not barred, and had a close when their exchange last traded."""
        securities, events, eve = index_market.market.securities, index_market.index_events, min(eve, self.known_to)
        closed = index_market.market.prices.latest(securities.all, eve)[1]
        venues = pd.factorize(securities.fact("mic", securities.all, eve), use_na_sentinel=False)[0]
        latest = pd.Series(closed.astype(np.int64)).groupby(venues).transform("max").to_numpy()
        recent = closed >= index_market.calendar.on_or_before(eve, self.rules.selection.recent_close_days - 1)
        barred = [
            d.security
            for d in index_market.decisions
            if d.action in (DecisionKind.EXCLUDE, DecisionKind.REMOVE) and d.holds(day)
        ]
        gone = events.security[events.leaves & (events.date > self.review.selection_date) & (events.date <= day)]
        trading = (closed.astype(np.int64) == latest) & recent & ~mask_of([*gone, *barred], len(closed))
        return np.asarray(trading[self.may_buy])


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
    """Lists a step for each close from `start` after which any security leaves, up to the morning of `end`."""
    if not any(rules.selection.replace_leavers for _, rules in rulebook.eras):
        return
    events, securities = index_market.index_events, index_market.market.securities

    @cache
    def reserves(review: Review) -> Ints:
        rows = results.of_review(rulebook.id, "reserves", review.implementation_date)
        if rows is None or rows.empty:
            return NO_SECURITIES
        queue = securities.positions(rows.sort_values(["rank", "security_id"])["security_id"])
        return queue[queue >= 0]

    mornings = np.unique(index_market.calendar.shifted(events.date[events.leaves & (events.date > start)]))
    for day in mornings[mornings <= end]:
        if (rules := rulebook.on(as_date(day))).selection.replace_leavers:
            review = next(review for review in reversed(reviews) if review.implementation_date < day)
            yield Replacements(day - ONE_DAY, rules, review, reserves(review), known_to, exception_log)
