"""Decides which indices a visitor may read, and which of their rows. The API and the desk both read through here.

A client gets only what is published: the results as they stood at the last publication, without the days on which
publication was suspended, and without any review that has not been released.
"""

import datetime as dt
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.api import Index, Store
from index_pipelines.errors import NotAllowedError, NotFoundError, suggestion
from index_pipelines.market.identifiers import Identifiers
from index_pipelines.publish.segment_exports import segment_table
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.live_levels import LiveDay, is_service_running, live_days, read_live_day
from index_pipelines.store.published import days_in, revisions_in
from index_pipelines.store.queries import pages
from index_pipelines.store.queries.pages import Page, Selection
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import chain_of, find_rulebook
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.tables import RESULT_KEYS
from index_pipelines.web.published_rows import ALL_ROWS, Rows, published_rows
from index_pipelines.web.visits import Visit

CLIENTS_TABLES = (
    *("levels", "restatements", "holdings", "base_shares", "adjustments", "workings", "calendar", "weights"),
    *("segments", "segment_members", "segment_levels"),
)
"""The result tables that a client may read. The others are the desk's working papers."""


@dataclass(frozen=True)
class Listing:
    """An index or a segment that has been run."""

    index_id: str
    name: str
    family_id: str | None = None
    segment_count: int = 0

    @property
    def record_id(self) -> str:
        """Returns the id that its publications, holds and files are stored under."""
        return self.family_id or self.index_id


def listings(visit: Visit) -> list[Listing]:
    """Lists the indices and the segments that the visitor may read, by id."""
    return [listing for listing in _all_listings(visit).values() if _may_read(visit, listing)]


def find_listing(visit: Visit, index_id: str) -> Listing:
    """Returns one index or segment. A client gets the same refusal whether or not another's index exists."""
    everything = _all_listings(visit)
    listing = everything.get(index_id)
    if not _may_read(visit, listing or Listing(index_id, "")):
        raise NotAllowedError(f"'{index_id}' is not one of your indices.")
    if listing is None:
        hint = suggestion(index_id, [other.index_id for other in listings(visit) if not other.family_id])
        raise NotFoundError(f"no index '{index_id}' has been run in this home. {hint}".rstrip())
    return listing


def _may_read(visit: Visit, listing: Listing) -> bool:
    user = visit.visitor.user
    return not (user and visit.is_client) or listing.index_id in user.indices or listing.family_id in user.indices


def _all_listings(visit: Visit) -> dict[str, Listing]:
    def read() -> dict[str, Listing]:
        with visit.home.warehouse.reading() as reader:
            found = {row[0]: Listing(*row) for row in pages.listed_indices(reader)}
            for family in [listing for listing in found.values() if listing.segment_count and visit.is_client]:
                unpublished = _unpublished_segments(reader, family.index_id)
                found = {name: listing for name, listing in found.items() if name not in unpublished}
                found[family.index_id] = replace(family, segment_count=family.segment_count - len(unpublished))
        return found

    return visit.remembered(("listings", visit.is_client), read)


def _unpublished_segments(reader: Reader, family_id: str) -> set[str]:
    """Returns the segments that began after a family's last published day. A name can give a member away."""
    last_day = max(pages.level_days(reader, family_id, family_id, only_published=True), default=dt.date.min)
    page = pages.result_page(reader, family_id, Selection("segments"), ALL_ROWS, 0)
    id_at, date_at = map(page.header.index, ("segment_id", "date"))
    return {row[id_at] for row in page.rows} - {row[id_at] for row in page.rows if row[date_at] <= last_day}


def result_page(visit: Visit, listing: Listing, selection: Selection, limit: int, offset: int = 0) -> Page:
    """Returns some of the rows of a result table that the visitor may read."""
    table = selection.table
    if visit.is_client and table not in CLIENTS_TABLES:
        raise NotAllowedError(f"the table {table} is not published. A client may read {', '.join(CLIENTS_TABLES)}.")
    warehouse = visit.home.warehouse
    with warehouse.reading() as reader:
        as_of = selection.as_of or reader.last_commit()
        progress = reader.progress(listing.record_id, "levels", as_of)
        if visit.is_client:
            # A run stores its reviews before it is known whether its levels may go out.
            as_of = progress.recorded_at if progress else dt.datetime.min
            selection = replace(selection, as_of=as_of, published_for=listing.record_id)
        derived_rows: Rows | None = None
        if listing.family_id:
            header = list(reader.column_types(table))
            exists = progress and pages.is_segment(reader, listing.index_id, as_of)
            derived_rows = segment_table(warehouse, listing.index_id, table, header, None, as_of) if exists else []
        if visit.is_client:
            derived_rows = published_rows(reader, listing.index_id, selection, derived_rows)
        page = pages.result_page(reader, listing.index_id, selection, limit, offset, derived_rows)
        if "security_id" not in page.header:
            return page
        identifiers = Identifiers(reader.renames(as_of))
    return page._replace(rows=list(identifiers.as_then_known(page.header, page.rows, RESULT_KEYS[table][1])))


