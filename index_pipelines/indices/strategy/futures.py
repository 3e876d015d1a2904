"""Indices that hold futures contracts, and roll from one to the next.

With the numbers of contracts q after the close of t-1, and their settlements P:

    1 + R    = sum(q * P(t)) / sum(q * P(t-1))
    level(t) = level(t-1) * (1 + R + interest)        where only the total variant earns interest

A settlement can be negative. If the whole holding is then worth nothing or less, the level stays at zero.
`rolls.py` gives q, and `settlements.py` gives P.
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import (
    StrategyResult,
    Workings,
    chain_levels,
    previous_rows,
    years_between,
)
from index_pipelines.indices.strategy.closes import NO_CURRENCY
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.rolls import holdings_of
from index_pipelines.indices.strategy.settlements import check_needed, prices_of, settlement_days
from index_pipelines.market.arrays import Days, Floats, positions
from index_pipelines.rulebook.strategies.futures import Futures

_BILL_DAYS = 91


def futures(terms: Futures, data: StrategyData, variant: str) -> StrategyResult:
    """Calculates one variant of a futures index."""
    days, contracts, held = holdings_of(terms, data)
    currency = data.rulebook.currency or NO_CURRENCY
    start = previous_rows(days)
    quantities = held[start]
    names = [terms.name_of(contract) for contract in contracts]
    known = prices_of(terms, data, days, contracts)
    prices = known.values
    # A price that is not known counts as zero for now. `check_needed` refuses it below, if a level rests on it.
    start_values = quantities * np.nan_to_num(prices[start])
    end_values = quantities * np.nan_to_num(prices)
    start_value = start_values.sum(axis=1)
    end_value = end_values.sum(axis=1)
    has_value = start_value > 0
    per_start_value = np.divide(1, start_value, out=np.zeros(len(days)), where=has_value)
    change = np.where(has_value, end_value * per_start_value - 1, -1.0)

    index_row: Workings = {}
    if variant == "total":
        rate = data.interest(terms, days)
        index_row = {"rate": rate, "accrual": _interest(terms, np.nan_to_num(rate), days)}
    accrual = index_row.get("accrual", 0.0)
    level, _ = chain_levels(
        data.rulebook.base_value, np.where(change <= -1, -1.0, change + accrual), start, data.rulebook.rounding.level
    )
    # Once the level is zero it needs no more prices, so a missing settlement after that day is not flagged.
    needs_price = (quantities > 0) & (level[start] > 0)[:, None]
    check_needed(data, days, names, known, needs_price)
    if end_value[0] <= 0:
        raise DataError(f"the contracts of {terms.root} are worth nothing on base_date. Choose another day.")
    index_row["limited"] = np.where(level == 0, -1 - np.where(has_value, change, 0.0) - accrual, 0.0)
    for row in positions((level == 0) & (level[start] > 0) & (days >= data.since)):
        data.exception_log.add(
            days[row], None, "loss_limited", "The contracts are worth nothing, so the level is zero."
        )
    weights = np.divide(end_values, end_value[:, None], out=np.zeros_like(end_values), where=end_value[:, None] > 0)
    workings: dict[str | None, Workings] = {None: index_row}
    for column in np.flatnonzero(quantities.any(axis=0)).tolist():
        is_held = quantities[:, column] > 0
        last_price = prices[start, column]
        name = names[column]
        price = prices[:, column]
        is_suspect = (np.abs(price - last_price) > data.rulebook.checks.series_move * np.abs(last_price)) | (price <= 0)
        for row in positions(needs_price[:, column] & is_suspect):
            facts = {"name": name, "before": last_price[row], "after": price[row], "on": days[row]}
            data.flag(days[row], Finding.SETTLEMENT_JUMP, **facts)
        workings[name] = {
            "underlying_start": last_price,
            "underlying": price,
            "exposure": start_values[:, column] * per_start_value,
            # A settlement of exactly zero has no return, so the contract's gain is given as a fraction of the level.
            "accrual": np.where(is_held & (last_price == 0), end_values[:, column] * per_start_value, np.nan),
            "weight": np.where(is_held, weights[:, column], np.nan),
        }
    return StrategyResult(currency, days, start, level, workings)


def _interest(terms: Futures, rate: Floats, days: Days) -> Floats:
    """Returns the interest up to each day, as a fraction of the previous level."""
    if terms.rate_type == "simple":
        return rate * years_between(days, terms.day_count)
    bill_price = 1 - rate * _BILL_DAYS / terms.day_count
    return np.asarray(bill_price ** -years_between(days, _BILL_DAYS) - 1)


CALCULATION = Calculation(futures, days_with_data=settlement_days)
