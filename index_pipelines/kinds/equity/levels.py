"""The levels of an index of securities: from a stored close, and on record only as far as may be published."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import replace

import pandas as pd

from index_pipelines.errors import DayError
from index_pipelines.governance.corrections import judged
from index_pipelines.governance.gate import Proposal, Record, release
from index_pipelines.governance.holds import Hold, holds_table
from index_pipelines.indices.equity.calculator import marked_on_record
from index_pipelines.indices.equity.impacts import FlagImpact, Membership, member_doubts, review_doubts
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.on_record import StepsOnRecord
from index_pipelines.indices.equity.quality.scope import Flag, note_flags
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.indices.notes import Notes
from index_pipelines.kinds.checks import CHECKS
from index_pipelines.kinds.equity.coverage import Readiness, ready_through
from index_pipelines.kinds.equity.forward_corrections import with_correction_rows
from index_pipelines.kinds.equity.resuming import (
    StoredClose,
    members_needed,
    prices_from,
    prices_needed,
    resume_date,
    stored_reviews,
)
from index_pipelines.kinds.equity.reviews import Universe, Weights
from index_pipelines.kinds.equity.step import UPCOMING, SecuritiesStep, calculation_of
from index_pipelines.kinds.equity.undecided import NO_REVIEW, undecided_review, undecided_since
from index_pipelines.kinds.step import Causes, Change, Outcome, Task
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.corrected_rules import correction_notices
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.runner.releasing import Published
from index_pipelines.store.queries.holdings import joinings_and_leavings
from index_pipelines.store.reader import Progress, Reader


class Levels(SecuritiesStep):
    name, after, checks = "levels", ("calendar", "weights"), CHECKS["levels"]
    description = "Closing levels and divisors, with the adjustments and exceptions behind them."
    flags_data = publishes = True

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return end + UPCOMING * ahead

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        return rulebook.follows if any(rules.changes_between_reviews for _, rules in rulebook.eras) else {}

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        due = list(super().changes(reader, task, progress))
        yield from due
        if day := undecided_since(reader, task.rulebook.id, progress.recorded_at):
            yield Change(min(day, progress.through))
        if any(rules.selection.replace_leavers for _, rules in task.rulebook.eras):
            yield from map(
                Change, filter(None, [reader.first_change("reserves", task.rulebook.id, progress.recorded_at)])
            )
        # New days are calculated anyway, so then only the rows that reach the old ones count.
        yield from self.late_rows(reader, task, progress, progress.through if due else dt.date.max)

    def causes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        causes = list(self.late_rows(reader, task, progress))
        if any(reader.first_change(name, task.rulebook.id, progress.recorded_at) for name in (*self.after, "reserves")):
            for step in (Weights(), Universe()):
                named = {str(change.cause).partition(": ")[0] for change in causes}
                loads = step.late_rows(reader, task, progress)
                causes += [change for change in loads if str(change.cause).partition(": ")[0] not in named]
        for name, role in task.rulebook.follows.items():
            changes = [reader.first_change(table, name, progress.recorded_at) for table in ("weights", "levels")]
            if (first := min(filter(None, changes), default=dt.date.max)) <= progress.through:
                causes.append(Change(first, f"its {role}, {name}, changed from {first}"))
        yield from causes

    def calculate(self, task: Task[Rulebook], start: Day, causes: Causes) -> Outcome:
        run = _run_to_a_fault(task, start)
        run.notices += correction_notices(task.rulebook)
        if "levels" not in run.tables:
            return Outcome(task.rulebook, self.name, run.since, run.through, run.tables, {}, notices=run.notices)
        calendar = index_market_of(
            task.rulebook, task.inputs.tables_only(), today := max(task.end, as_day(dt.date.today()))
        ).calendar
        run.notices += filter(None, [calendar.ending(today)])
        tables = run.tables | {"levels": marked_on_record(run.tables["levels"], task.rulebook.record_from)}
        outcome = judged(task, self.checked(run.steps, run.since, run.through, tables, run.notices), causes)
        if outcome.verdict and (frozen := outcome.verdict.frozen):
            with task.warehouse.reading() as reader:
                outcome.tables.update(with_correction_rows(reader, task.rulebook, tables, frozen))
        return replace(outcome, closing_weights=Membership(run.steps, tables).closing_weights())


def _run_to_a_fault(task: Task[Rulebook], start: Day, fault: DayError | None = None) -> "_Run":
    """On record, the days before one that cannot be calculated are still published."""
    rulebook = task.rulebook
    try:
        return _Run(task, start, fault)
    except DayError as error:
        with task.warehouse.reading() as reader:
            first = max(reader.last_level_date(rulebook.id) or rulebook.base_date, rulebook.base_date)
        is_whole, last = start <= as_day(rulebook.base_date), fault.day if fault else dt.date.max
        if rulebook.record_from and is_whole and first < error.day < last:
            return _run_to_a_fault(task, start, error)
        raise


class _Run:
    """`tables` are the results from `since`. They are only `holds` if nothing may be published."""

    def __init__(self, task: Task[Rulebook], start: Day, fault: DayError | None) -> None:
        self._task, rulebook, index_id = task, task.rulebook, task.rulebook.id
        self.through, self.notices = task.end, list[str]()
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
            self._first = sum(as_date(r.implementation_date) < (day or dt.date.min) for r in self._reviews)
            if any(review.selection_date <= task.end for review in self._reviews[self._first :]):
                first_price = min(first_price, prices_needed(reader, rulebook, self._reviews, self._first))
        end, faults = task.end, []
        if fault:
            end, faults = as_day(fault.day) - ONE_DAY, [Hold(as_day(fault.day), None, None, "no_level", str(fault))]
        if undecided:
            # The members of the last review serve through the implementation close of the one that has failed.
            end, self._calendar = min(end, undecided.day), undecided.before(self._calendar)
        self.steps = calculation_of(task, first_price, end)
        if undecided and undecided.day < task.retired_on:
            first_held = self.steps.index_market.calendar.after(undecided.day)
            faults.append(Hold(first_held, None, None, NO_REVIEW, undecided.detail))
        self.tables, flags = self._calculate()
        if isinstance(self.steps, StepsOnRecord):
            self._put_on_record(self.steps, flags, faults)
        elif faults:
            self.tables["holds"] = holds_table(faults)

    def _calculate(self) -> tuple[Tables, list[Flag]]:
        opening = self._close.opening(self.steps.market) if self._close else None
        tables = self.steps.levels(self._calendar, self._weights, opening, self._published)
        return self.steps.flagged(tables, self._moves)

    def _doubts(
        self, steps: StepsOnRecord, members: Membership, flags: Sequence[Flag], record: Record
    ) -> list[FlagImpact]:
        """Gives the flags on members, and on the data of reviews, that are large enough to hold a day."""
        doubts = list(member_doubts(steps, members, flags))
        for review in steps.released(self._calendar, as_day(self.since)):
            day = review.implementation_date
            if day > self._published or day not in steps.fixed or record.former_acceptances:
                doubts += review_doubts(steps, self._calendar, self._weights, review)
        return [doubt for doubt in doubts if doubt.size_bp > steps.rulebook.checks.hold_above_bp]

    def _put_on_record(self, steps: StepsOnRecord, flags: Sequence[Flag], faults: Sequence[Hold]) -> None:
        """Cuts the levels off where they must stop, and fixes the reviews that they reach."""
        rulebook, since, members = steps.rulebook, as_day(self.since), Membership(steps, self.tables)
        with self._task.warehouse.reading() as reader:
            published = Published.since(reader, rulebook, self.since, steps.index_market.decisions)
        record, last = replace(published.record, fixed_reviews=frozenset(steps.fixed)), members.days[-1]
        restated = published.restated_by(self.tables["levels"])
        ready = _readiness(steps, members, max(min([self._published + ONE_DAY, *restated]), record.first_day))
        proposal = Proposal(members.days[0], min(ready.through, last), max(restated, default=EARLIEST))
        is_waiting = ready.next_day <= steps.end
        if ready.next_day < self._published <= last:
            detail = (
                f"It was published, and would now lack {ready.waiting_for}. Load them, or declare the market closed."
            )
            proposal = replace(proposal, faults=[Hold(ready.next_day, None, None, "missing_prices", detail)])
        else:
            doubts = self._doubts(steps, members, flags, record) if rulebook.holds_publication else []
            # A day that cannot be calculated may only lack the prices that are still to come.
            certain = [fault for fault in faults if fault.kind == NO_REVIEW or not is_waiting]
            proposal = replace(proposal, doubts=doubts, faults=certain)
        allowed = release(record, proposal)
        holds = allowed.holds
        if not rulebook.holds_publication and published.levels.empty and last >= record.first_day:
            self.notices.append("goes on record with hold_publication = false, so no flag will hold a day.")
        if is_waiting and all(hold.kind == NO_REVIEW for hold in holds):
            self.notices.append(f"waits for {ready.waiting_for}.")
            self.through = allowed.through or self.through
        if allowed.through is None:
            self.tables = {"holds": holds_table(holds)}
            return
        if allowed.through < members.days[-1]:
            self.steps = replace(steps, end=allowed.through)
            self.tables = self._calculate()[0]
            held = {hold.flag for hold in holds}
            noted = note_flags((flag for flag in flags if flag.id in held and flag.day > allowed.through), Notes())
            self.tables["exceptions"] = pd.concat([self.tables["exceptions"], noted.frame()], ignore_index=True)
        if holds:
            self.tables["holds"] = holds_table(holds)
        steps = replace(steps, end=as_day(self.tables["levels"]["date"].max()))
        if steps.released(self._calendar, since):
            with self._task.warehouse.reading() as reader:
                universe = members_needed(reader, rulebook, self._reviews, self._first)
            self.tables |= steps.fix(self._calendar, universe, since)


def _readiness(steps: StepsOnRecord, members: Membership, first: Day) -> Readiness:
    """Finds how far the members have their closes, from the first day on record that is new or would be restated."""
    calendar, eve = steps.index_market.calendar, min(first - ONE_DAY, steps.end)
    start = max([members.days[0], *calendar.between(members.days[0], max(eve, members.days[0]))[-1:]])
    days = calendar.between(start + ONE_DAY, steps.end)
    if not len(days):
        return Readiness(start, calendar.after(start), "")
    held, now = members.shares(days) > 0, dt.datetime.now(dt.UTC)
    return ready_through(steps.rulebook, steps.index_market, start, days, members.securities, held, now)
