"""The API's routes for live levels: a day's table, its open, high and low, and a stream of server-sent events."""

import asyncio
import datetime as dt
import itertools
import time
from collections.abc import AsyncIterator
from typing import Annotated, Any

import numpy as np
from fastapi import APIRouter, Header, Query
from pydantic_core import to_json
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response, StreamingResponse

from index_pipelines.errors import InputError, NotFoundError
from index_pipelines.store.live_levels import LiveDay, is_service_running
from index_pipelines.store.queries.pages import Page
from index_pipelines.web import catalogue
from index_pipelines.web.api.indices import IndexId, OptionalDate, Variant
from index_pipelines.web.api.tables import REFUSALS, TABLE, Paging
from index_pipelines.web.catalogue import Listing
from index_pipelines.web.visits import AsClient, Visit

router = APIRouter(prefix="/api/v1/indices/{index_id}/live", responses=REFUSALS)

Session = Annotated[OptionalDate, Query(description="The session. Default: the latest that has a level.")]
_POLL_SECONDS = 0.02
_CHECK_SECONDS = 2
_MOST_MARKS_AT_ONCE = 20


def _moment(seconds: float) -> dt.datetime:
    return dt.datetime.fromtimestamp(seconds, dt.UTC).replace(tzinfo=None)


@router.get("", responses=TABLE)
def live_levels(
    visit: AsClient, paging: Paging, index_id: IndexId, date: Session = None, variant: Variant = ""
) -> Response:
    """Gives a session's live levels. `stale` is true where no member had traded for too long."""
    header = ["index_id", "time", "variant", "currency", "level", "stale"]
    day = catalogue.live_day(visit, catalogue.find_listing(visit, index_id), date)
    if day is None:
        return paging.answer(Page(header, [], 0))
    layout = day.layout
    if day.is_thinned_out:
        raise NotFoundError(f"the live levels of {layout.day} are no longer kept. /live/range still has their range.")
    if variant and variant not in layout.variants:
        raise InputError(f"{index_id} has no variant '{variant}'. Choose from: {', '.join(layout.variants)}.")
    cells = [cell for cell in np.ndindex(layout.shape[1:]) if variant in ("", layout.variants[cell[0]])]
    marks = day.marks()
    first, skipped = divmod(paging.offset, len(cells))
    shown = marks[first : first + paging.size // len(cells) + 2]
    rows = (
        (
            index_id,
            _moment(mark["time"]),
            layout.variants[row],
            layout.currencies[column],
            float(levels[row, column]),
            bool(mark["is_stale"]),
        )
        for mark, levels in zip(shown, day.levels(shown, layout.rows[index_id]), strict=True)
        for row, column in cells
    )
    return paging.answer(
        Page(header, list(itertools.islice(rows, skipped, skipped + paging.size)), len(marks) * len(cells))
    )


@router.get("/range", responses=TABLE)
def live_range(visit: AsClient, paging: Paging, index_id: IndexId, date: Session = None) -> Response:
    """Gives a session's open, high, low and last level. `is_live` says whether the service is running."""
    rows = catalogue.live_ranges(visit, catalogue.find_listing(visit, index_id), date)
    return paging.answer_with_all(catalogue.LiveRange._fields, rows)


@router.get("/stream", response_class=StreamingResponse, responses={200: {"content": {"text/event-stream": {}}}})
def live_stream(
    visit: AsClient,
    index_id: IndexId,
    segments: Annotated[bool, Query(description="Also send the levels of all the index's segments.")] = False,
    last_event_id: Annotated[str, Header(description="The last event that you had, to go on after it.")] = "",
) -> Response:
    """Sends each live level as a server-sent event, from the latest on, for as long as the service runs."""
    listing = catalogue.find_listing(visit, index_id)
    events = _events(visit, listing, last_event_id, with_segments=segments and not listing.family_id)
    return StreamingResponse(events, media_type="text/event-stream", headers={"X-Accel-Buffering": "no"})


async def _events(visit: Visit, listing: Listing, last_id: str, *, with_segments: bool) -> AsyncIterator[bytes]:
    """Yields a `layout` event for each session, and then a `levels` event for each of its marks."""
    day: LiveDay | None = None
    position = 0
    checked_at = -np.inf
    is_running = True
    is_withheld = False
    yield b"retry: 3000\n\n"
    while True:
        if time.monotonic() > checked_at + (_CHECK_SECONDS if day else 10 * _POLL_SECONDS):
            checked_at = time.monotonic()
            # A stream outlasts its request, so the rights, the suspensions and the session are all looked at again.
            if not visit.request.scope["is_still_allowed"]():
                return
            is_running = is_service_running(visit.site.home)
            latest = await run_in_threadpool(
                catalogue.live_day, Visit(visit.request, visit.visitor, visit.site), listing, None
            )
            # When a session is suspended, the latest that may be read is an earlier one, which must not be sent anew.
            is_withheld = day is not None and (latest is None or latest.layout.day < day.layout.day)
            if latest and latest != day and not is_withheld:
                position = 0 if day else _first_position(latest, last_id)
                series = latest.layout.series if with_segments else [listing.index_id]
                yield _event(
                    "layout",
                    {
                        "date": latest.layout.day,
                        "series": series,
                        "variants": latest.layout.variants,
                        "currencies": latest.layout.currencies,
                    },
                )
                day = latest
            elif is_running:
                yield b":\n\n"
        if day and not is_withheld and position < day.mark_count():
            marks = day.marks(position)[:_MOST_MARKS_AT_ONCE]
            row = day.layout.rows[listing.index_id]
            for mark, levels in zip(
                marks, day.levels(marks, slice(None) if with_segments else slice(row, row + 1)), strict=True
            ):
                position += 1
                data = {
                    "time": _moment(mark["time"]).replace(tzinfo=dt.UTC),
                    "stale": bool(mark["is_stale"]),
                    "levels": levels.tolist(),
                }
                yield f"id: {day.layout.day}/{position}\n".encode() + _event("levels", data)
        elif is_running:
            await asyncio.sleep(_POLL_SECONDS)
        else:
            return


def _first_position(day: LiveDay, last_id: str) -> int:
    """Returns where a subscriber starts: after its last event, at the top of a missed session, or at the latest."""
    session, _, number = last_id.partition("/")
    if session == str(day.layout.day) and number.isascii() and number.isdecimal() and len(number) < 10:
        return int(number)
    return 0 if last_id else max(day.mark_count() - 1, 0)


def _event(name: str, data: dict[str, Any]) -> bytes:
    return b"event: %s\ndata: %s\n\n" % (name.encode(), to_json(data, inf_nan_mode="null"))
