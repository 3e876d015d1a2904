"""Collects the rows of `exceptions`: every value that was carried or assumed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Day

_TYPES = {"date": "datetime64[us]", "security_id": "str", "kind": "str", "detail": "str", "review": "datetime64[us]"}
_NONE = pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)


class Notes:
    """The exceptions of one step."""

    def __init__(self) -> None:
        self._rows: list[tuple[Day, Day, str | None, str, str]] = []
        self.review: Day = np.datetime64("NaT", "D")
        """The implementation date of the review in hand."""
        self._said: set[tuple[str, str]] = set()

    def add(self, date: Day, security_id: str | None, kind: str, detail: str) -> None:
        """Records one exception."""
        self._rows.append((date, self.review, security_id, kind, detail))

    def add_once(self, date: Day, kind: str, detail: str) -> None:
        """Records an assumption about the whole index, the first time that it is made."""
        if (kind, detail) not in self._said:
            self._said.add((kind, detail))
            self.add(date, None, kind, detail)

    def adopt(self, other: "Notes") -> None:
        """Takes over the exceptions of work that was shared."""
        for date, _, security_id, kind, detail in other._rows:
            if (kind, detail) in other._said:
                self.add_once(date, kind, detail)
            else:
                self.add(date, security_id, kind, detail)

    def add_carried_closes(self, dates: Iterable[Day], security_ids: Iterable[str], since: Iterable[Day]) -> None:
        """Records closes that stand in for a later day's."""
        for date, security_id, close_date in zip(dates, security_ids, since, strict=True):
            self.add(date, security_id, "stale_price", f"No close; carried the close of {close_date}.")

    def add_carried_rate(self, date: Day, source: str, target: str, since: Day) -> None:
        """Records an exchange rate that stands in for a later day's."""
        self.add(date, None, "stale_fx", f"No {source}/{target} rate; carried the rate of {since}.")

    def frame(self) -> pd.DataFrame:
        """The exceptions, each once, in date order."""
        if not self._rows:
            return _NONE.copy(deep=False)
        dates, reviews, *texts = zip(*self._rows, strict=True)
        columns = dict(zip(("security_id", "kind", "detail"), texts, strict=True))
        frame = pd.DataFrame(columns, dtype="str")
        frame.insert(0, "date", np.array(dates, dtype="datetime64[us]"))
        frame["review"] = np.array(reviews, dtype="datetime64[us]")
        return frame.drop_duplicates().sort_values(list(frame.columns), ignore_index=True)
