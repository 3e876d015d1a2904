"""A worker: it takes one batch at a time from the queue, and knows of no home."""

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
_SCRATCH_VARIABLE, _STORE_VARIABLE = "INDEX_PIPELINES_WORKER_SCRATCH", "INDEX_PIPELINES_WORKER_STORE"


def work(file: Path, notify: Callable[[str], None]) -> None:
    """Runs until it is stopped. Batches run in a child process, so that this one always answers the home's machine.

    The child is spawned on every system, as forking is not safe on macOS.
    """
    settings = read_settings(file)
    broker = broker_for(settings)
    broker.queued()
    with tempfile.TemporaryDirectory(prefix="index-pipelines-worker-") as scratch:
        billiard.set_start_method("spawn", force=True)
        # Despite its name, the last one is how Celery is told that a child starts with nothing set up.
        os.environ |= {_SCRATCH_VARIABLE: scratch, _STORE_VARIABLE: settings.store, "FORKED_BY_MULTIPROCESSING": "1"}
        # The child has every library to import, which takes longer than the four seconds that Celery allows.
        broker.app.conf.update(imports=[__name__], worker_proc_alive_timeout=300)
        name = f"worker-{os.getpid()}@{socket.gethostname()}"
        options = ["--concurrency=1", "--without-gossip", "--without-mingle", "--without-heartbeat"]
        # Celery's own warning for this takes eight lines.
        warnings.filterwarnings("ignore", "You're running the worker with superuser")
        notify(f"Starting {name}" + (", as root. Give it a user of its own in production." * (os.geteuid() == 0)))
        broker.app.worker_main(["--quiet", "worker", f"--hostname={name}", f"--queues={QUEUE}", *options])


def _take(batch: str) -> None:
    _workbench().work(Batch.model_validate_json(batch))


@cache
def _workbench() -> Workbench:
    return Workbench(Path(os.environ[_SCRATCH_VARIABLE]), os.environ[_STORE_VARIABLE])


shared_task(name=TASK)(_take)
