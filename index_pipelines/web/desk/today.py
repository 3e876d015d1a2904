"""The desk's first page: what needs a person, and then every index with its state."""

import datetime as dt
import time
from dataclasses import dataclass
from importlib.resources import files
from itertools import chain

from fastapi import APIRouter
from starlette.responses import Response

from index_pipelines.admin.alerts import AlertKind, unclosed_alerts
from index_pipelines.admin.connections import connection_states
from index_pipelines.admin.open_alerts import live_service_alerts
from index_pipelines.admin.state import IndexState, State, state_of
from index_pipelines.admin.status import refused_files
from index_pipelines.publish.summary import Summary, summarise
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.live_levels import is_service_running
from index_pipelines.store.queries.team import ActState, submissions
from index_pipelines.store.registry import registered
from index_pipelines.web import catalogue
from index_pipelines.web.desk.rendering import PageNumber, page, paged
from index_pipelines.web.visits import AsAnyone, AsClient, Visit
from index_pipelines.web.work import has_words

router = APIRouter(prefix="/desk")

# In the order of their urgency.
_NEEDS_A_PERSON = (State.HELD, State.FAILED, State.FAILING, State.LATE)


@dataclass(frozen=True)
class Standing:
    """An index's state and its last close."""

    name: str
    state: IndexState
    summary: Summary | None


def standings(visit: Visit, index_id: str | None = None) -> dict[str, Standing]:
    """Returns the standing of every registered index, or of one, by id."""

    def work_out() -> dict[str, Standing]:
        pipeline = Pipeline(visit.home)
        now = dt.datetime.now(dt.UTC)
        rulebooks = [rules for rules in registered(visit.home).values() if index_id in (None, rules.id)]
        found = {}
        for rulebook in chain.from_iterable(in_groups(pipeline, rulebooks)):
            with pipeline.warehouse.reading() as reader:
                summary = summarise(reader, rulebook)
            found[rulebook.id] = Standing(rulebook.name or rulebook.id, state_of(pipeline, rulebook, now), summary)
        return dict(sorted(found.items()))

    # An index becomes late by the clock alone, and a rulebook is registered without a commit.
    key = ("standings", index_id, time.time() // 60, visit.home.rulebooks.stat().st_mtime_ns)
    return visit.remembered(key, work_out)


@router.get("")
def today(visit: AsClient, search: str = "", number: PageNumber = 1) -> Response:
    listings = catalogue.listings(visit)
    states = {} if visit.is_client else standings(visit)
    shown_ids = {listing.index_id for listing in listings}
    listings += [catalogue.Listing(name, standing.name) for name, standing in states.items() if name not in shown_ids]
    if search.strip():
        listings = [listing for listing in listings if has_words([listing.index_id, listing.name], search)]
    else:
        # A family's segments are on its own page, and are found by a search.
        listings = [listing for listing in listings if listing.family_id not in shown_ids]
    indices = paged(sorted(listings, key=lambda listing: listing.index_id), number)
    if visit.is_client:
        return page(visit, "client.html", indices=indices, search=search)
    with visit.home.warehouse.reading() as reader:
        proposals = submissions(reader, state=ActState.PROPOSED)
    stopped = [
        (name, standing.state)
        for state in _NEEDS_A_PERSON
        for name, standing in states.items()
        if standing.state.state is state
    ]
    refused = [
        (path.name, path.with_name(f"{path.name}.reason.txt").read_text(encoding="utf-8"))
        for path in refused_files(visit.home, dt.datetime.now(dt.UTC))
    ]
    values: dict[str, object] = {"stopped": stopped, "proposals": proposals, "refused": refused, "states": states}
    values["connections"] = [
        state for state in connection_states(visit.home, dt.datetime.now(dt.UTC)) if state.needs_a_person
    ]
    silences = live_service_alerts(visit.home, dt.datetime.now(dt.UTC))
    if is_service_running(visit.home):
        silences += [alert for alert in unclosed_alerts(visit.home) if alert.kind is AlertKind.LIVE_STALE]
    values["silences"] = [alert.text for alert in silences]
    return page(visit, "today.html", indices=indices, search=search, **values)


@router.get("/style.css")
def style(_: AsAnyone) -> Response:
    content = files(__package__).joinpath("templates", "style.css").read_bytes()
    return Response(content, media_type="text/css", headers={"Cache-Control": "max-age=300"})
