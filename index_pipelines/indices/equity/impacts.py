"""Sizes each flag by its effect on an index's level, which decides whether the flag holds a day on record."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.holdings_table import HoldingsHistory
from index_pipelines.indices.equity.quality.closes import check_moves
from index_pipelines.indices.equity.quality.holdings import holdings_flags
from index_pipelines.indices.equity.quality.scope import DAILY_MOVE, Scope
from index_pipelines.indices.equity.quality.share_counts import share_jumps
from index_pipelines.indices.equity.review.coverage import coverage_flags
from index_pipelines.indices.equity.review.dates import Review, reviews_in
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.indices.flags import Affects, Flag, FlagImpact
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, Floats, as_date, as_day, as_days
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.needs import tables_read

_BASIS_POINTS = 1e4
"""The basis points in a whole."""


class Membership:
    """The holdings of an index's first variant over a run of levels."""

    def __init__(self, calculator: EquityCalculator, tables: Tables) -> None:
        self._calculator = calculator
        rulebook = calculator.rulebook
        levels = tables["levels"]
        levels = levels[(levels["variant"] == rulebook.variants[0]) & (levels["currency"] == rulebook.currency)]
        self.days = as_days(levels["date"])
        self._values = levels["market_value"].to_numpy()
        self._holdings = HoldingsHistory(tables["holdings"], rulebook.variants[0], calculator.market.securities)
        self.securities = self._holdings.securities

    def shares(self, days: Days) -> Floats:
        """Returns the index shares, with a row for each day and a column for each of `securities`."""
        return self._holdings.shares(days, self.securities)

    def closing_weights(self) -> dict[str, float]:
        """Returns each member's weight at the last close by its id, largest first."""
        index_market = self._calculator.index_market
        last_day = self.days[-1:]
        holdings = self._holdings.on(last_day[0])
        closes = index_market.closes(last_day, holdings.securities).values
        prices = closes * index_market.rates(last_day, holdings.securities).values
        weights = np.nan_to_num(holdings.shares * prices[0]) / (self._values[-1] or 1.0)
        order = np.argsort(-weights, kind="stable")
        ids = index_market.market.securities.ids[holdings.securities[order]]
        return dict(zip(ids, weights[order].tolist(), strict=True))

    def opening_weights(self, day: Day) -> Floats:
        """Returns the weight of each of `securities` at the close before a day, because the day's close is in doubt.

        A security that joins on the day counts with its new index shares.
        """
        index_market = self._calculator.index_market
        row = max(int(self.days.searchsorted(day)) - 1, 0)
        eve = self.days[[min(row, len(self.days) - 1)]]
        prices = (index_market.closes(eve, self.securities).values * index_market.rates(eve, self.securities).values)[0]
        shares_before, shares_after = self.shares(np.array([eve[0], day]))
        shares = np.where(shares_before > 0, shares_before, shares_after)
        return np.asarray(np.nan_to_num(shares * prices / self._values[row]))


def member_impacts(calculator: EquityCalculator, membership: Membership, flags: Sequence[Flag]) -> Iterator[FlagImpact]:
    """Yields the impact of each flag that has an error: the error times the weight of the members that it concerns."""
    rulebook = calculator.rulebook
    market = calculator.market
    for flag in flags:
        if not flag.error:
            continue
        flagged_days = [day for day in (flag.first_day, flag.day) if day is not None]
        days = calculator.index_market.calendar.shifted(np.array(flagged_days))
        if flag.currency is None:
            is_concerned = market.securities.ids[membership.securities] == flag.security_id
        else:
            quotes = market.quote_currencies.on(membership.securities, flag.day)
            is_concerned = np.array([major_currency(code) == flag.currency for code in quotes])
        weight = membership.opening_weights(days[0])[is_concerned].sum()
        size = abs(flag.error) * (1.0 if flag.currency in rulebook.extra_currencies else weight)
        if flag.affects is Affects.WEIGHTS:
            # A wrong share count reaches the index between reviews only through a weekly update.
            is_live = rulebook.live_date is None or flag.day >= as_day(rulebook.live_date)
            updates_shares = is_live and rulebook.on(as_date(flag.day)).share_updates is not None
            size = min(size, 1.0) * DAILY_MOVE * (1.0 if updates_shares else 0.0)
        elif flag.affects is Affects.TOTAL_RETURNS and rulebook.variants == ("price",):
            size = 0.0
        yield FlagImpact(flag, tuple(days), size * _BASIS_POINTS)


