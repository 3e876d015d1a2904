"""Leveraged and short indices.

With the underlying's return R, the factor k, the rate r and its multiple m, the cost c, and d calendar days:

    level(t) = level(t-1) * (1 + k*R + (m*r - c) * d/day_count)

A day loses no more than the loss limit, financing included.
"""

import numpy as np

from index_pipelines.errors import DayError
from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import StrategyResult, exposure_return, previous_rows, years_between
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import as_date
from index_pipelines.rulebook.strategies.leverage import Leverage


def leverage(terms: Leverage, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a leveraged or short index.

    A reverse split multiplies the level and divides the divisor, so the market value does not jump.
    """
    closes, base = data.underlying(variant)
    closes = closes.take(slice(base, None))
    currency = data.rulebook.currency or closes.currency
    decimals = data.rulebook.rounding.level
    days = closes.days
    start = previous_rows(days)
    rate = data.interest(terms, days)
    rate_multiple = 1 - terms.factor if terms.rate_multiple is None else terms.rate_multiple
    accrual = (rate_multiple * np.nan_to_num(rate) - terms.cost) * years_between(days, terms.day_count)
    change, workings = exposure_return(data.values(closes, currency), start, terms.factor)
    change += accrual
    limited_change = np.maximum(change, -(terms.loss_limit or 1.0))
    if not (terms.floor_at_zero or terms.loss_limit):
        days_below_zero = days[change < -1]
        if len(days_below_zero):
            raise DayError(
                f"the loss of {days_below_zero[0]} is more than the whole level, and floor_at_zero is false. "
                "Check the underlying's level, or set floor_at_zero or a loss_limit.",
                as_date(days_below_zero[0]),
            )

    levels = [data.rulebook.base_value]
    split = np.ones(len(days))
    reverse_split = terms.reverse_split
    # The position of the day on which the latest reverse split that has been triggered takes effect.
    split_row = -1
    for row, growth in enumerate((1 + limited_change[1:]).tolist(), start=1):
        level = rounded_number(levels[-1] * growth, decimals)
        if reverse_split and split_row < row and 0 < level < reverse_split.below:
            split_row = row + reverse_split.after_days
        if reverse_split and split_row == row and level:
            ratio = reverse_split.ratio
            split[row] = ratio
            level = rounded_number(levels[-1] * growth * ratio, decimals)
            data.exception_log.add(days[row], None, "reverse_split", f"The level is multiplied by {ratio:g}.")
        if limited_change[row] > change[row] and levels[-1]:
            detail = f"A loss of {-change[row]:.2%} is limited to {-limited_change[row]:.2%}."
            data.exception_log.add(days[row], None, "loss_limited", detail)
        levels.append(level)
    workings |= {"rate": rate, "accrual": accrual, "limited": limited_change - change, "split": split}
    return StrategyResult(currency, days, start, np.array(levels), {None: workings}, 1 / np.cumprod(split))


CALCULATION = Calculation(leverage)
