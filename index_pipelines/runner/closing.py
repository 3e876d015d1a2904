"""The daily close run of one index or many: each step for all the indices that need it, and then one commit.

`assets.closing` calls `close` inside a Dagster run, and reports each finished step. `close` gives work items to an
`Executor`, and passes the results to `committing.py` or to `publish.client_files`.
"""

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
from index_pipelines.runner.work import Executor, WorkItem, result_or_failure
from index_pipelines.store.registry import indices_read, with_sources

# Results are committed early once this many rows wait, so that long histories do not fill the memory.
_MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class FinishedStep:
    """One finished step of one index. A result that is a string is the reason why the step failed."""

    rulebook: IndexRules
    step: str
    result: Outcome | Publication | str

    @property
    def failure(self) -> str | None:
        """Returns what went wrong, or None. A hold or a wait for approval is not a failure."""
        if isinstance(self.result, Outcome):
            return "; ".join(text for texts in self.result.failures.values() for text in texts) or None
        return self.result if isinstance(self.result, str) else None

    @property
    def stops_the_index(self) -> bool:
        """Says whether the index's later steps, and its followers, must be left out of this run."""
        if isinstance(self.result, Outcome):
            return self.result.withheld or not self.result.passed
        return isinstance(self.result, str)


def in_groups(
    pipeline: Pipeline, rulebooks: Sequence[IndexRules], size: int = Executor.group_size
) -> Iterator[list[IndexRules]]:
    """Yields the indices in groups of one kind, each group after the indices that it follows.

    While the caller works on a group, the group's indices share their queries of the warehouse.
    """

    def batch_key(rulebook: IndexRules) -> tuple[int, str]:
        # A follower has more sources than any index that it follows, so it sorts after them.
        return len(with_sources(pipeline.home, [rulebook])), type(rulebook).__name__

    for _, same_key in groupby(sorted(rulebooks, key=batch_key), batch_key):
        similar = list(same_key)
        # An index with no reviews has a quarter of the steps, and few rows.
        group_size = size if len(steps_of(similar[0])) > 1 else size * 4
        for start in range(0, len(similar), group_size):
            group = similar[start : start + group_size]
            followed = (index_id for rulebook in group for index_id in indices_read(pipeline.home, rulebook))
            with pipeline.sharing((rulebook.id for rulebook in group), followed):
                yield group


def steps_due(pipeline: Pipeline, rulebook: IndexRules, to: Day, again_from: Day = LATEST) -> dict[str, dt.date]:
    """Returns the steps that are out of date, the client files among them, each with the first date concerned.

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
) -> Iterator[tuple[FinishedStep, dt.date]]:
    """Brings each index up to its day in `ends`, and yields each step with the day from which it was out of date.

    An index in `again_from` is calculated afresh from that day, even where it is current. If `steps` is given, exactly
    those steps are run, whether or not they are due. An index that fails stops only its followers. The caller must hold
    the run lock.
    """
    failed: set[str] = set()
    starts = {index_id: (again_from or {}).get(index_id, LATEST) for index_id in ends}
    for group in in_groups(pipeline, [pipeline.rulebook(index_id) for index_id in ends], executor.group_size):
        due: dict[str, dict[str, dt.date]] = {}
        for rulebook in group:
            if steps is None:
                due[rulebook.id] = steps_due(pipeline, rulebook, ends[rulebook.id], starts[rulebook.id])
            else:
                due[rulebook.id] = dict.fromkeys(steps, dt.date.min)
        for rulebook in group:
            if reason := why_blocked(pipeline, rulebook, failed):
                failed.add(rulebook.id)
                yield FinishedStep(rulebook, step_names(rulebook)[0], reason), dt.date.max
        for step in step_names(group[0]):
            index_ids = [index_id for index_id in due if step in due[index_id] and index_id not in failed]
            items = [WorkItem(index_id, step, ends[index_id], starts[index_id]) for index_id in index_ids]
            for done in run_work_items(pipeline, executor, items, run_id):
                if done.stops_the_index:
                    failed.add(done.rulebook.id)
                yield done, due[done.rulebook.id][step]


def why_blocked(pipeline: Pipeline, rulebook: IndexRules, failed: Container[str]) -> str | None:
    """Returns the reason why an index cannot run if an index that it follows has failed, or else None."""
    for followed_id, role in indices_read(pipeline.home, rulebook).items():
        if followed_id in failed:
            return f"its {role}, {followed_id}, failed."
    return None


def run_work_items(
    pipeline: Pipeline, executor: Executor, items: Sequence[WorkItem], run_id: str
) -> Iterator[FinishedStep]:
    """Has the executor carry out some work items of one step, and stores the results that pass their checks."""
    items = [_with_days_due(pipeline, item) for item in items]
    uncommitted: list[FinishedStep] = []
    row_count = 0
    for number, (item, result) in enumerate(executor.work(pipeline, items), start=1):
        rulebook = pipeline.rulebook(item.index_id)
        if isinstance(result, list):
            # A list holds drafts of client files, which only this process can publish in the home.
            publication = result_or_failure(item, partial(client_files.publish, pipeline, rulebook, result))
            uncommitted.append(FinishedStep(rulebook, item.step, publication))
        else:
            uncommitted.append(FinishedStep(rulebook, item.step, result))
        if isinstance(result, Outcome):
            row_count += sum(len(table) for table in result.tables.values())
        if number == len(items) or row_count > _MOST_ROWS:
            _store(pipeline, item.step, uncommitted, run_id)
            yield from uncommitted
            uncommitted = []
            row_count = 0


def _with_days_due(pipeline: Pipeline, item: WorkItem) -> WorkItem:
    """Adds to a work item for client files the days whose files are due. Other work items are returned unchanged."""
    if item.step != client_files.STEP:
        return item
    return replace(item, days=client_files.days_due(pipeline, pipeline.rulebook(item.index_id)))


def _store(pipeline: Pipeline, step: str, finished: Sequence[FinishedStep], run_id: str) -> None:
    """Commits the outcomes that passed, and records the client files that were written and the failures."""
    results = [done.result for done in finished]
    commit(pipeline, [result for result in results if isinstance(result, Outcome) and result.passed], run_id)
    client_files.note_written(pipeline, [result for result in results if isinstance(result, Publication)], run_id)
    record_failures(pipeline, step, {done.rulebook.id: done.failure for done in finished})
