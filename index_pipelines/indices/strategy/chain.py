"""What every kind of strategy index gives: its levels, and the working behind each.

Summed over a day's lines, and with a blank as zero:

    change = exposure * (underlying / underlying_start - 1) + accrual + hedge_result + limited
    level  = start_level * (1 + change) * split + dividends
"""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.market.arrays import ONE_DAY, Days, Floats, Ints

Line = dict[str, Floats]
"""Columns of `workings`, by day."""


@dataclass(frozen=True)
class StrategyResult:
    """One variant. Each day is worked from the close at the position `start`, and the first from itself."""

    currency: str
    days: Days
    start: Ints
    level: Floats
    lines: Mapping[str | None, Line]
    """The index's own under None, and one for each part or hedged currency."""
    divisor: Floats | float = 1.0


def day_before(days: Days) -> Ints:
    """The `start` of an index that is worked from each close to the next."""
    return np.maximum(np.arange(len(days)) - 1, 0)


def period_before(days: Days, months: int) -> Ints:
    """The `start` of one that is worked from the last close of the month or quarter before."""
    periods = days.astype("datetime64[M]").astype(int) // months
    return np.asarray(np.maximum(periods.searchsorted(periods) - 1, 0))


def years_between(days: Days, day_count: int) -> Floats:
    """The time that accrues up to each day from the one before."""
    return np.diff(days, prepend=days[0]) / ONE_DAY / day_count


def return_of(now: Floats, then: Floats) -> Floats:
    """Nothing is gained or lost on a level of zero."""
    return np.divide(now, then, out=np.ones(len(now)), where=then > 0) - 1


def moved(levels: Floats, start: Ints, exposure: Floats | float) -> tuple[Floats, Line]:
    """What an exposure to some levels gives, and its columns."""
    line = {"underlying_start": levels[start], "underlying": levels, "exposure": exposure * np.ones(len(levels))}
    return np.nan_to_num(exposure * return_of(levels, levels[start])), line


def chained(first: float, change: Floats, start: Ints, decimals: int | None) -> tuple[Floats, Floats]:
    """The levels from each day's change on its start, and the `limited` that stops them at zero."""
    levels, kept = [first], np.maximum(change, -1.0)
    for at, growth in zip(start[1:].tolist(), (1 + kept[1:]).tolist(), strict=True):
        # An index that has reached zero stays there, even within a period.
        levels.append(rounded_number(levels[at] * growth, decimals) if levels[-1] else 0.0)
    level = np.array(levels)
    return level, np.where(level == 0, -1 - change, 0.0)
