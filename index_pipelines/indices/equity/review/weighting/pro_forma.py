"""A review's pro forma: a second portfolio, which moves from the close that set its shares to the implementation.

To strike a member's index shares is to set them, from its value and a close or from a new share count.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import ClassVar

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.price_grid import describe_event
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.indices.equity.levels.share_updates import exceeds_threshold, latest_counts, week_ends
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import Stage, Step, Timeline, follow
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.weighting.merger_records import CountedMerger, last_merger_dates
from index_pipelines.market.arrays import NO_SECURITIES, ONE_DAY, Day, Floats, Ints, as_days
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.model import Rulebook

BASIS = ["value", "struck_shares", "struck_on"]
"""The columns that a review's index shares are worked out from, beside the columns of `weights`.

They are each member's target value, its index shares when they were last struck, and the close at which that was.
"""


@dataclass(frozen=True)
class _SetShares:
    """The pro forma's step that sets some members' shares at a close, as an earlier run has published them."""

    date: Day
    may_buy: Ints
    shares: Floats
    stage: ClassVar[Stage] = Stage.REVIEW

    def apply(self, portfolio: Portfolio, day: int) -> None:
        shares = portfolio.shares.copy()
        shares[portfolio.grid.columns(self.may_buy)] = self.shares
        portfolio.trade(day, "review", shares)


@dataclass(frozen=True)
class _ProFormaUpdate:
    """The pro forma's step for a weekly update of shares.

    From the release date, a week's new counts go into the pro forma, however small the change (ICE 2.1).
    """

    date: Day
    rules: Rulebook
    review: Review
    mergers: Sequence[CountedMerger]
    stage: ClassVar[Stage] = Stage.SHARE_UPDATE
    may_buy: ClassVar[Ints] = NO_SECURITIES

    def apply(self, portfolio: Portfolio, day: int) -> None:
        """Updates each member whose count is new since the determination date, or is far from its index shares."""
        assert self.rules.share_updates
        market = portfolio.grid.index_market.market
        securities = portfolio.grid.securities
        counts, count_dates = latest_counts(self.rules, market, securities, self.date)
        # The pro forma already has the shares of a merger that is still to come, and no count can have them yet.
        for merger in self.mergers:
            if merger.ex_date > self.date:
                acquirer = np.array([merger.acquirer])
                splits_to = market.shares.splits_to
                gained_shares = merger.shares * splits_to(acquirer, self.date) / splits_to(acquirer, merger.date)
                is_acquirer = securities == merger.acquirer
                counts = counts + gained_shares * is_acquirer
        merged_on = last_merger_dates([merger for merger in self.mergers if merger.ex_date <= self.date], securities)
        latest_shares = counts * portfolio.capping
        is_large_change = exceeds_threshold(portfolio.shares, latest_shares, self.rules.share_updates.threshold)
        is_new_count = (count_dates > self.review.determination_date) & exceeds_threshold(
            portfolio.shares, latest_shares, 0.0
        )
        is_due = (is_large_change | is_new_count) & (count_dates >= merged_on)
        if is_due.any():
            portfolio.trade(day, "share_update", np.where(is_due, latest_shares, portfolio.shares))


def rolled_forward(
    rules: Rulebook,
    index_market: IndexMarket,
    review: Review,
    rows: pd.DataFrame,
    mergers: Sequence[CountedMerger],
    through: Day,
    end: Day,
) -> pd.DataFrame:
    """Returns a review's rows of weights with their index shares as at `end`.

    The given `rows` have followed the closes up to `through`. Shares are struck again if the weights must hold at the
    implementation close, and by a weekly update. From the close that last struck them, they follow corporate actions.
    """
    members = index_market.market.securities.positions(rows["security_id"])
    struck_shares = rows["struck_shares"].to_numpy(copy=True)
    struck_on = as_days(rows["struck_on"])
    last_day = min(review.implementation_date, end)
    is_backtested = review.is_backtested(rules)
    weights_hold = rules.weighting.shares_fixed_at == "implementation" or (
        is_backtested and rules.backtest.weights_hold_at_implementation
    )
    if weights_hold and min(through, end) < review.implementation_date:
        struck_shares = rows["value"].to_numpy() / snapshot_of(index_market, last_day).prices_of(members, None)
        struck_on = np.full(len(members), last_day)

    first_day, *later_days = np.unique(struck_on)
    steps: list[Step] = [
        _SetShares(day, members[struck_on == day], struck_shares[struck_on == day]) for day in later_days
    ]
    if rules.share_updates and not is_backtested:
        days = week_ends(index_market.calendar, max(review.release_date, through + ONE_DAY), last_day)
        steps += [_ProFormaUpdate(day, rules, review, mergers) for day in days]
    opening = replace(Holdings.uncapped(members, struck_shares), capping=capping_factors(rows))
    shares = struck_shares
    portfolio = _move_pro_forma(index_market, opening, steps, first_day, review.implementation_date)
    if portfolio:
        columns = portfolio.grid.columns(members)
        shares = portfolio.shares[columns]
        share_updates = [trade for trade in portfolio.trades if trade.kind == "share_update"]
        for trade in share_updates:
            is_updated = np.isin(columns, trade.columns)
            struck_shares[is_updated] = trade.after[trade.columns.searchsorted(columns[is_updated])]
            struck_on[is_updated] = portfolio.grid.days[trade.day - 1]
    shares = held_shares(index_market, members, shares)
    if np.array_equal(shares, rows["index_shares"]) and np.array_equal(struck_on, as_days(rows["struck_on"])):
        return rows
    return rows.assign(index_shares=shares, struck_shares=struck_shares, struck_on=struck_on.astype("datetime64[us]"))


def capping_factors(weights: pd.DataFrame) -> Floats:
    """Returns each member's capped weight divided by its uncapped weight, from rows of `weights`."""
    return np.asarray(weights["weight"].to_numpy() / weights["uncapped_weight"].to_numpy())


