"""A provider's constituent file, as `reconcile` takes it."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.margins import without_margins
from index_pipelines.ingest.reading.names import find_column, header_score
from index_pipelines.ingest.reading.unpacking import read_bytes, sheets_in
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.store.schemas import columns as c

_SCHEMA = pa.DataFrameSchema(
    {
        "security_id": c.text("The member.", required=True),
        "date": c.date("The close that the line is of."),
        "variant": c.column(c.Kind.WORD, "If the file has several."),
        "index_shares": c.number("Shares held."),
        "close": c.number("In the quote currency."),
        "weight": c.number("As a fraction or in percent."),
    },
    name="constituents",
    metadata={"key": ["date", "variant", "security_id"]},
)


def read_constituents(path: Path, conventions: Conventions, notify: Callable[[str], None]) -> pd.DataFrame:
    """The lines, with the close as `price`. A fund's lines that are not equity are left out."""
    source = str(path)
    sheet = max(
        (sheet for _, sheet in sheets_in(source, read_bytes(path))), key=lambda sheet: header_score(sheet.headers)
    )
    sheet = without_margins(source, sheet, notify)
    if (classes := find_column(sheet.headers, "asset_class")) is not None:
        sheet = replace(sheet.take(np.flatnonzero([text.lower() == "equity" for text in sheet.texts(classes)])))
    return build_table(source, sheet, _SCHEMA, conventions, lambda _: None).rename(columns={"close": "price"})
