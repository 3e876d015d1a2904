"""The close of many indices: each step for all that need it, and then one commit."""

import datetime as dt
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from itertools import groupby

from index_pipelines.errors import IndexPipelinesError, WarehouseError
from index_pipelines.market.arrays import Day
from index_pipelines.operations.kinds.step import Outcome
from index_pipelines.operations.kinds.steps import steps_of
from index_pipelines.operations.publishing import client_files
from index_pipelines.operations.publishing.client_files import Publication
from index_pipelines.operations.registry import with_underlyings
from index_pipelines.operations.running.committing import commit
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.rulebook.model import AnyRulebook

# Indices that share their queries and commits. More would gain little, and keep a load waiting for longer.
_GROUP = 100
# Results are committed early once this many rows wait, so that long histories do not fill the memory.
_MOST_ROWS = 2_000_000


@dataclass(frozen=True)
class Done:
    """One step of one index, which was out of date from `since`. Its result can be the reason that it failed."""

    rulebook: AnyRulebook
    step: str
    since: dt.date
    result: Outcome | Publication | str

    @property
    def stops_the_index(self) -> bool:
        result = self.result
        return isinstance(result, str) or (isinstance(result, Outcome) and (result.withheld or not result.passed))


def in_groups(pipeline: Pipeline, rulebooks: Sequence[AnyRulebook]) -> Iterator[list[AnyRulebook]]:
    """Indices of one kind at a time, each after those that it follows. The group in hand shares its queries."""

    def turn(rulebook: AnyRulebook) -> tuple[int, str]:
        return len(with_underlyings(pipeline.home, [rulebook])), type(rulebook).__name__

    for _, alike in groupby(sorted(rulebooks, key=turn), turn):
        rest = list(alike)
        for group in (rest[at : at + _GROUP] for at in range(0, len(rest), _GROUP)):
            with pipeline.sharing(rulebook.id for rulebook in group):
                yield group


def steps_due(pipeline: Pipeline, rulebook: AnyRulebook, to: Day) -> dict[str, dt.date]:
    """The steps that are out of date, and the client files if they are. Each has the first date concerned."""
    stale = pipeline.outdated(rulebook, to)
    with pipeline.warehouse.reading() as reader:
        if stale or client_files.is_outdated(reader, pipeline.home, rulebook.id):
            return stale | {client_files.STEP: min(stale.values(), default=dt.date.max)}
    return {}


def close(pipeline: Pipeline, ends: Mapping[str, Day], run_id: str) -> Iterator[Done]:
    """Brings each index up to its day. One that fails stops only those that follow it. The caller has the run lock."""
    failed: set[str] = set()
    for group in in_groups(pipeline, [pipeline.rulebook(index_id) for index_id in ends]):
        due = {rulebook.id: steps_due(pipeline, rulebook, ends[rulebook.id]) for rulebook in group}
        for rulebook in group:
            for step in steps_of(rulebook).values():
                for source in {index_id for index_id, _ in step.sources(rulebook)} & failed - {rulebook.id}:
                    failed.add(rulebook.id)
                    yield Done(rulebook, step.name, dt.date.max, f"its underlying, {source}, failed.")
        for name in [*steps_of(group[0]), client_files.STEP]:
            own = {r.id: (ends[r.id], due[r.id][name]) for r in group if name in due[r.id] and r.id not in failed}
            for done in _take(pipeline, name, own, run_id):
                if done.stops_the_index:
                    failed.add(done.rulebook.id)
                yield done


def _take(pipeline: Pipeline, step: str, indices: Mapping[str, tuple[Day, dt.date]], run_id: str) -> Iterator[Done]:
    waiting, rows = list[Done](), 0
    for number, (index_id, (to, since)) in enumerate(indices.items(), start=1):
        rulebook = pipeline.rulebook(index_id)
        result = _attempt(pipeline, rulebook, step, to)
        waiting.append(Done(rulebook, step, since, result))
        rows += sum(map(len, result.tables.values())) if isinstance(result, Outcome) else 0
        if number == len(indices) or rows > _MOST_ROWS:
            results = [done.result for done in waiting]
            commit(pipeline, [r for r in results if isinstance(r, Outcome) and r.passed], run_id)
            client_files.note_written(pipeline, [r for r in results if isinstance(r, Publication)], run_id)
            yield from waiting
            waiting, rows = [], 0


def _attempt(pipeline: Pipeline, rulebook: AnyRulebook, step: str, to: Day) -> Outcome | Publication | str:
    try:
        if step == client_files.STEP:
            return client_files.write_due(pipeline, rulebook)
        return pipeline.calculate(rulebook, step, to)
    except (WarehouseError, OSError):
        # Not this index's fault, and the others would meet it too.
        raise
    except Exception as error:
        # Even a fault that we did not foresee must not stop the other indices.
        return str(error) if isinstance(error, IndexPipelinesError) else f"its {step} failed: {error!r}"
