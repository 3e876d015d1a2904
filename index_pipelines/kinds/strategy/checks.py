"""The checks on a strategy index's levels and workings, which `StrategyLevels` runs before anything is stored."""

from collections.abc import Iterator

import numpy as np

from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.workings import arrays_of, changes_in
from index_pipelines.kinds.checks import SCHEMA_CHECK, TOLERANCE, Check, Tables
from index_pipelines.market.arrays import DAY, as_days, columns_of


def _covers_underlying(data: StrategyData, tables: Tables) -> Iterator[str]:
    """Yields each day on which an underlying has a level and the strategy index has none."""
    levels = tables["levels"]
    if not len(levels):
        return
    for variant in data.rulebook.variants:
        days = as_days(levels["date"])[levels["variant"].to_numpy() == variant]
        last_day = days[-1] if len(days) else data.since
        for underlying in data.rulebook.follows:
            due = data.closes(underlying, variant if data.rulebook.has_returns else "price").days
            due = due[(due >= max(data.since, data.base_date)) & (due <= last_day)]
            for day in np.setdiff1d(due, days, assume_unique=True):
                yield f"there is no {variant} level on {day}"


def _workings_give_levels(data: StrategyData, tables: Tables) -> Iterator[str]:
    """Yields each day whose workings do not add up to the day's level."""
    workings = arrays_of(tables["workings"])
    levels = columns_of(tables["levels"])
    change = np.sum(list(changes_in(workings).values()), axis=0)
    decimals = data.rulebook.rounding.level
    slack = TOLERANCE if decimals is None else 10.0**-decimals
    for variant in data.rulebook.variants:
        working_rows = workings["variant"] == variant
        level_rows = levels["variant"] == variant
        days = levels["date"][level_rows]
        level = levels["level"][level_rows]
        day_numbers = days.searchsorted(workings["date"][working_rows])
        # A day can have several rows of workings. These three values are taken from its first row.
        first_rows = np.unique(day_numbers, return_index=True)[1]
        start = workings["start_level"][working_rows][first_rows]
        split = workings["split"][working_rows][first_rows]
        points = workings["dividends"][working_rows][first_rows]
        growth = 1 + np.bincount(day_numbers, change[working_rows], len(days))
        result = start * growth * np.where(split > 0, split, 1.0) + np.where(points > 0, points, 0.0)
        matches = abs(result - level) <= TOLERANCE * start + slack * np.maximum(growth, 1)
        for row in np.flatnonzero(~matches):
            yield f"the workings of {days[row].astype(DAY)} give {result[row]:.10g}, not the {variant} level"


STRATEGY_CHECKS = [
    SCHEMA_CHECK,
    Check("no_missing_day", "Each date of the underlying has a level.", _covers_underlying),
    Check("worked_out", "The workings give each level.", _workings_give_levels),
]
