"""Reads whole result tables for `export`. This module imports no pandas, so that the command starts quickly."""

import datetime as dt
from collections.abc import Iterable
from typing import Any

from index_pipelines.store.reader import Reader
from index_pipelines.store.tables import RESULT_KEYS


def indices_run(reader: Reader) -> list[str]:
    """Lists the indices that have any results."""
    return [index_id for (index_id,) in reader.rows("SELECT index_id FROM rulebooks ORDER BY ALL")]


def result_rows(reader: Reader, table: str, index_id: str, as_of: dt.datetime | None) -> Iterable[tuple[Any, ...]]:
    """Returns one index's rows of a result table, in the order of its key."""
    order = ", ".join(RESULT_KEYS[table])
    sql = f"{reader.select(table, as_of, 'index_id = ?')} ORDER BY {order}"
    if table != "segment_levels":
        return reader.rows(sql, index_id)
    # As tuples, a large family's rows would not fit in memory together.
    batches = reader.arrow(sql, index_id).to_batches(max_chunksize=100_000)
    return (row for batch in batches for row in zip(*batch.to_pydict().values(), strict=True))
