"""How far an unattended run can publish an index, and what the index waits for.

The schedules and sensors call `due_indices` to decide whether to start a run, and `admin.state` calls `readiness`. The
answer comes from the index's kind.
"""

import datetime as dt
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import chain

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.kinds.interface import kind_of
from index_pipelines.kinds.timetable import Readiness
from index_pipelines.market.arrays import Day
from index_pipelines.market.calendars import Calendar
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import in_groups, steps_due
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.retirement import has_ended
from index_pipelines.store.context import RunContext
from index_pipelines.store.registry import with_sources


def readiness(context: RunContext, rulebook: IndexRules, now: dt.datetime) -> Readiness:
    """Says how far an unattended run can publish an index, and what the next day waits for."""
    return kind_of(rulebook).readiness(context, rulebook, now)


def calendar_of(context: RunContext, rulebook: IndexRules, through: Day) -> Calendar:
    """Returns an index's calculation days, at least up to `through`."""
    return kind_of(rulebook).calendar(context, rulebook, through)


def due_indices(
    pipeline: Pipeline, index_ids: Sequence[str], now: dt.datetime, running: Collection[str] = ()
) -> dict[str, Day]:
    """Returns the indices that a run would change, each with the day that it is ready through.

    An index is left out if it is in `running`, or follows an index that is.
    """
    rulebooks = []
    ends: dict[str, Day] = {}
    for index_id in index_ids:
        with suppress(IndexPipelinesError):
            rulebook = pipeline.rulebook(index_id)
            if with_sources(pipeline.home, [rulebook]).keys().isdisjoint(running):
                rulebooks.append(rulebook)
    for rulebook in chain.from_iterable(in_groups(pipeline, rulebooks)):
        # With no prices at all there is nothing to run. Any other fault gets a run, so that it fails where it is seen.
        with suppress(IndexPipelinesError):
            to = pipeline.inputs.last_day
            with suppress(IndexPipelinesError):
                to = readiness(pipeline, rulebook, now).through
            due_sources = with_sources(pipeline.home, [rulebook]).keys() & ends
            if has_ended(pipeline.warehouse, pipeline.home, rulebook):
                continue
            if due_sources or steps_due(pipeline, rulebook, to):
                ends[rulebook.id] = to
    return ends
