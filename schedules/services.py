"""The `ui` command: serves the desk, the API and the Dagster UI, and runs the daemon, all in this process.

Started as Dagster's own two commands, each would have a separate code server, and the daemon would replace its server
every minute. Here they share one, which is replaced only when the rulebooks change or the server dies.
"""

import gc
import os
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

import dagster as dg
import uvicorn

from index_pipelines.assets.dagster_private import code_server_answers, daemon_of, keep_connections, workspace_of
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.schedules.processes import require_free, stop_event_on_signals
from index_pipelines.schedules.ticks import rulebooks_stamp
from index_pipelines.store.home import HOME_VARIABLE, Home
from index_pipelines.store.settings import settings_of
from index_pipelines.web.listening import Listening

_CHECK_SECONDS = 30


def serve(
    home: Home, listening: Listening, instance: dg.DagsterInstance, module: str, notify: Callable[[str], None]
) -> None:
    """Serves the definitions in a module until it is interrupted, or until the UI or the daemon ends."""
    folder = instance.root_directory
    instance.dispose()
    require_free(listening.port, "Choose another with --port.", listening.host)
    # This stops the command at once if the home's settings are not valid.
    settings_of(home)
    os.environ |= {"DAGSTER_HOME": folder, HOME_VARIABLE: str(home.path)}
    # With thousands of indices, a sensor's look at them all takes longer than the minute that Dagster allows.
    os.environ.setdefault("DAGSTER_GRPC_TIMEOUT_SECONDS", "900")
    # The code server imports from its working folder first.
    os.chdir(folder)
    # A command collects its garbage seldom, for speed. That would make a long-lived server grow.
    gc.set_threshold(10_000, 10, 10)
    stopping = stop_event_on_signals()
    loaded_stamp = rulebooks_stamp(home)
    with (
        _shared_instance(folder) as shared,
        workspace_of(shared, module) as workspace,
        daemon_of(workspace) as require_daemon,
        _webserver(home, listening, workspace) as web_thread,
    ):
        notify(f"The desk is at {listening.url}/desk, and the API at {listening.url}/api/v1.")
        notify(f"The UI is at {listening.url}, and files go in {home.inbox}. Stop it with Ctrl-C.")
        checked_at = time.monotonic()
        while not stopping.wait(1):
            require_daemon()
            if not web_thread.is_alive():
                raise IndexPipelinesError("the Dagster UI has stopped. Its own message is above.")
            is_lost = False
            if time.monotonic() > checked_at + _CHECK_SECONDS:
                is_lost = not code_server_answers(workspace)
                checked_at = time.monotonic()
            stamp = rulebooks_stamp(home)
            if stamp != loaded_stamp or is_lost:
                workspace.reload_workspace()
                loaded_stamp = stamp


def _shared_instance(folder: str) -> dg.DagsterInstance:
    """Opens the instance that the UI and the daemon share, with its connections to SQLite or PostgreSQL kept open."""
    instance = dg.DagsterInstance.from_config(folder)
    instance.optimize_for_webserver(statement_timeout=60_000, pool_recycle=3600, max_overflow=20)
    return keep_connections(instance)


@contextmanager
def _webserver(home: Home, listening: Listening, workspace: Any) -> Iterator[threading.Thread]:
    """Serves the UI from a thread, and yields that thread once the port is open."""
    # Imported once the environment is set, as Dagster's client reads its timeout on import.
    from index_pipelines.schedules.webserver import Webserver
    from index_pipelines.web.application import application

    app = application(home, Webserver(workspace, home).create_asgi_app(), listening)
    server = uvicorn.Server(listening.server_config(app))
    thread = threading.Thread(target=server.run, name="webserver", daemon=True)
    thread.start()
    try:
        while not server.started:
            thread.join(0.1)
            if not thread.is_alive():
                raise IndexPipelinesError("the Dagster UI could not start. Its own message is above.")
        yield thread
    finally:
        server.should_exit = True
        thread.join(30)
