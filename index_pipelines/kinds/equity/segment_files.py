"""A family's client files: its segments, their levels, and which segments each member is in.

The constituents are listed once, in the index's own files. A segment's level is the sum of its members' market values
there, each times its factor, over the segment's divisor.
"""

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.equity.segments.state import FamilyState
from index_pipelines.indices.equity.segments.view import with_currencies
from index_pipelines.kinds.equity.published_days import PublishedDay
from index_pipelines.kinds.step import Tables
from index_pipelines.market.renaming import as_then_known

_KEY = ["segment_id", "security_id"]


def segment_files(day: PublishedDay) -> Tables:
    """Returns the tables of a family's published day, by the names of their files. Any other index has none."""
    family = day.stored.family
    if family is None:
        return {}
    today = pd.Timestamp(day.stored.day)
    closes = family.closes[family.closes["date"] == today]
    _require_levels(day, family, closes)
    first_days = family.segments.set_index("segment_id")["date"]
    levels = with_currencies(day.rulebook, closes, day.stored.levels_for_rates, first_days).drop(columns="on_record")
    tables = {
        "segments": family.segments.rename(columns={"date": "base_date"})[["segment_id", "name", "base_date"]],
        "segment_levels": levels,
        "segment_members": family.members.assign(date=today)[["date", *_KEY, "factor"]],
    }
    if day.next_segments is not None:
        tables["segment_changes"] = day.next_segments[["date", *_KEY, "factor"]].sort_values(_KEY)
    return {name: as_then_known(rows, day.market.identifiers) for name, rows in tables.items()}


def _require_levels(day: PublishedDay, family: FamilyState, closes: pd.DataFrame) -> None:
    """Checks that the files give each segment's level, so that a client can reproduce it."""
    segments = pd.Index(closes["segment_id"]).get_indexer(pd.Index(family.members["segment_id"]))
    for variant, rows in day.close.groupby("variant"):
        members = pd.Index(rows["security_id"]).get_indexer(pd.Index(family.members["security_id"]))
        values = rows["market_value"].to_numpy()[members] * family.members["factor"].to_numpy()
        stated = closes[str(variant)] * closes[f"{variant}_divisor"]
        is_listed = (segments >= 0).all() and (members >= 0).all()
        if not (is_listed and np.allclose(np.bincount(segments, values, len(closes)), stated, rtol=1e-9, atol=0)):
            raise DataError(
                f"the members of {day.stored.day} do not give the segments' levels. Run the index from that day again."
            )


def segment_at_open(day: PublishedDay, segment_id: str) -> pd.DataFrame:
    """Returns one segment's constituents at the next open, with the divisor at which they give its last level."""
    family = day.stored.family
    assert day.open is not None
    closes = family.closes[family.closes["segment_id"] == segment_id] if family else ()
    if family is None or not len(closes):
        raise InputError(f"{segment_id} has no published close by {day.stored.day} to open from.")
    members = pd.concat([family.members, day.next_segments]).drop_duplicates(_KEY, keep="last")
    members = members[(members["segment_id"] == segment_id) & (members["factor"] > 0)]
    rows = day.open.merge(members[["security_id", "factor"]])
    if rows.empty:
        raise InputError(f"{segment_id} has no members after the close of {day.stored.day}.")
    rows[["index_shares", "market_value"]] = rows[["index_shares", "market_value"]].mul(
        rows.pop("factor"), axis="index"
    )
    totals = rows.groupby("variant")["market_value"].transform("sum")
    last_levels = rows["variant"].map(family.closes.set_index("segment_id").loc[segment_id].to_dict()).astype(float)
    return rows.assign(weight=rows["market_value"] / totals, divisor=totals / last_levels)
