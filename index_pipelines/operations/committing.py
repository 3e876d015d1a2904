"""Makes a step's checked results the current ones, in one transaction."""

import pandas as pd

from index_pipelines.market.arrays import as_date
from index_pipelines.operations.pipeline import Outcome, Pipeline
from index_pipelines.rulebook.loader import as_toml
from index_pipelines.warehouse.tables import RESULT_KEYS
from index_pipelines.warehouse.writer import Writer

_RECORD = ("holds", "fixed_reviews", "fixed_weights")


def commit(pipeline: Pipeline, outcome: Outcome, run_id: str) -> int:
    """Stores an outcome, and says how many rows are new. Of a held one, only what it waits for is stored."""
    index_id, verdict = outcome.rulebook.id, outcome.verdict
    with pipeline.home.warehouse.writing(outcome.step) as writer:
        if outcome.step == "levels":
            _replace_holds(writer, outcome)
        if verdict and verdict.hold:
            held = verdict.corrections.assign(index_id=index_id)
            writer.replace("corrections", held, "index_id = ? AND status <> 'forward'", index_id)
        if outcome.withheld:
            return 0
        results = {name: rows for name, rows in outcome.tables.items() if name not in _RECORD}
        recorded = sum(_replace(writer, outcome, name, rows) for name, rows in results.items())
        if "fixed_reviews" in outcome.tables:
            _fix(writer, outcome)
        if verdict:
            scope = "index_id = ? AND (date >= ? OR status <> 'forward')"
            writer.replace("corrections", verdict.corrections.assign(index_id=index_id), scope, index_id, outcome.since)
            if len(verdict.restatements):
                writer.replace(
                    "restatements", verdict.restatements.assign(index_id=index_id, restated_at=writer.now), "false"
                )
        writer.put("rulebooks", index_id=index_id, rules=as_toml(outcome.rulebook))
        progress = {"through": as_date(outcome.end), "inputs_as_of": pipeline.inputs.as_of, "run_id": run_id}
        writer.put("progress", index_id=index_id, step=outcome.step, **progress)
    return recorded


def _replace(writer: Writer, outcome: Outcome, table: str, rows: pd.DataFrame) -> int:
    column = "review" if table == "exceptions" and outcome.step != "levels" else RESULT_KEYS[table][1]
    frozen = outcome.verdict.frozen if outcome.verdict else []
    scope = f"index_id = ? AND {column} >= ? AND NOT list_contains(?::DATE[], {column})"
    if table == "exceptions":
        scope += f" AND step = '{outcome.step}'"
    rows = rows[(rows[column] >= pd.Timestamp(outcome.since)) & ~rows[column].isin(pd.DatetimeIndex(frozen))]
    index_id = outcome.rulebook.id
    return writer.replace(table, rows.assign(index_id=index_id), scope, index_id, outcome.since, frozen).recorded


def _replace_holds(writer: Writer, outcome: Outcome) -> None:
    index_id = outcome.rulebook.id
    if outcome.holds:
        writer.replace("holds", outcome.tables["holds"].assign(index_id=index_id), "index_id = ?", index_id)
    else:
        writer.clear("holds", "index_id = ?", index_id)


def _fix(writer: Writer, outcome: Outcome) -> None:
    """In the transaction that publishes the levels, so that a review is fixed if and only if it has gone out."""
    index_id = outcome.rulebook.id
    reviews, weights = (outcome.tables[name].assign(index_id=index_id) for name in _RECORD[1:])
    writer.replace("fixed_reviews", reviews, "index_id = ?", index_id)
    untouched = sorted(set(reviews["implementation_date"].dt.date) - set(weights["implementation_date"].dt.date))
    scope = "index_id = ? AND NOT list_contains(?::DATE[], implementation_date)"
    writer.replace("fixed_weights", weights, scope, index_id, untouched)