def published_days(visit: Visit, listing: Listing) -> list[dt.date]:
    """Lists the days whose levels the visitor may read."""
    with visit.home.warehouse.reading() as reader:
        return pages.level_days(reader, listing.record_id, listing.index_id, only_published=visit.is_client)


def rulebook_of(visit: Visit, listing: Listing) -> IndexRules:
    """Returns the rules behind the published levels, which can be older than those of the last run."""
    with visit.home.warehouse.reading() as reader:
        progress = reader.progress(listing.record_id, "levels")
        return stored_rulebook(reader, listing.record_id, progress.recorded_at if progress else None)


def registered_rules(visit: Visit, listing: Listing) -> IndexRules:
    """Returns the latest rules, for what changes no level, such as the tickers."""
    is_registered = (visit.home.rulebooks / f"{listing.record_id}.toml").exists()
    return find_rulebook(visit.home, listing.record_id) if is_registered else rulebook_of(visit, listing)


def variants_of(visit: Visit, listing: Listing) -> tuple[str, ...]:
    return rulebook_of(visit, listing).variants


def open_index(visit: Visit, listing: Listing) -> Index:
    """Returns the index for questions. It knows nothing of rights, so a route must not let a client ask freely."""
    return Store(visit.home, None).index(listing.index_id)


def constituents(visit: Visit, listing: Listing, day: dt.date | None, variant: str | None) -> pd.DataFrame:
    """Returns the members at a close that the visitor may read, largest first. The default is the last such close."""
    days = published_days(visit, listing)
    if not days or (day and day not in days):
        last = f" The last is of {days[-1]}." if days else ""
        raise NotFoundError(f"{listing.index_id} has no published level{f' on {day}' if day else ''}.{last}")
    close = day or days[-1]

    def read() -> pd.DataFrame:
        rows = open_index(visit, listing).constituents(close, variant=variant)
        return rows.assign(index_id=listing.index_id, date=close)[["index_id", "date", *rows.columns]]

    return visit.remembered(("constituents", listing.index_id, close, variant), read)


def file_days(visit: Visit, listing: Listing) -> list[dt.date]:
    """Lists the days that have client files. A segment has none, as it is in its family's."""
    days = [] if listing.family_id else days_in(visit.home.published / listing.index_id)
    if not visit.is_client:
        return days
    with visit.home.warehouse.reading() as reader:
        return pages.not_suspended(reader, listing.index_id, days)


def files_of(visit: Visit, listing: Listing, day: dt.date) -> list[Path]:
    """Lists a day's client files, of every revision, oldest revision first."""
    revisions = [] if listing.family_id else revisions_in(visit.home.published / listing.index_id, day)
    return [path for revision in revisions for path in sorted(revision.glob("[!.]*"))]


def live_day(visit: Visit, listing: Listing, day: dt.date | None) -> LiveDay | None:
    """Returns the live levels of a session that the visitor may read. The default is the latest that has any."""
    days = [stored for stored in live_days(visit.home, listing.record_id) if day in (None, stored)]
    if visit.is_client and days:
        # An index that follows a suspended one is suspended with it, and its live level would give that one's away.
        followed = visit.remembered(
            ("chain", listing.record_id), lambda: list(chain_of(visit.home, rulebook_of(visit, listing)))
        )
        with visit.home.warehouse.reading() as reader:
            for index_id in followed:
                days = pages.not_suspended(reader, index_id, days)
    stored_days = (read_live_day(visit.home, listing.record_id, stored) for stored in reversed(days))
    with_levels = (found for found in stored_days if found.mark_count() or found.is_thinned_out)
    return next((found for found in with_levels if listing.index_id in found.layout.rows), None)


class LiveRange(NamedTuple):
    """The live levels of one variant in one currency over a session, up to `time`."""

    index_id: str
    date: dt.date
    variant: str
    currency: str
    open: float
    high: float
    low: float
    last: float
    time: dt.datetime
    stale: bool
    is_live: bool


def live_ranges(visit: Visit, listing: Listing, date: dt.date | None) -> list[LiveRange]:
    day = live_day(visit, listing, date)
    if day is None:
        return []
    layout = day.layout
    levels, marks = day.range_of(layout.rows[listing.index_id])
    figures = np.moveaxis(levels, 0, -1).tolist()
    time = dt.datetime.fromtimestamp(marks["time"][-1], dt.UTC).replace(tzinfo=None)
    state = (time, bool(marks["is_stale"][-1]), is_service_running(visit.home))
    return [
        LiveRange._make([listing.index_id, layout.day, variant, currency, *figures[row][column], *state])
        for row, variant in enumerate(layout.variants)
        for column, currency in enumerate(layout.currencies)
    ]
