"""`status = cancelled` in the tables that store no status: such a row withdraws the one with its key."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.store.schemas.inputs import SCHEMAS, key_of

_CANCELLED = {"cancelled", "canceled"}


def with_status_read(source: str, sheet: Sheet, table: str | None) -> Sheet:
    """The sheet with its cancelled rows marked. A `status` that cancels nothing stays a column like any other."""
    at = find_column(sheet.headers, "status")
    if at is None or (table and "status" in SCHEMAS[table].columns):
        return sheet
    words = np.array([word.casefold() for word in sheet.texts(at)], dtype=object)
    used = set(words)
    others = used - _CANCELLED - {"confirmed", ""}
    # Among the user's own columns, it can be one of them.
    is_attribute = table == "attributes" and find_column(sheet.headers, "attribute") is None
    if not any(word.startswith("cancel") for word in used) or (is_attribute and (others or len(sheet.headers) <= 3)):
        return sheet
    for row in np.flatnonzero(np.isin(words, list(others)))[:1]:
        raise InputError(
            f"{source}, row {sheet.rows[row]}, column status: '{sheet.texts(at)[row]}' is not a known value. Use "
            "cancelled to withdraw a row, and otherwise confirmed or a blank. If the column means something else, "
            "rename it."
        )
    return replace(sheet.without(at), cancelled=tuple(sheet.rows[np.isin(words, list(_CANCELLED))].tolist()))


def key_schema(schema: pa.DataFrameSchema) -> pa.DataFrameSchema:
    """All that a cancellation has to meet."""
    return pa.DataFrameSchema({name: schema.columns[name] for name in key_of(schema)}, name=schema.name)


def cancelling(table: str, rows: pd.DataFrame) -> np.ndarray:
    """Which of a file's rows only withdraw another. A table that stores a status keeps its cancelled rows."""
    if "status" in SCHEMAS[table].columns or "status" not in rows:
        return np.zeros(len(rows), dtype=bool)
    return rows["status"].notna().to_numpy()
