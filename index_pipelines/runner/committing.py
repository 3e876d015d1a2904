"""Makes checked results the current ones: those of many indices in one transaction."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import as_date
from index_pipelines.rulebook.loader import as_toml
from index_pipelines.store import saving
from index_pipelines.store.context import RunContext
from index_pipelines.store.queries.record import replace_failures, stored_failures
from index_pipelines.store.rule_versions import record_registrations
from index_pipelines.store.writer import Writer

# These tables are not replaced from a day on, as the results are.
_RECORD_TABLES = ("holds", "effects", "fixed_reviews", "fixed_weights")


def commit(context: RunContext, outcomes: Sequence[Outcome], run_id: str) -> None:
    """Stores one step's outcomes. Of one that is withheld, only what it waits for is stored."""
    if not outcomes:
        return
    step, stored = outcomes[0].step, [outcome for outcome in outcomes if not outcome.withheld]
    with context.warehouse.writing(step) as writer:
        record_registrations(writer, [outcome.rulebook for outcome in outcomes])
        _store_what_the_gate_found(writer, outcomes)
        # On most nights, every index goes on from the same day.
        alike = defaultdict(list)
        for outcome in stored:
            alike[outcome.since, tuple(outcome.verdict.frozen if outcome.verdict else ())].append(outcome)
        for (since, frozen), group in alike.items():
            _store_results(writer, group, since, frozen)
        # In the transaction that publishes the levels, so that a review is fixed if and only if it has gone out.
        saving.replace_fixed_reviews(writer, _tables(stored, "fixed_reviews"), _tables(stored, "fixed_weights"))
        if stored:
            saving.replace_rulebooks(writer, {outcome.rulebook.id: as_toml(outcome.rulebook) for outcome in stored})
            ends = {outcome.rulebook.id: as_date(outcome.end) for outcome in stored}
            writer.note_progress(step, ends, context.inputs.as_of, run_id)


def _store_what_the_gate_found(writer: Writer, outcomes: Sequence[Outcome]) -> None:
    gated = [outcome for outcome in outcomes if outcome.verdict or outcome.holds]
    saving.replace_holds(writer, {outcome.rulebook.id: outcome.tables.get("holds") for outcome in gated})
    saving.add_effects(writer, _tables(outcomes, "effects"))
    verdicts = {outcome.rulebook.id: outcome.verdict for outcome in gated if outcome.verdict}
    saving.replace_corrections(
        writer, {name: verdict.corrections for name, verdict in verdicts.items() if verdict.hold}
    )
    saving.add_restatements(writer, {name: verdict.restatements for name, verdict in verdicts.items()})


def _store_results(writer: Writer, outcomes: Sequence[Outcome], since: dt.date, frozen: Sequence[dt.date]) -> None:
    for table in dict.fromkeys(name for outcome in outcomes for name in outcome.tables if name not in _RECORD_TABLES):
        saving.replace_results(writer, table, _tables(outcomes, table), outcomes[0].step, since, frozen)
    standing = {outcome.rulebook.id: outcome.verdict.corrections for outcome in outcomes if outcome.verdict}
    saving.replace_corrections(writer, standing, since)


def _tables(outcomes: Sequence[Outcome], name: str) -> dict[str, pd.DataFrame]:
    """Gives one table by index, of the outcomes that have it."""
    return {outcome.rulebook.id: outcome.tables[name] for outcome in outcomes if name in outcome.tables}


def record_failures(context: RunContext, step: str, reasons: Mapping[str, str | None]) -> None:
    """Stores why one step failed for some indices, and forgets its earlier failures for those whose reason is None."""
    failed = {index_id: reason for index_id, reason in reasons.items() if reason}
    with context.warehouse.reading() as reader:
        mended = [name for name, failure in stored_failures(reader).items() if failure.step == step and name in reasons]
    if failed or mended:
        with context.warehouse.writing("failure") as writer:
            replace_failures(writer, step, failed, mended)
