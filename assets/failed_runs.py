"""Makes an index that is held, or that failed in a close of many, red wherever the UI shows it.

Dagster colours an asset and a job by their runs. A close of many is no run of the index's job, and a run that
publishes the days before a held one succeeds. So each of these also leaves a failed run of the index's own job.
"""

import uuid

import dagster as dg

from index_pipelines.assets.dagster_private import add_started_run, plan_materialisation
from index_pipelines.assets.names import INDEX_TAG, STANDS_FOR_TAG, job_name, step_key
from index_pipelines.assets.partitions import this_year


def show_as_failed(
    context: dg.OpExecutionContext | dg.AssetExecutionContext, index_id: str, step: str, year: int, reason: str
) -> None:
    """Records that one year of an index's step did not get done in the run of `context`, and why."""
    tags = {INDEX_TAG: index_id, STANDS_FOR_TAG: context.run.run_id}
    key, location = step_key(index_id, step), context.resources.executor.definitions
    run = add_started_run(context.instance, str(uuid.uuid4()), job_name(index_id), location, tags, key)
    plan_materialisation(context.instance, run, key, str(min(year, this_year())))
    context.instance.report_run_failed(run, reason)
