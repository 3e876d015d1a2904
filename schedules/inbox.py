"""The sensor that watches the inbox, and the job that loads what it finds."""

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

_RETRY_SECONDS = 300


def inbox_job(index_ids: Sequence[str]) -> dg.JobDefinition:
    """Loads each file by itself, so that a bad one blocks no other, and then fails if any was bad."""

    @dg.op(config_schema={"files": [{"name": str, "sha256": str}]}, required_resource_keys=RESOURCES)
    def load_files(context: dg.OpExecutionContext) -> None:
        home = context.resources.pipeline.home
        refused: list[Receipt] = []
        with plain_failures():
            for file in context.op_config["files"]:
                receipt = take_in(home, settings_of(home), file["name"], file["sha256"], context.log.warning)
                if receipt and receipt.accepted:
                    context.log.info(receipt.message)
                elif receipt:
                    refused.append(receipt)
            report_inputs(context, pipeline := Pipeline(home))
            if request := close_after_a_load(pipeline, context.instance, index_ids):
                # Its failures are its own run's. The home's own history is quicker to write as the commands open it.
                is_the_homes = Path(context.instance.root_directory) == home.dagster
                with open_instance(home) if is_the_homes else nullcontext(context.instance) as instance:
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
    """Asks for a load of the files that have settled."""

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
        # The content, so that an edited file is new; and the time, so that a load that was cut short is tried again.
        times = [(seen[name][-1], (now - seen[name][-1]) // _RETRY_SECONDS) for name in files]
        run_key = hashlib.sha256(json.dumps([settled, times]).encode()).hexdigest()
        return dg.RunRequest(run_key, {"ops": {"load_files": {"config": {"files": settled}}}})

    return inbox
