"""Keeps a test's warehouse attached between uses, as attaching and detaching it takes longer than a toy index does.

It is still the real file, with the real locks and transactions. It is detached before anything else can look at it:
a copy, another connection, or another process. A test therefore sees what it would see without this module.
"""

import itertools
import os
import re
import shutil
import sys
import tempfile
from contextlib import contextmanager
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import duckdb

from index_pipelines.store import warehouse
from index_pipelines.store.format import is_current, migrate

# Python announces these to an audit hook before it acts. See "Audit events table" in its library reference.
_FILE_EVENTS = {"open", "os.chmod", "os.listdir", "os.remove", "os.rename", "os.scandir", "shutil.copytree"}
_PROCESS_EVENTS = {"os.fork", "os.posix_spawn", "os.system", "subprocess.Popen"}
# Dagster starts these for each run, to name the platform and to follow its logs. None opens a warehouse.
_BYSTANDERS = re.compile(r"^\('(file|tail|uname)'|watch_orphans\.py")

_attach_briefly, _create, _connect = warehouse._attached, warehouse.Warehouse._create, duckdb.connect
_ALIASES = itertools.count()
_TEMPLATES = tempfile.TemporaryDirectory(prefix="index-pipelines-tests-")
_keepers = []


@cache
def _engine():
    # A toy has too few rows to share among threads, and need not outlast a power cut.
    return _connect(config={"autoinstall_known_extensions": False, "threads": 1, "fsync_mode": "NONE"})


@cache
def _empty_warehouse():
    """Returns a warehouse with all migrations applied. Its small blocks make it quick to attach and to copy."""
    path = Path(_TEMPLATES.name, "empty.duckdb")
    with _engine().cursor() as connection:
        connection.execute(f"ATTACH '{path}' AS blank (STORAGE_VERSION 'v1.2.0', BLOCK_SIZE 16384); USE blank")
        migrate(connection)
        connection.execute("USE memory; DETACH blank")
    return path


class _Reading:
    """A read-only transaction. Nothing changes within one, so a query that comes again gets its first answer."""

    def __init__(self, connection):
        self.connection, self._answers = connection.execute("BEGIN TRANSACTION READ ONLY"), {}

    def execute(self, sql, parameters=()):
        if (key := (sql, repr(parameters))) not in self._answers:
            result = self.connection.execute(sql, parameters)
            description, rows = result.description, result.fetchall()
            self._answers[key] = SimpleNamespace(description=description, fetchall=rows.copy)
        return self._answers[key]

    def sql(self, sql, params=None):
        if (key := (sql, repr(params), "arrow")) not in self._answers:
            rows = self.connection.sql(sql, params=params)
            self._answers[key] = SimpleNamespace(
                to_arrow_table=cache(rows.to_arrow_table), write_parquet=rows.write_parquet
            )
        return self._answers[key]

    def register(self, name, rows):
        self._answers.clear()
        self.connection.register(name, rows)


class _Attachment:
    """One attached file."""

    def __init__(self, path):
        self._alias, self._reader, self.in_use = f"kept_{next(_ALIASES)}", None, False
        quoted = str(path).replace("'", "''")
        with _engine().cursor() as connection:
            connection.execute(f"ATTACH '{quoted}' AS {self._alias} (TYPE duckdb, STORAGE_VERSION 'v1.2.0')")

    @contextmanager
    def connection(self, read_only):
        """Reads share one transaction until the next write. It is read-only, so that a read still cannot write."""
        self.in_use = True
        try:
            if read_only:
                self._reader = self._reader or _Reading(self._cursor())
                yield self._reader
            else:
                self._end_reading()
                with self._cursor() as connection:
                    yield connection
        except BaseException:
            self._end_reading()
            raise
        finally:
            self.in_use = False

    def detach(self, checkpoint):
        self._end_reading()
        with _engine().cursor() as connection:
            policy = "DEFAULT" if checkpoint else "DISABLED"
            connection.execute(f"SET checkpoint_on_detach = '{policy}'; DETACH {self._alias}")

    def _cursor(self):
        return _engine().cursor().execute(f"USE {self._alias}; SET enable_progress_bar = false")

    def _end_reading(self):
        if self._reader:
            self._reader.connection.close()
        self._reader = None


