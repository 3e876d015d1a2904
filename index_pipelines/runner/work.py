"""One step of one index as a piece of work. It reads the warehouse and changes nothing, so it can be done anywhere."""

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
"""What an order gives, or why it failed."""


@dataclass(frozen=True)
class WorkItem:
    """A step up to a day, which also does all from `again_from` afresh. Client files are those of `days`."""

    index_id: str
    step: str
    to: Day
    again_from: Day = LATEST
    days: Sequence[dt.date] = ()


class Executor:
    """Does the work in this process. A cluster's executor sends it to workers."""

    definitions = "index_pipelines.definitions"
    """The module that Dagster loads for it."""
    group_size = 100
    """Indices that share their queries and commits. More would gain little, and keep a load waiting for longer."""

    def work(self, pipeline: Pipeline, orders: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
        """Each order with its result, as they get done."""
        return ((order, guarded(order, partial(_carry_out, pipeline, order))) for order in orders)


def guarded(order: WorkItem, work: Callable[[], T]) -> T | str:
    """What some work gives, or why it failed."""
    try:
        return work()
    except (WarehouseError, OSError):
        # Not this index's fault, and the others would meet it too.
        raise
    except Exception as error:
        # Even a fault that we did not foresee must not stop the other indices.
        return str(error) if isinstance(error, IndexPipelinesError) else f"its {order.step} failed: {error!r}"


def _carry_out(pipeline: Pipeline, order: WorkItem) -> Result:
    rulebook = pipeline.rulebook(order.index_id)
    if order.step == client_files.STEP:
        return list(client_files.drafts_of(pipeline, rulebook, order.days))
    return pipeline.calculate(rulebook, order.step, order.to, order.again_from)
