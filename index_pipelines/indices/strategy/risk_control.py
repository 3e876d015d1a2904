"""Indices that aim at a volatility.

With the underlying's return R, the rate r, and d calendar days:

    level(t) = level(t-1) * (1 + e*R + (1-e) * r * d/day_count)
    level(t) = level(t-1) * (1 + e * (R - r * d/day_count))        for excess return
    e        = min(max_exposure, target / v)
    v        = the highest sqrt(252 * mean(log(1+R)**2)), at the close lag_days before t

The mean is over a window, or over every return so far, each weighted by the decay to the power of its age.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import (
    StrategyResult,
    after_trading,
    chain_levels,
    exposure_return,
    previous_rows,
    return_of,
    traded_at_start,
    years_between,
)
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.strategies.risk_control import RiskControl

# With a decay, the returns have a mean age of 1 / (1 - decay) days. A return that is this many times as old has under
# 1% of its first weight, so older levels are not checked for faults.
_MEAN_AGES_CHECKED = 5


def risk_control(terms: RiskControl, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a risk control index. The first exposure is that of the day after the base date."""
    needed = _levels_needed(terms)
    _require_history(data, variant, needed)
    closes, base = data.underlying(variant, needed * _MEAN_AGES_CHECKED if terms.decays else needed)
    currency = data.rulebook.currency or closes.currency
    # A decay weighs every return so far, and a window only the latest.
    first = 0 if terms.decays else base - needed
    values = data.values(closes.take(slice(first, None)), currency)
    base_in_values = base - first
    days = closes.days[base:]

    lagged_volatility = _volatility_at_each_close(terms, values)[base_in_values + 1 - terms.lag_days :]
    volatility = np.append(np.nan, lagged_volatility[: len(days) - 1])
    with np.errstate(divide="ignore"):
        exposure = _apply_threshold(np.minimum(terms.max_exposure, terms.target / volatility), terms.threshold)
    start = previous_rows(days)
    rate = data.interest(terms, days)
    # An excess return index borrows its whole exposure. Otherwise, what is not invested is held as cash.
    capital = 0.0 if terms.excess_return else 1.0
    accrual = np.nan_to_num((capital - exposure) * rate * years_between(days, terms.day_count))
    change, workings = exposure_return(values[base_in_values:], start, exposure)
    change += accrual
    # By each close, the exposure has drifted with the underlying's return.
    grown = exposure * (1 + return_of(workings["underlying"], workings["underlying_start"]))
    drifted = np.divide(grown, 1 + change, out=np.zeros(len(days)), where=change > -1)
    traded = traded_at_start(exposure[:, None], drifted[:, None], start)
    change, cost_row = after_trading(change, (terms.trading_cost or 0) * traded)
    level, limited = chain_levels(data.rulebook.base_value, change, start, data.rulebook.rounding.level)
    workings |= {
        "volatility": np.where(np.isinf(volatility), np.nan, volatility),
        "rate": rate,
        "accrual": accrual,
        "limited": limited,
    }
    return StrategyResult(currency, days, start, level, {None: workings, **cost_row})


def _levels_needed(terms: RiskControl) -> int:
    """Returns how many levels of the underlying the volatility needs before the base date.

    A decay needs as many returns as the mean age that it gives them, 1 / (1 - decay): 17 for a decay of 0.94.
    """
    mean_ages = [round(1 / (1 - decay)) for decay in terms.decays]
    return max([*terms.windows, *mean_ages]) + terms.lag_days - 1


def _require_history(data: StrategyData, variant: str, needed: int) -> None:
    """Checks that the underlying has at least `needed` levels before the base date."""
    all_days = data.closes(str(data.rulebook.underlying), variant).days
    available = int(all_days.searchsorted(data.base_date))
    if available >= needed:
        return
    if needed < len(all_days):
        remedy = f"The first base_date that works is {all_days[needed]}."
    else:
        remedy = f"It has {len(all_days)} in all: load earlier ones."
    raise DataError(
        f"the volatility needs {needed} levels of {data.rulebook.underlying} before base_date "
        f"{data.base_date}, and there are {available}. {remedy}"
    )


def _volatility_at_each_close(terms: RiskControl, values: Floats) -> Floats:
    """Returns the highest annualised volatility over the windows or decays, or NaN where the history is too short."""
    with np.errstate(divide="ignore"):
        squares = np.append(np.nan, np.log1p(return_of(values[1:], values[:-1])) ** 2)
    variances = [
        np.append(np.full(size - 1, np.nan), sliding_window_view(squares, size).mean(axis=1))
        for size in terms.windows
        if size <= len(squares)
    ]
    for decay in terms.decays:
        weighted_sum = 0.0
        total_weight = 0.0
        decayed_means = [np.nan]
        for square in squares[1:].tolist():
            weighted_sum = decay * weighted_sum + square
            total_weight = decay * total_weight + 1
            decayed_means.append(weighted_sum / total_weight)
        variances.append(np.array(decayed_means))
    return np.asarray(np.sqrt(DAYS_A_YEAR * np.max(variances or [squares], axis=0)))


def _apply_threshold(targets: Floats, threshold: float) -> Floats:
    """Returns the exposures that are used: each is the day before's, until the target is `threshold` from it."""
    exposures = targets.tolist()
    if threshold:
        # The base date has no exposure, and the next day has none to keep.
        for row in range(2, len(exposures)):
            if abs(exposures[row] - exposures[row - 1]) < threshold:
                exposures[row] = exposures[row - 1]
    return np.array(exposures)


CALCULATION = Calculation(risk_control, first_base_row=lambda terms, _days: _levels_needed(terms))
