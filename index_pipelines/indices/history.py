"""A calculated index: its rules, the market that it saw, and its results."""

import datetime as dt
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cache, cached_property, partial
from typing import Any, TypeVar, cast

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.holdings_table import HoldingsHistory
from index_pipelines.indices.equity.review.reviews import DecidedOn
from index_pipelines.indices.equity.segments.view import SegmentView, TableByName
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Days, as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules

T = TypeVar("T")


@dataclass(frozen=True)
class History:
    """A calculated index, as the analytics see it: its rulebook, its result tables and the market behind them."""

    rulebook: IndexRules
    currency: str
    table: Callable[[str], pd.DataFrame]
    """Returns one of the index's result tables, by name."""
    market: Callable[[], Market]
    """Returns the market. It is called only if a question needs the inputs."""
    results: Results
    """The results of the index and of the indices that it follows, as its calculation read them."""
    decided_on: DecidedOn = lambda _: None
    retired_on: dt.date | None = None
    followed: Callable[[str], "History | None"] = lambda _: None
    """Returns the history of any calculated index behind a strategy index, by id."""
    family: "History | None" = None
    """For a segment, the index that it is cut from."""
    market_since: Callable[[Day], Market] | None = None
    """Returns a market that lacks the prices long before a day, if that is quicker to read than the whole market."""

    def segment(self, segment_id: str, of_segment: TableByName | None = None) -> "History":
        """Returns the history of one of the index's segments.

        `of_segment` returns the segment's rows of a family's table, if there is a quicker way than to read all of it.
        """

        def rows_in_memory(name: str) -> pd.DataFrame:
            rows = self.table(name)
            return rows[rows["segment_id"] == segment_id]

        of_segment = cache(of_segment or rows_in_memory)
        if not self.rulebook.member_rules or of_segment("segments").empty:
            hint = suggestion(segment_id, self.table("segments")["segment_id"])
            raise InputError(f"{self.rulebook.id} has no segment '{segment_id}'. {hint}".rstrip())
        view = SegmentView(self.rulebook.member_rules, segment_id, self.table, of_segment)
        return replace(self, rulebook=view.rulebook, table=cache(view.table), family=self)

    @cached_property
    def _cache(self) -> dict[Hashable, Any]:
        return {}

    def kept(self, key: Hashable, build: Callable[[], T]) -> T:
        """Returns the value cached under `key`, calling `build` for it on first use."""
        if key not in self._cache:
            self._cache[key] = build()
        return cast(T, self._cache[key])

    @cached_property
    def days(self) -> Days:
        """Returns the days that have levels, in order."""
        return np.unique(as_days(self.table("levels")["date"]))

    @cached_property
    def calculator(self) -> EquityCalculator:
        """Returns a calculator for an index of securities. A strategy index raises an `InputError`.

        A segment has its family's calculator, as the prices, rules and decisions are the family's.
        """
        return self.family.calculator if self.family else self._calculator_on(self.market)

    def calculator_since(self, day: Day) -> EquityCalculator:
        """Returns a calculator for the closes from a day on. It raises a `DataError` if it needs far older prices."""
        if self.family:
            return self.family.calculator_since(day)
        return self._calculator_on(partial(self.market_since, day)) if self.market_since else self.calculator

    def _calculator_on(self, market: Callable[[], Market]) -> EquityCalculator:
        if not self.rulebook.member_rules:
            others = " or ".join(self.rulebook.follows) or "an index of securities"
            raise InputError(f"{self.rulebook.id} has no members of its own. Ask about {others}.")
        rules = self.rulebook.member_rules
        end = as_day(self.days[-1])
        return EquityCalculator(rules, market(), end, results=self.results, decided_on=self.decided_on)

    def variant(self, name: str | None) -> str:
        """Checks that the index has the named variant and returns it, or returns the first variant for None."""
        if name is not None and name not in self.rulebook.variants:
            raise InputError(f"{self.rulebook.id} has no variant '{name}'. {suggestion(name, self.rulebook.variants)}")
        return name or self.rulebook.variants[0]

    def level_rows(self, variant: str | None = None, currency: str | None = None) -> pd.DataFrame:
        """Returns the rows of `levels` for one variant and currency, indexed by date."""
        levels = self.table("levels")
        is_variant = levels["variant"] == self.variant(variant)
        is_currency = levels["currency"] == (currency or self.currency)
        rows = levels[is_variant & is_currency]
        if rows.empty:
            raise InputError(
                f"{self.rulebook.id} has no levels in {currency}. "
                f"{suggestion(str(currency), levels['currency'].unique())}"
            )
        return rows.set_index("date").sort_index()

    def growth(self, variant: str | None = None) -> pd.Series:
        """Returns the series from which returns are calculated.

        That is the level, or for a strategy index the market value, which does not jump at a reverse split.
        """
        if not self.rulebook.has_returns:
            raise InputError(f"{self.rulebook.id} is a sum of dividends, so it has no returns.")
        return self.level_rows(variant)[self.rulebook.growth_column].rename("level")

    def adjustments(self, variant: str) -> pd.DataFrame:
        """Returns one variant's rows of `adjustments`, in the order in which they applied."""
        rows = self.table("adjustments")
        return self.kept(
            ("adjustments", variant), lambda: rows[rows["variant"] == variant].sort_values(["date", "sequence"])
        )

    def holdings(self, variant: str) -> HoldingsHistory:
        """Returns what one variant held at each close."""
        return self.kept(
            ("holdings", variant), lambda: HoldingsHistory(self.table("holdings"), variant, self.market().securities)
        )

    def position_of(self, day: Day) -> int:
        """Returns a day's position in `days`. A day with no level raises an `InputError`."""
        position = int(self.days.searchsorted(day))
        if position == len(self.days) or self.days[position] != day:
            nearby_day = self.days[max(position - 1, 0)]
            raise InputError(
                f"{self.rulebook.id} has no level on {day}. "
                f"It runs from {self.days[0]} to {self.days[-1]}: try {nearby_day}."
            )
        return position
