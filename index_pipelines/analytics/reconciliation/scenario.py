"""One reading of the data and the rules, whose levels can be worked out over any run of days."""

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
    """The reviews' members and shares are taken as they were decided. `rulebook` has one variant."""

    rulebook: Rulebook
    market: Market
    calendar: pd.DataFrame
    weights: pd.DataFrame
    end: Day
    results: Results

    @classmethod
    def of(cls, history: History, variant: str) -> "Scenario":
        """What an index was calculated on, less the events of securities that it never held."""
        calculator = history.calculator
        held = pd.concat([history.table(name)["security_id"] for name in ("weights", "adjustments")]).unique()
        events = calculator.market.table("corporate_actions")
        market = calculator.market.varied(corporate_actions=events[events["security_id"].isin(held)])
        scenario = cls(
            calculator.rulebook,
            market,
            history.table("calendar"),
            history.table("weights"),
            calculator.end,
            calculator.results,
        )
        return scenario.under(variants=[variant], extra_currencies=[])

    @property
    def variant(self) -> str:
        return self.rulebook.variants[0]

    @property
    def events(self) -> pd.DataFrame:
        return self.market.table("corporate_actions")

    def under(self, **fields: Any) -> "Scenario":
        """With other rules."""
        return replace(self, rulebook=Rulebook.model_validate(self.rulebook.model_dump(exclude_none=True) | fields))

    def given(self, **tables: pd.DataFrame) -> "Scenario":
        """With other events or tax rates."""
        return replace(self, market=self.market.varied(**tables))

    def history(self) -> History:
        """Its whole history."""
        calculator = EquityCalculator(self.rulebook, self.market, self.end, results=self.results)
        tables = calculator.levels(self.calendar, self.weights, published=self.end)
        tables |= {"calendar": self.calendar, "weights": self.weights}
        return History(
            self.rulebook, self.rulebook.currency, cache(tables.__getitem__), lambda: self.market, self.results
        )

    def levels(self, opening: Opening | None, days: np.ndarray) -> Floats:
        """Its levels on some days, from the close of the first; or from the base date."""
        calculator = EquityCalculator(self.rulebook, self.market, self.end, results=self.results)
        eras = calculator.walk(self.calendar, self.weights, opening, as_day(days[-1]), ExceptionLog())
        rows = pd.concat([era.levels for era in eras])
        return np.asarray(rows["level"].to_numpy()[as_days(rows["date"]).searchsorted(days)])


def opening_at(history: History, variant: str, at: int) -> Opening | None:
    """The close of a day, by its position, to start a trial from. None for the base date."""
    if at == 0:
        return None
    day, row = as_day(history.days[at]), history.level_rows(variant).iloc[at]
    return Opening(day, {variant: Position(history.holdings(variant).on(day), row["level"], row["divisor"])})
