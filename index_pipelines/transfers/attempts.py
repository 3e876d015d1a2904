"""Runs one feed or delivery, and records how it went. The commands and Dagster's assets both come through here."""

import subprocess
import sys
from collections.abc import Callable
from subprocess import DEVNULL
from typing import cast

from filelock import BaseFileLock, FileLock, Timeout

from index_pipelines.errors import NotFoundError, suggestion
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.store.connection_settings import Delivery, Feed
from index_pipelines.store.home import Home
from index_pipelines.store.settings import settings_of
from index_pipelines.store.transfers import Kind, TransferLog
from index_pipelines.transfers import deliveries, feeds
from index_pipelines.transfers.remote import describe_failure

Tell = Callable[[str], None]


def kind_of(connection: Feed | Delivery) -> Kind:
    return "feed" if isinstance(connection, Feed) else "delivery"


def find_connection(home: Home, kind: Kind, name: str) -> Feed | Delivery:
    """Returns the feed or the delivery of a name, as the settings have it now."""
    by_name = {connection.name: connection for connection in settings_of(home).connections(kind)}
    if name not in by_name:
        raise NotFoundError(f"{home.settings.name} has no {kind} called '{name}'. {suggestion(name, by_name)}".rstrip())
    return by_name[name]


def find_delivery(home: Home, name: str) -> Delivery:
    return cast(Delivery, find_connection(home, "delivery", name))


def attempt(home: Home, connection: Feed | Delivery, show: Tell, notify: Tell) -> str | None:
    """Does what is due, and returns the reason if that failed. It waits for any attempt that is under way."""
    error = None
    has_worked = True
    with _lock_of(home, connection):
        try:
            if isinstance(connection, Feed):
                lines = feeds.fetch(home, connection, notify)
            else:
                for name in sorted({*connection.indices} - rulebooks_in(home.rulebooks).keys()):
                    notify(f"{connection.name}: no index is registered as {name}, so it has nothing to send.")
                lines = deliveries.deliver(home, connection)
            for line in lines:
                show(f"{connection.name}: {line}")
        except Exception as failure:
            # Every driver has errors of its own, and none of them may stop the other feeds or clients.
            error = describe_failure(connection, failure)
            # A refused file has a state and an alert of its own, which outlast this attempt.
            has_worked = isinstance(failure, feeds.RefusedFilesError)
        TransferLog(home).note_attempt(kind_of(connection), connection.name, None if has_worked else error)
    return error


def start_in_background(home: Home, connection: Feed | Delivery) -> subprocess.Popen[bytes] | None:
    """Starts an attempt as a process of its own, unless one is under way.

    A Dagster run would take one of the few places in the queue, so two clients that are down could delay a close.
    """
    try:
        _lock_of(home, connection).acquire(timeout=0).lock.release()
    except Timeout:
        return None
    verb = "fetch" if isinstance(connection, Feed) else "deliver"
    command = [sys.executable, "-m", "index_pipelines", verb, connection.name, "--home", str(home.path)]
    return subprocess.Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)


def _lock_of(home: Home, connection: Feed | Delivery) -> BaseFileLock:
    return FileLock(home.path / "locks" / f"{kind_of(connection)}-{connection.name}.lock")
