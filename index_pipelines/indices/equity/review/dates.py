"""Works out the dates of an index's reviews."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from itertools import product

import numpy as np
import pandas as pd

from index_pipelines.errors import RulebookError
from index_pipelines.market.arrays import DAY, ONE_DAY, Day, Days, as_date, as_day, as_days, year_of
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.schedule import ORDINALS, WEEKDAYS, DateRule, Schedule


@dataclass(frozen=True)
class Review:
    """The kind and the dates of one review, as in a row of the `calendar` table.

    The data of the selection date chooses the members, and the data of the determination date sets their weights. The
    outcome is announced on the release date. The index trades at the close of the implementation date, and the
    effective date is the next session.
    """

    kind: str
    selection_date: Day
    determination_date: Day
    release_date: Day
    implementation_date: Day
    effective_date: Day

    @property
    def reconstitutes(self) -> bool:
        """Says whether the review is a reconstitution, which chooses the members afresh, rather than a rebalance."""
        return self.kind == "reconstitution"

    def is_backtested(self, rulebook: Rulebook) -> bool:
        """Says whether the review took effect before the index went live."""
        return rulebook.live_date is not None and bool(self.effective_date < as_day(rulebook.live_date))


_DATES = [field.name for field in fields(Review)][1:]
"""The names of a review's dates, which are all its fields but `kind`."""


def review_on(day: Day, calendar: Calendar) -> Review:
    """Returns a reconstitution with all its dates on one day. It takes effect on the next session."""
    return Review("reconstitution", day, day, day, day, calendar.after(day))


def scheduled_reviews(
    rulebook: Rulebook, first_year: int, last_year: int, index_calendar: Calendar | None = None
) -> list[Review]:
    """Returns the reviews that the schedule sets for some years, whatever the base date.

    The dates follow the exchange's calendar. Beyond the end of that calendar they follow `index_calendar`, to which a
    user can have added sessions.
    """
    calendar = calendar_for(rulebook.calendar, first_year - 2, last_year + 1)
    if index_calendar and index_calendar.last > calendar.last:
        later_sessions = index_calendar.sessions[index_calendar.sessions > calendar.last]
        calendar = replace(calendar, sessions=np.union1d(calendar.sessions, later_sessions), last=index_calendar.last)
    reviews = []
    for _, rules in rulebook.eras:
        schedule = rules.schedule
        # This maps each implementation date to the review's month, and to whether the review is a reconstitution.
        implementations: dict[Day, tuple[np.datetime64, bool]] = {}
        month_numbers = {*schedule.reconstitution_months, *schedule.rebalance_months}
        for year, month_number in product(range(first_year, last_year + 1), month_numbers):
            month: np.datetime64 = np.datetime64(f"{year}-{month_number:02}", "M")
            day = _date_by_rule(schedule.implementation, calendar, month, None)
            implementations[day] = month, month_number in schedule.reconstitution_months
        for date in (*schedule.rebalance_dates, *schedule.reconstitution_dates):
            if first_year <= date.year <= last_year:
                day = calendar.on_or_before(as_day(date))
                already_reconstitutes = day in implementations and implementations[day][1]
                reconstitutes = date in schedule.reconstitution_dates or already_reconstitutes
                implementations[day] = np.datetime64(date, "M"), reconstitutes
        for day, (month, reconstitutes) in implementations.items():
            review = _review_of_month(schedule, calendar, month, day, reconstitutes)
            if rulebook.on(as_date(day)) is rules:
                reviews.append(review)
    return sorted(reviews, key=lambda review: as_date(review.implementation_date))


def reviews_from_base(rulebook: Rulebook, calendar: Calendar, end: Day) -> list[Review]:
    """Returns the reviews from the base date to the end of `end`'s year, and any later review that is under way.

    The first is a reconstitution: the scheduled review of the base date, or else a review with all its dates on that
    day.
    """
    base_day = as_day(rulebook.base_date)
    year = year_of(end)
    last_year = year + 1 if calendar.last >= Day(f"{year + 1}-12-31") else year
    reviews = [
        postponed(review, calendar)
        for review in scheduled_reviews(rulebook, year_of(base_day), last_year, calendar)
        if year_of(review.implementation_date) <= year or review.selection_date <= end
    ]
    first = next(
        (review for review in reviews if review.implementation_date == base_day), review_on(base_day, calendar)
    )
    later_reviews = [review for review in reviews if review.implementation_date > base_day]
    return [replace(first, kind="reconstitution"), *later_reviews]


