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
from index_pipelines.indices.strategy.chain import StrategyResult, chained, day_before, moved, return_of, years_between
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.strategies import RiskControl


def risk_control(terms: RiskControl, feed: Feed, variant: str) -> StrategyResult:
    """The base date has no exposure: the first is that of the day after."""
    every = feed.closes(str(feed.rulebook.underlying), variant).days
    needed = levels_needed(terms)
    if (had := int(every.searchsorted(feed.base_date))) < needed:
        remedy = (
            f"The first base_date that works is {every[needed]}."
            if needed < len(every)
            else f"It has {len(every)} in all: load earlier ones."
        )
        raise DataError(
            f"the volatility needs {needed} levels of {feed.rulebook.underlying} before base_date "
            f"{feed.base_date}, and there are {had}. {remedy}"
        )
    # By five times its mean age, a return has under 1% of its first weight.
    closes, base = feed.underlying(variant, needed * (5 if terms.decays else 1))
    currency, first = feed.rulebook.currency or closes.currency, 0 if terms.decays else base - needed
    values, days = feed.values(closes.take(slice(first, None)), currency), closes.days[base:]
    by_close = _volatility(terms, values)
    volatility = np.append(np.nan, by_close[base - first + 1 - terms.lag_days :][: len(days) - 1])
    with np.errstate(divide="ignore"):
        exposure = _held(np.minimum(terms.max_exposure, terms.target / volatility), terms.threshold)
    start, rate = day_before(days), feed.interest(terms, days)
    accrual = np.nan_to_num(((not terms.excess_return) - exposure) * rate * years_between(days, terms.day_count))
    change, line = moved(values[base - first :], start, exposure)
    level, limit = chained(feed.rulebook.base_value, change + accrual, start, feed.rulebook.rounding.level)
    line |= {
        "volatility": np.where(np.isinf(volatility), np.nan, volatility),
        "rate": rate,
        "accrual": accrual,
        "limited": limit,
    }
    return StrategyResult(currency, days, start, level, {None: line})


def levels_needed(terms: RiskControl) -> int:
    """Before the base date. A decay needs as many returns as the mean age that it gives them."""
    return max([*terms.windows, *(round(1 / (1 - decay)) for decay in terms.decays)]) + terms.lag_days - 1


def _volatility(terms: RiskControl, values: Floats) -> Floats:
    """At each close; NaN where the history is too short."""
    with np.errstate(divide="ignore"):
        squares = np.append(np.nan, np.log1p(return_of(values[1:], values[:-1])) ** 2)
    means = [
        np.append(np.full(size - 1, np.nan), sliding_window_view(squares, size).mean(axis=1))
        for size in terms.windows
        if size <= len(squares)
    ]
    for decay in terms.decays:
        total, weight, decayed = 0.0, 0.0, [np.nan]
        for square in squares[1:].tolist():
            total, weight = decay * total + square, decay * weight + 1
            decayed.append(total / weight)
        means.append(np.array(decayed))
    return np.asarray(np.sqrt(DAYS_A_YEAR * np.max(means or [squares], axis=0)))


def _held(wanted: Floats, threshold: float) -> Floats:
    exposures = wanted.tolist()
    for at in range(2, len(exposures)) if threshold else ():
        if abs(exposures[at] - exposures[at - 1]) < threshold:
            exposures[at] = exposures[at - 1]
    return np.array(exposures)
