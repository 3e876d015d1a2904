"""Reads an index's fixed reviews, and takes one off the record."""

import datetime as dt
from functools import cache, partial

import pandas as pd

from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.fixed import FixedReview
from index_pipelines.market.arrays import as_date, as_day
from index_pipelines.store.reader import version_at
from index_pipelines.store.results import stored_results
from index_pipelines.store.warehouse import Warehouse
from index_pipelines.store.writer import Writer


def fixed_reviews(warehouse: Warehouse, index_id: str, as_of: dt.datetime | None = None) -> list[FixedReview]:
    """The reviews that are fixed, in order. Their rows are those of the publication that last moved each."""

    def table(day: dt.date, published_at: dt.datetime, name: str) -> pd.DataFrame:
        with warehouse.reading() as reader:
            if name == "exceptions":
                return reader.results(name, index_id, as_of=published_at, where=f"review = DATE '{day}'")
            return reader.results(name, index_id, day, day, as_of=as_of if name == "fixed_weights" else published_at)

    with warehouse.reading() as reader:
        rows = reader.own_rows(
            index_id,
            "kind, [selection_date, determination_date, release_date, implementation_date], announced_for, through, "
            "inputs_as_of, revised_as_of, coalesce(overrides, ''), recorded_at, "
            "(SELECT min(recorded_at) FROM history.fixed_reviews f WHERE (f.index_id, f.announced_for, f.inputs_as_of) "
            "= (r.index_id, r.announced_for, r.inputs_as_of))",
            f"history.fixed_reviews r WHERE {{own}} AND {version_at(as_of)} ORDER BY implementation_date",
        )
    record = []
    for kind, dates, announced_for, through, decided, revised, overrides, published_at, fixed_at in rows:
        # The effective date follows from the calendar, when the review is put on it.
        review = Review(kind, *map(as_day, [*dates, dates[-1]]))
        read = cache(partial(table, as_date(review.implementation_date), published_at))
        days, then = (as_day(announced_for), as_day(through)), stored_results(warehouse, fixed_at)
        record.append(FixedReview(review, *days, decided, revised, overrides, read, then))
    return record


def unfix_review(writer: Writer, index_id: str, day: dt.date) -> bool:
    """Takes the review of an implementation date off the record, and says whether it was fixed."""
    scope = "index_id = ? AND implementation_date = ?"
    writer.clear("fixed_weights", scope, index_id, day)
    return bool(writer.clear("fixed_reviews", scope, index_id, day))
