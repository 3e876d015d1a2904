"""The sensor that watches the inbox, and the job that loads what the sensor finds.

The job hands each file to `ingest.inbox`. The `recalculate` sensor then runs the indices that the new rows affect,
unless the job has already run them itself.
"""

import hashlib
import json
import time
from collections.abc import Sequence
from contextlib import nullcontext
from pathlib import Path

import dagster as dg

from index_pipelines.assets.closing import RESOURCES
from index_pipelines.assets.failures import SET_ASIDE, plain_failures
from index_pipelines.assets.inputs import report_inputs
from index_pipelines.ingest.inbox import Receipt, digest, settled_files, take_in
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.schedules.execution import Runs
from index_pipelines.schedules.instance import open_instance
from index_pipelines.schedules.recalculation import close_after_a_load
from index_pipelines.schedules.requests import INBOX_JOB, busy_jobs
from index_pipelines.schedules.ticks import instance_of
from index_pipelines.store.home import Home
from index_pipelines.store.settings import settings_of
from index_pipelines.team.files import propose_from_inbox

_RETRY_SECONDS = 300


def inbox_job(index_ids: Sequence[str]) -> dg.JobDefinition:
    """Defines the job.

    It loads each file by itself, so that a bad file blocks no other, and then fails if any was bad.
    """

    @dg.op(config_schema={"files": [{"name": str, "sha256": str}]}, required_resource_keys=RESOURCES)
    def load_files(context: dg.OpExecutionContext) -> None:
        home = context.resources.pipeline.home
        refused: list[Receipt] = []
        with plain_failures():
            for file in context.op_config["files"]:
                settings = settings_of(home)
                receipt = take_in(home, settings, file["name"], file["sha256"], context.log.warning, propose_from_inbox)
                if receipt and receipt.accepted:
                    context.log.info(receipt.message)
                elif receipt:
                    refused.append(receipt)
            pipeline = Pipeline(home)
            report_inputs(context, pipeline)
            if request := close_after_a_load(pipeline, context.instance, index_ids):
                # A failure of that run belongs to that run, and does not fail the load. The home's run history is
                # quicker to write when it is opened as the commands open it.
                uses_home_history = Path(context.instance.root_directory) == home.dagster
                with open_instance(home) if uses_home_history else nullcontext(context.instance) as instance:
                    Runs(pipeline, instance, context.resources.executor).execute(request)
            if refused:
                reasons = (f"{file.name} was set aside in {home.rejected.name}/:\n{file.message}" for file in refused)
                places = dg.MetadataValue.json([file.kept_at.relative_to(home.path).as_posix() for file in refused])
                raise dg.Failure("\n".join(reasons), {SET_ASIDE: places}, allow_retries=False)

    @dg.job(name=INBOX_JOB, description="Loads files from the inbox.", executor_def=dg.in_process_executor)
    def load_inbox() -> None:
        load_files()

    return load_inbox


def inbox_sensor(home: Home) -> dg.SensorDefinition:
    """Defines the sensor that asks for a load of the inbox's files, once they have stopped changing."""

    @dg.sensor(
        job_name=INBOX_JOB,
        minimum_interval_seconds=5,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Picks up corporate actions, prices, other inputs and rulebooks from the inbox.",
    )
    def inbox(context: dg.SensorEvaluationContext) -> dg.RunRequest | dg.SkipReason:
        now = time.time()
        files, seen = settled_files(home, settings_of(home), json.loads(context.cursor or "{}"), now)
        context.update_cursor(json.dumps(seen))
        if not files:
            return dg.SkipReason(f"Waiting for {', '.join(seen)} to be complete." if seen else "The inbox is empty.")
        if INBOX_JOB in busy_jobs(instance_of(context)):
            return dg.SkipReason("A load is under way.")
        settled = [{"name": name, "sha256": digest(home.inbox / name)} for name in files]
        # The key has the content, so that an edited file is new, and the time, so that a broken-off load is retried.
        times = [(seen[name][-1], (now - seen[name][-1]) // _RETRY_SECONDS) for name in files]
        run_key = hashlib.sha256(json.dumps([settled, times]).encode()).hexdigest()
        return dg.RunRequest(run_key, {"ops": {"load_files": {"config": {"files": settled}}}})

    return inbox
