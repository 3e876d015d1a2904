"""A calculated index: its rules, the market that it saw, and its results."""

import datetime as dt
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.holdings_table import HoldingsHistory
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Days, as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules

T = TypeVar("T")


@dataclass(frozen=True)
class History:
    """`table` gives a result table by its name. `market` is called only if a question needs the inputs."""

    rulebook: IndexRules
    currency: str
    table: Callable[[str], pd.DataFrame]
    market: Callable[[], Market]
    results: Results
    """Its own and those of the indices that it follows, as its calculation read them."""
    decided_on: Callable[[Day], tuple[Market, Results] | None] = lambda _: None
    """What the review of an implementation date was decided on, if it is fixed."""
    retired_on: dt.date | None = None
    followed: Callable[[str], "History | None"] = lambda _: None
    """Any calculated index behind a strategy index, by its id."""

    @cached_property
    def _kept(self) -> dict[Hashable, Any]:
        return {}

    def kept(self, key: Hashable, build: Callable[[], T]) -> T:
        """Works something out once, for all who ask."""
        if key not in self._kept:
            self._kept[key] = build()
        return cast(T, self._kept[key])

    @cached_property
    def days(self) -> Days:
        """The days that have levels."""
        return np.unique(as_days(self.table("levels")["date"]))

    @cached_property
    def calculator(self) -> EquityCalculator:
        """The calculation behind an index of securities."""
        if not self.rulebook.member_rules:
            raise InputError(
                f"{self.rulebook.id} has no members of its own. Ask about {' or '.join(self.rulebook.follows)}."
            )
        return EquityCalculator(self.rulebook.member_rules, self.market(), as_day(self.days[-1]), results=self.results)

    def variant(self, name: str | None) -> str:
        """A variant that the index has; by default, its first."""
        if name is not None and name not in self.rulebook.variants:
            raise InputError(f"{self.rulebook.id} has no variant '{name}'. {suggestion(name, self.rulebook.variants)}")
        return name or self.rulebook.variants[0]

    def level_rows(self, variant: str | None = None, currency: str | None = None) -> pd.DataFrame:
        """One variant's rows of `levels`, by date."""
        rows = self.table("levels")
        own = rows[(rows["variant"] == self.variant(variant)) & (rows["currency"] == (currency or self.currency))]
        if own.empty:
            raise InputError(
                f"{self.rulebook.id} has no levels in {currency}. "
                f"{suggestion(str(currency), rows['currency'].unique())}"
            )
        return own.set_index("date").sort_index()

    def growth(self, variant: str | None = None) -> pd.Series:
        """The levels that returns are taken from: a strategy index's market value runs on through reverse splits."""
        if not self.rulebook.has_returns:
            raise InputError(f"{self.rulebook.id} is a sum of dividends, so it has no returns.")
        return self.level_rows(variant)[self.rulebook.growth_column].rename("level")

    def adjustments(self, variant: str) -> pd.DataFrame:
        """One variant's adjustments, in order."""
        rows = self.table("adjustments")
        return self.kept(
            ("adjustments", variant), lambda: rows[rows["variant"] == variant].sort_values(["date", "sequence"])
        )

    def holdings(self, variant: str) -> HoldingsHistory:
        """What one variant held at each close."""
        return self.kept(
            ("holdings", variant), lambda: HoldingsHistory(self.table("holdings"), variant, self.market().securities)
        )

    def position_of(self, day: Day) -> int:
        """Where a day is among the days that have levels."""
        at = int(self.days.searchsorted(day))
        if at == len(self.days) or self.days[at] != day:
            near = self.days[max(at - 1, 0)]
            raise InputError(
                f"{self.rulebook.id} has no level on {day}. It runs from {self.days[0]} to {self.days[-1]}: try {near}."
            )
        return at
