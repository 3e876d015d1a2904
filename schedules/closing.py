"""The job that closes many indices in one process, and still reports each asset."""

from collections.abc import Sequence
from contextlib import nullcontext

import dagster as dg

from index_pipelines.assets.dagster_private import AssetCheckEvaluationTargetMaterializationData
from index_pipelines.assets.failed_runs import show_as_failed
from index_pipelines.assets.names import step_key
from index_pipelines.assets.resources import plain_failures
from index_pipelines.assets.results import report_of
from index_pipelines.market.arrays import Day
from index_pipelines.runner.closing import close
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.event_log import KeptEventLog
from index_pipelines.schedules.requests import CLOSE_JOB, years_of


def close_job() -> dg.JobDefinition:
    """It fails at the end if any index did, with each one's reason in the failure's metadata."""
    indices = dg.Field({str: str}, description="The day to bring each index up to, by its id.")
    keys = dg.Field([str], default_value=[], description="Tells the recalculate sensor what has been tried.")

    @dg.op(config_schema={"indices": indices, "keys": keys}, required_resource_keys={"pipeline", "executor"})
    def close_indices(context: dg.OpExecutionContext) -> None:
        pipeline: Pipeline = context.resources.pipeline
        ends, failures = {index_id: Day(day, "D") for index_id, day in context.op_config["indices"].items()}, {}
        log = context.instance.event_log_storage
        with plain_failures():
            for done, since in close(pipeline, context.resources.executor, ends, context.run.run_id):
                index_id, report = done.rulebook.id, report_of(pipeline, done.result, context.log)
                key = step_key(index_id, done.step)
                years = years_of(pipeline, done.rulebook, since, ends[index_id])
                with log.together() if isinstance(log, KeptEventLog) else nullcontext():
                    for year, metadata in report.by_year(years).items():
                        context.log_event(dg.AssetMaterialization(key, metadata=metadata, partition=str(year)))
                    _report_checks(context.instance, key, report.checks)
                if report.failure:
                    failures[index_id] = report.failure
                    show_as_failed(context, index_id, done.step, years[-1], report.failure)
                elif report.held:
                    show_as_failed(context, index_id, done.step, *report.held)
        if failures:
            told = "\n".join(f"{index_id}: {reason}" for index_id, reason in failures.items())
            raise dg.Failure(told, metadata=failures, allow_retries=False)

    @dg.job(name=CLOSE_JOB, description="Brings several indices up to date.", executor_def=dg.in_process_executor)
    def job() -> None:
        close_indices()

    return job


def _report_checks(instance: dg.DagsterInstance, key: dg.AssetKey, checks: Sequence[dg.AssetCheckResult]) -> None:
    # The UI shows a check as not evaluated unless it points at the latest materialisation.
    target = None
    for latest in instance.fetch_materializations(key, limit=1).records if checks else ():
        target = AssetCheckEvaluationTargetMaterializationData(
            storage_id=latest.storage_id, run_id=latest.run_id, timestamp=latest.timestamp
        )
    for check in checks:
        assert check.check_name
        instance.report_runless_asset_event(
            dg.AssetCheckEvaluation(key, check.check_name, check.passed, {}, target, check.severity, check.description)
        )
