"""One run's levels of an index of securities: from a stored close, and only as far as the gate lets them go."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from index_pipelines.indices.equity.calculator import EquityCalculator, marked_on_record
from index_pipelines.indices.equity.impacts import Membership, member_impacts, review_impacts
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.on_record import OnRecordCalculator
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.flags import Flag, FlagImpact, note_flags
from index_pipelines.indices.holds import Fault, Hold
from index_pipelines.indices.publication import Proposal, Record, Release
from index_pipelines.kinds.equity.coverage import ready_through
from index_pipelines.kinds.equity.forward_corrections import with_correction_rows
from index_pipelines.kinds.equity.resuming import StoredClose, members_needed, prices_from, prices_needed, resume_date
from index_pipelines.kinds.equity.step import SecuritiesStep, calculation_of
from index_pipelines.kinds.equity.undecided import undecided_review
from index_pipelines.kinds.step import Outcome, ProposedLevels, Tables, Task
from index_pipelines.kinds.timetable import Readiness
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.corrected_rules import correction_notices
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.holdings import joinings_and_leavings
from index_pipelines.store.queries.reviews import stored_reviews


class _Calculation:
    """The tables of the levels up to one day, with the flags on them and the members behind them."""

    def __init__(self, calculator: EquityCalculator, tables: Tables, flags: Sequence[Flag]) -> None:
        self.calculator, self.flags, self.members = calculator, flags, Membership(calculator, tables)
        self.tables = tables | {"levels": marked_on_record(tables["levels"], calculator.rulebook.record_from)}
        self.last_day: Day = self.members.days[-1]


class ProposedEquityLevels(ProposedLevels):
    """It calculates as far as the data goes, so that all the flags are found, and again if the gate stops it sooner."""

    def __init__(self, step: SecuritiesStep, task: Task[Rulebook], start: Day, fault: Hold | None) -> None:
        self._step, self._task, rulebook, index_id = step, task, task.rulebook, task.rulebook.id
        self._notices: list[str] = []
        self._waiting_for: str | None = None
        with task.warehouse.reading() as reader:
            self._published = as_day(reader.last_level_date(index_id) or dt.date.min)
            day = resume_date(reader, index_id, start)
            self.since = day + dt.timedelta(days=1) if day else dt.date.min
            self._close = StoredClose(reader, rulebook, day) if day else None
            if self._close and day:
                self._calendar, self._weights = self._close.calendar, self._close.weights
                self._moves: pd.DataFrame | None = joinings_and_leavings(reader, index_id, rulebook.variants[0], day)
                first_price = prices_from(reader, rulebook, as_day(day))
            else:
                self._calendar, self._weights = (reader.results(name, index_id) for name in ("calendar", "weights"))
                self._moves, first_price = None, EARLIEST
            undecided = undecided_review(reader, index_id)
            # The reviews that these days can fix start with the first that is not yet implemented.
            self._reviews = stored_reviews(reader, index_id) if rulebook.record_from else []
            self._first = sum(as_date(review.implementation_date) < (day or dt.date.min) for review in self._reviews)
            if any(review.selection_date <= task.end for review in self._reviews[self._first :]):
                first_price = min(first_price, prices_needed(reader, rulebook, self._reviews, self._first))
        end, self._faults = (fault.day - ONE_DAY, [fault]) if fault else (task.end, [])
        if undecided:
            # The members of the last review serve through the implementation close of the one that has failed.
            end, self._calendar = min(end, undecided.day), undecided.before(self._calendar)
        calculator = calculation_of(task, first_price, end)
        if undecided and undecided.day < task.retired_on:
            first_held = calculator.index_market.calendar.after(undecided.day)
            self._faults.append(Hold(first_held, None, None, Fault.NO_REVIEW.value, undecided.detail))
        self._whole = self._released = self._calculate(calculator)

    def _calculate(self, calculator: EquityCalculator) -> _Calculation:
        opening = self._close.opening(calculator.market) if self._close else None
        tables = calculator.levels(self._calendar, self._weights, opening, self._published)
        return _Calculation(calculator, *calculator.flagged(tables, self._moves))

    def _levels_through(self, day: Day) -> pd.DataFrame:
        if day < self._whole.last_day:
            self._released = self._calculate(replace(self._whole.calculator, end=day))
        return self._released.tables["levels"]

    def proposal(self, record: Record) -> Proposal:
        calculator, members, last = self._whole.calculator, self._whole.members, self._whole.last_day
        proposal = Proposal(members.days[0], last, self._levels_through, faults=self._faults)
        if not isinstance(calculator, OnRecordCalculator):
            return proposal
        if (
            not calculator.rulebook.holds_publication
            and last >= record.first_day
            and not record.levels["on_record"].any()
        ):
            self._notices.append("goes on record with hold_publication = false, so no flag will hold a day.")
        restated = record.restated_by(self._whole.tables["levels"])
        ready = _readiness(calculator, members, max(min([self._published + ONE_DAY, *restated]), record.first_day))
        self._waiting_for = ready.waiting_for if ready.next_day <= calculator.end else None
        proposal = replace(
            proposal,
            last_day=min(ready.through, last),
            last_restated=max(restated, default=EARLIEST),
            fixed_reviews=frozenset(calculator.fixed),
        )
        if ready.next_day < self._published <= last:
            detail = (
                f"It was published, and would now lack {ready.waiting_for}. Load them, or declare the market closed."
            )
            return replace(proposal, faults=[Hold(ready.next_day, None, None, Fault.MISSING_PRICES.value, detail)])
        # A day that cannot be calculated may only lack the prices that are still to come.
        certain = [fault for fault in self._faults if fault.kind == Fault.NO_REVIEW or not self._waiting_for]
        return replace(proposal, impacts=self._large_impacts(calculator, record), faults=certain)

    def _large_impacts(self, calculator: OnRecordCalculator, record: Record) -> list[FlagImpact]:
        """Gives the flags on members, and on the data of reviews, that are large enough to hold a day."""
        if not calculator.rulebook.holds_publication:
            return []
        impacts = list(member_impacts(calculator, self._whole.members, self._whole.flags))
        for review in calculator.released(self._calendar, as_day(self.since)):
            day = review.implementation_date
            if day > self._published or day not in calculator.fixed or record.former_acceptances:
                impacts += review_impacts(calculator, self._calendar, self._weights, review)
        return [impact for impact in impacts if impact.size_bp > calculator.rulebook.checks.hold_above_bp]

    def outcome(self, release: Release) -> Outcome:
        rulebook, end, notices = self._task.rulebook, self._task.end, list(self._notices)
        if self._waiting_for and all(hold.kind == Fault.NO_REVIEW or hold.day > end for hold in release.holds):
            notices.append(f"waits for {self._waiting_for}.")
            end = release.through or end
        notices += correction_notices(rulebook)
        if release.through is None:
            return Outcome(rulebook, "levels", self.since, end, {}, {}, notices=notices)
        today = max(self._task.end, as_day(dt.date.today()))
        if ending := index_market_of(rulebook, self._task.inputs.tables_only(), today).calendar.ending(today):
            notices.append(ending)
        tables = self._released.tables | self._with_held_flags(release) | self._fixed_reviews()
        outcome = self._step.checked(self._released.calculator, self.since, end, tables, notices)
        if outcome.passed and release.corrections and (frozen := release.corrections.frozen):
            with self._task.warehouse.reading() as reader:
                outcome.tables.update(with_correction_rows(reader, rulebook, tables, frozen))
        return replace(outcome, closing_weights=self._released.members.closing_weights())

    def _with_held_flags(self, release: Release) -> Tables:
        """Adds the flags that hold a day to the exceptions, which would otherwise end before that day."""
        if self._released is self._whole or release.through is None:
            return {}
        held = {hold.flag for hold in release.holds}
        noted = note_flags(
            (flag for flag in self._whole.flags if flag.id in held and flag.day > release.through), ExceptionLog()
        )
        return {"exceptions": pd.concat([self._released.tables["exceptions"], noted.frame()], ignore_index=True)}

    def _fixed_reviews(self) -> Tables:
        """Fixes the reviews whose release dates the published levels reach."""
        if not isinstance(self._whole.calculator, OnRecordCalculator):
            return {}
        calculator, since = replace(self._whole.calculator, end=self._released.last_day), as_day(self.since)
        if not calculator.released(self._calendar, since):
            return {}
        with self._task.warehouse.reading() as reader:
            universe = members_needed(reader, calculator.rulebook, self._reviews, self._first)
        return calculator.fix(self._calendar, universe, since)


def _readiness(calculator: OnRecordCalculator, members: Membership, first: Day) -> Readiness:
    """Finds how far the members have their closes, from the first day on record that is new or would be restated."""
    calendar, eve = calculator.index_market.calendar, min(first - ONE_DAY, calculator.end)
    start = max([members.days[0], *calendar.between(members.days[0], max(eve, members.days[0]))[-1:]])
    days = calendar.between(start + ONE_DAY, calculator.end)
    if not len(days):
        return Readiness(start, calendar.after(start), "")
    held, now = members.shares(days) > 0, dt.datetime.now(dt.UTC)
    return ready_through(calculator.rulebook, calculator.index_market, start, days, members.securities, held, now)
