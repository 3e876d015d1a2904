"""Scenarios: versions of an index's data and rules, whose levels can be calculated over any run of days."""

from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.history import History
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Floats, as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class Scenario:
    """One version of an index's data and rules. `rulebook` has a single variant.

    The reviews are not decided again: their members and index shares are taken from `calendar` and `weights`.
    """

    rulebook: Rulebook
    market: Market
    calendar: pd.DataFrame
    weights: pd.DataFrame
    end: Day
    results: Results

    @classmethod
    def of(cls, history: History, variant: str) -> "Scenario":
        """Returns the scenario that an index was calculated on, without the events of securities that it never held."""
        calculator = history.calculator
        held_ids = pd.concat([history.table(name)["security_id"] for name in ("weights", "adjustments")]).unique()
        events = calculator.market.table("corporate_actions")
        market = calculator.market.varied(corporate_actions=events[events["security_id"].isin(held_ids)])
        scenario = cls(
            calculator.rulebook,
            market,
            history.table("calendar"),
            history.table("weights"),
            calculator.end,
            calculator.results,
        )
        return scenario.with_rules(variants=[variant], extra_currencies=[])

    @property
    def variant(self) -> str:
        return self.rulebook.variants[0]

    @property
    def events(self) -> pd.DataFrame:
        return self.market.table("corporate_actions")

    def with_rules(self, **fields: Any) -> "Scenario":
        """Returns the scenario with some top-level fields of the rulebook replaced."""
        return replace(self, rulebook=Rulebook.model_validate(self.rulebook.model_dump(exclude_none=True) | fields))

    def with_tables(self, **tables: pd.DataFrame) -> "Scenario":
        """Returns the scenario with some input tables, such as the events or the tax rates, replaced."""
        return replace(self, market=self.market.varied(**tables))

    def history(self) -> History:
        """Calculates the scenario's whole history."""
        calculator = EquityCalculator(self.rulebook, self.market, self.end, results=self.results)
        tables = calculator.levels(self.calendar, self.weights, published=self.end)
        tables |= {"calendar": self.calendar, "weights": self.weights}
        return History(
            self.rulebook, self.rulebook.currency, cache(tables.__getitem__), lambda: self.market, self.results
        )

    def levels(self, opening: Opening | None, days: np.ndarray) -> Floats:
        """Calculates the scenario's levels on some days, from `opening` or, if that is None, from the base date."""
        calculator = EquityCalculator(self.rulebook, self.market, self.end, results=self.results)
        eras = calculator.walk(self.calendar, self.weights, opening, as_day(days[-1]), ExceptionLog())
        rows = pd.concat([era.levels for era in eras])
        return np.asarray(rows["level"].to_numpy()[as_days(rows["date"]).searchsorted(days)])


def opening_at(history: History, variant: str, position: int) -> Opening | None:
    """Returns the index's state at the close of the day at `position`, for a trial to start from.

    It is None for the base date.
    """
    if position == 0:
        return None
    day = as_day(history.days[position])
    row = history.level_rows(variant).iloc[position]
    return Opening(day, {variant: Position(history.holdings(variant).on(day), row["level"], row["divisor"])})
