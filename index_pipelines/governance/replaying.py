"""Calculates a past publication again, from the inputs and the rules as they were then.

The `replay` command uses this to show that published levels can be reproduced, and `upgrades.py` to learn whether a new
release moves them. The `IndexKind` of the rulebook does the calculation, and nothing is stored.
"""

import datetime as dt
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.kinds.interface import kind_of
from index_pipelines.kinds.sources import StoredPublication
from index_pipelines.market.arrays import as_day
from index_pipelines.store.format import CALCULATION_VERSION
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.levels import first_published_at
from index_pipelines.store.queries.segments import largest_segment_changes
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse

TOLERANCE = 1e-12
_KEY = ["date", "variant", "currency"]


@dataclass(frozen=True)
class Replay:
    """One publication's levels. `levels` has each as published in `level`, and as calculated again in `replayed`."""

    published_at: dt.datetime
    levels: pd.DataFrame
    left_standing: int
    """How many of the levels were known to be wrong at the time, but had been left standing and not restated."""
    before_upgrade: bool
    """Whether the publication was made by an earlier release, with a lower `CALCULATION_VERSION`."""

    @property
    def gaps(self) -> pd.Series:
        """Returns each level's relative difference, which is infinite where either side has no level."""
        expected = self.levels["level"]
        replayed = self.levels["replayed"]
        return (replayed / expected - 1).abs().fillna(np.inf).where(replayed != expected, 0.0)

    @property
    def mismatches(self) -> pd.DataFrame:
        """Returns the levels that the replay does not reproduce."""
        return self.levels[self.gaps > TOLERANCE]


def replay(warehouse: Warehouse, index_id: str, as_of: dt.datetime | None = None, day: dt.date | None = None) -> Replay:
    """Replays one publication of an index.

    With `as_of`, that is the publication that was current then. Otherwise it is the first that had a level for `day`,
    or the latest if there is no `day` either.
    """
    with warehouse.reading() as reader:
        if day and not as_of:
            as_of = first_published_at(reader, index_id, day)
        progress = reader.progress(index_id, "levels", as_of)
        if progress is None or (day and not as_of):
            for_day = f" for {day}" if day else ""
            by_time = f" by {as_of} UTC" if as_of else ""
            raise InputError(f"{index_id} had published no level{for_day}{by_time}.")
        published_at = progress.recorded_at
        rulebook = stored_rulebook(reader, index_id, published_at)
        published = reader.results("levels", index_id, as_of=published_at)
        corrections = reader.results("corrections", index_id, as_of=published_at)
    # The status `forward` marks a level that was left standing, as the index was corrected going forward only.
    all_left_standing = corrections[corrections["status"] == "forward"]
    left_standing = all_left_standing[all_left_standing["segment_id"].isna()]
    stored = StoredPublication(warehouse, rulebook, progress, cache(partial(Inputs, warehouse)))
    tables = kind_of(rulebook).replay(stored, as_day(published["date"].max()))
    # A replay gives the correct level. So where a wrong level was left standing, it is compared with the correct level
    # that `corrections` recorded at the time.
    rows = published[[*_KEY, "level"]].merge(left_standing[[*_KEY, "correct_level", "status"]], how="left")
    rows = rows.assign(level=rows["level"].where(rows["status"].isna(), rows["correct_level"])).dropna(subset="level")
    replayed = tables["levels"][[*_KEY, "level"]].rename(columns={"level": "replayed"})
    rows = rows[[*_KEY, "level"]].merge(replayed, how="outer")
    if rulebook.segment_tables:
        # A family has too many levels to list, so each day has only the segment that differs the most, if any does.
        with warehouse.reading() as reader:
            changes = largest_segment_changes(
                reader, index_id, rulebook.variants, dt.date.min, tables["segment_levels"], published_at
            )
        changes = changes[~changes["date"].isin(all_left_standing["date"])].assign(currency=rulebook.currency)
        changes = changes.rename(columns={"published_level": "level", "correct_level": "replayed"})
        rows = pd.concat([rows, changes], ignore_index=True)
    return Replay(published_at, rows, len(left_standing), progress.revision < CALCULATION_VERSION)
