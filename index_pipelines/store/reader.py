"""Reads tables as they are now, or as they were at an earlier time. Users' values reach SQL only as parameters."""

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
"""A time before every commit, for something that has not happened yet."""
# One cache serves every warehouse, because a reader only gets a warehouse that is in this release's format.
_COLUMN_TYPES: dict[str, Mapping[str, str]] = {}


def version_at(as_of: dt.datetime | None) -> str:
    """Returns the SQL condition for the rows that were current at a time in UTC, or are current now if it is None."""
    if as_of is None:
        return "superseded_at IS NULL"
    stamp = f"TIMESTAMP '{as_of.isoformat(' ')}'"
    return f"recorded_at <= {stamp} AND (superseded_at IS NULL OR superseded_at > {stamp})"


def identifier_changes(as_of: dt.datetime | None) -> str:
    """Returns the SQL for the old id, the new id and the new id's first day, of each change of identifier."""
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
    """The version of the calculation that made the results, as `format.REVISION` was then."""


class Reader:
    """Runs queries on one open connection to the warehouse."""

    def __init__(self, connection: duckdb.DuckDBPyConnection) -> None:
        self._connection = connection

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        return self._connection

    def rows(self, sql: str, *parameters: Any) -> list[tuple[Any, ...]]:
        """Returns a query's rows as tuples."""
        return self.connection.execute(sql, parameters).fetchall()

    def value(self, sql: str, *parameters: Any) -> Any:
        """Returns the first value of a query's first row, or None if the query has no rows."""
        rows = self.rows(sql, *parameters)
        return rows[0][0] if rows else None

    def arrow(self, sql: str, *parameters: Any) -> pyarrow.Table:
        """Returns a query's rows as an Arrow table, with the types that they are stored in."""
        return self.connection.sql(sql, params=parameters or None).to_arrow_table()

    def frame(self, sql: str, *parameters: Any) -> pd.DataFrame:
        """Returns a query's rows as a DataFrame, with the types that the schemas use."""
        return _as_frame(self.arrow(sql, *parameters))

    def column_types(self, table: str) -> Mapping[str, str]:
        """Returns the SQL type of each column of a versioned table, without the bookkeeping columns."""
        if table not in _COLUMN_TYPES:
            described = self.connection.execute(
                f"SELECT * FROM history.{_checked_table_name(table)} LIMIT 0"
            ).description
            _COLUMN_TYPES[table] = {name: str(kind) for name, kind, *_ in described if name not in BOOKKEEPING}
        return _COLUMN_TYPES[table]

    def select(self, table: str, as_of: dt.datetime | None = None, where: str = "true") -> str:
        """Returns the SQL for the rows of a versioned table that were current at a time and meet a condition."""
        columns = ", ".join(self.column_types(table))
        return f"SELECT {columns} FROM history.{table} WHERE {version_at(as_of)} AND ({where})"

    def table(
        self, table: str, where: str = "true", *parameters: Any, as_of: dt.datetime | None = None
    ) -> pd.DataFrame:
        """Returns a versioned table's rows, in the order of its key."""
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
        """Returns one index's rows of a result table between two dates, inclusive, without `index_id`."""
        # The first column is `index_id`, and the second column of the key is the date of a row.
        columns = ", ".join(list(self.column_types(table))[1:])
        key = KEYS[table]
        condition = f"{version_at(as_of)} AND {{this_index}} AND {key[1]} BETWEEN ? AND ? AND ({where})"
        source = f"history.{table} WHERE {condition} ORDER BY {', '.join(key)}"
        return self.index_frame(index_id, columns, source, since, through)

    def index_rows(self, index_id: str, columns: str, source: str, *parameters: Any) -> list[tuple[Any, ...]]:
        """Returns one index's rows of `SELECT columns FROM source`.

        In `source`, `{this_index}` stands for the test of `index_id`, and must come before any `?`. For example:

          reader.index_rows("my-index", "max(date)", "levels WHERE {this_index} AND variant = ? GROUP BY ALL", "net")

        A shared reader runs the query for many indices at once, so any grouping or window must keep the indices apart.
        `index_id` is selected as the first column, which means that `ORDER BY 2` sorts by the first of `columns`.
        """

        def ask(ids: list[str]) -> dict[str, list[tuple[Any, ...]]]:
            rows_by_index: dict[str, list[tuple[Any, ...]]] = {name: [] for name in ids}
            sql, values = _query_for_indices(ids, columns, source, parameters)
            for row in self.connection.execute(sql, values).fetchall():
                rows_by_index[row[0]].append(row[1:])
            return rows_by_index

        return self._by_index(index_id, (columns, source, repr(parameters)), ask)

    def index_value(self, index_id: str, column: str, source: str, *parameters: Any) -> Any:
        """Returns the first value of `index_rows`, or None if there are no rows."""
        rows = self.index_rows(index_id, column, source, *parameters)
        return rows[0][0] if rows else None

    def index_frame(self, index_id: str, columns: str, source: str, *parameters: Any) -> pd.DataFrame:
        """Returns the rows of `index_rows` as a DataFrame. The query must be ordered by `index_id` first."""

        def ask(ids: list[str]) -> dict[str, pd.DataFrame]:
            sql, values = _query_for_indices(ids, columns, source, parameters)
            table = self.arrow(sql, *values)
            rows = _as_frame(table.drop_columns("index_id"))
            if len(ids) == 1:
                return {ids[0]: rows}
            rows_by_index = dict.fromkeys(ids, rows[:0])
            start = 0
            for name, count in table["index_id"].to_pandas().value_counts(sort=False).items():
                rows_by_index[str(name)] = rows[start : start + count].reset_index(drop=True)
                start += count
            return rows_by_index

        return self._by_index(index_id, ("frame", columns, source, repr(parameters)), ask).copy(deep=False)

    def _by_index(self, index_id: str, key: Hashable, ask: Callable[[list[str]], dict[str, T]]) -> T:
        """Returns one index's answer to a query. `ask` runs the query for a list of ids, and `key` identifies the
        query.

        The shared reader overrides this method, to ask for many indices at once and cache the answers.
        """
        return ask([index_id])[index_id]

    def first_change(self, table: str, index_id: str, since: dt.datetime) -> dt.date | None:
        """Returns the earliest date among an index's results that were recorded or superseded after a time."""
        source = f"history.{table} WHERE {{this_index}} AND (recorded_at > ? OR superseded_at > ?) GROUP BY ALL"
        first: dt.date | None = self.index_value(index_id, f"min({KEYS[table][1]})", source, since, since)
        return first

    def last_level_date(self, index_id: str) -> dt.date | None:
        """Returns the last day for which an index has a published level."""
        last: dt.date | None = self.index_value(index_id, "max(date)", "levels WHERE {this_index} GROUP BY ALL")
        return last

    def progress(self, index_id: str, step: str, as_of: dt.datetime | None = None) -> Progress | None:
        """Returns how far a step of an index got when it was last run, or None if it has never run."""
        source = f"history.progress WHERE {version_at(as_of)} AND {{this_index}}"
        rows = self.index_rows(index_id, "step, through, inputs_as_of, recorded_at, revision", source)
        return next((Progress(*row) for name, *row in rows if name == step), None)

    def furthest_run(self, index_id: str) -> dt.date | None:
        """Returns the latest day that any step of an index has been run up to."""
        day: dt.date | None = self.index_value(index_id, "max(through)", "progress WHERE {this_index} GROUP BY ALL")
        return day

    def renames(self, as_of: dt.datetime | None = None) -> list[tuple[str, str, dt.date]]:
        """Returns the old id, the new id and the new id's first day, of each change of identifier."""
        return self.rows(identifier_changes(as_of))

    def is_generated(self) -> bool:
        """Says whether the demo's generated market is among the inputs."""
        return bool(self.value("SELECT bool_or(generated) FROM files"))

    def last_commit(self) -> dt.datetime:
        """Returns the time at which the warehouse last changed."""
        return self.value("SELECT max(recorded_at) FROM commits") or NEVER


