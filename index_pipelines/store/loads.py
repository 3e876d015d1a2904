"""Stores the rows of a loaded file, and works out which rows are current again when a load is withdrawn.

For each key, the latest load that is not withdrawn decides. A withdrawal can therefore bring back a row that changed
nothing when it was loaded, so the schema `spare` keeps such rows. Their column `effect` says why each is there:

- `repeats`: the row had the same values as the stored row. Only its key is kept.
- `cancels`: the row was a cancellation. Only its key is kept.
- `beaten`: the row was overruled, which means that a later file of the same call had its key.

An overruled row has never been current. A superseded row was current until a later load replaced it.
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

_NOT_WITHDRAWN = "withdraws IS NULL AND file_id NOT IN (SELECT withdraws FROM files WHERE withdraws IS NOT NULL)"
"""The SQL condition for the entries of `files` that are loads, and are not withdrawn."""


@dataclass(frozen=True)
class LoadBatch:
    """The rows that one file has for one table. Each frame is indexed by the row numbers in the file."""

    name: str
    sha256: str
    table: str
    rows: pd.DataFrame
    """The rows to store."""
    cancelled: pd.DataFrame
    """The rows with `status = cancelled`, each of which takes out the stored row with its key."""
    overruled_rows: pd.DataFrame
    """The rows that are not stored, because a later file of the same call has the same key."""
    overruled_cancellations: pd.DataFrame
    """The cancellations that do not apply, because a later file of the same call has the same key."""


@dataclass(frozen=True)
class Effect:
    """The numbers of rows that a load or a withdrawal added, gave other values, and took out."""

    new: int = 0
    amended: int = 0
    removed: int = 0


def replaced_dividends(as_of: dt.datetime | None) -> str:
    """Returns the SQL that finds each dividend that has replaced another with a different amount.

    Two dividends of one security, kind and ex-date have the same key unless the user gives them ids, so the second may
    have replaced the first by mistake. The columns are the event's id, the old amount, the new amount, and the time of
    the load.
    """
    until = f"TIMESTAMP '{as_of or dt.datetime.max}'"
    # `dividends` has the current dividends whose event id was generated. `earlier` has the rows that once had the same
    # id, and were superseded or overruled. The latest of those with another amount gives the old amount, unless its
    # file has been withdrawn.
    return f"""
        WITH dividends AS (
            FROM history.corporate_actions WHERE {version_at(as_of)} AND status IS DISTINCT FROM 'cancelled'
            AND event_id = concat_ws(':', security_id, ex_date, kind)
            AND amount > 0 AND regexp_matches(kind, 'dividend|capital_return')
        ), earlier AS (
            SELECT event_id, amount, file_id FROM history.corporate_actions WHERE superseded_at <= {until}
            UNION ALL SELECT event_id, amount, file_id FROM spare.corporate_actions WHERE effect = 'beaten'
        )
        SELECT event_id, arg_max(earlier.amount, earlier.file_id), dividends.amount, dividends.recorded_at
        FROM dividends JOIN earlier USING (event_id)
        WHERE earlier.amount <> dividends.amount AND earlier.file_id < dividends.file_id
        AND earlier.file_id NOT IN (SELECT withdraws FROM files WHERE withdraws IS NOT NULL AND recorded_at <= {until})
        GROUP BY ALL
    """


def add_load(writer: Writer, batch: LoadBatch, *, generated: bool) -> Effect:
    """Stores a file's rows and records the load. A file that was loaded before and changes nothing leaves no trace.

    `generated` marks the demo's data.
    """
    table = batch.table
    file_id = _next_file_id(writer)
    key = list(KEYS[table])
    earlier_loads = writer.rows(
        f"FROM files WHERE sha256 = ? AND table_name = ? AND recorded_at < ? AND {_NOT_WITHDRAWN}",
        batch.sha256,
        table,
        writer.now,
    )

    def stage(rows: pd.DataFrame) -> None:
        writer.stage(table, rows.assign(source_row=rows.index), f", {file_id} AS file_id, source_row")

    removed = recorded = superseded = 0
    if len(batch.cancelled):
        stage(batch.cancelled[key])
        removed = _supersede(writer, table, "incoming")
    scope = "true"
    bounds = []
    if len(batch.rows):
        stage(batch.rows)
        if "date" in key:
            # Only the stored rows within the file's dates need to be compared with it.
            scope = "date BETWEEN ? AND ?"
            bounds = [batch.rows["date"].min(), batch.rows["date"].max()]
        recorded, superseded = writer.amend(table, scope, *bounds)

    spare_rows = [
        ("cancels", batch.cancelled[key]),
        ("cancels", batch.overruled_cancellations[key]),
        ("beaten", batch.overruled_rows),
    ]
    row_count = len(batch.rows) + sum(len(rows) for _, rows in spare_rows)
    is_new_file = row_count > 0 and not earlier_loads
    if not (recorded or removed or is_new_file):
        return Effect()
    if recorded < len(batch.rows):
        # The staged rows that did not become rows of this file in `history` only repeat the stored ones.
        writer.rows(
            f"INSERT INTO spare.{table} BY NAME SELECT {', '.join(key)}, file_id, source_row, 'repeats' AS effect "
            f"FROM incoming new ANTI JOIN (FROM history.{table} WHERE file_id = {file_id} AND {scope}) old "
            f"ON {same_key(table)} ORDER BY ALL",
            *bounds,
        )
    for effect, rows in spare_rows:
        if len(rows):
            stage(rows)
            writer.rows(f"INSERT INTO spare.{table} BY NAME SELECT *, ? AS effect FROM incoming", effect)
    _record_load(writer, file_id, batch.name, batch.sha256, table, generated=generated)
    return Effect(recorded - superseded, superseded, removed)


def rename_stored(writer: Writer, table: str, ids: Mapping[str, str], name: str, sha256: str) -> None:
    """Replaces security ids in a table's current rows. `ids` maps each old id to its new id.

    The rows keep their file, so they are still taken out if that file is withdrawn. `name` and `sha256` are those of
    the file that caused the renaming.
    """
    columns = [column for column in ("security_id", "other_security_id") if column in writer.column_types(table)]
    # In the SQL, `names` maps each old id to its new id.
    replacements = [f"coalesce(names[{column}], {column}) AS {column}" for column in columns]
    if table == "corporate_actions":
        # A generated event id starts with the security's id, so that part changes too.
        new_event_id = "names[security_id] || event_id[len(security_id) + 1 :]"
        replacements.append(
            f"coalesce(if(starts_with(event_id, security_id || ':'), {new_event_id}, NULL), event_id) AS event_id"
        )
    has_old_id = " OR ".join(f"{column} IN (SELECT unnest(?))" for column in columns)
    old_ids_per_column = [list(ids)] * len(columns)
    writer.rows(
        "CREATE OR REPLACE TEMP TABLE renamed AS SELECT * EXCLUDE (recorded_at, superseded_at) REPLACE "
        f"({', '.join(replacements)}) FROM (SELECT *, map(?, ?) AS names FROM history.{table} "
        f"WHERE superseded_at IS NULL AND ({has_old_id}))",
        list(ids),
        list(ids.values()),
        *old_ids_per_column,
    )
    writer.clear(table, has_old_id, *old_ids_per_column)
    # Where both spellings of an id have a row with the same key, the row of the later file wins.
    writer.rows(
        "CREATE OR REPLACE TEMP VIEW incoming AS SELECT new.* EXCLUDE (names) FROM renamed new ANTI JOIN "
        f"history.{table} old ON {same_key(table)} AND old.superseded_at IS NULL AND old.file_id > new.file_id "
        f"QUALIFY row_number() OVER (PARTITION BY {', '.join(KEYS[table])} ORDER BY file_id DESC) = 1"
    )
    writer.amend(table, "true")
    _record_load(writer, _next_file_id(writer), name, sha256, table, generated=False)


def _record_load(writer: Writer, file_id: int, name: str, sha256: str, table: str, *, generated: bool) -> None:
    """Adds the entry for a load to `files`."""
    writer.append("files", file_id=file_id, name=name, sha256=sha256, table_name=table, generated=generated)


def withdraw_files(writer: Writer, file_ids: Sequence[int], author: str, reason: str) -> dict[str, Effect]:
    """Withdraws some loads, and returns the effect on each table. A withdrawal is itself an entry in `files`."""
    for file_id in file_ids:
        columns = ("name", "sha256", "table_name", "generated")
        [load] = writer.rows(f"SELECT {', '.join(columns)} FROM files WHERE file_id = ?", file_id)
        withdrawal = {"file_id": _next_file_id(writer), "withdraws": file_id, "author": author, "reason": reason}
        writer.append("files", **dict(zip(columns, load, strict=True)), **withdrawal)
    tables = writer.rows("SELECT DISTINCT table_name FROM files WHERE file_id IN ? ORDER BY ALL", list(file_ids))
    return {table: _restore(writer, table, ", ".join(map(str, file_ids))) for (table,) in tables}


def _restore(writer: Writer, table: str, file_ids: str) -> Effect:
    """Makes a table what it would be had some files never been loaded. `file_ids` is an SQL list of their ids."""
    key = ", ".join(KEYS[table])
    columns = ", ".join(writer.column_types(table))
    # Every row that any file has had for this table. The effect 'stood' marks a row that was current at some time.
    every_row = f"""
        SELECT {columns}, file_id, source_row, 'stood' AS effect FROM history.{table}
        UNION ALL SELECT {columns}, file_id, source_row, effect FROM spare.{table}
    """
    # `withdrawn` has the keys in the withdrawn files, and `latest` has each key's row in the last load that remains.
    # A row that was current or overruled comes back as it is. A repeat has only its key, so it takes its values from
    # the row that was current when it was loaded. A cancellation brings nothing back.
    writer.rows(f"""
        CREATE OR REPLACE TEMP TABLE withdrawn AS
        SELECT DISTINCT {key} FROM ({every_row}) WHERE file_id IN ({file_ids});
        CREATE OR REPLACE TEMP TABLE restored AS
        WITH latest AS (
            SELECT old.*, files.recorded_at AS loaded_at
            FROM ({every_row}) old SEMI JOIN withdrawn new ON {same_key(table)}
            JOIN (FROM files WHERE {_NOT_WITHDRAWN}) files USING (file_id)
            QUALIFY row_number() OVER (PARTITION BY {key} ORDER BY file_id DESC) = 1
        )
        SELECT {columns}, file_id, source_row FROM latest WHERE effect IN ('stood', 'beaten')
        UNION ALL
        SELECT {", ".join(f"old.{name}" for name in writer.column_types(table))}, new.file_id, new.source_row
        FROM latest new JOIN history.{table} old ON {same_key(table)}
        WHERE effect = 'repeats' AND recorded_at <= loaded_at AND coalesce(superseded_at > loaded_at, true);
        CREATE OR REPLACE TEMP VIEW incoming AS FROM restored
    """)
    keys_without_a_row = f"(FROM withdrawn old ANTI JOIN restored new ON {same_key(table)})"
    removed = _supersede(writer, table, keys_without_a_row)
    recorded, superseded = writer.amend(table, "true")
    return Effect(recorded - superseded, superseded, removed)


def _supersede(writer: Writer, table: str, keys: str) -> int:
    """Supersedes the current rows whose keys are in `keys`, an SQL table or subquery, and returns how many."""
    return writer.clear(table, f"EXISTS (FROM {keys} new WHERE {same_key(table)})")


def _next_file_id(writer: Writer) -> int:
    return int(writer.value("SELECT coalesce(max(file_id), 0) + 1 FROM files"))
