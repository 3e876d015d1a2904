"""Gives a client the result tables in which leaving out the rows of unpublished days is not enough.

A row of `holdings` lasts until the next one. So a change of a suspended day must reach a client, or all later holdings
would be wrong, but it is dated on the next published day. For example, if C joins on Monday and leaves on Tuesday, D
joins on Tuesday, and both days are suspended, then a client sees only that D is held from Wednesday.
"""

import bisect
import datetime as dt
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from index_pipelines.store.queries import pages
from index_pipelines.store.queries.pages import Page, Selection
from index_pipelines.store.reader import Reader
from index_pipelines.store.tables import RESULT_KEYS

ALL_ROWS = 10**9
_LASTING_TABLES = ("holdings", "base_shares", "segments", "segment_members")
_AMOUNTS = ("index_shares", "factor")
"""The columns in which a zero says that a security has left."""

Rows = Sequence[Sequence[Any]]


def published_rows(reader: Reader, index_id: str, selection: Selection, derived_rows: Rows | None) -> Rows | None:
    """Returns what a client's page is to be taken from, which is None if the stored rows serve.

    `derived_rows` are a segment's. `selection.published_for` is then its family.
    """
    table, record_id = selection.table, str(selection.published_for)
    if table not in (*_LASTING_TABLES, "calendar", "weights"):
        return derived_rows
    days = pages.level_days(reader, record_id, record_id, only_published=False)
    published = pages.not_suspended(reader, record_id, days)
    whole = Selection(table, as_of=selection.as_of, published_for=record_id)
    if table == "weights" and derived_rows is None:
        derived_rows = _weights_as_announced(reader, index_id, whole)
    if len(published) == len(days):
        return derived_rows
    page = pages.result_page(reader, index_id, whole, ALL_ROWS, 0, derived_rows)
    if table in _LASTING_TABLES:
        return on_published_days(table, page, published)
    calendar = pages.result_page(reader, record_id, replace(whole, table="calendar"), ALL_ROWS, 0)
    reviews = _published_reviews(calendar, published)
    date_at = page.header.index("implementation_date")
    return [row for row in page.rows if row[date_at] in reviews]


def on_published_days(table: str, page: Page, published: Sequence[dt.date]) -> Rows:
    """Returns the rows of a lasting table, with those of any other day merged into the next published one."""
    header = page.header
    date_at = header.index("date")
    subject_at = [header.index(name) for name in RESULT_KEYS[table] if name != "date"]
    amount_at = next((header.index(name) for name in _AMOUNTS if name in header), None)
    latest = {}
    for row in page.rows:
        position = bisect.bisect_left(published, row[date_at])
        if position < len(published):
            latest[published[position], tuple(row[column] for column in subject_at)] = row
    rows = []
    held = set()
    for (day, subject), row in latest.items():
        if amount_at is None or row[amount_at]:
            held.add(subject)
        elif subject in held:
            held.remove(subject)
        else:
            # The security leaves, and no published day had it.
            continue
        rows.append((*row[:date_at], day, *row[date_at + 1 :]))
    return rows


def _published_reviews(calendar: Page, published: Sequence[dt.date]) -> set[dt.date]:
    """Returns the implementation dates of the reviews that had a published day from their release to that date."""
    release_at, implementation_at = map(calendar.header.index, ("release_date", "implementation_date"))
    return {
        row[implementation_at]
        for row in calendar.rows
        if bisect.bisect_left(published, row[release_at]) < bisect.bisect_right(published, row[implementation_at])
    }


def _weights_as_announced(reader: Reader, index_id: str, whole: Selection) -> Rows | None:
    """Returns `weights` with each fixed review as it was last published, or None if no review is still to come.

    Until a review is implemented, `weights` follows the latest closes and events, which can be those of a held day.
    """
    progress = reader.progress(index_id, "levels", whole.as_of)
    if progress is None:
        return None
    pending = replace(whole, table="fixed_weights", first=progress.through)
    fixed = pages.result_page(reader, index_id, pending, ALL_ROWS, 0)
    if not fixed.rows:
        return None
    stored = pages.result_page(reader, index_id, whole, ALL_ROWS, 0)
    columns = [fixed.header.index(name) for name in stored.header]
    announced = [tuple(row[column] for column in columns) for row in fixed.rows]
    date_at = stored.header.index("implementation_date")
    reviews = {row[date_at] for row in announced}
    return [*(row for row in stored.rows if row[date_at] not in reviews), *announced]
