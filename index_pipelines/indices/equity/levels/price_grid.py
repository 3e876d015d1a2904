"""The prices, rates and events of one run of days, laid out for every variant to walk through."""

import datetime as dt
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.equity.levels.event_effects import chains
from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.market.arrays import Day, Days, Floats, Ints, Mask, as_date


class PriceGrid:
    """Arrays run over `days` and over columns, one for each security that the index can come to hold.

    It has the index's own events unless others are given. `fill_gaps` puts 1 for a missing close or rate.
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
        self.index_market, self.days = index_market, days
        events = index_market.index_events if events is None else events
        # A leaver's stated price replaces the close before its first day out, so look one day ahead.
        horizon = index_market.calendar.shifted(days[-1:] + 1)[0]
        index_events = events.take((events.date > days[0]) & (events.date <= horizon))
        self.securities = _with_joiners(np.flatnonzero(np.bincount(members)), index_events)
        self.ids = index_market.market.securities.ids[self.securities]
        index_events = index_events.take(np.isin(index_events.security, self.securities))

        self.close, self.close_carried = index_market.closes(days, self.securities)
        self.fx, self.fx_carried = index_market.rates(days, self.securities)
        if fill_gaps:
            self.close, self.fx = np.nan_to_num(self.close, nan=1.0), np.nan_to_num(self.fx, nan=1.0)
        self.stated_exits = index_events.take(index_events.leaves & ~np.isnan(index_events.price))
        exit_cells = days.searchsorted(self.stated_exits.date) - 1, self.columns(self.stated_exits.security)
        if len(self.stated_exits):
            self.close = np.require(self.close, requirements="W")
            self.close[exit_cells], self.close_carried[exit_cells] = self.stated_exits.price, False
        self.exit_cells = exit_cells

        rates = _without_repeats(self.fx)
        self.value: Floats = self.close if (rates == 1).all() else self.close * rates
        # Only a carried close can be missing.
        complete = self.value is self.close and not self.close_carried.any()
        self.unpriced: Mask = self.close_carried if complete else np.isnan(self.value)
        self.doubtful: Mask = self.unpriced | self.close_carried
        if self.unpriced.any():
            self.value = np.where(self.unpriced, 0.0, self.value)
        if (carried_rates := _without_repeats(self.fx_carried)).any():
            self.doubtful |= carried_rates
        self.doubtful[exit_cells] = True
        self.doubtful_days: list[int] = [0, *np.cumsum(self.doubtful.any(axis=1)).tolist()]
        """For each day, and one past the last, how many earlier days have a doubtful cell."""

        # A name that left at zero has no price for a dividend of that morning to come off.
        cells = (days.searchsorted(index_events.date) - 1, self.columns(index_events.security))
        self.index_events = index_events.take(
            (index_events.date <= days[-1]) & (index_events.leaves | (self.close[cells] != 0))
        )
        self.event_day: Ints = days.searchsorted(self.index_events.date)
        self.event_column = self.columns(self.index_events.security)
        self.previous_close: Floats = self.close[self.event_day - 1, self.event_column]
        self.previous_fx: Floats = self.fx[self.event_day - 1, self.event_column]
        self.rounds = chains(self.index_events, self.event_day)

    def columns(self, securities: Ints) -> Ints:
        """The column of each security."""
        return self.securities.searchsorted(securities)

    @cached_property
    def first_event_of(self) -> list[int]:
        """For each day, and one past the last, the position of its first event."""
        positions: list[int] = self.event_day.searchsorted(np.arange(len(self.days) + 1)).tolist()
        return positions

    def date(self, day: int) -> dt.date:
        """The date of a row."""
        return as_date(self.days[day])

    def event_error(self, row: int, problem: str) -> DayError:
        """The error for an event that cannot be applied."""
        return DayError(
            f"{describe_event(self.index_events, row, self.index_market)}: {problem}.", self.date(self.event_day[row])
        )

    def price_error(self, day: int, column: int) -> DayError:
        """The error for a member that has no value on a day."""
        return DayError(
            str(unpriced_error(self.index_market, int(self.securities[column]), self.days[day])), self.date(day)
        )


def describe_event(index_events: IndexEvents, row: int, index_market: IndexMarket) -> str:
    """An event as messages name it."""
    name = f"event {index_events.event_id[row]} " if index_events.event_id[row] else ""
    security_id = index_market.market.securities.ids[index_events.security[row]]
    return f"{name}({index_events.kind[row]} of {security_id}, ex {index_events.ex_date[row]})"


def unpriced_error(index_market: IndexMarket, security: int, day: Day) -> DataError:
    """Says why a security has no value in the index currency on a day."""
    market, securities, days = index_market.market, np.array([security]), np.array([day])
    name = market.securities.ids[security]
    if np.isnan(index_market.rates(days, securities)[0][0, 0]):
        pair = f"{market.quote_currencies.on(securities, day)[0]}/{index_market.currency}"
        return DataError(f"no {pair} rate is known by {day}, and {name} needs one. Load it into fx.")
    close, close_date = market.prices.latest(securities, day)
    if np.isnan(close[0]):
        return DataError(f"{name} has no close on or before {day}. Load one into prices.")
    index_events = index_market.index_events
    since = np.flatnonzero(
        (index_events.security == security) & (index_events.date > close_date[0]) & (index_events.date <= day)
    )
    events = ", ".join(describe_event(index_events, row, index_market) for row in since.tolist())
    return DataError(
        f"{name} has no price on {day}: nothing is left of its close of {close_date[0]} after "
        f"{events}. Check the terms, or load a later close."
    )


def _without_repeats(cells: NDArray[Any]) -> NDArray[Any]:
    """One column, where that was only broadcast across the securities."""
    return cells[:, :1] if cells.strides[1] == 0 else cells


def _with_joiners(securities: Ints, index_events: IndexEvents) -> Ints:
    parents, joiners = index_events.security[index_events.joins], index_events.other[index_events.joins]
    while len(grown := np.union1d(securities, joiners[np.isin(parents, securities)])) > len(securities):
        securities = grown
    return securities
