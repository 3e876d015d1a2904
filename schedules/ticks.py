"""Keeps the tick of a sensor cheap when nothing has changed.

A sensor stores one of these stamps in its cursor, and does its real work only when the stamp differs.
"""

import gc
import hashlib
from pathlib import Path

import dagster as dg
import pyarrow

from index_pipelines.assets.dagster_private import keep_connections
from index_pipelines.assets.partitions import this_year
from index_pipelines.store.home import Home

_INSTANCES: dict[str, dg.DagsterInstance] = {}


def instance_of(context: dg.SensorEvaluationContext) -> dg.DagsterInstance:
    """Returns an instance that stays open between ticks. Opening the context's instance costs more than a tick."""
    if context.instance_ref is None:
        return context.instance
    key = repr(context.instance_ref)
    if key not in _INSTANCES:
        _INSTANCES[key] = keep_connections(dg.DagsterInstance.from_ref(context.instance_ref))
    return _INSTANCES[key]


def free_memory() -> None:
    """Gives back the memory of a look at the indices. An idle server would otherwise keep a large home's tables."""
    gc.collect()
    pyarrow.default_memory_pool().release_unused()


def digest_of(*parts: object) -> str:
    """Returns a short text that differs whenever any of the parts does."""
    return hashlib.sha256(repr(parts).encode()).hexdigest()[:16]


def rulebooks_stamp(home: Home) -> str:
    """Returns a text that changes whenever the definitions must be loaded again.

    That is with the settings, with any registered rulebook, with each new year's partition, and with the first user,
    after whom the forms ask for no author.
    """
    return digest_of(
        this_year(),
        home.people.exists(),
        _file_stamp(home.settings),
        *map(_file_stamp, sorted(home.rulebooks.glob("*.toml"))),
    )


def home_stamp(home: Home) -> str:
    """Returns a text that changes with the warehouse, the rulebooks and the settings, without opening any of them."""
    warehouse = home.warehouse.path
    files = (warehouse, Path(f"{warehouse}.wal"))
    return digest_of(rulebooks_stamp(home), *map(_file_stamp, files))


def _file_stamp(path: Path) -> tuple[object, ...]:
    try:
        status = path.stat()
    except FileNotFoundError:
        return ()
    return path.name, status.st_ino, status.st_size, status.st_mtime_ns
