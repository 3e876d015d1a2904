"""One run's levels of an equity index, from the calculation to the outcome that is stored.

`Levels.propose` builds a `ProposedEquityLevels`, which resumes from a stored close. `runner.releasing` takes its
`proposal` to the gate, and passes the gate's answer to `outcome`, which returns the checked tables to commit.
"""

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
from index_pipelines.kinds.equity.families import changed_segments, no_more_segments, require_own_ids
from index_pipelines.kinds.equity.forward_corrections import with_correction_rows
from index_pipelines.kinds.equity.resuming import (
    StoredClose,
    first_price_day_of_reviews,
    members_needed,
    resume_date,
)
from index_pipelines.kinds.equity.step import EquityStep, calculator_for
from index_pipelines.kinds.equity.undecided import undecided_review
from index_pipelines.kinds.step import Outcome, ProposedLevels, Tables, Task
from index_pipelines.kinds.timetable import Readiness
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.corrected_rules import correction_notices
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.holdings import joinings_and_leavings
from index_pipelines.store.queries.reviews import stored_reviews


class _Calculation:
    """The result tables of the `levels` step up to one day, with their flags and the members behind them."""

    def __init__(self, calculator: EquityCalculator, tables: Tables, flags: Sequence[Flag]) -> None:
        self.calculator = calculator
        self.flags = flags
        self.members = Membership(calculator, tables)
        self.tables = tables | {"levels": marked_on_record(tables["levels"], calculator.rulebook.record_from)}
        self.last_day: Day = self.members.days[-1]


