"""Questions about families and their segments. This module imports no pandas, so that `export` starts quickly."""

from __future__ import annotations

import datetime as dt
from collections.abc import Sequence
from typing import TYPE_CHECKING

from index_pipelines.indices.precision import SAME_RESULT
from index_pipelines.store.reader import Reader, version_at

if TYPE_CHECKING:
    import pandas as pd


def family_of(reader: Reader, segment_id: str, as_of: dt.datetime | None = None) -> str | None:
    """Returns the id of the index that a segment is cut from, or None if the id is not a segment's."""
    current = f"history.segments WHERE {version_at(as_of)}"
    # Indices that share a reader share the first answer, so a home with no family asks once.
    if not reader.rows(f"SELECT 1 FROM {current} LIMIT 1"):
        return None
    family_id: str | None = reader.value(f"SELECT index_id FROM {current} AND segment_id = ?", segment_id)
    return family_id


def segment_ids(reader: Reader, as_of: dt.datetime | None = None) -> list[str]:
    """Lists the segments of all the families."""
    sql = f"SELECT DISTINCT segment_id FROM history.segments WHERE {version_at(as_of)} ORDER BY ALL"
    return [segment_id for (segment_id,) in reader.rows(sql)]


def segment_count(reader: Reader, index_id: str) -> int:
    """Counts the segments that a family has had."""
    return reader.index_value(index_id, "count(DISTINCT segment_id)", "segments WHERE {this_index} GROUP BY ALL") or 0


def taken_ids(reader: Reader, index_id: str, candidates: Sequence[str]) -> list[tuple[str, str]]:
    """Returns each of a family's new ids that another index or its segment has, with that index's id."""
    return reader.rows(
        "SELECT id, index_id FROM (SELECT segment_id AS id, index_id FROM segments UNION SELECT index_id, index_id "
        "FROM registrations) SEMI JOIN (SELECT unnest(?) AS id) USING (id) WHERE index_id <> ? ORDER BY ALL",
        list(candidates),
        index_id,
    )


def segment_rows(reader: Reader, table: str, index_id: str, segment_id: str, as_of: dt.datetime | None) -> pd.DataFrame:
    """Returns one segment's rows of one of its family's three tables."""
    rows = reader.table(table, "index_id = ? AND segment_id = ?", index_id, segment_id, as_of=as_of)
    return rows.drop(columns="index_id")


def segments_at(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None) -> pd.DataFrame:
    """Returns the row of each segment that has had a member by a close."""
    return reader.results("segments", index_id, through=day, as_of=as_of).drop_duplicates("segment_id")


def segment_members_at(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None) -> pd.DataFrame:
    """Returns each segment's members at a close, with their factors."""
    return reader.frame(
        "SELECT segment_id, security_id, arg_max(factor, date) AS factor FROM history.segment_members "
        f"WHERE {version_at(as_of)} AND index_id = ? AND date <= ? GROUP BY ALL HAVING arg_max(factor, date) > 0 "
        "ORDER BY ALL",
        index_id,
        day,
    )


def last_segment_closes(
    reader: Reader, index_id: str, segment_ids: Sequence[str], day: dt.date, as_of: dt.datetime | None
) -> pd.DataFrame:
    """Returns the last row of `segment_levels` before a day, for each of some segments that are empty on that day."""
    version = version_at(as_of)
    # A segment's last close is shortly before its last member left, which spares a search of the whole history.
    emptied_on = reader.rows(
        f"SELECT segment_id, max(date) FROM history.segment_members WHERE {version} AND index_id = ? AND date <= ? "
        "AND segment_id IN ? GROUP BY ALL",
        index_id,
        day,
        list(segment_ids),
    )
    days = reader.rows(
        f"SELECT DISTINCT closes.date FROM (SELECT unnest(?::DATE[]) AS date) emptied ASOF JOIN (FROM history.levels "
        f"WHERE {version} AND index_id = ?) closes ON emptied.date > closes.date",
        [emptied for _, emptied in emptied_on],
        index_id,
    )
    dates = ", ".join(f"DATE '{last_day}'" for (last_day,) in days) or "NULL"
    condition = f"index_id = ? AND date IN ({dates}) AND segment_id IN ?"
    sql = f"{reader.select('segment_levels', as_of, condition)} QUALIFY date = max(date) OVER (PARTITION BY segment_id)"
    return reader.frame(sql, index_id, list(segment_ids)).drop(columns="index_id")


def largest_segment_changes(
    reader: Reader,
    index_id: str,
    variants: Sequence[str],
    since: dt.date,
    new_rows: pd.DataFrame,
    as_of: dt.datetime | None = None,
) -> pd.DataFrame:
    """Returns, for each published day and variant, the segment whose level some new rows would change the most.

    The columns are `date`, `variant`, `segment_id`, `published_level` and `correct_level`. The last is blank if the
    segment would have no level on that day.
    """
    import pyarrow as arrow

    reader.connection.register("proposed", arrow.Table.from_pandas(new_rows[["date", "segment_id", *variants]]))
    sizes = {variant: f"coalesce(abs(new.{variant} - old.{variant}) / old.{variant}, 'inf')" for variant in variants}
    worst = ", ".join(
        f"arg_max((segment_id, old.{variant}, new.{variant}), ({size}, segment_id)) FILTER (old.{variant} IS NOT NULL "
        f"AND old.{variant} IS DISTINCT FROM new.{variant} AND {size} > {SAME_RESULT}) AS {variant}"
        for variant, size in sizes.items()
    )
    return reader.frame(
        "SELECT date, variant, worst[1] AS segment_id, worst[2] AS published_level, worst[3] AS correct_level FROM ("
        f"SELECT date, {worst} FROM (FROM history.segment_levels WHERE {version_at(as_of)} "
        "AND index_id = ? AND date >= ?) old LEFT JOIN "
        "(SELECT * REPLACE (date::DATE AS date, segment_id::VARCHAR AS segment_id) FROM proposed) new "
        f"USING (date, segment_id) GROUP BY date) UNPIVOT (worst FOR variant IN ({', '.join(variants)})) ORDER BY ALL",
        index_id,
        since,
    )


def segment_restatements(
    reader: Reader, index_id: str, segment_id: str, variants: Sequence[str], currency: str, as_of: dt.datetime | None
) -> pd.DataFrame:
    """Returns a segment's rows of `restatements`, in the index currency, from the versions of its levels."""
    changes = " UNION ALL ".join(
        f"SELECT old.date, '{variant}' AS variant, old.{variant} AS old_level, new.{variant} AS new_level, "
        "old.superseded_at AS restated_at FROM versions old LEFT JOIN versions new "
        "ON new.date = old.date AND new.recorded_at = old.superseded_at"
        for variant in variants
    )
    return reader.frame(
        "WITH versions AS (FROM history.segment_levels WHERE index_id = $1 AND segment_id = $2), "
        "causes AS (SELECT restated_at, date, min(cause) AS cause, min(client_cause) AS client_cause "
        f"FROM history.restatements WHERE index_id = $1 AND {version_at(as_of)} GROUP BY ALL) "
        "SELECT date, variant, old_level, new_level, restated_at, cause, $3 AS currency, client_cause, "
        f"$2 AS segment_id FROM ({changes}) JOIN causes USING (restated_at, date) WHERE old_level IS NOT NULL "
        f"AND NOT coalesce(abs(new_level - old_level) <= {SAME_RESULT} * old_level, false) ORDER BY date, variant, 5",
        index_id,
        segment_id,
        currency,
    )
