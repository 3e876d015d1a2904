"""What the publication gate is given, and what it answers. The gate itself is `governance/gate.py`."""

import datetime as dt
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import StrEnum
from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.indices.causes import Cause, Change
from index_pipelines.indices.flags import FlagImpact
from index_pipelines.indices.holds import Hold
from index_pipelines.indices.precision import SAME_RESULT
from index_pipelines.market.arrays import EARLIEST, LATEST, Day, Days, Mask, as_days
from index_pipelines.market.decisions import Decision
from index_pipelines.rulebook.operating import Corrections

LEVEL_KEY = ["date", "variant", "currency"]

Causes = Callable[[dt.datetime | None], Sequence[Change]]
"""Gives what has happened since the publication that stood at a time, or with None since the last one.

It is slow, so it is called only if something changes.
"""


def differ(new: pd.Series, old: pd.Series) -> Mask:
    """Says where two sets of levels are not the same."""
    return ~np.isclose(old, new, rtol=SAME_RESULT, atol=0, equal_nan=True)


@dataclass(frozen=True)
class Record:
    """What an index has published and what people have decided, from the first day that a run calculates again."""

    index_id: str
    levels: pd.DataFrame
    corrections: pd.DataFrame
    policy: Corrections = field(default_factory=Corrections)
    first_day: Day = LATEST
    """The rulebook's `record_from`. A back-test has no such day."""
    last_published: Day = EARLIEST
    published_flags: frozenset[str] = frozenset()
    """The ids of the flags that went out with the published days."""
    acceptances: Sequence[Decision] = ()
    former_acceptances: Sequence[Decision] = ()
    """Those that have been withdrawn, cancelled or replaced."""
    holds: Sequence[Hold] = ()
    """The holds that stand, on the days that this run looks at."""
    later_holds: Sequence[Hold] = ()
    """The holds on days that this run was not asked to reach, as in a backfill of an earlier year."""
    held_since: dt.datetime = dt.datetime.min
    """When the oldest hold, or held correction, was recorded."""

    def restated_by(self, levels: pd.DataFrame) -> Days:
        """Gives the days on record that some new levels would change."""
        rows = self.levels[self.levels["on_record"]].merge(levels, how="left", on=LEVEL_KEY, suffixes=("", "_new"))
        return as_days(rows["date"][differ(rows["level_new"], rows["level"])])


@dataclass(frozen=True)
class Proposal:
    """The levels that a run has calculated, and what speaks against them."""

    first_day: Day
    last_day: Day
    """The last day whose data is in."""
    levels_through: Callable[[Day], pd.DataFrame]
    """Gives the rows of `levels` as they would be published, if they went up to a day."""
    last_restated: Day = EARLIEST
    """The last published day on record whose level would change."""
    impacts: Sequence[FlagImpact] = ()
    """The flags that are large enough to hold a day."""
    faults: Sequence[Hold] = ()
    """What stops the calculation itself."""
    fixed_reviews: frozenset[Day] = frozenset()


@dataclass(frozen=True)
class CorrectionDecision:
    """What becomes of new levels: the `restatements` they cause, and the `corrections` that stand after them."""

    restatements: pd.DataFrame
    corrections: pd.DataFrame
    hold: str | None = None
    """Why they wait for approval, if they do."""

    @property
    def frozen(self) -> list[dt.date]:
        """The days whose published results stay as they are."""
        if self.corrections.empty:
            return []
        return sorted(set(self.corrections["date"][self.corrections["status"] == "forward"].dt.date))


class EffectKind(StrEnum):
    """These values are stored, so none must ever change."""

    RESTATED = "restated"
    RELEASED = "released"


class Effect(NamedTuple):
    """What one cause did to the record: it restated the levels from a day, or it ended a hold on that day."""

    kind: EffectKind
    date: dt.date
    cause: Cause
    on_record: bool = True
    subject: str | None = None
    """The hold that has ended."""


@dataclass(frozen=True)
class Release:
    """The gate's answer. `through` is the last day that may go out, or None if all must stay as it is for now."""

    through: Day | None
    holds: list[Hold]
    effects: list[Effect]
    """For the audit log."""
    levels: pd.DataFrame | None = None
    corrections: CorrectionDecision | None = None