def _as_frame(table: pyarrow.Table) -> pd.DataFrame:
    """Converts stored rows to a DataFrame, with the types that the schemas use."""
    import pandas as pd
    import pyarrow as arrow

    schema_types = {arrow.date32(): arrow.timestamp("us"), arrow.int32(): arrow.int64()}
    for position, field in enumerate(table.schema):
        if field.type in schema_types:
            table = table.set_column(position, field.name, table[position].cast(schema_types[field.type]))
    frame: pd.DataFrame = table.to_pandas(types_mapper={arrow.bool_(): pd.BooleanDtype()}.get, split_blocks=True)
    return frame


def _checked_table_name(table: str) -> str:
    """Returns a table's name after checking that it is a versioned table, so that the name is safe to put in SQL."""
    if table not in KEYS:
        raise KeyError(table)
    return table


def _query_for_indices(ids: list[str], columns: str, source: str, parameters: Sequence[Any]) -> tuple[str, list[Any]]:
    """Returns the SQL and the parameters that run a query of `Reader.index_rows` for some indices."""
    # A list of constants lets DuckDB skip the blocks of other indices, which a list as one parameter does not.
    index_test = f"index_id IN ({', '.join('?' * len(ids))})"
    return f"SELECT index_id, {columns} FROM {source.replace('{this_index}', index_test)}", [*ids, *parameters]
