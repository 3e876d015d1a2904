"""Dagster's Celery executor, with the steps that need the home kept on its machine."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import dagster as dg
from dagster_celery.core_execution_loop import core_celery_execution_loop
from dagster_celery.executor import CeleryExecutor
from dagster_shared.error import SerializableErrorInfo

from index_pipelines.assets.names import PULSE_TAG
from index_pipelines.assets.resources import plain_failures
from index_pipelines.cluster import snapshots
from index_pipelines.cluster.broker import BROKER_ERRORS, Broker, Sent, broker_for
from index_pipelines.cluster.handover import Handover, Step, store_of
from index_pipelines.cluster.instance import worker_reference
from index_pipelines.cluster.job import recipe_for
from index_pipelines.cluster.settings import ClusterSettings
from index_pipelines.cluster.store import Store
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.home import Home
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.schedules.dagster_private import (
    EngineEventData,
    ExecuteStepArgs,
    ExecutionPlan,
    PlanOrchestrationContext,
    RetryMode,
    StepFailureData,
    UserFailureData,
    create_execution_plan,
    execute_plan_iterator,
    pack_value,
)

_CALCULATED = ("calendar", "universe", "weights", "levels")


@dataclass(frozen=True)
class Batch:
    """What the runs of one command share: a state of the inputs, and the order to stop."""

    pipeline: Pipeline
    stopping: threading.Event = field(default_factory=threading.Event)


def cluster_executor(home: Home, settings: ClusterSettings, batch: Batch | None = None) -> dg.ExecutorDefinition:
    """Without a batch, each run takes the inputs as they are when it starts."""

    @dg.executor(name="cluster")
    def executor(_: dg.InitExecutorContext) -> dg.Executor:
        return _Executor(home, broker_for(settings), batch)

    return executor


class _Executor(CeleryExecutor):
    def __init__(self, home: Home, broker: Broker, batch: Batch | None) -> None:
        super().__init__(RetryMode.DISABLED, broker.settings.broker, broker.settings.broker)  # type: ignore[no-untyped-call]
        self._home, self._broker, self._batch = home, broker, batch

    def execute(self, plan_context: PlanOrchestrationContext, execution_plan: ExecutionPlan) -> Iterator[Any]:
        context, home, remote = plan_context, self._home, _for_workers(plan_context, execution_plan)
        with plain_failures():
            store = store_of(home, self._broker.settings.store)
            with _alive(home, store, context):
                index_ids = list(dict.fromkeys(index_id for index_id, _ in remote.values()))
                batch = self._batch or Batch(Pipeline(home))
                handover = Handover(batch.pipeline, store, context.run_id, index_ids)
                run = _Run(context, self._broker, handover, remote, batch.stopping)
                yield from core_celery_execution_loop(context, execution_plan, run.start)
                # What passed before a step failed stands, as it does in one process.
                if run.commit() and not self._batch:
                    home.warehouse.copy_to(home.analytics)


def _for_workers(context: PlanOrchestrationContext, plan: ExecutionPlan) -> dict[str, Step]:
    """By Dagster's key, all steps but the checks of the inputs and the client files."""
    layer, steps = context.job.get_definition().asset_layer, {}
    for key in plan.step_keys_to_execute:
        for asset in layer.get_selected_entity_keys_for_node(plan.get_step_by_key(key).node_handle):
            if isinstance(asset, dg.AssetKey) and asset.path[-1] in _CALCULATED:
                steps[key] = (asset.path[0], asset.path[-1])
    return steps


@contextmanager
def _alive(home: Home, store: Store, context: PlanOrchestrationContext) -> Iterator[None]:
    """Shows to other processes that a run is alive, and clears up after it and after any that died."""
    with home.pulse(context.run_id) as pulse:
        context.instance.add_run_tags(context.run_id, {PULSE_TAG: "held"})
        try:
            yield
        finally:
            # Whoever looks for dead runs holds this lock, and so sees the tag and the pulse go together.
            with home.run_lock():
                context.instance.add_run_tags(context.run_id, {PULSE_TAG: "released"})
                pulse.release()
                snapshots.sweep(store, home.has_pulse)


@dataclass(frozen=True)
class _Run:
    """Starts each step of a run where it belongs."""

    context: PlanOrchestrationContext
    broker: Broker
    handover: Handover
    remote: dict[str, Step]
    stopping: threading.Event

    def start(self, _app: Any, _context: Any, step: Any, _queue: str, _priority: int, known: Any) -> "_Pending":
        work = self._on_a_worker if step.key in self.remote else self._here
        return _Pending(work(step.key, known), partial(self._failure, step), self.stopping)

    def commit(self) -> bool:
        if steps := self.handover.commit():
            self._tell(None, f"Committed to the warehouse: {', '.join(map('/'.join, steps))}.")
        return bool(steps)

    def _on_a_worker(self, key: str, known: Any) -> Iterator[list[str] | None]:
        context, handover, (index_id, step) = self.context, self.handover, self.remote[key]
        job = recipe_for(handover.store.folder, context.run_id, index_id, step, handover.done)
        reference = worker_reference(context.instance)
        arguments = ExecuteStepArgs(job.get_python_origin(), context.run_id, [key], reference, RetryMode.DISABLED)
        message = {"execute_step_args_packed": pack_value(arguments), "executable_dict": job.to_dict()}
        sent = Sent(self.broker, message, partial(self._tell, key))
        while (events := sent.answer()) is None:
            yield None
        handover.done.append((index_id, step))
        yield events

    def _here(self, key: str, known: Any) -> Iterator[list[str] | None]:
        context, config = self.context, self.context.dagster_run.run_config
        with self.handover.home.run_lock():
            self.commit()
            plan = create_execution_plan(context.job, config, [key], known)
            events = execute_plan_iterator(plan, context.job, context.dagster_run, context.instance, run_config=config)
            told = [dg.serialize_value(event) for event in events]
        yield told

    def _failure(self, step: Any, error: Exception) -> list[str]:
        reason = str(self.broker.unreachable(error) if isinstance(error, BROKER_ERRORS) else error)
        info = SerializableErrorInfo(reason, [], type(error).__name__)
        data = StepFailureData(info, UserFailureData("intentional-failure", reason))
        return [dg.serialize_value(dg.DagsterEvent.step_failure_event(self.context.for_step(step), data))]

    def _tell(self, key: str | None, message: str) -> None:
        run = self.context.dagster_run
        self.context.instance.report_engine_event(message, run, EngineEventData(), step_key=key)


class _Pending:
    """A step under way, in the form of the Celery result that the loop expects. `work` yields None until it is done."""

    def __init__(
        self, work: Iterator[list[str] | None], failure: Callable[[Exception], list[str]], stopping: threading.Event
    ) -> None:
        self._work, self._failure, self._stopping = work, failure, stopping
        self._events: list[str] | None = None
        self.ready()

    def ready(self) -> bool:
        if self._stopping.is_set():
            self.revoke()
        if self._events is None:
            try:
                self._events = next(self._work)
            except (IndexPipelinesError, *BROKER_ERRORS) as error:
                self._events = self._failure(error)
        return self._events is not None

    def get(self) -> list[str]:
        return self._events or []

    def revoke(self) -> None:
        """Whatever the worker still writes is never committed."""
        if self._events is None:
            self._events = self._failure(IndexPipelinesError("the run was stopped."))
