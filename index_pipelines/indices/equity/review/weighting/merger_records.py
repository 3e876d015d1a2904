"""Records the mergers that a review has counted in its rows of `measures`, for the steps and reviews that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.review.measuring.recording import Measured
from index_pipelines.market.arrays import EARLIEST, Day, Days, Ints
from index_pipelines.market.kinds import Action

# The names of the two measures that each target has. They cannot clash with a named measure, which has no dot.
SHARES = "merger.shares"
RATIO = "merger.ratio"


@dataclass(frozen=True)
class CountedMerger:
    """A merger whose shares are not yet in the acquirer's reported count, so that a review has added them."""

    target: int
    acquirer: int
    ex_date: Day
    date: Day
    """The session on which the merger applies, which is after the ex-date if the ex-date is not a session."""
    shares: float
    """The shares that the target's holders get, in the acquirer's shares as they are on `date`."""
    ratio: float
    """The merger's ratio that `shares` was worked out with, which reveals a later change of terms."""


def as_measured(mergers: Sequence[CountedMerger]) -> list[Measured]:
    """Turns some mergers into rows of `measures`."""
    targets = np.array([merger.target for merger in mergers], dtype=np.intp)
    values = {SHARES: [merger.shares for merger in mergers], RATIO: [merger.ratio for merger in mergers]}
    return [Measured("weighting", name, targets, np.array(numbers)) for name, numbers in values.items() if numbers]


def recorded_mergers(index_market: IndexMarket, measures: pd.DataFrame | None) -> list[CountedMerger]:
    """Reads the counted mergers back from one review's `measures`.

    A merger that has since been cancelled is left out.
    """
    if measures is None:
        return []
    rows = measures[measures["measure"].isin([SHARES, RATIO])]
    if rows.empty:
        return []
    rows = rows.pivot_table("value", "security_id", "measure")
    events = index_market.leavers.take(index_market.leavers.action == Action.MERGER)
    dates = index_market.calendar.shifted(events.date)
    targets = index_market.market.securities.positions(rows.index).tolist()
    mergers = []
    for target, shares, ratio in zip(targets, rows[SHARES], rows[RATIO], strict=True):
        event_rows = np.flatnonzero((events.security == target) & (events.other >= 0))
        if len(event_rows):
            row = event_rows[0]
            mergers.append(
                CountedMerger(target, int(events.other[row]), events.ex_date[row], dates[row], shares, ratio)
            )
    return mergers


def last_merger_dates(mergers: Sequence[CountedMerger], securities: Ints) -> Days:
    """Returns the ex-date of the latest of the `mergers` in which each security is the acquirer, or EARLIEST."""
    dates = np.full(len(securities), EARLIEST)
    for merger in mergers:
        dates[(securities == merger.acquirer) & (dates < merger.ex_date)] = merger.ex_date
    return dates
