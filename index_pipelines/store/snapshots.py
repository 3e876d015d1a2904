"""Gives a server a private copy of the warehouse, so that its readers never wait for a close or block one.

DuckDB keeps its file and its log sound at every instant, as it must to survive a crash. So a copy is sound too, if
neither file changed while it was made, and it can be made with no lock.
"""

import shutil
import tempfile
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import duckdb

from index_pipelines.store.reader import Reader
from index_pipelines.store.warehouse import Warehouse

# A file system's clock ticks every few milliseconds, so a write just after another can leave a file's time unchanged.
_SETTLING_SECONDS = 0.02
_ATTEMPTS = 4
_ABANDONED_SECONDS = 3600
# A large warehouse takes seconds to copy, and a close commits often. This keeps copying to a tenth of the time.
_REST_FOR_EACH_SECOND = 9

_Stamp = list[tuple[int, int, int] | None]


@dataclass(frozen=True, eq=False)
class Snapshot(Warehouse):
    """The warehouse as it was at one commit. Any number of threads can read it."""

    _database: duckdb.DuckDBPyConnection

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._database.cursor() as connection:
            yield Reader(connection.execute("USE snapshot"))


class Snapshots:
    """Keeps a snapshot of a warehouse, and replaces it after the warehouse has changed."""

    def __init__(self, warehouse: Warehouse) -> None:
        self._warehouse = warehouse
        self._copying = threading.Lock()
        self._next_copy_at = 0.0
        self._stamp: _Stamp = []
        # This creates or migrates the warehouse, if it needs that.
        with warehouse.reading():
            pass
        # A process that was killed while it copied has left its copy behind.
        for folder in warehouse.path.parent.glob(".snapshot-*"):
            with suppress(FileNotFoundError):
                if folder.stat().st_mtime < time.time() - _ABANDONED_SECONDS:
                    shutil.rmtree(folder, ignore_errors=True)
        self.catch_up()

    def latest(self) -> Snapshot:
        """Returns a snapshot without waiting for a lock. While a close is writing, it can be some commits behind."""
        is_due = self._stamp != _stamp_of(self._warehouse) and time.monotonic() >= self._next_copy_at
        if is_due and self._copying.acquire(blocking=False):
            try:
                self._replace(may_lock=False)
            finally:
                self._copying.release()
        return self._snapshot

    def catch_up(self) -> None:
        """Takes in every commit so far, so that someone who has just made a change sees it."""
        with self._copying:
            if self._stamp != _stamp_of(self._warehouse):
                self._replace(may_lock=True)

    def _replace(self, *, may_lock: bool) -> None:
        started = time.monotonic()
        with tempfile.TemporaryDirectory(prefix=".snapshot-", dir=self._warehouse.path.parent) as folder:
            copy = Path(folder, self._warehouse.path.name)
            stamp = _copy_without_lock(self._warehouse, copy)
            if stamp is None and not may_lock:
                return
            if stamp is None:
                _copy_with_lock(self._warehouse, copy)
            # With one thread, a query runs in its caller's, and readers take no more than their share of the cores.
            settings: dict[str, str | bool | int | float | list[str]] = {
                "autoinstall_known_extensions": False,
                "threads": 1,
                "temp_directory": "",
            }
            database = duckdb.connect(config=settings)
            quoted = str(copy).replace("'", "''")
            database.execute(f"ATTACH '{quoted}' AS snapshot (TYPE duckdb, READ_ONLY)")
        # The copy has no name now. Its space is freed when its last reader has finished.
        self._snapshot = Snapshot(self._warehouse.path, database)
        self._stamp = stamp or []
        seconds = time.monotonic() - started
        self._next_copy_at = time.monotonic() + (_REST_FOR_EACH_SECOND * seconds if seconds > 0.5 else 0)


def copy_warehouse(warehouse: Warehouse, target: Path) -> None:
    """Copies a warehouse, and takes its lock only if it is being written to all the time."""
    if _copy_without_lock(warehouse, target) is None:
        _copy_with_lock(warehouse, target)


def _copy_with_lock(warehouse: Warehouse, target: Path) -> None:
    _files_of(target)[1].unlink(missing_ok=True)
    warehouse.copy_to(target)


def _copy_without_lock(warehouse: Warehouse, target: Path) -> _Stamp | None:
    """Copies the file and its log, and returns their stamp. Returns None if they kept changing meanwhile."""
    for _ in range(_ATTEMPTS):
        stamp = _stamp_of(warehouse)
        time.sleep(_SETTLING_SECONDS)
        if stamp[0] is None or stamp != _stamp_of(warehouse):
            continue
        with suppress(FileNotFoundError):
            for source, copy, exists in zip(_files_of(warehouse.path), _files_of(target), stamp, strict=True):
                copy.unlink(missing_ok=True)
                if exists:
                    shutil.copyfile(source, copy)
            if stamp == _stamp_of(warehouse):
                return stamp
    return None


def _files_of(path: Path) -> tuple[Path, Path]:
    return path, Path(f"{path}.wal")


def _stamp_of(warehouse: Warehouse) -> _Stamp:
    """Returns a value that changes whenever the warehouse's file or its log does."""
    stamp: _Stamp = []
    for path in _files_of(warehouse.path):
        try:
            status = path.stat()
            stamp.append((status.st_ino, status.st_size, status.st_mtime_ns))
        except FileNotFoundError:
            stamp.append(None)
    return stamp
