"""Each side's way from DataFrames in memory to daily levels.

Each public function prepares its data, and returns the work that is timed. The index is equally weighted, and reset at
the first close of each quarter, because that is the one rule that every peer offers.
"""

import logging
from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.market import TAX, Generated, taxes

Work = Callable[[], pd.DataFrame | pd.Series]


def sample_market(events: bool = False) -> Generated:
    import exchange_calendars

    sessions = exchange_calendars.get_calendar("XNYS", start="2005-01-03", end="2025-12-31").sessions
    return Generated(500, pd.DatetimeIndex(sessions[:5000].to_numpy(), dtype="datetime64[us]"), events)


def _weights(market: Generated) -> pd.DataFrame:
    return pd.DataFrame(1 / market.names, market.quarters.rename("date"), pd.Index(market.ids, name="security_id"))


def _ours(market: Generated, prices: pd.DataFrame, *results: str) -> Work:
    """Returns the work of calculating the levels with `calculate`, and of building the named result tables."""
    from index_pipelines import calculate

    variants = ["price", "gross", "net"] if market.events else ["price"]
    rules = {"id": "b", "currency": "USD", "calendar": "XNYS", "base_date": market.days[0].date(), "base_value": 1000}
    rules |= {"variants": variants, "treatment": "kbw", "composition": "supplied"}
    tables = {
        "securities": market.securities(),
        "prices": prices,
        "compositions": _weights(market).stack().rename("weight").reset_index().assign(index_id="b"),
    }
    if market.events:
        tables |= {"corporate_actions": market.corporate_actions(), "withholding_tax": taxes()}

    def work() -> pd.DataFrame:
        index = calculate(rules, **tables)
        for name in results:
            index.table(name)
        return pd.DataFrame({variant: index.levels(variant) for variant in variants})

    return work


def ours() -> Work:
    market = sample_market()
    return _ours(market, market.closes)


def ours_with_tables() -> Work:
    market = sample_market()
    return _ours(market, market.closes, "calendar", "universe", "weights", "levels", "adjustments", "exceptions")


def ours_from_rows() -> Work:
    market = sample_market()
    return _ours(market, market.prices())


def ours_with_events() -> Work:
    market = sample_market(events=True)
    return _ours(market, market.closes)


def numpy() -> Work:
    market = sample_market()
    closes = market.closes
    weights = _weights(market)
    starts = market.days.get_indexer(market.quarters)

    def work() -> pd.Series:
        prices = closes.to_numpy()
        level = np.full(len(closes), 1000.0)
        for start, end, targets in zip(starts, [*starts[1:], len(prices)], weights.to_numpy(), strict=True):
            level[start : end + 1] = prices[start : end + 1] @ (level[start] * targets / prices[start])
        return pd.Series(level, closes.index)

    return work


def day_by_day_with_events() -> Work:
    """Returns a plain daily loop, whose answer `ours_with_events` must equal."""
    market = sample_market(events=True)

    def work() -> pd.DataFrame:
        prices = market.closes.to_numpy()
        resets = market.days.isin(market.quarters)
        returns = [[1.0] * 3]
        for day in range(1, len(prices)):
            if resets[day - 1]:
                shares = 1 / prices[day - 1]
            before = shares @ prices[day - 1]
            cash = shares @ market.dividends[day]
            shares = shares * (1 + market.splits[day])
            returns.append([(shares @ prices[day] + cash * kept) / before for kept in (0, 1, 1 - TAX)])
        return pd.DataFrame(1000 * np.cumprod(returns, axis=0), market.days)

    return work


def vectorbt() -> Work:
    import vectorbt as vbt

    market = sample_market()
    closes = market.closes
    targets = _weights(market).reindex(market.days).to_numpy()
    options = {"size_type": "targetpercent", "group_by": True, "cash_sharing": True, "call_seq": "auto"}
    return lambda: vbt.Portfolio.from_orders(closes, targets, init_cash=1e9, **options).value() / 1e6


def bt() -> Work:
    import bt

    market = sample_market()
    closes = market.closes
    targets = _weights(market)

    def work() -> pd.Series:
        strategy = bt.Strategy("b", [bt.algos.WeighTarget(targets), bt.algos.Rebalance()])
        backtest = bt.Backtest(strategy, closes, integer_positions=False)
        backtest.run()
        return backtest.strategy.prices[1:] * 10

    return work


def beacon() -> Work:
    """Returns the work for py-beacon-kit."""
    from beacon.data import DataFetcher, MarketData, ReferenceData
    from beacon.index import EqualWeighted, IndexCalculator, IndexDefinition

    logging.getLogger("beacon").setLevel(logging.ERROR)
    market = sample_market()
    prices = market.prices().set_axis(["DATE", "IDENTIFIER", "CLOSE"], axis="columns").assign(SHARES_OUTSTANDING=1e6)
    listings = pd.DataFrame({"IDENTIFIER": market.ids, "NAME": market.ids, "CURRENCY": "USD", "EXCHANGE": "XNYS"})
    listings["DATE_FROM"] = "2000-01-01"
    first, last = market.days[[0, -1]].strftime("%Y-%m-%d")

    def work() -> pd.Series:
        data = DataFetcher(MarketData.from_dataframe(prices), ReferenceData.from_dataframe(listings))
        rules = IndexDefinition(
            "b", "b", first, 1000.0, "USD", [], EqualWeighted(), "QUARTERLY", "XNYS", None, market.ids
        )
        return IndexCalculator(rules, data).run(first, last).index_levels

    return work