class ProposedEquityLevels(ProposedLevels):
    """An equity index's levels that are waiting for the gate.

    The levels are first calculated as far as the data goes, so that all the flags are found. If the gate stops them
    sooner, they are calculated again up to that day.
    """

    def __init__(self, step: EquityStep, task: Task[Rulebook], start: Day, fault: Hold | None) -> None:
        self._step = step
        self._task = task
        self._notices: list[str] = []
        self._waiting_for: str | None = None
        rulebook = task.rulebook
        index_id = rulebook.id
        with task.warehouse.reading() as reader:
            self._last_published = as_day(reader.last_level_date(index_id) or dt.date.min)
            resume_day = resume_date(reader, index_id, start)
            self._stored_close: StoredClose | None = None
            self._membership_changes: pd.DataFrame | None = None
            if resume_day:
                self.since = resume_day + dt.timedelta(days=1)
                self._stored_close = StoredClose(reader, rulebook, resume_day)
                self._calendar = self._stored_close.calendar
                self._weights = self._stored_close.weights
                self._membership_changes = joinings_and_leavings(reader, index_id, rulebook.variants[0], resume_day)
                first_price = self._stored_close.first_price_day(reader, rulebook)
            else:
                self.since = dt.date.min
                self._calendar = reader.results("calendar", index_id)
                self._weights = reader.results("weights", index_id)
                first_price = EARLIEST
            undecided = undecided_review(reader, index_id)
            # This run can fix reviews, starting with the first that was not implemented before the stored close.
            self._reviews = stored_reviews(reader, index_id) if rulebook.record_from else []
            cutoff = resume_day or dt.date.min
            self._first_open_review = len(
                [review for review in self._reviews if as_date(review.implementation_date) < cutoff]
            )
            if any(review.selection_date <= task.end for review in self._reviews[self._first_open_review :]):
                first_price = min(
                    first_price, first_price_day_of_reviews(reader, rulebook, self._reviews, self._first_open_review)
                )

        end = fault.day - ONE_DAY if fault else task.end
        self._faults = [fault] if fault else []
        if undecided:
            # The members of the last review serve through the implementation close of the review that has failed.
            end = min(end, undecided.day)
            self._calendar = undecided.before(self._calendar)
        calculator = calculator_for(task, first_price, end)
        if undecided and undecided.day < task.retired_on:
            first_held = calculator.index_market.calendar.after(undecided.day)
            self._faults.append(Hold(first_held, None, None, Fault.NO_REVIEW.value, undecided.detail))
        self._full = self._calculate(calculator)
        """The calculation as far as the data goes."""
        self._released = self._full
        """The calculation as far as the gate lets the levels go."""

    def _calculate(self, calculator: EquityCalculator) -> _Calculation:
        opening = self._stored_close.opening(calculator.market) if self._stored_close else None
        family = self._stored_close.family if self._stored_close else None
        tables = calculator.levels(self._calendar, self._weights, opening, self._last_published, family)
        if calculator.rulebook.segments:
            require_own_ids(self._task, tables["segments"], self.since)
        return _Calculation(calculator, *calculator.run_checks(tables, self._membership_changes))

    def _levels_through(self, day: Day) -> pd.DataFrame:
        """Returns the levels up to the day that the gate has chosen, and keeps that calculation for `outcome`."""
        if day < self._full.last_day:
            self._released = self._calculate(replace(self._full.calculator, end=day))
        return self._released.tables["levels"]

    def _segment_changes(self) -> pd.DataFrame:
        return changed_segments(self._task, self._released.tables["segment_levels"], self.since)

    def proposal(self, record: Record) -> Proposal:
        """Returns the proposal.

        On record, it stops where prices are missing, and lists the flags that can hold a day.
        """
        calculator = self._full.calculator
        members = self._full.members
        last = self._full.last_day
        proposal = Proposal(members.days[0], last, self._levels_through, faults=self._faults)
        if calculator.rulebook.segments and len(record.levels):
            proposal = replace(proposal, segment_changes=self._segment_changes)
        if not isinstance(calculator, OnRecordCalculator):
            return proposal
        if (
            not calculator.rulebook.holds_publication
            and last >= record.first_day
            and not record.levels["on_record"].any()
        ):
            self._notices.append("goes on record with hold_publication = false, so no flag will hold a day.")
        restated = record.restated_by(self._full.tables["levels"])
        first_new_or_restated = min([self._last_published + ONE_DAY, *restated])
        ready = _readiness(calculator, members, max(first_new_or_restated, record.first_day))
        self._waiting_for = ready.waiting_for if ready.next_day <= calculator.end else None
        proposal = replace(
            proposal,
            last_day=min(ready.through, last),
            last_restated=max(restated, default=EARLIEST),
            fixed_reviews=frozenset(calculator.fixed),
        )
        if ready.next_day < self._last_published <= last:
            detail = (
                f"It was published, and would now lack {ready.waiting_for}. Load them, or declare the market closed."
            )
            return replace(proposal, faults=[Hold(ready.next_day, None, None, Fault.MISSING_PRICES.value, detail)])
        # A day that cannot be calculated may only lack the prices that are still to come.
        certain_faults = [fault for fault in self._faults if fault.kind == Fault.NO_REVIEW or not self._waiting_for]
        return replace(proposal, impacts=self._large_impacts(calculator, record), faults=certain_faults)

    def _large_impacts(self, calculator: OnRecordCalculator, record: Record) -> list[FlagImpact]:
        """Returns the flags on members, and on the data of reviews, that are large enough to hold a day."""
        if not calculator.rulebook.holds_publication:
            return []
        impacts = list(member_impacts(calculator, self._full.members, self._full.flags))
        for review in calculator.released(self._calendar, as_day(self.since)):
            day = review.implementation_date
            if day > self._last_published or day not in calculator.fixed or record.former_acceptances:
                impacts += review_impacts(calculator, self._calendar, self._weights, review)
        return [impact for impact in impacts if impact.size_bp > calculator.rulebook.checks.hold_above_bp]

    def outcome(self, release: Release) -> Outcome:
        """Returns the checked tables up to the released day, with any fixed reviews and forward corrections."""
        rulebook = self._task.rulebook
        end = self._task.end
        notices = list(self._notices)
        if self._waiting_for and all(hold.kind == Fault.NO_REVIEW or hold.day > end for hold in release.holds):
            notices.append(f"waits for {self._waiting_for}.")
            end = release.through or end
        notices += correction_notices(rulebook)
        if release.through is None:
            return Outcome(rulebook, "levels", self.since, end, {}, {}, notices=notices)
        today = max(self._task.end, as_day(dt.date.today()))
        calendar = index_market_of(rulebook, self._task.inputs.tables_only(), today).calendar
        if calendar_notice := calendar.ending(today):
            notices.append(calendar_notice)
        tables = self._released.tables | self._with_held_flags(release) | self._fixed_reviews()
        outcome = self._step.checked_outcome(self._released.calculator, self.since, end, tables, notices)
        frozen = release.corrections.frozen if outcome.passed and release.corrections else []
        if frozen:
            with self._task.warehouse.reading() as reader:
                outcome.tables.update(with_correction_rows(reader, rulebook, tables, frozen))
        if not rulebook.segments and self.since == dt.date.min:
            outcome.tables.update(no_more_segments(self._task))
        return replace(outcome, closing_weights=self._released.members.closing_weights())

    def _with_held_flags(self, release: Release) -> Tables:
        """Adds the flags that hold a day to the exceptions, which would otherwise end before that day."""
        if self._released is self._full or release.through is None:
            return {}
        holding_ids = {hold.flag for hold in release.holds}
        held_flags = (flag for flag in self._full.flags if flag.id in holding_ids and flag.day > release.through)
        held_rows = note_flags(held_flags, ExceptionLog()).frame()
        return {"exceptions": pd.concat([self._released.tables["exceptions"], held_rows], ignore_index=True)}

    def _fixed_reviews(self) -> Tables:
        """Fixes the reviews whose release dates the published levels reach."""
        if not isinstance(self._full.calculator, OnRecordCalculator):
            return {}
        calculator = replace(self._full.calculator, end=self._released.last_day)
        since = as_day(self.since)
        if not calculator.released(self._calendar, since):
            return {}
        with self._task.warehouse.reading() as reader:
            universe = members_needed(reader, calculator.rulebook, self._reviews, self._first_open_review)
        return calculator.fix(self._calendar, universe, since)


def _readiness(calculator: OnRecordCalculator, members: Membership, first: Day) -> Readiness:
    """Finds how far the members have their closes, from the first day on record that is new or would be restated."""
    calendar = calculator.index_market.calendar
    eve = min(first - ONE_DAY, calculator.end)
    # The search starts from the last session up to the eve, and no earlier than the first calculated day.
    earlier_sessions = calendar.between(members.days[0], max(eve, members.days[0]))
    start = max([members.days[0], *earlier_sessions[-1:]])
    days = calendar.between(start + ONE_DAY, calculator.end)
    if not len(days):
        return Readiness(start, calendar.after(start), "")
    held = members.shares(days) > 0
    now = dt.datetime.now(dt.UTC)
    return ready_through(calculator.rulebook, calculator.index_market, start, days, members.securities, held, now)
