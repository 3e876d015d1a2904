"""Scenarios: versions of an index's data and rules, whose levels can be calculated over any run of days."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.equity.review.reviews import DecidedOn
from index_pipelines.indices.equity.segments.state import FamilyState
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.history import History
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Floats, as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook


class Start(NamedTuple):
    """The close that a trial starts from, with the family's state if the trial is of a segment."""

    opening: Opening
    family: FamilyState | None

    def as_variant(self, old: str, new: str) -> "Start":
        """Returns the same state under another variant's name, so that the two variants part from this close."""
        opening = Opening(self.opening.date, {new: self.opening.positions[old]})
        if not self.family:
            return Start(opening, None)
        closes = self.family.closes
        closes = closes.assign(**{new: closes[old], f"{new}_divisor": closes[f"{old}_divisor"]})
        return Start(opening, replace(self.family, closes=closes))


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
    decided_on: DecidedOn = lambda _: None
    segment_id: str | None = None
    """The segment whose levels the scenario gives, if they are not the index's own."""

    @classmethod
    def of(cls, history: History, variant: str) -> "Scenario":
        """Returns the scenario that an index was calculated on, without the events of securities that it never held."""
        calculator = history.calculator
        segment_id = history.rulebook.id if history.family else None
        # Only the table that the segment comes from is calculated.
        patterns = history.table("segments")["pattern"].tolist() if history.family else []
        tables = [table.model_dump() for table in calculator.rulebook.segment_tables if table.id in patterns]
        history = history.family or history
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
            calculator.decided_on,
            segment_id,
        )
        return scenario.with_rules(variants=[variant], extra_currencies=[], segments=tables or None)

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

    def _calculator(self) -> EquityCalculator:
        return EquityCalculator(self.rulebook, self.market, self.end, results=self.results, decided_on=self.decided_on)

    def history(self) -> History:
        """Calculates the scenario's whole history."""
        tables = self._calculator().levels(self.calendar, self.weights, published=self.end)
        tables |= {
            "calendar": self.calendar,
            "weights": self.weights,
            "levels": tables["levels"].assign(on_record=False),
        }
        history = History(self.rulebook, self.rulebook.currency, tables.__getitem__, lambda: self.market, self.results)
        return history.segment(self.segment_id) if self.segment_id else history

    def levels(self, start: Start | None, days: np.ndarray) -> Floats:
        """Calculates the scenario's levels on some days, from `start` or, if that is None, from the base date."""
        calculator = self._calculator()
        opening, family = start or (None, None)
        eras = calculator.walk(self.calendar, self.weights, opening, as_day(days[-1]), ExceptionLog())
        if not self.segment_id:
            rows = pd.concat([era.levels for era in eras])
            return np.asarray(rows["level"].to_numpy()[as_days(rows["date"]).searchsorted(days)])
        rows = calculator.follow_with_segments(self.calendar, self.weights, eras, family, ExceptionLog())[
            "segment_levels"
        ]
        levels = rows[rows["segment_id"] == self.segment_id].set_index("date")[self.variant]
        if not np.isin(days, as_days(levels.index.to_series())).all():
            raise DataError(f"{self.segment_id} would be empty on some of its days.")
        return np.asarray(levels[days.astype("datetime64[us]")].to_numpy())


def start_at(history: History, variant: str, position: int) -> Start | None:
    """Returns the state at the close of the day at `position`, for a trial to start from, or None at the base date."""
    day = as_day(history.days[position])
    index = history.family or history
    if day == index.days[0]:
        return None
    row = index.level_rows(variant).iloc[index.position_of(day)]
    opening = Opening(day, {variant: Position(index.holdings(variant).on(day), row["level"], row["divisor"])})
    return Start(opening, FamilyState.at(index.table, day) if history.family else None)
