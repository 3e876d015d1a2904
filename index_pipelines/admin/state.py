"""The one state that an index is in. `status`, the UI, the alerts and the reports all show this."""

import datetime as dt
from dataclasses import dataclass
from enum import StrEnum

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.indices.holds import Hold
from index_pipelines.kinds.timetable import last_due, last_to_close
from index_pipelines.market.arrays import LATEST, as_day
from index_pipelines.market.decisions import DecisionKind, decisions_for
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import steps_due
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import calendar_of, readiness
from index_pipelines.runner.retirement import has_last_level
from index_pipelines.store.queries.record import held_corrections, stored_failures, stored_holds
from index_pipelines.store.registry import chain_of, last_day_of, with_sources


class State(StrEnum):
    """The states, which the runbook describes."""

    CURRENT = "current"
    LATE = "late"
    OUTDATED = "outdated"
    HELD = "held"
    FAILED = "failed"
    FAILING = "failing"
    SUSPENDED = "suspended"
    RETIRED = "retired"
    NOT_RUN = "not run"


@dataclass(frozen=True)
class IndexState:
    """An index's state in a word, with what an operator needs to know about it."""

    state: State
    detail: str
    overdue: dt.date | None = None
    """The latest calculation day whose deadline has passed with no level, if there is one."""

    def __str__(self) -> str:
        return f"{self.state}: {self.detail}"


def state_of(pipeline: Pipeline, rulebook: IndexRules, now: dt.datetime) -> IndexState:
    """One of `not run`, `retired`, `held`, `suspended`, `failed`, `outdated`, `late`, `current` and `failing`."""
    with pipeline.warehouse.reading() as reader:
        published, generated = reader.last_level_date(rulebook.id), reader.is_generated()
        awaiting = held_corrections(reader)
        held = awaiting.get(rulebook.id)
        holds = stored_holds(reader)
        failures = stored_failures(reader)
    if published is None and rulebook.id in failures and rulebook.id not in holds:
        return _failed(*failures[rulebook.id], None)
    if published is None:
        return (
            _held(holds[rulebook.id][0], None)
            if rulebook.id in holds
            else IndexState(State.NOT_RUN, "it has no levels yet")
        )
    try:
        with pipeline.warehouse.reading() as reader:
            last, ended = last_day_of(reader, pipeline.home, rulebook), has_last_level(reader, pipeline.home, rulebook)
        if last and (ended or published >= last) and not held and rulebook.id not in holds:
            return IndexState(State.RETIRED, f"its last level is of {min(last, published)}")
        chain, ready = chain_of(pipeline.home, rulebook), readiness(pipeline, rulebook, now)
        calendar = calendar_of(pipeline, rulebook, today := max(as_day(now.date()), as_day(published)))
        due = last_due(last_to_close(chain), calendar, now)
        decisions = [own for name in chain for own in decisions_for(pipeline.inputs.tables_only(), name)]
    except IndexPipelinesError as error:
        return IndexState(State.FAILING, str(error))
    # Nobody waits for the next day of a generated market.
    missed = due > published and (ready.through > as_day(published) or as_day(due) >= ready.next_day)
    overdue = min(due, last or due) if missed and not generated else None
    if held:
        return IndexState(State.HELD, f"a correction from {held} waits for `index-pipelines approve`", overdue)
    if rulebook.id in holds:
        return _held(holds[rulebook.id][0], overdue)
    for name in (name for name in chain if name in holds):
        return IndexState(State.HELD, f"it follows {name}, whose {holds[name][0].day} is held", overdue)
    for name in (name for name in chain if name in awaiting):
        return IndexState(
            State.HELD, f"it follows {name}, whose correction waits for `index-pipelines approve`", overdue
        )
    for decision in decisions:
        if decision.action == DecisionKind.SUSPEND_PUBLICATION and decision.holds(max(as_day(due), ready.through)):
            return IndexState(State.SUSPENDED, f"since {decision.start}, by {decision.author}: {decision.reason}")
    if rulebook.id in failures and failures[rulebook.id][0] in steps_due(pipeline, rulebook, LATEST):
        return _failed(*failures[rulebook.id], overdue)
    if stale := pipeline.outdated(rulebook, ready.through):
        for name in (
            name for name in with_sources(pipeline.home, [rulebook]) if name != rulebook.id and name in failures
        ):
            return IndexState(State.FAILED, f"it follows {name}, whose last run failed", overdue)
        return IndexState(State.OUTDATED, f"a run is due, from {max(min(stale.values()), rulebook.base_date)}", overdue)
    ending = f"; {warning.partition('. ')[0]}" if (warning := calendar.ending(today)) else ""
    return IndexState(State.LATE if overdue else State.CURRENT, f"waits for {ready.waiting_for}{ending}", overdue)


def _failed(step: str, detail: str, overdue: dt.date | None) -> IndexState:
    return IndexState(State.FAILED, f"its last run stopped at the {step}: {detail.splitlines()[0]}", overdue)


def _held(hold: Hold, overdue: dt.date | None) -> IndexState:
    on = f" on {hold.security_id}" if hold.security_id else ""
    return IndexState(State.HELD, f"{hold.day} is held by {hold.kind}{on}", overdue)
