"""A review that cannot be decided, such as a review that selects nothing.

Such a review holds the days from its effective date, and the earlier levels are still published. The step that fails on
the review stores the reviews before it, and records the failure in `exceptions`. The later steps find it there through
`undecided_review`.
"""

from typing import NamedTuple

import pandas as pd

from index_pipelines.indices.holds import Fault
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.store.queries.reviews import index_notes
from index_pipelines.store.reader import Reader


class UndecidedReview(NamedTuple):
    """The implementation date of a review that cannot be decided, and what is wrong with the review."""

    day: Day
    detail: str

    def before(self, calendar: pd.DataFrame) -> pd.DataFrame:
        """Cuts a `calendar` table off before this review."""
        return calendar[calendar["implementation_date"] < self.day]


def undecided_review(
    reader: Reader, index_id: str, steps: tuple[str, ...] = ("universe", "weights")
) -> UndecidedReview | None:
    """Returns the earliest review that any of some steps has recorded as undecided, or None."""
    for note in index_notes(reader, index_id):
        if note.kind == Fault.NO_REVIEW and note.step in steps:
            return UndecidedReview(as_day(note.review), note.detail)
    return None
