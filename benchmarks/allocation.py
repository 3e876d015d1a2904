"""Each side's way to 20 years of a ten-part allocation by inverse volatility, reset monthly with a lag of one day."""

from collections.abc import Callable

import pandas as pd

from benchmarks.market import Generated

Work = Callable[[], pd.Series]
_BASE_DATE = pd.Timestamp("2005-06-30")
_WINDOW = 60


def _parts() -> pd.DataFrame:
    return Generated(10, pd.bdate_range("2005-01-03", "2025-06-30"), events=False).closes


def ours() -> Work:
    from index_pipelines import calculate

    parts = _parts()
    rows = parts.rename_axis(index="date", columns="index_id").stack().rename("level").reset_index()
    weight = f"share(1 / volatility({_WINDOW}))"
    basket = {"parts": list(parts.columns), "weight": weight, "reset": "monthly", "lag_days": 1}
    rules = {"id": "mix", "base_date": _BASE_DATE.date(), "base_value": 100, "basket": basket}
    return lambda: calculate(rules, index_levels=rows).levels()


def bt() -> Work:
    import bt

    parts = _parts()

    def work() -> pd.Series:
        # bt's own inverse volatility takes a calendar period, so it is given the weights for a number of days.
        inverse = 1 / parts.pct_change().rolling(_WINDOW).std().shift(1)
        month_ends = parts.index.to_series().groupby(parts.index.to_period("M")).max()
        targets = inverse.div(inverse.sum(axis=1), axis=0).loc[month_ends][_BASE_DATE:]
        strategy = bt.Strategy("mix", [bt.algos.WeighTarget(targets), bt.algos.Rebalance()])
        backtest = bt.Backtest(strategy, parts[_BASE_DATE:], integer_positions=False)
        backtest.run()
        return backtest.strategy.prices[1:]

    return work
