"""Which flags are large enough to hold an index on record, and on which day."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.holdings_table import HoldingsHistory
from index_pipelines.indices.equity.quality.closes import check_moves
from index_pipelines.indices.equity.quality.scope import DAILY_MOVE, Scope
from index_pipelines.indices.equity.quality.share_counts import share_jumps
from index_pipelines.indices.equity.review.dates import Review, reviews_in
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.indices.flags import Affects, Flag, FlagImpact
from index_pipelines.market.arrays import (
    EARLIEST,
    ONE_DAY,
    Day,
    Days,
    Floats,
    as_date,
    as_day,
    as_days,
)
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.needs import tables_read


class Membership:
    """The first variant's holdings over a run of levels."""

    def __init__(self, calculator: EquityCalculator, tables: Tables) -> None:
        self._calculator, rulebook, levels = calculator, calculator.rulebook, tables["levels"]
        own = levels[(levels["variant"] == rulebook.variants[0]) & (levels["currency"] == rulebook.currency)]
        self.days, self._values = as_days(own["date"]), own["market_value"].to_numpy()
        self._holdings = HoldingsHistory(tables["holdings"], rulebook.variants[0], calculator.market.securities)
        self.securities = self._holdings.securities

    def shares(self, days: Days) -> Floats:
        """By day and security."""
        return self._holdings.shares(days, self.securities)

    def closing_weights(self) -> dict[str, float]:
        """Gives each member's weight at the last close by its id, largest first."""
        index_market, last = self._calculator.index_market, self.days[-1:]
        held = self._holdings.on(last[0])
        prices = index_market.closes(last, held.securities)[0] * index_market.rates(last, held.securities)[0]
        weights = np.nan_to_num(held.shares * prices[0]) / (self._values[-1] or 1.0)
        order = np.argsort(-weights, kind="stable")
        return dict(
            zip(index_market.market.securities.ids[held.securities[order]], weights[order].tolist(), strict=True)
        )

    def opening_weights(self, day: Day) -> Floats:
        """At the close before a day, as that day's own is what is in doubt."""
        at, index_market = max(int(self.days.searchsorted(day)) - 1, 0), self._calculator.index_market
        eve = self.days[[min(at, len(self.days) - 1)]]
        prices = (index_market.closes(eve, self.securities)[0] * index_market.rates(eve, self.securities)[0])[0]
        before, after = self.shares(np.array([eve[0], day]))
        return np.asarray(np.nan_to_num(np.where(before > 0, before, after) * prices / self._values[at]))


def member_impacts(calculator: EquityCalculator, membership: Membership, flags: Sequence[Flag]) -> Iterator[FlagImpact]:
    """Each flag's size is its error, times the weight of what it concerns."""
    rulebook, market = calculator.rulebook, calculator.market
    for flag in (flag for flag in flags if flag.error):
        days = calculator.index_market.calendar.shifted(
            np.array([day for day in (flag.first_day, flag.day) if day is not None])
        )
        if flag.currency is None:
            concerned = market.securities.ids[membership.securities] == flag.security_id
        else:
            quotes = market.quote_currencies.on(membership.securities, flag.day)
            concerned = np.array([major_unit(code)[0] == flag.currency for code in quotes])
        weight = membership.opening_weights(days[0])[concerned].sum()
        size = abs(flag.error) * (1.0 if flag.currency in rulebook.extra_currencies else weight)
        if flag.affects is Affects.WEIGHTS:
            live = rulebook.live_date is None or flag.day >= as_day(rulebook.live_date)
            size = min(size, 1.0) * DAILY_MOVE * (live and rulebook.on(as_date(flag.day)).share_updates is not None)
        elif flag.affects is Affects.TOTAL_RETURNS and rulebook.variants == ("price",):
            size = 0.0
        yield FlagImpact(flag, tuple(days), size * 1e4)


def review_impacts(
    calculator: EquityCalculator, calendar: pd.DataFrame, weights: pd.DataFrame, review: Review
) -> Iterator[FlagImpact]:
    """The flags on the counts behind a review, and on its joiners' closes. They hold its release, or a later day.

    A wrong weight moves no level by itself, so it is sized by what it does on an ordinary day.
    """
    day, market, index_market = review.implementation_date, calculator.market, calculator.index_market
    rules = calculator.rulebook.on(as_date(day))
    last = next((r for r in reversed(reviews_in(calendar)) if r.implementation_date < day), None)
    new, old = (
        weights[weights["implementation_date"] == when].set_index("security_id")["weight"]
        for when in (day, last.implementation_date if last else EARLIEST)
    )
    joiners = new.index.difference(old.index)

    def impact(flag: Flag, size: float) -> FlagImpact:
        held = index_market.calendar.shifted(np.array([max(flag.day, review.release_date)]))
        return FlagImpact(flag, (min(held[0], day),), size * 1e4, day)

    if rules.composition == "reviews" and "shares" in tables_read(rules, "universe"):
        names = market.securities.positions(new.index.union(old.index).to_series())
        counted = market.shares.dated(names, review.determination_date)
        # An older count has been before the last review, or is late data that `exceptions` has told of.
        fresh = (names >= 0) & (counted > (last.determination_date if last else EARLIEST))
        for flag in share_jumps(market, names[fresh], counted[fresh], rules.checks.share_jump):
            now, before = new.get(flag.security_id, 0.0), old.get(flag.security_id, 0.0)
            resized = now * abs(flag.error / (1 + flag.error)) * ("market_cap" in rules.weighting.by)
            yield impact(flag, min(resized if now and before else now + before, 1.0) * DAILY_MOVE)

    securities = np.sort(market.securities.positions(joiners.to_series()))
    start, end = review.selection_date - ONE_DAY, min(day, calculator.end)
    scope = Scope(index_market, rules.checks, securities, start, end, lambda own, _: own >= 0, start)
    check_moves(scope)
    for flag in scope.flags:
        # A name joins at its implementation close, so all of an error in that one reaches the level.
        yield impact(flag, new[str(flag.security_id)] * (flag.error if flag.day == day else DAILY_MOVE))
