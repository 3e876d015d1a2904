"""The mergers that a review has counted, as its rows of `measures` keep them for the steps and reviews that follow."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.review.measuring.recording import Measured
from index_pipelines.market.arrays import EARLIEST, Day, Days, Ints
from index_pipelines.market.kinds import Action

SHARES, RATIO = "merger.shares", "merger.ratio"
"""The names of the two measures, which each target has. No named measure has a dot."""


@dataclass(frozen=True)
class CountedMerger:
    """A merger whose shares are not yet in the acquirer's own count, so that a review has added them."""

    target: int
    acquirer: int
    ex_date: Day
    date: Day
    """The calculation day on which it applies, which is later if the ex-date is none."""
    shares: float
    """What the target's holders get, in the acquirer's shares as they are on that day."""
    ratio: float
    """The terms that those were worked out on."""


def as_measured(mergers: Sequence[CountedMerger]) -> list[Measured]:
    """Turns some mergers into rows of `measures`."""
    targets = np.array([merger.target for merger in mergers], dtype=np.intp)
    values = {SHARES: [merger.shares for merger in mergers], RATIO: [merger.ratio for merger in mergers]}
    return [Measured("weighting", name, targets, np.array(numbers)) for name, numbers in values.items() if numbers]


def recorded_mergers(index_market: IndexMarket, measures: pd.DataFrame | None) -> list[CountedMerger]:
    """Reads them back from one review's `measures`. A merger that has since been cancelled is left out."""
    if measures is None or (rows := measures[measures["measure"].isin([SHARES, RATIO])]).empty:
        return []
    rows = rows.pivot_table("value", "security_id", "measure")
    events = index_market.leavers.take(index_market.leavers.action == Action.MERGER)
    dates = index_market.calendar.shifted(events.date)
    targets = index_market.market.securities.positions(rows.index).tolist()
    return [
        CountedMerger(target, int(events.other[row]), events.ex_date[row], dates[row], shares, ratio)
        for target, shares, ratio in zip(targets, rows[SHARES], rows[RATIO], strict=True)
        for row in np.flatnonzero((events.security == target) & (events.other >= 0))[:1]
    ]


def last_merger_dates(mergers: Sequence[CountedMerger], securities: Ints) -> Days:
    """Gives the ex-date of each security's latest merger among these, or EARLIEST."""
    dates = np.full(len(securities), EARLIEST)
    for merger in mergers:
        dates[(securities == merger.acquirer) & (dates < merger.ex_date)] = merger.ex_date
    return dates
