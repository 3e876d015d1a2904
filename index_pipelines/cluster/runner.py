"""Brings indices up to date on the workers for the command line: a run for each, several at once."""

import itertools
from collections.abc import Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import dataclass

import dagster as dg
from sqlalchemy.exc import DBAPIError

from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.cluster.broker import broker_for
from index_pipelines.cluster.executor import Batch, cluster_executor
from index_pipelines.cluster.instance import open_cluster_instance, share_between_threads
from index_pipelines.cluster.settings import ClusterSettings, read_settings
from index_pipelines.errors import ClusterError
from index_pipelines.home import Home
from index_pipelines.market.arrays import Day
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.schedules.dagster_private import InMemoryJob, execute_run
from index_pipelines.schedules.execution import QUIET, Runs
from index_pipelines.schedules.jobs import calculation_definitions
from index_pipelines.schedules.requests import failure_reason, job_name, request_for
from index_pipelines.schedules.runner import Tell, admit, blocked


def run_on_cluster(
    home: Home, rulebooks: Sequence[AnyRulebook], to: Day | None, notify: Tell, starting: Tell
) -> dict[str, str]:
    """As `run_indices` does in one process."""
    settings = read_settings(home.cluster)
    if not broker_for(settings).workers():
        raise ClusterError("no worker answers. Start some with `index-pipelines cluster` or `index-pipelines worker`.")
    try:
        with open_cluster_instance(home, settings) as instance:
            share_between_threads(instance, settings.parallel_runs)
            with home.run_lock(notify):
                pipeline, end, failures = admit(home, rulebooks, to, notify)
                fail_dead_runs(home, instance, patient=False)
                Runs(pipeline, instance).check_inputs(starting)
            admitted = [rulebook for rulebook in rulebooks if rulebook.id not in failures]
            failures |= _Launcher(Batch(pipeline), instance, settings, end).run_all(admitted, starting)
    except (DBAPIError, dg.DagsterError) as error:
        cause = str(getattr(error, "orig", error)).splitlines()[0]
        raise ClusterError(f"the run history in PostgreSQL cannot be written: {cause}. Run again.") from None
    home.warehouse.copy_to(home.analytics)
    for warning in pipeline.warnings:
        notify(warning)
    return failures


@dataclass(frozen=True)
class _Launcher:
    """Its threads share one pipeline, which each uses only under the home's run lock."""

    batch: Batch
    instance: dg.DagsterInstance
    settings: ClusterSettings
    end: Day

    def run_all(self, rulebooks: Sequence[AnyRulebook], starting: Tell) -> dict[str, str]:
        runs: dict[str, Future[str | None]] = {}
        numbers = itertools.count(1)

        def calculate(rulebook: AnyRulebook) -> str | None:
            if not isinstance(rulebook, Rulebook) and (failure := runs[rulebook.underlying].result()):
                return blocked(rulebook, {rulebook.underlying: failure})
            pipeline = self.batch.pipeline
            with pipeline.home.run_lock():
                starting(f"Calculating {rulebook.id} ({next(numbers)} of {len(rulebooks)})")
                with pipeline.sharing([rulebook.id]):
                    request = request_for(pipeline, rulebook, self.end)
                if request is None:
                    return None
                job, run = self._prepare(rulebook, request)
            succeeded = execute_run(InMemoryJob(job), run, self.instance).success
            return None if succeeded else failure_reason(self.instance, run.run_id)

        threads = ThreadPoolExecutor(self.settings.parallel_runs)
        try:
            # Followers last, so that none holds a thread while its underlying has hardly begun.
            for rulebook in sorted(rulebooks, key=lambda r: not isinstance(r, Rulebook)):
                runs[rulebook.id] = threads.submit(calculate, rulebook)
            return {index_id: reason for index_id, future in runs.items() if (reason := future.result())}
        finally:
            # Only this thread sees Ctrl-C.
            self.batch.stopping.set()
            threads.shutdown(cancel_futures=True)

    def _prepare(self, rulebook: AnyRulebook, request: dg.RunRequest) -> tuple[dg.JobDefinition, dg.DagsterRun]:
        pipeline, home = self.batch.pipeline, self.batch.pipeline.home
        executor, selection = cluster_executor(home, self.settings, self.batch), set(request.asset_selection or ())
        definitions = calculation_definitions(home, [rulebook], pipeline, executor)
        job = definitions.resolve_job_def(job_name(rulebook.id)).get_subset(asset_selection=selection)
        return job, self.instance.create_run_for_job(
            job, run_config=QUIET, tags=request.tags, asset_selection=selection
        )