def held_shares(index_market: IndexMarket, members: Ints, shares: Floats) -> Floats:
    """Rounds index shares as the rulebook says. Shares that round to zero are an error."""
    rounded_shares = rounded(shares, index_market.rounding.index_shares)
    rounded_to_zero = np.flatnonzero((rounded_shares == 0) & (shares > 0))
    if len(rounded_to_zero):
        row = rounded_to_zero[0]
        raise DataError(
            f"the {shares[row]:.3g} index shares of {index_market.market.securities.ids[members[row]]} round to zero. "
            "Give rounding.index_shares more decimals, or raise weighting.notional."
        )
    return rounded_shares


def share_factors(index_market: IndexMarket, members: Ints, start: Day, through: Day) -> Floats:
    """Returns what one index share of each member becomes in a pro forma, from the close of `start` to `through`."""
    portfolio = _move_pro_forma(index_market, Holdings.uncapped(members, np.ones(len(members))), (), start, through)
    return portfolio.shares[portfolio.grid.columns(members)] if portfolio else np.ones(len(members))


def carry_holdings(index_market: IndexMarket, holdings: Holdings, start: Day, through: Day) -> Holdings:
    """Moves holdings that no review has decided through the corporate actions after a close, exits included."""
    portfolio = _move_pro_forma(index_market, holdings, (), start, through, last_action=Action.REMOVAL)
    return portfolio.holdings() if portfolio else holdings


def _move_pro_forma(
    index_market: IndexMarket,
    opening: Holdings,
    steps: Sequence[Step],
    start: Day,
    through: Day,
    last_action: Action = Action.SPLIT,
) -> Portfolio | None:
    """Moves a pro forma through the changes after the close of `start`. Returns None if nothing can change it.

    It takes the actions up to `last_action`, in the order of `Action`. By default no member leaves, because the review
    has left out the leavers already. No spun-off child joins, as a child is held only until this very review.
    """
    events = index_market.index_events
    in_period = (events.date > start) & (events.date <= through)
    rows = np.flatnonzero(in_period & (events.action > Action.ORDINARY_DIVIDEND) & (events.action <= last_action))
    events = events.take(rows[np.isin(events.security[rows], opening.securities)])
    if not len(events) and not steps:
        return None
    events.joins[:] = False
    end = index_market.calendar.after(through)
    portfolio = follow(index_market, opening, Timeline(steps), start, end, events=events)
    events = portfolio.grid.index_events
    factors = portfolio.effects.share_factor
    faulty_events = np.flatnonzero((portfolio.held > 0) & (~(factors > 0) | np.isinf(factors)))
    if len(faulty_events):
        row = faulty_events[0]
        problem = events.problem[row] or "it needs a previous close above what it distributes. Check both"
        raise DataError(f"{describe_event(events, row, index_market)}: {problem}.")
    return portfolio
