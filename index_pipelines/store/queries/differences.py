"""Compares an index's results as they are now with those of an earlier time, to show what an act would change."""

import datetime as dt
from typing import Any

from index_pipelines.indices.precision import SAME_RESULT
from index_pipelines.store.queries.holdings import holdings_at
from index_pipelines.store.reader import Reader, version_at


def indices_changed(reader: Reader, since: dt.datetime) -> set[str]:
    """Returns the indices whose levels, members or corrections have changed after a time."""
    sql = " UNION ".join(
        f"SELECT index_id FROM history.{table} WHERE recorded_at > $1 OR superseded_at > $1"
        for table in ("levels", "segment_levels", "weights", "holdings", "corrections")
    )
    return {index_id for (index_id,) in reader.rows(sql, since)}


def new_decisions(reader: Reader, since: dt.datetime) -> str:
    """Returns the rows of `overrides` and `disruptions` that were loaded after a time, as CSV without blank columns."""
    tables = (reader.table(table, "recorded_at > ?", since) for table in ("overrides", "disruptions"))
    return "".join(rows.dropna(axis="columns", how="all").to_csv(index=False) for rows in tables if len(rows))


def changed_levels(reader: Reader, index_id: str, since: dt.datetime, most: int) -> tuple[int, list[tuple[Any, ...]]]:
    """Counts the levels that differ from those of a time, and returns the `most` that differ most, in date order.

    A row has the date, variant, currency, old level, new level, basis points, and whether it waits for approval.
    """
    rows = reader.rows(
        f"""WITH old AS (FROM history.levels WHERE index_id = $1 AND {version_at(since)}),
        new AS (
            SELECT *, lag(level) OVER (PARTITION BY variant, currency ORDER BY date) AS previous
            FROM levels WHERE index_id = $1
        ),
        waiting AS (FROM corrections WHERE index_id = $1 AND status = 'held' AND segment_id IS NULL)
        SELECT date, variant, currency, old.level, if(waiting.status IS NULL, new.level, correct_level) AS new_level,
            (new_level / nullif(coalesce(old.level, previous), 0) - 1) * 1e4 AS size, waiting.status IS NOT NULL,
            count(*) OVER ()
        FROM old FULL JOIN new USING (date, variant, currency) LEFT JOIN waiting USING (date, variant, currency)
        WHERE NOT coalesce(abs(new_level - old.level) <= {SAME_RESULT} * abs(old.level), false)
        ORDER BY abs(size) DESC NULLS FIRST, date DESC LIMIT $2""",
        index_id,
        most,
    )
    return (rows[0][-1] if rows else 0), sorted((row[:-1] for row in rows), key=lambda row: row[:3])


def changed_segment_count(reader: Reader, index_id: str, since: dt.datetime) -> int:
    """Counts the segments that have a new or a restated level after a time."""
    sql = (
        "SELECT count(DISTINCT segment_id) FROM history.segment_levels "
        "WHERE index_id = $1 AND (recorded_at > $2 OR superseded_at > $2)"
    )
    return int(reader.value(sql, index_id, since))


def changed_members(reader: Reader, index_id: str, since: dt.datetime) -> list[tuple[str, list[str], list[str]]]:
    """Lists the joiners and the leavers of the last close, and of each review, against those of an earlier time."""
    last_day = reader.last_level_date(index_id) or dt.date.max
    old, new = (set(holdings_at(reader, index_id, last_day, as_of)["security_id"]) for as_of in (since, None))
    changes = [(f"the close of {last_day}", sorted(new - old), sorted(old - new))] if old != new else []
    reviews = reader.rows(
        f"""SELECT implementation_date, list(security_id ORDER BY security_id) FILTER (old.index_id IS NULL),
            list(security_id ORDER BY security_id) FILTER (new.index_id IS NULL)
        FROM (FROM history.weights WHERE index_id = $1 AND {version_at(since)}) old
        FULL JOIN (FROM weights WHERE index_id = $1) new USING (implementation_date, security_id)
        WHERE old.index_id IS NULL OR new.index_id IS NULL GROUP BY ALL ORDER BY 1""",
        index_id,
    )
    return changes + [(f"the review of {day}", joiners or [], leavers or []) for day, joiners, leavers in reviews]
