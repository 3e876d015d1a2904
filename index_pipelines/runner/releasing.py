"""Takes a step's proposed levels to the gate. No level reaches the warehouse in any other way.

`Pipeline.calculate` calls `take_to_gate`, which reads the index's record, asks `governance.gate.decide`, and returns
the outcome with the gate's levels, holds and effects in it.
"""

import datetime as dt
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import pandas as pd

from index_pipelines.governance.gate import decide
from index_pipelines.indices.holds import Fault, holds_in, holds_table
from index_pipelines.indices.publication import Causes, Record
from index_pipelines.kinds.step import Outcome, ProposedLevels, Task
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.market.decisions import DecisionKind, decisions_for
from index_pipelines.store.queries.record import former_acceptances, held_since, published_finding_ids
from index_pipelines.store.reader import Reader
from index_pipelines.store.saving import effects_table


def take_to_gate(
    task: Task[Any], proposed: ProposedLevels, causes: Causes, last_possible: Callable[[], Day]
) -> Outcome:
    """Returns the outcome that the gate allows for some proposed levels.

    `last_possible` returns the last day that any run could reach with the present data.
    """
    with task.warehouse.reading() as reader:
        record = _read_record(reader, task, proposed.since, last_possible)
    release = decide(record, proposed.proposal(record), causes)
    outcome = proposed.outcome(release)
    tables = {name: rows for name, rows in outcome.tables.items() if name != "levels"}
    if release.levels is not None:
        tables["levels"] = release.levels
    if release.holds:
        tables["holds"] = holds_table(release.holds)
    if release.effects:
        tables["effects"] = effects_table(release.effects)
    if record.later_holds and "exceptions" in tables:
        # The holds beyond this run's last day stay, so the flags behind them must stay among the exceptions too.
        with task.warehouse.reading() as reader:
            later = reader.results(
                "exceptions", task.rulebook.id, as_date(task.end + ONE_DAY), as_date(last_possible())
            )
        tables["exceptions"] = pd.concat([tables["exceptions"], later[later["step"] == "levels"]], ignore_index=True)
    return replace(outcome, tables=tables, correction_decision=release.corrections if outcome.passed else None)


def _read_record(reader: Reader, task: Task[Any], since: dt.date, last_possible: Callable[[], Day]) -> Record:
    """Reads what an index has published from a day on, and what people have decided about it."""
    rulebook = task.rulebook
    index_id = rulebook.id
    levels = reader.results("levels", index_id, since)
    corrections = reader.results("corrections", index_id, since)
    last_published = as_day(reader.last_level_date(index_id) or EARLIEST)
    record = Record(index_id, levels, corrections, rulebook.corrections, last_published=last_published)
    if first_held_at := held_since(reader, index_id):
        holds = holds_in(reader.results("holds", index_id))
        last_day = last_possible()
        # A review that cannot be decided is found again by every run, however early it stops.
        later_holds = [hold for hold in holds if task.end < hold.day <= last_day and hold.kind != Fault.NO_REVIEW]
        holds_in_reach = [hold for hold in holds if hold not in later_holds]
        record = replace(record, holds=holds_in_reach, later_holds=later_holds, held_since=first_held_at)
    if rulebook.record_from is None:
        return record
    decisions = decisions_for(task.inputs.tables_only(), index_id)
    return replace(
        record,
        first_day=as_day(rulebook.record_from),
        published_flags=published_finding_ids(reader, index_id, since),
        acceptances=[decision for decision in decisions if decision.action == DecisionKind.ACCEPT_FLAGS],
        former_acceptances=former_acceptances(reader, index_id),
    )
