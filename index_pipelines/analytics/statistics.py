"""Return, risk and turnover, from levels and adjustments."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR


@dataclass(frozen=True)
class Performance:
    """Of one series of levels. A year has 365.25 days for returns, and 252 for volatility."""

    total_return: float
    annual_return: float | None
    """None for less than a year."""
    volatility: float
    worst_drawdown: float


def years_in(levels: pd.Series) -> float:
    """How long a series is."""
    return float((levels.index[-1] - levels.index[0]).days / 365.25)


def drawdown(levels: pd.Series) -> pd.Series:
    """How far each level is below the highest before it."""
    return levels / levels.cummax() - 1


def annualised_deviation(returns: pd.Series) -> float:
    """The sample standard deviation of daily returns, for a year."""
    return float(returns.std() * np.sqrt(DAYS_A_YEAR))


def performance(levels: pd.Series) -> Performance:
    """The figures of a series by date."""
    growth, years = float(levels.iloc[-1] / levels.iloc[0]), years_in(levels)
    annual = growth ** (1 / years) - 1 if years >= 365 / 365.25 else None
    return Performance(growth - 1, annual, annualised_deviation(levels.pct_change()), float(drawdown(levels).min()))


def yearly_returns(levels: pd.Series) -> pd.Series:
    """By calendar year. The first starts at the first level, and the last ends at the last."""
    closes = levels.groupby(pd.DatetimeIndex(levels.index).year).last()
    return closes / closes.shift(fill_value=levels.iloc[0]) - 1


def turnovers(calendar: pd.DataFrame, adjustments: pd.DataFrame, levels: pd.DataFrame) -> pd.Series:
    """Half the sum of the changes in weight at each review, by its implementation date.

    The adjustments and levels are those of one variant, in the index's currency.
    """
    days, order = np.unique(levels["date"].to_numpy(), return_index=True)
    values, dates = levels["market_value"].to_numpy()[order], adjustments["date"].to_numpy()
    price, is_trade = (
        adjustments["price_before"].to_numpy() * adjustments["fx_rate"].to_numpy(),
        (adjustments["kind"] == "review").to_numpy(),
    )
    was, now = (adjustments[name].to_numpy() * price for name in ("shares_before", "shares_after"))
    implemented, effective = (np.sort(calendar[f"{name}_date"].to_numpy()) for name in ("implementation", "effective"))
    moved = dict.fromkeys(implemented[(implemented >= days[0]) & (effective <= days[-1])] if len(days) else (), 0.0)
    dates, was, now = dates[is_trade], was[is_trade], now[is_trade]
    # A review that is spread trades on several days.
    for traded in np.unique(dates):
        if (at := implemented.searchsorted(traded) - 1) >= 0 and implemented[at] in moved and traded <= days[-1]:
            old, new, before = was[dates == traded], now[dates == traded], values[days.searchsorted(traded) - 1]
            after = before + (new - old).sum()
            untraded = (before - old.sum()) * abs(1 / after - 1 / before)
            moved[implemented[at]] += (np.abs(new / after - old / before).sum() + untraded) / 2
    return pd.Series(list(moved.values()), pd.DatetimeIndex(list(moved), name="implementation_date"), dtype=float)
