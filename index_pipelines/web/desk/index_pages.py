"""The pages of one index: its overview, why it moved, why a name is in or out, its members and its files."""

import datetime as dt
from typing import Any

import numpy as np
import pandas as pd
from fastapi import APIRouter
from starlette.responses import Response

from index_pipelines.analytics.membership import Outlook
from index_pipelines.api import history_of
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.indices.workings import formatted_working
from index_pipelines.market.arrays import as_day, as_days
from index_pipelines.publish.branding import branding_of
from index_pipelines.publish.reports.factsheet import restatements_in
from index_pipelines.publish.reports.history_chart import history_chart
from index_pipelines.store.queries.pages import Selection
from index_pipelines.web import catalogue
from index_pipelines.web.catalogue import Listing
from index_pipelines.web.desk.rendering import PageNumber, page, paged
from index_pipelines.web.desk.today import standings
from index_pipelines.web.published_rows import ALL_ROWS
from index_pipelines.web.statuses import status_of
from index_pipelines.web.visits import AsClient, AsViewer, Visit
from index_pipelines.web.work import has_words

router = APIRouter(prefix="/desk/indices/{index_id}")

_CHART_WIDTHS = {"wide": 960, "narrow": 360}


@router.get("")
def overview(visit: AsClient, index_id: str) -> Response:
    standing = None if visit.is_client else standings(visit, index_id).get(index_id)
    if standing and index_id not in {listing.index_id for listing in catalogue.listings(visit)}:
        return page(visit, "index.html", index=Listing(index_id, standing.name), standing=standing, closes=[])
    listing = catalogue.find_listing(visit, index_id)
    if listing.family_id and not visit.is_client:
        standing = standings(visit, listing.family_id).get(listing.family_id)
    levels = _table(visit, listing, "levels")
    if levels.empty:
        return page(visit, "index.html", index=listing, standing=standing, closes=[])
    rulebook = catalogue.rulebook_of(visit, listing)
    currency = rulebook.currency or levels["currency"].iloc[0]
    levels = levels[levels["currency"] == currency]
    by_variant = (
        levels.pivot(index="date", columns="variant", values="level").reindex(columns=rulebook.variants).dropna()
    )
    growth = levels.pivot(index="date", columns="variant", values=rulebook.growth_column).astype(float)
    changes = growth.pct_change().iloc[-1] if rulebook.has_returns else dict.fromkeys(rulebook.variants)
    restatements = _table(visit, listing, "restatements")
    days = catalogue.file_days(visit, listing)
    values = {
        "currency": currency,
        "decimals": rulebook.decimals_shown,
        "last_day": by_variant.index[-1].date(),
        "closes": [(variant, by_variant[variant].iloc[-1], changes[variant]) for variant in rulebook.variants],
        "charts": _charts(by_variant, levels),
        "members": catalogue.constituents(visit, listing, None, None) if rulebook.member_rules else None,
        # A family's review can take many seconds to preview, so it has a page of its own.
        "outlook": _outlook(visit, listing)
        if rulebook.member_rules and not (visit.is_client or rulebook.segment_tables)
        else None,
        "live": [row for row in catalogue.live_ranges(visit, listing, None) if row.date > by_variant.index[-1].date()],
        "notice_of_index": branding_of(visit.home, catalogue.registered_rules(visit, listing)).notice,
        "restatements": restatements_in(restatements) if len(restatements) else [],
        "files": [(day, catalogue.files_of(visit, listing, day)) for day in days[-1:]],
        "terms": None if rulebook.member_rules else rulebook.terms_summary,
    }
    return page(visit, "index.html", index=listing, standing=standing, **values)


def _table(visit: Visit, listing: Listing, table: str) -> pd.DataFrame:
    header, rows, _ = catalogue.result_page(visit, listing, Selection(table), ALL_ROWS)
    frame = pd.DataFrame(list(rows), columns=list(header))
    figures = {name: frame[name].astype(float) for name in header if name.endswith("level")}
    return frame.assign(date=pd.to_datetime(frame["date"]), **figures)


