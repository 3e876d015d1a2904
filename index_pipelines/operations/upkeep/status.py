"""Where each index stands, for the terminal and for alerts."""

import datetime as dt
from dataclasses import dataclass, replace
from typing import Any

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.home import Home
from index_pipelines.market.arrays import LATEST, as_day
from index_pipelines.market.decisions import decisions_for
from index_pipelines.operations.decisions.fixed_reviews import last_day_of
from index_pipelines.operations.decisions.holds import Hold, describe_holds, stored_holds
from index_pipelines.operations.decisions.retirement import has_last_level
from index_pipelines.operations.intake.inbox import waiting_files
from index_pipelines.operations.registry import chain_of, registered, with_sources
from index_pipelines.operations.running.closing import in_groups, steps_due
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.operations.running.readiness import calendar_of, readiness
from index_pipelines.operations.running.timetable import last_due, last_to_close
from index_pipelines.operations.upkeep.alerts import Alert, recent_alerts
from index_pipelines.publication.summary import ReviewSummary, Summary, latest_exceptions, summarise, summarise_review
from index_pipelines.rulebook.model import AnyRulebook, Rulebook


@dataclass(frozen=True)
class Standing:
    """An index's state in a word, with what an operator needs to know about it."""

    state: str
    detail: str
    overdue: dt.date | None = None


@dataclass(frozen=True)
class IndexStatus:
    """One index at a glance."""

    index_id: str
    standing: Standing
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


def home_status(home: Home, index_id: str | None, now: dt.datetime) -> HomeStatus:
    """The status of every registered index, or of one."""
    pipeline, indices, week = Pipeline(home), [], dt.timedelta(days=7)
    rulebooks = [pipeline.rulebook(index_id)] if index_id else list(registered(home).values())
    for rulebook in (own for group in in_groups(pipeline, rulebooks) for own in group):
        standing = standing_of(pipeline, rulebook, now)
        with pipeline.warehouse.reading() as reader:
            summary = summarise(reader, rulebook)
            review = summarise_review(reader, rulebook) if isinstance(rulebook, Rulebook) else None
            exceptions, holds = latest_exceptions(reader, rulebook.id), stored_holds(reader).get(rulebook.id)
        if summary and standing.state == "retired":
            summary = replace(summary, next_review=None)
        held = describe_holds(rulebook.id, holds) if holds else None
        indices.append(IndexStatus(rulebook.id, standing, summary, review, exceptions, held))
    reasons = [path for path in home.rejected.glob("*/*.reason.txt") if path.stat().st_mtime > (now - week).timestamp()]
    with home.warehouse.reading() as reader:
        return HomeStatus(
            sorted(indices, key=lambda entry: entry.index_id),
            [path.relative_to(home.inbox).as_posix() for path in waiting_files(home)],
            sorted(str(path.relative_to(home.path)).removesuffix(".reason.txt") for path in reasons),
            [alert for alert in recent_alerts(home, now, week) if index_id in (None, alert.index_id)][-10:],
            reader.is_generated(),
        )


def standing_of(pipeline: Pipeline, rulebook: AnyRulebook, now: dt.datetime) -> Standing:
    """One of `not run`, `retired`, `held`, `suspended`, `failed`, `outdated`, `late`, `current` and `failing`."""
    with pipeline.warehouse.reading() as reader:
        published, generated = reader.last_level_date(rulebook.id), reader.is_generated()
        awaiting = dict(reader.rows("SELECT index_id, min(date) FROM corrections WHERE status = 'held' GROUP BY ALL"))
        held = awaiting.get(rulebook.id)
        holds = stored_holds(reader)
        failures = {name: (step, why) for name, step, why in reader.rows("SELECT index_id, step, detail FROM failures")}
    if published is None and rulebook.id in failures and rulebook.id not in holds:
        return _failed(*failures[rulebook.id], None)
    if published is None:
        return (
            _held(holds[rulebook.id][0], None) if rulebook.id in holds else Standing("not run", "it has no levels yet")
        )
    try:
        with pipeline.warehouse.reading() as reader:
            last, ended = last_day_of(reader, pipeline.home, rulebook), has_last_level(reader, pipeline.home, rulebook)
        if last and (ended or published >= last) and not held and rulebook.id not in holds:
            return Standing("retired", f"its last level is of {min(last, published)}")
        chain, ready = chain_of(pipeline.home, rulebook), readiness(pipeline, rulebook, now)
        calendar = calendar_of(pipeline, rulebook, today := max(as_day(now.date()), as_day(published)))
        due = last_due(last_to_close(chain), calendar, now)
        decisions = [own for name in chain for own in decisions_for(pipeline.inputs.tables_only(), name)]
    except IndexPipelinesError as error:
        return Standing("failing", str(error))
    # Nobody waits for the next day of a generated market.
    missed = due > published and (ready.through > as_day(published) or as_day(due) >= ready.next_day)
    overdue = min(due, last or due) if missed and not generated else None
    if held:
        return Standing("held", f"a correction from {held} waits for `index-pipelines approve`", overdue)
    if rulebook.id in holds:
        return _held(holds[rulebook.id][0], overdue)
    for name in (name for name in chain if name in holds):
        return Standing("held", f"it follows {name}, whose {holds[name][0].day} is held", overdue)
    for name in (name for name in chain if name in awaiting):
        return Standing("held", f"it follows {name}, whose correction waits for `index-pipelines approve`", overdue)
    for decision in decisions:
        if decision.action == "suspend_publication" and decision.holds(max(as_day(due), ready.through)):
            return Standing("suspended", f"since {decision.start}, by {decision.author}: {decision.reason}")
    if rulebook.id in failures and failures[rulebook.id][0] in steps_due(pipeline, rulebook, LATEST):
        return _failed(*failures[rulebook.id], overdue)
    if stale := pipeline.outdated(rulebook, ready.through):
        for name in (
            name for name in with_sources(pipeline.home, [rulebook]) if name != rulebook.id and name in failures
        ):
            return Standing("failed", f"it follows {name}, whose last run failed", overdue)
        return Standing("outdated", f"a run is due, from {max(min(stale.values()), rulebook.base_date)}", overdue)
    ending = f"; {warning.partition('. ')[0]}" if (warning := calendar.ending(today)) else ""
    return Standing("late" if overdue else "current", f"waits for {ready.waiting_for}{ending}", overdue)


def _failed(step: str, detail: str, overdue: dt.date | None) -> Standing:
    return Standing("failed", f"its last run stopped at the {step}: {detail.splitlines()[0]}", overdue)


def _held(hold: Hold, overdue: dt.date | None) -> Standing:
    on = f" on {hold.security_id}" if hold.security_id else ""
    return Standing("held", f"{hold.day} is held by {hold.kind}{on}", overdue)
