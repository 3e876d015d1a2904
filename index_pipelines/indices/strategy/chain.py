"""The result that every kind of strategy index returns, and the arithmetic that the kinds share.

One formula gives the level of every kind. The change is summed over a day's rows of `workings`, with a blank as zero:

    change = exposure * (underlying / underlying_start - 1) + accrual + hedge_result + limited
    level  = start_level * (1 + change) * split + dividends
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.workings import TRADING_COST
from index_pipelines.market.arrays import ONE_DAY, Days, Floats, Ints

Workings = dict[str, Floats]
"""The figures of one row of `workings` through time: an array by day for each column."""


@dataclass(frozen=True)
class StrategyResult:
    """The levels of one variant, with the figures behind them."""

    currency: str
    days: Days
    start: Ints
    """For each day, the position of the close that its level is calculated from. The first day has its own position."""
    level: Floats
    workings_by_part: Mapping[str | None, Workings]
    """The figures of the index itself under None, and those of each part or hedged currency under its id."""
    divisor: Floats | float = 1.0


def previous_rows(days: Days) -> Ints:
    """Returns the `start` positions of an index whose level is calculated from the previous close."""
    return np.maximum(np.arange(len(days)) - 1, 0)


def period_start_rows(days: Days, months: int) -> Ints:
    """Returns the `start` positions of an index that starts from the last close of each month or quarter."""
    periods = days.astype("datetime64[M]").astype(int) // months
    return np.asarray(np.maximum(periods.searchsorted(periods) - 1, 0))


def years_between(days: Days, day_count: int) -> Floats:
    """Returns the fraction of a year that accrues up to each day from the day before it in `days`."""
    return np.diff(days, prepend=days[0]) / ONE_DAY / day_count


def return_of(levels: Floats, start_levels: Floats) -> Floats:
    """Returns each level's return on its start level. The return on a start level of zero is zero."""
    return np.divide(levels, start_levels, out=np.ones(len(levels)), where=start_levels > 0) - 1


def exposure_return(levels: Floats, start: Ints, exposure: Floats | float) -> tuple[Floats, Workings]:
    """Returns what an exposure to some levels earns since each day's start, and the `workings` columns behind that."""
    workings = {"underlying_start": levels[start], "underlying": levels, "exposure": exposure * np.ones(len(levels))}
    return np.nan_to_num(exposure * return_of(levels, levels[start])), workings


def after_trading(change: Floats, cost: Floats) -> tuple[Floats, dict[str | None, Workings]]:
    """Returns each day's change after a cost that came off its start level, and the row of `workings` for that cost.

    The level is start_level * (1 - cost) * (1 + change). A day with no cost has no such row.
    """
    charged = -cost * np.maximum(1 + change, 0)
    cost_row: dict[str | None, Workings] = {}
    if cost.any():
        cost_row[TRADING_COST] = {"accrual": np.where(cost > 0, charged, np.nan)}
    return change + charged, cost_row


def traded_at_start(weights: Floats, drifted: Floats, start: Ints) -> Floats:
    """Returns the fraction of the level that was traded at each day's start, from the drifted weights to new ones.

    `weights` and `drifted` have a row for each day and a column for each holding. Nothing is traded at the base
    date.
    """
    return np.where(start > 0, np.abs(weights - drifted[start]).sum(axis=1), 0.0)


def chain_levels(base_value: float, change: Floats, start: Ints, decimals: int | None) -> tuple[Floats, Floats]:
    """Returns the levels that follow from each day's change since its start, and the `limited` column of `workings`.

    `limited` is the part of a loss that is cancelled because a level cannot fall below zero.
    """
    growth = 1 + np.maximum(change, -1.0)
    growth[0] = 1.0
    if decimals is None:
        # Each close that a later day starts from is itself calculated from the last such close.
        is_start = np.zeros(len(start), dtype=bool)
        is_start[start] = True
        start_levels = np.zeros(len(start))
        start_levels[is_start] = np.cumprod(np.append(base_value, growth[is_start][1:]))
        level = start_levels[start] * growth
    else:
        levels = [base_value]
        for start_row, day_growth in zip(start[1:].tolist(), growth[1:].tolist(), strict=True):
            levels.append(rounded_number(levels[start_row] * day_growth, decimals))
        level = np.array(levels)
    # An index that has reached zero stays there, even within a period.
    level[np.logical_or.accumulate(level == 0)] = 0.0
    return level, np.where(level == 0, -1 - change, 0.0)
