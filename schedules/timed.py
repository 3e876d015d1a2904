"""The schedules: each index's daily close, and the nightly backfill."""

import datetime as dt
from collections import defaultdict
from collections.abc import Iterator, Sequence

import dagster as dg

from index_pipelines.assets.names import identifier, job_name, step_key
from index_pipelines.assets.partitions import this_year
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.kinds.interface import steps_of
from index_pipelines.kinds.timetable import close_time, last_to_close
from index_pipelines.market.arrays import as_day, year_of
from index_pipelines.rulebook.model import IndexRules, Rulebook
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import calendar_of, due_indices, readiness
from index_pipelines.runner.retirement import has_ended
from index_pipelines.schedules.requests import CLOSE_JOB, close_request, is_busy, request_for
from index_pipelines.store.home import Home
from index_pipelines.store.registry import chain_of, first_year, with_sources


def close_schedules(home: Home, rulebooks: Sequence[IndexRules]) -> list[dg.ScheduleDefinition]:
    """A schedule for each index. Where several close at one time, the first one's runs them all."""
    by_time = defaultdict(list)
    for rulebook in rulebooks:
        by_time[close_time(last_to_close(chain_of(home, rulebook)), this_year())].append(rulebook)
    schedules = []
    for (time, zone), own in by_time.items():
        ids = [rulebook.id for rulebook in own]
        several = sum(isinstance(rulebook, Rulebook) or rulebook.follows.keys().isdisjoint(ids) for rulebook in own) > 1
        schedules += [_close_schedule(home, index_id, ids if several else [], time, zone) for index_id in ids]
    return schedules


def _close_schedule(
    home: Home, index_id: str, company: Sequence[str], time: dt.time, zone: str
) -> dg.ScheduleDefinition:
    @dg.schedule(
        name=f"close_{identifier(index_id)}",
        cron_schedule=f"{time.minute} {time.hour} * * *",
        execution_timezone=zone,
        job_name=CLOSE_JOB if company else job_name(index_id),
        default_status=dg.DefaultScheduleStatus.RUNNING,
        description="Publishes the day's close once its prices are in.",
    )
    def close(context: dg.ScheduleEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        if company and index_id != company[0]:
            return dg.SkipReason(
                f"It closes in one run with the others of its time, by close_{identifier(company[0])}."
            )
        if is_busy(context.instance, index_id):
            return dg.SkipReason("A run of this index is under way.")
        pipeline, now = Pipeline(home), context.scheduled_execution_time
        try:
            if not company:
                return _close(pipeline, index_id, now)
            ends = due_indices(pipeline, company, now)
        except IndexPipelinesError as error:
            return dg.SkipReason(f"Waiting: {error}")
        return close_request(ends) if ends else dg.SkipReason("No index is due. `index-pipelines status` says why.")

    return close


def _close(pipeline: Pipeline, index_id: str, now: dt.datetime) -> dg.RunRequest | dg.SkipReason:
    rulebook, today = pipeline.rulebook(index_id), as_day(now.date())
    if has_ended(pipeline.warehouse, pipeline.home, rulebook):
        return dg.SkipReason("The index is retired.")
    if calendar_of(pipeline, rulebook, today).on_or_before(today) != today:
        return dg.SkipReason(f"{today} is not a calculation day.")
    ready = readiness(pipeline, rulebook, now)
    if ready.through < today:
        return dg.SkipReason(
            f"Waiting for {ready.waiting_for}. The recalculate sensor runs the index when they arrive."
        )
    indices = with_sources(pipeline.home, [rulebook])
    for name in (
        name for name in rulebook.follows if name in indices and pipeline.outdated(pipeline.rulebook(name), today)
    ):
        return dg.SkipReason(f"Waiting for {name}. The recalculate sensor runs this index after it.")
    return request_for(pipeline, rulebook, today) or dg.SkipReason(f"{today} is published.")


def backfill_schedule(home: Home, rulebook: IndexRules, position: int) -> dg.ScheduleDefinition:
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
        if is_busy(context.instance, rulebook.id):
            yield dg.SkipReason("A run of this index is under way.")
            return
        try:
            pipeline = Pipeline(home)
            current = pipeline.rulebook(rulebook.id)
            if has_ended(home.warehouse, home, current):
                yield dg.SkipReason("The index is retired.")
                return
            to = readiness(pipeline, current, context.scheduled_execution_time).through
            missing = _missing_years(
                context.instance, current, range(first_year(home, current), min(year_of(to), this_year()) + 1)
            )
            yield request_for(pipeline, current, to, again_from=min(missing, default=None)) or dg.SkipReason(
                "Every year is current."
            )
        except IndexPipelinesError as error:
            yield dg.SkipReason(f"Waiting: {error}")

    return backfill


def _missing_years(instance: dg.DagsterInstance, rulebook: IndexRules, years: Sequence[int]) -> list[int]:
    made = [instance.get_materialized_partitions(step_key(rulebook.id, step)) for step in steps_of(rulebook)]
    return [year for year in years if any(str(year) not in partitions for partitions in made)]
