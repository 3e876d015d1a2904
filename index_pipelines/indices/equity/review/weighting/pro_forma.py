"""A review's pro forma: a second portfolio, which moves from the close that set its shares to the implementation."""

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
from index_pipelines.indices.equity.levels.share_updates import differs, latest_counts, week_ends
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import Stage, Step, Timeline, follow
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.weighting.merger_records import CountedMerger, last_merger_dates
from index_pipelines.market.arrays import NO_SECURITIES, ONE_DAY, Day, Floats, Ints, as_days
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.model import Rulebook

BASIS = ["value", "struck_shares", "struck_on"]
"""What a review's index shares are worked out from, beside the columns of `weights`."""


@dataclass(frozen=True)
class _Strike:
    """Sets some names' shares at a close, as an earlier run has published them."""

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
    """ICE 2.1: from the release, a week's new counts go into the pro forma, however small the change."""

    date: Day
    rules: Rulebook
    review: Review
    mergers: Sequence[CountedMerger]
    stage: ClassVar[Stage] = Stage.SHARE_UPDATE
    may_buy: ClassVar[Ints] = NO_SECURITIES

    def apply(self, portfolio: Portfolio, day: int) -> None:
        assert self.rules.share_updates
        market, securities = portfolio.grid.index_market.market, portfolio.grid.securities
        counts, dated = latest_counts(self.rules, market, securities, self.date)
        # The pro forma already has the shares of a merger that is still to come, and no count can have them yet.
        for merger in (merger for merger in self.mergers if merger.ex_date > self.date):
            acquirer, splits_to = np.array([merger.acquirer]), market.shares.splits_to
            gained = merger.shares * splits_to(acquirer, self.date) / splits_to(acquirer, merger.date)
            counts = counts + gained * (securities == merger.acquirer)
        merged_on = last_merger_dates([merger for merger in self.mergers if merger.ex_date <= self.date], securities)
        latest, is_new = counts * portfolio.capping, dated > self.review.determination_date
        due = differs(portfolio.shares, latest, self.rules.share_updates.threshold)
        due = (due | (is_new & differs(portfolio.shares, latest, 0.0))) & (dated >= merged_on)
        if due.any():
            portfolio.trade(day, "share_update", np.where(due, latest, portfolio.shares))


def rolled_forward(
    rules: Rulebook,
    index_market: IndexMarket,
    review: Review,
    rows: pd.DataFrame,
    mergers: Sequence[CountedMerger],
    through: Day,
    end: Day,
) -> pd.DataFrame:
    """Gives a review's rows with their index shares as at `end`. They have followed the closes up to `through`.

    Shares are struck again where the weights hold at the implementation close, and by a weekly update. From the close
    that last struck them, they follow corporate actions.
    """
    members = index_market.market.securities.positions(rows["security_id"])
    struck, struck_on = rows["struck_shares"].to_numpy(copy=True), as_days(rows["struck_on"])
    last, is_backtested = min(review.implementation_date, end), review.is_backtested(rules)
    weights_hold = rules.weighting.shares_fixed_at == "implementation" or (
        is_backtested and rules.backtest.weights_hold_at_implementation
    )
    if weights_hold and min(through, end) < review.implementation_date:
        struck = rows["value"].to_numpy() / snapshot_of(index_market, last).prices_of(members, None)
        struck_on = np.full(len(members), last)

    first, *later = np.unique(struck_on)
    steps: list[Step] = [_Strike(day, members[struck_on == day], struck[struck_on == day]) for day in later]
    if rules.share_updates and not is_backtested:
        days = week_ends(index_market.calendar, max(review.release_date, through + ONE_DAY), last)
        steps += [_ProFormaUpdate(day, rules, review, mergers) for day in days]
    opening = replace(Holdings.uncapped(members, struck), capping=capping_factors(rows))
    shares = struck
    if portfolio := _moved(index_market, opening, steps, first, review.implementation_date):
        columns = portfolio.grid.columns(members)
        shares = portfolio.shares[columns]
        for trade in (trade for trade in portfolio.trades if trade.kind == "share_update"):
            updated = np.isin(columns, trade.columns)
            struck[updated] = trade.after[trade.columns.searchsorted(columns[updated])]
            struck_on[updated] = portfolio.grid.days[trade.day - 1]
    shares = held_shares(index_market, members, shares)
    if np.array_equal(shares, rows["index_shares"]) and np.array_equal(struck_on, as_days(rows["struck_on"])):
        return rows
    return rows.assign(index_shares=shares, struck_shares=struck, struck_on=struck_on.astype("datetime64[us]"))


def capping_factors(weights: pd.DataFrame) -> Floats:
    """Gives each member's capped weight over its uncapped one, from rows of `weights`."""
    return np.asarray(weights["weight"].to_numpy() / weights["uncapped_weight"].to_numpy())


def held_shares(index_market: IndexMarket, members: Ints, shares: Floats) -> Floats:
    """Rounds index shares as the rulebook says."""
    held = rounded(shares, index_market.rounding.index_shares)
    for at in np.flatnonzero((held == 0) & (shares > 0))[:1]:
        raise DataError(
            f"the {shares[at]:.3g} index shares of {index_market.market.securities.ids[members[at]]} round to zero. "
            "Give rounding.index_shares more decimals, or raise weighting.notional."
        )
    return held


def share_factors(index_market: IndexMarket, members: Ints, fixed: Day, through: Day) -> Floats:
    """Gives what one index share of each member becomes in a pro forma, from one close through a later day."""
    portfolio = _moved(index_market, Holdings.uncapped(members, np.ones(len(members))), (), fixed, through)
    return portfolio.shares[portfolio.grid.columns(members)] if portfolio else np.ones(len(members))


def carried(index_market: IndexMarket, holdings: Holdings, start: Day, through: Day) -> Holdings:
    """Moves some holdings that no review has decided through the corporate actions after a close, exits included."""
    portfolio = _moved(index_market, holdings, (), start, through, last_action=Action.REMOVAL)
    return portfolio.holdings() if portfolio else holdings


def _moved(
    index_market: IndexMarket,
    opening: Holdings,
    steps: Sequence[Step],
    start: Day,
    through: Day,
    last_action: Action = Action.SPLIT,
) -> Portfolio | None:
    """Moves a pro forma through the changes after a day's close. Gives None if nothing can change it.

    By default nobody leaves it, because its review has done without the leavers. No child joins it, as that would be
    held only until this very review.
    """
    events = index_market.index_events
    in_time = (events.date > start) & (events.date <= through)
    rows = np.flatnonzero(in_time & (events.action > Action.ORDINARY_DIVIDEND) & (events.action <= last_action))
    events = events.take(rows[np.isin(events.security[rows], opening.securities)])
    if not len(events) and not steps:
        return None
    events.joins[:] = False
    end = index_market.calendar.after(through)
    portfolio = follow(index_market, opening, Timeline(steps), start, end, events=events)
    events, factors = portfolio.grid.index_events, portfolio.effects.share_factor
    for row in np.flatnonzero((portfolio.held > 0) & (~(factors > 0) | np.isinf(factors)))[:1]:
        problem = events.problem[row] or "it needs a previous close above what it distributes. Check both"
        raise DataError(f"{describe_event(events, row, index_market)}: {problem}.")
    return portfolio
