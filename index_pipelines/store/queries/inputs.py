"""Questions about what has been loaded."""

import datetime as dt

import pandas as pd

from index_pipelines.rulebook.measures import ATTRIBUTE
from index_pipelines.rulebook.strategy_model import DATED_INPUTS
from index_pipelines.store.reader import Reader, version_at

# The SQL to test in place of a column, where another column serves if that one is blank.
_WITH_FALLBACK = {
    "compositions.index_shares": "coalesce(index_shares, weight)",
    "financials.net_written_premium": "coalesce(net_written_premium, net_earned_premium)",
    "securities.issuer_id": "security_id",
    "securities.security_id": "security_id",
    "securities.country_of_incorporation": "coalesce(country_of_incorporation, country)",
}


def has_rows(reader: Reader, table: str) -> bool:
    """Says whether an input table has any current row."""
    return bool(reader.rows(f"FROM ({reader.select(table)}) LIMIT 1"))


def is_column_empty(reader: Reader, index_id: str, needed: str) -> bool:
    """Says whether a column that an index needs, such as `shares.free_float`, has no value at all."""
    table, _, column = needed.partition(".")
    if needed.startswith(ATTRIBUTE):
        return not reader.rows("FROM attributes WHERE attribute = ? LIMIT 1", column.lower())
    value = _WITH_FALLBACK.get(needed, column)
    if table == "compositions":
        scope, parameters = "index_id = ?", [index_id]
    else:
        scope, parameters = "true", []
    return not reader.rows(f"FROM {table} WHERE {value} IS NOT NULL AND {scope} LIMIT 1", *parameters)


def security_ids(reader: Reader) -> list[str]:
    """Lists the ids in `securities`."""
    return [security_id for (security_id,) in reader.rows("SELECT security_id FROM securities")]


def common_price_span(reader: Reader) -> tuple[dt.date, dt.date] | None:
    """Returns the day by which a quarter of the securities have prices, and the last day with any."""
    [(first, last)] = reader.rows(
        "SELECT quantile_disc(first, 0.25), max(last) "
        "FROM (SELECT min(date) AS first, max(date) AS last FROM prices GROUP BY security_id)"
    )
    return (first, last) if first else None


def series_dates(reader: Reader, name: str) -> set[dt.date]:
    """Returns every day on which a loaded series has a level."""
    return {day for (day,) in reader.rows("SELECT date FROM index_levels WHERE index_id = ?", name)}


def next_series_date(reader: Reader, name: str, after: dt.date) -> dt.date | None:
    """Returns the first day after another on which a loaded series has a level."""
    day: dt.date | None = reader.value(
        "SELECT min(date) FROM index_levels WHERE index_id = ? AND date > ?", name, after
    )
    return day


def event_sources(reader: Reader, as_of: dt.datetime) -> pd.DataFrame:
    """Returns the file and the row that each corporate action came from."""
    events = f"FROM history.corporate_actions WHERE {version_at(as_of)}"
    return reader.frame(
        f'SELECT event_id, name AS file, source_row AS "row" FROM ({events}) JOIN files USING (file_id)'
    )


def last_loaded_at(reader: Reader) -> dict[str, dt.datetime]:
    """Returns the time of the last load or withdrawal, for each table that has had one."""
    return dict(reader.rows("SELECT table_name, max(recorded_at) FROM files GROUP BY ALL"))


def inputs_seen_by_steps(reader: Reader, index_id: str) -> dict[str, dt.datetime]:
    """Returns, for each step of an index, the time of the inputs that the step last read."""
    return dict(reader.rows("SELECT step, inputs_as_of FROM progress WHERE index_id = ?", index_id))


def has_market_data(reader: Reader) -> bool:
    """Says whether anything is loaded that an index takes its days from, such as prices or settlements."""
    tables = ("prices", "index_levels", *(dated.table for dated in DATED_INPUTS))
    return any(reader.rows(f"FROM {table} LIMIT 1") for table in tables)
