"""The run that brings an index up to date. The command line, the schedules and the sensors all ask for this one."""

import datetime as dt
from collections.abc import Collection

import dagster as dg

from index_pipelines.assets.liveness import RUNNING
from index_pipelines.assets.names import AGAIN_TAG, INDEX_TAG, TO_TAG, identifier, step_key
from index_pipelines.assets.partitions import range_tags, this_year
from index_pipelines.market.arrays import Day, year_of
from index_pipelines.operations import publishing
from index_pipelines.operations.pipeline import Pipeline
from index_pipelines.operations.registry import root_of
from index_pipelines.operations.retirement import has_ended
from index_pipelines.review.steps import steps_of
from index_pipelines.rulebook.model import AnyRulebook

INPUTS_JOB = "check_inputs"
INBOX_JOB = "load_inbox"


def job_name(index_id: str) -> str:
    """The job that calculates an index."""
    return f"calculate_{identifier(index_id)}"


def request_for(
    pipeline: Pipeline, rulebook: AnyRulebook, to: Day, *, even_if_current: bool = False, again_from: int | None = None
) -> dg.RunRequest | None:
    """A run of the steps and years that are missing or out of date, and of every step from the year `again_from`.

    A retired index gets one only `even_if_current`, which is when someone asks for it by name.
    """
    if not even_if_current and has_ended(pipeline.home, rulebook):
        return None
    stale = pipeline.outdated(rulebook, to)
    if again_from:
        stale = {step: min(stale.get(step, dt.date.max), dt.date(again_from, 1, 1)) for step in steps_of(rulebook)}
    if not stale:
        with pipeline.home.warehouse.reading() as reader:
            if not even_if_current and not publishing.is_outdated(reader, rulebook.id):
                return None
        stale = {"levels": dt.date.max}
    base_year = root_of(pipeline.home, rulebook).base_date.year
    last_year = max(year_of(to), base_year)
    first_year = min(max(min(stale.values()).year, base_year), last_year)
    with pipeline.home.warehouse.reading() as reader:
        # A generated market has no later years to wait for, so they do not show as missing.
        if reader.is_generated() and to >= pipeline.inputs.price_span[1]:
            last_year = this_year()
    tags = range_tags(first_year, last_year) | {TO_TAG: str(to), INDEX_TAG: rulebook.id}
    return dg.RunRequest(
        job_name=job_name(rulebook.id),
        asset_selection=[step_key(rulebook.id, step) for step in (*stale, publishing.STEP)],
        tags=tags | ({AGAIN_TAG: str(again_from)} if again_from else {}),
    )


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
