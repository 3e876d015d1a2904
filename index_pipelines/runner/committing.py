"""Makes checked results the current ones: those of many indices in one transaction."""

import datetime as dt
from collections import defaultdict
from collections.abc import Mapping, Sequence

import pandas as pd

from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import as_date
from index_pipelines.rulebook.loader import as_toml
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.rule_versions import record_registrations
from index_pipelines.store.tables import RESULT_KEYS
from index_pipelines.store.writer import Writer

_RECORD = ("holds", "fixed_reviews", "fixed_weights")


def commit(pipeline: Pipeline, outcomes: Sequence[Outcome], run_id: str) -> None:
    """Stores one step's outcomes. Of one that is withheld, only what it waits for is stored."""
    if not outcomes:
        return
    step, stored = outcomes[0].step, [outcome for outcome in outcomes if not outcome.withheld]
    with pipeline.warehouse.writing(step) as writer:
        record_registrations(writer, [outcome.rulebook for outcome in outcomes])
        if judged := [outcome for outcome in outcomes if outcome.verdict or outcome.holds]:
            _replace(writer, "holds", {o.rulebook.id: o.tables.get("holds") for o in judged})
        waiting = {o.rulebook.id: o.verdict.corrections for o in outcomes if o.verdict and o.verdict.hold}
        _replace(writer, "corrections", waiting, "status <> 'forward'")
        # On most nights, every index goes on from the same day.
        alike = defaultdict(list)
        for outcome in stored:
            alike[outcome.since, tuple(outcome.verdict.frozen if outcome.verdict else ())].append(outcome)
        for (since, frozen), own in alike.items():
            _replace_results(writer, own, since, list(frozen))
        _fix_reviews(writer, [outcome for outcome in stored if "fixed_reviews" in outcome.tables])
        for outcome in stored:
            if outcome.verdict and len(restated := outcome.verdict.restatements):
                _replace(
                    writer, "restatements", {outcome.rulebook.id: restated.assign(restated_at=writer.now)}, "false"
                )
        if stored:
            ids = [outcome.rulebook.id for outcome in stored]
            rules = pd.DataFrame({"index_id": ids, "rules": [as_toml(outcome.rulebook) for outcome in stored]})
            writer.replace("rulebooks", rules, "index_id IN ?", ids)
            writer.note_progress(step, {o.rulebook.id: as_date(o.end) for o in stored}, pipeline.inputs.as_of, run_id)


def _replace_results(writer: Writer, outcomes: Sequence[Outcome], since: dt.date, frozen: list[dt.date]) -> None:
    """The days that are `frozen` keep their published results."""
    step, has_levels = outcomes[0].step, any(outcome.verdict for outcome in outcomes)
    for table in dict.fromkeys(name for outcome in outcomes for name in outcome.tables if name not in _RECORD):
        column = "review" if table == "exceptions" and not has_levels else RESULT_KEYS[table][1]
        scope = f"{column} >= ? AND NOT list_contains(?::DATE[], {column})"
        scope += f" AND step = '{step}'" * (table in ("exceptions", "measures"))
        rows, ids = _stacked({o.rulebook.id: o.tables[table] for o in outcomes if table in o.tables})
        rows = rows[(rows[column] >= pd.Timestamp(since)) & ~rows[column].isin(pd.DatetimeIndex(frozen))]
        writer.replace(table, rows, f"index_id IN ? AND {scope}", ids, since, frozen)
    standing = {o.rulebook.id: o.verdict.corrections for o in outcomes if o.verdict}
    _replace(writer, "corrections", standing, "date >= ? OR status <> 'forward'", since)


def _fix_reviews(writer: Writer, outcomes: Sequence[Outcome]) -> None:
    """In the transaction that publishes the levels, so that a review is fixed if and only if it has gone out."""
    reviews, weights = ({o.rulebook.id: o.tables[name] for o in outcomes} for name in _RECORD[1:])
    _replace(writer, "fixed_reviews", reviews)
    review = "(old.index_id, old.implementation_date)"
    # Those of the reviews in hand, and of any that a market closure has moved to another day.
    _replace(
        writer,
        "fixed_weights",
        weights,
        f"{review} IN (SELECT (index_id, implementation_date) FROM incoming) "
        f"OR {review} NOT IN (SELECT (index_id, implementation_date) FROM fixed_reviews)",
    )


def _replace(
    writer: Writer,
    table: str,
    tables: dict[str, pd.DataFrame | None] | dict[str, pd.DataFrame],
    scope: str = "true",
    *parameters: object,
) -> None:
    """Replaces some indices' rows within an SQL condition."""
    scope = f"index_id IN ? AND ({scope})"
    if filled := {index_id: rows for index_id, rows in tables.items() if rows is not None and len(rows)}:
        writer.replace(table, _stacked(filled)[0], scope, list(tables), *parameters)
    elif tables:
        writer.clear(table, scope, list(tables), *parameters)


def _stacked(tables: dict[str, pd.DataFrame]) -> tuple[pd.DataFrame, list[str]]:
    ids = pd.array(list(tables), "str").repeat([len(rows) for rows in tables.values()])
    filled = [rows for rows in tables.values() if len(rows)] or [next(iter(tables.values()))]
    return pd.concat(filled, ignore_index=True).assign(index_id=ids), list(tables)


def record_failures(pipeline: Pipeline, step: str, reasons: Mapping[str, str | None]) -> None:
    """Stores why one step failed for some indices, and forgets its earlier failures for those whose reason is None."""
    failed = {index_id: reason for index_id, reason in reasons.items() if reason}
    with pipeline.warehouse.reading() as reader:
        mended = [
            name for name, at in reader.rows("SELECT index_id, step FROM failures") if at == step and name in reasons
        ]
    if failed or mended:
        with pipeline.warehouse.writing("failure") as writer:
            rows = pd.DataFrame({"index_id": list(failed), "step": step, "detail": list(failed.values())}, dtype="str")
            writer.replace("failures", rows, "index_id IN ?", [*failed, *mended])
