"""The results that a review can read: other indices', and its own index's from earlier reviews."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, LATEST, Day, as_days

Read = Callable[[str, str, Day, Day], pd.DataFrame | None]
"""Gives an index's rows of a result table from one date through another; None if it has not been calculated."""


class Results:
    """What is stored, and over it what this calculation has decided so far."""

    def __init__(self, read: Read = lambda *_: None) -> None:
        self._read = read
        self._asked: dict[tuple[str, str, Day, Day], pd.DataFrame | None] = {}
        self._decided: dict[tuple[str, str, Day], pd.DataFrame] = {}

    def between(self, index_id: str, table: str, first: Day = EARLIEST, last: Day = LATEST) -> pd.DataFrame | None:
        """Stored rows."""
        if (key := (index_id, table, first, last)) not in self._asked:
            self._asked[key] = self._read(*key)
        return self._asked[key]

    def of_review(self, index_id: str, table: str, day: Day) -> pd.DataFrame | None:
        """The rows of the review of an implementation date."""
        key = index_id, table, day
        return self._decided[key] if key in self._decided else self.between(*key, day)

    def decide(self, index_id: str, day: Day, tables: Mapping[str, pd.DataFrame]) -> None:
        """Keeps a review's rows for the reviews and levels that follow."""
        self._decided |= {(index_id, table, day): rows for table, rows in tables.items()}

    def trial(self) -> "Results":
        """A copy, for a calculation whose decisions must not count."""
        other = Results(self._read)
        other._asked, other._decided = self._asked, dict(self._decided)
        return other


def in_memory(tables: Mapping[str, Callable[[str], pd.DataFrame]]) -> Results:
    """From each index's way to its whole tables."""

    def read(index_id: str, name: str, first: Day, last: Day) -> pd.DataFrame | None:
        if index_id not in tables:
            return None
        rows = tables[index_id](name)
        days = as_days(rows["date" if "date" in rows else "implementation_date"])
        return rows.iloc[np.flatnonzero((days >= first) & (days <= last))]

    return Results(read)
