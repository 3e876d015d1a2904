"""Starts the Dagster UI and daemon for a home, and stops them together."""

import http.client
import json
import os
import subprocess
import sys
from collections.abc import Callable
from importlib.metadata import entry_points

import dagster as dg

from index_pipelines.assets.partitions import this_year
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.schedules.processes import HOST, listening, require_free, stop, stop_requested
from index_pipelines.store.home import HOME_VARIABLE, Home
from index_pipelines.store.settings import settings_of


def serve(home: Home, port: int, instance: dg.DagsterInstance, module: str, notify: Callable[[str], None]) -> None:
    """Serves the definitions in a module until it is interrupted, or until either process ends."""
    folder = instance.root_directory
    instance.dispose()
    require_free(port, "Choose another with --port.")
    settings_of(home)
    # With thousands of indices, a sensor's look at them all takes longer than the minute that Dagster allows.
    environment = {"DAGSTER_GRPC_TIMEOUT_SECONDS": "900", **os.environ} | {
        "DAGSTER_HOME": folder,
        HOME_VARIABLE: str(home.path),
    }
    code = ["--module-name", module, "--log-level", "warning"]
    # The daemon replaces its code server each minute, and the old one would warn as it goes.
    code += ["--code-server-log-level", "error"]
    commands = {
        "UI": [
            *_script("dagster-webserver"),
            "--host",
            HOST,
            "--port",
            str(port),
            "--dagster-log-level",
            "warning",
            *code,
        ],
        "daemon": [*_script("dagster-daemon"), "run", *code],
    }
    stopping = stop_requested()
    processes = {
        name: subprocess.Popen(command, env=environment, cwd=folder, stdout=sys.stderr)
        for name, command in commands.items()
    }
    try:
        announced, loaded = False, _rulebook_state(home)
        while not stopping.wait(0.5):
            for name, process in processes.items():
                if process.poll() is not None and not stopping.wait(0.5):
                    raise IndexPipelinesError(f"the Dagster {name} stopped with status {process.returncode}.")
            if not announced and (announced := listening(port)):
                notify(f"The UI is at http://{HOST}:{port}, and files go in {home.inbox}. Stop it with Ctrl-C.")
            if announced and (state := _rulebook_state(home)) != loaded and _reload(port):
                loaded = state
    finally:
        stop(list(processes.values()))


def _script(name: str) -> list[str]:
    """A console script of this Python, whether or not its folder is on the path."""
    [entry] = entry_points(group="console_scripts", name=name)
    return [sys.executable, "-c", f"from {entry.module} import {entry.attr}; {entry.attr}()"]


def _rulebook_state(home: Home) -> tuple[int, int]:
    """Changes when an index is registered, and when a new year brings a new partition."""
    return home.rulebooks.stat().st_mtime_ns, this_year()


def _reload(port: int) -> bool:
    """Has the UI load the definitions again. The daemon does that by itself, each minute."""
    connection = http.client.HTTPConnection(HOST, port, timeout=60)
    try:
        query = json.dumps({"query": "mutation { reloadWorkspace { __typename } }"})
        connection.request("POST", "/graphql", query, {"Content-Type": "application/json"})
        return connection.getresponse().status == 200
    except (OSError, http.client.HTTPException):
        return False
    finally:
        connection.close()
