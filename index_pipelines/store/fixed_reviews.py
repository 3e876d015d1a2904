"""Reads an index's fixed reviews, and takes a review off the record when it is reopened."""

import datetime as dt
from functools import cache, partial

import pandas as pd

from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.fixed import FixedReview, MarketAt
from index_pipelines.indices.equity.review.reviews import DecidedOn
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, as_date, as_day
from index_pipelines.market.market import Market
from index_pipelines.store.reader import version_at
from index_pipelines.store.results import stored_results
from index_pipelines.store.warehouse import Warehouse
from index_pipelines.store.writer import Writer


def fixed_reviews(warehouse: Warehouse, index_id: str, as_of: dt.datetime | None = None) -> list[FixedReview]:
    """Returns an index's fixed reviews, in order of implementation date.

    A review's rows are read on first use, as they were at the publication that last updated the review.
    """

    def read_table(day: dt.date, published_at: dt.datetime, name: str) -> pd.DataFrame:
        with warehouse.reading() as reader:
            if name == "exceptions":
                return reader.results(name, index_id, as_of=published_at, where=f"review = DATE '{day}'")
            return reader.results(name, index_id, day, day, as_of=as_of if name == "fixed_weights" else published_at)

    # A review's row gets a new version whenever a publication updates it. The subquery finds when the first version of
    # the same decision was recorded, which is when the review was fixed.
    with warehouse.reading() as reader:
        rows = reader.index_rows(
            index_id,
            "kind, [selection_date, determination_date, release_date, implementation_date], announced_for, through, "
            "inputs_as_of, revised_as_of, coalesce(overrides, ''), recorded_at, "
            "(SELECT min(recorded_at) FROM history.fixed_reviews versions "
            "WHERE (versions.index_id, versions.announced_for, versions.inputs_as_of) "
            "= (reviews.index_id, reviews.announced_for, reviews.inputs_as_of))",
            f"history.fixed_reviews reviews WHERE {{this_index}} AND {version_at(as_of)} ORDER BY implementation_date",
        )
    reviews = []
    for kind, dates, announced_for, through, inputs_as_of, revised_as_of, overrides, published_at, fixed_at in rows:
        # The implementation date stands in for the effective date, which is set when the review joins the calendar.
        review = Review(kind, *map(as_day, [*dates, dates[-1]]))
        read_rows = cache(partial(read_table, as_date(review.implementation_date), published_at))
        results_when_fixed = stored_results(warehouse, fixed_at)
        reviews.append(
            FixedReview(
                review,
                as_day(announced_for),
                as_day(through),
                inputs_as_of,
                revised_as_of,
                overrides,
                read_rows,
                results_when_fixed,
            )
        )
    return reviews


def decided_on(warehouse: Warehouse, index_id: str, market_at: MarketAt, as_of: dt.datetime | None = None) -> DecidedOn:
    """Returns the look-up of the data behind each review that was fixed by a time."""

    @cache
    def by_day() -> dict[Day, FixedReview]:
        return {fixed.review.implementation_date: fixed for fixed in fixed_reviews(warehouse, index_id, as_of)}

    def data_of(day: Day) -> tuple[Market, Results] | None:
        fixed = by_day().get(day)
        return (fixed.market(index_id, market_at), fixed.results) if fixed else None

    return data_of


def unfix_review(writer: Writer, index_id: str, day: dt.date) -> bool:
    """Takes the review of an implementation date off the record, and says whether it was fixed."""
    scope = "index_id = ? AND implementation_date = ?"
    writer.clear("fixed_weights", scope, index_id, day)
    return bool(writer.clear("fixed_reviews", scope, index_id, day))
