"""Reads an index's record: its fixed reviews, and the rulings on it."""

import datetime as dt
from functools import cache, partial

import pandas as pd

from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.fixed import FixedReview
from index_pipelines.kinds.step import Change
from index_pipelines.market.arrays import LATEST, ONE_DAY, as_date, as_day
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.store.home import Home
from index_pipelines.store.reader import Reader, version_at
from index_pipelines.store.registry import chain_of
from index_pipelines.store.results import stored_results
from index_pipelines.store.warehouse import Warehouse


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


def retired_on(reader: Reader, index_id: str, as_of: dt.datetime | None = None) -> dt.date | None:
    """The day of an index's last level, if it is retired. A later ruling corrects an earlier one."""
    return _retirements(reader, as_of).get(index_id)


def _retirements(reader: Reader, as_of: dt.datetime | None = None) -> dict[str, dt.date]:
    source = f"history.rulings WHERE {version_at(as_of)} AND action = 'retire'"
    return dict(reader.rows(f"SELECT index_id, arg_max(date, made_at) FROM {source} GROUP BY ALL"))


def last_day_of(reader: Reader, home: Home, rulebook: AnyRulebook) -> dt.date | None:
    """The day of its last level, if it or an underlying is retired."""
    retired = _retirements(reader)
    return min(filter(None, map(retired.get, chain_of(home, rulebook))), default=None) if retired else None


def rulings_since(reader: Reader, index_id: str, since: dt.datetime) -> list[Change]:
    """What the rulings after a time change."""
    rows = reader.own_rows(index_id, "action, date, author, reason, made_at", "rulings WHERE {own} ORDER BY made_at")
    return [
        Change(day, f"the review of {day}, reopened by {author}: {reason}")
        if action == "reopen"
        else Change(as_date(min(as_day(day) + ONE_DAY, LATEST)), f"the last level is of {day}, by {author}: {reason}")
        for action, day, author, reason, made_at in rows
        if made_at > since
    ]
