"""Calculates a past publication again, from the inputs and the rules as they were then."""

import datetime as dt
from dataclasses import dataclass
from functools import cache, partial

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.kinds.interface import kind_of
from index_pipelines.kinds.sources import StoredPublication
from index_pipelines.market.arrays import as_day
from index_pipelines.store.format import REVISION
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.levels import first_published_at
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse

TOLERANCE = 1e-12
_KEY = ["date", "variant", "currency"]


@dataclass(frozen=True)
class Replay:
    """The levels that stood at a time, each beside the `replayed` one. `standing` were known to be wrong then."""

    published_at: dt.datetime
    levels: pd.DataFrame
    standing: int
    before_upgrade: bool
    """Whether a release with another calculation made the publication."""

    @property
    def gaps(self) -> pd.Series:
        """Each level's relative difference; infinite where one side has none."""
        expected, replayed = self.levels["level"], self.levels["replayed"]
        return (replayed / expected - 1).abs().fillna(np.inf).where(replayed != expected, 0.0)

    @property
    def mismatches(self) -> pd.DataFrame:
        return self.levels[self.gaps > TOLERANCE]


def replay(warehouse: Warehouse, index_id: str, as_of: dt.datetime | None = None, day: dt.date | None = None) -> Replay:
    """The publication that stood at a time, or the one that first had a day's level. By default, the latest."""
    with warehouse.reading() as reader:
        if day and not as_of:
            as_of = first_published_at(reader, index_id, day)
        progress = reader.progress(index_id, "levels", as_of)
        if progress is None or (day and not as_of):
            raise InputError(
                f"{index_id} had published no level{f' for {day}' if day else ''}{f' by {as_of} UTC' if as_of else ''}."
            )
        then = progress.recorded_at
        rulebook, published = stored_rulebook(reader, index_id, then), reader.results("levels", index_id, as_of=then)
        corrections = reader.results("corrections", index_id, as_of=then)
    standing = corrections[corrections["status"] == "forward"]
    stored = StoredPublication(warehouse, rulebook, progress, cache(partial(Inputs, warehouse)))
    levels = kind_of(rulebook).replay(stored, as_day(published["date"].max()))
    # A level that was left standing is held against the correct one that was recorded beside it.
    rows = published[[*_KEY, "level"]].merge(standing[[*_KEY, "correct_level", "status"]], how="left")
    rows = rows.assign(level=rows["level"].where(rows["status"].isna(), rows["correct_level"])).dropna(subset="level")
    rows = rows[[*_KEY, "level"]].merge(levels[[*_KEY, "level"]].rename(columns={"level": "replayed"}), how="outer")
    return Replay(then, rows, len(standing), progress.revision < REVISION)