def postponed(review: Review, calendar: Calendar) -> Review:
    """Returns a review with its implementation moved to the next session, if the market is closed on that day."""
    day = calendar.after(review.implementation_date - ONE_DAY)
    return replace(review, implementation_date=day, effective_date=calendar.after(day))


def _review_of_month(
    schedule: Schedule, calendar: Calendar, month: np.datetime64, implementation: Day, reconstitutes: bool
) -> Review:
    """Returns the review of a month, with its other dates worked out from its implementation date."""
    determination = _date_by_rule(schedule.determination, calendar, month, implementation)
    selection_rule = schedule.selection if reconstitutes else schedule.rebalance_selection or schedule.selection
    selection = _date_by_rule(selection_rule, calendar, month, implementation) if selection_rule else determination
    release = _date_by_rule(schedule.release, calendar, month, implementation) if schedule.release else determination
    if not selection <= determination <= release <= implementation:
        raise RulebookError(
            f"schedule: the review of {month} has selection {selection}, determination {determination}, "
            f"release {release} and implementation {implementation}. They must come in that order."
        )
    kind = "reconstitution" if reconstitutes else "rebalance"
    return Review(kind, selection, determination, release, implementation, calendar.after(implementation))


def _date_by_rule(rule: DateRule, calendar: Calendar, month: np.datetime64, implementation: Day | None) -> Day:
    """Returns the session that a date rule picks for a review's month.

    If the rule names a day with no session, the previous session is taken.
    """
    month = month - np.timedelta64(rule.months_before, "M")
    days = np.arange(month.astype(DAY), (month + np.timedelta64(1, "M")).astype(DAY)).astype(DAY)
    if isinstance(rule.day, int):
        day = days[min(rule.day, len(days)) - 1]
    elif rule.day == "implementation":
        day = implementation
    elif rule.day == "first":
        day = calendar.after(days[0] - ONE_DAY)
    elif rule.day == "last":
        day = days[-1]
    else:
        ordinal, weekday = rule.day.split()
        candidates = days[pd.DatetimeIndex(days).day_of_week == WEEKDAYS.index(weekday)]
        day = candidates[-1 if ordinal == "last" else ORDINALS.index(ordinal)]
    if rule.open_exchanges:
        day = _last_common_session(rule.open_exchanges, calendar, days, day)
    return calendar.on_or_before(day, rule.days_before)


def _last_common_session(exchanges: Sequence[str], calendar: Calendar, month: Days, day: Day) -> Day:
    """Returns the last session up to `day` on which all the exchanges trade.

    `month` has the days of the month. An exchange that does not open at all in that month is ignored.
    """
    common_sessions = calendar.between(month[0] - 31 * ONE_DAY, day)
    year = year_of(month[0])
    for exchange in exchanges:
        sessions = calendar_for(exchange.upper(), year - 1, year).between(common_sessions[0], month[-1])
        if (sessions >= month[0]).any():
            common_sessions = np.intersect1d(common_sessions, sessions)
        if not len(common_sessions):
            raise RulebookError(
                f"schedule: open_exchanges share no trading day in the weeks up to {day}. List fewer exchanges."
            )
    return as_day(common_sessions[-1])


def calendar_table(reviews: Sequence[Review]) -> pd.DataFrame:
    """Returns reviews as the `calendar` table."""
    dates = {name: np.array([getattr(review, name) for review in reviews], "datetime64[us]") for name in _DATES}
    return pd.DataFrame({"kind": pd.array([review.kind for review in reviews], dtype="str"), **dates})


def reviews_in(table: pd.DataFrame) -> list[Review]:
    """Returns the reviews of a `calendar` table, in order of implementation."""
    order = np.argsort(table["implementation_date"].to_numpy(), kind="stable")
    columns = [table["kind"].to_numpy()[order]]
    columns += [as_days(table[name])[order] for name in _DATES]
    return [Review(*row) for row in zip(*columns, strict=True)]
