"""Reads result tables a page at a time, for the API and the desk."""

import datetime as dt
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import pyarrow as arrow

from index_pipelines.errors import InputError
from index_pipelines.store.queries.levels import outside_suspensions
from index_pipelines.store.reader import Reader, version_at
from index_pipelines.store.tables import RESULT_KEYS

# A row of these tables lasts until the next, so the later holdings would be wrong without those of a suspended day.
_LASTING_TABLES = ("holdings", "base_shares", "segments", "segment_members")


@dataclass(frozen=True)
class Selection:
    """Which rows of a result table are asked for. `equal` has the value that each of some columns must have."""

    table: str
    first: dt.date | None = None
    last: dt.date | None = None
    equal: Mapping[str, str] = field(default_factory=dict)
    as_of: dt.datetime | None = None
    published_for: str | None = None
    """The index whose publication limits the rows, for a client."""


class Page(NamedTuple):
    """Some rows of a table, and the number of rows on all its pages."""

    header: Sequence[str]
    rows: Sequence[Sequence[Any]]
    total: int


def listed_indices(reader: Reader) -> list[tuple[str, str, str | None, int]]:
    """Returns the id, the name, the family and the number of segments of each index or segment that has been run."""
    counts = dict(reader.rows("SELECT index_id, count(DISTINCT segment_id) FROM segments GROUP BY ALL"))
    indices = [
        (index_id, tomllib.loads(rules).get("name") or index_id, None, counts.get(index_id, 0))
        for index_id, rules in reader.rows(
            "SELECT index_id, rules FROM registrations SEMI JOIN rulebooks USING (index_id)"
        )
    ]
    segments = reader.rows("SELECT segment_id, arg_max(name, date), index_id, 0 FROM segments GROUP BY 1, 3")
    return sorted([*indices, *segments], key=lambda row: row[0])


def is_segment(reader: Reader, segment_id: str, as_of: dt.datetime) -> bool:
    return bool(reader.rows(f"FROM history.segments WHERE segment_id = ? AND {version_at(as_of)} LIMIT 1", segment_id))


def level_days(reader: Reader, record_id: str, index_id: str, *, only_published: bool) -> list[dt.date]:
    """Lists the days on which an index has a level. For a segment, `record_id` is its family's id."""
    table, column = ("levels", "index_id") if record_id == index_id else ("segment_levels", "segment_id")
    is_shown = outside_suspensions("$index") if only_published else "true"
    sql = f"SELECT DISTINCT date FROM {table} WHERE index_id = $index AND {column} = $id AND {is_shown} ORDER BY 1"
    return [day for (day,) in reader.connection.execute(sql, {"index": record_id, "id": index_id}).fetchall()]


def not_suspended(reader: Reader, index_id: str, days: Sequence[dt.date]) -> list[dt.date]:
    """Returns those of some days on which an index's publication is not suspended."""
    sql = f"FROM (SELECT unnest($days::DATE[]) AS date) WHERE {outside_suspensions('$index')} ORDER BY 1"
    return [day for (day,) in reader.connection.execute(sql, {"index": index_id, "days": list(days)}).fetchall()]


def result_page(
    reader: Reader,
    index_id: str,
    selection: Selection,
    limit: int,
    offset: int,
    derived_rows: Sequence[Sequence[Any]] | None = None,
) -> Page:
    """Returns a page of one index's rows, in the order of the table's key.

    A segment's rows are not stored as such, so they are given as `derived_rows`, and go through the same conditions.
    """
    table = selection.table
    types = reader.column_types(table)
    source = f"({reader.select(table, selection.as_of)})"
    if derived_rows is not None:
        if not derived_rows:
            return Page(list(types), [], 0)
        reader.connection.register(
            "derived", arrow.table(list(map(list, zip(*derived_rows, strict=True))), list(types))
        )
        source = f"(SELECT {', '.join(f'{name}::{kind} AS {name}' for name, kind in types.items())} FROM derived)"
    date = RESULT_KEYS[table][1]
    parameters: dict[str, Any] = {"id": index_id, "first": selection.first or dt.date.min}
    parameters["last"] = selection.last or dt.date.max
    conditions = ["index_id = $id", f"{date} BETWEEN $first AND $last"]
    for name, value in selection.equal.items():
        if name not in types:
            raise InputError(f"the table {table} has no column {name}. Leave that parameter out.")
        conditions.append(f"{name} = ${name}")
        parameters[name] = value
    columns = "*"
    if selection.published_for:
        conditions.append(_is_published(table, selection.as_of))
        parameters["index"] = selection.published_for
        if table == "restatements":
            columns = "* REPLACE (client_cause AS cause)"
    matching = f"FROM {source} WHERE {' AND '.join(conditions)}"
    sql = f"SELECT {columns} {matching} ORDER BY {', '.join(RESULT_KEYS[table])} LIMIT {limit:d} OFFSET {offset:d}"
    rows = reader.connection.execute(sql, parameters).fetchall()
    if len(rows) < limit and (rows or not offset):
        return Page(list(types), rows, offset + len(rows))
    [(total,)] = reader.connection.execute(f"SELECT count(*) {matching}", parameters).fetchall()
    return Page(list(types), rows, total)


def _is_published(table: str, as_of: dt.datetime | None) -> str:
    """Returns the SQL condition for the rows of a table that had been published for `$index` at a time."""
    version = version_at(as_of)
    is_published = outside_suspensions("$index", as_of)
    last_day = f"(SELECT max(date) FROM history.levels WHERE index_id = $index AND {version} AND {is_published})"
    if RESULT_KEYS[table][1] == "implementation_date":
        released = f"FROM history.calendar WHERE index_id = $index AND {version} AND release_date <= {last_day}"
        return f"implementation_date IN (SELECT implementation_date {released})"
    if table == "restatements":
        # A restatement can take the last days off.
        return is_published
    return f"date <= {last_day}" + ("" if table in _LASTING_TABLES else f" AND {is_published}")


def values_around(reader: Reader, security_id: str, day: dt.date, count: int) -> list[tuple[Any, ...]]:
    """Returns a security's closes for `count` days up to a day and for up to three after it, oldest first.

    A row has the date, the close, its change, the volume, any share count and events of that date, and the file.
    """
    return reader.rows(
        """WITH closes AS (
            SELECT date, close, close / lag(close) OVER (ORDER BY date) - 1 AS change, volume, file_id
            FROM history.prices WHERE security_id = $1 AND superseded_at IS NULL AND date BETWEEN $2 - 90 AND $2 + 14
        ), nearest AS (
            (FROM closes WHERE date <= $2 ORDER BY date DESC LIMIT $3)
            UNION ALL (FROM closes WHERE date > $2 ORDER BY date LIMIT 3)
        )
        SELECT date, close, change, volume,
            (SELECT max(shares_outstanding) FROM shares WHERE security_id = $1 AND shares.date = nearest.date),
            (
                SELECT string_agg(concat_ws(' ', kind, amount, new_shares || ' for ' || old_shares), '; ')
                FROM corporate_actions
                WHERE security_id = $1 AND ex_date = nearest.date AND status IS DISTINCT FROM 'cancelled'
            ),
            files.name
        FROM nearest LEFT JOIN files USING (file_id) ORDER BY date""",
        security_id,
        day,
        count,
    )
