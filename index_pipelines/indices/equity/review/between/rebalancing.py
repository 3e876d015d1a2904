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
    """Moves the weights a `part` of the way to those of a target. The whole way takes the target's own shares."""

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
            held, values = portfolio.shares, portfolio.grid.value[day - 1]
            shares = held + self.part * (shares * (values @ held) / (values @ shares) - held)
        portfolio.trade(day, "review", shares, capping, merged_on)


def trading_days(rulebook: Rulebook, calendar: Calendar, implementation_date: Day) -> Days:
    """Lists the closes at which a review trades. The first review has nothing to sell, and so only one."""
    count = rulebook.on(as_date(implementation_date)).weighting.spread_days
    if count == 1 or implementation_date <= as_day(rulebook.base_date):
        return np.array([implementation_date])
    return np.concatenate([calendar.shifted(np.array([implementation_date]), taken) for taken in range(count)])


def rebalances(
    days: Days, target: Holdings, carry: Callable[[Holdings, Day, Day], Holdings], start: Day, end: Day
) -> Iterator[Rebalance]:
    """Lists a review's trades at those of its `days` that lie from `start` to the eve of `end`.

    At each of n closes, the weights go 1/n, 1/(n-1), ... and at last all of the way. `carry` moves the target from
    one close to the next, so that it has what an index would hold that had taken the whole review at once.
    """
    for taken, day in enumerate(days[days < end]):
        target = carry(target, days[taken - 1], day) if taken else target
        if day >= start:
            yield Rebalance(day, target, 1 / (len(days) - taken))
