"""Reads a published series of levels, for `reconcile`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import filled_rows
from index_pipelines.ingest.downloads.published_levels import level_columns, unclear
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.margins import without_margins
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
) -> pd.Series:
    """Returns a file's levels by date. If the file has several columns of levels, `column` or `variant` chooses one."""
    source = str(path)
    sheet = main_sheet(path, notify)
    sheet, dates, columns = level_columns(source, without_margins(source, sheet, notify), column, conventions)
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
