"""Reads `status = cancelled` for the tables that store no status. Such a row takes out the stored row with its key."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pandera.pandas as pa

from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.store.schemas.inputs import SCHEMAS, key_of
from index_pipelines.store.schemas.problems import MOST_SHOWN, Problem, refusal, shown

_CANCELLED = {"cancelled", "canceled"}


def with_status_read(source: str, sheet: Sheet, table: str | None) -> Sheet:
    """Returns a sheet with its cancelled rows marked. A `status` that cancels nothing stays a column like any other."""
    position = find_column(sheet.headers, "status")
    if position is None or (table and "status" in SCHEMAS[table].columns):
        return sheet
    words = np.array([word.casefold() for word in sheet.texts(position)], dtype=object)
    distinct_words = set(words)
    if not any(word.startswith("cancel") for word in distinct_words):
        return sheet
    unknown_words = distinct_words - _CANCELLED - {"confirmed", ""}
    # In a file of attributes, `status` is itself an attribute if it has other words, or is the only such column.
    may_be_attribute = table == "attributes" and find_column(sheet.headers, "attribute") is None
    if may_be_attribute and (unknown_words or len(sheet.headers) <= 3):
        return sheet
    unknown_rows = np.flatnonzero(np.isin(words, list(unknown_words)))
    if len(unknown_rows):
        complaint = (
            "is not a known value. Use cancelled to withdraw a row, and otherwise confirmed or a blank. If the column "
            "means something else, rename it."
        )
        texts = sheet.texts(position)
        raise refusal(
            source,
            [
                Problem(int(sheet.rows[row]), "status", f"{shown(texts[row])} {complaint}")
                for row in unknown_rows[: MOST_SHOWN + 1]
            ],
        )
    sheet.note_read(position, "status")
    cancelled_rows = sheet.rows[np.isin(words, list(_CANCELLED))]
    return replace(sheet.without(position), cancelled=tuple(cancelled_rows.tolist()))


def key_schema(schema: pa.DataFrameSchema) -> pa.DataFrameSchema:
    """Returns the schema of a table's key columns, which is all that a cancellation has to meet."""
    return pa.DataFrameSchema({name: schema.columns[name] for name in key_of(schema)}, name=schema.name)


def cancelling(table: str, rows: pd.DataFrame) -> np.ndarray:
    """Returns a mask of the rows that only take out a stored row.

    A table that stores a status has no such rows, because it keeps its cancelled rows.
    """
    if "status" in SCHEMAS[table].columns or "status" not in rows:
        return np.zeros(len(rows), dtype=bool)
    return rows["status"].notna().to_numpy()
