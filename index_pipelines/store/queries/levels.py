"""Questions about published levels, and their exceptions and restatements."""

import datetime as dt
from typing import Any, NamedTuple

import pandas as pd

from index_pipelines.store.reader import Reader, version_at


def indices_calculated(reader: Reader, as_of: dt.datetime) -> list[str]:
    """Lists the indices whose levels had been calculated at a time, even if every day was held."""
    return sorted(reader.table("progress", "step = 'levels'", as_of=as_of)["index_id"])


def last_publication(reader: Reader) -> dt.datetime:
    """Returns the time at which any index's levels were last stored."""
    time: dt.datetime | None = reader.value("SELECT max(recorded_at) FROM commits WHERE purpose = 'levels'")
    return time or dt.datetime.min


def level_dates(reader: Reader, index_id: str) -> set[dt.date]:
    """Returns every day on which an index has a level."""
    return {day for (day,) in reader.rows("SELECT date FROM levels WHERE index_id = ?", index_id)}


def close_before(reader: Reader, index_id: str, day: dt.date) -> dt.date | None:
    """Returns the last day with a level before a day."""
    sql = "SELECT max(date) FROM levels WHERE index_id = ? AND date < ?"
    previous_day: dt.date | None = reader.value(sql, index_id, day)
    return previous_day


def last_sound_closes(reader: Reader, index_id: str, before: dt.date, count: int) -> list[dt.date]:
    """Returns the last `count` days with levels before a day, latest first, without those known to be wrong."""
    source = """(
        FROM levels ANTI JOIN (FROM corrections WHERE status = 'forward') USING (index_id, date)
    ) WHERE {this_index} AND date < ? GROUP BY index_id, date
    QUALIFY row_number() OVER (PARTITION BY index_id ORDER BY date DESC) <= ? ORDER BY date DESC"""
    return [day for (day,) in reader.index_rows(index_id, "date", source, before, count)]


def first_published_at(reader: Reader, index_id: str, day: dt.date) -> dt.datetime | None:
    """Returns the time at which a day first had a level."""
    sql = "SELECT min(recorded_at) FROM history.levels WHERE index_id = ? AND date = ?"
    time: dt.datetime | None = reader.value(sql, index_id, day)
    return time


def last_taken_for_right(reader: Reader, index_id: str, day: dt.date) -> dt.datetime | None:
    """Returns the moment just before a day's level was found to be wrong, if the level was not restated."""
    # Finds the first correction of the day that was recorded after its level, provided that one is still current.
    source = """history.corrections recorded WHERE {this_index} AND date = ? AND status = 'forward'
    AND EXISTS (
        FROM corrections in_force
        WHERE in_force.index_id = recorded.index_id AND in_force.date = recorded.date AND in_force.status = 'forward'
    )
    AND recorded_at > (
        SELECT max(recorded_at) FROM history.levels versions
        WHERE versions.index_id = recorded.index_id AND versions.date = recorded.date
    )
    GROUP BY ALL"""
    time: dt.datetime | None = reader.index_value(index_id, "min(recorded_at) - INTERVAL 1 MICROSECOND", source, day)
    return time


def outside_suspensions(index: str, as_of: dt.datetime | None = None) -> str:
    """Returns the SQL condition that an index's publication on `date` is not suspended now, nor was at a time.

    `index` is the SQL for the index's id.
    """
    return f"""NOT EXISTS (
        FROM history.disruptions suspension WHERE suspension.index_id = {index} AND action = 'suspend_publication'
        AND suspension.status IS DISTINCT FROM 'cancelled' AND date BETWEEN valid_from AND coalesce(valid_to, date)
        AND (suspension.superseded_at IS NULL OR ({version_at(as_of)}))
    )"""


def publishable_days(reader: Reader, index_id: str) -> list[dt.date]:
    """Returns the days with levels, less those on which publication was suspended."""
    source = f"levels WHERE {{this_index}} AND {outside_suspensions('levels.index_id')} GROUP BY ALL"
    return reader.index_value(index_id, "list_sort(list(DISTINCT date))", source) or []


class LastClose(NamedTuple):
    """One variant's last level, with the values that its returns are taken from."""

    date: dt.date
    currency: str
    level: float
    latest_values: list[float]
    """The values of the last day and, if there is one, of the day before."""
    first_value: float


def last_close(reader: Reader, index_id: str, variant: str, currency: str | None, growth: str) -> LastClose | None:
    """Returns the last close, or None if there are no levels. `growth` is the column that returns are taken from."""
    columns = (
        f"max(date), any_value(currency), arg_max(level, date), arg_max({growth}, date, 2), arg_min({growth}, date)"
    )
    source = "levels WHERE {this_index} AND variant = ? AND currency = coalesce(?, currency) GROUP BY ALL"
    return next((LastClose(*row) for row in reader.index_rows(index_id, columns, source, variant, currency)), None)


