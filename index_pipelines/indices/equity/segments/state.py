"""Holds a family's state at one close. The next day is calculated from it, and from the index's own state."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from index_pipelines.market.arrays import Day

FAMILY_TABLES = ("segments", "segment_members", "segment_levels")
"""The result tables that only a family has."""


@dataclass(frozen=True)
class FamilyState:
    """The rows of a family's three tables that are in force at one close."""

    segments: pd.DataFrame
    """Every segment that has had a member by then."""
    members: pd.DataFrame
    """A row for each member of each segment."""
    closes: pd.DataFrame
    """Each segment's last row of `segment_levels`, which is of an earlier day for a segment that is empty."""

    @classmethod
    def at(cls, table: Callable[[str], pd.DataFrame], day: Day) -> "FamilyState":
        """Returns the state at a close, given a function that returns each of the family's tables by name."""
        segments, members, closes = (rows[rows["date"] <= day] for rows in map(table, FAMILY_TABLES))
        members = members.sort_values("date", kind="stable").drop_duplicates(["segment_id", "security_id"], keep="last")
        closes = closes.sort_values("date", kind="stable").drop_duplicates("segment_id", keep="last")
        return cls(segments, members[members["factor"] > 0], closes)
