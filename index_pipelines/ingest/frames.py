"""Takes DataFrames the same way as files, so that they meet the same checks."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as arrow

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.layouts import parts_of
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.downloads.price_history import is_price_history
from index_pipelines.ingest.downloads.wide_prices import security_columns
from index_pipelines.ingest.reading.cells import Conventions, blank_column, tidy
from index_pipelines.ingest.reading.sheet import Cells, Sheet
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.ingest.tables.cancellations import cancelling
from index_pipelines.market.market import Market
from index_pipelines.store.schemas.columns import Kind, kind_of
from index_pipelines.store.schemas.inputs import SCHEMAS

_FLOAT = np.dtype("float64")


def market_of(frames: Mapping[str, pd.DataFrame], notify: Callable[[str], None]) -> Market:
    """Checks some input tables. One that is left out is empty."""
    found: dict[str, list[pd.DataFrame]] = {}
    closes = None
    for name, frame in frames.items():
        if name not in SCHEMAS:
            raise InputError(f"'{name}' is not an input table. {suggestion(name, SCHEMAS)}")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a DataFrame, not {type(frame).__name__}.")
        if name == "prices" and (closes := _clean_closes(frame)) is not None:
            notify(f"{name}: read as closes, with a column for each security.")
        elif len(frame):
            for part in parts_of(name, sheet_of(frame), name, name, Hints(), Conventions(), notify):
                rows = part.finish(build_table(name, part.sheet, SCHEMAS[part.table], Conventions(), notify))
                if part.sheet.cancelled:
                    rows = rows.loc[~cancelling(part.table, rows), list(SCHEMAS[part.table].columns)]
                found.setdefault(part.table, []).append(rows)

    def read(name: str) -> pd.DataFrame:
        if name in found:
            return pd.concat(found[name], ignore_index=True)
        return _empty(name).copy(deep=False)

    # A history with dividend columns, given as corporate_actions, brings closes of its own.
    if closes is not None and "prices" in found:
        return market_of({**frames, "prices": frames["prices"].reset_index(names="date")}, lambda _: None)
    return Market(read, closes=closes)


@cache
def _empty(table: str) -> pd.DataFrame:
    return pd.DataFrame({name: blank_column(kind_of(column), 0) for name, column in SCHEMAS[table].columns.items()})


def _clean_closes(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Closes with a column for each security, if there is nothing in them to tidy or to refuse.

    They then need not be taken apart into rows and put together again, which costs many times the calculation.
    """
    dates, ids = frame.index, frame.columns.tolist()
    if not (isinstance(dates, pd.DatetimeIndex) and dates.name in (None, "date", "Date") and dates.tz is None):
        return None
    if frame.empty or not (dates.is_unique and dates.is_normalized and not dates.hasnans and dates.min().year >= 1800):
        return None
    if not all(isinstance(name, str) for name in ids) or not frame.columns.is_unique or set(frame.dtypes) != {_FLOAT}:
        return None
    names = arrow.chunked_array([ids], arrow.string())
    heading = Sheet(["date", *ids], [names[:0]] * (len(ids) + 1), np.arange(0))
    if (
        not tidy(names, Kind.TEXT).equals(names)
        or is_price_history(heading)
        or len(security_columns(heading)) < len(ids)
    ):
        return None
    values = frame.to_numpy()
    lowest = np.fmin.reduce(values, axis=1)
    traded = ~np.isnan(lowest)
    if not (traded.any() and (lowest[traded] > 0).all() and np.fmax.reduce(values, axis=None) < np.inf):
        return None
    return (frame if traded.all() else frame[traded]).sort_index()


def sheet_of(frame: pd.DataFrame) -> Sheet:
    """A DataFrame's cells. An index with a name, or of dates, is a column. Rows are numbered from 1."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    return Sheet(
        [str(name) for name in frame.columns],
        [_cells(column) for _, column in frame.items()],
        np.arange(len(frame)) + 1,
        0,
    )


def _cells(column: pd.Series) -> Cells:
    try:
        # A copy, as some results are worked out only when they are asked for.
        cells = arrow.array(column.copy(), from_pandas=True)
    except arrow.ArrowException:
        cells = arrow.array(column.astype("str"), from_pandas=True)
    return cells if isinstance(cells, arrow.ChunkedArray) else arrow.chunked_array([cells])
