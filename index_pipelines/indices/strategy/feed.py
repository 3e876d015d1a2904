"""Gives a strategy index its levels and rates, and notes each that is carried or suspect."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, DayError, suggestion
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag
from index_pipelines.indices.history import History
from index_pipelines.indices.strategy.closes import (
    NO_CURRENCY,
    Closes,
    calendars_behind,
    index_closes,
    joint_calendar,
    series_closes,
)
from index_pipelines.market.arrays import (
    EARLIEST,
    ONE_DAY,
    Day,
    Days,
    Floats,
    as_date,
    as_day,
    as_days,
    positions,
)
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.fx import Rates
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules, StrategyRulebook
from index_pipelines.rulebook.strategies import Financed

# No market closes for longer as a matter of course.
_LONGEST_HOLIDAY = 11 * ONE_DAY


class _Quoted(NamedTuple):
    """A sort of rate: what it is called, its input table, and how one that is carried is noted or flagged."""

    noun: str
    table: str
    carried: str
    missing: Finding


_SPOT = _Quoted("rate", "fx", "stale_fx", Finding.FX_MISSING)
_FORWARD = _Quoted("forward", "fx_forwards", "stale_forward", Finding.FORWARD_MISSING)
_INTEREST = _Quoted("rate", "interest_rates", "stale_rate", Finding.RATE_MISSING)


@dataclass(frozen=True)
class Feed:
    """Up to `end`. Only the days from `since` are noted, and `earlier` gives the workings that are stored before it."""

    rulebook: StrategyRulebook
    market: Market
    index: Callable[[str], History | None]
    """Any calculated index behind this one, by its id. What is none is a series."""
    end: Day
    since: Day = EARLIEST
    earlier: Callable[[], pd.DataFrame | None] = lambda: None
    exception_log: ExceptionLog = field(default_factory=ExceptionLog)
    flags: list[Flag] = field(default_factory=list)

    @cached_property
    def base_date(self) -> Day:
        return as_day(self.rulebook.base_date)

    def again(self, **changes: Any) -> "Feed":
        """For another try, with nothing noted yet."""
        return replace(self, exception_log=ExceptionLog(), flags=[], **changes)

    def closes(self, name: str, variant: str) -> Closes:
        """All the levels of an index or a series, even those after `end`."""
        history = self.index(name)
        return (
            replace(index_closes(history, variant), id=name) if history else series_closes(self.market, name, variant)
        )

    def underlying(self, variant: str, looks_back: int = 0) -> tuple[Closes, int]:
        """The underlying's levels, and the position of the base date among them. Some before it can matter too."""
        closes = self.closes(str(self.rulebook.underlying), variant)
        at = self.base_among(closes.days, f"the underlying {closes.id}")
        self.check(closes.take(slice(max(at - looks_back, 0), None)))
        return closes.through(self.end), at

    def base_among(self, days: Days, whose: str) -> int:
        """The position of the base date."""
        at = int(days.searchsorted(self.base_date))
        if at == len(days) or days[at] != self.base_date:
            raise DataError(
                f"base_date {self.base_date} is not a date of {whose}, whose levels run from {days[0]} to {days[-1]}. "
                f"Choose one that is, such as {days[min(at, len(days) - 1)]}."
            )
        return at

    def values(self, closes: Closes, currency: str) -> Floats:
        """Levels as returns are taken from them: rounded, without reverse splits, and in a currency."""
        values = rounded(closes.levels, self.rulebook.rounding.underlying) * closes.divisors
        for at in positions((values[:-1] == 0) & (values[1:] > 0))[:1] if not self.rulebook.decrement else ():
            raise DayError(
                f"{closes.id} is zero on {closes.days[at]}, so it has no return after it.", as_date(closes.days[at + 1])
            )
        if closes.currency in (currency, NO_CURRENCY):
            return values
        return values * self.spot(closes.currency, currency, closes.days)

    def calendar(self, last: Day, name: str | None = None) -> Calendar:
        """The days on which the index, or one that it follows, is due to have a level."""
        return joint_calendar(calendars_behind(self.rulebook, self.rules_of, name), self.base_date, last)

    def rules_of(self, name: str) -> IndexRules | None:
        """Of an index behind this one. A series has none."""
        return history.rulebook if (history := self.index(name)) else None

    def spot(self, source: str, target: str, days: Days, used_on: Days | None = None) -> Floats:
        """Units of `target` for one of `source`."""
        found = self.market.fx.rate(source, target, days)
        return self._fresh(_SPOT, f"{source}/{target}", *found, days, used_on)

    def forward(self, source: str, target: str, days: Days, used_on: Days | None = None) -> Floats:
        """The same, one month forward."""
        found = self.market.shared("forwards", lambda: Rates(self.market.table("fx_forwards"))).rate(
            source, target, days
        )
        return self._fresh(_FORWARD, f"{source}/{target}", *found, days, used_on)

    def interest(self, terms: Financed, days: Days) -> Floats:
        """For each day but the first, the rate last dated on or before the day before."""
        rates, fixings = np.zeros(len(days)), days[:-1]
        eras = [(terms.rate, 0.0), *((change.rate, change.spread) for change in terms.rate_changes)]
        starts = [int(fixings.searchsorted(as_day(change.effective))) for change in terms.rate_changes]
        for (name, spread), first, last in zip(eras, [0, *starts], [*starts, len(fixings)], strict=True):
            if name and first < last:
                dates, values = self.market.shared(("interest", name), partial(self._fixings, name))
                wanted, used_on = fixings[first:last], days[first + 1 : last + 1]
                rows = dates.searchsorted(wanted, "right") - 1
                if rows[0] < 0:
                    raise DayError(
                        f"no {name} rate is known by {wanted[0]}. {self._rate_remedy(name, dates, days)}",
                        as_date(used_on[0]),
                    )
                found = self._fresh(_INTEREST, name, values[rows], dates[rows], wanted, used_on)
                rates[first + 1 : last + 1] = found + spread
        for at in positions(np.abs(np.diff(rates[1:])) > self.rulebook.checks.rate_move):
            self._flag(days[at + 2], Finding.RATE_JUMP, before=rates[at + 1], after=rates[at + 2], on=days[at + 1])
        rates[0] = np.nan
        return rates

    def _fixings(self, name: str) -> tuple[Days, Floats]:
        table = self.market.table("interest_rates")
        rows = table[table["rate_id"] == name].sort_values("date")
        return as_days(rows["date"]), rows["rate"].to_numpy()

    def _rate_remedy(self, name: str, dates: Days, days: Days) -> str:
        if not len(dates):
            hint = suggestion(name, self.market.table("interest_rates")["rate_id"].unique())
            return f"Load it into interest_rates. {hint}".rstrip()
        first = "".join(f" The first base_date with a rate is {day}." for day in days[days >= dates[0]][:1])
        return f"It starts on {dates[0]}: load earlier ones.{first}"

    def _fresh(
        self, sort: _Quoted, name: str, values: Floats, dated: Days, wanted: Days, used_on: Days | None
    ) -> Floats:
        """Stops at a rate that is unknown, and notes or flags each that is carried from an earlier day."""
        used_on, missing, what = wanted if used_on is None else used_on, np.isnan(values), f"{name} {sort.noun}"
        for at in positions(missing)[:1]:
            later = "".join(f" The first day with one is {day}." for day in wanted[~missing][:1])
            raise DayError(
                f"no {what} is known by {wanted[at]}. Load it into {sort.table}.{later}", as_date(used_on[at])
            )
        for at in positions((dated < wanted) & (used_on >= max(self.since, self.base_date))):
            if max(int(np.busday_count(dated[at], wanted[at])), 1) > self.rulebook.checks.carry_days:
                self._flag(used_on[at], sort.missing, name=name, wanted=wanted[at], carried=dated[at])
            else:
                self.exception_log.add(
                    used_on[at], None, sort.carried, f"No {what} of {wanted[at]}; carried that of {dated[at]}."
                )
        return values

    def check(self, closes: Closes) -> None:
        """An index on record needs a calculated underlying to be so too. A series is looked over instead."""
        rulebook, days, levels = self.rulebook, closes.days, closes.levels
        if self.index(closes.id):
            if (
                rulebook.record_from
                and closes.last_backtested
                and as_day(rulebook.record_from) <= min(closes.last_backtested, self.end)
            ):
                raise DataError(
                    f"it is on record from {rulebook.record_from}, when {closes.id} is a back-test, which nothing "
                    f"holds or fixes. Give {closes.id} a record_from that is no later."
                )
            return
        if closes.currency == NO_CURRENCY and rulebook.currency:
            self.assume(
                f"currency_of:{closes.id}",
                f"The series {closes.id} states no currency, and is taken to be in {rulebook.currency}.",
            )
        for at in positions(np.abs(np.diff(levels)) > rulebook.checks.series_move * levels[:-1]):
            day = max(days[at + 1], self.base_date)
            self._flag(
                day, Finding.SERIES_JUMP, series=closes.id, before=levels[at], after=levels[at + 1], on=days[at + 1]
            )
        own = days[days >= self.base_date]
        due = self.calendar(days[-1], closes.id).shifted(own[:-1] + ONE_DAY)
        for at in positions(due < own[1:] if rulebook.calendar else np.diff(own) > _LONGEST_HOLIDAY):
            self._flag(due[at], Finding.SERIES_GAP, series=closes.id, last=own[at], next=own[at + 1])

    def assume(self, assumption_id: str, detail: str) -> None:
        """Records an assumption about the whole index."""
        self.exception_log.assume(self.base_date, assumption_id, detail)

    def _flag(self, day: Day, finding: Finding, **facts: object) -> None:
        if self.since <= day <= self.end and day >= self.base_date:
            self.flags.append(Flag(day, None, finding, facts))
