"""Several indices side by side, over the days that they all have."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from index_pipelines.analytics.comparison import figures_of, shared_levels
from index_pipelines.analytics.statistics import annualised_deviation
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import LATEST, Day


@dataclass(frozen=True)
class Backtest:
    """What was tried, each under a label."""

    variant: str
    start: dt.date
    end: dt.date
    against: str
    """What tracking error is against."""
    figures: pd.DataFrame
    """A row for each `label`: `total_return`, `annual_return`, `volatility`, `worst_drawdown`, `annual_turnover` and
    `tracking_error`."""
    levels: pd.DataFrame
    """By date, with a column for each label."""


def side_by_side(
    tried: Mapping[str, History], against: str, benchmark: History, variant: str | None, start: Day
) -> Backtest:
    """Return, risk, turnover and tracking error."""
    variant, levels = shared_levels({**tried, "": benchmark}, variant, start, LATEST)
    returns = levels.pct_change()
    rows = [
        {
            "label": label,
            **figures_of(history, variant, levels[label]),
            "tracking_error": annualised_deviation(returns[label] - returns[""]),
        }
        for label, history in tried.items()
    ]
    span = levels.index[0].date(), levels.index[-1].date()
    return Backtest(variant, *span, against, pd.DataFrame(rows), levels[list(tried)])
