"""When an index's close is due, by the clock of its market."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass
from zoneinfo import ZoneInfo

from index_pipelines.market.arrays import Day, as_date, as_day
from index_pipelines.market.calendars import Calendar, usual_hours
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.operating import Close


@dataclass(frozen=True)
class Readiness:
    """The last day whose data is in, and what the next one that any member trades on lacks."""

    through: Day
    next_day: Day
    waiting_for: str


def last_to_close(chain: Mapping[str, IndexRules]) -> IndexRules:
    """What sets the time of a chain's first index: the last to close, among those with a time of their own."""
    timed = [
        link for link in chain.values() if not link.underlyings or link.close != Close() or link.follows.keys() - chain
    ]
    # Any day serves, as all that matters is the order.
    return max(timed, key=lambda link: deadline(link, dt.date(2024, 1, 15)))


def close_time(rulebook: IndexRules, year: int) -> tuple[dt.time, str]:
    """The time of the close schedule in a year, and its zone. Unless stated, it is an hour after the usual close."""
    hours = usual_hours(rulebook.calendar or "weekdays", year)
    bell, zone = (hours.close, hours.zone) if hours else (dt.time(21), "UTC")
    return rulebook.close.time or bell.replace(hour=min(bell.hour + 1, 23)), rulebook.close.time_zone or zone


def deadline(rulebook: IndexRules, day: dt.date) -> dt.datetime:
    """When a day's level is late."""
    time, zone = close_time(rulebook, day.year)
    return dt.datetime.combine(day, time, ZoneInfo(zone)) + dt.timedelta(minutes=rulebook.close.late_after_minutes)


def last_due(rulebook: IndexRules, calendar: Calendar, now: dt.datetime) -> dt.date:
    """The latest calculation day whose deadline has passed."""
    day = calendar.on_or_before(as_day(now.date()) + 1)
    while deadline(rulebook, as_date(day)) > now:
        day = calendar.on_or_before(day, 1)
    return as_date(day)
