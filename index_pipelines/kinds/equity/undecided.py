"""A review that cannot be decided, such as one that selects nothing.

It holds the days from its effective date, and takes no earlier level with it. The step that meets it stores the
reviews before it, and notes it in `exceptions`, where the later steps find it.
"""

from typing import NamedTuple

import pandas as pd

from index_pipelines.indices.holds import Fault
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.store.queries.reviews import index_notes
from index_pipelines.store.reader import Reader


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
    for note in index_notes(reader, index_id):
        if note.kind == Fault.NO_REVIEW and note.step in steps:
            return UndecidedReview(as_day(note.review), note.detail)
    return None
