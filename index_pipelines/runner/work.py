"""One step of one index as a work item, and the executor that carries work items out.

A work item reads the warehouse and changes nothing, so any process can carry it out. `closing.py` makes the items and
stores their results. An item goes on to `Pipeline.calculate`, or to `client_files.drafts_of`.
"""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from index_pipelines.errors import IndexPipelinesError, WarehouseError
from index_pipelines.kinds.step import Outcome
from index_pipelines.market.arrays import LATEST, Day
from index_pipelines.publish import client_files
from index_pipelines.publish.client_files import Draft
from index_pipelines.runner.pipeline import Pipeline

T = TypeVar("T")
Result = Outcome | list[Draft] | str
"""What a work item returns: a step's outcome, drafts of client files, or the reason why it failed."""


@dataclass(frozen=True)
class WorkItem:
    """One step of one index, up to the day `to`.

    Every day from `again_from` is calculated afresh. For the client files' step, `days` lists the days to write.
    """

    index_id: str
    step: str
    to: Day
    again_from: Day = LATEST
    days: Sequence[dt.date] = ()


class Executor:
    """Does the work in this process. A cluster's executor sends it to workers."""

    definitions = "index_pipelines.definitions"
    """The module that Dagster loads for runs with this executor."""
    group_size = 100
    """How many indices share their queries and commits. More would gain little, and keep a load waiting longer."""

    def work(self, pipeline: Pipeline, items: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
        """Yields each work item with its result, as each is finished."""
        return ((item, result_or_failure(item, partial(_carry_out, pipeline, item))) for item in items)


def result_or_failure(item: WorkItem, work: Callable[[], T]) -> T | str:
    """Returns the result of calling `work`, or the reason why the call failed."""
    try:
        return work()
    except (WarehouseError, OSError):
        # This is not the fault of one index, and the others would meet it too.
        raise
    except Exception as error:
        # Even a fault that we did not foresee must not stop the other indices.
        return str(error) if isinstance(error, IndexPipelinesError) else f"its {item.step} failed: {error!r}"


def _carry_out(pipeline: Pipeline, item: WorkItem) -> Result:
    rulebook = pipeline.rulebook(item.index_id)
    if item.step == client_files.STEP:
        return list(client_files.drafts_of(pipeline, rulebook, item.days))
    return pipeline.calculate(rulebook, item.step, item.to, item.again_from)
