"""One published day of an index, line by line, from the inputs that it was calculated on."""

import datetime as dt
from dataclasses import dataclass
from functools import partial

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.constituents import closing_constituents, opening_constituents
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.kinds.equity.resuming import StoredClose, prices_from
from index_pipelines.market.arrays import as_day
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.levels import last_taken_for_right
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse


@dataclass(frozen=True)
class PublishedDay:
    """A close and the next open. `open` is None, and `problem` says why, if the data cannot give it."""

    rulebook: Rulebook
    stored: StoredClose
    market: Market
    close: pd.DataFrame
    open: pd.DataFrame | None
    problem: str | None


class PublishedDays:
    """Reads published days. Those that were calculated on the same inputs share them."""

    def __init__(self, warehouse: Warehouse, *inputs: Inputs) -> None:
        self._warehouse, self._inputs = warehouse, {known.as_of: known for known in inputs}

    def read(self, index_id: str, day: dt.date) -> PublishedDay:
        """A day that has a level."""
        with self._warehouse.reading() as reader:
            # A level that is left standing was made from the data of its time.
            as_of = last_taken_for_right(reader, index_id, day)
            progress = reader.progress(index_id, "levels", as_of)
            rulebook = stored_rulebook(reader, index_id, progress.recorded_at).member_rules if progress else None
            if progress is None or rulebook is None:
                raise DataError(f"{index_id} has no constituents.")
            stored = StoredClose(reader, rulebook, day, progress.recorded_at)
            first_price = prices_from(reader, rulebook, as_day(day))
        inputs = self._inputs.setdefault(progress.inputs_as_of, Inputs(self._warehouse, progress.inputs_as_of))
        calculator = partial(
            EquityCalculator, rulebook, end=as_day(day), results=stored_results(self._warehouse, progress.recorded_at)
        )
        try:
            return _line_by_line(calculator(inputs.market(first_price)), stored)
        except DataError:
            return _line_by_line(calculator(inputs.market()), stored)


def _line_by_line(calculator: EquityCalculator, stored: StoredClose) -> PublishedDay:
    opening = stored.opening(calculator.market)
    try:
        *_, history = calculator.walk(
            stored.calendar,
            stored.weights,
            opening,
            calculator.index_market.calendar.after(calculator.end),
            ExceptionLog(),
        )
        next_open, problem = opening_constituents(history, opening), None
    except DataError as error:
        *_, history = calculator.walk(stored.calendar, stored.weights, opening, calculator.end, ExceptionLog())
        next_open, problem = None, str(error)
    return PublishedDay(
        calculator.rulebook, stored, calculator.market, closing_constituents(history, opening), next_open, problem
    )
