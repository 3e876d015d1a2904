"""The questions that a load asks about the stored inputs, inside its transaction and before it commits."""

import datetime as dt
from collections.abc import Sequence

import pandas as pd

from index_pipelines.store.loads import replaced_dividends
from index_pipelines.store.reader import Reader, identifier_changes
from index_pipelines.store.tables import INPUT_KEYS
from index_pipelines.store.writer import Writer, same_key


def closes_with_a_currency(writer: Writer, *, only_new: bool) -> pd.DataFrame:
    """Returns the closes that state their currency, each with its file's name and its row number.

    With `only_new`, only the closes of this load are returned.
    """
    sql = (
        "SELECT date, security_id, currency, name, source_row FROM history.prices closes JOIN files USING (file_id) "
        "WHERE superseded_at IS NULL AND currency IS NOT NULL AND closes.recorded_at >= ?"
    )
    return writer.frame(sql, writer.now if only_new else dt.datetime.min)


def closes_of(reader: Reader, security_ids: Sequence[str]) -> pd.DataFrame:
    """Returns the date, id and close of every stored price of some securities."""
    return reader.frame("SELECT date, security_id, close FROM prices WHERE security_id IN ?", list(security_ids))


def dividends_just_replaced(writer: Writer) -> list[tuple[str, float, float]]:
    """Returns the event id, old amount and new amount of each dividend that this load has replaced."""
    rows = writer.rows(replaced_dividends(None))
    return [(event_id, old, new) for event_id, old, new, recorded_at in rows if recorded_at == writer.now]


def new_identifiers_priced_apart(writer: Writer, least_gap: float) -> list[tuple[str, str, dt.date]]:
    """Returns this load's changes of identifier whose two ids look like different securities.

    Their closes differ by more than the fraction `least_gap` on every day that both have. A tuple has the old id, the
    new id and the new id's first day.
    """
    # Compares the two ids' closes on the days before the change. Closes that are known to be adjusted are left out.
    return writer.rows(
        "SELECT changes.security_id, other_security_id, ex_date "
        f"FROM ({identifier_changes(None)} AND recorded_at = ?) changes "
        "JOIN prices old ON old.security_id = changes.security_id AND old.date < ex_date "
        "JOIN prices new ON new.security_id = other_security_id AND new.date = old.date "
        "WHERE coalesce(old.adjusted_for, new.adjusted_for, 'unknown') = 'unknown' "
        "GROUP BY ALL HAVING min(abs(new.close / old.close - 1)) > ?",
        writer.now,
        least_gap,
    )


def security_facts(reader: Reader, columns: Sequence[str]) -> pd.DataFrame:
    """Returns some columns of `securities`, oldest row first."""
    return reader.frame(f"SELECT {', '.join(columns)} FROM securities ORDER BY valid_from NULLS FIRST")


def futures_roots(reader: Reader) -> set[str]:
    """Returns every root that has a settlement or a contract."""
    return {root for (root,) in reader.rows("SELECT root FROM futures_prices UNION SELECT root FROM futures_contracts")}


def exchanges(reader: Reader) -> dict[str, str]:
    """Returns the latest MIC of each security that has one."""
    return dict(
        reader.rows("SELECT security_id, mic FROM securities WHERE mic IS NOT NULL ORDER BY valid_from NULLS FIRST")
    )


def rows_of_id(reader: Reader, table: str, column: str, name: str, nearest_to: dt.date | None = None) -> pd.DataFrame:
    """Returns the rows of an input table that have an id in a column, or only those of the date nearest to a day."""
    if nearest_to is None:
        return reader.frame(f"FROM {table} WHERE {column} = ?", name)
    return reader.frame(
        f"FROM {table} WHERE {column} = ? QUALIFY rank() OVER (ORDER BY abs(date - ?)) = 1", name, nearest_to
    )


def holdings_to_test(writer: Writer) -> pd.DataFrame:
    """Returns the compositions that state prices or weights to test closes against, and that this load has touched.

    Such a composition is new, or has new closes on its date.
    """
    return writer.frame(
        "FROM compositions WHERE (index_id, date) IN (SELECT (index_id, date) FROM history.compositions "
        "WHERE superseded_at IS NULL AND (stated_price IS NOT NULL OR index_shares * weight IS NOT NULL) "
        "AND (recorded_at = $1 OR date IN (SELECT date FROM history.prices WHERE recorded_at = $1)))",
        writer.now,
    )


def prices_since(reader: Reader, security_ids: Sequence[str], first_day: dt.date) -> pd.DataFrame:
    """Returns the rows of `prices` of some securities, from a day on."""
    return reader.frame(
        "FROM prices WHERE date >= ? AND security_id IN (SELECT unnest(?))", first_day, list(security_ids)
    )


def rows_just_amended(writer: Writer, table: str, count: int) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Returns the first rows to which this load has given other values: as they were, and as they now are."""
    pairs = (
        f"FROM history.{table} old JOIN history.{table} new ON {same_key(table)} "
        "WHERE old.superseded_at = $1 AND old.recorded_at < $1 AND new.recorded_at = $1 AND new.superseded_at IS NULL "
        f"ORDER BY {', '.join(f'new.{name}' for name in INPUT_KEYS[table])} LIMIT {count}"
    )
    old, new = (
        writer.frame(f"SELECT {', '.join(f'{side}.{name}' for name in writer.column_types(table))} {pairs}", writer.now)
        for side in ("old", "new")
    )
    return old, new


def ids_by_file(reader: Reader, table: str, columns: Sequence[str]) -> list[list[str]]:
    """Lists, for each file with current rows in a table, the ids that it has in some columns."""
    ids = f"unnest([{', '.join(columns)}]) AS id"
    ids_with_files = f"SELECT DISTINCT file_id, {ids} FROM history.{table} WHERE superseded_at IS NULL"
    return [
        ids_of_file
        for (ids_of_file,) in reader.rows(
            f"SELECT list(id) FROM ({ids_with_files}) WHERE id IS NOT NULL GROUP BY file_id"
        )
    ]


def count_earlier_events(writer: Writer, event_ids: Sequence[str]) -> int:
    """Counts how many of some events were known before this load."""
    sql = "SELECT count(DISTINCT event_id) FROM history.corporate_actions WHERE event_id IN ? AND recorded_at < ?"
    return int(writer.value(sql, list(event_ids), writer.now))


def composition_keys(reader: Reader, index_ids: Sequence[str]) -> pd.DataFrame:
    """Returns each key that any load has had for some indices' compositions.

    The column `stands` is true if the key has a current row.
    """
    return reader.frame(
        "SELECT index_id, date, security_id, bool_or(stands) AS stands FROM ("
        "SELECT *, superseded_at IS NULL AS stands FROM history.compositions UNION ALL BY NAME FROM spare.compositions"
        ") WHERE index_id IN ? GROUP BY ALL",
        list(index_ids),
    )
