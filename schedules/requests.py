"""The runs that bring indices up to date. The command line, the schedules and the sensors all ask for these."""

import datetime as dt
from collections.abc import Collection, Iterable, Mapping

import dagster as dg

from index_pipelines.assets.liveness import RUNNING
from index_pipelines.assets.names import AGAIN_TAG, INDEX_TAG, TO_TAG, job_name, step_key
from index_pipelines.assets.partitions import range_tags, this_year
from index_pipelines.kinds.interface import steps_of
from index_pipelines.market.arrays import Day, year_of
from index_pipelines.publish import client_files
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.closing import steps_due
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.registry import first_year

INPUTS_JOB = "check_inputs"
INBOX_JOB = "load_inbox"
CLOSE_JOB = "close"
REFUSED = "Refused"
"""The key, in a failure's metadata, of why an act was not taken."""


def request_for(
    pipeline: Pipeline, rulebook: IndexRules, to: Day, again_from: int | None = None
) -> dg.RunRequest | None:
    """A run of one index's steps and years that are missing or out of date, and of every step from `again_from`."""
    due = steps_due(pipeline, rulebook, to)
    if again_from:
        steps = [*steps_of(rulebook), client_files.STEP]
        due = {step: min(due.get(step, dt.date.max), dt.date(again_from, 1, 1)) for step in steps}
    if not due:
        return None
    years = years_of(pipeline, rulebook, min(due.values()), to)
    tags = range_tags(years[0], years[-1]) | {TO_TAG: str(to), INDEX_TAG: rulebook.id}
    return dg.RunRequest(
        job_name=job_name(rulebook.id),
        asset_selection=[step_key(rulebook.id, step) for step in due],
        tags=tags | ({AGAIN_TAG: str(again_from)} if again_from else {}),
    )


def close_request(ends: Mapping[str, Day], keys: Iterable[str] = ()) -> dg.RunRequest:
    """One run that brings several indices up to their days."""
    config = {"indices": {index_id: str(day) for index_id, day in ends.items()}, "keys": list(keys)}
    return dg.RunRequest(job_name=CLOSE_JOB, run_config={"ops": {"close_indices": {"config": config}}})


def years_of(pipeline: Pipeline, rulebook: IndexRules, since: dt.date, to: Day) -> range:
    """The partitions that a run over some days fills."""
    base_year = first_year(pipeline.home, rulebook)
    last = min(max(year_of(to), base_year), this_year())
    first = min(max(since.year, base_year), last)
    with pipeline.warehouse.reading() as reader:
        # A generated market has no later years to wait for, so they do not show as missing.
        ended = reader.is_generated() and to >= pipeline.inputs.last_day
    return range(first, (this_year() if ended else last) + 1)


def is_busy(instance: dg.DagsterInstance, index_id: str) -> bool:
    """Whether a run that can be of an index is in the queue or under way."""
    return bool({job_name(index_id), CLOSE_JOB} & set(busy_jobs(instance)))


def busy_jobs(instance: dg.DagsterInstance) -> Collection[str]:
    """The jobs that have a run in the queue or under way."""
    return {run.job_name for run in instance.get_runs(dg.RunsFilter(statuses=[dg.DagsterRunStatus.QUEUED, *RUNNING]))}


def failure_reason(instance: dg.DagsterInstance, run_id: str) -> str:
    """Why a run failed, in our own words where we gave them."""
    kinds = dg.DagsterEventType
    reasons = []
    wanted = {kinds.ASSET_CHECK_EVALUATION, kinds.STEP_FAILURE, kinds.RUN_FAILURE}
    for record in instance.get_records_for_run(run_id, of_type=wanted).records:
        event = record.event_log_entry.get_dagster_event()
        if event.event_type == kinds.ASSET_CHECK_EVALUATION:
            check = event.asset_check_evaluation_data
            reasons += [] if check.passed else [check.description or check.check_name]
        elif event.is_step_failure and (told := event.step_failure_data.user_failure_data):
            return told.description or ""
        elif not reasons:
            error = event.step_failure_data.error if event.is_step_failure else event.job_failure_data.error
            reasons.append((error.cause or error).message.strip() if error else event.message or "")
    return "\n".join(reasons) or f"run {run_id} failed. The UI has its log."


def failures_of(instance: dg.DagsterInstance, run_id: str) -> dict[str, str]:
    """Why each index failed in a close of several. Empty if the run failed as a whole."""
    records = instance.get_records_for_run(run_id, of_type=dg.DagsterEventType.STEP_FAILURE).records
    told = [record.event_log_entry.get_dagster_event().step_failure_data.user_failure_data for record in records]
    return {index_id: str(reason.value) for data in told if data for index_id, reason in data.metadata.items()}


def is_refusal(instance: dg.DagsterInstance, run_id: str) -> bool:
    """Whether a run failed only because what was typed into its form was refused."""
    records = instance.get_records_for_run(run_id, of_type=dg.DagsterEventType.STEP_FAILURE).records
    told = [record.event_log_entry.get_dagster_event().step_failure_data.user_failure_data for record in records]
    return any(data and REFUSED in data.metadata for data in told)
