"""The interface between a kind of strategy index and the rest of the system."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, TypeVar

from index_pipelines.indices.strategy.chain import StrategyResult
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import Days
from index_pipelines.market.market import Market
from index_pipelines.rulebook.strategies.terms import Terms

T = TypeVar("T", bound=Terms)


@dataclass(frozen=True)
class Calculation(Generic[T]):
    """How one kind is calculated from its terms. The kind's module has one, under the name `CALCULATION`."""

    levels: Callable[[T, StrategyData, str], StrategyResult]
    """Calculates one variant."""
    days_with_data: Callable[[T, Market], Days] | None = None
    """Returns the days that have data, for a kind whose days come from an input table (`days_from`), like futures."""
    first_base_row: Callable[[T, Days], int] = lambda _terms, _days: 0
    """Returns the position of the earliest of some days that has enough history before it to be the base date."""
