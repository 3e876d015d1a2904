"""Levels that follow another index, less a fixed deduction.

With underlying U, and a = the calendar days since the last level over the day count:

    points:  level(t) = level(t-1) * U(t)/U(t-1) - points * a
    rate:    level(t) = level(t-1) * (U(t)/U(t-1) - rate * a)

Before the base date the recursion runs backwards: rescaling would change what a point is worth.
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.strategy.chain import StrategyResult, day_before, moved, years_between
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.rulebook.strategies import Decrement


def decrement(terms: Decrement, feed: Feed, variant: str) -> StrategyResult:
    """It covers every date of the underlying."""
    closes, base = feed.underlying(variant)
    currency, decimals = feed.rulebook.currency or closes.currency, feed.rulebook.rounding.level
    days, start, underlying = closes.days, day_before(closes.days), feed.values(closes, currency)
    years, (change, line) = years_between(days, terms.day_count), moved(underlying, start, 1.0)
    ratio = np.divide(underlying, underlying[start], out=np.zeros(len(days)), where=underlying[start] > 0)
    growth, points = (ratio - (terms.rate or 0) * years).tolist(), (terms.points or 0) * years
    levels, deduction = [feed.rulebook.base_value] * len(days), points.tolist()
    for at in range(base + 1, len(days)):
        levels[at] = rounded_number(max(levels[at - 1] * growth[at] - deduction[at], 0.0), decimals)
    for at in range(base, 0, -1):
        if growth[at] <= 0:
            raise DataError(
                f"no level on {days[at - 1]} leads to the base value: the decrement takes all that is left."
            )
        levels[at - 1] = rounded_number((levels[at] + deduction[at]) / growth[at], decimals)
    level = np.array(levels)
    accrual = (
        0 - (terms.rate or 0) * years - np.divide(points, level[start], out=np.zeros(len(days)), where=level[start] > 0)
    )
    line |= {"accrual": accrual, "limited": np.where(level == 0, -1 - change - accrual, 0.0)}
    return StrategyResult(currency, days, start, level, {None: line})
