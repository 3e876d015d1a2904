"""The job `close`, which brings many indices up to date in one process, and still reports each asset.

`requests.run_request` asks for this job for a schedule, or whenever several indices are due. The job calls
`assets.closing.close_and_report`, as an index's own job does.
"""

from collections.abc import Mapping
from contextlib import nullcontext

import dagster as dg

from index_pipelines.assets.closing import RESOURCES, close_and_report
from index_pipelines.assets.failures import plain_failures, reading_a_form
from index_pipelines.assets.results import record_checks
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.event_log import KeptEventLog
from index_pipelines.schedules.forms import parse_form_date
from index_pipelines.schedules.requests import CLOSE_JOB, years_of
from index_pipelines.store.registry import registered_rulebook

_CONFIG = {
    "indices": dg.Field({str: str}, description="The day to bring each index up to, by its id."),
    "again_from": dg.Field({str: str}, default_value={}, description="The day to calculate again from, by its id."),
    "keys": dg.Field([str], default_value=[], description="Tells the recalculate sensor what has been tried."),
}


def close_job() -> dg.JobDefinition:
    """Defines the job, which fails at the end if any index did. The failure's metadata has each index's reason."""

    @dg.op(config_schema=_CONFIG, required_resource_keys=RESOURCES)
    def close_indices(context: dg.OpExecutionContext) -> None:
        pipeline: Pipeline = context.resources.pipeline
        log = context.instance.event_log_storage
        failures = {}
        with plain_failures():
            with reading_a_form():
                ends = _days_by_index(pipeline, context.op_config["indices"])
                again_from = _days_by_index(pipeline, context.op_config["again_from"])
            for report in close_and_report(context, ends, again_from):
                years = years_of(pipeline, pipeline.rulebook(report.index_id), report.since, ends[report.index_id])
                with log.together() if isinstance(log, KeptEventLog) else nullcontext():
                    for year, metadata in report.by_year(years).items():
                        context.log_event(dg.AssetMaterialization(report.key, metadata=metadata, partition=str(year)))
                    record_checks(context.instance, report.key, report.checks)
                if report.failure:
                    failures[report.index_id] = report.failure
            if failures:
                reasons = "\n".join(f"{index_id}: {reason}" for index_id, reason in failures.items())
                raise dg.Failure(reasons, metadata=failures, allow_retries=False)

    @dg.job(name=CLOSE_JOB, description="Brings several indices up to date.", executor_def=dg.in_process_executor)
    def job() -> None:
        close_indices()

    return job


def _days_by_index(pipeline: Pipeline, texts: Mapping[str, str]) -> dict[str, Day]:
    """Reads a day for each of some indices, and refuses an index that the home does not run."""
    for index_id in texts.keys() - rulebooks_in(pipeline.home.rulebooks).keys():
        # This raises the usual error for an index that is not registered.
        registered_rulebook(pipeline.home, index_id)
    return {index_id: as_day(parse_form_date(text)) for index_id, text in texts.items()}
