"""Finds which steps of an index are out of date, and calculates one step. No kind of index is named here.

`closing.py` plans a run with `Pipeline.outdated`, and an executor calls `Pipeline.calculate` for each work item. The
step does the calculation, `releasing.py` takes levels to the gate, and the `Outcome` goes back to be committed.
"""

import datetime as dt
from functools import partial
from typing import Any

from index_pipelines.errors import DataError, DayError, IndexPipelinesError
from index_pipelines.governance.upgrades import is_moved_by_upgrade
from index_pipelines.indices.causes import UPGRADE, Change
from index_pipelines.indices.holds import Fault, Hold
from index_pipelines.ingest.horizon import OBSERVED_YEARS, require_plausible
from index_pipelines.kinds.interface import kind_of, steps_of
from index_pipelines.kinds.step import LevelsStep, Outcome, PreparingStep, Step, Task
from index_pipelines.market.arrays import EARLIEST, LATEST, Day, as_date, as_day
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.releasing import take_to_gate
from index_pipelines.store.context import RunContext
from index_pipelines.store.format import CALCULATION_VERSION
from index_pipelines.store.queries.record import rulings_since
from index_pipelines.store.queries.reviews import last_fixed_release
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.reader import NEVER, Progress, Reader
from index_pipelines.store.registry import last_day_of, require_second_person
from index_pipelines.store.rule_versions import require_same_past, require_signed_if_looser, rule_changes


