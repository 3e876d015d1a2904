"""Executes a home's jobs in this process."""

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
from index_pipelines.schedules.instance import history_faults, open_instance
from index_pipelines.schedules.jobs import calculation_definitions
from index_pipelines.schedules.requests import INPUTS_JOB, run_request
from index_pipelines.schedules.run_failures import failure_metadata, failure_reason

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
        """Brings indices up to a day, and gives the reason for each that failed."""
        ends = {rulebook.id: end for rulebook in rulebooks}
        request = run_request(self.pipeline, ends)
        if not (request and (run_id := self.execute(request))):
            return {}
        failures = {name: why for name, why in failure_metadata(self.instance, run_id).items() if name in ends}
        return failures or dict.fromkeys(ends, failure_reason(self.instance, run_id))

    def execute(self, request: dg.RunRequest) -> str | None:
        """Executes a request, and gives the run's id if it fails."""
        assert request.job_name
        # Only what this run needs: resolving a job takes longer with every index that is defined.
        needed = [self.pipeline.rulebook(request.tags[INDEX_TAG])] if INDEX_TAG in request.tags else []
        definitions = calculation_definitions(self.pipeline.home, needed, self.executor, self.pipeline)
        job = definitions.resolve_job_def(request.job_name)
        request = request.with_replaced_attrs(
            run_config={**request.run_config, **QUIET}, tags={**request.tags, LOCK_TAG: "held"}
        )
        run_id, events = execute_listed(self.instance, job, self.executor.definitions, request)
        # A run that is started again from the UI gets this one's tags.
        self.instance.add_run_tags(run_id, {LOCK_TAG: "released"})
        errors = (event.step_failure_data.error for event in events if event.is_step_failure)
        if any(error and error.cls_name == dg.DagsterExecutionInterruptedError.__name__ for error in errors):
            raise KeyboardInterrupt
        return None if any(event.is_job_success for event in events) else run_id


@contextmanager
def in_process(pipeline: Pipeline) -> Iterator[Runs]:
    """Runs that are recorded in the home."""
    with history_faults(pipeline.home), open_instance(pipeline.home) as instance:
        fail_dead_runs(instance, patient=False)
        yield Runs(pipeline, instance, Executor())
