"""KIX's review dates, against a calculation that uses no calendar library."""

import datetime as dt

import pytest

from index_pipelines.errors import RulebookError
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from tests.support import rulebook_of

DAY = dt.timedelta(days=1)
MONDAY, THURSDAY, FRIDAY = 0, 3, 4
FIELDS = ("kind", "selection_date", "determination_date", "release_date", "implementation_date", "effective_date")


def weekdays_of(year, month, weekday):
    days = (dt.date(year, month, 1) + n * DAY for n in range(31))
    return [day for day in days if day.month == month and day.weekday() == weekday]


def easter(year):
    """Returns Easter Sunday by Gauss's rule, which holds from 1900 to 2099."""
    moon = (19 * (year % 19) + 24) % 30
    sunday = (2 * (year % 4) + 4 * (year % 7) + 6 * moon + 5) % 7
    early = sunday == 6 and (moon == 29 or (moon == 28 and year % 19 > 10))
    return dt.date(year, 3, 22) + (moon + sunday - 7 * early) * DAY


def holidays(year):
    """Returns those of New York's holidays that can affect a review."""
    days = {
        weekdays_of(year, 2, MONDAY)[2],  # Washington's Birthday
        easter(year) - 2 * DAY,
        weekdays_of(year, 5, MONDAY)[-1],  # Memorial Day
        weekdays_of(year, 11, THURSDAY)[3],  # Thanksgiving
        dt.date(2004, 6, 11),  # President Reagan's funeral
    }
    for day in [dt.date(year, 12, 25)] + [dt.date(year, 6, 19)] * (year >= 2022):
        days.add(day + {5: -1, 6: 1}.get(day.weekday(), 0) * DAY)
    return days


def session(day, step):
    while day.weekday() > FRIDAY or day in holidays(day.year):
        day += step
    return day


def expected_review(year, month):
    fridays = weekdays_of(year, month, FRIDAY)
    nominal = [dt.date(year, month - 1, 15), dt.date(year, month, 1) - DAY, fridays[1], fridays[2]]
    dates = [session(day, -DAY) for day in nominal]
    kind = "reconstitution" if month == 12 else "rebalance"
    return (kind, *map(str, dates), str(session(dates[-1] + DAY, DAY)))


def reviews(first_year, last_year, **fields):
    rulebook = rulebook_of({"extends": "kix", "id": "my-kix"} | fields)
    scheduled = scheduled_reviews(rulebook, first_year, last_year)
    return [tuple(str(getattr(review, field)) for field in FIELDS) for review in scheduled]


def test_every_review_from_2004_to_2030():
    expected = [expected_review(year, month) for year in range(2004, 2031) for month in (3, 6, 9, 12)]
    assert reviews(2004, 2030) == expected


@pytest.mark.parametrize(
    ("month", "field", "expected"),
    [
        pytest.param("2008-03", "implementation_date", "2008-03-20", id="third Friday is Good Friday"),
        pytest.param("2008-03", "effective_date", "2008-03-24", id="effective after Good Friday"),
        pytest.param("2026-06", "implementation_date", "2026-06-18", id="third Friday is Juneteenth"),
        pytest.param("2026-06", "effective_date", "2026-06-22", id="effective after Juneteenth"),
        pytest.param("2023-06", "effective_date", "2023-06-20", id="the Monday after is Juneteenth"),
        pytest.param("2004-06", "release_date", "2004-06-10", id="second Friday is a day of mourning"),
        pytest.param("2021-03", "selection_date", "2021-02-12", id="the 15th is a holiday"),
        pytest.param("2022-06", "selection_date", "2022-05-13", id="the 15th is a Sunday"),
        pytest.param("2021-06", "determination_date", "2021-05-28", id="the month ends on Memorial Day"),
        pytest.param("2024-03", "determination_date", "2024-02-29", id="leap day"),
    ],
)
def test_holidays_and_weekends(month, field, expected):
    year, number = map(int, month.split("-"))
    assert reviews(year, year)[number // 3 - 1][FIELDS.index(field)] == expected


def test_a_weekdays_calendar_has_no_holidays():
    assert reviews(2008, 2008, calendar="weekdays")[0][FIELDS.index("implementation_date")] == "2008-03-21"


def test_dates_out_of_order_are_refused():
    with pytest.raises(RulebookError, match=r"schedule.*order"):
        reviews(2024, 2024, schedule={"release": {"day": "fourth friday"}})
