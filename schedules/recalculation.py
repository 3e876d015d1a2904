"""The `recalculate` sensor, which runs the indices whose next day is ready or whose history new data has changed.

Every few seconds the sensor asks `runner.readiness` which indices are due, and `requests.run_request` for their run.
Its cursor has a digest of the home, so that an idle tick is cheap, and then a key for each run that has been tried.
"""

import datetime as dt
import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import dagster as dg

from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.assets.names import DIED_TAG, input_key
from index_pipelines.ingest.inbox import waiting_files
from index_pipelines.ingest.input_checks import unchecked_inputs
from index_pipelines.market.arrays import Day
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import due_indices
from index_pipelines.schedules.requests import CLOSE_JOB, INBOX_JOB, INPUTS_JOB, busy_jobs, run_request, running_indices
from index_pipelines.schedules.ticks import digest_of, free_memory, home_stamp, instance_of
from index_pipelines.store.home import Home
from index_pipelines.store.queries.loads import last_file_loaded_at, last_outside_change
from index_pipelines.store.reader import Progress
from index_pipelines.store.registry import with_sources

# Files that arrive together are calculated together, but a file that is still arriving delays a run only this long.
_WAIT_FOR_MORE_FILES_SECONDS = 60
_LOOK_AGAIN_SECONDS = 300


def recalculation_sensor(home: Home, index_ids: Sequence[str], jobs: Sequence[dg.JobDefinition]) -> dg.SensorDefinition:
    """Defines the sensor that runs the indices that are out of date, from the first date affected."""

    @dg.sensor(
        jobs=jobs,
        minimum_interval_seconds=5,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Runs each index whose day is ready, or whose history new data has changed.",
    )
    def recalculate(context: dg.SensorEvaluationContext) -> Iterator[dg.RunRequest | dg.SkipReason]:
        instance = instance_of(context)
        busy = busy_jobs(instance)
        last_digest, *tried_keys = (context.cursor or "new").split()
        digest = digest_of(home_stamp(home), index_ids, _last_killed_run(instance), time.time() // _LOOK_AGAIN_SECONDS)
        if last_digest == digest and not busy:
            yield dg.SkipReason("Nothing is new.")
            return
        with home.if_idle() as idle:
            if idle:
                fail_dead_runs(instance, patient=True)
        busy = busy_jobs(instance)
        affects_every_index = not {INBOX_JOB, INPUTS_JOB, CLOSE_JOB}.isdisjoint(busy)
        # The run lock can also be held by something that Dagster does not list, such as a backup.
        is_locked_elsewhere = not idle and not busy
        if affects_every_index or _files_are_arriving(home) or is_locked_elsewhere:
            yield dg.SkipReason("Waiting for a load or a run that is under way.")
            return
        if busy:
            digest = digest_of(digest, sorted(busy))
            if last_digest == digest:
                yield dg.SkipReason("Nothing is new.")
                return
        pipeline = Pipeline(home)
        change_stamp = _stamp_of_outside_changes(home, instance)
        if unchecked := unchecked_inputs(pipeline):
            context.update_cursor(" ".join([digest, *tried_keys]))
            selection = [input_key(name) for name in unchecked]
            yield dg.RunRequest(f"inputs {change_stamp}", job_name=INPUTS_JOB, asset_selection=selection)
            return
        running = running_indices(busy, index_ids)
        ends, keys = _due_with_keys(pipeline, index_ids, change_stamp, running)
        # A run that failed is not repeated until something is new; the nightly backfill tries it again.
        attempted_keys = {*tried_keys, *_keys_of_last_close(instance)}
        ends = {index_id: to for index_id, to in ends.items() if keys[index_id] not in attempted_keys}
        if request := run_request(pipeline, ends):
            yield request.with_replaced_attrs(run_key=digest_of([keys[index_id] for index_id in ends]))
        elif not running:
            yield dg.SkipReason("No index is due. `index-pipelines status` says what each waits for.")
        context.update_cursor(" ".join([digest, *keys.values()]))
        del pipeline
        free_memory()

    return recalculate


def close_after_a_load(
    pipeline: Pipeline, instance: dg.DagsterInstance, index_ids: Sequence[str]
) -> dg.RunRequest | None:
    """Returns the run of several indices that the sensor would ask for next, or None.

    The process that has just loaded the files can start that run sooner than the sensor would.
    """
    states = [state for state in instance.all_instigator_state() if state.instigator_name == "recalculate"]
    if not any(state.is_running for state in states) or set(busy_jobs(instance)) - {INBOX_JOB}:
        return None
    if len(index_ids) < 2 or waiting_files(pipeline.home) or unchecked_inputs(pipeline):
        return None
    ends, keys = _due_with_keys(pipeline, index_ids, _stamp_of_outside_changes(pipeline.home, instance))
    return run_request(pipeline, ends, keys=keys.values()) if len(ends) > 1 else None


def _due_with_keys(
    pipeline: Pipeline, index_ids: Sequence[str], change_stamp: str, running: Collection[str] = ()
) -> tuple[dict[str, Day], dict[str, str]]:
    """Returns the last day that each due index can reach, and a key for its run.

    The key changes with anything that affects the run.
    """
    ends = due_indices(pipeline, index_ids, dt.datetime.now(dt.UTC), running)
    edit_times = _rulebook_edit_times(pipeline.home)
    keys = {
        index_id: digest_of(
            index_id, edit_times.get(index_id), to, change_stamp, _progress_of_sources(pipeline, index_id)
        )
        for index_id, to in ends.items()
    }
    return ends, keys


def _keys_of_last_close(instance: dg.DagsterInstance) -> list[str]:
    """Returns the keys of the last run of the job `close`. It has keys only if a load started it."""
    runs = instance.get_runs(dg.RunsFilter(job_name=CLOSE_JOB), limit=1)
    configs: list[Any] = [run.run_config for run in runs]
    return [key for config in configs for key in config["ops"]["close_indices"]["config"].get("keys", ())]


def _rulebook_edit_times(home: Home) -> dict[str, int]:
    """Returns when each rulebook's file was last written.

    A hash would not change if old rules were restored, but the time does.
    """
    return {path.stem: path.stat().st_mtime_ns for path in sorted(home.rulebooks.glob("*.toml"))}


def _progress_of_sources(pipeline: Pipeline, index_id: str) -> list[Progress | None]:
    """Returns how far each index that an index follows has been calculated."""
    underlyings = with_sources(pipeline.home, [pipeline.rulebook(index_id)]).keys() - {index_id}
    if not underlyings:
        return []
    with pipeline.warehouse.reading() as reader:
        return [reader.progress(name, "levels") for name in sorted(underlyings)]


def _stamp_of_outside_changes(home: Home, instance: dg.DagsterInstance) -> str:
    """Returns a text that changes with each load, decision or restore, and when a run is killed."""
    with home.warehouse.reading() as reader:
        return f"{last_outside_change(reader)} {_last_killed_run(instance)}"


def _last_killed_run(instance: dg.DagsterInstance) -> list[str]:
    return list(instance.get_run_ids(dg.RunsFilter(tags={DIED_TAG: "true"}), limit=1))


def _files_are_arriving(home: Home) -> bool:
    """Says whether a load has just left other files behind in the inbox."""
    if not waiting_files(home):
        return False
    with home.warehouse.reading() as reader:
        loaded = last_file_loaded_at(reader)
    return loaded is not None and time.time() - loaded.replace(tzinfo=dt.UTC).timestamp() < _WAIT_FOR_MORE_FILES_SECONDS
