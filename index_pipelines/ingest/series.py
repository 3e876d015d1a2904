"""Reads a published series of levels, for `reconcile`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.part import date_column, filled_rows, is_all_words
from index_pipelines.ingest.downloads.published_levels import level_columns, unclear
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.margins import without_margins
from index_pipelines.ingest.reading.names import find_column, synonyms
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.reading.unpacking import main_sheet
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.store.schemas import columns as c

_SCHEMA = pa.DataFrameSchema(
    {"date": c.date("The day.", required=True), "level": c.not_negative("The close.", required=True)},
    name="published levels",
    metadata={"key": ["date"]},
)


def read_series(
    path: Path,
    conventions: Conventions,
    notify: Callable[[str], None],
    column: str | None = None,
    variant: str | None = None,
    index_id: str | None = None,
) -> pd.Series:
    """Returns a file's levels by date. If the file has several columns of levels, `column` or `variant` chooses one.

    If it has the rows of several indices, `index_id` chooses those of one.
    """
    source = str(path)
    sheet = without_margins(source, main_sheet(path, notify), notify)
    sheet = _rows_of(source, sheet, "index_id", index_id, notify)
    sheet = _rows_of(source, sheet, "variant", variant, notify)
    sheet, dates, columns = level_columns(source, sheet, column, conventions)
    if len(columns) > 1:
        # Beside other variants, the column that names none is the price index.
        if any(candidate.variant for candidate in columns):
            columns = [candidate for candidate in columns if (candidate.variant or "price") == variant]
        else:
            columns = []
        if len(columns) != 1:
            raise unclear(source, sheet, "Choose one with --column.")
        notify(f"{source}: took '{columns[0].header}' for the {variant} levels.")
    elif variant and columns[0].variant not in (None, variant) and columns[0].header.lower() != "price":
        notify(f"{source}: its levels look like {columns[0].variant} ones, and ours are {variant}. Check --variant.")
    series = sheet.rebuilt(date=sheet.columns[dates], level=sheet.number_column(columns[0].position))
    # Publishers leave holidays blank; FRED used to write a full stop.
    rows = build_table(source, series.take(np.asarray(filled_rows(series.columns[1]))), _SCHEMA, conventions, notify)
    if rows.empty:
        raise InputError(f"{source} holds no levels. Export or download it again.")
    return rows.set_index("date")["level"].sort_index()


def _rows_of(source: str, sheet: Sheet, name: str, wanted: str | None, notify: Callable[[str], None]) -> Sheet:
    """Returns the rows that have `wanted` in the column `name`, if that column tells several series apart."""
    position = find_column(sheet.headers, name, *synonyms(name))
    dates = date_column(sheet)
    # A column called Index can also hold the levels themselves.
    if wanted is None or position is None or dates is None or not is_all_words(sheet, position):
        return sheet
    names = pd.Series(sheet.columns[position].to_pylist(), dtype="str").str.strip().str.casefold()
    # One series can have changed its name, but it then has only one name on each day.
    if not (names.groupby(sheet.columns[dates].cast("string").to_numpy()).nunique() > 1).any():
        return sheet
    header = sheet.headers[position].strip()
    positions = np.flatnonzero(names == wanted.casefold())
    if not len(positions):
        raise InputError(
            f"{source}, column {header}: it names several series, and none is '{wanted}'. Keep only the rows of the "
            f"one to compare with. {suggestion(wanted, names.dropna().unique())}".rstrip()
        )
    notify(f"{source}: took the rows whose {header} is {wanted}.")
    return sheet.take(positions)
