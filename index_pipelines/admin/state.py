"""The one state that an index is in, such as `current`, `late` or `held`.

`status`, the UI, the alerts and the reports all show what `state_of` returns. The state is never stored: it is derived
from the record, from what the runner would do, and from the clock.
"""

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
    """Returns an index's state at the time `now`.

    The first state that applies wins, in the order `not run`, `retired`, `held`, `suspended`, `failed`, `outdated`,
    `late` and `current`. An index is `failing` if an error prevents its state from being worked out.
    """
    with pipeline.warehouse.reading() as reader:
        last_published = reader.last_level_date(rulebook.id)
        is_generated = reader.is_generated()
        awaiting_approval = held_corrections(reader)
        holds = stored_holds(reader)
        failures = stored_failures(reader)
    held_correction = awaiting_approval.get(rulebook.id)

    if last_published is None:
        if rulebook.id in holds:
            return _held_state(holds[rulebook.id][0], None)
        if rulebook.id in failures:
            return _failed_state(*failures[rulebook.id], None)
        return IndexState(State.NOT_RUN, "it has no levels yet")

    try:
        with pipeline.warehouse.reading() as reader:
            retired_on = last_day_of(reader, pipeline.home, rulebook)
            has_ended = has_last_level(reader, pipeline.home, rulebook)
        is_held = held_correction or rulebook.id in holds
        if retired_on and (has_ended or last_published >= retired_on) and not is_held:
            return IndexState(State.RETIRED, f"its last level is of {min(retired_on, last_published)}")
        chain = chain_of(pipeline.home, rulebook)
        ready = readiness(pipeline, rulebook, now)
        today = max(as_day(now.date()), as_day(last_published))
        calendar = calendar_of(pipeline, rulebook, today)
        due = last_due(last_to_close(chain), calendar, now)
        decisions = [
            decision for index_id in chain for decision in decisions_for(pipeline.inputs.tables_only(), index_id)
        ]
    except IndexPipelinesError as error:
        return IndexState(State.FAILING, str(error))

    is_missed = due > last_published and (ready.through > as_day(last_published) or as_day(due) >= ready.next_day)
    # Nobody waits for the next day of a generated market.
    overdue = min(due, retired_on or due) if is_missed and not is_generated else None

    if held_correction:
        detail = f"a correction from {held_correction} waits for `index-pipelines approve`"
        return IndexState(State.HELD, detail, overdue)
    if rulebook.id in holds:
        return _held_state(holds[rulebook.id][0], overdue)
    for source_id in chain:
        if source_id in holds:
            return IndexState(State.HELD, f"it follows {source_id}, whose {holds[source_id][0].day} is held", overdue)
    for source_id in chain:
        if source_id in awaiting_approval:
            detail = f"it follows {source_id}, whose correction waits for `index-pipelines approve`"
            return IndexState(State.HELD, detail, overdue)

    for decision in decisions:
        if decision.action == DecisionKind.SUSPEND_PUBLICATION and decision.in_force_on(
            max(as_day(due), ready.through)
        ):
            return IndexState(State.SUSPENDED, f"since {decision.start}, by {decision.author}: {decision.reason}")

    # A failure counts only while the step that failed is still due.
    if rulebook.id in failures and failures[rulebook.id].step in steps_due(pipeline, rulebook, LATEST):
        return _failed_state(*failures[rulebook.id], overdue)
    if stale := pipeline.outdated(rulebook, ready.through):
        for source_id in with_sources(pipeline.home, [rulebook]):
            if source_id != rulebook.id and source_id in failures:
                return IndexState(State.FAILED, f"it follows {source_id}, whose last run failed", overdue)
        return IndexState(State.OUTDATED, f"a run is due, from {max(min(stale.values()), rulebook.base_date)}", overdue)

    detail = f"waits for {ready.waiting_for}"
    if calendar_warning := calendar.ending(today):
        first_sentence = calendar_warning.partition(". ")[0]
        detail += f"; {first_sentence}"
    return IndexState(State.LATE if overdue else State.CURRENT, detail, overdue)


def _failed_state(step: str, detail: str, overdue: dt.date | None) -> IndexState:
    return IndexState(State.FAILED, f"its last run stopped at the {step}: {detail.splitlines()[0]}", overdue)


def _held_state(hold: Hold, overdue: dt.date | None) -> IndexState:
    on_security = f" on {hold.security_id}" if hold.security_id else ""
    return IndexState(State.HELD, f"{hold.day} is held by {hold.kind}{on_security}", overdue)
