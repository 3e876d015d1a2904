"""The prices, rates and events of one run of days, laid out as arrays that every variant shares."""

import datetime as dt
from copy import copy
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.equity.levels.event_effects import event_rounds
from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.market.arrays import Day, Days, Floats, Ints, Mask, as_date
from index_pipelines.wording import listed


class PriceGrid:
    """Holds arrays with a row for each of `days`, and a column for each security that the index can come to hold.

    The grid has the index's events, unless other `events` are given. `fill_gaps` puts 1 for a missing close or rate.
    """

    def __init__(
        self,
        index_market: IndexMarket,
        days: Days,
        members: Ints,
        events: IndexEvents | None = None,
        *,
        fill_gaps: bool = False,
    ) -> None:
        self.index_market = index_market
        self.days = days
        if events is None:
            events = index_market.index_events
        # A leaver's stated price replaces the close before its first day out, so look one day ahead.
        horizon = index_market.calendar.shifted(days[-1:] + 1)[0]
        index_events = events.take((events.date > days[0]) & (events.date <= horizon))
        distinct_members = np.flatnonzero(np.bincount(members))
        self.securities = _with_joiners(distinct_members, index_events)
        """The security of each column, in ascending order."""
        self.ids = index_market.market.securities.ids[self.securities]
        index_events = index_events.take(np.isin(index_events.security, self.securities))

        self.close, self.close_carried = index_market.closes(days, self.securities)
        self.fx, self.fx_carried = index_market.rates(days, self.securities)
        if fill_gaps:
            self.close = np.nan_to_num(self.close, nan=1.0)
            self.fx = np.nan_to_num(self.fx, nan=1.0)
        self.stated_exits = index_events.take(index_events.leaves & ~np.isnan(index_events.price))
        """The exits that state a price to replace the leaver's last close."""
        last_days_in = days.searchsorted(self.stated_exits.date) - 1
        self.exit_cells = (last_days_in, self.columns(self.stated_exits.security))
        """The days and the columns of the closes that the stated exit prices replace."""
        if len(self.stated_exits):
            self.close = np.require(self.close, requirements="W")  # This copies an array that is read-only.
            self.close[self.exit_cells] = self.stated_exits.price
            self.close_carried[self.exit_cells] = False

        rates = _without_repeats(self.fx)
        self.value: Floats = self.close if (rates == 1).all() else self.close * rates
        """The value of one share in the index currency, or 0 where the close or the rate is missing."""
        # Only a carried close can be missing, so with no rates and no carried closes there is nothing to search for.
        is_complete = self.value is self.close and not self.close_carried.any()
        self.unpriced: Mask = self.close_carried if is_complete else np.isnan(self.value)
        self.doubtful: Mask = self.unpriced | self.close_carried
        """The cells that need an error or an exception if they are held: missing, carried or stated values."""
        if self.unpriced.any():
            self.value = np.where(self.unpriced, 0.0, self.value)
        carried_rates = _without_repeats(self.fx_carried)
        if carried_rates.any():
            self.doubtful |= carried_rates
        self.doubtful[self.exit_cells] = True
        self.doubtful_days: list[int] = [0, *np.cumsum(self.doubtful.any(axis=1)).tolist()]
        """For each day, and one past the last, how many earlier days have a doubtful cell."""

        # A security that left at zero has no price for a dividend of that morning to come off.
        previous_cells = (days.searchsorted(index_events.date) - 1, self.columns(index_events.security))
        can_apply = index_events.leaves | (self.close[previous_cells] != 0)
        self.index_events = index_events.take((index_events.date <= days[-1]) & can_apply)
        """The events of the grid's days and securities. The arrays below have one entry for each event."""
        self.event_day: Ints = days.searchsorted(self.index_events.date)
        self.event_column = self.columns(self.index_events.security)
        self.previous_close: Floats = self.close[self.event_day - 1, self.event_column]
        self.previous_fx: Floats = self.fx[self.event_day - 1, self.event_column]

        self.rounds = event_rounds(self.index_events, self.event_day)

    def columns(self, securities: Ints) -> Ints:
        """Returns the column of each security. The result is meaningless for a security that the grid lacks."""
        return self.securities.searchsorted(securities)

    def on_days(self, days: Days) -> "PriceGrid":
        """Returns the values and the events of only some of the grid's days, for questions. It cannot be walked."""
        if len(days) == len(self.days):
            return self
        rows = self.days.searchsorted(days)
        part = copy(self)
        for name in ("days", "close", "close_carried", "fx", "fx_carried", "value"):
            setattr(part, name, getattr(self, name)[rows])
        part.index_events = self.index_events.take(np.isin(self.event_day, rows))
        part.event_day = days.searchsorted(part.index_events.date)
        return part

    @cached_property
    def first_event_of(self) -> list[int]:
        """Returns the row of each day's first event, with one more entry for the day after the last."""
        positions: list[int] = self.event_day.searchsorted(np.arange(len(self.days) + 1)).tolist()
        return positions

    def date(self, day: int) -> dt.date:
        """Returns the date of a row of the grid."""
        return as_date(self.days[day])

    def event_error(self, row: int, problem: str) -> DayError:
        """Returns the error to raise for an event that cannot be applied."""
        return DayError(
            f"{describe_event(self.index_events, row, self.index_market)}: {problem}.", self.date(self.event_day[row])
        )

    def price_error(self, day: int, columns: Ints | int) -> DayError:
        """Returns the error to raise for the members that have no value on a day."""
        error = unpriced_error(self.index_market, np.atleast_1d(self.securities[columns]), self.days[day])
        return DayError(str(error), self.date(day))


