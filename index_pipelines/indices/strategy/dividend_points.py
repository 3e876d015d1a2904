"""Dividend points: the running sum of an index's dividends, in points of that index's level.

With the index shares q, ordinary gross dividends D and rates fx of each ex-date, and that day's price divisor:

    level(t) = sum(q * D * fx / divisor), over the days since the close of the last reset month's third Friday
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import StrategyResult, previous_rows
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.look_through import dividends_paid
from index_pipelines.market.arrays import DAY, Days, Ints, as_days
from index_pipelines.rulebook.strategies.dividend_points import DividendPoints


def dividend_points(terms: DividendPoints, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of an index of dividend points.

    The base date's level already includes what was paid since the last reset before that date.
    """
    is_calculated = data.index(str(data.rulebook.underlying))
    closes, base = data.underlying("price" if is_calculated else variant)
    history = data.index(closes.id)
    if history is None or not history.rulebook.member_rules:
        raise DataError(f"{closes.id} has no members, so its dividends are not known. Name an index of securities.")
    periods = _period_numbers(closes.days, terms.reset_months)
    days = closes.days[base:]
    last = len(closes.days) - 1
    stored = data.earlier()
    if stored is not None:
        stored = stored[stored["variant"] == variant]
    # The dividends of stored days are read back, because calculating them again would need the members' old prices.
    if stored is not None and len(stored) and np.array_equal(as_days(stored["date"]), days[: len(stored)]):
        paid = np.append(stored["dividends"], dividends_paid(history, base + len(stored), last))
        start_levels = [float(stored["start_level"].iloc[0])]
    else:
        period_start = int(periods.searchsorted(periods[base]))
        if period_start == 0:
            data.assume(
                "first_sum",
                f"{closes.id} starts on {closes.days[0]}, so the first sum has only the dividends after that.",
            )
        paid = dividends_paid(history, period_start, last)
        days_before_base = base - period_start
        start_levels = [float(paid[:days_before_base].sum())]
        paid = paid[days_before_base:]
    if data.rulebook.base_value:
        data.assume("base_value", "Dividend points are a sum, so base_value is not used.")
    levels = []
    next_is_same_period = np.append(np.diff(periods[base:]) == 0, False)
    for points, sum_continues in zip(paid.tolist(), next_is_same_period.tolist(), strict=True):
        levels.append(rounded_number(start_levels[-1] + points, data.rulebook.rounding.level))
        start_levels.append(levels[-1] if sum_continues else 0.0)
    workings = {"start_level": np.array(start_levels[:-1]), "dividends": paid}
    return StrategyResult(closes.currency, days, previous_rows(days), np.array(levels), {None: workings})


def _period_numbers(days: Days, reset_months: tuple[int, ...]) -> Ints:
    """Returns the number of resets before each day, so that the days of one sum have the same number."""
    months = np.arange(days[0].astype("datetime64[M]"), days[-1].astype("datetime64[M]") + 1)
    month_starts = months[np.isin(months.astype(int) % 12 + 1, reset_months)].astype(DAY)
    third_fridays = np.busday_offset(month_starts, 2, roll="forward", weekmask="Fri")
    return third_fridays.searchsorted(days)


CALCULATION = Calculation(dividend_points)
