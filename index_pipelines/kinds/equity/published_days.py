"""Rebuilds the constituents of a published day, from its stored holdings and the inputs that it was calculated on.

The client files and the intraday levels both start from a `PublishedDay`.
"""

import datetime as dt
from dataclasses import dataclass
from functools import partial

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.constituents import closing_constituents, opening_constituents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.ledger import adjustments_table
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.kinds.equity.resuming import StoredClose
from index_pipelines.market.arrays import as_day
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.fixed_reviews import decided_on
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.levels import last_taken_for_right
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse


@dataclass(frozen=True)
class PublishedDay:
    """The constituents at a close and at the next open. If the data cannot give the open, `problem` says why."""

    rulebook: Rulebook
    stored: StoredClose
    index_market: IndexMarket
    close: pd.DataFrame
    open: pd.DataFrame | None
    problem: str | None
    next_segments: pd.DataFrame | None = None
    """For a family, the rows of `segment_members` that take effect at the next open."""
    next_adjustments: pd.DataFrame | None = None
    """The first variant's rows of `adjustments` for the next open."""

    @property
    def market(self) -> Market:
        return self.index_market.market


class PublishedDays:
    """A reader of published days. Days that were calculated on the same inputs share one copy of the inputs."""

    def __init__(self, warehouse: Warehouse, *inputs: Inputs) -> None:
        self._warehouse = warehouse
        self._inputs = {version.as_of: version for version in inputs}

    def read(self, index_id: str, day: dt.date) -> PublishedDay:
        """Returns the constituents of a day that has a published level."""
        with self._warehouse.reading() as reader:
            # A level that is left standing was made from the data of its time.
            as_of = last_taken_for_right(reader, index_id, day)
            progress = reader.progress(index_id, "levels", as_of)
            rulebook = stored_rulebook(reader, index_id, progress.recorded_at).member_rules if progress else None
            if progress is None or rulebook is None:
                raise DataError(f"{index_id} has no constituents. Run it, or name an index that has members.")
            stored = StoredClose(reader, rulebook, day, progress.recorded_at)
            first_price = stored.first_price_day(reader, rulebook)
        inputs = self._inputs.setdefault(progress.inputs_as_of, Inputs(self._warehouse, progress.inputs_as_of))
        results = stored_results(self._warehouse, progress.recorded_at)
        fixed_data = decided_on(self._warehouse, index_id, inputs.at, progress.recorded_at)
        calculator_on = partial(EquityCalculator, rulebook, end=as_day(day), results=results, decided_on=fixed_data)
        try:
            return _with_constituents(calculator_on(inputs.market(first_price)), stored)
        except DataError:
            # The recent prices may not be enough, so the second try reads the whole history.
            return _with_constituents(calculator_on(inputs.market()), stored)


def _with_constituents(calculator: EquityCalculator, stored: StoredClose) -> PublishedDay:
    """Moves a stored close on to the next open, and returns the constituents at both moments."""
    opening = stored.opening(calculator.market)
    adjustments = None
    try:
        next_session = calculator.index_market.calendar.after(calculator.end)
        *_, history = calculator.walk(stored.calendar, stored.weights, opening, next_session, ExceptionLog())
        next_open = opening_constituents(history, opening)
        family = calculator.follow_with_segments(
            stored.calendar, stored.weights, [history], stored.family, ExceptionLog()
        )
        variant = calculator.rulebook.variants[0]
        adjustments = adjustments_table(history.grid, {variant: history.ledgers[variant]()})
        problem = None
    except DataError as error:
        *_, history = calculator.walk(stored.calendar, stored.weights, opening, calculator.end, ExceptionLog())
        next_open = None
        family = {}
        problem = str(error)
    close = closing_constituents(history, opening)
    next_segments = family.get("segment_members")
    return PublishedDay(
        calculator.rulebook, stored, calculator.index_market, close, next_open, problem, next_segments, adjustments
    )
