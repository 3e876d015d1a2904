"""The schedules: a daily close run for each closing time, and the nightly backfill.

Each asks `runner.readiness` which indices are due, and requests one run of the job `close` for them.
"""

import datetime as dt
import re
from collections import defaultdict
from collections.abc import Collection, Sequence

import dagster as dg

from index_pipelines.admin.status import states_of
from index_pipelines.assets.names import step_key
from index_pipelines.assets.partitions import this_year
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.kinds.interface import steps_of
from index_pipelines.kinds.timetable import close_time, last_to_close
from index_pipelines.market.arrays import Day, year_of
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import due_indices, readiness
from index_pipelines.runner.retirement import has_ended
from index_pipelines.schedules.requests import CLOSE_JOB, busy_jobs, run_request, running_indices
from index_pipelines.store.home import Home
from index_pipelines.store.registry import chain_of, first_year, with_sources

_MOST_STATES_SHOWN = 10


def close_schedules(home: Home, rulebooks: Sequence[IndexRules]) -> list[dg.ScheduleDefinition]:
    """Defines one schedule for all the indices that close at one time in one zone."""
    by_time = defaultdict(list)
    for rulebook in rulebooks:
        last_rulebook = last_to_close(chain_of(home, rulebook))
        by_time[close_time(last_rulebook, this_year())].append(rulebook.id)
    return [_close_schedule(home, index_ids, time, zone) for (time, zone), index_ids in by_time.items()]


def _close_schedule(home: Home, index_ids: Sequence[str], time: dt.time, zone: str) -> dg.ScheduleDefinition:
    """Defines the daily schedule of the indices that close at one time in one zone."""
    # Etc/GMT+1 and Etc/GMT-1 are two zones.
    zone_name = re.sub(r"\W", "_", zone.lower().replace("+", "_plus_"))

    @dg.schedule(
        name=f"close_{time:%H%M}_{zone_name}",
        cron_schedule=f"{time.minute} {time.hour} * * *",
        execution_timezone=zone,
        job_name=CLOSE_JOB,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description=f"Publishes the indices that close at {time:%H:%M} in {zone}, if their prices are in.",
    )
    def close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        now = context.scheduled_execution_time
        try:
            pipeline = Pipeline(home)
            rulebooks = [pipeline.rulebook(index_id) for index_id in index_ids]
            # The indices that these follow run too, so that none is calculated on levels that are out of date.
            needed = list(with_sources(home, rulebooks))
            running = running_indices(busy_jobs(context.instance), needed)
            if request := run_request(pipeline, due_indices(pipeline, needed, now, running), job=CLOSE_JOB):
                return request
            if running:
                return dg.SkipReason("A run is under way.")
            states = states_of(pipeline, rulebooks[:_MOST_STATES_SHOWN], now)
        except IndexPipelinesError as error:
            return dg.SkipReason(f"Waiting: {error}")
        return dg.SkipReason(" ".join(["No index is due.", *(f"{name} is {state}." for name, state in states.items())]))

    return close


def backfill_schedule(home: Home, index_ids: Sequence[str]) -> dg.ScheduleDefinition:
    """Defines the schedule that fills every index's missing and outdated years in one run."""

    @dg.schedule(
        cron_schedule="0 3 * * *",
        execution_timezone="UTC",
        job_name=CLOSE_JOB,
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Fills the years that are missing or out of date, and retries what failed.",
    )
    def backfill(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        now = context.scheduled_execution_time
        running = running_indices(busy_jobs(context.instance), index_ids)
        try:
            pipeline = Pipeline(home)
            ends = due_indices(pipeline, index_ids, now, running)
            again_from = {}
            for group in in_groups(pipeline, _idle_rulebooks(pipeline, index_ids, running)):
                for rulebook in group:
                    if missing := _days_to_backfill(context.instance, pipeline, rulebook, now):
                        again_from[rulebook.id], ends[rulebook.id] = missing
            request = run_request(pipeline, ends, again_from, job=CLOSE_JOB)
        except IndexPipelinesError as error:
            return dg.SkipReason(f"Waiting: {error}")
        return request or dg.SkipReason("A run is under way." if running else "Every year is current.")

    return backfill


def _idle_rulebooks(pipeline: Pipeline, index_ids: Sequence[str], running: Collection[str]) -> list[IndexRules]:
    return [pipeline.rulebook(index_id) for index_id in index_ids if index_id not in running]


def _days_to_backfill(
    instance: dg.DagsterInstance, pipeline: Pipeline, rulebook: IndexRules, now: dt.datetime
) -> tuple[Day, Day] | None:
    """Returns the start of the first year that Dagster has no record of, and the day that the index is ready through.

    Returns None if no year is missing, or if the index has ended or cannot run.
    """
    try:
        if has_ended(pipeline.warehouse, pipeline.home, rulebook):
            return None
        through = readiness(pipeline, rulebook, now).through
    except IndexPipelinesError:
        # One index's fault must not keep the others from being filled. The index's state reports the fault.
        return None
    materialised = [instance.get_materialized_partitions(step_key(rulebook.id, step)) for step in steps_of(rulebook)]
    for year in range(first_year(pipeline.home, rulebook), min(year_of(through), this_year()) + 1):
        if any(str(year) not in partitions for partitions in materialised):
            return Day(f"{year}-01-01"), through
    return None
