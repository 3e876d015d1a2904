"""Opens the warehouse. DuckDB allows one process at a time, so each use takes a lock and is brief."""

import itertools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import duckdb
from filelock import FileLock

from index_pipelines.errors import WarehouseError
from index_pipelines.store.format import is_current, migrate, stored_version
from index_pipelines.store.reader import Reader
from index_pipelines.store.writer import Writer

_ALIASES = itertools.count()
_READING = ContextVar[tuple[Path, Reader] | None]("reading", default=None)


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    """One DuckDB instance for the process: starting one takes ten times as long as attaching a file to it."""
    try:
        spill = str(Path(tempfile.gettempdir(), f"index-pipelines-{uuid.uuid4().hex}"))
    except FileNotFoundError:
        # Every temporary folder is full. Few queries need one.
        spill = ""
    return duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": spill})


@contextmanager
def _attached(path: Path, *, read_only: bool = False, bulk: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
    alias, quoted = f"store_{next(_ALIASES)}", str(path).replace("'", "''")
    # A file in DuckDB 2's own storage format would not open in analysts' 1.x clients.
    options = "READ_ONLY" if read_only else "STORAGE_VERSION 'v1.2.0'"
    # Each write compresses a table's last group of rows again, so results get small groups.
    options += "" if read_only or bulk else ", ROW_GROUP_SIZE 16384"
    with _engine().cursor() as outer:
        outer.execute(f"ATTACH '{quoted}' AS {alias} (TYPE duckdb, {options})")
        try:
            with outer.cursor() as connection:
                connection.execute(f"USE {alias}; SET enable_progress_bar = false")
                yield connection
        finally:
            outer.execute(f"DETACH {alias}")


@contextmanager
def _reader_lock(path: Path) -> Iterator[None]:
    """Takes the warehouse's lock without the right to write its file, as someone else may still write the home."""
    import fcntl

    if not path.exists():
        yield
        return
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def verify(path: Path) -> None:
    """Stops unless a file that nobody else has open is a whole warehouse, in a format that this release reads."""
    try:
        with _attached(path, read_only=True) as connection:
            if not stored_version(connection):
                raise WarehouseError(f"{path.name} is not a warehouse.")
            is_current(connection, Path(path.name))
            tables = "SELECT schema_name, table_name FROM duckdb_tables() WHERE database_name = current_database()"
            # DuckDB checks a block's checksum only when it reads that block.
            for names in connection.execute(tables).fetchall():
                quoted = ".".join('"' + name.replace('"', '""') + '"' for name in names)
                connection.execute(f"SELECT max(hash(COLUMNS(*))) FROM {quoted}").fetchall()
    except duckdb.Error as error:
        _engine.cache_clear()
        raise WarehouseError(f"{path.name} is damaged ({error}).") from None


@dataclass(frozen=True)
class Warehouse:
    """The DuckDB file that holds every version of every input and result."""

    path: Path

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """A connection for queries. Within another, it is that one."""
        if (outer := _READING.get()) and outer[0] == self.path:
            yield outer[1]
            return
        with self._opened_to_read() as reader:
            _READING.set((self.path, reader))
            try:
                yield reader
            finally:
                _READING.set(outer)

    @contextmanager
    def _opened_to_read(self) -> Iterator[Reader]:
        with self._locked(to_read=True):
            if not self.path.exists():
                self._create()
            with _attached(self.path, read_only=True) as connection:
                if is_current(connection, self.path):
                    yield Reader(connection)
                    return
            if not os.access(self.path, os.W_OK):
                raise WarehouseError(
                    f"{self.path} is of an earlier release, and cannot be migrated as it is read-only. Read a copy of "
                    "the home that you can write to."
                )
            with _attached(self.path) as connection:
                migrate(connection)
                yield Reader(connection)

    @contextmanager
    def writing(self, purpose: str) -> Iterator[Writer]:
        """One transaction: all that is written in it lands with one timestamp, or none of it does."""
        with self._locked():
            if not self.path.exists():
                self._create()
            with _attached(self.path, bulk=purpose == "load") as connection:
                if not is_current(connection, self.path):
                    migrate(connection)
                connection.begin()
                writer = Writer(connection)
                yield writer
                if writer.changed:
                    connection.execute("INSERT INTO commits VALUES (?, ?)", [writer.now, purpose])
                    connection.commit()
                else:
                    connection.rollback()

    def copy_to(self, target: Path) -> None:
        """Swaps a whole copy in at `target`. Whoever has the old one open keeps it."""
        draft = target.with_name(f".{target.name}.tmp")
        with self._locked():
            self._open_once()
            try:
                shutil.copyfile(self.path, draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)

    def copy_files_to(self, folder: Path) -> None:
        """Copies the file and its log without opening them, so that it works on a damaged one."""
        with self._locked():
            for path in self.path.parent.glob(f"{self.path.name}*"):
                shutil.copy2(path, folder)

    def replace_with(self, other: Path) -> None:
        """Makes a verified warehouse file, on the same disk, this one."""
        with self._locked():
            # A log left by a crash belongs to the old file. Fold it in, unless that file is past saving.
            with suppress(duckdb.Error, WarehouseError):
                self._open_once()
            Path(f"{self.path}.wal").unlink(missing_ok=True)
            other.replace(self.path)

    def _open_once(self) -> None:
        """Leaves the file complete in itself, with no write-ahead log."""
        if not self.path.exists():
            self._create()
        if Path(f"{self.path}.wal").exists():
            with _attached(self.path) as connection:
                connection.execute("CHECKPOINT")

    def _create(self) -> None:
        # Under another name, so that a process killed half-way leaves no broken warehouse.
        draft = self.path.with_name(f"new_{self.path.name}")
        for leftover in self.path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
        with _attached(draft) as connection:
            migrate(connection)
            connection.execute("CHECKPOINT")
        draft.replace(self.path)

    @contextmanager
    def _locked(self, *, to_read: bool = False) -> Iterator[None]:
        try:
            self.path.parent.mkdir(parents=True, exist_ok=True)
            lock = self.path.with_suffix(".lock")
            may_write = os.access(self.path.parent, os.W_OK)
            with _reader_lock(lock) if to_read and not may_write else FileLock(lock):
                yield
        except (
            duckdb.IOException,
            duckdb.TransactionException,
            duckdb.FatalException,
            duckdb.SerializationException,
        ) as error:
            _engine.cache_clear()
            remedy = (
                "Close the program that has it open."
                if "set lock" in str(error)
                else "Check the disk's free space. If the file is damaged, restore a backup."
            )
            raise WarehouseError(f"{self.path} cannot be used. Nothing is half written. {remedy}\n{error}") from None
