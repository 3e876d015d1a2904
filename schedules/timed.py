"""The schedules: each index's daily close, and the nightly backfill."""

import datetime as dt
from collections.abc import Iterator, Sequence

import dagster as dg

from index_pipelines.assets.names import identifier, step_key
from index_pipelines.assets.partitions import this_year
from index_pipelines.calculation.view import view_of
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.home import Home
from index_pipelines.market.arrays import as_day, year_of
from index_pipelines.operations.pipeline import Pipeline
from index_pipelines.operations.readiness import readiness
from index_pipelines.operations.registry import root_of
from index_pipelines.operations.retirement import has_ended
from index_pipelines.operations.timetable import close_time
from index_pipelines.review.steps import steps_of
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.schedules.requests import busy_jobs, job_name, request_for


def close_schedule(home: Home, rulebook: AnyRulebook) -> dg.ScheduleDefinition:
    """Calculates the day after its market closes."""
    time, zone = close_time(root_of(home, rulebook))

    @dg.schedule(
        name=f"close_{identifier(rulebook.id)}",
        cron_schedule=f"{time.minute} {time.hour} * * *",
        execution_timezone=zone,
        job_name=job_name(rulebook.id),
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Publishes the day's close once its prices are in.",
    )
    def close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if job_name(rulebook.id) in busy_jobs(context.instance):
            return dg.SkipReason("A run of this index is under way.")
        try:
            return _close(Pipeline(home), rulebook.id, context.scheduled_execution_time)
        except IndexPipelinesError as error:
            return dg.SkipReason(f"Waiting: {error}")

    return close


def _close(pipeline: Pipeline, index_id: str, now: dt.datetime) -> dg.RunRequest | dg.SkipReason:
    rulebook, today = pipeline.rulebook(index_id), as_day(now.date())
    if has_ended(pipeline.home, rulebook):
        return dg.SkipReason("The index is retired.")
    root = root_of(pipeline.home, rulebook)
    if view_of(root, pipeline.inputs.market(today), today).calendar.on_or_before(today) != today:
        return dg.SkipReason(f"{today} is not a calculation day.")
    ready = readiness(pipeline, root, now)
    if ready.through < today:
        return dg.SkipReason(
            f"Waiting for {ready.waiting_for}. The recalculate sensor runs the index when they arrive."
        )
    if not isinstance(rulebook, Rulebook) and pipeline.outdated(pipeline.rulebook(rulebook.underlying), today):
        return dg.SkipReason(f"Waiting for {rulebook.underlying}. The recalculate sensor runs this index after it.")
    return request_for(pipeline, rulebook, today) or dg.SkipReason(f"{today} is published.")


def backfill_schedule(home: Home, rulebook: AnyRulebook, position: int) -> dg.ScheduleDefinition:
    """Fills an index's missing and outdated years, oldest first, in one run. Underlyings have earlier positions."""

    @dg.schedule(
        name=f"backfill_{identifier(rulebook.id)}",
        cron_schedule=f"{position % 60} {min(3 + position // 60, 23)} * * *",
        execution_timezone="UTC",
        job_name=job_name(rulebook.id),
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Fills the years that are missing or out of date, and retries what failed.",
    )
    def backfill(context: dg.ScheduleEvaluationContext) -> Iterator[dg.RunRequest | dg.SkipReason]:
        if job_name(rulebook.id) in busy_jobs(context.instance):
            yield dg.SkipReason("A run of this index is under way.")
            return
        try:
            pipeline = Pipeline(home)
            current = pipeline.rulebook(rulebook.id)
            root = root_of(home, current)
            to = readiness(pipeline, root, context.scheduled_execution_time).through
            missing = _missing_years(
                context.instance, current, range(root.base_date.year, min(year_of(to), this_year()) + 1)
            )
            yield request_for(pipeline, current, to, again_from=min(missing, default=None)) or dg.SkipReason(
                "Every year is current."
            )
        except IndexPipelinesError as error:
            yield dg.SkipReason(f"Waiting: {error}")

    return backfill


def _missing_years(instance: dg.DagsterInstance, rulebook: AnyRulebook, years: Sequence[int]) -> list[int]:
    made = [instance.get_materialized_partitions(step_key(rulebook.id, step)) for step in steps_of(rulebook)]
    return [year for year in years if any(str(year) not in partitions for partitions in made)]
