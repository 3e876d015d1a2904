"""Applies a committee's decisions to an index's levels, and logs the decisions as exceptions."""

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
    """The timeline's step for an `add` override: a security joins after a close, with index shares or else a weight."""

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
    """Gives one security some index shares, or else a weight, at the close before `day`.

    The other members keep their shares. `kind` names the trade in `adjustments`, and `capping` is the security's
    capping factor.
    """
    column = int(portfolio.grid.columns(np.array(security)))
    price = portfolio.purchase_price(day, column)
    shares = portfolio.shares.copy()
    factors = portfolio.capping.copy()
    factors[column] = capping
    if index_shares:
        shares[column] = index_shares
    else:
        shares[column] = 0.0
        value_of_others = portfolio.grid.value[day - 1] @ shares
        shares[column] = value_of_others * weight / (1 - weight) / price
    portfolio.trade(day, kind, shares, factors)


def additions(index_market: IndexMarket, start: Day, end: Day) -> list[Addition]:
    """Lists the additions that are made after the closes from `start` to the last close before `end`."""
    return [
        Addition(decision.start - ONE_DAY, decision.security, decision.index_shares or 0.0, decision.weight or 0.0)
        for decision in index_market.decisions
        if decision.action == DecisionKind.ADD and start < decision.start <= end
    ]


def last_publishable(decisions: Sequence[Decision], end: Day) -> Day:
    """Returns `end`, or the day before a suspension of publication that is still in force on `end`."""
    for decision in reversed(decisions):
        if decision.action == DecisionKind.SUSPEND_PUBLICATION and decision.in_force_on(end):
            end = decision.start - ONE_DAY
    return end


def log_decisions(
    rulebook: Rulebook, index_market: IndexMarket, start: Day, end: Day, exception_log: ExceptionLog
) -> None:
    """Logs each decision and amendment on its first day, and a set price on each day that the price is used."""
    for decision in index_market.decisions:
        security_id = index_market.market.securities.ids[decision.security] if decision.security >= 0 else None
        if decision.action == DecisionKind.SET_PRICE:
            for day in index_market.calendar.between(max(start, decision.start), min(end, decision.end)):
                exception_log.add(day, security_id, "override", f"{decision} (price {decision.price:.10g})")
        elif decision.action not in (DecisionKind.INCLUDE, DecisionKind.EXCLUDE) and start <= decision.start <= end:
            exception_log.add(decision.start, security_id, "override", str(decision))
    for amendment in rulebook.amendments:
        day = as_day(amendment.effective)
        if start <= day <= end:
            exception_log.add(day, None, "amendment", f"The rules change, by {amendment.author}: {amendment.reason}")
