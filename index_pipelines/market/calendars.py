"""Calculation days and trading hours, as the exchange_calendars library gives them."""

import datetime as dt
import statistics
from dataclasses import dataclass, replace
from functools import cache
from itertools import groupby
from typing import Any, NamedTuple

import exchange_calendars
import numpy as np

from index_pipelines.errors import RulebookError, suggestion
from index_pipelines.market.arrays import DAY, ONE_DAY, Day, Days, as_date, as_day, year_of

# Market segments and operating MICs that the library knows under another code.
_SAME_CALENDAR = {
    **dict.fromkeys(["XNAS", "XNGS", "XNMS", "XNCM", "XASE", "ARCX", "BATS", "IEXG"], "XNYS"),
    "MTAA": "XMIL",
    "WBAH": "XWBO",
    "XATH": "ASEX",
    "NEOE": "XTSE",
}

_WEEK = 7 * ONE_DAY


class TradingHours(NamedTuple):
    """When an exchange opens and closes, by the clock of its time zone."""

    open: dt.time
    close: dt.time
    zone: str


@dataclass(frozen=True, eq=False)
class Calendar:
    """The sessions of one calendar over a span of years."""

    name: str
    sessions: Days
    first: Day
    last: Day

    def between(self, start: Day, end: Day) -> Days:
        """The sessions from `start` to `end`, inclusive."""
        self._cover(start, end)
        return self.sessions[self.sessions.searchsorted(start) : self.sessions.searchsorted(end, "right")]

    def on_or_before(self, day: Day, steps_back: int = 0) -> Day:
        """The last session up to a day, or one some sessions before that."""
        self._cover(day, day)
        return self._session(int(self.sessions.searchsorted(day, "right")) - 1 - steps_back, day)

    def after(self, day: Day) -> Day:
        """The first session after a day."""
        self._cover(day, day)
        return self._session(int(self.sessions.searchsorted(day, "right")), day)

    def shifted(self, days: Days, steps: int = 0) -> Days:
        """The first session on or after each day, moved by `steps`. Outside the span, every day counts."""
        at = self.sessions.searchsorted(days) + steps
        inside = (days >= self.first) & (at >= 0) & (at < len(self.sessions))
        return np.where(inside, self.sessions[np.where(inside, at, 0)], days + steps * ONE_DAY)

    def without(self, days: Days) -> "Calendar":
        """The calendar less some days on which the market did not open."""
        return replace(self, sessions=np.setdiff1d(self.sessions, days))

    def opened(self, first: Day, last: Day) -> "Calendar":
        """The calendar with one more session, or with the weekdays of a span. These can take it beyond its end."""
        days = np.arange(first, last + ONE_DAY)
        days = days[np.is_busday(days)] if len(days) > 1 else days
        if first > self.last + _WEEK:
            return self
        return replace(self, sessions=np.union1d(self.sessions, days), last=max(self.last, last))

    def ending(self, day: Day) -> str | None:
        """A warning, if the calendar was asked for beyond a day and its known sessions end within 90 days of that."""
        if self.last - day > 90 * ONE_DAY:
            return None
        return (
            f"the calendar {self.name} ends on {self.last}. Upgrade the exchange-calendars package, or load the later "
            "sessions into disruptions, as open_market and close_market."
        )

    def _session(self, at: int, near: Day) -> Day:
        if not 0 <= at < len(self.sessions):
            raise self._uncovered(near)
        return as_day(self.sessions[at])

    def _cover(self, start: Day, end: Day) -> None:
        if start < self.first or end > self.last:
            raise self._uncovered(start if start < self.first else end)

    def _uncovered(self, day: Day) -> RulebookError:
        return RulebookError(
            f"calendar: the days of {self.name} around {day} are not known; they are from {self.first} to "
            f"{self.last}. Upgrade the exchange-calendars package, add sessions with open_market, or choose other "
            "dates."
        )


