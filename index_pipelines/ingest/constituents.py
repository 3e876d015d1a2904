"""Reads an index provider's constituent file, for `reconcile`."""

from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.margins import without_margins
from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.unpacking import main_sheet
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.store.schemas import columns as c

_SCHEMA = pa.DataFrameSchema(
    {
        "security_id": c.text("The member.", required=True),
        "date": c.date("The day of the close that the row describes."),
        "variant": c.column(c.Kind.WORD, "The variant of the index, if the file has several."),
        "index_shares": c.number("The number of shares that the index holds."),
        "close": c.number("The closing price, in the quote currency."),
        "weight": c.number("The member's weight, as a fraction or in percent."),
    },
    name="constituents",
    metadata={"key": ["date", "variant", "security_id"]},
)


def read_constituents(path: Path, conventions: Conventions, notify: Callable[[str], None]) -> pd.DataFrame:
    """Returns a row for each member, with its close as `price`. A fund's positions that are not equity are left out."""
    source = str(path)
    sheet = without_margins(source, main_sheet(path, notify), notify)
    class_column = find_column(sheet.headers, "asset_class")
    if class_column is not None:
        is_equity = [text.lower() == "equity" for text in sheet.texts(class_column)]
        sheet = sheet.take(np.flatnonzero(is_equity))
    return build_table(source, sheet, _SCHEMA, conventions, lambda _: None).rename(columns={"close": "price"})
