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
    """Returns the reviews of the stored calendar."""
    columns = ", ".join(field.name for field in fields(Review))
    rows = reader.index_rows(index_id, columns, "calendar WHERE {this_index} ORDER BY implementation_date")
    return [Review(kind, *map(as_day, dates)) for kind, *dates in rows]


def selected_since(reader: Reader, index_id: str, since: dt.date) -> pd.DataFrame:
    """Returns the rows of `universe` that were selected, for the reviews implemented on or after a day."""
    return reader.results("universe", index_id, since, where="selected")


def next_review(reader: Reader, index_id: str, after: dt.date) -> dt.date | None:
    """Returns the first implementation date after a day."""
    source = "calendar WHERE {this_index} AND implementation_date > ? GROUP BY ALL"
    day: dt.date | None = reader.index_value(index_id, "min(implementation_date)", source, after)
    return day


def reviews_selecting(reader: Reader, index_id: str, security_id: str, since: dt.date) -> list[tuple[dt.date, bool]]:
    """Lists the reviews from an implementation date on that have selected a security, each with whether it is fixed."""
    return reader.rows(
        "SELECT implementation_date, kind IS NOT NULL FROM universe LEFT JOIN fixed_reviews "
        "USING (index_id, implementation_date) WHERE index_id = ? AND security_id = ? AND selected "
        "AND implementation_date >= ? ORDER BY ALL",
        index_id,
        security_id,
        since,
    )


def weighted_reviews(reader: Reader, index_id: str) -> list[dt.date]:
    """Returns the implementation dates of the reviews that have weights, latest first."""
    source = "weights WHERE {this_index} GROUP BY ALL ORDER BY 2 DESC"
    return [day for (day,) in reader.index_rows(index_id, "implementation_date", source)]


def largest_weights(reader: Reader, index_id: str, day: dt.date, count: int) -> list[tuple[str, float]]:
    """Returns the securities with the largest weights in one review, each with its weight, largest first."""
    source = """weights WHERE {this_index} AND implementation_date = ?
        QUALIFY row_number() OVER (PARTITION BY index_id ORDER BY weight DESC, security_id) <= ? ORDER BY 3 DESC, 2"""
    return reader.index_rows(index_id, "security_id, weight", source, day, count)


def in_one_review_only(reader: Reader, index_id: str, first: dt.date, second: dt.date) -> list[tuple[str, dt.date]]:
    """Lists the securities that only one of two reviews has weighted, each with that review's implementation date."""
    source = "weights WHERE {this_index} AND implementation_date IN (?, ?) GROUP BY ALL HAVING count() = 1 ORDER BY 2"
    return reader.index_rows(index_id, "security_id, max(implementation_date)", source, first, second)


def last_fixed_release(reader: Reader, index_id: str) -> dt.date | None:
    """Returns the release date of the last fixed review."""
    day: dt.date | None = reader.index_value(
        index_id, "max(release_date)", "fixed_reviews WHERE {this_index} GROUP BY ALL"
    )
    return day


class IndexNote(NamedTuple):
    """An exception of a review that concerns the whole index."""

    review: dt.date
    step: str
    kind: str
    detail: str
    finding_id: str | None


def index_notes(reader: Reader, index_id: str) -> list[IndexNote]:
    """Returns the reviews' exceptions that concern the whole index, earliest first."""
    source = "exceptions WHERE {this_index} AND security_id IS NULL AND review IS NOT NULL ORDER BY 2"
    return [IndexNote(*row) for row in reader.index_rows(index_id, ", ".join(IndexNote._fields), source)]


def undecided_since(reader: Reader, index_id: str, since: dt.datetime) -> dt.date | None:
    """Returns the date of the earliest review whose `no_review` exception has come or gone after a time."""
    source = (
        "history.exceptions WHERE {this_index} AND kind = ? AND (recorded_at > ? OR superseded_at > ?) GROUP BY ALL"
    )
    day: dt.date | None = reader.index_value(index_id, "min(review)", source, Fault.NO_REVIEW.value, since, since)
    return day


def moves_since_the_last_review(reader: Reader, index_id: str) -> list[tuple[dt.date, str, str, str]]:
    """Lists the securities that have joined or left since the last review, latest first.

    A tuple has the date, the security, `joined` or `left`, and the kind of event.
    """
    # The subquery keeps the reviews, joinings and leavings from the date of the last review on, or all of them if there
    # has been no review. The grouping merges the variants' rows.
    source = """(
        FROM adjustments WHERE {this_index} AND (kind = 'review' OR (shares_before = 0) <> (shares_after = 0))
        QUALIFY date >= coalesce(max(date) FILTER (kind = 'review') OVER (PARTITION BY index_id), date)
    ) WHERE kind <> 'review' GROUP BY ALL ORDER BY 2 DESC, 3"""
    columns = "date, security_id, any_value(CASE WHEN shares_after = 0 THEN 'left' ELSE 'joined' END), kind"
    return reader.index_rows(index_id, columns, source)


def review_trades(reader: Reader, index_id: str, variant: str, since: dt.date) -> pd.DataFrame:
    """Returns the adjustments that reviews made to one variant from a day on, with the columns that turnover needs."""
    columns = "date, kind, price_before, fx_rate, shares_before, shares_after"
    source = "adjustments WHERE {this_index} AND variant = ? AND kind = 'review' AND date >= ? ORDER BY index_id"
    return reader.index_frame(index_id, columns, source, variant, since)


def review_members(reader: Reader, index_id: str, through: dt.date) -> list[tuple[dt.date, list[str]]]:
    """Lists the implementation dates and the members of the last two reviews up to a day, the latest first."""
    source = """weights WHERE {this_index} AND implementation_date <= ? GROUP BY index_id, implementation_date
        QUALIFY row_number() OVER (PARTITION BY index_id ORDER BY implementation_date DESC) <= 2 ORDER BY 2 DESC"""
    return reader.index_rows(index_id, "implementation_date, list(security_id)", source, through)
