"""The one way in which a Dagster run brings indices up to date.

An index's own job (`indices.py`) and the job `close` (`schedules.closing`) both call `close_and_report`. It hands the
work to `runner.closing.close`, and turns each finished step into a `StepReport` for the job to record.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping

import dagster as dg

from index_pipelines.admin.reporting import refresh_reports
from index_pipelines.admin.state import IndexState, state_of
from index_pipelines.admin.status import states_of
from index_pipelines.assets.results import StepReport, report_of
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.market.arrays import Day
from index_pipelines.runner.closing import close
from index_pipelines.runner.pipeline import Pipeline

RESOURCES = {"pipeline", "executor", "tracebacks"}
"""The resources that an op must require in order to call `close_and_report`."""


def close_and_report(
    context: dg.OpExecutionContext | dg.AssetExecutionContext,
    ends: Mapping[str, Day],
    again_from: Mapping[str, Day],
    steps: Collection[str] | None = None,
) -> Iterator[StepReport]:
    """Brings some indices up to date, and yields what Dagster is to be told of each step.

    The arguments are those of `runner.closing.close`. The factsheets are written last, so that no index's client files
    wait for them.
    """
    pipeline: Pipeline = context.resources.pipeline
    now = dt.datetime.now(dt.UTC)
    states: dict[str, IndexState] = {}
    for done, since in close(pipeline, context.resources.executor, ends, context.run.run_id, again_from, steps):
        index_id = done.rulebook.id
        if done.stops_the_index:
            states.pop(index_id, None)
        elif done.step == "levels":
            states[index_id] = state_of(pipeline, done.rulebook, now)
        yield report_of(pipeline, done, since, states.get(index_id), context.log)
    try:
        states |= states_of(pipeline, [pipeline.rulebook(name) for name in ends if name not in states], now)
        refresh_reports(pipeline, states, now)
    except (IndexPipelinesError, OSError) as error:
        # The levels and the client files are published, so the run has done its work.
        warning = f"The reports could not be written: {error}"
        context.log.warning(warning)
        pipeline.warnings.append(warning)
