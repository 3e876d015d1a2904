"""Gathers the status of a home: each index's state and last close, the inbox and the alerts.

The `status` command prints a `HomeStatus`, whose field names are the keys of `status --json`. Runs, alerts and reports
call `states_of`.
"""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from pathlib import Path
from typing import Any

from index_pipelines.admin.alerts import Alert, recent_alerts, unclosed_alerts
from index_pipelines.admin.connections import ConnectionState, connection_states
from index_pipelines.admin.open_alerts import AlertCauses, connection_alerts, live_service_alerts
from index_pipelines.admin.set_aside import is_set_aside
from index_pipelines.admin.state import IndexState, State, state_of
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.governance.holds import describe_holds
from index_pipelines.ingest.inbox import waiting_files
from index_pipelines.publish.summary import ReviewSummary, Summary, summarise, summarise_review
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import Home
from index_pipelines.store.queries.levels import latest_exceptions
from index_pipelines.store.queries.record import stored_holds
from index_pipelines.store.registry import registered
from index_pipelines.store.settings import settings_of

_RECENT = dt.timedelta(days=7)
_MOST_RECENT_ALERTS = 10


@dataclass(frozen=True)
class IndexStatus:
    """One index at a glance."""

    index_id: str
    standing: IndexState
    """The index's state. This name is a key of `status --json`."""
    summary: Summary | None
    review: ReviewSummary | None
    exceptions: list[tuple[Any, ...]]
    held: str | None
    """What holds a day on record, and what the operator can do about it."""


@dataclass(frozen=True)
class HomeStatus:
    """A home at a glance, with the last week's refused files and alerts."""

    indices: list[IndexStatus]
    inbox: list[str]
    rejected: list[str]
    alerts: list[Alert]
    generated: bool
    open_alerts: list[Alert]
    """The alerts whose cause lasts, however old they are."""
    connections: list[ConnectionState]


def states_of(pipeline: Pipeline, rulebooks: Sequence[IndexRules], now: dt.datetime) -> dict[str, IndexState]:
    """Returns the state of each of some indices, by id. The indices share their queries."""
    groups = in_groups(pipeline, rulebooks)
    return {rulebook.id: state_of(pipeline, rulebook, now) for group in groups for rulebook in group}


def home_status(home: Home, index_id: str | None, now: dt.datetime) -> HomeStatus:
    """Returns the status of every registered index, or of the one index named."""
    pipeline = Pipeline(home)
    indices = []
    rulebooks = [pipeline.rulebook(index_id)] if index_id else list(registered(home).values())
    for rulebook in chain.from_iterable(in_groups(pipeline, rulebooks)):
        index_state = state_of(pipeline, rulebook, now)
        with pipeline.warehouse.reading() as reader:
            summary = summarise(reader, rulebook)
            review = summarise_review(reader, rulebook)
            exceptions = latest_exceptions(reader, rulebook.id)
            holds = stored_holds(reader).get(rulebook.id)
        if summary and index_state.state == State.RETIRED:
            summary = replace(summary, next_review=None)
        held = describe_holds(rulebook.id, holds) if holds else None
        indices.append(IndexStatus(rulebook.id, index_state, summary, review, exceptions, held))

    states = {entry.index_id: entry.standing for entry in indices}
    connections = connection_states(home, now)
    troubles = [*connection_alerts(connections), *live_service_alerts(home, now)]
    causes = AlertCauses(home, states, pipeline.inputs.as_of, _has_usable_settings(home), troubles)
    unclosed = [alert for alert in unclosed_alerts(home) if index_id in (None, alert.index_id)]
    with home.warehouse.reading() as reader:
        inbox = [path.relative_to(home.inbox).as_posix() for path in waiting_files(home)]
        recent = [alert for alert in recent_alerts(home, now, _RECENT) if index_id in (None, alert.index_id)]
        return HomeStatus(
            indices=sorted(indices, key=lambda entry: entry.index_id),
            inbox=inbox,
            rejected=[str(path.relative_to(home.path)) for path in refused_files(home, now)],
            alerts=recent[-_MOST_RECENT_ALERTS:],
            generated=reader.is_generated(),
            open_alerts=causes.still_open(unclosed),
            connections=connections,
        )


def refused_files(home: Home, now: dt.datetime) -> list[Path]:
    """Lists the files that were refused in the last week, unless one of the same name was accepted since."""
    recent_since = (now - _RECENT).timestamp()
    reason_files = [path for path in home.rejected.glob("*/*.reason.txt") if path.stat().st_mtime > recent_since]
    paths = [path.with_name(path.name.removesuffix(".reason.txt")) for path in reason_files]
    return sorted(path for path in paths if is_set_aside(home, path))


def _has_usable_settings(home: Home) -> bool:
    try:
        settings_of(home)
    except IndexPipelinesError:
        return False
    return True
