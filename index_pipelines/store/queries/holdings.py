"""Reads what an index held at a close, and which securities have joined and left it.

This module imports no pandas, so that `export` starts quickly.
"""

from __future__ import annotations

import datetime as dt
from typing import TYPE_CHECKING, Any

from index_pipelines.errors import InputError
from index_pipelines.store.reader import Reader, version_at

if TYPE_CHECKING:
    import pandas as pd

    from index_pipelines.rulebook.model import Variant

_COLUMNS = "date, variant, security_id, index_shares, capping_factor, merged_on"
# Selects each security's last row up to a day, unless that row has no index shares because the security has left.
_HELD_AT_CLOSE = """history.holdings WHERE {{this_index}} AND {version} AND date <= ?
    QUALIFY date = max(date) OVER (PARTITION BY index_id, variant, security_id) AND index_shares > 0
    ORDER BY index_id, variant, security_id"""
_MEMBERS_AT_CLOSE = """holdings WHERE {this_index} AND date <= ? GROUP BY ALL
    HAVING arg_max(index_shares, date) > 0 ORDER BY ALL"""


def holdings_at(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None = None) -> pd.DataFrame:
    """Returns the rows of `holdings` that are behind a day's closing levels, in every variant."""
    return reader.index_frame(index_id, _COLUMNS, _HELD_AT_CLOSE.format(version=version_at(as_of)), day)


def holdings_on(reader: Reader, index_id: str, day: dt.date, as_of: dt.datetime | None) -> list[tuple[Any, ...]]:
    """Returns the rows of `holdings_at` as tuples, for an export.

    The day must have a level, because nothing is known about the holdings of later days.
    """
    source = f"history.levels WHERE {{this_index}} AND {version_at(as_of)} AND date <= ? GROUP BY ALL"
    last_level_date = reader.index_value(index_id, "max(date)", source, day)
    if last_level_date != day:
        advice = f"Try {last_level_date}" if last_level_date else "Give a later day"
        raise InputError(f"{index_id} has no level on {day}. {advice}.")
    rows = reader.index_rows(index_id, _COLUMNS, _HELD_AT_CLOSE.format(version=version_at(as_of)), day)
    return [(index_id, *row) for row in rows]


def members_at(reader: Reader, index_id: str, day: dt.date) -> pd.Series:
    """Returns the ids of the members at a day's close, in order. Every variant has the same members."""
    return reader.index_frame(index_id, "security_id", _MEMBERS_AT_CLOSE, day)["security_id"]


def joinings_and_leavings(reader: Reader, index_id: str, variant: Variant, through: dt.date) -> pd.DataFrame:
    """Returns each change of membership up to a day, in order, starting with the first members."""
    # The first members come from `base_shares`. After that, a security joins or leaves in an adjustment that starts
    # from no index shares or ends with none.
    source = f"""(
        SELECT index_id, date, security_id, 'base' AS kind, index_shares AS shares_after, 0 AS sequence FROM base_shares
        UNION ALL
        SELECT index_id, date, security_id, kind, shares_after, sequence FROM adjustments
        WHERE variant = '{variant}' AND date <= DATE '{through}' AND (shares_before = 0 OR shares_after = 0)
    ) WHERE {{this_index}} ORDER BY index_id, date, sequence"""
    return reader.index_frame(index_id, "date, security_id, kind, shares_after, sequence", source)
