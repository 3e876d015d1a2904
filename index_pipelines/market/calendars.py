"""Calculation days."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cache
from typing import Any

import exchange_calendars
import numpy as np

from index_pipelines.errors import RulebookError, suggestion
from index_pipelines.market.arrays import DAY, ONE_DAY, Day, Days, as_day

# Market segments and operating MICs that the library knows under another code.
_SAME_CALENDAR = {
    **dict.fromkeys(["XNAS", "XNGS", "XNMS", "XNCM", "XASE", "ARCX", "BATS", "IEXG"], "XNYS"),
    "MTAA": "XMIL",
    "WBAH": "XWBO",
    "XATH": "ASEX",
    "NEOE": "XTSE",
}

_WEEK = 7 * ONE_DAY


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
    # Whole decades, so that callers share what is slow to build.
    return _build(_SAME_CALENDAR.get(name, name), first_year // 10 * 10, last_year // 10 * 10 + 9)


def closing_time(name: str) -> tuple[dt.time, str] | None:
    """An exchange's usual close and its time zone; None for `weekdays`."""
    name = _SAME_CALENDAR.get(name, name)
    if name not in exchange_calendars.get_calendar_names():
        return None
    exchange = _class_of(name) or exchange_calendars.get_calendar(name)
    return exchange.close_times[-1][1], str(exchange.tz)


def trading_hours(name: str) -> tuple[dt.time, dt.time] | None:
    """An exchange's usual open and close; None for `weekdays`."""
    if (closing := closing_time(name)) is None:
        return None
    name = _SAME_CALENDAR.get(name, name)
    return (_class_of(name) or exchange_calendars.get_calendar(name)).open_times[-1][1], closing[0]


def _class_of(name: str) -> Any:
    module = getattr(exchange_calendars, f"exchange_calendar_{name.lower()}", None)
    return getattr(module, f"{name}ExchangeCalendar", None)


def _from_holidays(name: str, first: Day, last: Day) -> Days | None:
    """The sessions of a calendar that is plain weekdays less holidays, or None.

    The library's constructor also works out two centuries of holidays and every open and close, at ten times the cost.
    """
    kind = _class_of(name)
    if kind is None or kind.day is not exchange_calendars.ExchangeCalendar.day or kind.bound_min() or kind.bound_max():
        return None
    rules = object.__new__(kind)
    regular = rules.regular_holidays.holidays(str(first), str(last)) if rules.regular_holidays else []
    holidays = np.array([str(day)[:10] for day in (*regular, *rules.adhoc_holidays)], dtype=DAY)
    days = np.arange(first, last + ONE_DAY)
    return days[np.is_busday(days, rules.weekmask, holidays)]


@cache
def _build(name: str, first_year: int, last_year: int) -> Calendar:
    first, last = Day(f"{first_year}-01-01"), Day(f"{last_year}-12-31")
    if name == "weekdays":
        days = np.arange(first, last + ONE_DAY)
        return Calendar(name, days[np.is_busday(days)], first, last)
    names = exchange_calendars.get_calendar_names()
    if name not in names:
        hint = suggestion(name, [*names, "weekdays"]) or "Use an exchange's MIC, such as XNYS, or weekdays."
        raise RulebookError(f"calendar: '{name}' is not a known calendar. {hint}")
    if (sessions := _from_holidays(name, first, last)) is not None:
        return Calendar(name, sessions, first, last)
    try:
        exchange = exchange_calendars.get_calendar(name, start=str(first), end=str(last))
    except ValueError:
        # Some exchanges' holidays are recorded for a limited span only.
        bounds = exchange_calendars.get_calendar(name)
        first = max(first, as_day(bounds.bound_min() or first))
        last = min(last, as_day(bounds.bound_max() or last))
        if first >= last:
            return Calendar(name, np.array([first]), first, first)
        exchange = exchange_calendars.get_calendar(name, start=str(first), end=str(last))
    return Calendar(name, exchange.sessions.to_numpy().astype(DAY), first, last)
