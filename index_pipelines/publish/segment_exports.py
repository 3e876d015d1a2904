"""Gives the `export` command one segment's rows of a result table, in the form of an index's."""

import datetime as dt
from collections.abc import Sequence
from functools import cache, partial
from typing import Any

import pandas as pd

from index_pipelines.indices.equity.levels.holdings_table import holdings_rows_on
from index_pipelines.kinds.histories import stored_history
from index_pipelines.market.arrays import as_day
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.warehouse import Warehouse


def segment_table(
    warehouse: Warehouse, segment_id: str, table: str, header: Sequence[str], close: dt.date | None, as_of: dt.datetime
) -> list[tuple[Any, ...]]:
    """Returns the rows as tuples in the order of `header`. With `close`, they are the holdings at that close."""
    history, _ = stored_history(warehouse, segment_id, as_of, cache(partial(Inputs, warehouse)))
    rows = history.table(table)
    if close:
        history.position_of(as_day(close))
        rows = holdings_rows_on(rows, as_day(close), history.rulebook.variants)
        rows = rows[rows["index_shares"] > 0].sort_values(["variant", "security_id"])
    rows = rows.assign(index_id=segment_id)
    return list(zip(*(_cells(name, rows[name]) for name in header), strict=True))


def _cells(name: str, column: pd.Series) -> list[Any]:
    """Returns a column as the warehouse would: with None for a blank, and with dates that have no time."""
    is_date = column.dtype.kind == "M" and not name.endswith(("_at", "_as_of"))
    return [None if pd.isna(cell) else cell.date() if is_date else cell for cell in column.tolist()]
