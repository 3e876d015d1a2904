"""The sensor that runs the indices that new data touches."""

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
from index_pipelines.schedules.ticks import digest_of, home_stamp, instance_of
from index_pipelines.store.home import Home
from index_pipelines.store.queries.loads import last_file_loaded_at, last_outside_change
from index_pipelines.store.reader import Progress
from index_pipelines.store.registry import with_sources

# Files that arrive together are calculated together. One that is still arriving holds nothing up for longer.
_COMPANY_SECONDS = 60
_LOOK_AGAIN_SECONDS = 300


def recalculation_sensor(home: Home, index_ids: Sequence[str], jobs: Sequence[dg.JobDefinition]) -> dg.SensorDefinition:
    """Runs the indices that are out of date, from the first date affected."""

    @dg.sensor(
        jobs=jobs,
        minimum_interval_seconds=5,
        default_status=dg.DefaultSensorStatus.RUNNING,
        description="Runs each index whose day is ready, or whose history new data has changed.",
    )
    def recalculate(context: dg.SensorEvaluationContext) -> Iterator[dg.RunRequest | dg.SkipReason]:
        instance = instance_of(context)
        busy = busy_jobs(instance)
        seen, *tried = (context.cursor or "new").split()
        state = digest_of(home_stamp(home), index_ids, _last_killed(instance), time.time() // _LOOK_AGAIN_SECONDS)
        if seen == state and not busy:
            yield dg.SkipReason("Nothing is new.")
            return
        with home.if_idle() as idle:
            if idle:
                fail_dead_runs(instance, patient=True)
        busy = busy_jobs(instance)
        if {INBOX_JOB, INPUTS_JOB, CLOSE_JOB} & set(busy) or _files_are_arriving(home) or (not idle and not busy):
            yield dg.SkipReason("Waiting for a load or a run that is under way.")
            return
        if busy and seen == (state := digest_of(state, sorted(busy))):
            yield dg.SkipReason("Nothing is new.")
            return
        pipeline, news = Pipeline(home), _news(home, instance)
        if unchecked := unchecked_inputs(pipeline):
            context.update_cursor(" ".join([state, *tried]))
            selection = [input_key(name) for name in unchecked]
            yield dg.RunRequest(f"inputs {news}", job_name=INPUTS_JOB, asset_selection=selection)
            return
        running = running_indices(busy, index_ids)
        ends, keys = _due(pipeline, index_ids, news, running)
        # A run that failed is not repeated until something is new; the nightly backfill tries it again.
        done = {*tried, *_last_closed(instance)}
        ends = {index_id: to for index_id, to in ends.items() if keys[index_id] not in done}
        if request := run_request(pipeline, ends):
            yield request.with_replaced_attrs(run_key=digest_of([keys[index_id] for index_id in ends]))
        elif not running:
            yield dg.SkipReason("No index is due. `index-pipelines status` says what each waits for.")
        context.update_cursor(" ".join([state, *keys.values()]))

    return recalculate


def close_after_a_load(
    pipeline: Pipeline, instance: dg.DagsterInstance, index_ids: Sequence[str]
) -> dg.RunRequest | None:
    """The close of several that the sensor would ask for next. The load's own process can run it sooner."""
    states = [state for state in instance.all_instigator_state() if state.instigator_name == "recalculate"]
    if not any(state.is_running for state in states) or set(busy_jobs(instance)) - {INBOX_JOB}:
        return None
    if len(index_ids) < 2 or waiting_files(pipeline.home) or unchecked_inputs(pipeline):
        return None
    ends, keys = _due(pipeline, index_ids, _news(pipeline.home, instance))
    return run_request(pipeline, ends, keys=keys.values()) if len(ends) > 1 else None


def _due(
    pipeline: Pipeline, index_ids: Sequence[str], news: str, running: Collection[str] = ()
) -> tuple[dict[str, Day], dict[str, str]]:
    """The day that each due index can reach, and a key that changes with anything that could change its run."""
    ends, edited = due_indices(pipeline, index_ids, dt.datetime.now(dt.UTC), running), _edited(pipeline.home)
    return ends, {
        name: digest_of(name, edited.get(name), to, news, _followed(pipeline, name)) for name, to in ends.items()
    }


def _last_closed(instance: dg.DagsterInstance) -> list[str]:
    """The keys of the last close, if a load ran it."""
    runs = instance.get_runs(dg.RunsFilter(job_name=CLOSE_JOB), limit=1)
    configs: list[Any] = [run.run_config for run in runs]
    return [key for config in configs for key in config["ops"]["close_indices"]["config"].get("keys", ())]


def _edited(home: Home) -> dict[str, int]:
    """A file's time stands for its rules, as going back to earlier ones is new too."""
    return {path.stem: path.stat().st_mtime_ns for path in sorted(home.rulebooks.glob("*.toml"))}


def _followed(pipeline: Pipeline, index_id: str) -> list[Progress | None]:
    """How far its underlyings have got."""
    underlyings = with_sources(pipeline.home, [pipeline.rulebook(index_id)]).keys() - {index_id}
    if not underlyings:
        return []
    with pipeline.warehouse.reading() as reader:
        return [reader.progress(name, "levels") for name in sorted(underlyings)]


def _news(home: Home, instance: dg.DagsterInstance) -> str:
    """Changes with each load, decision or restore, and when a run is killed."""
    with home.warehouse.reading() as reader:
        return f"{last_outside_change(reader)} {_last_killed(instance)}"


def _last_killed(instance: dg.DagsterInstance) -> list[str]:
    return list(instance.get_run_ids(dg.RunsFilter(tags={DIED_TAG: "true"}), limit=1))


def _files_are_arriving(home: Home) -> bool:
    """Whether a load has just left other files behind in the inbox."""
    if not waiting_files(home):
        return False
    with home.warehouse.reading() as reader:
        loaded = last_file_loaded_at(reader)
    return loaded is not None and time.time() - loaded.replace(tzinfo=dt.UTC).timestamp() < _COMPANY_SECONDS
