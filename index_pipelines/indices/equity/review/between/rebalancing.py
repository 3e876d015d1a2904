"""A review's trades, made at its implementation close or in equal parts over several closes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import Stage
from index_pipelines.market.arrays import Day, Days, Ints, as_date, as_day
from index_pipelines.market.calendars import Calendar
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class Rebalance:
    """The timeline's step that moves the weights a `part` of the way to a target's weights.

    With a `part` of 1, the portfolio takes the target's index shares as they are.
    """

    date: Day
    target: Holdings
    part: float = 1.0
    stage: ClassVar[Stage] = Stage.REVIEW

    @property
    def may_buy(self) -> Ints:
        return self.target.securities

    def apply(self, portfolio: Portfolio, day: int) -> None:
        shares, capping, merged_on = portfolio.in_columns(self.target)
        if self.part < 1:
            current_shares = portfolio.shares
            prices = portfolio.grid.value[day - 1]
            # The target is scaled to the portfolio's value, so that a part of the shares is that part of the weights.
            scaled_target = shares * (prices @ current_shares) / (prices @ shares)
            shares = current_shares + self.part * (scaled_target - current_shares)
        portfolio.trade(day, "review", shares, capping, merged_on)


def trading_days(rulebook: Rulebook, calendar: Calendar, implementation_date: Day) -> Days:
    """Lists the closes at which a review trades. The first review has nothing to sell, so it trades at one close."""
    spread_days = rulebook.on(as_date(implementation_date)).weighting.spread_days
    if spread_days == 1 or implementation_date <= as_day(rulebook.base_date):
        return np.array([implementation_date])
    return np.concatenate([calendar.shifted(np.array([implementation_date]), offset) for offset in range(spread_days)])


def rebalances(
    days: Days, target: Holdings, carry: Callable[[Holdings, Day, Day], Holdings], start: Day, end: Day
) -> Iterator[Rebalance]:
    """Yields a review's trades on each of its `days` from `start` to the last close before `end`.

    Over n closes, the weights go 1/n of the way, then 1/(n-1) of the rest, and at last all of the way. `carry` moves
    the target from one close to the next, so that the target is what the index would hold if it had traded the whole
    review at once.
    """
    for closes_done, day in enumerate(days[days < end]):
        if closes_done:
            target = carry(target, days[closes_done - 1], day)
        if day >= start:
            yield Rebalance(day, target, 1 / (len(days) - closes_done))