def describe_event(index_events: IndexEvents, row: int, index_market: IndexMarket) -> str:
    """Returns the words that name an event in a message, such as `event E1 (split of A, ex 2024-03-01)`."""
    name = f"event {index_events.event_id[row]} " if index_events.event_id[row] else ""
    security_id = index_market.market.securities.ids[index_events.security[row]]
    return f"{name}({index_events.kind[row]} of {security_id}, ex {index_events.ex_date[row]})"


def unpriced_error(index_market: IndexMarket, securities: Ints, day: Day) -> DataError:
    """Returns an error that says why some securities have no value in the index currency on a day, naming each."""
    market = index_market.market
    securities = np.unique(securities)
    ids = market.securities.ids[securities]
    lacks_rate = np.isnan(index_market.rates(np.array([day]), securities).values[0])
    lacks_close = np.isnan(market.prices.latest(securities, day).values)
    quoted_in = market.quote_currencies.on(securities, day)
    faults = []
    for currency in sorted(set(quoted_in[lacks_rate])):
        in_need = ids[lacks_rate & (quoted_in == currency)]
        faults.append(
            f"no {currency}/{index_market.currency} rate is known by {day}, and {listed(in_need)} "
            f"{'needs' if len(in_need) == 1 else 'need'} one. Load it into fx."
        )
    if lacks_close.any():
        verb = "has" if lacks_close.sum() == 1 else "have"
        faults.append(f"{listed(ids[lacks_close])} {verb} no close on or before {day}. Load one into prices.")
    faults += [_nothing_left(index_market, security, day) for security in securities[~lacks_rate & ~lacks_close]]
    return DataError("\n".join(faults))


def _nothing_left(index_market: IndexMarket, security: int, day: Day) -> str:
    """Describes a security whose events since its last close have paid out all of that close."""
    security_id = index_market.market.securities.ids[security]
    close_date = index_market.market.prices.latest(np.array([security]), day).dates
    index_events = index_market.index_events
    rows_since_close = np.flatnonzero(
        (index_events.security == security) & (index_events.date > close_date[0]) & (index_events.date <= day)
    )
    events = ", ".join(describe_event(index_events, row, index_market) for row in rows_since_close.tolist())
    return (
        f"{security_id} has no price on {day}: nothing is left of its close of {close_date[0]} after "
        f"{events}. Check the terms, or load a later close."
    )


def _without_repeats(cells: NDArray[Any]) -> NDArray[Any]:
    """Returns a single column if the array only broadcasts that column across the securities, or else the array."""
    return cells[:, :1] if cells.strides[1] == 0 else cells


def _with_joiners(securities: Ints, index_events: IndexEvents) -> Ints:
    """Returns the securities, with all others that their events can bring into the index, directly or in a chain."""
    parents = index_events.security[index_events.joins]
    joiners = index_events.other[index_events.joins]
    while True:
        extended = np.union1d(securities, joiners[np.isin(parents, securities)])
        if len(extended) <= len(securities):
            return securities
        securities = extended
