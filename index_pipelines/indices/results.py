"""The results that a review can read: those of other indices, and those of its own index's earlier reviews."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, LATEST, Day, as_days

Read = Callable[[str, str, Day, Day], pd.DataFrame | None]
"""Returns an index's rows of a result table from one date through another, or None if it is not calculated."""


class Results:
    """Reads stored results, with the reviews that the current calculation has decided laid over them."""

    def __init__(self, read: Read = lambda *_: None) -> None:
        self._read = read
        self._stored_rows: dict[tuple[str, str, Day, Day], pd.DataFrame | None] = {}
        self._decided_rows: dict[tuple[str, str, Day], pd.DataFrame] = {}

    def between(self, index_id: str, table: str, first: Day = EARLIEST, last: Day = LATEST) -> pd.DataFrame | None:
        """Returns an index's stored rows of a table from `first` through `last`, or None if it is not calculated."""
        key = (index_id, table, first, last)
        if key not in self._stored_rows:
            self._stored_rows[key] = self._read(*key)
        return self._stored_rows[key]

    def of_review(self, index_id: str, table: str, day: Day) -> pd.DataFrame | None:
        """Returns a table's rows for the review implemented on `day`: as just decided, or else as stored."""
        key = (index_id, table, day)
        if key in self._decided_rows:
            return self._decided_rows[key]
        return self.between(index_id, table, day, day)

    def decide(self, index_id: str, day: Day, tables: Mapping[str, pd.DataFrame]) -> None:
        """Keeps a review's rows for the reviews and levels that follow."""
        self._decided_rows |= {(index_id, table, day): rows for table, rows in tables.items()}

    def trial(self) -> "Results":
        """Returns a copy for a trial calculation, whose decisions must not reach the original."""
        copy = Results(self._read)
        copy._stored_rows = self._stored_rows
        copy._decided_rows = dict(self._decided_rows)
        return copy


def in_memory(tables: Mapping[str, Callable[[str], pd.DataFrame]]) -> Results:
    """Returns results that read from memory. `tables` maps an index's id to a function from table name to table."""

    def read(index_id: str, name: str, first: Day, last: Day) -> pd.DataFrame | None:
        if index_id not in tables:
            return None
        rows = tables[index_id](name)
        days = as_days(rows["date" if "date" in rows else "implementation_date"])
        return rows.iloc[np.flatnonzero((days >= first) & (days <= last))]

    return Results(read)
