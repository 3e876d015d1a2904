"""The dates of an index's reviews."""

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
    """One row of the `calendar` table."""

    kind: str
    selection_date: Day
    determination_date: Day
    release_date: Day
    implementation_date: Day
    effective_date: Day

    @property
    def reconstitutes(self) -> bool:
        return self.kind == "reconstitution"

    def is_backtested(self, rulebook: Rulebook) -> bool:
        """Whether it took effect before the index went live."""
        return rulebook.live_date is not None and bool(self.effective_date < as_day(rulebook.live_date))


_DATES = [field.name for field in fields(Review)][1:]


def review_on(day: Day, calendar: Calendar) -> Review:
    """A reconstitution with all its dates on one day."""
    return Review("reconstitution", day, day, day, day, calendar.after(day))


def scheduled_reviews(rulebook: Rulebook, first_year: int, last_year: int, own: Calendar | None = None) -> list[Review]:
    """The reviews that the schedule gives for some years, whatever the base date.

    They follow the exchange's calendar, and beyond its end the index's `own`, to which a user can have added sessions.
    """
    calendar, reviews = calendar_for(rulebook.calendar, first_year - 2, last_year + 1), []
    if own and own.last > calendar.last:
        calendar = replace(
            calendar, sessions=np.union1d(calendar.sessions, own.sessions[own.sessions > calendar.last]), last=own.last
        )
    for _, rules in rulebook.eras:
        schedule = rules.schedule
        implementations = {
            _date(schedule.implementation, calendar, month, None): (month, number in schedule.reconstitution_months)
            for year, number in product(
                range(first_year, last_year + 1), {*schedule.reconstitution_months, *schedule.rebalance_months}
            )
            for month in [np.datetime64(f"{year}-{number:02}", "M")]
        }
        for date in (*schedule.rebalance_dates, *schedule.reconstitution_dates):
            if first_year <= date.year <= last_year:
                day = calendar.on_or_before(as_day(date))
                reconstitutes = date in schedule.reconstitution_dates or implementations.get(day, (None, False))[1]
                implementations[day] = np.datetime64(date, "M"), reconstitutes
        for day, (month, reconstitutes) in implementations.items():
            review = _review(schedule, calendar, month, day, reconstitutes)
            if rulebook.on(as_date(day)) is rules:
                reviews.append(review)
    return sorted(reviews, key=lambda review: as_date(review.implementation_date))


def reviews_from_base(rulebook: Rulebook, calendar: Calendar, end: Day) -> list[Review]:
    """The reviews from the base date to the end of `end`'s year, and any later one that is under way.

    The first is a reconstitution: the scheduled review of the base date, or one made on that day alone.
    """
    base, year = as_day(rulebook.base_date), year_of(end)
    last_year = year + bool(calendar.last >= Day(f"{year + 1}-12-31"))
    reviews = [
        postponed(review, calendar)
        for review in scheduled_reviews(rulebook, year_of(base), last_year, calendar)
        if year_of(review.implementation_date) <= year or review.selection_date <= end
    ]
    first = next((r for r in reviews if r.implementation_date == base), review_on(base, calendar))
    return [replace(first, kind="reconstitution"), *(r for r in reviews if r.implementation_date > base)]


def postponed(review: Review, calendar: Calendar) -> Review:
    """A market that closes unexpectedly puts an implementation off to its next session."""
    day = calendar.after(review.implementation_date - ONE_DAY)
    return replace(review, implementation_date=day, effective_date=calendar.after(day))


def _review(
    schedule: Schedule, calendar: Calendar, month: np.datetime64, implementation: Day, reconstitutes: bool
) -> Review:
    determination = _date(schedule.determination, calendar, month, implementation)
    selection_rule = schedule.selection if reconstitutes else schedule.rebalance_selection or schedule.selection
    selection, release = (
        _date(rule, calendar, month, implementation) if rule else determination
        for rule in (selection_rule, schedule.release)
    )
    if not selection <= determination <= release <= implementation:
        raise RulebookError(
            f"schedule: the review of {month} has selection {selection}, determination {determination}, "
            f"release {release} and implementation {implementation}. They must come in that order."
        )
    kind = "reconstitution" if reconstitutes else "rebalance"
    return Review(kind, selection, determination, release, implementation, calendar.after(implementation))


def _date(rule: DateRule, calendar: Calendar, month: np.datetime64, implementation: Day | None) -> Day:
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
        day = _all_open(rule.open_exchanges, calendar, days, day)
    return calendar.on_or_before(day, rule.days_before)


def _all_open(exchanges: Sequence[str], calendar: Calendar, month: Days, day: Day) -> Day:
    """The last day up to `day` on which every exchange trades that opens at all in the month."""
    common, year = calendar.between(month[0] - 31 * ONE_DAY, day), year_of(month[0])
    for exchange in exchanges:
        sessions = calendar_for(exchange.upper(), year - 1, year).between(common[0], month[-1])
        if (sessions >= month[0]).any():
            common = np.intersect1d(common, sessions)
        if not len(common):
            raise RulebookError(f"schedule: open_exchanges share no trading day in the weeks up to {day}.")
    return as_day(common[-1])


def calendar_table(reviews: Sequence[Review]) -> pd.DataFrame:
    """Reviews as the `calendar` table."""
    dates = {name: np.array([getattr(review, name) for review in reviews], "datetime64[us]") for name in _DATES}
    return pd.DataFrame({"kind": pd.array([review.kind for review in reviews], dtype="str"), **dates})


def reviews_in(table: pd.DataFrame) -> list[Review]:
    """The reviews of a `calendar` table, in order."""
    order = np.argsort(table["implementation_date"].to_numpy(), kind="stable")
    columns = [table["kind"].to_numpy(), *(as_days(table[name]) for name in _DATES)]
    return [Review(*row) for row in zip(*(column[order] for column in columns), strict=True)]
