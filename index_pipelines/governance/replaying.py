"""Calculates a past publication again, from the inputs and the rules as they were then."""

import datetime as dt
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.indices.equity.calculator import Steps
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.kinds.strategy.feed import stored_feed
from index_pipelines.market.arrays import as_day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.format import REVISION
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.results import stored_results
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
            as_of = reader.value(
                "SELECT min(recorded_at) FROM history.levels WHERE index_id = ? AND date = ?", index_id, day
            )
        progress = reader.progress(index_id, "levels", as_of)
        if progress is None or (day and not as_of):
            raise InputError(
                f"{index_id} had published no level{f' for {day}' if day else ''}{f' by {as_of} UTC' if as_of else ''}."
            )
        then = progress.recorded_at
        rulebook, published = stored_rulebook(reader, index_id, then), reader.results("levels", index_id, as_of=then)
        standing = reader.results("corrections", index_id, as_of=then, where="status = 'forward'")
        # Reviews on record are facts, so they are read. The levels are calculated from them.
        first_fixed = rulebook.record_from or dt.date.max
        fixed = [reader.results(name, index_id, first_fixed, as_of=then) for name in ("calendar", "weights")]
    last = published["date"].max()
    if isinstance(rulebook, Rulebook):
        end = as_day(last if rulebook.record_from else progress.through)
        market = Inputs(warehouse, progress.inputs_as_of).market()
        steps = Steps(rulebook, market, end, results=stored_results(warehouse, then))
        calendar = steps.calendar()["calendar"]
        calendar = calendar[calendar["implementation_date"] < as_day(first_fixed)]
        decided = steps.weights(calendar, steps.universe(calendar)["universe"])["weights"] if len(calendar) else None
        calendar, weights = (
            pd.concat(pair, ignore_index=True) for pair in zip((calendar, decided), fixed, strict=True)
        )
        levels = steps.levels(calendar, weights, published=as_day(last))["levels"]
    else:
        inputs = Inputs(warehouse, progress.inputs_as_of)
        levels = strategy_tables(stored_feed(warehouse, inputs, rulebook, as_day(last), as_of=then))["levels"]
    # A level that was left standing is held against the correct one that was recorded beside it.
    rows = published[[*_KEY, "level"]].merge(standing[[*_KEY, "correct_level", "status"]], how="left")
    rows = rows.assign(level=rows["level"].where(rows["status"].isna(), rows["correct_level"])).dropna(subset="level")
    rows = rows[[*_KEY, "level"]].merge(levels[[*_KEY, "level"]].rename(columns={"level": "replayed"}), how="outer")
    return Replay(then, rows, len(standing), progress.revision < REVISION)
