"""The home: one folder that holds all the state of an installation."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from index_pipelines.errors import READ_ONLY_ERRORS, InputError
from index_pipelines.store.warehouse import Warehouse

HOME_VARIABLE = "INDEX_PIPELINES_HOME"


@dataclass(frozen=True)
class Home:
    """Where each part lives."""

    path: Path

    @classmethod
    def at(cls, path: Path | str | None = None) -> "Home":
        """The home in a folder, or the default one. It is created on first use."""
        home = cls(Path(path or os.environ.get(HOME_VARIABLE) or "index-home").expanduser().resolve())
        try:
            for folder in (home.rulebooks, home.inbox, home.dagster):
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            # A home that may only be read needs none of these folders.
            if not (error.errno in READ_ONLY_ERRORS and os.access(home.warehouse.path, os.R_OK)):
                raise InputError(f"{home.path} cannot be a home: {error.strerror}. Name another with --home.") from None
        return home

    @property
    def warehouse(self) -> Warehouse:
        return Warehouse(self.path / "warehouse" / "warehouse.duckdb")

    @property
    def rulebooks(self) -> Path:
        return self.path / "rulebooks"

    @property
    def layouts(self) -> Path:
        return self.path / "layouts"

    @property
    def inbox(self) -> Path:
        return self.path / "inbox"

    @property
    def archive(self) -> Path:
        return self.path / "archive"

    @property
    def rejected(self) -> Path:
        return self.path / "rejected"

    @property
    def published(self) -> Path:
        return self.path / "published"

    @property
    def alerts(self) -> Path:
        return self.path / "alerts"

    @property
    def settings(self) -> Path:
        return self.path / "settings.toml"

    @property
    def cluster(self) -> Path:
        """The settings for a cluster."""
        return self.path / "cluster.toml"

    @property
    def cluster_files(self) -> Path:
        return self.path / "cluster"

    @property
    def analytics(self) -> Path:
        """The copy of the warehouse that analysts may keep open."""
        return self.path / "analytics.duckdb"

    @property
    def dagster(self) -> Path:
        return self.path / "dagster"

    @contextmanager
    def run_lock(self, notify: Callable[[str], None] = lambda _: None) -> Iterator[None]:
        """Lets one run use the results at a time. The system frees the lock of a process that dies."""
        lock = self._run_lock()
        try:
            lock.acquire(timeout=0)
        except Timeout:
            notify("Waiting for another run in this home to finish.")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    @contextmanager
    def if_idle(self) -> Iterator[bool]:
        """Takes the run lock if it is free, and says whether it was."""
        with ExitStack() as stack:
            try:
                stack.enter_context(self._run_lock().acquire(timeout=0))
            except Timeout:
                yield False
            else:
                yield True

    def load_lock(self) -> BaseFileLock:
        """Held by the `load` command from its start, so that a run that finds no prices yet can wait for it."""
        return FileLock(self.path / "load.lock")

    def _run_lock(self) -> BaseFileLock:
        return FileLock(self.path / "run.lock", is_singleton=True)


def write_atomically(path: Path, content: bytes) -> None:
    """A reader sees the old file or the new one, never a part."""
    draft = path.with_name(f".{path.name}.{os.getpid()}.tmp")
    try:
        with draft.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)


def sync_to_disk(*paths: Path) -> None:
    """Waits until some files are on the disk, with their names in their folders, so that they outlast a power cut."""
    for path in [*paths, *dict.fromkeys(path.parent for path in paths)]:
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        except OSError as error:
            # Some network file systems cannot sync a folder.
            if not (path.is_dir() and error.errno in (errno.EINVAL, errno.ENOTSUP)):
                raise
        finally:
            os.close(descriptor)
