"""Dagster's own state, which lives in the home."""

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
    """The home's `dagster.yaml`, which starts as a copy of ours."""
    if not (path := home.dagster / "dagster.yaml").exists():
        write_atomically(path, files(__package__).joinpath("dagster.yaml").read_bytes())
    return path


@contextmanager
def history_faults(home: Home) -> Iterator[None]:
    """Turns a fault in Dagster's own files into a message with its remedy."""
    try:
        yield
    except (DBAPIError, sqlite3.Error, dg.DagsterEventLogInvalidForRun) as error:
        cause = getattr(error, "orig", error)
        is_damaged = isinstance(error, dg.DagsterEventLogInvalidForRun) or (
            getattr(cause, "sqlite_errorcode", 0) & 0xFF in (sqlite3.SQLITE_CORRUPT, sqlite3.SQLITE_NOTADB)
        )
        remedy = (
            "It is damaged. Stop the UI, move that folder away, and run again: a new one starts with no runs."
            if is_damaged
            else "Check the disk's free space, and run again."
        )
        raise WarehouseError(
            f"the run history in {home.dagster} cannot be written: {cause}. {remedy} No result is lost."
        ) from None


def open_instance(home: Home) -> dg.DagsterInstance:
    """The home's Dagster instance, set up on first use."""
    # Two processes that create Dagster's tables at once would collide.
    with history_faults(home), FileLock(home.dagster / "setup.lock"):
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
            instance.all_instigator_state()
            unfinished.unlink()
        return instance
