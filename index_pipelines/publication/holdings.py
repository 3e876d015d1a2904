"""What an index held at a close, from its base shares and its adjustments."""

import datetime as dt

import pandas as pd

from index_pipelines.rulebook.model import Variant
from index_pipelines.warehouse.reader import Reader, version_at


def holdings_at(
    reader: Reader, index_id: str, variant: Variant, day: dt.date, as_of: dt.datetime | None = None
) -> pd.Series:
    """The index shares behind a day's closing level, by security."""
    source = f"""(
        SELECT index_id, security_id, index_shares, date, 0 AS sequence FROM history.base_shares
        WHERE {version_at(as_of)}
        UNION ALL
        SELECT index_id, security_id, shares_after, date, sequence FROM history.adjustments
        WHERE {version_at(as_of)} AND variant = '{variant}' AND date <= DATE '{day}'
        AND shares_after <> shares_before
    ) WHERE {{own}} GROUP BY ALL HAVING shares > 0 ORDER BY ALL"""
    rows = reader.own_frame(index_id, "security_id, arg_max(index_shares, (date, sequence)) AS shares", source)
    return pd.Series(rows["shares"].to_numpy(), pd.Index(rows["security_id"]), name="shares")


def joinings_and_leavings(reader: Reader, index_id: str, variant: Variant, through: dt.date) -> pd.DataFrame:
    """Each change of membership up to a day, in order, starting with the first members."""
    source = f"""(
        SELECT index_id, date, security_id, 'base' AS kind, index_shares AS shares_after, 0 AS sequence FROM base_shares
        UNION ALL
        SELECT index_id, date, security_id, kind, shares_after, sequence FROM adjustments
        WHERE variant = '{variant}' AND date <= DATE '{through}' AND (shares_before = 0 OR shares_after = 0)
    ) WHERE {{own}} ORDER BY index_id, date, sequence"""
    return reader.own_frame(index_id, "date, security_id, kind, shares_after, sequence", source)
