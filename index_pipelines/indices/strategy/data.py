"""Gives a strategy index the levels and rates that it reads, and notes each one that is carried or suspicious."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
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
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, Floats, as_date, as_day, as_days, positions
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.fx import Rates
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.strategies.terms import Financed
from index_pipelines.rulebook.strategy_model import StrategyRulebook

# No market has a regular holiday that is longer than this.
_LONGEST_HOLIDAY = 11 * ONE_DAY


class _RateKind(NamedTuple):
    """A kind of rate: its noun in messages, its input table, and how a carried value is noted or flagged."""

    noun: str
    table: str
    exception_kind: str
    finding: Finding


_SPOT = _RateKind("rate", "fx", "stale_fx", Finding.FX_MISSING)
_FORWARD = _RateKind("forward", "fx_forwards", "stale_forward", Finding.FORWARD_MISSING)
_INTEREST = _RateKind("rate", "interest_rates", "stale_rate", Finding.RATE_MISSING)


@dataclass(frozen=True)
class StrategyData:
    """Supplies one strategy index with the levels and rates that it reads, up to the day `end`.

    It collects the exceptions and flags of the days from `since`. `earlier` returns the `workings` that are
    stored for the days before that, if there are any.
    """

    rulebook: StrategyRulebook
    market: Market
    index: Callable[[str], History | None]
    """Returns the history of an index that this one follows, at any depth, or None if the id is a loaded series."""
    end: Day
    since: Day = EARLIEST
    earlier: Callable[[], pd.DataFrame | None] = lambda: None
    exception_log: ExceptionLog = field(default_factory=ExceptionLog)
    flags: list[Flag] = field(default_factory=list)

    @cached_property
    def base_date(self) -> Day:
        return as_day(self.rulebook.base_date)

    def again(self, **changes: Any) -> "StrategyData":
        """Returns a copy for another attempt, with some fields changed and with no exceptions or flags yet."""
        return replace(self, exception_log=ExceptionLog(), flags=[], **changes)

    def closes(self, name: str, variant: str) -> Closes:
        """Returns all the levels of an index or a loaded series, even those after `end`."""
        history = self.index(name)
        variant = self.rulebook.variant_of(name, variant)
        if history:
            return replace(index_closes(history, variant), id=name)
        return series_closes(self.market, name, variant)

    def underlying(self, variant: str, looks_back: int = 0) -> tuple[Closes, int]:
        """Returns the underlying's levels up to `end`, and the position of the base date among them.

        The levels are checked from `looks_back` days before the base date, because a volatility reads earlier ones.
        """
        closes = self.closes(str(self.rulebook.underlying), variant)
        base = self.base_among(closes.days, f"the underlying {closes.id}")
        self.check(closes.take(slice(max(base - looks_back, 0), None)))
        return closes.through(self.end), base

    def base_among(self, days: Days, source: str) -> int:
        """Returns the position of the base date in `days`. If it is absent, the error names the days' `source`."""
        position = int(days.searchsorted(self.base_date))
        if position == len(days) or days[position] != self.base_date:
            raise DataError(
                f"base_date {self.base_date} is not a date of {source}, whose levels run from {days[0]} to {days[-1]}. "
                f"Choose one that is, such as {days[min(position, len(days) - 1)]}."
            )
        return position

    def values(self, closes: Closes, currency: str) -> Floats:
        """Returns the levels from which returns are calculated: rounded, without reverse splits, and in `currency`."""
        values = rounded(closes.levels, self.rulebook.rounding.underlying) * closes.divisors
        if not self.rulebook.decrement:
            rises_from_zero = positions((values[:-1] == 0) & (values[1:] > 0))
            if rises_from_zero:
                row = rises_from_zero[0]
                raise DayError(
                    f"{closes.id} is zero on {closes.days[row]}, so it has no return after it. Check that level.",
                    as_date(closes.days[row + 1]),
                )
        if closes.currency in (currency, NO_CURRENCY):
            return values
        return values * self.spot(closes.currency, currency, closes.days)

    def calendar(self, last: Day, name: str | None = None) -> Calendar:
        """Returns the days on which a level is due: of this index, or of its underlying or part called `name`."""
        return joint_calendar(calendars_behind(self.rulebook, self.rules_of, name), self.base_date, last)

    def rules_of(self, name: str) -> IndexRules | None:
        """Returns the rules of an index that this one follows, at any depth, or None for a loaded series."""
        history = self.index(name)
        return history.rulebook if history else None

    def spot(self, source: str, target: str, days: Days, used_on: Days | None = None) -> Floats:
        """Returns the spot rate of each day, in units of `target` for one of `source`.

        `used_on` has the day whose level each rate goes into, if that is a later day. A flag is dated on that day.
        """
        rates, rate_dates = self.market.fx.rate(source, target, days)
        return self._checked_rates(_SPOT, f"{source}/{target}", rates, rate_dates, days, used_on)

    def forward(self, source: str, target: str, days: Days, used_on: Days | None = None) -> Floats:
        """Returns the one-month forward rate of each day. The parameters are those of `spot`."""
        forwards = self.market.shared("forwards", lambda: Rates(self.market.table("fx_forwards")))
        rates, rate_dates = forwards.rate(source, target, days)
        return self._checked_rates(_FORWARD, f"{source}/{target}", rates, rate_dates, days, used_on)

    def interest(self, terms: Financed, days: Days) -> Floats:
        """Returns the interest rate that accrues up to each day, which is NaN for the first day.

        That is the last rate dated on or before the previous day in `days`, plus any spread.
        """
        rates = np.zeros(len(days))
        fixing_days = days[:-1]
        # Each period has one rate and spread, and covers the fixing days from one change of rate to the next.
        periods = [(terms.rate, 0.0)] + [(change.rate, change.spread) for change in terms.rate_changes]
        change_rows = [int(fixing_days.searchsorted(as_day(change.effective))) for change in terms.rate_changes]
        period_starts = [0, *change_rows]
        period_stops = [*change_rows, len(fixing_days)]
        for (name, spread), start, stop in zip(periods, period_starts, period_stops, strict=True):
            if not name or start >= stop:
                continue
            dates, values = fixings_of(self.market, name)
            needed_days = fixing_days[start:stop]
            used_on = days[start + 1 : stop + 1]
            rows = dates.searchsorted(needed_days, "right") - 1
            if rows[0] < 0:
                raise DayError(
                    f"no {name} rate is known by {needed_days[0]}. {self._rate_remedy(name, dates, days)}",
                    as_date(used_on[0]),
                )
            period_rates = self._checked_rates(_INTEREST, name, values[rows], dates[rows], needed_days, used_on)
            rates[start + 1 : stop + 1] = period_rates + spread
        for row in positions(np.abs(np.diff(rates[1:])) > self.rulebook.checks.rate_move):
            self.flag(days[row + 2], Finding.RATE_JUMP, before=rates[row + 1], after=rates[row + 2], on=days[row + 1])
        rates[0] = np.nan
        return rates

    def _rate_remedy(self, name: str, dates: Days, days: Days) -> str:
        """Returns the advice for an interest rate whose fixings, on `dates`, start too late for the index's `days`."""
        if not len(dates):
            hint = suggestion(name, self.market.table("interest_rates")["rate_id"].unique())
            return f"Load it into interest_rates. {hint}".rstrip()
        remedy = f"It starts on {dates[0]}: load earlier ones."
        days_with_rate = days[days >= dates[0]]
        if len(days_with_rate):
            remedy += f" The first base_date with a rate is {days_with_rate[0]}."
        return remedy

    def _checked_rates(
        self, kind: _RateKind, name: str, rates: Floats, rate_dates: Days, needed_days: Days, used_on: Days | None
    ) -> Floats:
        """Returns `rates`, after noting or flagging each that is carried. An unknown rate raises a `DayError`.

        Each rate was asked for on its entry of `needed_days`, and is really that of its entry of `rate_dates`.
        """
        if used_on is None:
            used_on = needed_days
        label = f"{name} {kind.noun}"
        is_missing = np.isnan(rates)
        if is_missing.any():
            row = positions(is_missing)[0]
            message = f"no {label} is known by {needed_days[row]}. Load it into {kind.table}."
            if not is_missing.all():
                message += f" The first day with one is {needed_days[~is_missing][0]}."
            raise DayError(message, as_date(used_on[row]))
        for row in positions((rate_dates < needed_days) & (used_on >= max(self.since, self.base_date))):
            weekdays_carried = max(int(np.busday_count(rate_dates[row], needed_days[row])), 1)
            if weekdays_carried > self.rulebook.checks.carry_days:
                self.flag(used_on[row], kind.finding, name=name, wanted=needed_days[row], carried=rate_dates[row])
            else:
                detail = f"No {label} of {needed_days[row]}; carried that of {rate_dates[row]}."
                self.exception_log.add(used_on[row], None, kind.exception_kind, detail)
        return rates

    def check(self, closes: Closes) -> None:
        """Checks some levels that the index follows.

        A calculated index must be on record whenever this one is. A loaded series is searched for jumps and gaps.
        """
        currency = self.rulebook.currency
        if closes.currency == NO_CURRENCY and currency:
            noun = "index" if self.index(closes.id) else "series"
            self.assume(
                f"currency_of:{closes.id}",
                f"The {noun} {closes.id} states no currency, and is taken to be in {currency}.",
            )
        if self.index(closes.id):
            self._require_on_record(closes)
        else:
            self._check_series(closes)

    def how_to_state_currency(self, name: str) -> str:
        """Returns the advice for an index or a loaded series that states no currency."""
        return "Give its rulebook a currency." if self.index(name) else "Load its levels with --currency."

    def _require_on_record(self, closes: Closes) -> None:
        """Checks that a calculated underlying is on record on every day on which this index is."""
        record_from = self.rulebook.record_from
        if record_from and closes.last_backtested and as_day(record_from) <= min(closes.last_backtested, self.end):
            raise DataError(
                f"it is on record from {record_from}, when {closes.id} is a back-test, whose levels can change at any "
                f"time. Give {closes.id} a record_from that is no later."
            )

    def _check_series(self, closes: Closes) -> None:
        """Flags the jumps and gaps in a loaded series."""
        rulebook = self.rulebook
        days = closes.days
        levels = closes.levels
        for row in positions(np.abs(np.diff(levels)) > rulebook.checks.series_move * levels[:-1]):
            day = max(days[row + 1], self.base_date)
            self.flag(
                day, Finding.SERIES_JUMP, series=closes.id, before=levels[row], after=levels[row + 1], on=days[row + 1]
            )
        self.check_days(closes.id, days)

    def check_days(self, name: str, days: Days) -> None:
        """Flags the gaps in the days for which a series, a rate or a future is loaded."""
        rulebook = self.rulebook
        index_days = days[days >= self.base_date]
        # With no calendar, any weekday may be a holiday, so only a long gap is flagged.
        rows = np.flatnonzero(np.diff(index_days) > (ONE_DAY if rulebook.calendar else _LONGEST_HOLIDAY))
        if not len(rows):
            return
        next_due = self.calendar(days[-1], name).shifted(index_days[rows] + ONE_DAY)
        for due, last, following in zip(next_due, index_days[rows], index_days[rows + 1], strict=True):
            if due < following or not rulebook.calendar:
                self.flag(due, Finding.SERIES_GAP, series=name, last=last, next=following)

    def assume(self, assumption_id: str, detail: str) -> None:
        """Records an assumption about the whole index."""
        self.exception_log.assume(self.base_date, assumption_id, detail)

    def flag(self, day: Day, finding: Finding, **facts: object) -> None:
        """Raises a flag, unless its day is before the base date or outside the days from `since` to `end`."""
        if self.since <= day <= self.end and day >= self.base_date:
            self.flags.append(Flag(day, None, finding, facts))


def fixings_of(market: Market, name: str) -> tuple[Days, Floats]:
    """Returns the dates and values of one `rate_id` of `interest_rates`, in date order."""

    def read() -> tuple[Days, Floats]:
        table = market.table("interest_rates")
        rows = table[table["rate_id"] == name].sort_values("date")
        return as_days(rows["date"]), rows["rate"].to_numpy()

    return market.shared(("interest", name), read)
