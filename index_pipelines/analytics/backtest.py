"""Compares several indices side by side, over the days that they all have."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass

import pandas as pd

from index_pipelines.analytics.comparison import figures_of, shared_levels
from index_pipelines.analytics.open_flags import open_flags
from index_pipelines.analytics.statistics import annualised_deviation
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import LATEST, Day, as_day

# The benchmark's column has an empty name, which can clash with no label.
_BENCHMARK = ""


@dataclass(frozen=True)
class Backtest:
    """The results of the rulebooks that were tried, each under a label, from `start` to `end`."""

    variant: str
    start: dt.date
    end: dt.date
    against: str
    """The label or id of the index that tracking error is measured against."""
    figures: pd.DataFrame
    """A row for each `label`: `total_return`, `annual_return`, `volatility`, `worst_drawdown`, `annual_turnover` and
    `tracking_error`."""
    levels: pd.DataFrame
    """The levels by date, with a column for each label."""
    flags: pd.DataFrame
    """The `index_id`, `date`, `kind` and `detail` of each flag on a strategy index's data that nobody has accepted."""


def side_by_side(
    tried: Mapping[str, History], against: str, benchmark: History, variant: str | None, start: Day
) -> Backtest:
    """Returns the return, risk and turnover of each index in `tried`, and its tracking error against `benchmark`.

    `tried` maps labels to indices, and `against` is the benchmark's label.
    """
    histories = {**tried, _BENCHMARK: benchmark}
    shared = shared_levels(histories, variant, start, LATEST)
    levels = shared.levels
    returns = levels.pct_change()
    rows = [
        {
            "label": label,
            **figures_of(history, shared.variants[label], levels[label]),
            "tracking_error": annualised_deviation(returns[label] - returns[_BENCHMARK]),
        }
        for label, history in tried.items()
    ]
    first_date = levels.index[0].date()
    last_date = levels.index[-1].date()
    flags = open_flags(histories.values(), as_day(first_date), as_day(last_date))
    return Backtest(shared.variant, first_date, last_date, against, pd.DataFrame(rows), levels[list(tried)], flags)