def calendar_for(name: str, first_year: int, last_year: int) -> Calendar:
    """An exchange's calendar, or `weekdays`, for at least these years as far as they are known."""
    # Whole decades, so that indices share one calendar and all that is worked out from it.
    return _calendar(_SAME_CALENDAR.get(name, name), first_year // 10 * 10, last_year // 10 * 10 + 9)


def trading_hours(name: str, day: Day) -> TradingHours | None:
    """The hours of an exchange's session on a day, with any early close. None if it has no session then."""
    if name == "weekdays":
        return None
    return _hours_in(name, year_of(day)).get(as_date(day))


@cache
def usual_hours(name: str, year: int) -> TradingHours | None:
    """An exchange's ordinary hours in a year, or in the nearest year that is known. None for `weekdays`.

    Where they change with the season, as Santiago's do, this gives the later close, so that a daily schedule
    never runs before the bell.
    """
    if name == "weekdays":
        return None
    sessions = _exchange(name, year, year).sessions
    hours = _hours_in(name, min(max(year, sessions[0].year), sessions[-1].year))
    by_month = [statistics.mode(map(hours.get, days)) for _, days in groupby(hours, lambda day: day.month)]
    return max(filter(None, by_month), key=lambda usual: usual.close)


@cache
def _hours_in(name: str, year: int) -> dict[dt.date, TradingHours]:
    """The hours of each of an exchange's sessions in a year."""
    exchange = _exchange(name, year, year)
    of_year = exchange.sessions.year == year
    opens, closes = (times[of_year].dt.tz_convert(exchange.tz).dt.time for times in (exchange.opens, exchange.closes))
    sessions = zip(exchange.sessions[of_year].date, opens, closes, strict=True)
    return {day: TradingHours(opening, closing, str(exchange.tz)) for day, opening, closing in sessions}


@cache
def _calendar(name: str, first_year: int, last_year: int) -> Calendar:
    first, last = Day(f"{first_year}-01-01"), Day(f"{last_year}-12-31")
    if name == "weekdays":
        days = np.arange(first, last + ONE_DAY)
        return Calendar(name, days[np.is_busday(days)], first, last)
    exchange = _exchange(name, first_year, last_year)
    first, last = _within_bounds(exchange, first, last)
    if first > last:
        # None of these years is known. The error for any day in them then names the years that are.
        first, last = as_day(exchange.first_session), as_day(exchange.last_session)
    sessions = exchange.sessions.to_numpy().astype(DAY)
    return Calendar(name, sessions[(sessions >= first) & (sessions <= last)], first, last)


def _exchange(name: str, first_year: int, last_year: int) -> Any:
    """The library's calendar for at least these years.

    The library takes about as long for forty years as for one, so nearly every question shares one wide span.
    """
    span = min(first_year // 10 * 10, 1990), max(last_year // 10 * 10 + 9, 2039)
    return _ask_library(_SAME_CALENDAR.get(name, name), *span)


@cache
def _ask_library(name: str, first_year: int, last_year: int) -> Any:
    names = exchange_calendars.get_calendar_names()
    if name not in names:
        hint = suggestion(name, [*names, "weekdays"]) or "Use an exchange's MIC, such as XNYS, or weekdays."
        raise RulebookError(f"calendar: '{name}' is not a known calendar. {hint}")
    first, last = Day(f"{first_year}-01-01"), Day(f"{last_year}-12-31")
    try:
        return exchange_calendars.get_calendar(name, start=str(first), end=str(last))
    except ValueError:
        # Some exchanges' holidays are recorded for a limited span only. Every calendar has this month.
        sample = exchange_calendars.get_calendar(name, start="2024-01-01", end="2024-01-31")
        first, last = _within_bounds(sample, first, last)
        return exchange_calendars.get_calendar(name, start=str(first), end=str(last))


def _within_bounds(exchange: Any, first: Day, last: Day) -> tuple[Day, Day]:
    """The part of a span for which the library knows an exchange's holidays."""
    return max(first, as_day(exchange.bound_min() or first)), min(last, as_day(exchange.bound_max() or last))
