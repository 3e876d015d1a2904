"""Reads tables as they stand, or as they stood. Users' values reach SQL only as parameters."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, TypeVar

import duckdb

from index_pipelines.store.tables import BOOKKEEPING, KEYS

if TYPE_CHECKING:
    import pandas as pd
    import pyarrow

T = TypeVar("T")

NEVER = dt.datetime.min
# Every warehouse that a reader gets has been brought to this release's format.
_COLUMN_TYPES: dict[str, Mapping[str, str]] = {}


def version_at(as_of: dt.datetime | None) -> str:
    """The SQL condition for the rows that were current at a time in UTC; by default, now."""
    if as_of is None:
        return "superseded_at IS NULL"
    stamp = f"TIMESTAMP '{as_of.isoformat(' ')}'"
    return f"recorded_at <= {stamp} AND (superseded_at IS NULL OR superseded_at > {stamp})"


def identifier_changes(as_of: dt.datetime | None) -> str:
    """The SQL for the old id, the new one and its first day, of each change of identifier."""
    return (
        f"SELECT security_id, other_security_id, ex_date FROM history.corporate_actions WHERE {version_at(as_of)} "
        "AND kind = 'identifier_change' AND status IS DISTINCT FROM 'cancelled'"
    )


@dataclass(frozen=True)
class Progress:
    """The day that a step was run up to, the inputs that it saw, and when its results were committed."""

    through: dt.date
    inputs_as_of: dt.datetime
    recorded_at: dt.datetime
    revision: int
    """The revision of the calculation that made them."""


class Reader:
    """Queries on one open connection."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        return self._connection

    def rows(self, sql: str, *parameters: Any) -> list[tuple[Any, ...]]:
        """A query's rows."""
        return self.connection.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: Any) -> Any:
        """A query's first value; None if it has no rows."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def arrow(self, sql: str, *parameters: Any) -> pyarrow.Table:
        """A query's rows, with the types that they are stored in."""
        return self.connection.sql(sql, params=parameters or None).to_arrow_table()

    def frame(self, sql: str, *parameters: Any) -> pd.DataFrame:
        """A query's rows, with the types that the schemas use."""
        import pandas as pd
        import pyarrow as arrow

        table = self.arrow(sql, *parameters)
        wanted = {arrow.date32(): arrow.timestamp("us"), arrow.int32(): arrow.int64()}
        table = table.cast(arrow.schema([f.with_type(wanted.get(f.type, f.type)) for f in table.schema]))
        frame: pd.DataFrame = table.to_pandas(types_mapper={arrow.bool_(): pd.BooleanDtype()}.get, split_blocks=True)
        return frame

    def column_types(self, table: str) -> Mapping[str, str]:
        """A versioned table's own columns, with their SQL types."""
        if table not in _COLUMN_TYPES:
            described = self.connection.execute(f"SELECT * FROM history.{_known(table)} LIMIT 0").description
            _COLUMN_TYPES[table] = {name: str(kind) for name, kind, *_ in described if name not in BOOKKEEPING}
        return _COLUMN_TYPES[table]

    def select(self, table: str, as_of: dt.datetime | None = None, where: str = "true") -> str:
        """The SQL for a versioned table's rows."""
        columns = ", ".join(self.column_types(table))
        return f"SELECT {columns} FROM history.{table} WHERE {version_at(as_of)} AND ({where})"

    def table(
        self, table: str, where: str = "true", *parameters: Any, as_of: dt.datetime | None = None
    ) -> pd.DataFrame:
        """A versioned table's rows, in the order of its key."""
        return self.frame(f"{self.select(table, as_of, where)} ORDER BY {', '.join(KEYS[table])}", *parameters)

    def results(
        self,
        table: str,
        index_id: str,
        since: dt.date = dt.date.min,
        through: dt.date = dt.date.max,
        *,
        as_of: dt.datetime | None = None,
        where: str = "true",
    ) -> pd.DataFrame:
        """One index's rows of a result table, over some dates."""
        columns, key = ", ".join(list(self.column_types(table))[1:]), KEYS[table]
        condition = f"{version_at(as_of)} AND {{own}} AND {key[1]} BETWEEN ? AND ? AND ({where})"
        source = f"history.{table} WHERE {condition} ORDER BY {', '.join(key)}"
        return self.own_frame(index_id, columns, source, since, through)

    def own_rows(self, index_id: str, columns: str, source: str, *parameters: Any) -> list[tuple[Any, ...]]:
        """One index's rows of `SELECT columns FROM source`.

        `{own}` stands for the test of `index_id`, and comes before any parameter. The query must work for many at once.
        """

        def ask(ids: list[str]) -> dict[str, list[tuple[Any, ...]]]:
            found: dict[str, list[tuple[Any, ...]]] = {name: [] for name in ids}
            for row in self.connection.execute(*_own(ids, columns, source, parameters)).fetchall():
                found[row[0]].append(row[1:])
            return found

        return self._by_index(index_id, (columns, source, repr(parameters)), ask)

    def own_value(self, index_id: str, column: str, source: str, *parameters: Any) -> Any:
        """The first value of those rows; None if there are none."""
        rows = self.own_rows(index_id, column, source, *parameters)
        return rows[0][0] if rows else None

    def own_frame(self, index_id: str, columns: str, source: str, *parameters: Any) -> pd.DataFrame:
        """Those rows as a frame. The query must be ordered by `index_id` first."""

        def ask(ids: list[str]) -> dict[str, pd.DataFrame]:
            sql, values = _own(ids, columns, source, parameters)
            rows = self.frame(sql, *values)
            owners = rows.pop("index_id")
            if len(ids) == 1:
                return {ids[0]: rows}
            found, first = dict.fromkeys(ids, rows[:0]), 0
            for name, count in owners.value_counts(sort=False).items():
                found[str(name)], first = rows[first : first + count].reset_index(drop=True), first + count
            return found

        return self._by_index(index_id, ("frame", columns, source, repr(parameters)), ask).copy(deep=False)

    def _by_index(self, index_id: str, key: Hashable, ask: Callable[[list[str]], dict[str, T]]) -> T:
        return ask([index_id])[index_id]

    def first_change(self, table: str, index_id: str, since: dt.datetime) -> dt.date | None:
        """The earliest date of an index's results that were recorded or superseded after a time."""
        source = f"history.{table} WHERE {{own}} AND (recorded_at > ? OR superseded_at > ?) GROUP BY ALL"
        first: dt.date | None = self.own_value(index_id, f"min({KEYS[table][1]})", source, since, since)
        return first

    def last_level_date(self, index_id: str) -> dt.date | None:
        """The last day that an index has published."""
        last: dt.date | None = self.own_value(index_id, "max(date)", "levels WHERE {own} GROUP BY ALL")
        return last

    def progress(self, index_id: str, step: str, as_of: dt.datetime | None = None) -> Progress | None:
        """How far a step got when it was last run."""
        source = f"history.progress WHERE {version_at(as_of)} AND {{own}}"
        rows = self.own_rows(index_id, "step, through, inputs_as_of, recorded_at, revision", source)
        return next((Progress(*row) for name, *row in rows if name == step), None)

    def furthest_run(self, index_id: str) -> dt.date | None:
        """The latest day that any step of an index has been run up to."""
        day: dt.date | None = self.own_value(index_id, "max(through)", "progress WHERE {own} GROUP BY ALL")
        return day

    def renames(self, as_of: dt.datetime | None = None) -> list[tuple[str, str, dt.date]]:
        """The old id, the new one and its first day, of each change of identifier."""
        return self.rows(identifier_changes(as_of))

    def is_generated(self) -> bool:
        """Whether the demo's generated market is among the inputs."""
        return bool(self.value("SELECT bool_or(generated) FROM files"))

    def last_commit(self) -> dt.datetime:
        """When the warehouse last changed."""
        return self.value("SELECT max(recorded_at) FROM commits") or NEVER


def _known(table: str) -> str:
    if table not in KEYS:
        raise KeyError(table)
    return table


def _own(ids: list[str], columns: str, source: str, parameters: Sequence[Any]) -> tuple[str, list[Any]]:
    # A list of constants lets DuckDB skip the blocks of other indices, which a list as one parameter does not.
    own = f"index_id IN ({', '.join('?' * len(ids))})"
    return f"SELECT index_id, {columns} FROM {source.replace('{own}', own)}", [*ids, *parameters]
