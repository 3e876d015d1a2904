"""Calculation days and trading hours, from the exchange_calendars library."""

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
_WARNING_PERIOD = 90 * ONE_DAY
# The library is asked for at least these years, so that most requests are served from one cached calendar.
_SHARED_FIRST_YEAR = 1990
_SHARED_LAST_YEAR = 2039


class TradingHours(NamedTuple):
    """When an exchange opens and closes, by the clock of its time zone."""

    open: dt.time
    close: dt.time
    zone: str


@dataclass(frozen=True, eq=False)
class Calendar:
    """The sessions of one calendar over the span of days from `first` to `last`."""

    name: str
    sessions: Days
    first: Day
    last: Day

    def between(self, start: Day, end: Day) -> Days:
        """Returns the sessions from `start` to `end`, inclusive."""
        self._check_covers(start, end)
        return self.sessions[self.sessions.searchsorted(start) : self.sessions.searchsorted(end, "right")]

    def on_or_before(self, day: Day, steps_back: int = 0) -> Day:
        """Returns the last session on or before a day, or the session that is `steps_back` sessions before that."""
        self._check_covers(day, day)
        return self._session_at(int(self.sessions.searchsorted(day, "right")) - 1 - steps_back, day)

    def after(self, day: Day) -> Day:
        """Returns the first session after a day."""
        self._check_covers(day, day)
        return self._session_at(int(self.sessions.searchsorted(day, "right")), day)

    def shifted(self, days: Days, steps: int = 0) -> Days:
        """Returns the first session on or after each day, moved by `steps` sessions.

        Outside the calendar's span, every day counts as a session.
        """
        positions = self.sessions.searchsorted(days) + steps
        inside = (days >= self.first) & (positions >= 0) & (positions < len(self.sessions))
        return np.where(inside, self.sessions[np.where(inside, positions, 0)], days + steps * ONE_DAY)

    def without(self, days: Days) -> "Calendar":
        """Returns a copy of the calendar without some days on which the market did not open."""
        return replace(self, sessions=np.setdiff1d(self.sessions, days))

    def opened(self, first: Day, last: Day) -> "Calendar":
        """Returns a copy of the calendar with one more session, or with every weekday from `first` to `last`.

        The new sessions can extend the calendar, but are ignored if they start more than a week after its end.
        """
        days = np.arange(first, last + ONE_DAY)
        if len(days) > 1:
            days = days[np.is_busday(days)]
        if first > self.last + _WEEK:
            return self
        return replace(self, sessions=np.union1d(self.sessions, days), last=max(self.last, last))

    def ending(self, day: Day) -> str | None:
        """Returns a warning if the calendar's known sessions end within 90 days of `day`, or else None."""
        if self.last - day > _WARNING_PERIOD:
            return None
        return (
            f"the calendar {self.name} ends on {self.last}. Upgrade the exchange-calendars package, or load the later "
            "sessions into disruptions, as open_market and close_market."
        )

    def _session_at(self, position: int, asked_day: Day) -> Day:
        """Returns the session at a position. If there is none, the error names the day `asked_day`."""
        if not 0 <= position < len(self.sessions):
            raise self._unknown_days_error(asked_day)
        return as_day(self.sessions[position])

    def _check_covers(self, start: Day, end: Day) -> None:
        """Checks that the calendar's span covers the days from `start` to `end`."""
        if start < self.first or end > self.last:
            raise self._unknown_days_error(start if start < self.first else end)

    def _unknown_days_error(self, day: Day) -> RulebookError:
        return RulebookError(
            f"calendar: the days of {self.name} around {day} are not known; they are from {self.first} to "
            f"{self.last}. Upgrade the exchange-calendars package, add sessions with open_market, or choose other "
            "dates."
        )


