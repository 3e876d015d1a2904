"""The sensor that runs the indices that new data touches."""

import datetime as dt
import hashlib
import time
from collections.abc import Collection, Iterator, Sequence
from typing import Any

import dagster as dg

from index_pipelines.assets.liveness import fail_dead_runs
from index_pipelines.assets.names import DIED_TAG, input_key, job_name
from index_pipelines.ingest.inbox import waiting_files
from index_pipelines.ingest.input_checks import unchecked_inputs
from index_pipelines.market.arrays import Day
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.readiness import due_indices
from index_pipelines.schedules.requests import CLOSE_JOB, INBOX_JOB, INPUTS_JOB, busy_jobs, close_request, request_for
from index_pipelines.store.home import Home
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
        with home.if_idle() as idle:
            if idle:
                fail_dead_runs(context.instance, patient=True)
        busy = busy_jobs(context.instance)
        if {INBOX_JOB, INPUTS_JOB, CLOSE_JOB} & set(busy) or _files_are_arriving(home) or (not idle and not busy):
            yield dg.SkipReason("Waiting for a load or a run that is under way.")
            return
        pipeline, news = Pipeline(home), _news(home, context.instance)
        state = _digest(
            news, _edited(home), pipeline.inputs.as_of, sorted(busy), index_ids, time.time() // _LOOK_AGAIN_SECONDS
        )
        seen, *tried = (context.cursor or "new").split()
        if seen == state:
            yield dg.SkipReason("Nothing is new.")
            return
        if unchecked := unchecked_inputs(pipeline):
            context.update_cursor(" ".join([state, *tried]))
            selection = [input_key(name) for name in unchecked]
            yield dg.RunRequest(f"inputs {news}", job_name=INPUTS_JOB, asset_selection=selection)
            return
        running = {index_id for index_id in index_ids if job_name(index_id) in busy}
        ends, keys = _due(pipeline, index_ids, news, running)
        # A run that failed is not repeated until something is new; the nightly backfill tries it again.
        done = {*tried, *_last_closed(context.instance)}
        ends = {index_id: to for index_id, to in ends.items() if keys[index_id] not in done}
        if len(roots := _roots(pipeline, ends)) > 1:
            yield close_request(ends).with_replaced_attrs(run_key=_digest([keys[index_id] for index_id in ends]))
        elif ends:
            # Their followers come next time.
            keys = {index_id: key for index_id, key in keys.items() if index_id in roots or index_id not in ends}
            for index_id in roots:
                if request := request_for(pipeline, pipeline.rulebook(index_id), ends[index_id]):
                    yield request.with_replaced_attrs(run_key=keys[index_id])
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
    return close_request(ends, keys.values()) if len(_roots(pipeline, ends)) > 1 else None


def _due(
    pipeline: Pipeline, index_ids: Sequence[str], news: str, running: Collection[str] = ()
) -> tuple[dict[str, Day], dict[str, str]]:
    """The day that each due index can reach, and a key that changes with anything that could change its run."""
    ends, edited = due_indices(pipeline, index_ids, dt.datetime.now(dt.UTC), running), _edited(pipeline.home)
    return ends, {
        name: _digest(name, edited.get(name), to, news, _followed(pipeline, name)) for name, to in ends.items()
    }


def _roots(pipeline: Pipeline, ends: Collection[str]) -> list[str]:
    """Those that follow none of the others."""
    return [name for name in ends if len(with_sources(pipeline.home, [pipeline.rulebook(name)]).keys() & ends) == 1]


def _last_closed(instance: dg.DagsterInstance) -> list[str]:
    """The keys of the last close, if a load ran it."""
    runs = instance.get_runs(dg.RunsFilter(job_name=CLOSE_JOB), limit=1)
    configs: list[Any] = [run.run_config for run in runs]
    return [key for config in configs for key in config["ops"]["close_indices"]["config"].get("keys", ())]


def _edited(home: Home) -> dict[str, int]:
    """A file's time stands for its rules, as going back to earlier ones is new too."""
    return {path.stem: path.stat().st_mtime_ns for path in sorted(home.rulebooks.glob("*.toml"))}


def _digest(*parts: object) -> str:
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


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
        last = reader.value("SELECT max(recorded_at) FROM commits WHERE purpose IN ('load', 'decision', 'restore')")
    died = instance.get_run_ids(dg.RunsFilter(tags={DIED_TAG: "true"}), limit=1)
    return f"{last} {list(died)}"


def _files_are_arriving(home: Home) -> bool:
    """Whether a load has just left other files behind in the inbox."""
    if not waiting_files(home):
        return False
    with home.warehouse.reading() as reader:
        loaded = reader.value("SELECT max(recorded_at) FROM files")
    return loaded is not None and time.time() - loaded.replace(tzinfo=dt.UTC).timestamp() < _COMPANY_SECONDS