class _Keeper:
    """Keeps the warehouses within one folder attached, and detaches them when something else needs the files."""

    def __init__(self, folder):
        self._folder, self._attachments, self._is_alone = f"{folder}{os.sep}", {}, True
        self._found_current = None

    def keeps(self, path):
        is_a_homes = path.parts[-2:] == ("warehouse", "warehouse.duckdb")
        return self._is_alone and is_a_homes and str(path).startswith(self._folder)

    @contextmanager
    def attached(self, path, *, read_only=False, bulk=False):
        """Stands in for the warehouse's own way to open its file."""
        if not (self.keeps(path) and os.access(path, os.W_OK)):
            with _attach_briefly(path, read_only=read_only, bulk=bulk) as connection:
                yield connection
            return
        if str(path) not in self._attachments:
            self._attachments[str(path)] = _Attachment(path)
        try:
            with self._attachments[str(path)].connection(read_only) as connection:
                yield connection
        finally:
            if not self._is_alone:
                self.detach()

    def is_current(self, connection, path):
        """The format cannot change within one transaction, so reads that share one ask only once."""
        if connection is not self._found_current and not is_current(connection, path):
            return False
        self._found_current = connection
        return True

    def create(self, store):
        if self.keeps(store.path):
            shutil.copyfile(_empty_warehouse(), store.path)
        else:
            _create(store)

    def connect(self, *arguments, **options):
        self.make_way_for(options.get("database", arguments[0] if arguments else None))
        return _connect(*arguments, **options)

    def make_way_for(self, touched):
        """Detaches a file if this path is that file, its log, or a folder that it is in."""
        if self._attachments and isinstance(touched, str | Path):
            name = str(touched).removesuffix(".wal")
            self.detach(lambda path: f"{path}{os.sep}".startswith(f"{name}{os.sep}"))

    def share(self):
        """Another process may open a warehouse at any time from now on, so none is kept again."""
        self._is_alone = False
        self.detach()

    def detach(self, is_chosen=lambda _: True, *, checkpoint=True):
        for path, attachment in list(self._attachments.items()):
            if is_chosen(path) and not attachment.in_use:
                self._attachments.pop(path).detach(checkpoint)


def _notice(event, arguments):
    """Detaches a warehouse when Python announces that its file is to be touched, or that a process is to start."""
    if _keepers:
        if event in _FILE_EVENTS:
            for touched in arguments[:2]:
                _keepers[-1].make_way_for(touched)
        elif event in _PROCESS_EVENTS and not _BYSTANDERS.search(str(arguments[:2])):
            _keepers[-1].share()


sys.addaudithook(_notice)


def _plan_queries(*, fully):
    """On a few rows, DuckDB takes longer to find the best plan than to carry out the worst."""
    with _engine().cursor() as connection:
        names = {name for (name,) in connection.execute("FROM duckdb_optimizers()").fetchall()}
        idle = [] if fully else sorted(names - {"deliminator", "filter_pushdown", "unused_columns"})
        connection.execute(f"SET disabled_optimizers = '{','.join(idle)}'")


@contextmanager
def kept_open(folder, *, has_few_rows):
    """Keeps the warehouses within a folder attached until the context ends."""
    _plan_queries(fully=not has_few_rows)
    _keepers.append(keeper := _Keeper(folder.resolve()))
    try:
        with (
            mock.patch.object(warehouse, "_attached", keeper.attached),
            mock.patch.object(warehouse.Warehouse, "_create", lambda store: keeper.create(store)),
            mock.patch.object(warehouse, "is_current", keeper.is_current),
            mock.patch.object(duckdb, "connect", keeper.connect),
        ):
            yield
    finally:
        _keepers.pop()
        # The log stays beside the file, and is folded in if anyone opens it again.
        keeper.detach(checkpoint=False)
