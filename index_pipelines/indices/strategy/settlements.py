"""The prices of a futures index's contracts: as they are loaded, set by a committee, or carried from an earlier day."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, DayError, suggestion
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.market.arrays import Days, Floats, Mask, as_date, as_days, positions
from index_pipelines.market.decisions import decisions_for
from index_pipelines.market.market import Market
from index_pipelines.rulebook.strategies.futures import Futures


def settlements_of(market: Market, root: str) -> pd.DataFrame:
    """Returns a root's settlements, with a row for each date and a column for each contract."""

    def read() -> pd.DataFrame:
        table = market.table("futures_prices")
        rows = table[table["root"] == root]
        if rows.empty:
            hint = suggestion(root, table["root"].unique())
            raise DataError(f"futures_prices has no settlements of '{root}'. Load them. {hint}".rstrip())
        return rows.pivot(index="date", columns="contract", values="settlement")

    return market.shared(("settlements", root), read)


def settlement_days(terms: Futures, market: Market) -> Days:
    """Returns the dates on which any contract of the root has a settlement."""
    return as_days(settlements_of(market, terms.root).index.to_series())


class Prices(NamedTuple):
    """Each contract's last known price on each day, and the date of that price. Both are blank if none is known."""

    values: Floats
    dates: Days


def prices_of(terms: Futures, data: StrategyData, days: Days, contracts: list[str]) -> Prices:
    """Returns the prices of some contracts, with a row for each day."""
    loaded_days = settlement_days(terms, data.market)
    dates = np.union1d(loaded_days, days)
    known = np.full((len(dates), len(contracts)), np.nan)
    known[dates.searchsorted(loaded_days)] = settlements_of(data.market, terms.root).reindex(columns=contracts)
    names = [terms.name_of(contract) for contract in contracts]
    _set_prices(terms, data, dates, names, known)
    last_known = np.maximum.accumulate(np.where(np.isnan(known), -1, np.arange(len(dates))[:, None]))
    rows = last_known[dates.searchsorted(days)]
    values = np.where(rows >= 0, known[rows, np.arange(len(contracts))], np.nan)
    return Prices(values, np.where(rows >= 0, dates[rows], np.datetime64("NaT", "D")))


def check_needed(data: StrategyData, days: Days, names: list[str], prices: Prices, held: Mask) -> None:
    """Flags each price that a level needs and that was carried, and raises an error if there was none to carry.

    A day's level needs two prices of each contract that is `held` through the day: that day's, and the day before's.
    """
    is_bought = np.append(held[1:], np.zeros_like(held[:1]), axis=0)
    for row, column in np.argwhere((held | is_bought) & (prices.dates != days[:, None])).tolist():
        name = names[column]
        used_on = days[row if held[row, column] else row + 1]
        if np.isnan(prices.values[row, column]):
            raise DayError(f"no settlement of {name} is known by {days[row]}. Load it.", as_date(used_on))
        data.flag(used_on, Finding.SETTLEMENT_MISSING, name=name, wanted=days[row], carried=prices.dates[row, column])


def _set_prices(terms: Futures, data: StrategyData, dates: Days, names: list[str], known: Floats) -> None:
    """Puts each price that a committee has set into `known`, whose rows are `dates` and whose columns are `names`."""
    is_reported = (dates >= max(data.since, data.base_date)) & (dates <= data.end)
    for decision in decisions_for(data.market, data.rulebook.id):
        if not decision.contract:
            continue
        if decision.contract.rpartition(" ")[0] != terms.root:
            raise DataError(
                f"an override names {decision.contract}, which is not a contract of {terms.root}. Cancel it."
            )
        in_force = (dates >= decision.start) & (dates <= decision.end)
        if decision.contract in names:
            known[in_force, names.index(decision.contract)] = decision.price
        for row in positions(in_force & is_reported):
            detail = f"{decision} ({decision.contract} at {decision.price:.10g})"
            data.exception_log.add(dates[row], None, "override", detail)
