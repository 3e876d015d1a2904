"""The ledger of loads: what each file says, and what stands once one is taken back.

For each key, the latest load that is not withdrawn decides. So a load also keeps, in the schema `spare`, the rows
that changed nothing when it landed.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from index_pipelines.store.reader import version_at
from index_pipelines.store.tables import KEYS
from index_pipelines.store.writer import Writer, same_key

if TYPE_CHECKING:
    import pandas as pd

STANDING = "withdraws IS NULL AND file_id NOT IN (SELECT withdraws FROM files WHERE withdraws IS NOT NULL)"
"""The SQL condition for the entries of `files` that are loads, and are not withdrawn."""


@dataclass(frozen=True)
class LoadBatch:
    """What a file says about one table. Each frame is indexed by its row numbers."""

    name: str
    sha256: str
    table: str
    rows: pd.DataFrame
    cancelled: pd.DataFrame
    """The keys that it withdraws."""
    superseded: pd.DataFrame
    """The rows that a later file of the same call overrules."""
    overruled: pd.DataFrame
    """The keys that it would withdraw, but for such a file."""


@dataclass(frozen=True)
class Effect:
    """How many keys a load or a withdrawal added, gave other values, and took out."""

    new: int = 0
    amended: int = 0
    removed: int = 0


def replaced_dividends(as_of: dt.datetime | None) -> str:
    """The SQL for each dividend with no id of its own that stands in the place of another amount.

    It gives the event's id, the amount before, its own, and when it was loaded.
    """
    until = f"TIMESTAMP '{as_of or dt.datetime.max}'"
    return f"""
        WITH standing AS (
            FROM history.corporate_actions WHERE {version_at(as_of)} AND status IS DISTINCT FROM 'cancelled'
            AND event_id = concat_ws(':', security_id, ex_date, kind)
            AND amount > 0 AND regexp_matches(kind, 'dividend|capital_return')
        ), earlier AS (
            SELECT event_id, amount, file_id FROM history.corporate_actions WHERE superseded_at <= {until}
            UNION ALL SELECT event_id, amount, file_id FROM spare.corporate_actions WHERE effect = 'beaten'
        )
        SELECT event_id, arg_max(earlier.amount, earlier.file_id), standing.amount, standing.recorded_at
        FROM standing JOIN earlier USING (event_id)
        WHERE earlier.amount <> standing.amount AND earlier.file_id < standing.file_id
        AND earlier.file_id NOT IN (SELECT withdraws FROM files WHERE withdraws IS NOT NULL AND recorded_at <= {until})
        GROUP BY ALL
    """


def add_load(writer: Writer, batch: LoadBatch, *, generated: bool) -> Effect:
    """Lands a file's rows. One that was loaded before, and changes nothing now, leaves no trace."""
    table, file_id, key = batch.table, _next_id(writer), list(KEYS[batch.table])
    known = writer.rows(
        f"FROM files WHERE sha256 = ? AND table_name = ? AND recorded_at < ? AND {STANDING}",
        *(batch.sha256, table, writer.now),
    )

    def stage(rows: pd.DataFrame) -> bool:
        if len(rows):
            writer.stage(table, rows.assign(source_row=rows.index), f", {file_id} AS file_id, source_row")
        return bool(len(rows))

    removed = _supersede(writer, table, "incoming") if stage(batch.cancelled[key]) else 0
    recorded, superseded, scope, bounds = 0, 0, "true", []
    if stage(batch.rows):
        if "date" in key:
            scope, bounds = "date BETWEEN ? AND ?", [batch.rows["date"].min(), batch.rows["date"].max()]
        recorded, superseded = writer.amend(table, scope, *bounds)
    spares = {"cancels": [batch.cancelled[key], batch.overruled[key]], "beaten": [batch.superseded]}
    said = len(batch.rows) + sum(len(rows) for frames in spares.values() for rows in frames)
    if not (recorded or removed or (said and not known)):
        return Effect()
    if recorded < len(batch.rows):
        writer.rows(
            f"INSERT INTO spare.{table} BY NAME SELECT {', '.join(key)}, file_id, source_row, 'repeats' AS effect "
            f"FROM incoming new ANTI JOIN (FROM history.{table} WHERE file_id = {file_id} AND {scope}) old "
            f"ON {same_key(table)} ORDER BY ALL",
            *bounds,
        )
    for effect, frames in spares.items():
        for _ in filter(stage, frames):
            writer.rows(f"INSERT INTO spare.{table} BY NAME SELECT *, ? AS effect FROM incoming", effect)
    _record(writer, file_id, batch.name, batch.sha256, table, generated=generated)
    writer.changed = True
    return Effect(recorded - superseded, superseded, removed)


