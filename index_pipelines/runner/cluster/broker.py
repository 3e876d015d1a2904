"""Celery on Redis: sends a batch to the workers, and notices if the worker that took it is gone.

`workers.py` makes one `SentBatch` for each batch and polls `is_done`. `worker.py` listens on the same queue.
"""

import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any
from urllib.parse import urlsplit

import redis
from celery import Celery
from celery.exceptions import WorkerLostError
from kombu.exceptions import OperationalError

from index_pipelines.errors import ClusterError
from index_pipelines.runner.cluster.settings import START_HINT, ClusterSettings

QUEUE = "dagster"
TASK = "index_pipelines.work"
BROKER_ERRORS = (redis.RedisError, OperationalError)
_TRIES = 3
_MISSES_UNTIL_LOST = 3
_LOOK_SECONDS = 4
_ANSWER_SECONDS = 2
_CONFIG = {
    "task_track_started": True,
    # A busy worker must not hold a second step that an idle one could take.
    "worker_prefetch_multiplier": 1,
    "worker_disable_prefetch": True,
    "task_default_queue": QUEUE,
    "result_expires": 86_400,
    "broker_transport_options": {"max_retries": 3, "priority_steps": [0]},
    "result_backend_transport_options": {"retry_policy": {"max_retries": 3}},
}


class Broker:
    """A process's one connection to the queue."""

    def __init__(self, settings: ClusterSettings) -> None:
        self.settings = settings
        self.app = Celery("index_pipelines", broker=settings.broker, backend=settings.broker)
        self.app.conf.update(_CONFIG)
        self._redis = redis.Redis.from_url(settings.broker, socket_timeout=10)

    def queued(self) -> int:
        """Returns how many batches are waiting for a worker."""
        try:
            return int(self._redis.llen(QUEUE))  # type: ignore[arg-type]
        except redis.RedisError as error:
            raise self.unreachable(error) from None

    def workers(self, enough: int = 1) -> int:
        """Returns how many workers answer a ping. It stops listening once `enough` have answered."""
        self.queued()
        return len(self.app.control.ping(timeout=_ANSWER_SECONDS, limit=enough))

    def unreachable(self, error: Exception) -> ClusterError:
        """Returns the error to raise when Redis cannot be used. The message leaves out any password."""
        place = urlsplit(self.settings.broker).netloc.rpartition("@")[2]
        return ClusterError(f"Redis at {place} cannot be used: {error} {START_HINT}")


@cache
def broker_for(settings: ClusterSettings) -> Broker:
    """Returns the broker for some settings, which all the runs of a process share."""
    return Broker(settings)


class WorkersDiedError(ClusterError):
    """Every worker that took a batch died before finishing it."""


class SentBatch:
    """A batch in the workers' hands. It is sent again if its worker dies.

    Redis cannot tell that a worker is gone, and Celery would wait an hour before it offered the batch to another.
    """

    def __init__(self, broker: Broker, arguments: dict[str, Any], tell: Callable[[str], None]) -> None:
        self._broker = broker
        self._arguments = arguments
        self._warn = tell
        self._tries = 0
        self._send()

    def is_done(self) -> bool:
        """Says whether the batch's results are in the shared store. If its worker has died, sends the batch again."""
        if self._result.ready():
            value = self._result.result
            failed = not self._result.successful()
            self._result.forget()
            if not failed:
                return True
            if not isinstance(value, WorkerLostError):
                raise ClusterError(f"a worker could not take the step: {value}")
        elif not self._is_lost():
            return False
        if self._tries == _TRIES:
            raise WorkersDiedError(f"{_TRIES} workers died on this step. Check that they have enough memory.")
        self._warn(f"The step's worker is gone, so another takes it: try {self._tries + 1} of {_TRIES}.")
        self._send()
        return False

    def cancel(self) -> None:
        """Revokes the batch, so that no worker spends time on results that nobody waits for."""
        with suppress(*BROKER_ERRORS):
            self._result.revoke()

    def _send(self) -> None:
        self._result = self._broker.app.send_task(TASK, kwargs=self._arguments, queue=QUEUE)
        self._tries += 1
        self._misses = 0
        self._last_checked = self._workers_last_seen = time.monotonic()

    def _is_lost(self) -> bool:
        """Says whether the batch was neither in the queue nor with a worker, at three checks in a row."""
        if time.monotonic() < self._last_checked + _LOOK_SECONDS:
            return False
        state = self._result.info
        worker = state.get("hostname") if isinstance(state, dict) else None
        if not worker and self._broker.queued():
            self._require_workers()
            is_accounted_for = True
        else:
            inspector = self._broker.app.control.inspect([worker] if worker else None, timeout=_ANSWER_SECONDS)
            is_accounted_for = any((inspector.query_task(self._result.id) or {}).values())
        self._last_checked = time.monotonic()
        self._misses = 0 if is_accounted_for else self._misses + 1
        return self._misses == _MISSES_UNTIL_LOST and not self._result.ready()

    def _require_workers(self) -> None:
        """Checks that some worker still answers, once the batch has been queued for `wait_seconds`."""
        patience = self._broker.settings.wait_seconds
        if time.monotonic() > self._workers_last_seen + patience:
            if not self._broker.workers():
                raise ClusterError(f"no worker answers, after {patience:g} seconds. Start one, and run again.")
            self._workers_last_seen = time.monotonic()
