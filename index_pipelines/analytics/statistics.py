"""Return, risk and turnover, from levels and adjustments."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR

_CALENDAR_DAYS_A_YEAR = 365.25


@dataclass(frozen=True)
class Performance:
    """The return and risk of one series of levels. A year has 365.25 days for returns, and 252 for volatility."""

    total_return: float
    annual_return: float | None
    """The compound return a year, or None if the series covers less than a year."""
    volatility: float
    worst_drawdown: float


def years_in(levels: pd.Series) -> float:
    """Returns the number of years from a series' first date to its last."""
    return float((levels.index[-1] - levels.index[0]).days / _CALENDAR_DAYS_A_YEAR)


def drawdown(levels: pd.Series) -> pd.Series:
    """Returns how far each level is below the highest level so far, as a negative fraction."""
    return levels / levels.cummax() - 1


def annualised_deviation(returns: pd.Series) -> float:
    """Returns the annualised sample standard deviation of daily returns."""
    return float(returns.std() * np.sqrt(DAYS_A_YEAR))


def performance(levels: pd.Series) -> Performance:
    """Returns the return and risk of a series of levels that is indexed by date."""
    growth = float(levels.iloc[-1] / levels.iloc[0])
    years = years_in(levels)
    # Any 365 days count as a full year.
    annual = growth ** (1 / years) - 1 if years >= 365 / _CALENDAR_DAYS_A_YEAR else None
    return Performance(growth - 1, annual, annualised_deviation(levels.pct_change()), float(drawdown(levels).min()))


def yearly_returns(levels: pd.Series) -> pd.Series:
    """Returns the return of each calendar year. The first and last years cover only the days that have levels."""
    closes = levels.groupby(pd.DatetimeIndex(levels.index).year).last()
    return closes / closes.shift(fill_value=levels.iloc[0]) - 1


def turnovers(calendar: pd.DataFrame, adjustments: pd.DataFrame, levels: pd.DataFrame) -> pd.Series:
    """Returns each review's one-way turnover, by implementation date: half the sum of the changes in weight.

    The adjustments and levels must be those of one variant, in the index currency.
    """
    days, first_rows = np.unique(levels["date"].to_numpy(), return_index=True)
    market_values = levels["market_value"].to_numpy()[first_rows]
    is_trade = (adjustments["kind"] == "review").to_numpy()
    trade_dates = adjustments["date"].to_numpy()[is_trade]
    price = adjustments["price_before"].to_numpy() * adjustments["fx_rate"].to_numpy()
    values_before = (adjustments["shares_before"].to_numpy() * price)[is_trade]
    values_after = (adjustments["shares_after"].to_numpy() * price)[is_trade]
    implemented = np.sort(calendar["implementation_date"].to_numpy())
    effective = np.sort(calendar["effective_date"].to_numpy())
    reviews_in_period = implemented[(implemented >= days[0]) & (effective <= days[-1])] if len(days) else ()
    turnover = dict.fromkeys(reviews_in_period, 0.0)
    # A review that is spread trades on several days, so each day's trades are added to the last review before it.
    for trade_date in np.unique(trade_dates):
        review = implemented.searchsorted(trade_date) - 1
        if review >= 0 and implemented[review] in turnover and trade_date <= days[-1]:
            old_values = values_before[trade_dates == trade_date]
            new_values = values_after[trade_dates == trade_date]
            old_total = market_values[days.searchsorted(trade_date) - 1]
            new_total = old_total + (new_values - old_values).sum()
            traded_change = np.abs(new_values / new_total - old_values / old_total).sum()
            # The members that are not traded change weight too, because the total changes.
            untraded_change = (old_total - old_values.sum()) * abs(1 / new_total - 1 / old_total)
            turnover[implemented[review]] += (traded_change + untraded_change) / 2
    return pd.Series(list(turnover.values()), pd.DatetimeIndex(list(turnover), name="implementation_date"), dtype=float)


def basket_turnovers(workings: pd.DataFrame, variant: str) -> pd.Series:
    """Returns the one-way turnover of each of a basket's resets, by date, from its `workings`."""
    parts = workings[(workings["variant"] == variant) & workings["weight"].notna()]
    drifted = parts.set_index(["date", "part"])["weight"]
    # Each period's rows have the weights that it started with. The base date's are what had drifted to that day.
    targets = parts.drop_duplicates(["start_date", "part"]).set_index(["start_date", "part"])["exposure"]
    return (targets - drifted.reindex(targets.index)).abs().groupby(level=0).sum() / 2
