"""How far an index can be published with nobody watching, and what it waits for."""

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
    """Says how far an index can be published with nobody watching, and what it waits for."""
    return kind_of(rulebook).readiness(context, rulebook, now)


def calendar_of(context: RunContext, rulebook: IndexRules, through: Day) -> Calendar:
    """Gives an index's calculation days, up to a day at least."""
    return kind_of(rulebook).calendar(context, rulebook, through)


def due_indices(
    pipeline: Pipeline, index_ids: Sequence[str], now: dt.datetime, running: Collection[str] = ()
) -> dict[str, Day]:
    """The indices that a run would change, each with the day that it is ready through. None waits for a running one."""
    rulebooks, ends = [], dict[str, Day]()
    for index_id in index_ids:
        with suppress(IndexPipelinesError):
            if not with_sources(pipeline.home, [rulebook := pipeline.rulebook(index_id)]).keys() & running:
                rulebooks.append(rulebook)
    for rulebook in chain.from_iterable(in_groups(pipeline, rulebooks)):
        # With no prices at all there is nothing to run. Any other fault gets a run, so that it fails where it is seen.
        with suppress(IndexPipelinesError):
            to = pipeline.inputs.last_day
            with suppress(IndexPipelinesError):
                to = readiness(pipeline, rulebook, now).through
            follows = with_sources(pipeline.home, [rulebook]).keys() & ends
            if not has_ended(pipeline.warehouse, pipeline.home, rulebook) and (
                follows or steps_due(pipeline, rulebook, to)
            ):
                ends[rulebook.id] = to
    return ends
