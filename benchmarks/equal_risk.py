"""Each side's way from a DataFrame of returns to equal-risk weights. Each returns the work that is timed."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from benchmarks.market import Generated

Work = Callable[[], np.ndarray]


def returns() -> pd.DataFrame:
    """Returns 252 daily returns of 125 securities, of which some are four times as volatile as others."""
    closes = Generated(125, pd.bdate_range("2024-01-01", periods=253), events=False).closes
    return closes.pct_change()[1:] * np.linspace(0.5, 2, 125)


def ours() -> Work:
    from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights

    table = returns()
    return lambda: risk_budget_weights(np.cov(table.to_numpy(), rowvar=False))


def skfolio() -> Work:
    from skfolio.optimization import RiskBudgeting

    table = returns()
    return lambda: RiskBudgeting().fit(table).weights_


def riskfolio() -> Work:
    from riskfolio import Portfolio

    table = returns()

    def work() -> np.ndarray:
        portfolio = Portfolio(returns=table)
        portfolio.assets_stats(method_mu="hist", method_cov="hist")
        return portfolio.rp_optimization(model="Classic", rm="MV").to_numpy().ravel()

    return work


def riskparityportfolio() -> Work:
    from riskparityportfolio import vanilla

    table = returns()
    budgets = np.full(125, 1 / 125)
    # This tolerance brings its contributions as close together as ours must be.
    return lambda: vanilla.design(np.cov(table.to_numpy(), rowvar=False), budgets, 1e-13, 1000)
