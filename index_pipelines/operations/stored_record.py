"""Reads an index's record: its fixed reviews, and the rulings on it."""

import datetime as dt
from functools import cache, partial

import pandas as pd

from index_pipelines.market.arrays import Day, as_date, as_day
from index_pipelines.operations.changes import Change
from index_pipelines.operations.inputs import Inputs
from index_pipelines.review.dates import Review
from index_pipelines.review.fixed import FixedReview
from index_pipelines.review.on_record import StepsOnRecord
from index_pipelines.review.steps import Steps
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.warehouse.reader import Reader, version_at
from index_pipelines.warehouse.store import Warehouse


def fixed_reviews(warehouse: Warehouse, index_id: str, as_of: dt.datetime | None = None) -> list[FixedReview]:
    """The reviews that are fixed, in order. Their rows are those of the publication that last moved each."""

    def table(day: dt.date, published_at: dt.datetime, name: str) -> pd.DataFrame:
        with warehouse.reading() as reader:
            if name == "exceptions":
                return reader.results(name, index_id, as_of=published_at, where=f"review = DATE '{day}'")
            return reader.results(name, index_id, day, day, as_of=as_of if name == "fixed_weights" else published_at)

    with warehouse.reading() as reader:
        rows = reader.rows(
            "SELECT kind, [selection_date, determination_date, release_date, implementation_date], announced_for, "
            "through, inputs_as_of, revised_as_of, coalesce(overrides, ''), recorded_at FROM history.fixed_reviews "
            f"WHERE index_id = ? AND {version_at(as_of)} ORDER BY implementation_date",
            index_id,
        )
    record = []
    for kind, dates, announced_for, through, decided, revised, overrides, published_at in rows:
        # The effective date follows from the calendar, when the review is put on it.
        review = Review(kind, *map(as_day, [*dates, dates[-1]]))
        read = cache(partial(table, as_date(review.implementation_date), published_at))
        record.append(FixedReview(review, as_day(announced_for), as_day(through), decided, revised, overrides, read))
    return record


def steps_for(warehouse: Warehouse, inputs: Inputs, rulebook: Rulebook, first_price: Day, end: Day) -> Steps:
    """An index's steps, which honour its record if it has one."""
    market = inputs.market(first_price)
    if rulebook.record_from is None:
        return Steps(rulebook, market, end)
    return StepsOnRecord(rulebook, market, end, fixed_reviews(warehouse, rulebook.id), inputs.as_of, inputs.at)


def retired_on(reader: Reader, index_id: str, as_of: dt.datetime | None = None) -> dt.date | None:
    """The day of an index's last level, if it is retired. A later ruling corrects an earlier one."""
    sql = f"SELECT arg_max(date, made_at) FROM history.rulings WHERE {version_at(as_of)}"
    day: dt.date | None = reader.value(f"{sql} AND index_id = ? AND action = 'retire'", index_id)
    return day


def rulings_since(reader: Reader, index_id: str, since: dt.datetime) -> list[Change]:
    """What the rulings after a time change."""
    sql = "SELECT action, date, author, reason FROM rulings WHERE index_id = ? AND made_at > ? ORDER BY made_at"
    return [
        Change(day, "ruling", f"the review of {day}, reopened by {author}: {reason}")
        if action == "reopen"
        else Change(day + dt.timedelta(days=1), "ruling", f"the last level is of {day}, by {author}: {reason}")
        for action, day, author, reason in reader.rows(sql, index_id, since)
    ]
