"""The functions of a security's own past. Too short a history gives a blank."""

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


def measure(name: str, context: ReviewContext, day: Day, constants: Mapping[str, Any]) -> Floats:
    """One of them for every security. Indices that see the market alike share it."""
    index_market = on_ex_dates(context.index_market)
    if name == "beta":
        return _beta(context, day, **constants)
    work = partial(_FUNCTIONS[name], index_market, day, **constants)
    return index_market.market.shared((index_market, name, day, *sorted(constants.items())), work)


def _growth(index_market: IndexMarket, days: Days, known_on: Day, *, dividends: bool = False) -> Floats:
    return Growth(index_market, index_market.market.securities.all, days, known_on, dividends=dividends).daily


def _volatility(index_market: IndexMarket, day: Day, days: int) -> Floats:
    growth = _growth(index_market, return_window(index_market, day, days), day)
    return np.asarray((growth - 1).std(axis=0, ddof=1) * np.sqrt(DAYS_A_YEAR))


def _return(index_market: IndexMarket, day: Day, months: int, skip: int, *, dividends: bool) -> Floats:
    calendar = index_market.calendar
    first, last = (calendar.on_or_before(months_before(day, count)) for count in (months, skip))
    return np.asarray(_growth(index_market, calendar.between(first, last), day, dividends=dividends).prod(axis=0) - 1)


def _dividends(index_market: IndexMarket, day: Day, months: int) -> Floats:
    market, start = index_market.market, months_before(day, months)
    events, totals = events_in(index_market, start, day, day), np.zeros(len(market.securities.ids))
    paid = events.take(events.action == Action.ORDINARY_DIVIDEND)
    amounts = np.where(paid.problem.astype(bool), np.nan, paid.amount)
    # A dividend is for a share as it was before that day's split, in the currency of that time.
    everything = index_market.index_events
    rebases = (everything.action == Action.SPLIT) | (everything.action == Action.REDENOMINATION)
    for row in np.flatnonzero(rebases & (everything.date > start) & (everything.date <= day)):
        earlier = (paid.security == everything.security[row]) & (paid.date <= everything.date[row])
        amounts[earlier] *= everything.ratio[row] ** (-1 if everything.action[row] == Action.SPLIT else 1)
    np.add.at(totals, paid.security, amounts)
    rates = index_market.rates(np.array([day]), market.securities.all)[0][0]
    return np.where(
        market.prices.first_close_date <= index_market.calendar.after(start - ONE_DAY), totals * rates, np.nan
    )


def _beta(context: ReviewContext, day: Day, days: int, index: str) -> Floats:
    index_market = context.index_market
    window = return_window(index_market, day, days)
    rows = context.results.between(index, "levels")
    if rows is None or rows.empty:
        raise DataError(f"{index} has no levels, and beta needs them. Run that index first, or with this one.")
    variant = min(rows["variant"].unique(), key=["price", "gross", "net"].index)
    currency = min(rows["currency"].unique(), key=lambda code: (code != index_market.currency, code))
    rows = rows[(rows["variant"] == variant) & (rows["currency"] == currency)].sort_values("date")
    dates, at = as_days(rows["date"]), as_days(rows["date"]).searchsorted(window, "right") - 1
    if EARLIEST < (last := pick(dates, at[-1:], EARLIEST)[0]) < window[-1] - 7:
        raise DataError(f"the levels of {index} end on {last}, and beta needs them up to {day}. Run that index on.")
    levels = pick(rows["level"].to_numpy(), at, np.nan) * index_market.rate(currency, index_market.currency, window)[0]
    moves = levels[1:] / levels[:-1]
    moves -= moves.mean()
    return np.asarray(moves @ (_growth(index_market, window, day) - 1) / (moves @ moves))


_FUNCTIONS: dict[str, Callable[..., Floats]] = {
    "volatility": _volatility,
    "price_return": partial(_return, dividends=False),
    "total_return": partial(_return, dividends=True),
    "dividends": _dividends,
}
