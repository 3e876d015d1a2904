"""The `cluster` command: starts the servers in `servers.py` and some workers, and stops them together."""

import signal
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress

from index_pipelines.cluster.instance import open_cluster_instance, require_postgres
from index_pipelines.cluster.servers import find_program, local_address, start_postgres, start_redis, write_settings
from index_pipelines.errors import ClusterError
from index_pipelines.runner.cluster.broker import broker_for
from index_pipelines.runner.cluster.settings import read_settings
from index_pipelines.schedules.processes import HOST, Process, stop, stop_event_on_signals
from index_pipelines.store.home import Home
from index_pipelines.wording import count_of

_START_SECONDS = 120


def serve_cluster(home: Home, workers: int, notify: Callable[[str], None]) -> None:
    """Runs a cluster until it is interrupted, or until a server ends. A worker that dies is replaced."""
    programs = {name: find_program(name) for name in ("redis-server", "initdb", "postgres")}
    if not home.cluster.exists():
        write_settings(home)
    settings = read_settings(home.cluster)
    folder = home.cluster_files
    redis_url = local_address(home, settings.broker)
    postgres_url = local_address(home, settings.postgres)
    broker = broker_for(settings)
    stopping = stop_event_on_signals()
    folder.mkdir(exist_ok=True)
    with ExitStack() as stack:
        log = stack.enter_context((folder / "servers.log").open("ab"))
        servers = {"Redis": start_redis(programs["redis-server"], redis_url, log)}
        stack.callback(stop, [servers["Redis"]])
        servers["PostgreSQL"] = start_postgres(programs, postgres_url, folder / "postgres", log)
        # On SIGTERM, PostgreSQL would wait for every client to leave.
        stack.callback(stop, [servers["PostgreSQL"]], signal.SIGINT)
        worker_processes: list[Process] = []
        stack.callback(stop, worker_processes)

        def require_servers() -> None:
            for name, server in servers.items():
                if server.poll() is not None:
                    raise ClusterError(f"{name} stopped with status {server.returncode}. See {log.name}.")

        def wait_until(is_ready: Callable[[], object], parts: str) -> bool:
            """Waits until `is_ready` holds, and returns False if interrupted first.

            `parts` names what is waited for.
            """
            deadline = time.monotonic() + _START_SECONDS
            while not stopping.wait(0.2):
                require_servers()
                if any(worker.poll() is not None for worker in worker_processes) and not stopping.wait(0.5):
                    raise ClusterError("a worker ended as it started. Its own message is above.")
                with suppress(ClusterError):
                    if is_ready():
                        return True
                if time.monotonic() > deadline:
                    raise ClusterError(f"{parts} did not answer within {_START_SECONDS} seconds. See {log.name}.")
            return False

        def servers_answer() -> bool:
            broker.queued()
            require_postgres()
            return True

        if not wait_until(servers_answer, "the servers"):
            return
        open_cluster_instance(home).dispose()
        command = [sys.executable, "-m", "index_pipelines", "worker", str(home.cluster)]
        worker_processes += (subprocess.Popen(command, stdout=sys.stderr) for _ in range(workers))
        if not wait_until(lambda: not workers or broker.workers(workers) >= workers, "the workers"):
            return
        notify(f"Redis, PostgreSQL and {count_of(workers, 'worker')} are up on {HOST}. Stop them with Ctrl-C.")
        notify("In another terminal, add --cluster to `index-pipelines run` or `index-pipelines ui`.")
        while not stopping.wait(2):
            require_servers()
            for number, worker in enumerate(worker_processes):
                if worker.poll() is not None and not stopping.wait(0.5):
                    notify(f"A worker ended with status {worker.returncode}. Starting another.")
                    worker_processes[number] = subprocess.Popen(command, stdout=sys.stderr)
