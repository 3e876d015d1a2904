"""Executes a home's jobs in this process."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass

import dagster as dg

from index_pipelines.assets.dagster_private import repository_tags
from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.assets.names import LOCK_TAG, input_key
from index_pipelines.errors import DataError
from index_pipelines.ingest.input_checks import unchecked_inputs
from index_pipelines.market.arrays import Day
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor
from index_pipelines.schedules.instance import history_faults, open_instance
from index_pipelines.schedules.jobs import calculation_definitions
from index_pipelines.schedules.requests import INPUTS_JOB, close_request, failure_reason, failures_of, request_for

QUIET = {"loggers": {"console": {"config": {"log_level": "CRITICAL"}}}}


@dataclass(frozen=True)
class Runs:
    """Runs that share one state of the inputs. The caller holds the home's run lock."""

    pipeline: Pipeline
    instance: dg.DagsterInstance
    executor: Executor

    def check_inputs(self, starting: Callable[[str], None]) -> None:
        """Stops unless the newly loaded rows pass their checks."""
        if unchecked := unchecked_inputs(self.pipeline):
            starting("Checking the inputs")
            request = dg.RunRequest(job_name=INPUTS_JOB, asset_selection=[input_key(name) for name in unchecked])
            if run_id := self.execute(request):
                raise DataError(f"the stored inputs fail their checks: {failure_reason(self.instance, run_id)}")

    def calculate(self, rulebooks: Sequence[IndexRules], end: Day) -> dict[str, str]:
        """Brings indices up to a day, and gives the reason for each that failed. One alone gets its own job."""
        if len(rulebooks) == 1:
            with self.pipeline.sharing([rulebooks[0].id]):
                request = request_for(self.pipeline, rulebooks[0], end)
            run_id = request and self.execute(request, *rulebooks)
        else:
            run_id = self.execute(close_request({rulebook.id: end for rulebook in rulebooks}))
        if not run_id:
            return {}
        failures = failures_of(self.instance, run_id)
        return failures or dict.fromkeys([rulebook.id for rulebook in rulebooks], failure_reason(self.instance, run_id))

    def execute(self, request: dg.RunRequest, *needed: IndexRules) -> str | None:
        """Executes a request, and gives the run's id if it fails."""
        assert request.job_name
        # Only what this run needs: resolving a job takes longer with every index that is defined.
        job = calculation_definitions(self.pipeline.home, needed, self.executor, self.pipeline).resolve_job_def(
            request.job_name
        )
        config, tags = {**request.run_config, **QUIET}, {**request.tags, LOCK_TAG: "held"}
        tags |= repository_tags(self.executor.definitions)
        result = job.execute_in_process(
            config, self.instance, raise_on_error=False, asset_selection=request.asset_selection, tags=tags
        )
        errors = (event.step_failure_data.error for event in result.get_step_failure_events())
        if any(error and error.cls_name == dg.DagsterExecutionInterruptedError.__name__ for error in errors):
            raise KeyboardInterrupt
        return None if result.success else result.run_id


@contextmanager
def in_process(pipeline: Pipeline) -> Iterator[Runs]:
    """Runs that are recorded in the home."""
    with history_faults(pipeline.home), open_instance(pipeline.home) as instance:
        fail_dead_runs(instance, patient=False)
        yield Runs(pipeline, instance, Executor())
