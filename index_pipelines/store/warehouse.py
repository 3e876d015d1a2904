"""Opens the warehouse. DuckDB allows one process at a time, so each use takes a lock and is brief."""

import itertools
import os
import shutil
import tempfile
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path

import duckdb
from filelock import FileLock

from index_pipelines.errors import WarehouseError
from index_pipelines.store.actor import Actor
from index_pipelines.store.format import is_current, migrate, stored_version
from index_pipelines.store.reader import Reader
from index_pipelines.store.seals import SEALED_TABLES, seal_commit
from index_pipelines.store.writer import Writer

_ALIASES = itertools.count()
_READING = ContextVar[tuple[Path, Reader] | None]("reading", default=None)
"""The path and the reader of the `reading` block that is open in this context, if there is one."""


@cache
def _engine() -> duckdb.DuckDBPyConnection:
    """Returns the process's one DuckDB instance. Starting an instance takes ten times as long as attaching a file."""
    try:
        spill = str(Path(tempfile.gettempdir(), f"index-pipelines-{uuid.uuid4().hex}"))
    except FileNotFoundError:
        # Every temporary folder is full. Few queries need one.
        spill = ""
    return duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": spill})


@contextmanager
def _attached(path: Path, *, read_only: bool = False, bulk: bool = False) -> Iterator[duckdb.DuckDBPyConnection]:
    """Opens a DuckDB file for the length of a `with` block. `bulk` is for loads, which write many rows at once."""
    alias = f"store_{next(_ALIASES)}"
    quoted = str(path).replace("'", "''")
    # A file in DuckDB 2's own storage format would not open in analysts' 1.x clients.
    options = "READ_ONLY" if read_only else "STORAGE_VERSION 'v1.2.0'"
    if not read_only and not bulk:
        # Each write compresses a table's last group of rows again, so results get small groups.
        options += ", ROW_GROUP_SIZE 16384"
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
    """Takes the warehouse's lock for a user who may only read the home, as another user may still write to it."""
    import fcntl

    if not path.exists():
        yield
        return
    with path.open("rb") as file:
        fcntl.flock(file, fcntl.LOCK_EX)
        yield


def verify(path: Path) -> None:
    """Checks that a file is an undamaged warehouse, in a format that this release reads. Nobody may have it open."""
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
    actor: Actor = field(default=Actor(), compare=False, kw_only=True)

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        """Opens the warehouse for queries. A `reading` block inside another gets the outer block's reader."""
        outer = _READING.get()
        if outer and outer[0] == self.path:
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
        """Locks and opens the warehouse for reading, after creating or migrating the file if that is needed."""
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
    def writing(self, purpose: str, *, bulk: bool = False) -> Iterator[Writer]:
        """Opens one transaction: everything written in it is committed with one timestamp, or nothing is.

        `purpose`, such as `load`, is stored in the table `commits`. A transaction that changes nothing is rolled back.
        `bulk` says that millions of rows are to be written, as they can be in any load.
        """
        with self._locked():
            if not self.path.exists():
                self._create()
            with _attached(self.path, bulk=bulk or purpose == "load") as connection:
                if not is_current(connection, self.path):
                    migrate(connection)
                connection.begin()
                writer = Writer(connection)
                yield writer
                if self.actor.with_commit:
                    self.actor.with_commit(writer)
                if writer.changed:
                    seal_commit(writer, writer.now, self.actor.origin, list(writer.tables_added_to & SEALED_TABLES))
                    connection.execute("INSERT INTO commits VALUES (?, ?)", [writer.now, purpose])
                    connection.commit()
                else:
                    connection.rollback()

    def copy_to(self, target: Path) -> None:
        """Replaces `target` with a complete copy of the warehouse. A program that has the old copy open keeps it."""
        draft = target.with_name(f".{target.name}.tmp")
        with self._locked():
            self._checkpoint()
            try:
                shutil.copyfile(self.path, draft)
                draft.replace(target)
            finally:
                draft.unlink(missing_ok=True)

    def copy_files_to(self, folder: Path) -> None:
        """Copies the warehouse's file and its write-ahead log without opening them, so a damaged file can be copied."""
        with self._locked():
            for path in self.path.parent.glob(f"{self.path.name}*"):
                shutil.copy2(path, folder)

    def replace_with(self, other: Path) -> None:
        """Moves another warehouse file into this one's place. That file must be verified, and on the same disk."""
        with self._locked():
            # A log left by a crash belongs to the old file. It is merged into that file, unless the file is damaged.
            with suppress(duckdb.Error, WarehouseError):
                self._checkpoint()
            Path(f"{self.path}.wal").unlink(missing_ok=True)
            other.replace(self.path)

    def _checkpoint(self) -> None:
        """Makes sure that the file exists and is complete in itself, with no write-ahead log."""
        if not self.path.exists():
            self._create()
        if Path(f"{self.path}.wal").exists():
            with _attached(self.path) as connection:
                connection.execute("CHECKPOINT")

    def _create(self) -> None:
        # The file is built under another name, so that a process killed half-way leaves no broken warehouse.
        draft = self.path.with_name(f"new_{self.path.name}")
        for leftover in self.path.parent.glob(f"{draft.name}*"):
            leftover.unlink()
        with _attached(draft) as connection:
            migrate(connection)
            connection.execute("CHECKPOINT")
        draft.replace(self.path)

    @contextmanager
    def _locked(self, *, to_read: bool = False) -> Iterator[None]:
        """Holds the warehouse's lock, and turns DuckDB's failures to use the file into an error with a remedy."""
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
