"""Reads DataFrames in the same way as files, so that they pass the same checks."""

from collections.abc import Callable, Mapping
from functools import cache

import numpy as np
import pandas as pd
import pyarrow as arrow

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.downloads.price_history import is_price_history
from index_pipelines.ingest.downloads.wide_prices import security_columns
from index_pipelines.ingest.reading.cells import Conventions, blank_column, tidy
from index_pipelines.ingest.reading.sheet import Cells, Sheet
from index_pipelines.ingest.sheet_tables import SheetReader
from index_pipelines.ingest.tables.cancellations import cancelling
from index_pipelines.market.market import Market
from index_pipelines.store.schemas.columns import Kind, kind_of
from index_pipelines.store.schemas.inputs import SCHEMAS

_FLOAT = np.dtype("float64")


def market_of(frames: Mapping[str, pd.DataFrame], notify: Callable[[str], None]) -> Market:
    """Returns a market made from DataFrames, by table name, after checking them. A table that is left out is empty."""
    rows_by_table: dict[str, list[pd.DataFrame]] = {}
    closes = None

    def exchanges() -> dict[str, str]:
        securities = read("securities").dropna(subset="mic")
        return dict(zip(securities["security_id"], securities["mic"], strict=True))

    def read(name: str) -> pd.DataFrame:
        if name in rows_by_table:
            return pd.concat(rows_by_table[name], ignore_index=True)
        return _empty_table(name).copy(deep=False)

    # The securities come first, because the day of a timestamp can depend on the security's exchange.
    for name, frame in sorted(frames.items(), key=lambda item: item[0] != "securities"):
        if name not in SCHEMAS:
            raise InputError(f"'{name}' is not an input table. {suggestion(name, SCHEMAS)}")
        if not isinstance(frame, pd.DataFrame):
            raise InputError(f"{name} must be a DataFrame, not {type(frame).__name__}.")
        if name == "prices":
            closes = _clean_closes(frame)
        if name == "prices" and closes is not None:
            notify(f"{name}: read as closes, with a column for each security.")
        elif len(frame):
            reader = SheetReader(name, Hints(), Conventions(), notify, exchanges)
            for part, rows in reader.tables(sheet_of(frame).logged(), name, name):
                if part.sheet.cancelled:
                    rows = rows.loc[~cancelling(part.table, rows), list(SCHEMAS[part.table].columns)]
                rows_by_table.setdefault(part.table, []).append(rows)

    # A history with dividend columns, given as corporate_actions, brings closes of its own. To be joined with those,
    # the wide closes must be read as rows after all.
    if closes is not None and "prices" in rows_by_table:
        return market_of({**frames, "prices": frames["prices"].reset_index(names="date")}, lambda _: None)
    return Market(read, closes=closes)


@cache
def _empty_table(table: str) -> pd.DataFrame:
    return pd.DataFrame({name: blank_column(kind_of(column), 0) for name, column in SCHEMAS[table].columns.items()})


def _clean_closes(frame: pd.DataFrame) -> pd.DataFrame | None:
    """Returns a frame with a column of closes for each security, or None if it needs tidying or might be refused.

    Such closes need not be taken apart into rows and put together again, which costs many times the calculation.
    """
    dates = frame.index
    ids = frame.columns.tolist()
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
    """Returns a DataFrame as a sheet, with rows numbered from 1. A named index, or one of dates, becomes a column."""
    if isinstance(frame.index, pd.DatetimeIndex) and frame.index.name is None:
        frame = frame.rename_axis("date")
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    headers = [str(name) for name in frame.columns]
    columns = [_cells_of(column) for _, column in frame.items()]
    return Sheet(headers, columns, np.arange(len(frame)) + 1, header_row=0)


def _cells_of(column: pd.Series) -> Cells:
    try:
        # The column is copied, because some results are calculated later, when the user may have changed the frame.
        cells = arrow.array(column.copy(), from_pandas=True)
    except arrow.ArrowException:
        cells = arrow.array(column.astype("str"), from_pandas=True)
    return cells if isinstance(cells, arrow.ChunkedArray) else arrow.chunked_array([cells])