def review_impacts(
    calculator: EquityCalculator, calendar: pd.DataFrame, weights: pd.DataFrame, review: Review
) -> Iterator[FlagImpact]:
    """Yields the impacts of the flags on a review's share counts, on its members' past closes and on its joiners'.

    Such a flag holds the review's release date, or a later day. A wrong weight moves no level by itself, so it is sized
    by its effect on an ordinary day.
    """
    day = review.implementation_date
    market = calculator.market
    index_market = calculator.index_market
    rules = calculator.rulebook.on(as_date(day))
    earlier_reviews = [other for other in reviews_in(calendar) if other.implementation_date < day]
    previous = earlier_reviews[-1] if earlier_reviews else None

    def weights_of(implementation_date: Day) -> pd.Series:
        return weights[weights["implementation_date"] == implementation_date].set_index("security_id")["weight"]

    new_weights = weights_of(day)
    old_weights = weights_of(previous.implementation_date if previous else EARLIEST)
    joiners = new_weights.index.difference(old_weights.index)

    def impact(flag: Flag, size: float) -> FlagImpact:
        held_day = index_market.calendar.shifted(np.array([max(flag.day, review.release_date)]))[0]
        return FlagImpact(flag, (min(held_day, day),), size * _BASIS_POINTS, day)

    if rules.composition == "reviews" and "shares" in tables_read(rules, "universe"):
        members = market.securities.positions(new_weights.index.union(old_weights.index).to_series())
        count_dates = market.shares.dated(members, review.determination_date)
        # An older count was checked at the previous review, or is late data that `exceptions` has reported.
        is_new = (members >= 0) & (count_dates > (previous.determination_date if previous else EARLIEST))
        for flag in share_jumps(market, members[is_new], count_dates[is_new], rules.checks.share_jump):
            new_weight = new_weights.get(flag.security_id, 0.0)
            old_weight = old_weights.get(flag.security_id, 0.0)
            if new_weight and old_weight:
                # A member that stays has a wrong weight only if the weights follow market caps.
                follows_count = 1.0 if "market_cap" in rules.weighting.by else 0.0
                weight_at_stake = new_weight * abs(flag.error / (1 + flag.error)) * follows_count
            else:
                # The count can be the reason that the security joins or leaves.
                weight_at_stake = new_weight + old_weight
            yield impact(flag, min(weight_at_stake, 1.0) * DAILY_MOVE)

    if rules.composition == "supplied":
        weight_flags = holdings_flags(market, rules.id, day, rules.checks.holdings_gap)
    else:
        weight_flags = coverage_flags(
            rules, index_market, review, market.securities.positions(new_weights.index.to_series())
        )
    for flag in weight_flags:
        yield impact(flag, min(new_weights.get(flag.security_id, 0.0) * flag.error, 1.0) * DAILY_MOVE)

    start = review.selection_date - ONE_DAY
    scope = Scope(
        index_market,
        rules.checks,
        securities=np.sort(market.securities.positions(joiners.to_series())),
        start=start,
        end=min(day, calculator.end),
        is_of_concern=lambda securities, _: securities >= 0,
        record_from=start,
    )
    check_moves(scope)
    for flag in scope.flags:
        # A security joins at its implementation close, so all of an error in that close reaches the level.
        error = flag.error if flag.day == day else DAILY_MOVE
        yield impact(flag, new_weights[str(flag.security_id)] * error)
