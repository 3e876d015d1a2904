"""A family's client files: its segments, their levels, and which segments each member is in.

The constituents are listed once, in the index's own files. A segment's level is the sum of its members' market values
there, each times its factor, over the segment's divisor.
"""

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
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
