"""What a committee's decisions do to levels, and the record that they leave."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.timeline import Stage
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import ONE_DAY, Day, Ints, as_day
from index_pipelines.market.decisions import Decision, DecisionKind
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class Addition:
    """A committee adds a name after a day's close, with its index shares or else its weight."""

    date: Day
    security: int
    index_shares: float
    weight: float
    stage: ClassVar[Stage] = Stage.OVERRIDE

    @property
    def may_buy(self) -> Ints:
        return np.array([self.security])

    def apply(self, portfolio: Portfolio, day: int) -> None:
        buy(portfolio, day, "override", self.security, index_shares=self.index_shares, weight=self.weight)


def buy(
    portfolio: Portfolio,
    day: int,
    kind: str,
    security: int,
    *,
    index_shares: float = 0.0,
    weight: float = 0.0,
    capping: float = 1.0,
) -> None:
    """Gives one name some index shares, or else a weight, at the close before a day. The others keep their shares."""
    column = int(portfolio.grid.columns(np.array(security)))
    price, shares, factors = portfolio.purchase_price(day, column), portfolio.shares.copy(), portfolio.capping.copy()
    shares[column], factors[column] = 0.0, capping
    shares[column] = index_shares or portfolio.grid.value[day - 1] @ shares * weight / (1 - weight) / price
    portfolio.trade(day, kind, shares, factors)


def additions(index_market: IndexMarket, start: Day, end: Day) -> list[Addition]:
    """The additions after the closes from `start` to the one before `end`."""
    return [
        Addition(decision.start - ONE_DAY, decision.security, decision.index_shares or 0.0, decision.weight or 0.0)
        for decision in index_market.decisions
        if decision.action == DecisionKind.ADD and start < decision.start <= end
    ]


def last_publishable(decisions: Sequence[Decision], end: Day) -> Day:
    """`end`, or the day before a suspension of publication that is still in force then."""
    for decision in reversed(decisions):
        if decision.action == DecisionKind.SUSPEND_PUBLICATION and decision.holds(end):
            end = decision.start - ONE_DAY
    return end


def note_decisions(
    rulebook: Rulebook, index_market: IndexMarket, start: Day, end: Day, exception_log: ExceptionLog
) -> None:
    """Records each decision and amendment on its first day; a set price, on each day that it is used."""
    for decision in index_market.decisions:
        security_id = index_market.market.securities.ids[decision.security] if decision.security >= 0 else None
        if decision.action == DecisionKind.SET_PRICE:
            for day in index_market.calendar.between(max(start, decision.start), min(end, decision.end)):
                exception_log.add(day, security_id, "override", f"{decision} (price {decision.price:.10g})")
        elif decision.action not in (DecisionKind.INCLUDE, DecisionKind.EXCLUDE) and start <= decision.start <= end:
            exception_log.add(decision.start, security_id, "override", str(decision))
    for amendment in rulebook.amendments:
        if start <= (day := as_day(amendment.effective)) <= end:
            exception_log.add(day, None, "amendment", f"The rules change, by {amendment.author}: {amendment.reason}")
