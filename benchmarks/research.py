"""Each side's way from closes in memory to a factor index's levels, or to the weights of least variance."""

import numpy as np
import pandas as pd

from benchmarks.levels import Work, sample_market
from benchmarks.market import Generated

_DAYS, _COUNT = 252, 100


def _reviews(market: Generated) -> pd.DatetimeIndex:
    return market.quarters[market.quarters > market.days[_DAYS]]


def ours() -> Work:
    """Returns the work of holding the 100 calmest of 500 securities by inverse volatility.

    They are chosen and bought at the first close of each quarter.
    """
    from index_pipelines import calculate

    market = sample_market()
    rules = {
        "id": "b",
        "currency": "USD",
        "calendar": "XNYS",
        "base_date": _reviews(market)[0].date(),
        "base_value": 1000,
    }
    rules |= {
        "treatment": "kbw",
        "measures": {"risk": f"volatility({_DAYS})"},
        "schedule": {"reconstitution_months": [1, 4, 7, 10], "implementation": {"day": "first"}},
        "selection": {"count": _COUNT, "rank_by": "risk", "lowest_first": True},
        "weighting": {"by": "1 / risk"},
    }
    closes = market.closes
    securities = market.securities()
    return lambda: calculate(rules, securities=securities, prices=closes).levels()


def bt() -> Work:
    """Returns the same work for bt."""
    import bt

    market = sample_market()
    closes = market.closes
    reviews = _reviews(market)

    def work() -> pd.Series:
        # The targets come from pandas, which is quicker than bt's algos. Their windows are not counted in days either.
        risk = closes.pct_change().rolling(_DAYS).std().loc[reviews]
        sizes = (1 / risk).where(risk.rank(axis="columns") <= _COUNT)
        targets = sizes.div(sizes.sum(axis="columns"), axis="index")
        strategy = bt.Strategy("b", [bt.algos.WeighTarget(targets), bt.algos.Rebalance()])
        backtest = bt.Backtest(strategy, closes.loc[reviews[0] :], integer_positions=False)
        backtest.run()
        return backtest.strategy.prices[1:] * 10

    return work


def returns() -> pd.DataFrame:
    """Returns a year's log returns of 500 securities, of which some are four times as volatile as others."""
    closes = Generated(500, pd.bdate_range("2024-01-01", periods=_DAYS + 1), events=False).closes
    return np.log(closes).diff()[1:] * np.linspace(0.5, 2, 500)


def our_least_variance() -> Work:
    from index_pipelines.indices.equity.review.caps.limits import limit_per_member
    from index_pipelines.indices.equity.review.weighting.optimiser import Risk
    from index_pipelines.indices.equity.review.weighting.optimising import solve_exactly

    table = returns()
    return lambda: solve_exactly(
        Risk.of(table.to_numpy(), "ledoit_wolf"), 500, [limit_per_member("cap", np.full(500, 0.02))]
    )


def skfolio() -> Work:
    from skfolio.moments import LedoitWolf
    from skfolio.optimization import MeanRisk
    from skfolio.prior import EmpiricalPrior

    table = returns()
    prior = EmpiricalPrior(covariance_estimator=LedoitWolf())
    return lambda: MeanRisk(prior_estimator=prior, max_weights=0.02).fit(table).weights_
