"""The prices, rates and events of one run of days, laid out for every variant to walk through."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from index_pipelines.calculation.book import Book
from index_pipelines.calculation.legs import chains
from index_pipelines.calculation.view import View
from index_pipelines.errors import DataError, DayError
from index_pipelines.market.arrays import Day, Days, Floats, Ints, Mask, as_date


@dataclass(frozen=True)
class Composition:
    """The index shares that apply after a day's close."""

    date: Day
    securities: Ints
    shares: Floats
    capping: Floats
    """Each member's capped weight over its uncapped one."""


@dataclass(frozen=True)
class Position:
    """One variant at a close, before that evening's review: all that the next day needs."""

    securities: Ints
    shares: Floats
    level: float
    divisor: float | None
    """None on the base date, where the level sets it."""


@dataclass(frozen=True)
class Opening:
    """Where a run of days starts."""

    date: Day
    positions: Mapping[str, Position]


class Stage:
    """Arrays run over `days` and over columns, one for each security that the index can come to hold."""

    def __init__(self, view: View, days: Days, members: Ints) -> None:
        self.view, self.days = view, days
        # A leaver's stated price replaces the close before its first day out, so look one day ahead.
        horizon = view.calendar.shifted(days[-1:] + 1)[0]
        book = view.book.take((view.book.date > days[0]) & (view.book.date <= horizon))
        self.securities = _with_joiners(np.flatnonzero(np.bincount(members)), book)
        self.ids = view.market.securities.ids[self.securities]
        book = book.take(np.isin(book.security, self.securities))

        self.close, self.close_carried = view.closes(days, self.securities)
        self.fx, self.fx_carried = view.rates(days, self.securities)
        self.stated_exits = book.take(book.leaves & ~np.isnan(book.price))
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
        cells = (days.searchsorted(book.date) - 1, self.columns(book.security))
        self.book = book.take((book.date <= days[-1]) & (book.leaves | (self.close[cells] != 0)))
        self.event_day: Ints = days.searchsorted(self.book.date)
        self.event_column = self.columns(self.book.security)
        self.previous_close: Floats = self.close[self.event_day - 1, self.event_column]
        self.previous_fx: Floats = self.fx[self.event_day - 1, self.event_column]
        self.rounds = chains(self.book, self.event_day)

    def columns(self, securities: Ints) -> Ints:
        """The column of each security."""
        return self.securities.searchsorted(securities)

    @cached_property
    def first_event_of(self) -> list[int]:
        """For each day, and one past the last, the position of its first event in the book."""
        positions: list[int] = self.event_day.searchsorted(np.arange(len(self.days) + 1)).tolist()
        return positions

    def date(self, day: int) -> dt.date:
        """The date of a row."""
        return as_date(self.days[day])

    def event_error(self, row: int, problem: str) -> DayError:
        """The error for an event that cannot be applied."""
        return DayError(f"{describe_event(self.book, row, self.view)}: {problem}.", self.date(self.event_day[row]))

    def price_error(self, day: int, column: int) -> DayError:
        """The error for a member that has no value on a day."""
        return DayError(str(unpriced_error(self.view, int(self.securities[column]), self.days[day])), self.date(day))


def describe_event(book: Book, row: int, view: View) -> str:
    """An event as messages name it."""
    name = f"event {book.event_id[row]} " if book.event_id[row] else ""
    return f"{name}({book.kind[row]} of {view.market.securities.ids[book.security[row]]}, ex {book.ex_date[row]})"


def unpriced_error(view: View, security: int, day: Day) -> DataError:
    """Says why a security has no value in the index currency on a day."""
    market, securities, days = view.market, np.array([security]), np.array([day])
    name = market.securities.ids[security]
    if np.isnan(view.rates(days, securities)[0][0, 0]):
        pair = f"{market.quote_currencies.on(securities, day)[0]}/{view.currency}"
        return DataError(f"no {pair} rate is known by {day}, and {name} needs one. Load it into fx.")
    close, close_date = market.prices.latest(securities, day)
    if np.isnan(close[0]):
        return DataError(f"{name} has no close on or before {day}. Load one into prices.")
    book = view.book
    since = np.flatnonzero((book.security == security) & (book.date > close_date[0]) & (book.date <= day))
    events = ", ".join(describe_event(book, row, view) for row in since.tolist())
    return DataError(
        f"{name} has no price on {day}: nothing is left of its close of {close_date[0]} after "
        f"{events}. Check the terms, or load a later close."
    )


def _without_repeats(grid: NDArray[Any]) -> NDArray[Any]:
    """One column, where that was only broadcast across the securities."""
    return grid[:, :1] if grid.strides[1] == 0 else grid


def _with_joiners(securities: Ints, book: Book) -> Ints:
    parents, joiners = book.security[book.joins], book.other[book.joins]
    while len(grown := np.union1d(securities, joiners[np.isin(parents, securities)])) > len(securities):
        securities = grown
    return securities