def _charts(by_variant: pd.DataFrame, levels: pd.DataFrame) -> dict[str, str]:
    """Draws the levels for a wide screen and for a narrow one. The days before those on record are shaded."""
    if len(by_variant) < 2:
        return {}
    on_record = levels["date"][levels["on_record"].astype(bool)]
    shaded_until = as_day(on_record.min().date()) if len(on_record) else None
    lines = {str(variant): np.asarray(series, dtype=float) for variant, series in by_variant.items()}
    days = as_days(by_variant.index.to_series())
    return {name: history_chart(days, lines, None, shaded_until, width) for name, width in _CHART_WIDTHS.items()}


def _outlook(visit: Visit, listing: Listing) -> Outlook | str:
    """Returns the coming review's joiners and leavers, or the reason why they are not known."""

    def work_out() -> Outlook | str:
        try:
            return catalogue.open_index(visit, listing).outlook()
        except IndexPipelinesError as error:
            return str(error)

    return visit.remembered(("outlook", listing.index_id), work_out)


@router.get("/review")
def coming_review(visit: AsViewer, index_id: str) -> Response:
    listing = catalogue.find_listing(visit, index_id)
    return page(visit, "review.html", index=listing, outlook=_outlook(visit, listing))


@router.get("/members")
def members(visit: AsClient, index_id: str, search: str = "", number: PageNumber = 1) -> Response:
    listing = catalogue.find_listing(visit, index_id)
    rows = catalogue.constituents(visit, listing, None, None).to_dict("records")
    found = [row for row in rows if has_words([str(row[name]) for name in ("security_id", "name")], search)]
    return page(visit, "members.html", index=listing, members=paged(found, number), day=rows[0]["date"], search=search)


@router.get("/segments")
def segments(visit: AsClient, index_id: str, search: str = "", number: PageNumber = 1) -> Response:
    listing = catalogue.find_listing(visit, index_id)
    found = [
        other
        for other in catalogue.listings(visit)
        if other.family_id == index_id and has_words([other.index_id, other.name], search)
    ]
    return page(visit, "segments.html", index=listing, segments=paged(found, number), search=search)


@router.get("/files")
def files(visit: AsClient, index_id: str, number: PageNumber = 1) -> Response:
    listing = catalogue.find_listing(visit, index_id)
    days = paged(catalogue.file_days(visit, listing)[::-1], number)
    shown = [(day, catalogue.files_of(visit, listing, day)) for day in days.rows]
    return page(visit, "files.html", index=listing, days=days, files=shown)


@router.get("/move")
def move(visit: AsViewer, index_id: str, date: str = "", to: str = "", variant: str = "") -> Response:
    listing = catalogue.find_listing(visit, index_id)
    days = catalogue.published_days(visit, listing)
    date = date or str(days[-1] if days else dt.date.today())
    variants = catalogue.variants_of(visit, listing)
    values: dict[str, Any] = {"index": listing, "date": date, "to": to, "variant": variant, "variants": variants}
    try:
        index = catalogue.open_index(visit, listing)
        answer = index.explain(date, to or None, variant=variant or None)
    except IndexPipelinesError as error:
        return page(visit, "move.html", status_of(error), answer=None, error=str(error), **values)
    decimals = history_of(index).rulebook.decimals_shown
    working = formatted_working(answer.workings, answer.variant, decimals) if len(answer.workings) else []
    return page(visit, "move.html", answer=answer, working=working, decimals=decimals, **values)


@router.get("/why")
def why(visit: AsViewer, index_id: str, security: str = "", date: str = "", coming: bool = False) -> Response:
    listing = catalogue.find_listing(visit, index_id)
    values = {"index": listing, "security": security, "date": date, "coming": coming}
    try:
        index = catalogue.open_index(visit, listing)
        answer = index.why(security.strip(), date or None, coming=coming) if security.strip() else None
    except IndexPipelinesError as error:
        return page(visit, "why.html", status_of(error), answer=None, error=str(error), **values)
    return page(visit, "why.html", answer=answer, **values)
