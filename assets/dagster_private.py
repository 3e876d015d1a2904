"""The parts of Dagster that this project needs and that Dagster does not export. Any release can move them.

`assets` and `schedules` reach Dagster's internals through this module, so look here first when an upgrade breaks
something. Dagster has no public way to:

- keep its SQLite connections open;
- say which materialisation a check belongs to, from outside the asset's own job;
- resolve a job without going through every asset;
- record a run that no process executes;
- list a run in this process under its job;
- tag each run that the UI starts with who started it;
- have the UI and the daemon share one process and one code server.
"""

from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

import dagster as dg
import sqlalchemy as sa
from dagster._core.definitions.asset_checks.asset_check_evaluation import AssetCheckEvaluationTargetMaterializationData
from dagster._core.definitions.assets.graph.asset_graph import AssetGraph
from dagster._core.definitions.job_base import InMemoryJob
from dagster._core.definitions.unresolved_asset_job_definition import UnresolvedAssetJobDefinition
from dagster._core.events import AssetMaterializationPlannedData
from dagster._core.execution.api import ExecuteRunWithPlanIterable, create_execution_plan, job_execution_iterator
from dagster._core.execution.context_creation_job import (
    PlanOrchestrationContextManager,
    orchestration_context_event_generator,
)
from dagster._core.remote_origin import RegisteredCodeLocationOrigin, RemoteJobOrigin, RemoteRepositoryOrigin
from dagster._core.storage.event_log import SqliteEventLogStorage

__all__ = ["AssetCheckEvaluationTargetMaterializationData", "SmallAssetJob", "SqliteEventLogStorage"]


class SmallAssetJob(UnresolvedAssetJobDefinition):
    """A job that is resolved against only its assets and their parents.

    Resolving the jobs of 2,000 indices against all assets would take minutes.
    """

    def resolve(self, asset_graph: AssetGraph, *more: Any, **options: Any) -> dg.JobDefinition:
        selected = set(self.selection.resolve(asset_graph))
        keys = selected.union(*(asset_graph.get(key).parent_keys for key in selected))
        assets = dict.fromkeys(asset_graph.get(key).assets_def for key in sorted(keys))
        return super().resolve(AssetGraph.from_assets(assets), *more, **options)


def execute_listed(
    instance: dg.DagsterInstance, job: dg.JobDefinition, location: str, request: dg.RunRequest
) -> tuple[str, list[dg.DagsterEvent]]:
    """Executes a request in this process, as if the UI had launched it. Returns the run's id and its events.

    A run of Dagster's `execute_in_process` belongs to no code location, so the timeline and the job's page leave it
    out.
    """
    selection = set(request.asset_selection) if request.asset_selection else None
    job = job.get_subset(asset_selection=selection) if selection else job
    origin = RemoteJobOrigin(_repository(location), job.name)
    tags = {**job.run_tags, **request.tags}
    plan = create_execution_plan(job, request.run_config, instance_ref=instance.get_ref(), tags=tags)
    run = instance.create_run_for_job(
        job, plan, run_config=request.run_config, tags=tags, asset_selection=selection, remote_job_origin=origin
    )
    context = PlanOrchestrationContextManager(
        context_event_generator=orchestration_context_event_generator,
        job=InMemoryJob(job),
        execution_plan=plan,
        dagster_run=run,
        instance=instance,
        run_config=request.run_config,
        raise_on_error=False,
    )
    return run.run_id, list(ExecuteRunWithPlanIterable(plan, job_execution_iterator, context))


def add_started_run(
    instance: dg.DagsterInstance, job: str, location: str, tags: dict[str, str], asset: dg.AssetKey
) -> dg.DagsterRun:
    """Records the start of a run of one asset, as if the UI had launched it."""
    origin = RemoteJobOrigin(_repository(location), job)
    run = instance.add_run(dg.DagsterRun(job, asset_selection={asset}, tags=tags, remote_job_origin=origin))
    instance.report_dagster_event(dg.DagsterEvent(dg.DagsterEventType.RUN_START.value, job), run.run_id)
    return run


def report_run_succeeded(instance: dg.DagsterInstance, run: dg.DagsterRun, message: str) -> None:
    """Ends a run that `add_started_run` recorded, as a success."""
    event = dg.DagsterEvent(dg.DagsterEventType.RUN_SUCCESS.value, run.job_name, message=message)
    instance.report_dagster_event(event, run.run_id)


def plan_materialisation(instance: dg.DagsterInstance, run: dg.DagsterRun, asset: dg.AssetKey, partition: str) -> None:
    """Says that a run is to make a partition. If that run fails, the UI shows the partition as failed."""
    planned = AssetMaterializationPlannedData(asset, partition)
    event = dg.DagsterEvent.build_asset_materialization_planned_event(run.job_name, asset.path[-1], planned)
    instance.report_dagster_event(event, run.run_id)


def retag_new_runs(instance: dg.DagsterInstance, retag: Callable[[dict[str, str]], dict[str, str]]) -> None:
    """Passes the tags of each run that this process creates through a function, however the run is asked for."""
    storage: Any = instance.run_storage
    add_run = storage.add_run
    storage.add_run = lambda dagster_run: add_run(dagster_run.with_tags(retag(dict(dagster_run.tags))))


def keep_connections(instance: dg.DagsterInstance) -> dg.DagsterInstance:
    """Makes an instance's SQLite storages of runs and ticks keep their connections open, and returns the instance.

    Otherwise they connect anew and compile their SQL again for every query, which is most of what an idle daemon does.
    """
    storage: Any
    for storage in (instance.run_storage, instance.schedule_storage):
        address = getattr(storage, "_conn_string", "")
        if address.startswith("sqlite:"):
            storage.connect = sa.create_engine(address, max_overflow=-1, connect_args={"timeout": 60}).begin
    return instance


@contextmanager
def workspace_of(instance: dg.DagsterInstance, module: str) -> Iterator[Any]:
    """Starts a code server for the definitions in a module, and yields the workspace that reads from the server."""
    # Imported here, like the daemon's modules, as no run needs them.
    from dagster._core.workspace.context import WorkspaceProcessContext
    from dagster._core.workspace.load_target import ModuleTarget
    from dagster._utils.log import configure_loggers

    configure_loggers(log_level="WARNING")
    target = ModuleTarget(
        module_name=module, attribute=None, working_directory=instance.root_directory, location_name=None
    )
    with WorkspaceProcessContext(instance, target, dg.__version__, code_server_log_level="ERROR") as workspace:
        yield workspace


def code_server_answers(workspace: Any) -> bool:
    """Says whether the workspace's definitions have loaded, and their server is still alive."""
    from dagster._core.errors import DagsterUserCodeUnreachableError

    [entry] = workspace.get_current_workspace().code_location_entries.values()
    try:
        return entry.code_location is not None and bool(entry.code_location.client.get_server_id(timeout=60))
    except DagsterUserCodeUnreachableError:
        return False


@contextmanager
def daemon_of(workspace: Any) -> Iterator[Callable[[], None]]:
    """Runs the daemon in threads of this process. Yields a function that raises if any of the threads has ended."""
    from dagster._daemon.controller import DagsterDaemonController, create_daemons_from_instance

    with ExitStack() as stack:
        daemons = [stack.enter_context(daemon) for daemon in create_daemons_from_instance(workspace.instance)]
        yield stack.enter_context(DagsterDaemonController(workspace, daemons)).check_daemon_threads


def _repository(location: str) -> RemoteRepositoryOrigin:
    return RemoteRepositoryOrigin(RegisteredCodeLocationOrigin(location), "__repository__")
