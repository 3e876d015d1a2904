"""Questions about the overrides and acceptances that people have entered."""

import datetime as dt
from typing import Any

from index_pipelines.store.reader import Reader
from index_pipelines.store.writer import Writer


def acceptances_from(reader: Reader, index_id: str, day: dt.date) -> list[tuple[dt.date, str | None]]:
    """Returns the last day and the flag ids of any acceptance that starts on a day."""
    return reader.rows(
        "SELECT valid_to, flags FROM disruptions WHERE index_id = ? AND action = 'accept_flags' AND valid_from = ? "
        "AND status IS DISTINCT FROM 'cancelled'",
        index_id,
        day,
    )


def override_terms(
    reader: Reader, index_id: str, security_id: str, action: str, day: dt.date
) -> tuple[Any, ...] | None:
    """Returns the last day, price, index shares and weight of the override that starts on a day, if one does."""
    rows = reader.rows(
        "SELECT valid_to, price, index_shares, weight FROM overrides WHERE status IS DISTINCT FROM 'cancelled' "
        "AND (index_id, security_id, action, valid_from) = (?, ?, ?, ?)",
        index_id,
        security_id,
        action,
        day,
    )
    return rows[0] if rows else None


def joins_later(reader: Reader, index_id: str, security_id: str, day: dt.date) -> bool:
    """Says whether an index holds or selects a security from a day on, or has an override to add or remove it."""
    match = "WHERE index_id = $1 AND security_id = $2"
    # A review's members join on its effective date, which is taken to be within a week of its implementation date.
    sql = (
        f"SELECT 1 FROM holdings {match} AND date >= $3 AND index_shares > 0 "
        f"UNION SELECT 1 FROM universe {match} AND implementation_date + 7 >= $3 AND selected "
        f"UNION SELECT 1 FROM overrides {match} AND action IN ('add', 'remove') AND status IS DISTINCT FROM 'cancelled'"
    )
    return bool(reader.rows(sql, index_id, security_id, day))


def first_kept(reader: Reader, index_id: str, lasting_to: dt.date) -> dt.date | None:
    """Returns the first day of the earliest `keep` override that lasts at least to a day. Superseded rows count."""
    source = "history.overrides WHERE {this_index} AND action = 'keep' AND valid_to >= ? GROUP BY ALL"
    day: dt.date | None = reader.index_value(index_id, "min(valid_from)", source, lasting_to)
    return day


def overrides_just_replaced(writer: Writer) -> list[tuple[str, str, dt.date, str, str]]:
    """Returns the index, security, first day, old action and new action of each override that this load replaces."""
    return writer.rows(
        "SELECT index_id, security_id, valid_from, old.action, new.action FROM history.overrides old "
        "JOIN history.overrides new USING (index_id, security_id, valid_from) "
        "WHERE old.superseded_at = $1 AND new.recorded_at = $1 AND old.status IS DISTINCT FROM 'cancelled'",
        writer.now,
    )
