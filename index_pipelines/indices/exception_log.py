"""Collects the rows of `exceptions`: every value that was carried or assumed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Day

_COLUMN_TYPES = {
    "date": "datetime64[us]",
    "security_id": "str",
    "kind": "str",
    "detail": "str",
    "review": "datetime64[us]",
    "finding_id": "str",
}
_EMPTY_TABLE = pd.DataFrame(columns=list(_COLUMN_TYPES)).astype(_COLUMN_TYPES)


class ExceptionLog:
    """Collects the exceptions of one step of one index."""

    def __init__(self) -> None:
        self._rows: list[tuple[Day, Day, str | None, str, str, str | None]] = []
        self.review: Day = np.datetime64("NaT", "D")
        """The implementation date of the review that is being decided, or NaT. Each new row records it."""
        self._assumption_ids: set[str] = set()

    def add(self, date: Day, security_id: str | None, kind: str, detail: str, finding_id: str | None = None) -> None:
        """Records one exception. A flag or an assumption has an id, which does not depend on its wording."""
        self._rows.append((date, self.review, security_id, kind, detail, finding_id))

    def assume(self, date: Day, assumption_id: str, detail: str) -> None:
        """Records an assumption about the whole index, the first time that it is made."""
        if assumption_id not in self._assumption_ids:
            self._assumption_ids.add(assumption_id)
            self.add(date, None, "assumed_value", detail, assumption_id)

    def adopt(self, other: "ExceptionLog") -> None:
        """Copies the exceptions from the log of a calculation that several indices share."""
        for date, _, security_id, kind, detail, finding_id in other._rows:
            if finding_id in other._assumption_ids:
                self.assume(date, finding_id, detail)
            else:
                self.add(date, security_id, kind, detail, finding_id)

    def add_carried_closes(self, dates: Iterable[Day], security_ids: Iterable[str], since: Iterable[Day]) -> None:
        """Records closes that were carried to later days. `since` has the date of each close that was used."""
        for date, security_id, close_date in zip(dates, security_ids, since, strict=True):
            self.add(date, security_id, "stale_price", f"No close; carried the close of {close_date}.")

    def add_carried_rate(self, date: Day, source: str, target: str, since: Day) -> None:
        """Records that the exchange rate of the day `since` was carried to `date`."""
        self.add(date, None, "stale_fx", f"No {source}/{target} rate; carried the rate of {since}.")

    def frame(self) -> pd.DataFrame:
        """Returns the exceptions as a table in date order, without duplicates."""
        if not self._rows:
            return _EMPTY_TABLE.copy(deep=False)
        dates, reviews, security_ids, kinds, details, finding_ids = zip(*self._rows, strict=True)
        frame = pd.DataFrame({"security_id": security_ids, "kind": kinds, "detail": details}, dtype="str")
        frame.insert(0, "date", np.array(dates, dtype="datetime64[us]"))
        frame["review"] = np.array(reviews, dtype="datetime64[us]")
        frame["finding_id"] = pd.array(finding_ids, dtype="str")
        return frame.drop_duplicates().sort_values(list(frame.columns), ignore_index=True)
