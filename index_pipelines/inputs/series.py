"""A published series of levels, as `reconcile` takes it."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.errors import InputError
from index_pipelines.inputs.downloads.part import date_column, filled_rows
from index_pipelines.inputs.downloads.price_history import without_ticker_rows
from index_pipelines.inputs.reading.cells import Conventions
from index_pipelines.inputs.reading.margins import without_margins
from index_pipelines.inputs.reading.names import find_column, header_score, synonyms
from index_pipelines.inputs.reading.unpacking import read_bytes, sheets_in
from index_pipelines.inputs.tables import columns as c
from index_pipelines.inputs.tables.building import build_table

_SCHEMA = pa.DataFrameSchema(
    {"date": c.date("The day.", required=True), "level": c.not_negative("The close.", required=True)},
    name="published levels",
    metadata={"key": ["date"]},
)


def read_series(
    path: Path, conventions: Conventions, notify: Callable[[str], None], column: str | None = None
) -> pd.Series:
    """Levels by date. They are in the column called `level` or the like, or in the only other one, as in FRED's."""
    source = str(path)
    sheet = max(
        (sheet for _, sheet in sheets_in(source, read_bytes(path))), key=lambda sheet: header_score(sheet.headers)
    )
    sheet = without_ticker_rows(without_margins(source, sheet, notify))[0]
    dates = date_column(sheet)
    others = [at for at, header in enumerate(sheet.headers) if header.strip() and at != dates]
    levels = find_column(sheet.headers, *([column] if column else ["level", *synonyms("level")]))
    levels = others[0] if levels is None and not column and len(others) == 1 else levels
    if dates is None or levels is None:
        found = ", ".join(header.strip() for header in sheet.headers[:20] if header.strip())
        remedy = "Call the columns date and level." if dates is None else "Choose one with --column."
        raise InputError(
            f"{source}, row {sheet.header_row}: it is not clear which are the dates and levels among {found}. {remedy}"
        )
    series = sheet.rebuilt(date=sheet.columns[dates], level=sheet.number_column(levels))
    # Publishers leave holidays blank; FRED used to write a full stop.
    rows = build_table(source, series.take(np.asarray(filled_rows(series.columns[1]))), _SCHEMA, conventions, notify)
    if rows.empty:
        raise InputError(f"{source} holds no levels. Export or download it again.")
    return rows.set_index("date")["level"].sort_index()
