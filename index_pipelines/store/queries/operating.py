"""The questions that the UI, the sensors and the reports ask of the warehouse."""

import datetime as dt
from typing import NamedTuple

import pandas as pd

from index_pipelines.store.reader import Reader


class Restatement(NamedTuple):
    """The levels that one run restated."""

    made_at: dt.datetime
    first_day: dt.date
    last_day: dt.date
    levels: int
    basis_points: float | None
    """The largest change. It is None if the levels were taken off."""
    cause: str
    client_cause: str
    """The cause without the names of our files and people."""


def has_market_data(reader: Reader) -> bool:
    """Says whether any price, or any level of a series, is loaded."""
    return bool(reader.rows("FROM prices LIMIT 1") or reader.rows("FROM index_levels LIMIT 1"))


def last_outside_change(reader: Reader) -> dt.datetime | None:
    """Gives the time of the last load, decision or restore: the commits that no run makes."""
    sql = "SELECT max(recorded_at) FROM commits WHERE purpose IN ('load', 'decision', 'restore')"
    last: dt.datetime | None = reader.value(sql)
    return last


def last_file_loaded_at(reader: Reader) -> dt.datetime | None:
    """Gives the time at which the last file was loaded."""
    last: dt.datetime | None = reader.value("SELECT max(recorded_at) FROM files")
    return last


def indices_with_levels(reader: Reader) -> list[str]:
    """Lists the indices that have a published level."""
    return [name for (name,) in reader.rows("SELECT DISTINCT index_id FROM levels ORDER BY 1")]


def restatements_of(reader: Reader, index_id: str) -> list[Restatement]:
    """Lists an index's restatements, the latest first."""
    columns = (
        "restated_at, min(date), max(date), count(*), max(abs(new_level / old_level - 1)) * 1e4, "
        "arg_max(cause, date), arg_max(client_cause, date)"
    )
    rows = reader.own_rows(index_id, columns, "restatements WHERE {own} GROUP BY ALL ORDER BY 2 DESC")
    return [Restatement(*row) for row in rows]


def days_known_to_be_wrong(reader: Reader, index_id: str) -> int:
    """Counts the days whose published levels have a correction that has not been made."""
    return reader.own_value(index_id, "count(DISTINCT date)", "corrections WHERE {own} GROUP BY ALL") or 0


def moves_since_the_last_review(reader: Reader, index_id: str) -> list[tuple[dt.date, str, str, str]]:
    """Lists the date, the security, `joined` or `left`, and the kind of event of each. The latest come first."""
    source = """(
        FROM adjustments WHERE {own} AND (kind = 'review' OR (shares_before = 0) <> (shares_after = 0))
        QUALIFY date >= coalesce(max(date) FILTER (kind = 'review') OVER (PARTITION BY index_id), date)
    ) WHERE kind <> 'review' GROUP BY ALL ORDER BY 2 DESC, 3"""
    columns = "date, security_id, any_value(CASE WHEN shares_after = 0 THEN 'left' ELSE 'joined' END), kind"
    return reader.own_rows(index_id, columns, source)


def levels_between(
    reader: Reader, index_id: str, variant: str, currency: str, first: dt.date, last: dt.date
) -> list[tuple[dt.date, float]]:
    """Lists the dates and levels of one variant in one currency."""
    source = "levels WHERE {own} AND variant = ? AND currency = ? AND date BETWEEN ? AND ? ORDER BY date"
    return reader.own_rows(index_id, "date, level", source, variant, currency, first, last)


def review_trades(reader: Reader, index_id: str, variant: str, since: dt.date) -> pd.DataFrame:
    """Gives the adjustments that reviews made to one variant from a day on, with the columns that turnover needs."""
    columns = "date, kind, price_before, fx_rate, shares_before, shares_after"
    source = "adjustments WHERE {own} AND variant = ? AND kind = 'review' AND date >= ? ORDER BY index_id"
    return reader.own_frame(index_id, columns, source, variant, since)


def review_members(reader: Reader, index_id: str, through: dt.date) -> list[tuple[dt.date, list[str]]]:
    """Lists the implementation dates and the members of the last two reviews up to a day, the latest first."""
    source = """weights WHERE {own} AND implementation_date <= ? GROUP BY index_id, implementation_date
        QUALIFY row_number() OVER (PARTITION BY index_id ORDER BY implementation_date DESC) <= 2 ORDER BY 2 DESC"""
    return reader.own_rows(index_id, "implementation_date, list(security_id)", source, through)