def calendar_for(name: str, first_year: int, last_year: int) -> Calendar:
    """Returns an exchange's calendar, or `weekdays`, for at least these years as far as they are known."""
    # The span is widened to whole decades, so that indices share one calendar and all that is calculated from it.
    return _calendar(_SAME_CALENDAR.get(name, name), first_year // 10 * 10, last_year // 10 * 10 + 9)


def trading_hours(name: str, day: Day) -> TradingHours | None:
    """Returns the hours of an exchange's session on a day, with any early close, or None if there is none."""
    if name == "weekdays":
        return None
    return _hours_in(name, year_of(day)).get(as_date(day))


@cache
def usual_hours(name: str, year: int) -> TradingHours | None:
    """Returns an exchange's ordinary hours in a year, or in the nearest known year. `weekdays` has none.

    If the hours change with the season, as Santiago's do, those with the later close are returned, so that a daily
    schedule never runs before the exchange has closed.
    """
    if name == "weekdays":
        return None
    sessions = _library_calendar(name, year, year).sessions
    nearest_known_year = min(max(year, sessions[0].year), sessions[-1].year)
    hours_by_day = _hours_in(name, nearest_known_year)
    days_by_month = groupby(hours_by_day, lambda day: day.month)
    usual_by_month = [statistics.mode(hours_by_day[day] for day in days) for _, days in days_by_month]
    return max(usual_by_month, key=lambda hours: hours.close)


@cache
def _hours_in(name: str, year: int) -> dict[dt.date, TradingHours]:
    """Returns the hours of each of an exchange's sessions in a year."""
    exchange = _library_calendar(name, year, year)
    in_year = exchange.sessions.year == year
    opens = exchange.opens[in_year].dt.tz_convert(exchange.tz).dt.time
    closes = exchange.closes[in_year].dt.tz_convert(exchange.tz).dt.time
    sessions = zip(exchange.sessions[in_year].date, opens, closes, strict=True)
    return {day: TradingHours(opening, closing, str(exchange.tz)) for day, opening, closing in sessions}


@cache
def _calendar(name: str, first_year: int, last_year: int) -> Calendar:
    """Builds the calendar of an exchange, or of `weekdays`, for as many of these years as are known."""
    first = Day(f"{first_year}-01-01")
    last = Day(f"{last_year}-12-31")
    if name == "weekdays":
        days = np.arange(first, last + ONE_DAY)
        return Calendar(name, days[np.is_busday(days)], first, last)
    exchange = _library_calendar(name, first_year, last_year)
    first, last = _within_bounds(exchange, first, last)
    if first > last:
        # None of these years is known. The error for any day in them then names the years that are.
        first = as_day(exchange.first_session)
        last = as_day(exchange.last_session)
    sessions = exchange.sessions.to_numpy().astype(DAY)
    return Calendar(name, sessions[(sessions >= first) & (sessions <= last)], first, last)


def unscheduled_closures(calendar: Calendar) -> Days:
    """Returns the weekdays on which an exchange was shut outside its yearly holidays, as for a storm."""
    if calendar.name == "weekdays":
        return calendar.sessions[:0]
    exchange = _library_calendar(calendar.name, year_of(calendar.first), year_of(calendar.last))
    days = np.array([str(day)[:10] for day in exchange.adhoc_holidays], DAY)
    return days[np.is_busday(days)]


def _library_calendar(name: str, first_year: int, last_year: int) -> Any:
    """Returns the library's calendar for at least these years.

    The library takes about as long for forty years as for one, so nearly every request shares one wide span.
    """
    span_start = min(first_year // 10 * 10, _SHARED_FIRST_YEAR)
    span_end = max(last_year // 10 * 10 + 9, _SHARED_LAST_YEAR)
    return _fetch_library_calendar(_SAME_CALENDAR.get(name, name), span_start, span_end)


@cache
def _fetch_library_calendar(name: str, first_year: int, last_year: int) -> Any:
    """Fetches a calendar from the library, for as many of these years as the library knows."""
    names = exchange_calendars.get_calendar_names()
    if name not in names:
        hint = suggestion(name, [*names, "weekdays"]) or "Use an exchange's MIC, such as XNYS, or weekdays."
        raise RulebookError(f"calendar: '{name}' is not a known calendar. {hint}")
    first = Day(f"{first_year}-01-01")
    last = Day(f"{last_year}-12-31")
    try:
        return exchange_calendars.get_calendar(name, start=str(first), end=str(last))
    except ValueError:
        # Some exchanges' holidays are recorded for a limited span only. Every calendar has this month.
        sample = exchange_calendars.get_calendar(name, start="2024-01-01", end="2024-01-31")
        first, last = _within_bounds(sample, first, last)
        return exchange_calendars.get_calendar(name, start=str(first), end=str(last))


def _within_bounds(exchange: Any, first: Day, last: Day) -> tuple[Day, Day]:
    """Returns the first and last day of the part of a span for which the library knows an exchange's holidays."""
    known_from = as_day(exchange.bound_min() or first)
    known_until = as_day(exchange.bound_max() or last)
    return max(first, known_from), min(last, known_until)
