"""Reads what an index held at a close, and who has joined and left it. It imports no pandas, so `export` is quick."""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING, Any

from index_pipelines.errors import InputError
from index_pipelines.store.reader import Reader, version_at

if TYPE_CHECKING:
    import pandas as pd

    from index_pipelines.rulebook.model import Variant

_COLUMNS = "date, variant, security_id, index_shares, capping_factor, merged_on"
# Each line's last row up to a day, unless that row says that the name has left.
_STANDING = """history.holdings WHERE {{own}} AND {version} AND date <= ?
    QUALIFY date = max(date) OVER (PARTITION BY index_id, variant, security_id) AND index_shares > 0
    ORDER BY index_id, variant, security_id"""


def holdings_at(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None = None) -> pd.DataFrame:
    """Gives the rows of `holdings` that are behind a day's closing levels, in every variant."""
    return reader.own_frame(index_id, _COLUMNS, _STANDING.format(version=version_at(as_of)), day)


def holdings_on(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None) -> list[tuple[Any, ...]]:
    """Gives the same rows for an export. The day must have a level, as nothing is known of later ones."""
    source = f"history.levels WHERE {{own}} AND {version_at(as_of)} AND date <= ? GROUP BY ALL"
    if (last := reader.own_value(index_id, "max(date)", source, day)) != day:
        raise InputError(f"{index_id} has no level on {day}. {f'Try {last}' if last else 'Give a later day'}.")
    rows = reader.own_rows(index_id, _COLUMNS, _STANDING.format(version=version_at(as_of)), day)
    return [(index_id, *row) for row in rows]


def members_at(reader: Reader, index_id: str, day: dt.date) -> pd.Series:
    """Gives the ids of the securities behind a day's close. Every variant holds the same ones."""
    return holdings_at(reader, index_id, day)["security_id"].drop_duplicates()


def joinings_and_leavings(reader: Reader, index_id: str, variant: Variant, through: dt.date) -> pd.DataFrame:
    """Each change of membership up to a day, in order, starting with the first members."""
    source = f"""(
        SELECT index_id, date, security_id, 'base' AS kind, index_shares AS shares_after, 0 AS sequence FROM base_shares
        UNION ALL
        SELECT index_id, date, security_id, kind, shares_after, sequence FROM adjustments
        WHERE variant = '{variant}' AND date <= DATE '{through}' AND (shares_before = 0 OR shares_after = 0)
    ) WHERE {{own}} ORDER BY index_id, date, sequence"""
    return reader.own_frame(index_id, "date, security_id, kind, shares_after, sequence", source)
