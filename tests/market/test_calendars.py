"""Our sessions and hours are those of the exchange_calendars library."""

import datetime as dt
import json

import exchange_calendars
import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import RulebookError
from index_pipelines.market.calendars import calendar_for, trading_hours, usual_hours
from index_pipelines.schedules.timed import close_schedules
from tests.calculation.toy import run
from tests.support import TOY, levels_of, rulebook_of

# Tel Aviv has changed its week, Moscow trades on some Saturdays, and Santiago's close follows the season.
AWKWARD = ["XTAE", "XMOS", "XSGO"]
OTHERS = sorted(set(exchange_calendars.get_calendar_names(include_aliases=False)) - set(AWKWARD))
# A calendar with no last year is compared up to this one.
FAR = 2039


@pytest.mark.parametrize("name", [*AWKWARD, *(pytest.param(name, marks=pytest.mark.slow) for name in OTHERS)])
def test_sessions_and_closing_times_are_the_librarys(name):
    kind = type(exchange_calendars.get_calendar(name, start="2024-01-01", end="2024-01-31"))
    first = max(filter(None, [pd.Timestamp("2000-01-01"), kind.bound_min()]))
    last = kind.bound_max() or pd.Timestamp(f"{FAR}-12-31")
    library = exchange_calendars.get_calendar(name, start=first, end=last)

    sessions = calendar_for(name, 2000, last.year).between(np.datetime64(first, "D"), np.datetime64(last, "D"))

    assert sessions.tolist() == list(library.sessions.date)
    closes = library.closes.dt.tz_convert(library.tz).dt.time
    assert [trading_hours(name, day).close for day in sessions] == closes.tolist()
    assert usual_hours(name, 2024).close in set(closes["2024":"2024"])


def test_tel_aviv_has_a_level_on_a_sunday_and_none_on_the_friday():
    days = ["2025-03-19", "2025-03-20", "2025-03-23", "2025-03-24"]
    results = run("A 100 101 102 103", days=days, rules={"calendar": "XTAE"})
    assert levels_of(results).index.tolist() == days


def test_the_close_is_scheduled_after_santiagos_later_bell(desk):
    closes = [trading_hours("XSGO", np.datetime64(day)).close for day in ("2024-01-02", "2024-07-01")]
    assert closes == [dt.time(17), dt.time(16)]
    [schedule] = close_schedules(desk.home, [rulebook_of(TOY | {"calendar": "XSGO"})])
    assert (schedule.cron_schedule, schedule.execution_timezone) == ("0 18 * * *", "America/Santiago")


def test_status_takes_an_index_in_santiago(toy):
    toy.rulebook(calendar="XSGO")
    toy.step()
    [status] = json.loads(toy.do("status", "toy", "--json").out)["indices"]
    assert status["standing"]["state"] == "late"
    assert "2024-01-08" in status["standing"]["detail"]


def test_a_half_day_and_a_holiday_do_not_change_the_usual_hours():
    assert trading_hours("XNAS", np.datetime64("2024-11-29")).close == dt.time(13)
    assert trading_hours("XNAS", np.datetime64("2024-11-28")) is None
    assert usual_hours("XNAS", 2024) == (dt.time(9, 30), dt.time(16), "America/New_York")


def test_years_that_the_library_does_not_know_are_refused():
    with pytest.raises(RulebookError, match="not known"):
        calendar_for("XSAU", 2005, 2006).after(np.datetime64("2005-06-01"))
    assert usual_hours("XSAU", 2005) == usual_hours("XSAU", 2021)
