"""Opens Dagster's instance, whose run history and settings live in the home.

The `run` and `ui` commands open it here. A cluster uses `cluster.instance` instead.
"""

import re
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.resources import files
from pathlib import Path

import dagster as dg
from filelock import FileLock
from sqlalchemy.exc import DBAPIError

from index_pipelines.errors import WarehouseError
from index_pipelines.schedules.event_log import KeptEventLog
from index_pipelines.store.home import Home, write_atomically


def settings_file(home: Home) -> Path:
    """Returns the path of the home's `dagster.yaml`, which starts as a copy of the one in this package."""
    path = home.dagster / "dagster.yaml"
    if not path.exists():
        write_atomically(path, files(__package__).joinpath("dagster.yaml").read_bytes())
    return path


@contextmanager
def plain_history_errors(home: Home) -> Iterator[None]:
    """Turns a fault in Dagster's own files into a message with its remedy."""
    try:
        yield
    except (DBAPIError, sqlite3.Error, dg.DagsterEventLogInvalidForRun) as error:
        cause = getattr(error, "orig", error)
        # The lowest byte of an extended error code is SQLite's primary code.
        primary_code = getattr(cause, "sqlite_errorcode", 0) & 0xFF
        is_corrupt_file = primary_code in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        is_damaged = isinstance(error, dg.DagsterEventLogInvalidForRun) or is_corrupt_file
        remedy = (
            "It is damaged. Stop the UI, move that folder away, and run again: a new one starts with no runs."
            if is_damaged
            else "Check the disk's free space, and run again."
        )
        raise WarehouseError(
            f"the run history in {home.dagster} cannot be written: {cause}. {remedy} No result is lost."
        ) from None


def open_instance(home: Home) -> dg.DagsterInstance:
    """Opens the home's Dagster instance, and sets it up on first use."""
    # Two processes that create Dagster's tables at once would collide.
    with plain_history_errors(home), FileLock(home.dagster / "setup.lock"):
        settings = settings_file(home)
        # A process killed while Dagster first made its tables would leave them half made.
        unfinished = home.dagster / ".setting-up"
        if unfinished.exists() or not (home.dagster / "history").exists():
            unfinished.touch()
            for name in ("history", "schedules"):
                shutil.rmtree(home.dagster / name, ignore_errors=True)
        overrides = {}
        if not re.search(r"^(event_log_)?storage:", settings.read_text(encoding="utf-8"), re.MULTILINE):
            overrides["event_log_storage"] = {
                "module": KeptEventLog.__module__,
                "class": KeptEventLog.__name__,
                "config": {"base_dir": str(home.dagster / "history" / "runs")},
            }
        instance = dg.DagsterInstance.local_temp(str(home.dagster), overrides)
        if unfinished.exists():
            # This first query makes Dagster create its tables for schedules and sensors.
            instance.all_instigator_state()
            unfinished.unlink()
        return instance
