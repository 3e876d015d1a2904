"""Where each index stands, for the terminal and for alerts."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from index_pipelines.admin.alerts import Alert, recent_alerts, unclosed_alerts
from index_pipelines.admin.open_alerts import Causes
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


@dataclass(frozen=True)
class IndexStatus:
    """One index at a glance."""

    index_id: str
    standing: IndexState
    summary: Summary | None
    review: ReviewSummary | None
    exceptions: list[tuple[Any, ...]]
    held: str | None
    """What holds a day on record, and the ways on."""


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


def states_of(pipeline: Pipeline, rulebooks: Sequence[IndexRules], now: dt.datetime) -> dict[str, IndexState]:
    """Gives the state of each of some indices, by its id. They share their queries."""
    groups = in_groups(pipeline, rulebooks)
    return {rulebook.id: state_of(pipeline, rulebook, now) for group in groups for rulebook in group}


def home_status(home: Home, index_id: str | None, now: dt.datetime) -> HomeStatus:
    """The status of every registered index, or of one."""
    pipeline, indices, week = Pipeline(home), [], dt.timedelta(days=7)
    rulebooks = [pipeline.rulebook(index_id)] if index_id else list(registered(home).values())
    for rulebook in chain.from_iterable(in_groups(pipeline, rulebooks)):
        standing = state_of(pipeline, rulebook, now)
        with pipeline.warehouse.reading() as reader:
            summary = summarise(reader, rulebook)
            review = summarise_review(reader, rulebook)
            exceptions, holds = latest_exceptions(reader, rulebook.id), stored_holds(reader).get(rulebook.id)
        if summary and standing.state == State.RETIRED:
            summary = replace(summary, next_review=None)
        held = describe_holds(rulebook.id, holds) if holds else None
        indices.append(IndexStatus(rulebook.id, standing, summary, review, exceptions, held))
    reasons = [path for path in home.rejected.glob("*/*.reason.txt") if path.stat().st_mtime > (now - week).timestamp()]
    states = {entry.index_id: entry.standing for entry in indices}
    causes = Causes(home, states, pipeline.inputs.as_of, _has_usable_settings(home))
    unclosed = [alert for alert in unclosed_alerts(home) if index_id in (None, alert.index_id)]
    with home.warehouse.reading() as reader:
        return HomeStatus(
            sorted(indices, key=lambda entry: entry.index_id),
            [path.relative_to(home.inbox).as_posix() for path in waiting_files(home)],
            sorted(str(path.relative_to(home.path)).removesuffix(".reason.txt") for path in reasons),
            [alert for alert in recent_alerts(home, now, week) if index_id in (None, alert.index_id)][-10:],
            reader.is_generated(),
            causes.still_open(unclosed),
        )


def _has_usable_settings(home: Home) -> bool:
    try:
        settings_of(home)
    except IndexPipelinesError:
        return False
    return True