def exception_counts(reader: Reader, index_id: str) -> dict[dt.date, int]:
    """Counts an index's exceptions by day."""
    return dict(reader.index_rows(index_id, "date, count(*)", "exceptions WHERE {this_index} GROUP BY ALL"))


def latest_exceptions(reader: Reader, index_id: str) -> list[tuple[Any, ...]]:
    """Returns the date, security, kind and detail of the last ten exceptions."""
    order = "ORDER BY date DESC, security_id DESC, kind DESC, detail DESC"
    source = f"exceptions WHERE {{this_index}} QUALIFY row_number() OVER (PARTITION BY index_id {order}) <= 10 {order}"
    return reader.index_rows(index_id, "date, security_id, kind, detail", source)


def has_workings(reader: Reader, index_id: str) -> bool:
    """Says whether any workings are stored for an index."""
    return bool(reader.index_value(index_id, "min(date)", "workings WHERE {this_index} GROUP BY ALL"))


def restatements_with(reader: Reader, index_id: str, day: dt.date) -> pd.DataFrame:
    """Returns every row of each restatement that changed a day, as clients may read it.

    The cause is in its form for clients, and the days on which publication was suspended are left out.
    """
    source = f"""restatements WHERE {{this_index}} AND {outside_suspensions("restatements.index_id")}
    QUALIFY bool_or(date = ?) OVER (PARTITION BY index_id, restated_at)
    ORDER BY index_id, date, variant, restated_at"""
    rows = reader.index_frame(
        index_id, "* EXCLUDE (index_id, client_cause) REPLACE (client_cause AS cause)", source, day
    )
    return rows if rows["segment_id"].notna().any() else rows.drop(columns="segment_id")


def first_day_inserted(reader: Reader, index_id: str, since: dt.datetime) -> dt.date | None:
    """Returns the first day that has gained a level since a time, among the days before the last level then."""
    earlier_dates = f"SELECT date FROM history.levels WHERE index_id = $1 AND {version_at(since)}"
    day: dt.date | None = reader.value(
        "SELECT min(date) FROM history.levels WHERE index_id = $1 AND superseded_at IS NULL AND recorded_at > $2 "
        f"AND date NOT IN ({earlier_dates}) AND date < (SELECT max(date) FROM ({earlier_dates}))",
        index_id,
        since,
    )
    return day


def days_taken_off(reader: Reader, index_id: str, since: dt.datetime) -> set[dt.date]:
    """Returns the days that have lost their level after a time."""
    source = "restatements WHERE {this_index} AND new_level IS NULL AND restated_at > ?"
    return {day for (day,) in reader.index_rows(index_id, "date", source, since)}


def indices_restated_since(reader: Reader, since: dt.datetime) -> set[str]:
    """Returns the indices with a restatement after a time."""
    return {
        index_id
        for (index_id,) in reader.rows("SELECT DISTINCT index_id FROM restatements WHERE restated_at > ?", since)
    }


class Restatement(NamedTuple):
    """The levels that one run restated."""

    made_at: dt.datetime
    first_day: dt.date
    last_day: dt.date
    levels: int
    basis_points: float | None
    """The largest change of a level, or None if the levels were removed."""
    cause: str
    client_cause: str
    """The cause as clients read it, without the names of input files."""


def indices_with_levels(reader: Reader) -> list[str]:
    """Lists the indices that have a published level."""
    return [index_id for (index_id,) in reader.rows("SELECT DISTINCT index_id FROM levels ORDER BY 1")]


def restatements_of(reader: Reader, index_id: str) -> list[Restatement]:
    """Lists an index's restatements, the latest first."""
    columns = (
        "restated_at, min(date), max(date), count(*), max(abs(new_level / old_level - 1)) * 1e4, "
        "arg_max(cause, date), arg_max(client_cause, date)"
    )
    rows = reader.index_rows(index_id, columns, "restatements WHERE {this_index} GROUP BY ALL ORDER BY 2 DESC")
    return [Restatement(*row) for row in rows]


def days_known_to_be_wrong(reader: Reader, index_id: str) -> int:
    """Counts the days whose published levels have a correction that has not been made."""
    return reader.index_value(index_id, "count(DISTINCT date)", "corrections WHERE {this_index} GROUP BY ALL") or 0


def levels_between(
    reader: Reader, index_id: str, variant: str, currency: str, first: dt.date, last: dt.date
) -> list[tuple[dt.date, float]]:
    """Lists the dates and levels of one variant in one currency."""
    source = "levels WHERE {this_index} AND variant = ? AND currency = ? AND date BETWEEN ? AND ? ORDER BY date"
    return reader.index_rows(index_id, "date, level", source, variant, currency, first, last)
