"""Finds which steps of an index are out of date, and calculates one. It knows no kind of index, and no step."""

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
from index_pipelines.runner.releasing import released
from index_pipelines.store.context import RunContext
from index_pipelines.store.format import REVISION
from index_pipelines.store.queries.record import rulings_since
from index_pipelines.store.queries.reviews import last_fixed_release
from index_pipelines.store.reader import NEVER, Progress, Reader
from index_pipelines.store.registry import last_day_of
from index_pipelines.store.rule_versions import require_same_past, require_signed_if_looser, rule_changes


class Pipeline(RunContext):
    """One run's work in a home."""

    def outdated(self, rulebook: IndexRules, to: Day = LATEST) -> dict[str, dt.date]:
        """The steps that a run must take, each with the first date that is missing or out of date."""
        stale: dict[str, dt.date] = {}
        try:
            with self.warehouse.reading():
                for name, step in steps_of(rulebook).items():
                    changes = self._changes(step, self._task(rulebook, step, to))
                    if dates := [*stale.values(), *(change.date for change in changes)]:
                        stale[name] = min(dates)
        except IndexPipelinesError:
            # A run will meet the same fault, and fail where it is seen.
            return dict.fromkeys(steps_of(rulebook), dt.date.min)
        return stale

    def calculate(self, rulebook: IndexRules, name: str, to: Day = LATEST, again_from: Day = LATEST) -> Outcome:
        """Calculates what is missing or out of date, and all from `again_from`, up to a day or the last prices."""
        kind_of(rulebook).require_base_date(self.inputs, rulebook)
        step = steps_of(rulebook)[name]
        with self.warehouse.reading() as reader:
            require_same_past(reader, rulebook)
            # The registered file can also be edited by hand.
            require_signed_if_looser(reader, rulebook)
            for missing in (earlier for earlier in step.after if not reader.progress(rulebook.id, earlier)):
                raise DataError(f"there is no {missing} yet. Materialise that first.")
            task = self._task(rulebook, step, to)
            remedy = "A close or a level has a mistyped year. Withdraw its file, or cancel its row."
            require_plausible(as_date(task.end), OBSERVED_YEARS, "the data's last day", remedy)
            start = min([again_from, *(as_day(change.date) for change in self._changes(step, task))])
        outcome = self._outcome(step, task, start)
        if "fixed_reviews" in outcome.tables and (stale := self.outdated(rulebook, to).keys() - {name}):
            raise DataError(f"a review is to be fixed, and the {min(stale)} is out of date. Materialise that first.")
        return outcome

    def _outcome(self, step: Step[Any], task: Task[Any], start: Day, fault: Hold | None = None) -> Outcome:
        """Has a step calculate from a day. After an error in the data, it tries again for as much as can be had."""
        try:
            if isinstance(step, PreparingStep):
                return step.calculate(task, start)
            assert isinstance(step, LevelsStep)
            causes = partial(self._causes, step, task)
            return released(
                task, step.propose(task, start, fault), causes, lambda: self._task(task.rulebook, step, LATEST).end
            )
        except DataError as error:
            if start > as_day(task.rulebook.base_date):
                # It may only be that this needs more of the past than was read. If not, the error comes again.
                return self._outcome(step, task, EARLIEST)
            if (
                step.publishes
                and (hold := self._hold_for(error, task.rulebook))
                and hold.day < (fault.day if fault else LATEST)
            ):
                return self._outcome(step, task, start, hold)
            raise

    def _hold_for(self, error: DataError, rulebook: IndexRules) -> Hold | None:
        """On record, a new day that cannot be calculated is held, and the days before it are still published."""
        if not (isinstance(error, DayError) and rulebook.record_from):
            return None
        with self.warehouse.reading() as reader:
            is_new = error.day > max(reader.last_level_date(rulebook.id) or dt.date.min, rulebook.base_date)
        return Hold(as_day(error.day), None, None, Fault.NO_LEVEL.value, str(error)) if is_new else None

    def _task(self, rulebook: IndexRules, step: Step[Any], to: Day) -> Task[Any]:
        """Only retirement, or prices that are withdrawn, cut short what is stored; and never a fixed review."""
        index_id, fixed = rulebook.id, None
        with self.warehouse.reading() as reader:
            last = last_day_of(reader, self.home, rulebook)
            if step.publishes:
                stored = reader.last_level_date(index_id)
            else:
                stored = reader.furthest_run(index_id)
                fixed = last_fixed_release(reader, index_id)
            # Published days that are left standing can outlast their prices.
            followed = [reader.last_level_date(own) for own, _ in step.sources(rulebook) if own != index_id]
        loaded = kind_of(rulebook).last_input_day(self.inputs)
        reach = max([loaded, *map(as_day, filter(None, followed))])
        end = min(max(to, as_day(stored or dt.date.min)), reach, as_day(last or dt.date.max))
        end = max(end, as_day(rulebook.base_date), as_day(fixed or dt.date.min))
        return Task(rulebook, end, self.warehouse, self.inputs, as_day(last or LATEST))

    def _changes(self, step: Step[Any], task: Task[Any]) -> list[Change]:
        """Everything that leaves a step's stored results short, or out of date."""
        with self.warehouse.reading() as reader:
            if (progress := reader.progress(task.rulebook.id, step.name)) is None or progress.revision < REVISION:
                return [Change(dt.date.min)]
            earlier = [
                Change(first)
                for own, table in step.sources(task.rulebook)
                if (first := reader.first_change(table, own, progress.recorded_at))
                and (own == task.rulebook.id or first <= step.reads_others_through(reader, task))
            ]
            return [*_decided(reader, task.rulebook, progress), *earlier, *step.changes(reader, task, progress)]

    def _causes(self, step: LevelsStep[Any], task: Task[Any], as_of: dt.datetime | None) -> list[Change]:
        """Gives all that has happened to an index since the publication that stood at a time, or since its last."""
        index_id = task.rulebook.id
        upgrade = [Change(dt.date.min, UPGRADE)] if is_moved_by_upgrade(self.warehouse, index_id) else []
        with self.warehouse.reading() as reader:
            if progress := reader.progress(index_id, step.name, as_of):
                return [*upgrade, *_decided(reader, task.rulebook, progress), *step.causes(reader, task, progress)]
            # Its very first day has been held, so every load is still to be taken up.
            never_run = Progress(as_date(task.end), NEVER, NEVER, REVISION)
            return [*rulings_since(reader, index_id, NEVER), *step.causes(reader, task, never_run)]


def _decided(reader: Reader, rulebook: IndexRules, progress: Progress) -> list[Change]:
    since = progress.recorded_at
    return [*rule_changes(reader, rulebook, since), *rulings_since(reader, rulebook.id, since)]
