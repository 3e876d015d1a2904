"""When an index's daily close run is due and when its level is late, by the clock of its market.

The schedules take their times from `close_time`, and `admin.state` calls an index late after its `deadline`.
"""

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
    """How far an index's data is complete."""

    through: Day
    """The last day whose data is in."""
    next_day: Day
    """The next day on which any member trades."""
    waiting_for: str
    """What `next_day` lacks, in words that can follow "waits for"."""


def last_to_close(chain: Mapping[str, IndexRules]) -> IndexRules:
    """Returns the rulebook whose close time applies to the first index of a chain of followers.

    That is the last to close, among the indices that hold securities, state a time, or follow a loaded series.
    """
    timed = [
        link for link in chain.values() if not link.underlyings or link.close != Close() or link.follows.keys() - chain
    ]
    # Any day serves, as all that matters is the order.
    return max(timed, key=lambda link: deadline(link, dt.date(2024, 1, 15)))


def close_time(rulebook: IndexRules, year: int) -> tuple[dt.time, str]:
    """Returns the time and time zone of the close schedule. By default that is an hour after the market closes."""
    hours = usual_hours(rulebook.calendar or "weekdays", year)
    market_close = hours.close if hours else dt.time(21)
    zone = hours.zone if hours else "UTC"
    time = rulebook.close.time or market_close.replace(hour=min(market_close.hour + 1, 23))
    return time, rulebook.close.time_zone or zone


def deadline(rulebook: IndexRules, day: dt.date) -> dt.datetime:
    """Returns the moment after which a day's level is late."""
    time, zone = close_time(rulebook, day.year)
    return dt.datetime.combine(day, time, ZoneInfo(zone)) + dt.timedelta(minutes=rulebook.close.late_after_minutes)


def last_due(rulebook: IndexRules, calendar: Calendar, now: dt.datetime) -> dt.date:
    """Returns the latest calculation day whose deadline has passed."""
    day = calendar.on_or_before(as_day(now.date()) + 1)
    while deadline(rulebook, as_date(day)) > now:
        day = calendar.on_or_before(day, 1)
    return as_date(day)
