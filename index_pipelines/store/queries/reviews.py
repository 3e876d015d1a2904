"""Questions about an index's stored reviews."""

import datetime as dt
from dataclasses import fields
from typing import NamedTuple

import pandas as pd

from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.holds import Fault
from index_pipelines.market.arrays import as_day
from index_pipelines.store.reader import Reader


def stored_reviews(reader: Reader, index_id: str) -> list[Review]:
    """Gives the reviews of the stored calendar."""
    columns = ", ".join(field.name for field in fields(Review))
    rows = reader.own_rows(index_id, columns, "calendar WHERE {own} ORDER BY implementation_date")
    return [Review(kind, *map(as_day, dates)) for kind, *dates in rows]


def selected_since(reader: Reader, index_id: str, since: dt.date) -> pd.DataFrame:
    """Gives the selected rows of `universe`, of the reviews from an implementation date."""
    return reader.results("universe", index_id, since, where="selected")


def next_review(reader: Reader, index_id: str, after: dt.date) -> dt.date | None:
    """Gives the first implementation date after a day."""
    source = "calendar WHERE {own} AND implementation_date > ? GROUP BY ALL"
    day: dt.date | None = reader.own_value(index_id, "min(implementation_date)", source, after)
    return day


def weighted_reviews(reader: Reader, index_id: str) -> list[dt.date]:
    """Gives the implementation dates of the reviews that have weights, latest first."""
    source = "weights WHERE {own} GROUP BY ALL ORDER BY 2 DESC"
    return [day for (day,) in reader.own_rows(index_id, "implementation_date", source)]


def target_weights(reader: Reader, index_id: str, day: dt.date) -> dict[str, float]:
    """Gives one review's weights by security, largest first."""
    source = "weights WHERE {own} AND implementation_date = ? ORDER BY 3 DESC, 2"
    return dict(reader.own_rows(index_id, "security_id, weight", source, day))


def review_trades(reader: Reader, index_id: str, since: dt.date) -> pd.DataFrame:
    """Gives the adjustments that reviews have made from a day."""
    return reader.results("adjustments", index_id, since, where="kind = 'review'")


def last_fixed_release(reader: Reader, index_id: str) -> dt.date | None:
    """Gives the release date of the last fixed review."""
    day: dt.date | None = reader.own_value(index_id, "max(release_date)", "fixed_reviews WHERE {own} GROUP BY ALL")
    return day


class IndexNote(NamedTuple):
    """An exception of a review that concerns the whole index."""

    review: dt.date
    step: str
    kind: str
    detail: str
    finding_id: str | None


def index_notes(reader: Reader, index_id: str) -> list[IndexNote]:
    """Gives what the reviews have noted about the whole index, earliest first."""
    source = "exceptions WHERE {own} AND security_id IS NULL AND review IS NOT NULL ORDER BY 2"
    return [IndexNote(*row) for row in reader.own_rows(index_id, ", ".join(IndexNote._fields), source)]


def undecided_since(reader: Reader, index_id: str, since: dt.datetime) -> dt.date | None:
    """Gives the date of the earliest review that has become undecided after a time, or has stopped being so."""
    source = "history.exceptions WHERE {own} AND kind = ? AND (recorded_at > ? OR superseded_at > ?) GROUP BY ALL"
    day: dt.date | None = reader.own_value(index_id, "min(review)", source, Fault.NO_REVIEW.value, since, since)
    return day
