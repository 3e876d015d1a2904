"""The formula functions that read a security's past, such as `volatility`. Too short a history gives a blank."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.measuring.returns import (
    DAYS_A_YEAR,
    Growth,
    events_in,
    on_ex_dates,
    return_window,
)
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, Floats, as_days, months_before, pick
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.section import VARIANTS


def measure(name: str, context: ReviewContext, day: Day, constants: Mapping[str, Any]) -> Floats:
    """Evaluates a formula's function of past prices, such as `volatility`, for every security.

    Indices with the same calendar, currency and corporate actions get the same result, so it is calculated once.
    """
    index_market = on_ex_dates(context.index_market)
    if name == "beta":
        return _beta(context, day, **constants)
    evaluate = partial(_FUNCTIONS[name], index_market, day, **constants)
    return index_market.market.shared((index_market, name, day, *sorted(constants.items())), evaluate)


def _daily_growth(index_market: IndexMarket, days: Days, known_on: Day, *, dividends: bool = False) -> Floats:
    """Returns one plus each day's return, by day and security, for all securities."""
    return Growth(index_market, index_market.market.securities.all, days, known_on, dividends=dividends).daily


def _volatility(index_market: IndexMarket, day: Day, days: int) -> Floats:
    """Returns the annualised standard deviation of each security's last `days` daily price returns."""
    growth = _daily_growth(index_market, return_window(index_market, day, days), day)
    return np.asarray((growth - 1).std(axis=0, ddof=1) * np.sqrt(DAYS_A_YEAR))


def _period_return(index_market: IndexMarket, day: Day, months: int, skip: int, *, dividends: bool) -> Floats:
    """Returns each security's return from `months` before a day to `skip` months before that day."""
    calendar = index_market.calendar
    first = calendar.on_or_before(months_before(day, months))
    last = calendar.on_or_before(months_before(day, skip))
    return np.asarray(
        _daily_growth(index_market, calendar.between(first, last), day, dividends=dividends).prod(axis=0) - 1
    )


def _dividends(index_market: IndexMarket, day: Day, months: int) -> Floats:
    """Returns each security's ordinary dividends per share over some months, in the index currency.

    A dividend paid before a split is restated for the shares after it, so that it can be divided by the close of `day`.
    """
    market = index_market.market
    start = months_before(day, months)
    events = events_in(index_market, start, day, day)
    dividends = events.take(events.action == Action.ORDINARY_DIVIDEND)
    amounts = np.where(dividends.problem.astype(bool), np.nan, dividends.amount)
    # A dividend is for a share as it was before that day's split, in the currency of that time.
    all_events = index_market.index_events
    changes_unit = (all_events.action == Action.SPLIT) | (all_events.action == Action.REDENOMINATION)
    for row in np.flatnonzero(changes_unit & (all_events.date > start) & (all_events.date <= day)):
        is_earlier = (dividends.security == all_events.security[row]) & (dividends.date <= all_events.date[row])
        power = -1 if all_events.action[row] == Action.SPLIT else 1
        amounts[is_earlier] *= all_events.ratio[row] ** power
    totals = np.zeros(len(market.securities.ids))
    np.add.at(totals, dividends.security, amounts)
    rates = index_market.rates(np.array([day]), market.securities.all).values[0]
    has_history = market.prices.first_close_date <= index_market.calendar.after(start - ONE_DAY)
    return np.where(has_history, totals * rates, np.nan)


def _beta(context: ReviewContext, day: Day, days: int, index: str) -> Floats:
    """Returns each security's beta against the stored levels of another `index`, over the last `days` daily returns."""
    index_market = context.index_market
    window = return_window(index_market, day, days)
    rows = context.results.between(index, "levels")
    if rows is None or rows.empty:
        raise DataError(f"{index} has no levels, and beta needs them. Run that index first, or with this one.")
    # The price variant is preferred, and so are levels in this index's currency.
    variant = min(rows["variant"].unique(), key=VARIANTS.index)
    currency = min(rows["currency"].unique(), key=lambda code: (code != index_market.currency, code))
    rows = rows[(rows["variant"] == variant) & (rows["currency"] == currency)].sort_values("date")
    dates = as_days(rows["date"])
    level_rows = dates.searchsorted(window, "right") - 1
    last_date = pick(dates, level_rows[-1:], EARLIEST)[0]
    # The other index's last level may be carried for up to a week, as its market can be on holiday.
    if EARLIEST < last_date < window[-1] - 7:
        raise DataError(
            f"the levels of {index} end on {last_date}, and beta needs them up to {day}. Run that index up to that day."
        )
    levels = pick(rows["level"].to_numpy(), level_rows, np.nan)
    levels = levels * index_market.rate(currency, index_market.currency, window).values
    index_moves = levels[1:] / levels[:-1]
    index_moves -= index_moves.mean()
    return np.asarray(index_moves @ (_daily_growth(index_market, window, day) - 1) / (index_moves @ index_moves))


_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "volatility": _volatility,
    "price_return": partial(_period_return, dividends=False),
    "total_return": partial(_period_return, dividends=True),
    "dividends": _dividends,
}
