"""How workers get a copy of the warehouse: as a chain of Parquet snapshots, none of which ever changes.

The first snapshot has every row. Each later one has the rows that were recorded or superseded since the one before, so
a night costs the home only that night's rows, however many workers there are. `Workers` calls `write_snapshot` on
the home's machine, and a `Workbench` calls `take_in` on a worker.
"""

import datetime as dt
from collections.abc import Sequence
from importlib.metadata import version
from pathlib import Path
from tempfile import TemporaryDirectory

from index_pipelines.runner.cluster.shared_store import Store
from index_pipelines.store.format import MIGRATIONS
from index_pipelines.store.reader import NEVER
from index_pipelines.store.replication import COPIED_TABLES, apply_changes, commits_from, write_changes
from index_pipelines.store.warehouse import Warehouse

# A new worker reads the whole chain, so one that is this long starts afresh.
_LONGEST_CHAIN = 200
_STAMP = "%Y%m%dT%H%M%S%f"


def release() -> str:
    """Returns the version of the software and of the warehouse's format, which the home and its workers must share."""
    return f"{version('index-pipelines')}-format-{len(MIGRATIONS)}"


def write_snapshot(store: Store, warehouse: Warehouse) -> list[str]:
    """Brings the store up to the warehouse's last commit, and returns the chain. The caller holds the run lock."""
    folder = f"snapshots/{release()}"
    chain = sorted(name for name in store.names(folder) if name.endswith(".zip"))
    since = dt.datetime.strptime(chain[-1], f"{_STAMP}.zip") if chain else NEVER
    with TemporaryDirectory() as scratch:
        with warehouse.reading() as reader:
            # The first of these commits is that of the last snapshot, unless a backup has been restored since.
            commits = commits_from(reader, since)
            restored = not commits or commits[0][0] != since or any(purpose == "restore" for _, purpose in commits[1:])
            if not restored and len(commits) == 1:
                return [f"{folder}/{name}" for name in chain]
            if restored or len(chain) >= _LONGEST_CHAIN:
                chain = []
                since = NEVER
            write_changes(reader, since, Path(scratch))
            chain.append(f"{reader.last_commit():{_STAMP}}.zip")
        if since == NEVER:
            # The oldest snapshot is removed last, so that what a killed process leaves behind is still a chain.
            for name in sorted(store.names(folder), reverse=True):
                store.remove(f"{folder}/{name}")
            for other in store.names(""):
                store.remove(other)
        with store.writing(f"{folder}/{chain[-1]}") as archive:
            for path in Path(scratch).iterdir():
                archive.write(path, path.name)
    return [f"{folder}/{name}" for name in chain]


def take_in(store: Store, chain: Sequence[str], copy: Warehouse) -> None:
    """Adds snapshots, in one transaction, to a copy of the warehouse that has the earlier snapshots."""
    with copy.writing("load") as writer:
        for name in chain:
            with store.reading(name) as archive, TemporaryDirectory() as scratch:
                for table in COPIED_TABLES:
                    if (file := f"{table}.parquet") in archive.namelist():
                        apply_changes(writer, table, archive.extract(file, scratch))
        writer.changed = True
