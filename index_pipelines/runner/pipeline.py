"""Finds which steps of an index are out of date, and calculates one. It knows no kind of index, and no step."""

import datetime as dt
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import pandas as pd

from index_pipelines.errors import DataError, IndexPipelinesError
from index_pipelines.ingest.horizon import OBSERVED_YEARS, require_plausible
from index_pipelines.kinds.equity.undecided import NO_REVIEW
from index_pipelines.kinds.step import Change, Outcome, Step, Task
from index_pipelines.kinds.steps import steps_of
from index_pipelines.market.arrays import EARLIEST, LATEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.store.fixed_reviews import last_day_of, rulings_since
from index_pipelines.store.format import REVISION
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.reader import Progress, Reader
from index_pipelines.store.registry import find_rulebook
from index_pipelines.store.rule_versions import require_same_past, require_signed_if_looser, rule_changes
from index_pipelines.store.shared import SharedWarehouse


class Pipeline:
    """One run's work in a home. Its indices share one state of the inputs, and all that is worked out from it."""

    def __init__(self, home: Home, inputs: Inputs | None = None) -> None:
        self.home, self.warehouse = home, home.warehouse
        self.inputs = inputs or Inputs(home.warehouse)
        self.warnings: list[str] = []
        self._rulebooks: dict[str, AnyRulebook] = {}

    @contextmanager
    def sharing(self, index_ids: Iterable[str], followed: Iterable[str] = ()) -> Iterator[None]:
        """Has some indices share their queries. Meanwhile, their results must change only through `warehouse`."""
        outer, self.warehouse = (
            self.warehouse,
            SharedWarehouse.of(self.home.warehouse, index_ids, dict.fromkeys(followed)),
        )
        try:
            yield
        finally:
            self.warehouse = outer

    def rulebook(self, index_id: str) -> AnyRulebook:
        """An index's rules as they were when this run first asked, so that all its steps follow the same ones."""
        if index_id not in self._rulebooks:
            self._rulebooks[index_id] = find_rulebook(self.home, index_id)
        return self._rulebooks[index_id]

    def outdated(self, rulebook: AnyRulebook, to: Day = LATEST) -> dict[str, dt.date]:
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

    def calculate(self, rulebook: AnyRulebook, name: str, to: Day = LATEST, again_from: Day = LATEST) -> Outcome:
        """Calculates what is missing or out of date, and all from `again_from`, up to a day or the last prices."""
        self.inputs.require_base_date(rulebook)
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
        try:
            outcome = step.calculate(task, start, lambda: self._causes(step, task))
        except DataError:
            if start <= as_day(rulebook.base_date):
                raise
            # It may only be that this needs more of the past than was read. If not, the error comes again.
            outcome = step.calculate(task, EARLIEST, lambda: self._causes(step, task))
        if "fixed_reviews" in outcome.tables and (stale := self.outdated(rulebook, to).keys() - {name}):
            raise DataError(f"a review is to be fixed, and the {min(stale)} is out of date. Materialise that first.")
        return self._with_later_holds(step, task, outcome) if step.publishes else outcome

    def _with_later_holds(self, step: Step[Any], task: Task[Any], outcome: Outcome) -> Outcome:
        """Keeps the holds on days that a run was not asked to reach, as in a backfill of an earlier year."""
        index_id, first = task.rulebook.id, as_date(task.end + ONE_DAY)
        with self.warehouse.reading() as reader:
            if not reader.own_rows(index_id, "date", "holds WHERE {own}"):
                return outcome
            last = as_date(self._task(task.rulebook, step, LATEST).end)
            holds = reader.results("holds", index_id, first, last, where=f"kind <> '{NO_REVIEW}'")
            flags = reader.results("exceptions", index_id, first, last, where="step = 'levels'")
        if holds.empty:
            return outcome
        kept = {"holds": holds} | ({"exceptions": flags} if "exceptions" in outcome.tables else {})
        joined = {name: pd.concat([outcome.tables.get(name), rows], ignore_index=True) for name, rows in kept.items()}
        return replace(outcome, tables=outcome.tables | joined)

    def _task(self, rulebook: AnyRulebook, step: Step[Any], to: Day) -> Task[Any]:
        """Only retirement, or prices that are withdrawn, cut short what is stored; and never a fixed review."""
        index_id, fixed = rulebook.id, None
        with self.warehouse.reading() as reader:
            last = last_day_of(reader, self.home, rulebook)
            if step.publishes:
                stored = reader.last_level_date(index_id)
            else:
                stored = reader.own_value(index_id, "max(through)", "progress WHERE {own} GROUP BY ALL")
                fixed = reader.own_value(index_id, "max(release_date)", "fixed_reviews WHERE {own} GROUP BY ALL")
            # Published days that are left standing can outlast their prices.
            followed = [reader.last_level_date(own) for own, _ in step.sources(rulebook) if own != index_id]
        loaded = self.inputs.price_span[1] if isinstance(rulebook, Rulebook) else self.inputs.last_day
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

    def _causes(self, step: Step[Any], task: Task[Any]) -> list[Change]:
        with self.warehouse.reading() as reader:
            progress = reader.progress(task.rulebook.id, step.name)
            return (
                [*_decided(reader, task.rulebook, progress), *step.causes(reader, task, progress)] if progress else []
            )


def _decided(reader: Reader, rulebook: AnyRulebook, progress: Progress) -> list[Change]:
    since = progress.recorded_at
    return [*rule_changes(reader, rulebook, since), *rulings_since(reader, rulebook.id, since)]
