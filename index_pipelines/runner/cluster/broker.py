"""Celery on Redis: sends a batch to the workers, and notices if the one that took it is gone."""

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

QUEUE, TASK = "dagster", "index_pipelines.work"
BROKER_ERRORS = (redis.RedisError, OperationalError)
_TRIES = 3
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
        """How many steps wait for a worker."""
        try:
            return int(self._redis.llen(QUEUE))  # type: ignore[arg-type]
        except redis.RedisError as error:
            raise self.unreachable(error) from None

    def workers(self, enough: int = 1) -> int:
        """How many workers answer. It stops listening once it has enough."""
        self.queued()
        return len(self.app.control.ping(timeout=_ANSWER_SECONDS, limit=enough))

    def unreachable(self, error: Exception) -> ClusterError:
        place = urlsplit(self.settings.broker).netloc.rpartition("@")[2]
        return ClusterError(f"Redis at {place} cannot be used: {error} {START_HINT}")


@cache
def broker_for(settings: ClusterSettings) -> Broker:
    """The runs of a process share one."""
    return Broker(settings)


class WorkersDiedError(ClusterError):
    """A batch has been the end of every worker that took it."""


class Sent:
    """A batch in the workers' hands. It is sent again if its worker dies.

    Redis cannot tell that a worker is gone, and Celery would wait an hour before it offered the batch to another.
    """

    def __init__(self, broker: Broker, arguments: dict[str, Any], tell: Callable[[str], None]) -> None:
        self._broker, self._arguments, self._tell = broker, arguments, tell
        self._tries = 0
        self._send()

    def is_done(self) -> bool:
        """Whether its results are in the store."""
        if self._result.ready():
            value, failed = self._result.result, not self._result.successful()
            self._result.forget()
            if not failed:
                return True
            if not isinstance(value, WorkerLostError):
                raise ClusterError(f"a worker could not take the step: {value}")
        elif not self._is_lost():
            return False
        if self._tries == _TRIES:
            raise WorkersDiedError(f"{_TRIES} workers died on this step. Check that they have enough memory.")
        self._tell(f"The step's worker is gone, so another takes it: try {self._tries + 1} of {_TRIES}.")
        self._send()
        return False

    def cancel(self) -> None:
        """Spares the workers a batch that nobody waits for."""
        with suppress(*BROKER_ERRORS):
            self._result.revoke()

    def _send(self) -> None:
        self._result = self._broker.app.send_task(TASK, kwargs=self._arguments, queue=QUEUE)
        self._tries, self._misses = self._tries + 1, 0
        self._looked = self._served = time.monotonic()

    def _is_lost(self) -> bool:
        """Whether the step was neither in the queue nor with a worker, three times in a row."""
        if time.monotonic() < self._looked + _LOOK_SECONDS:
            return False
        state = self._result.info
        worker = state.get("hostname") if isinstance(state, dict) else None
        if not worker and self._broker.queued():
            self._require_workers()
            found = True
        else:
            asked = self._broker.app.control.inspect([worker] if worker else None, timeout=_ANSWER_SECONDS)
            found = any((asked.query_task(self._result.id) or {}).values())
        self._looked, self._misses = time.monotonic(), 0 if found else self._misses + 1
        return self._misses == 3 and not self._result.ready()

    def _require_workers(self) -> None:
        patience = self._broker.settings.wait_seconds
        if time.monotonic() > self._served + patience:
            if not self._broker.workers():
                raise ClusterError(f"no worker answers, after {patience:g} seconds. Start one, and run again.")
            self._served = time.monotonic()
