"""Indices that compound an overnight rate.

With the previous day's fixing r, and d calendar days:

    level(t) = level(t-1) * (1 + r * d/day_count)

The index has a level on each day that has a fixing. The `excess` variant is the return above the same rate, so it
is flat.
"""

import numpy as np

from index_pipelines.errors import DataError, suggestion
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import StrategyResult, chain_levels, previous_rows, years_between
from index_pipelines.indices.strategy.closes import NO_CURRENCY
from index_pipelines.indices.strategy.data import StrategyData, fixings_of
from index_pipelines.market.arrays import EARLIEST, LATEST, Days, as_day
from index_pipelines.market.market import Market
from index_pipelines.rulebook.strategies.cash import Cash


def cash(terms: Cash, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a cash index."""
    days = _fixing_days(terms, data.market)
    days = days[data.base_among(days, f"the fixings of {terms.rate}") :]
    currency = data.rulebook.currency or NO_CURRENCY
    data.check_days(terms.rate, days)
    days = days[: days.searchsorted(data.end, "right")]
    start = previous_rows(days)
    rate = data.interest(terms, days)
    accrual = np.nan_to_num(rate) * years_between(days, terms.day_count) * (variant == "total")
    level, limited = chain_levels(data.rulebook.base_value, accrual, start, data.rulebook.rounding.level)
    return StrategyResult(currency, days, start, level, {None: {"rate": rate, "accrual": accrual, "limited": limited}})


def _fixing_days(terms: Cash, market: Market) -> Days:
    """Returns the days on which the rate that is then in use has a fixing."""
    changes = [as_day(change.effective) for change in terms.rate_changes]
    days_by_rate = []
    for name, first, stop in zip(terms.rate_ids, [EARLIEST, *changes], [*changes, LATEST], strict=True):
        dates = fixings_of(market, name)[0]
        days_by_rate.append(dates[(dates >= first) & (dates < stop)])
    days = np.concatenate(days_by_rate)
    if not len(days):
        hint = suggestion(terms.rate, market.table("interest_rates")["rate_id"].unique())
        raise DataError(f"interest_rates has no fixings of '{terms.rate}'. Load them. {hint}".rstrip())
    return days


CALCULATION = Calculation(cash, days_with_data=_fixing_days)
