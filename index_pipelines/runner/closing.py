"""The close of one index or many: each step for all that need it, and then one commit."""

import datetime as dt
from collections.abc import Collection, Container, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from itertools import groupby

from index_pipelines.kinds.interface import steps_of
from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import LATEST, Day, as_date
from index_pipelines.publish import client_files
from index_pipelines.publish.client_files import Publication
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.committing import commit, record_failures
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor, WorkItem, guarded
from index_pipelines.store.registry import with_sources

# Results are committed early once this many rows wait, so that long histories do not fill the memory.
_MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class Done:
    """One step of one index. Its result can be the reason that it failed."""

    rulebook: IndexRules
    step: str
    result: Outcome | Publication | str

    @property
    def failure(self) -> str | None:
        """What went wrong, if anything did. A hold or a wait for approval is no failure."""
        if isinstance(self.result, Outcome):
            return "; ".join(text for texts in self.result.failures.values() for text in texts) or None
        return self.result if isinstance(self.result, str) else None

    @property
    def stops_the_index(self) -> bool:
        result = self.result
        return isinstance(result, str) or (isinstance(result, Outcome) and (result.withheld or not result.passed))


def in_groups(
    pipeline: Pipeline, rulebooks: Sequence[IndexRules], size: int = Executor.group_size
) -> Iterator[list[IndexRules]]:
    """Indices of one kind at a time, each after those that it follows. The group in hand shares its queries."""

    def turn(rulebook: IndexRules) -> tuple[int, str]:
        return len(with_sources(pipeline.home, [rulebook])), type(rulebook).__name__

    for _, alike in groupby(sorted(rulebooks, key=turn), turn):
        rest = list(alike)
        # An index with no reviews has a quarter of the steps, and few rows.
        most = size * (1 if len(steps_of(rest[0])) > 1 else 4)
        for group in (rest[at : at + most] for at in range(0, len(rest), most)):
            followed = (name for rulebook in group for name in rulebook.follows)
            with pipeline.sharing((rulebook.id for rulebook in group), followed):
                yield group


def steps_due(pipeline: Pipeline, rulebook: IndexRules, to: Day, again_from: Day = LATEST) -> dict[str, dt.date]:
    """Gives the steps that are out of date, the client files among them, each with the first date concerned.

    With `again_from`, every step is due from that day at the latest.
    """
    stale = pipeline.outdated(rulebook, to)
    if again_from < LATEST:
        stale = {step: min(stale.get(step, dt.date.max), as_date(again_from)) for step in steps_of(rulebook)}
    with pipeline.warehouse.reading() as reader:
        if stale or client_files.is_outdated(reader, pipeline.home, rulebook.id):
            return stale | {client_files.STEP: min(stale.values(), default=dt.date.max)}
    return {}


def step_names(rulebook: IndexRules) -> list[str]:
    """Lists an index's steps in order. The client files are the last."""
    return [*steps_of(rulebook), client_files.STEP]


def close(
    pipeline: Pipeline,
    executor: Executor,
    ends: Mapping[str, Day],
    run_id: str,
    again_from: Mapping[str, Day] | None = None,
    steps: Collection[str] | None = None,
) -> Iterator[tuple[Done, dt.date]]:
    """Brings each index up to its day, and yields each step with the day from which it was out of date.

    An index in `again_from` is calculated afresh from that day, even where it is current. If `steps` is given,
    exactly those are taken, whether or not they are due. An index that fails stops only those that follow it. The
    caller has the run lock.
    """
    failed: set[str] = set()
    starts = {index_id: (again_from or {}).get(index_id, LATEST) for index_id in ends}
    for group in in_groups(pipeline, [pipeline.rulebook(index_id) for index_id in ends], executor.group_size):
        due = {
            rulebook.id: steps_due(pipeline, rulebook, ends[rulebook.id], starts[rulebook.id])
            if steps is None
            else dict.fromkeys(steps, dt.date.min)
            for rulebook in group
        }
        for rulebook in group:
            if reason := blocked(rulebook, failed):
                failed.add(rulebook.id)
                yield Done(rulebook, step_names(rulebook)[0], reason), dt.date.max
        for step in step_names(group[0]):
            taking = [index_id for index_id in due if step in due[index_id] and index_id not in failed]
            orders = [WorkItem(index_id, step, ends[index_id], starts[index_id]) for index_id in taking]
            for done in take(pipeline, executor, orders, run_id):
                if done.stops_the_index:
                    failed.add(done.rulebook.id)
                yield done, due[done.rulebook.id][step]


def blocked(rulebook: IndexRules, failed: Container[str]) -> str | None:
    """Why an index cannot run, if one that it follows has failed."""
    return next((f"its {role}, {name}, failed." for name, role in rulebook.follows.items() if name in failed), None)


def take(pipeline: Pipeline, executor: Executor, orders: Sequence[WorkItem], run_id: str) -> Iterator[Done]:
    """Has some orders of one step carried out, and stores what passes its checks."""
    orders = [
        replace(order, days=client_files.days_due(pipeline, pipeline.rulebook(order.index_id)))
        if order.step == client_files.STEP
        else order
        for order in orders
    ]
    waiting, rows = list[Done](), 0
    for number, (order, result) in enumerate(executor.work(pipeline, orders), start=1):
        rulebook = pipeline.rulebook(order.index_id)
        stored = (
            guarded(order, partial(client_files.publish, pipeline, rulebook, result))
            if isinstance(result, list)
            else result
        )
        waiting.append(Done(rulebook, order.step, stored))
        rows += sum(map(len, result.tables.values())) if isinstance(result, Outcome) else 0
        if number == len(orders) or rows > _MOST_ROWS:
            results = [done.result for done in waiting]
            commit(pipeline, [r for r in results if isinstance(r, Outcome) and r.passed], run_id)
            client_files.note_written(pipeline, [r for r in results if isinstance(r, Publication)], run_id)
            record_failures(pipeline, order.step, {done.rulebook.id: done.failure for done in waiting})
            yield from waiting
            waiting, rows = [], 0
