"""Executes a home's Dagster jobs in this process, so that the runs show in the UI as any others do.

`runner.py` uses this for the `run` command, and the inbox's job for the run that follows a load.
"""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import dagster as dg

from index_pipelines.assets.dagster_private import execute_listed
from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.assets.names import INDEX_TAG, LOCK_TAG, input_key
from index_pipelines.errors import DataError
from index_pipelines.ingest.input_checks import unchecked_inputs
from index_pipelines.market.arrays import Day
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor
from index_pipelines.schedules.instance import open_instance, plain_history_errors
from index_pipelines.schedules.jobs import calculation_definitions
from index_pipelines.schedules.requests import INPUTS_JOB, run_request
from index_pipelines.schedules.run_failures import failure_metadata, failure_reason

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class Runs:
    """A launcher of runs that share one version of the inputs. The caller holds the home's run lock."""

    pipeline: Pipeline
    instance: dg.DagsterInstance
    executor: Executor

    def check_inputs(self, starting: Callable[[str], None]) -> None:
        """Checks the newly loaded rows in a run, and raises an error if they fail. `starting` shows the stage."""
        if unchecked := unchecked_inputs(self.pipeline):
            starting("Checking the inputs")
            request = dg.RunRequest(job_name=INPUTS_JOB, asset_selection=[input_key(name) for name in unchecked])
            if failed_run_id := self.execute(request):
                raise DataError(f"the stored inputs fail their checks: {failure_reason(self.instance, failed_run_id)}")

    def calculate(self, rulebooks: Sequence[IndexRules], end: Day) -> dict[str, str]:
        """Brings indices up to a day, and returns the reason for each failure by the index's id."""
        ends = {rulebook.id: end for rulebook in rulebooks}
        request = run_request(self.pipeline, ends)
        if not request:
            return {}
        failed_run_id = self.execute(request)
        if not failed_run_id:
            return {}
        failures = {
            index_id: reason
            for index_id, reason in failure_metadata(self.instance, failed_run_id).items()
            if index_id in ends
        }
        return failures or dict.fromkeys(ends, failure_reason(self.instance, failed_run_id))

    def execute(self, request: dg.RunRequest) -> str | None:
        """Executes a request. Returns the run's id if the run fails, and None if it succeeds."""
        assert request.job_name
        # Only what this run needs is defined, as resolving a job takes longer with every index.
        needed = [self.pipeline.rulebook(request.tags[INDEX_TAG])] if INDEX_TAG in request.tags else []
        definitions = calculation_definitions(self.pipeline.home, needed, self.executor, self.pipeline)
        job = definitions.resolve_job_def(request.job_name)
        request = request.with_replaced_attrs(
            run_config={**request.run_config, **QUIET}, tags={**request.tags, LOCK_TAG: "held"}
        )
        run_id, events = execute_listed(self.instance, job, self.executor.definitions, request)
        # A run that is started again from the UI inherits these tags, and must not seem to hold the lock.
        self.instance.add_run_tags(run_id, {LOCK_TAG: "released"})
        errors = (event.step_failure_data.error for event in events if event.is_step_failure)
        if any(error and error.cls_name == dg.DagsterExecutionInterruptedError.__name__ for error in errors):
            raise KeyboardInterrupt
        return None if any(event.is_job_success for event in events) else run_id


@contextmanager
def in_process(pipeline: Pipeline) -> Iterator[Runs]:
    """Yields a launcher of runs that are calculated in this process and recorded in the home."""
    with plain_history_errors(pipeline.home), open_instance(pipeline.home) as instance:
        fail_dead_runs(instance, patient=False)
        yield Runs(pipeline, instance, Executor())
