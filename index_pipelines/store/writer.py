"""Writes new versions of rows. Nothing is overwritten: a row that changes is marked as superseded, and is kept.

Rows to write are first staged as the view `incoming`. In the SQL, `new` is a staged row and `old` is a stored row. A
*scope* is an SQL condition that limits a write to some stored rows, and `parameters` fill its `?` marks.
"""

from __future__ import annotations

import datetime as dt
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

import duckdb

from index_pipelines.indices.precision import SAME_RESULT
from index_pipelines.store.format import CALCULATION_VERSION
from index_pipelines.store.reader import Reader
from index_pipelines.store.tables import KEYS

if TYPE_CHECKING:
    import pandas as pd


class Written(NamedTuple):
    """The numbers of rows that a write recorded and superseded."""

    recorded: int
    superseded: int


class Writer(Reader):
    """Reads and writes within one transaction. `now` is its timestamp, and `changed` says whether to commit it."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        super().__init__(connection)
        # The transaction's time is later than every earlier commit, even if the clock was set back.
        clock = dt.datetime.now(dt.UTC).replace(tzinfo=None)
        self.now = max(clock, self.last_commit() + dt.timedelta(microseconds=1))
        self.changed = False
        self.tables_added_to: set[str] = set()
        self._is_staged_in_order = False

    def amend(self, table: str, scope: str, *parameters: Any) -> Written:
        """Adds the staged rows, which must all lie within the scope.

        A staged row supersedes the stored row with its key if their values differ. Other stored rows stay current.
        """
        differs = f"EXISTS (FROM incoming new WHERE {same_key(table)} AND NOT ({self._same_values(table, 0)}))"
        return self._merge(table, scope, list(parameters), differs)

    def replace(self, table: str, rows: pd.DataFrame, scope: str, *parameters: Any) -> Written:
        """Makes `rows` the only current rows within the scope.

        A stored row keeps its version if its values are unchanged, apart from floating-point noise.
        """
        # Most nights have no adjustment, exception or hold. Staging no rows costs as much as staging some.
        if rows.empty and "incoming" not in scope:
            return Written(0, self.clear(table, scope, *parameters))
        self.stage(table, rows)
        same = self._same_values(table, SAME_RESULT)
        gone = f"NOT EXISTS (FROM incoming new WHERE {same_key(table)} AND {same})"
        return self._merge(table, scope, list(parameters), gone)

    def clear(self, table: str, scope: str, *parameters: Any) -> int:
        """Supersedes the current rows within the scope, and returns their number."""
        sql = f"UPDATE history.{table} old SET superseded_at = ? WHERE superseded_at IS NULL AND ({scope})"
        count = int(self.value(sql, self.now, *parameters))
        self.changed |= bool(count)
        return count

    def put(self, table: str, **row: Any) -> None:
        """Makes one row the current one for its key."""
        current = f"superseded_at IS NULL AND {_equal_to_parameters(KEYS[table])}"
        key = [row[name] for name in KEYS[table]]
        if self.value(
            f"SELECT count(*) FROM history.{table} WHERE {current} AND {_equal_to_parameters(row)}", *key, *row.values()
        ):
            return
        self.rows(f"UPDATE history.{table} SET superseded_at = ? WHERE {current}", self.now, *key)
        self.append(f"history.{table}", **row)

    def append(self, table: str, /, **row: Any) -> None:
        """Adds one row to a table, with the transaction's time as its `recorded_at`."""
        placeholders = ", ".join("?" * (len(row) + 1))
        sql = f"INSERT INTO {table} ({', '.join(row)}, recorded_at) VALUES ({placeholders})"
        self.rows(sql, *row.values(), self.now)
        self.changed = True
        self.tables_added_to.add(table.removeprefix("history."))

    def note_progress(self, step: str, through: Mapping[str, dt.date], inputs_as_of: dt.datetime, run_id: str) -> None:
        """Records that some indices have taken a step, each up to a day."""
        self.clear("progress", "index_id IN ? AND step = ?", list(through), step)
        self.rows(
            "INSERT INTO history.progress SELECT unnest(?), ?, unnest(?), ?, ?, ?, NULL, ?",
            list(through),
            step,
            list(through.values()),
            inputs_as_of,
            run_id,
            self.now,
            CALCULATION_VERSION,
        )
        self.changed = True

    def stage(self, table: str, rows: pd.DataFrame, extra: str = "") -> None:
        """Makes some rows the view `incoming`, with a table's columns and types.

        `extra` is SQL for further columns of the view, and starts with a comma.
        """
        import pyarrow as arrow

        self._is_staged_in_order = "date" in rows and rows["date"].is_monotonic_increasing
        # The rows go through Arrow, where NaN becomes NULL and text is not copied.
        offered = {name: arrow.array(column, from_pandas=True) for name, column in rows.items()}
        # A blank column is replaced by a constant NULL, which costs nothing to sort or to store.
        filled = {name: cells for name, cells in offered.items() if cells.null_count < len(cells)}
        if filled:
            offered = filled
        self.connection.register("offered", arrow.table(offered))
        columns = ", ".join(
            f"CAST({name if name in offered else 'NULL'} AS {kind}) AS {name}"
            for name, kind in self.column_types(table).items()
        )
        self.connection.execute(f"CREATE OR REPLACE TEMP VIEW incoming AS SELECT {columns}{extra} FROM offered")

    def _merge(self, table: str, scope: str, parameters: list[Any], outdated: str) -> Written:
        """Supersedes the rows in the scope that meet the SQL test `outdated`, then adds each staged row whose key is
        free.
        """
        current = f"superseded_at IS NULL AND ({scope})"
        superseded = 0
        # The join that skips the staged rows whose key still has a current row. An empty scope needs none.
        only_new_keys = ""
        if self.value(f"SELECT 1 FROM history.{table} old WHERE {current} LIMIT 1", *parameters):
            superseded = self.value(
                f"UPDATE history.{table} old SET superseded_at = ? WHERE {current} AND {outdated}",
                self.now,
                *parameters,
            )
            only_new_keys = f"ANTI JOIN (FROM history.{table} old WHERE {current}) old ON {same_key(table)}"
        # Rows are stored in order of date, so that a query for recent days can skip the rest.
        dates = [name for name in ("date", "ex_date") if name in self.column_types(table)]
        if self._is_staged_in_order and not only_new_keys:
            dates = []
        recorded = self.value(
            f"INSERT INTO history.{table} BY NAME SELECT new.*, ? AS recorded_at FROM incoming new {only_new_keys} "
            + "".join(f"ORDER BY new.{name}" for name in dates),
            self.now,
            *(parameters if only_new_keys else []),
        )
        self.changed |= bool(recorded or superseded)
        if recorded:
            self.tables_added_to.add(table)
        return Written(recorded, superseded)

    def _same_values(self, table: str, tolerance: float) -> str:
        """Returns the SQL test that the rows `old` and `new` have the same values, within a relative tolerance."""
        tests = ["true"]
        for name, kind in self.column_types(table).items():
            if name not in KEYS[table]:
                test = f"old.{name} IS NOT DISTINCT FROM new.{name}"
                if kind == "DOUBLE":
                    test += f" OR coalesce(abs(old.{name} - new.{name}) <= {tolerance} * abs(new.{name}), false)"
                tests.append(f"({test})")
        return " AND ".join(tests)


def same_key(table: str) -> str:
    """Returns the SQL test that the rows `old` and `new` have the same key."""
    return " AND ".join(f"old.{name} IS NOT DISTINCT FROM new.{name}" for name in KEYS[table])


def _equal_to_parameters(names: Any) -> str:
    """Returns the SQL test that each of some columns equals a parameter. Two NULLs count as equal."""
    return " AND ".join(f"{name} IS NOT DISTINCT FROM ?" for name in names)
