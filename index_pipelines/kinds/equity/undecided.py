"""A review that cannot be decided, such as one that selects nothing.

It holds the days from its effective date, and takes no earlier level with it. The step that meets it stores the
reviews before it, and notes it in `exceptions`, where the later steps find it.
"""

import datetime as dt
from typing import NamedTuple

import pandas as pd

from index_pipelines.market.arrays import Day, as_day
from index_pipelines.store.reader import Reader

NO_REVIEW = "no_review"


class UndecidedReview(NamedTuple):
    """The implementation date of such a review, and what is wrong."""

    day: Day
    detail: str

    def before(self, calendar: pd.DataFrame) -> pd.DataFrame:
        """Cuts a `calendar` table off before this review."""
        return calendar[calendar["implementation_date"] < self.day]


def undecided_review(
    reader: Reader, index_id: str, steps: tuple[str, ...] = ("universe", "weights")
) -> UndecidedReview | None:
    """Finds the earliest one that some steps have noted."""
    rows = reader.own_rows(
        index_id, "review, detail, step", "exceptions WHERE {own} AND kind = ? ORDER BY 2", NO_REVIEW
    )
    return next((UndecidedReview(as_day(day), detail) for day, detail, step in rows if step in steps), None)


def undecided_since(reader: Reader, index_id: str, since: dt.datetime) -> dt.date | None:
    """Gives the date of the earliest review that has become undecided after a time, or has stopped being so."""
    source = "history.exceptions WHERE {own} AND kind = ? AND (recorded_at > ? OR superseded_at > ?) GROUP BY ALL"
    day: dt.date | None = reader.own_value(index_id, "min(review)", source, NO_REVIEW, since, since)
    return day
