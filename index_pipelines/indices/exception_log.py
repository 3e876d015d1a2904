"""Collects the rows of `exceptions`: every value that was carried or assumed."""

from collections.abc import Iterable

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import Day

_TYPES = {
    "date": "datetime64[us]",
    "security_id": "str",
    "kind": "str",
    "detail": "str",
    "review": "datetime64[us]",
    "finding_id": "str",
}
_NONE = pd.DataFrame(columns=list(_TYPES)).astype(_TYPES)


class ExceptionLog:
    """The exceptions of one step."""

    def __init__(self) -> None:
        self._rows: list[tuple[Day, Day, str | None, str, str, str | None]] = []
        self.review: Day = np.datetime64("NaT", "D")
        """The implementation date of the review in hand."""
        self._assumed: set[str] = set()

    def add(self, date: Day, security_id: str | None, kind: str, detail: str, finding_id: str | None = None) -> None:
        """Records one exception. A flag or an assumption has an id, which does not depend on its wording."""
        self._rows.append((date, self.review, security_id, kind, detail, finding_id))

    def assume(self, date: Day, assumption_id: str, detail: str) -> None:
        """Records an assumption about the whole index, the first time that it is made."""
        if assumption_id not in self._assumed:
            self._assumed.add(assumption_id)
            self.add(date, None, "assumed_value", detail, assumption_id)

    def adopt(self, other: "ExceptionLog") -> None:
        """Takes over the exceptions of work that was shared."""
        for date, _, security_id, kind, detail, finding_id in other._rows:
            if finding_id in other._assumed:
                self.assume(date, finding_id, detail)
            else:
                self.add(date, security_id, kind, detail, finding_id)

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
        dates, reviews, *texts, finding_ids = zip(*self._rows, strict=True)
        columns = dict(zip(("security_id", "kind", "detail"), texts, strict=True))
        frame = pd.DataFrame(columns, dtype="str")
        frame.insert(0, "date", np.array(dates, dtype="datetime64[us]"))
        frame["review"] = np.array(reviews, dtype="datetime64[us]")
        frame["finding_id"] = pd.array(finding_ids, dtype="str")
        return frame.drop_duplicates().sort_values(list(frame.columns), ignore_index=True)
