"""Builds daily returns from raw closes and events. Each return is measured against the adjusted previous close."""

from dataclasses import replace

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.event_effects import event_rounds, price_chain
from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.price_grid import describe_event, unpriced_error
from index_pipelines.market.arrays import Day, Days, Floats, Ints
from index_pipelines.market.kinds import Action

DAYS_A_YEAR = 252
"""The sessions in a year, by convention, for annualising a volatility."""


def return_window(index_market: IndexMarket, day: Day, count: int) -> Days:
    """Returns the sessions behind `count` daily returns that end on a day. There are `count` + 1 such sessions."""
    return index_market.calendar.between(index_market.calendar.on_or_before(day, count), day)


def on_ex_dates(index_market: IndexMarket) -> IndexMarket:
    """Returns the market as returns need it, with every dividend on its ex-date and no exits through screens.

    A price falls on the ex-date, whenever the index takes the dividend and whether or not the security was eligible.
    """
    treatment = index_market.treatment.model_copy(update={"late_dividends": "ex_date"})
    plain_market = replace(index_market, treatment=treatment, listing_screens=None, daily_screens=())
    return index_market.market.shared(plain_market, lambda: plain_market)


def events_in(index_market: IndexMarket, after: Day, through: Day, known_on: Day) -> IndexEvents:
    """Returns the price-adjusting events of a period that are announced by `known_on`, in the order that they apply."""
    events = index_market.index_events
    rows = np.flatnonzero((events.date > after) & (events.date <= through))
    return events.take(rows[(events.action[rows] <= Action.SPLIT) & ~(events.announced_date[rows] > known_on)])


class Growth:
    """What one unit of money in each security becomes each day, in the index currency.

    `securities` must be sorted. `daily` has a row for each day after the first, with NaN where the growth is not known.
    With `dividends`, ordinary dividends count as part of the growth.
    """

    def __init__(
        self, index_market: IndexMarket, securities: Ints, days: Days, known_on: Day, *, dividends: bool
    ) -> None:
        index_market = on_ex_dates(index_market)
        self._index_market = index_market
        self._securities = securities
        self._days = days
        closes = index_market.closes(days, securities).values
        self._values = closes * index_market.rates(days, securities).values
        events = events_in(index_market, days[0], days[-1], known_on)
        is_relevant = np.isin(events.security, securities)
        if not dividends:
            is_relevant &= events.action != Action.ORDINARY_DIVIDEND
        events = events.take(is_relevant)
        self._events = events
        day = days.searchsorted(events.date)
        column = securities.searchsorted(events.security)
        before, self._prices_after = price_chain(
            events, event_rounds(events, day), closes[day - 1, column], events.amount
        )
        with np.errstate(all="ignore"):
            self.daily: Floats = self._values[1:] / self._values[:-1]
            np.multiply.at(
                self.daily, (day - 1, column), np.where(self._prices_after > 0, before / self._prices_after, np.nan)
            )

    def require_complete(self) -> None:
        """Raises an error that says why a return is not known, unless all the returns are known."""
        is_unpriced = np.isnan(self._values)
        if is_unpriced.any():
            day = int(is_unpriced.any(axis=1).argmax())
            raise unpriced_error(self._index_market, self._securities[is_unpriced[day]], self._days[day])
        faulty_events = np.flatnonzero(~(self._prices_after > 0))
        if len(faulty_events):
            row = int(faulty_events[0])
            problem = (
                self._events.problem[row]
                or "it distributes at least the price. Check its terms, and the previous close"
            )
            raise DataError(f"{describe_event(self._events, row, self._index_market)}: {problem}.")


def log_returns(index_market: IndexMarket, members: Ints, day: Day, count: int, *, complete: bool = True) -> Floats:
    """Returns the last `count` daily total returns as logarithms, by day and member. `members` must be sorted.

    If they must be `complete`, an unknown return is an error. Otherwise it is NaN.
    """
    growth = Growth(index_market, members, return_window(index_market, day, count), day, dividends=True)
    if complete:
        growth.require_complete()
    return np.log(growth.daily)


def splits_between(index_market: IndexMarket, after: Day, through: Day) -> Floats:
    """Returns the number of shares at the close of `through` that one share of each security at `after` equals.

    `through` may be the earlier day.
    """
    if through < after:
        return 1 / splits_between(index_market, through, after)
    events = events_in(on_ex_dates(index_market), after, through, through)
    splits = events.take(events.action == Action.SPLIT)
    factors = np.ones(len(index_market.market.securities.ids))
    np.multiply.at(factors, splits.security, splits.ratio)
    return factors
