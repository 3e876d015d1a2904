"""The parts of Dagster that we need and that it does not export. Any release of it can move them.

It has no public way to keep the event log's connections open, to say which materialisation a check from outside the
asset's own job is of, to resolve a job without going through every asset, or to record a run that no process executes.
"""

from typing import Any

import dagster as dg
from dagster._core.definitions.asset_checks.asset_check_evaluation import AssetCheckEvaluationTargetMaterializationData
from dagster._core.definitions.assets.graph.asset_graph import AssetGraph
from dagster._core.definitions.unresolved_asset_job_definition import UnresolvedAssetJobDefinition
from dagster._core.events import AssetMaterializationPlannedData
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteJobOrigin, RemoteRepositoryOrigin
from dagster._core.storage.event_log import SqliteEventLogStorage
from dagster._core.storage.tags import REPOSITORY_LABEL_TAG

__all__ = ["AssetCheckEvaluationTargetMaterializationData", "SmallAssetJob", "SqliteEventLogStorage"]


class SmallAssetJob(UnresolvedAssetJobDefinition):
    """Resolved against its own assets and their parents. Against all, 2,000 indices' jobs would take minutes."""

    def resolve(self, asset_graph: AssetGraph, *more: Any, **options: Any) -> dg.JobDefinition:
        own = set(self.selection.resolve(asset_graph))
        keys = own.union(*(asset_graph.get(key).parent_keys for key in own))
        assets = dict.fromkeys(asset_graph.get(key).assets_def for key in sorted(keys))
        return super().resolve(AssetGraph.from_assets(assets), *more, **options)


def repository_tags(location: str) -> dict[str, str]:
    """Gives the tag by which the UI lists a run under its job. Dagster sets it only on the runs that it launches."""
    return {REPOSITORY_LABEL_TAG: _repository(location).get_label()}


def add_started_run(
    instance: dg.DagsterInstance, run_id: str, job: str, location: str, tags: dict[str, str], asset: dg.AssetKey
) -> dg.DagsterRun:
    """Records the start of a run of one asset, as if the UI had launched it."""
    origin = RemoteJobOrigin(_repository(location), job)
    run = instance.add_run(dg.DagsterRun(job, run_id, asset_selection={asset}, tags=tags, remote_job_origin=origin))
    instance.report_dagster_event(dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, job), run_id)
    return run


def plan_materialisation(instance: dg.DagsterInstance, run: dg.DagsterRun, asset: dg.AssetKey, partition: str) -> None:
    """Says that a run is to make a partition. If that run fails, the UI shows the partition as failed."""
    planned = AssetMaterializationPlannedData(asset, partition)
    event = dg.DagsterEvent.build_asset_materialization_planned_event(run.job_name, asset.path[-1], planned)
    instance.report_dagster_event(event, run.run_id)


def _repository(location: str) -> RemoteRepositoryOrigin:
    return RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(location), "__repository__")
