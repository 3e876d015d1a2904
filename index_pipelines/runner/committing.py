"""Makes checked results the current ones, for many indices in one transaction.

This is the last stop of a step: `runner.closing` brings the outcomes that have passed, and `store.saving` writes them.
"""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import as_date
from index_pipelines.store import saving
from index_pipelines.store.context import RunContext
from index_pipelines.store.queries.record import replace_failures, stored_failures
from index_pipelines.store.rule_versions import record_registrations, record_rules_used
from index_pipelines.store.writer import Writer

# These tables are not replaced from a day on, as the results are.
_RECORD_TABLES = ("holds", "effects", "fixed_reviews", "fixed_weights")
_BULK_ROWS = 2_000_000


def commit(context: RunContext, outcomes: Sequence[Outcome], run_id: str) -> None:
    """Stores one step's outcomes.

    For an outcome that is withheld, only its holds and waiting corrections are stored.
    """
    if not outcomes:
        return
    step = outcomes[0].step
    stored = [outcome for outcome in outcomes if not outcome.withheld]
    is_bulk = any(len(rows) > _BULK_ROWS for outcome in stored for rows in outcome.tables.values())
    with context.warehouse.writing(step, bulk=is_bulk) as writer:
        record_registrations(writer, [outcome.rulebook for outcome in outcomes])
        _store_what_the_gate_found(writer, outcomes)
        # Indices that resume from the same day are written together. On most nights that is all of them.
        groups = defaultdict(list)
        for outcome in stored:
            frozen_days = tuple(outcome.correction_decision.frozen) if outcome.correction_decision else ()
            groups[outcome.since, frozen_days].append(outcome)
        for (since, frozen), group in groups.items():
            _store_results(writer, group, since, frozen)
        # This shares the transaction that publishes the levels, so a review is fixed if and only if it is published.
        saving.replace_fixed_reviews(
            writer, _table_by_index(stored, "fixed_reviews"), _table_by_index(stored, "fixed_weights")
        )
        if stored:
            record_rules_used(writer, [outcome.rulebook for outcome in stored])
            ends = {outcome.rulebook.id: as_date(outcome.end) for outcome in stored}
            writer.note_progress(step, ends, context.inputs.as_of, run_id)


def _store_what_the_gate_found(writer: Writer, outcomes: Sequence[Outcome]) -> None:
    gated = [outcome for outcome in outcomes if outcome.correction_decision or outcome.holds]
    saving.replace_holds(writer, {outcome.rulebook.id: outcome.tables.get("holds") for outcome in gated})
    saving.add_effects(writer, _table_by_index(outcomes, "effects"))
    decisions = {outcome.rulebook.id: outcome.correction_decision for outcome in gated if outcome.correction_decision}
    awaiting_approval = {index_id: decision.corrections for index_id, decision in decisions.items() if decision.hold}
    saving.replace_corrections(writer, awaiting_approval)
    saving.add_restatements(writer, {index_id: decision.restatements for index_id, decision in decisions.items()})


def _store_results(writer: Writer, outcomes: Sequence[Outcome], since: dt.date, frozen: Sequence[dt.date]) -> None:
    """Replaces the stored results from `since` on, except on the `frozen` days, which are left standing."""
    for table in dict.fromkeys(name for outcome in outcomes for name in outcome.tables if name not in _RECORD_TABLES):
        saving.replace_results(writer, table, _table_by_index(outcomes, table), outcomes[0].step, since, frozen)
    corrections = {
        outcome.rulebook.id: outcome.correction_decision.corrections
        for outcome in outcomes
        if outcome.correction_decision
    }
    saving.replace_corrections(writer, corrections, since)


def _table_by_index(outcomes: Sequence[Outcome], name: str) -> dict[str, pd.DataFrame]:
    """Returns one table of each outcome that has the table, by the index's id."""
    return {outcome.rulebook.id: outcome.tables[name] for outcome in outcomes if name in outcome.tables}


def record_failures(context: RunContext, step: str, reasons: Mapping[str, str | None]) -> None:
    """Stores why one step failed for some indices, and forgets its earlier failures for those whose reason is None."""
    failed = {index_id: reason for index_id, reason in reasons.items() if reason}
    with context.warehouse.reading() as reader:
        mended = [name for name, failure in stored_failures(reader).items() if failure.step == step and name in reasons]
    if failed or mended:
        with context.warehouse.writing("failure") as writer:
            replace_failures(writer, step, failed, mended)
