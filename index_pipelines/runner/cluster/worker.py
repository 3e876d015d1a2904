"""A worker process, which takes one batch at a time from the queue and has no access to the home.

The `worker` command calls `work`. Celery then passes each batch to a `Workbench`.
"""

import os
import socket
import tempfile
import warnings
from collections.abc import Callable
from functools import cache
from pathlib import Path

import billiard
from celery import shared_task

from index_pipelines.runner.cluster.batches import Batch, Workbench
from index_pipelines.runner.cluster.broker import QUEUE, TASK, broker_for
from index_pipelines.runner.cluster.settings import read_settings

# A spawned process inherits no objects, so it finds its folders in the environment.
_SCRATCH_VARIABLE = "INDEX_PIPELINES_WORKER_SCRATCH"
_STORE_VARIABLE = "INDEX_PIPELINES_WORKER_STORE"


def work(file: Path, notify: Callable[[str], None]) -> None:
    """Runs a worker until it is stopped.

    Batches run in a child process, so that the parent can always answer the home's machine. The child is spawned on
    every system, as forking is not safe on macOS.
    """
    settings = read_settings(file)
    broker = broker_for(settings)
    # This fails at once, with a plain message, if Redis cannot be reached.
    broker.queued()
    with tempfile.TemporaryDirectory(prefix="index-pipelines-worker-") as scratch:
        billiard.set_start_method("spawn", force=True)
        # Despite its name, the last variable is how Celery is told that a child starts with nothing set up.
        os.environ |= {_SCRATCH_VARIABLE: scratch, _STORE_VARIABLE: settings.store, "FORKED_BY_MULTIPROCESSING": "1"}
        # The child has every library to import, which takes longer than the four seconds that Celery allows.
        broker.app.conf.update(imports=[__name__], worker_proc_alive_timeout=300)
        name = f"worker-{os.getpid()}@{socket.gethostname()}"
        options = ["--concurrency=1", "--without-gossip", "--without-mingle", "--without-heartbeat"]
        # Celery's own warning for this takes eight lines.
        warnings.filterwarnings("ignore", "You're running the worker with superuser")
        root_warning = ", as root. Give it a user of its own in production." if os.geteuid() == 0 else ""
        notify(f"Starting {name}{root_warning}")
        broker.app.worker_main(["--quiet", "worker", f"--hostname={name}", f"--queues={QUEUE}", *options])


def _take(batch: str) -> None:
    _workbench().work(Batch.model_validate_json(batch))


@cache
def _workbench() -> Workbench:
    return Workbench(Path(os.environ[_SCRATCH_VARIABLE]), os.environ[_STORE_VARIABLE])


shared_task(name=TASK)(_take)
