"""When an index's close is due, by the clock of its market."""

import datetime as dt
from zoneinfo import ZoneInfo

from index_pipelines.market.arrays import as_date, as_day
from index_pipelines.market.calendars import Calendar, closing_time
from index_pipelines.rulebook.model import Rulebook


def close_time(rulebook: Rulebook) -> tuple[dt.time, str]:
    """The time of the close schedule, and its zone."""
    bell, zone = closing_time(rulebook.calendar) or (dt.time(21), "UTC")
    return rulebook.close.time or bell.replace(hour=min(bell.hour + 1, 23)), rulebook.close.time_zone or zone


def deadline(rulebook: Rulebook, day: dt.date) -> dt.datetime:
    """When a day's level is late."""
    time, zone = close_time(rulebook)
    return dt.datetime.combine(day, time, ZoneInfo(zone)) + dt.timedelta(minutes=rulebook.close.late_after_minutes)


def last_due(rulebook: Rulebook, calendar: Calendar, now: dt.datetime) -> dt.date:
    """The latest calculation day whose deadline has passed."""
    day = calendar.on_or_before(as_day(now.date()) + 1)
    while deadline(rulebook, as_date(day)) > now:
        day = calendar.on_or_before(day, 1)
    return as_date(day)
