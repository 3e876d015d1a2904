"""Daily returns, built from raw closes and events. Each is against the adjusted previous close."""

from dataclasses import replace

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.event_effects import chains, price_chain
from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.price_grid import describe_event, unpriced_error
from index_pipelines.market.arrays import Day, Days, Floats, Ints
from index_pipelines.market.kinds import Action

DAYS_A_YEAR = 252


def return_window(index_market: IndexMarket, day: Day, count: int) -> Days:
    """The calculation days of `count` returns that end on a day: one more than there are returns."""
    return index_market.calendar.between(index_market.calendar.on_or_before(day, count), day)


def on_ex_dates(index_market: IndexMarket) -> IndexMarket:
    """A price falls on the ex-date, whenever the index takes the dividend and whether or not the name was eligible."""
    treatment = index_market.treatment.model_copy(update={"late_dividends": "ex_date"})
    plain = replace(index_market, treatment=treatment, listing_screens=None, daily_screens=())
    return index_market.market.shared(plain, lambda: plain)


def events_in(index_market: IndexMarket, after: Day, through: Day, known_on: Day) -> IndexEvents:
    """The events of a period that adjust a price, in the order that they apply."""
    events = index_market.index_events
    rows = np.flatnonzero((events.date > after) & (events.date <= through))
    return events.take(rows[(events.action[rows] <= Action.SPLIT) & ~(events.announced_date[rows] > known_on)])


class Growth:
    """What one unit of each (sorted) security becomes each day, in the index currency. NaN where that is not known."""

    def __init__(
        self, index_market: IndexMarket, securities: Ints, days: Days, known_on: Day, *, dividends: bool
    ) -> None:
        self._index_market = index_market = on_ex_dates(index_market)
        self._securities, self._days = securities, days
        closes = index_market.closes(days, securities)[0]
        self._values = closes * index_market.rates(days, securities)[0]
        events = events_in(index_market, days[0], days[-1], known_on)
        wanted = np.isin(events.security, securities) & (dividends | (events.action != Action.ORDINARY_DIVIDEND))
        self._events = events = events.take(wanted)
        day, column = days.searchsorted(events.date), securities.searchsorted(events.security)
        before, self._after = price_chain(events, chains(events, day), closes[day - 1, column], events.amount)
        with np.errstate(all="ignore"):
            self.daily: Floats = self._values[1:] / self._values[:-1]
            np.multiply.at(self.daily, (day - 1, column), np.where(self._after > 0, before / self._after, np.nan))

    def require_whole(self) -> None:
        """Stops at a return that is not known, and says why."""
        for at, column in np.argwhere(np.isnan(self._values))[:1].tolist():
            raise unpriced_error(self._index_market, self._securities[column], self._days[at])
        for row in np.flatnonzero(~(self._after > 0))[:1].tolist():
            problem = (
                self._events.problem[row]
                or "it distributes at least the price. Check its terms, and the previous close"
            )
            raise DataError(f"{describe_event(self._events, row, self._index_market)}: {problem}.")


def log_returns(index_market: IndexMarket, members: Ints, day: Day, count: int, *, whole: bool = True) -> Floats:
    """Total returns by day and (sorted) member. Unless they must be `whole`, some can be NaN."""
    growth = Growth(index_market, members, return_window(index_market, day, count), day, dividends=True)
    if whole:
        growth.require_whole()
    return np.log(growth.daily)


def splits_between(index_market: IndexMarket, after: Day, through: Day) -> Floats:
    """What one share of each security at one close is at another, which may be the earlier."""
    if through < after:
        return 1 / splits_between(index_market, through, after)
    events = events_in(on_ex_dates(index_market), after, through, through)
    splits, factors = events.take(events.action == Action.SPLIT), np.ones(len(index_market.market.securities.ids))
    np.multiply.at(factors, splits.security, splits.ratio)
    return factors
