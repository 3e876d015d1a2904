"""Writes new versions of rows. Nothing is overwritten: a row that changes is superseded, and stays."""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import duckdb

from index_pipelines.indices.precision import SAME_RESULT
from index_pipelines.store.format import REVISION
from index_pipelines.store.reader import Reader
from index_pipelines.store.tables import KEYS

if TYPE_CHECKING:
    import pandas as pd


class Written(NamedTuple):
    """How many rows a write recorded, and how many it superseded."""

    recorded: int
    superseded: int


class Writer(Reader):
    """Writes within one transaction."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        super().__init__(connection)
        # Later than every earlier commit, even if the clock was set back.
        self.now = max(dt.datetime.now(dt.UTC).replace(tzinfo=None), self.last_commit() + dt.timedelta(microseconds=1))
        self.changed = False

    def amend(self, table: str, scope: str, *parameters: Any) -> Written:
        """Adds the staged rows, which lie within an SQL condition. One that differs supersedes the row with its key."""
        differs = f"EXISTS (FROM incoming new WHERE {same_key(table)} AND NOT ({self._same_values(table, 0)}))"
        return self._merge(table, scope, list(parameters), differs)

    def replace(self, table: str, rows: pd.DataFrame, scope: str, *parameters: Any) -> Written:
        """Makes `rows` the current ones within an SQL condition. Those that are as they were keep their version."""
        # Most nights have no adjustment, exception or hold. Staging no rows costs as much as staging some.
        if rows.empty and "incoming" not in scope:
            return Written(0, self.clear(table, scope, *parameters))
        self.stage(table, rows)
        same = self._same_values(table, SAME_RESULT)
        gone = f"NOT EXISTS (FROM incoming new WHERE {same_key(table)} AND {same})"
        return self._merge(table, scope, list(parameters), gone)

    def clear(self, table: str, scope: str, *parameters: Any) -> int:
        """Supersedes the rows within an SQL condition, and says how many."""
        sql = f"UPDATE history.{table} old SET superseded_at = ? WHERE superseded_at IS NULL AND ({scope})"
        count = int(self.value(sql, self.now, *parameters))
        self.changed |= bool(count)
        return count

    def put(self, table: str, **row: Any) -> None:
        """Makes one row the current one for its key."""
        current = f"superseded_at IS NULL AND {_equal(KEYS[table])}"
        key = [row[name] for name in KEYS[table]]
        if self.value(f"SELECT count(*) FROM history.{table} WHERE {current} AND {_equal(row)}", *key, *row.values()):
            return
        self.rows(f"UPDATE history.{table} SET superseded_at = ? WHERE {current}", self.now, *key)
        marks = ", ".join("?" * (len(row) + 1))
        self.rows(
            f"INSERT INTO history.{table} ({', '.join(row)}, recorded_at) VALUES ({marks})", *row.values(), self.now
        )
        self.changed = True

    def note_progress(self, step: str, through: Mapping[str, dt.date], inputs_as_of: dt.datetime, run_id: str) -> None:
        """Records that some indices have taken a step, each up to a day."""
        self.clear("progress", "index_id IN ? AND step = ?", list(through), step)
        self.rows(
            "INSERT INTO history.progress SELECT unnest(?), ?, unnest(?), ?, ?, ?, NULL, ?",
            *(list(through), step, list(through.values()), inputs_as_of, run_id, self.now, REVISION),
        )
        self.changed = True

    def stage(self, table: str, rows: pd.DataFrame, extra: str = "") -> None:
        """Makes some rows the view `incoming`, with a table's columns and types."""
        import pyarrow as arrow

        # Through Arrow, where NaN becomes NULL and text is not copied.
        offered = {name: arrow.array(column, from_pandas=True) for name, column in rows.items()}
        # A constant NULL costs nothing to sort or to store.
        offered = {name: cells for name, cells in offered.items() if cells.null_count < len(cells)} or offered
        self.connection.register("offered", arrow.table(offered))
        columns = ", ".join(
            f"CAST({name if name in offered else 'NULL'} AS {kind}) AS {name}"
            for name, kind in self.column_types(table).items()
        )
        self.connection.execute(f"CREATE OR REPLACE TEMP VIEW incoming AS SELECT {columns}{extra} FROM offered")

    def _merge(self, table: str, scope: str, parameters: list[Any], outdated: str) -> Written:
        current = f"superseded_at IS NULL AND ({scope})"
        superseded, unmatched = 0, ""
        if self.value(f"SELECT 1 FROM history.{table} old WHERE {current} LIMIT 1", *parameters):
            superseded = self.value(
                f"UPDATE history.{table} old SET superseded_at = ? WHERE {current} AND {outdated}",
                self.now,
                *parameters,
            )
            unmatched = f"ANTI JOIN (FROM history.{table} old WHERE {current}) old ON {same_key(table)}"
        # By date, so that a query for recent days can skip the rest.
        dates = [name for name in ("date", "ex_date") if name in self.column_types(table)]
        recorded = self.value(
            f"INSERT INTO history.{table} BY NAME SELECT new.*, ? AS recorded_at FROM incoming new {unmatched} "
            + "".join(f"ORDER BY new.{name}" for name in dates),
            self.now,
            *(parameters if unmatched else []),
        )
        self.changed |= bool(recorded or superseded)
        return Written(recorded, superseded)

    def _same_values(self, table: str, tolerance: float) -> str:
        tests = ["true"]
        for name, kind in self.column_types(table).items():
            if name not in KEYS[table]:
                near = f" OR coalesce(abs(old.{name} - new.{name}) <= {tolerance} * abs(new.{name}), false)"
                tests.append(f"(old.{name} IS NOT DISTINCT FROM new.{name}{near if kind == 'DOUBLE' else ''})")
        return " AND ".join(tests)


def same_key(table: str) -> str:
    """The SQL test that the rows `old` and `new` have one key."""
    return " AND ".join(f"old.{name} IS NOT DISTINCT FROM new.{name}" for name in KEYS[table])


def _equal(names: Any) -> str:
    return " AND ".join(f"{name} IS NOT DISTINCT FROM ?" for name in names)
