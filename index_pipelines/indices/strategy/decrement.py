"""Levels that follow another index, less a fixed deduction.

U is the underlying's level, and a = (calendar days since the last level) / `day_count`:

    points:  level(t) = level(t-1) * U(t)/U(t-1) - points * a
    rate:    level(t) = level(t-1) * (U(t)/U(t-1) - rate * a)

Levels before the base date are solved backwards from it. Calculating forwards and then rescaling would also rescale the
points that are deducted.
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import StrategyResult, exposure_return, previous_rows, years_between
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.rulebook.strategies.decrement import Decrement


def decrement(terms: Decrement, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a decrement index, on every date of the underlying, even before the base date."""
    closes, base_row = data.underlying(variant)
    currency = data.rulebook.currency or closes.currency
    decimals = data.rulebook.rounding.level
    days = closes.days
    start_rows = previous_rows(days)
    underlying = data.values(closes, currency)
    years = years_between(days, terms.day_count)
    change, workings = exposure_return(underlying, start_rows, 1.0)
    ratio = np.divide(underlying, underlying[start_rows], out=np.zeros(len(days)), where=underlying[start_rows] > 0)
    rate_deducted = (terms.rate or 0) * years
    points_deducted = (terms.points or 0) * years

    # The recursion runs on lists, which are much quicker than arrays to read one item at a time.
    growth = (ratio - rate_deducted).tolist()
    points = points_deducted.tolist()
    levels = [data.rulebook.base_value] * len(days)
    for row in range(base_row + 1, len(days)):
        levels[row] = rounded_number(max(levels[row - 1] * growth[row] - points[row], 0.0), decimals)
    for row in range(base_row, 0, -1):
        if growth[row] <= 0:
            raise DataError(
                f"no level on {days[row - 1]} leads to the base value: the decrement takes all that is left. "
                f"Check the levels of {closes.id} on that day and the next."
            )
        levels[row - 1] = rounded_number((levels[row] + points[row]) / growth[row], decimals)

    level = np.array(levels)
    points_as_fraction = np.divide(
        points_deducted, level[start_rows], out=np.zeros(len(days)), where=level[start_rows] > 0
    )
    # Subtracting from 0, instead of negating, keeps a deduction of nothing from becoming -0.0.
    accrual = 0 - rate_deducted - points_as_fraction
    workings |= {"accrual": accrual, "limited": np.where(level == 0, -1 - change - accrual, 0.0)}
    return StrategyResult(currency, days, start_rows, level, {None: workings})


CALCULATION = Calculation(decrement)
