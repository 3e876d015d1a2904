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
"""Returns the changes since the publication that was current at a given time, or for None since the last one.

The function is slow, so it is called only if a result has changed.
"""


def differ(new: pd.Series, old: pd.Series) -> Mask:
    """Returns a mask of the levels that differ by more than floating-point noise."""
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
    """The ids of the flags that were published with the levels."""
    acceptances: Sequence[Decision] = ()
    former_acceptances: Sequence[Decision] = ()
    """The acceptances that have been withdrawn, cancelled or replaced."""
    holds: Sequence[Hold] = ()
    """The holds that are in force on the days that this run looks at."""
    later_holds: Sequence[Hold] = ()
    """The holds on days that this run was not asked to reach, as in a backfill of an earlier year."""
    held_since: dt.datetime = dt.datetime.min
    """When the oldest hold, or held correction, was recorded."""

    def restated_by(self, levels: pd.DataFrame) -> Days:
        """Returns the days on record that some new levels would change."""
        rows = self.levels[self.levels["on_record"]].merge(levels, how="left", on=LEVEL_KEY, suffixes=("", "_new"))
        return as_days(rows["date"][differ(rows["level_new"], rows["level"])])


@dataclass(frozen=True)
class Proposal:
    """The levels that a run has calculated, with the flags and faults that may stop them from being published."""

    first_day: Day
    last_day: Day
    """The last day whose data has been loaded."""
    levels_through: Callable[[Day], pd.DataFrame]
    """Returns the rows of `levels` as they would be published, if they ended on a given day."""
    last_restated: Day = EARLIEST
    """The last published day on record whose level would change."""
    impacts: Sequence[FlagImpact] = ()
    """The flags that are large enough to hold a day."""
    faults: Sequence[Hold] = ()
    """The holds for what stops the calculation itself, such as missing prices."""
    fixed_reviews: frozenset[Day] = frozenset()
    segment_changes: Callable[[], pd.DataFrame] | None = None
    """For a family: returns the published segment level that would change the most, for each day and variant.

    The rows have `LEVEL_KEY`, `segment_id`, `published_level` and `correct_level`. Call `levels_through` first.
    """


@dataclass(frozen=True)
class CorrectionDecision:
    """The correction policy's decision on new levels: the `restatements`, and the `corrections` left after them."""

    restatements: pd.DataFrame
    corrections: pd.DataFrame
    hold: str | None = None
    """Why the new levels wait for approval, or None if they do not."""

    @property
    def frozen(self) -> list[dt.date]:
        """Returns the days whose published results stay as they are, because their error is corrected going forward."""
        if self.corrections.empty:
            return []
        return sorted(set(self.corrections["date"][self.corrections["status"] == "forward"].dt.date))


class EffectKind(StrEnum):
    """The kinds of effect on the record. The values are stored, so none must ever change."""

    RESTATED = "restated"
    RELEASED = "released"


class Effect(NamedTuple):
    """What one cause did to the record: it restated the levels from a day, or it ended a hold on that day."""

    kind: EffectKind
    date: dt.date
    cause: Cause
    on_record: bool = True
    subject: str | None = None
    """The `Hold.subject` of the hold that has ended, if one has."""


@dataclass(frozen=True)
class Release:
    """The gate's answer.

    `through` is the last day that may be published, or None if everything must stay as it is for now.
    """

    through: Day | None
    holds: list[Hold]
    effects: list[Effect]
    """What each cause did to the record, for the audit log."""
    levels: pd.DataFrame | None = None
    corrections: CorrectionDecision | None = None