def rename_stored(writer: Writer, table: str, ids: Mapping[str, str], name: str, sha256: str) -> None:
    """Gives some securities' rows other ids. They keep their file, and go when that is withdrawn."""
    columns = [column for column in ("security_id", "other_security_id") if column in writer.column_types(table)]
    changed = [f"coalesce(names[{column}], {column}) AS {column}" for column in columns]
    if table == "corporate_actions":
        # An id that we made starts with the security's.
        made = "names[security_id] || event_id[len(security_id) + 1 :]"
        changed.append(f"coalesce(if(starts_with(event_id, security_id || ':'), {made}, NULL), event_id) AS event_id")
    concerned = " OR ".join(f"{column} IN (SELECT unnest(?))" for column in columns)
    writer.rows(
        "CREATE OR REPLACE TEMP TABLE renamed AS SELECT * EXCLUDE (recorded_at, superseded_at) REPLACE "
        f"({', '.join(changed)}) FROM (SELECT *, map(?, ?) AS names FROM history.{table} WHERE superseded_at IS NULL "
        f"AND ({concerned}))",
        *(list(ids), list(ids.values()), *[list(ids)] * len(columns)),
    )
    writer.clear(table, concerned, *[list(ids)] * len(columns))
    # Where both spellings have a row, the later file's stands.
    writer.rows(
        "CREATE OR REPLACE TEMP VIEW incoming AS SELECT new.* EXCLUDE (names) FROM renamed new ANTI JOIN "
        f"history.{table} old ON {same_key(table)} AND old.superseded_at IS NULL AND old.file_id > new.file_id "
        f"QUALIFY row_number() OVER (PARTITION BY {', '.join(KEYS[table])} ORDER BY file_id DESC) = 1"
    )
    writer.amend(table, "true")
    _record(writer, _next_id(writer), name, sha256, table, generated=False)


def _record(writer: Writer, file_id: int, name: str, sha256: str, table: str, *, generated: bool) -> None:
    sql = "INSERT INTO files VALUES (?, ?, ?, ?, ?, ?, NULL, NULL, NULL)"
    writer.rows(sql, file_id, name, sha256, table, generated, writer.now)


def take_back(writer: Writer, file_ids: Sequence[int], author: str, reason: str) -> dict[str, Effect]:
    """Withdraws some loads, and says what that does to each table."""
    for file_id in file_ids:
        writer.rows(
            "INSERT INTO files SELECT ?, name, sha256, table_name, generated, ?, file_id, ?, ? FROM files "
            "WHERE file_id = ?",
            *(_next_id(writer), writer.now, author, reason, file_id),
        )
    writer.changed = True
    tables = writer.rows("SELECT DISTINCT table_name FROM files WHERE file_id IN ? ORDER BY ALL", list(file_ids))
    return {table: _restore(writer, table, ", ".join(map(str, file_ids))) for (table,) in tables}


def _restore(writer: Writer, table: str, file_ids: str) -> Effect:
    key, columns = ", ".join(KEYS[table]), ", ".join(writer.column_types(table))
    said = f"""
        SELECT {columns}, file_id, source_row, 'stood' AS effect FROM history.{table}
        UNION ALL SELECT {columns}, file_id, source_row, effect FROM spare.{table}
    """
    writer.rows(f"""
        CREATE OR REPLACE TEMP TABLE withdrawn AS SELECT DISTINCT {key} FROM ({said}) WHERE file_id IN ({file_ids});
        CREATE OR REPLACE TEMP TABLE restored AS
        WITH latest AS (
            SELECT old.*, files.recorded_at AS loaded_at
            FROM ({said}) old SEMI JOIN withdrawn new ON {same_key(table)}
            JOIN (FROM files WHERE {STANDING}) files USING (file_id)
            QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY file_id DESC) = 1
        )
        SELECT {columns}, file_id, source_row FROM latest WHERE effect IN ('stood', 'beaten')
        UNION ALL
        SELECT {", ".join(f"old.{name}" for name in writer.column_types(table))}, new.file_id, new.source_row
        FROM latest new JOIN history.{table} old ON {same_key(table)}
        WHERE effect = 'repeats' AND recorded_at <= loaded_at AND coalesce(superseded_at > loaded_at, true);
        CREATE OR REPLACE TEMP VIEW incoming AS FROM restored
    """)
    gone = f"(FROM withdrawn old ANTI JOIN restored new ON {same_key(table)})"
    removed = _supersede(writer, table, gone)
    recorded, superseded = writer.amend(table, "true")
    return Effect(recorded - superseded, superseded, removed)


def _supersede(writer: Writer, table: str, keys: str) -> int:
    return writer.clear(table, f"EXISTS (FROM {keys} new WHERE {same_key(table)})")


def _next_id(writer: Writer) -> int:
    return int(writer.value("SELECT coalesce(max(file_id), 0) + 1 FROM files"))