class Pipeline(RunContext):
    """Plans and calculates the steps of one run, on one version of a home's inputs."""

    def outdated(self, rulebook: IndexRules, to: Day = LATEST) -> dict[str, dt.date]:
        """Returns the steps that a run must take, each with the first date that is missing or out of date."""
        stale: dict[str, dt.date] = {}
        try:
            with self.warehouse.reading():
                for name, step in steps_of(rulebook).items():
                    changes = self._changes(step, self._task(rulebook, step, to))
                    # A step is also out of date from wherever an earlier step is.
                    dates = [*stale.values(), *(change.date for change in changes)]
                    if dates:
                        stale[name] = min(dates)
        except IndexPipelinesError:
            # A run will meet the same fault, and fail where it is seen.
            return dict.fromkeys(steps_of(rulebook), dt.date.min)
        return stale

    def calculate(self, rulebook: IndexRules, name: str, to: Day = LATEST, again_from: Day = LATEST) -> Outcome:
        """Calculates the step called `name` up to the day `to` or the last prices, and stores nothing.

        The outcome covers whatever is missing or out of date, and every day from `again_from`.
        """
        kind_of(rulebook).require_base_date(self.inputs, rulebook)
        step = steps_of(rulebook)[name]
        with self.warehouse.reading() as reader:
            require_same_past(reader, rulebook)
            # The registered file can also be edited by hand.
            require_signed_if_looser(reader, rulebook)
            require_second_person(self.home, reader, rulebook)
            for earlier_step in step.after:
                if not reader.progress(rulebook.id, earlier_step):
                    raise DataError(f"there is no {earlier_step} yet. Run the index, or materialise that asset.")
            task = self._task(rulebook, step, to)
            remedy = "A close or a level has a mistyped year. Withdraw its file, or cancel its row."
            require_plausible(as_date(task.end), OBSERVED_YEARS, "the data's last day", remedy)
            start = min([again_from, *(as_day(change.date) for change in self._changes(step, task))])
        outcome = self._outcome(step, task, start)
        if "fixed_reviews" in outcome.tables:
            stale = self.outdated(rulebook, to).keys() - {name}
            if stale:
                raise DataError(
                    f"a review is to be fixed, and the {min(stale)} is out of date. "
                    "Run the index, or materialise that asset."
                )
        return outcome

    def _outcome(self, step: Step[Any], task: Task[Any], start: Day, fault: Hold | None = None) -> Outcome:
        """Has a step calculate from `start`. After an error in the data, tries again for as many days as possible."""
        try:
            if isinstance(step, PreparingStep):
                return step.calculate(task, start)
            assert isinstance(step, LevelsStep)
            causes = partial(self._causes, step, task)
            proposed = step.propose(task, start, fault)
            return take_to_gate(task, proposed, causes, lambda: self._task(task.rulebook, step, LATEST).end)
        except DataError as error:
            if start > as_day(task.rulebook.base_date):
                # The step may only need more of the past than was read. If not, the error comes again.
                return self._outcome(step, task, EARLIEST)
            hold = self._hold_for(error, task.rulebook) if step.publishes else None
            # Each further try must stop earlier than the last, so that the tries come to an end.
            if hold and hold.day < (fault.day if fault else LATEST):
                return self._outcome(step, task, start, hold)
            raise

    def _hold_for(self, error: DataError, rulebook: IndexRules) -> Hold | None:
        """Returns a hold for a new day on record that cannot be calculated, so that earlier days are published."""
        if not (isinstance(error, DayError) and rulebook.record_from):
            return None
        with self.warehouse.reading() as reader:
            is_new = error.day > max(reader.last_level_date(rulebook.id) or dt.date.min, rulebook.base_date)
        return Hold(as_day(error.day), None, None, Fault.NO_LEVEL.value, str(error)) if is_new else None

    def _task(self, rulebook: IndexRules, step: Step[Any], to: Day) -> Task[Any]:
        """Returns the task for a step, with the day that the step is to end on.

        An early `to` never cuts stored results short. Only retirement or withdrawn prices do, and never before the
        release date of a fixed review.
        """
        index_id = rulebook.id
        fixed_release = None
        with self.warehouse.reading() as reader:
            retired_on = last_day_of(reader, self.home, rulebook)
            if step.publishes:
                stored_through = reader.last_level_date(index_id)
            else:
                stored_through = reader.furthest_run(index_id)
                fixed_release = last_fixed_release(reader, index_id)
            # A followed index's published days can outlast their prices, if they are left standing.
            followed_ends = [
                reader.last_level_date(source_id) for source_id, _ in step.sources(rulebook) if source_id != index_id
            ]
        last_input_day = kind_of(rulebook).last_input_day(self.inputs)
        data_end = max([last_input_day, *(as_day(day) for day in followed_ends if day)])
        requested_end = max(to, as_day(stored_through or dt.date.min))
        end = min(requested_end, data_end, as_day(retired_on or dt.date.max))
        end = max(end, as_day(rulebook.base_date), as_day(fixed_release or dt.date.min))
        return Task(rulebook, end, self.warehouse, self.inputs, as_day(retired_on or LATEST))

    def _changes(self, step: Step[Any], task: Task[Any]) -> list[Change]:
        """Returns everything that leaves a step's stored results incomplete or out of date."""
        with self.warehouse.reading() as reader:
            progress = reader.progress(task.rulebook.id, step.name)
            if progress is None or progress.revision < CALCULATION_VERSION:
                return [Change(dt.date.min)]
            source_changes = []
            for source_id, table in step.sources(task.rulebook):
                first = _first_change(reader, table, source_id, task.rulebook.id, progress.recorded_at)
                if first and (source_id == task.rulebook.id or first <= step.reads_others_through(reader, task)):
                    source_changes.append(Change(first))
            return [
                *_rule_changes_and_rulings(reader, task.rulebook, progress),
                *source_changes,
                *step.changes(reader, task, progress),
            ]

    def _causes(self, step: LevelsStep[Any], task: Task[Any], as_of: dt.datetime | None) -> list[Change]:
        """Returns all that has happened to an index since the publication that was current at `as_of`, or since its
        last.
        """
        index_id = task.rulebook.id
        upgrade = [Change(dt.date.min, UPGRADE)] if is_moved_by_upgrade(self.warehouse, index_id) else []
        with self.warehouse.reading() as reader:
            if progress := reader.progress(index_id, step.name, as_of):
                return [
                    *upgrade,
                    *_rule_changes_and_rulings(reader, task.rulebook, progress),
                    *step.causes(reader, task, progress),
                ]
            # The index's very first day has been held, so every load is still to be taken up.
            never_run = Progress(as_date(task.end), NEVER, NEVER, CALCULATION_VERSION)
            return [*rulings_since(reader, index_id, NEVER), *step.causes(reader, task, never_run)]


def _first_change(reader: Reader, table: str, source_id: str, index_id: str, since: dt.datetime) -> dt.date | None:
    """Returns the first date from which a result that an index reads has changed since a time."""
    family_id = None if source_id == index_id else family_of(reader, source_id)
    if family_id is None:
        return reader.first_change(table, source_id, since)
    # A segment's levels in other currencies, and whether they are on record, come from its family's.
    days = [reader.first_change(name, family_id, since) for name in ("segment_levels", "levels")]
    return min(filter(None, days), default=None)


def _rule_changes_and_rulings(reader: Reader, rulebook: IndexRules, progress: Progress) -> list[Change]:
    since = progress.recorded_at
    return [*rule_changes(reader, rulebook, since), *rulings_since(reader, rulebook.id, since)]
