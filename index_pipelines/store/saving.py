"""Replaces the stored results of many indices at once, within one transaction."""

import datetime as dt
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from index_pipelines.indices.publication import Effect
from index_pipelines.store.tables import RESULT_KEYS
from index_pipelines.store.writer import Writer

ByIndex = Mapping[str, pd.DataFrame | None]
"""The rows of one table for each of some indices. None stands for no rows."""


def replace_results(
    writer: Writer, table: str, tables: Mapping[str, pd.DataFrame], step: str, since: dt.date, frozen: Sequence[dt.date]
) -> None:
    """Replaces what a step has stored in a table from a day on. The days in `frozen` keep their rows.

    `tables` has the new rows, by index id.
    """
    # The steps before the levels are replaced review by review, and a review's exceptions are dated before the review.
    column = "review" if table == "exceptions" and step != "levels" else RESULT_KEYS[table][1]
    scope = f"index_id IN ? AND {column} >= ? AND NOT list_contains(?::DATE[], {column})"
    if table in ("exceptions", "measures"):
        scope += f" AND step = '{step}'"
    rows = _stacked(tables)
    is_replaced = (rows[column] >= pd.Timestamp(since)) & ~rows[column].isin(pd.DatetimeIndex(list(frozen)))
    writer.replace(table, rows if is_replaced.all() else rows[is_replaced], scope, list(tables), since, list(frozen))


def replace_holds(writer: Writer, holds: ByIndex) -> None:
    """Replaces all the holds of some indices."""
    _replace(writer, "holds", holds)


def replace_corrections(writer: Writer, corrections: ByIndex, since: dt.date = dt.date.max) -> None:
    """Replaces all held and decided corrections, and the corrections going forward that are dated from a day on."""
    _replace(writer, "corrections", corrections, "date >= ? OR status <> 'forward'", since)


def add_restatements(writer: Writer, restatements: Mapping[str, pd.DataFrame]) -> None:
    """Adds rows to `restatements`, with the time of this transaction."""
    dated = {index_id: rows.assign(restated_at=writer.now) for index_id, rows in restatements.items() if len(rows)}
    if dated:
        # The scope "false" matches no stored row, so nothing is superseded.
        _replace(writer, "restatements", dated, "false")


def effects_table(effects: Sequence[Effect]) -> pd.DataFrame:
    """Returns the gate's effects as rows of the table `effects`."""
    columns = ["effect", "date", "subject", "on_record", "cause_kind", "cause_key", "cause", "client_cause"]
    rows = [
        (kind.value, date, subject, on_record, cause.id.kind.value, cause.id.key, cause.text, cause.client_text)
        for kind, date, cause, on_record, subject in effects
    ]
    return pd.DataFrame(rows, columns=columns).astype({"subject": "str"}).drop_duplicates()


def add_effects(writer: Writer, effects: Mapping[str, pd.DataFrame]) -> None:
    """Adds rows from `effects_table` to `effects`, with the time of this transaction."""
    _replace(
        writer, "effects", {index_id: rows.assign(made_at=writer.now) for index_id, rows in effects.items()}, "false"
    )


def replace_fixed_reviews(writer: Writer, reviews: ByIndex, weights: ByIndex) -> None:
    """Replaces all the fixed reviews of some indices, and the weights of those that have moved."""
    _replace(writer, "fixed_reviews", reviews)
    review = "(old.index_id, old.implementation_date)"
    # Replaces the weights of the reviews that have new ones, and drops those of a review that is no longer fixed for
    # that day because a market closure has moved it.
    moved = (
        f"{review} IN (SELECT (index_id, implementation_date) FROM incoming) "
        f"OR {review} NOT IN (SELECT (index_id, implementation_date) FROM fixed_reviews)"
    )
    _replace(writer, "fixed_weights", weights, moved)


def _replace(writer: Writer, table: str, tables: ByIndex, scope: str = "true", *parameters: object) -> None:
    """Replaces some indices' rows within an SQL condition."""
    scope = f"index_id IN ? AND ({scope})"
    filled = {index_id: rows for index_id, rows in tables.items() if rows is not None and len(rows)}
    if filled:
        writer.replace(table, _stacked(filled), scope, list(tables), *parameters)
    elif tables:
        writer.clear(table, scope, list(tables), *parameters)


def _stacked(tables: Mapping[str, pd.DataFrame]) -> pd.DataFrame:
    """Returns the rows of several indices as one table, with a column `index_id`."""
    codes = np.arange(len(tables), dtype=np.min_scalar_type(-len(tables))).repeat(
        [len(rows) for rows in tables.values()]
    )
    ids = pd.Categorical.from_codes(codes, pd.Index(list(tables)), validate=False)
    filled = [rows for rows in tables.values() if len(rows)]
    if not filled:
        # One empty table still gives the columns.
        filled = [next(iter(tables.values()))]
    rows = filled[0] if len(filled) == 1 else pd.concat(filled, ignore_index=True)
    return rows.assign(index_id=ids)
