"""The home: one folder that holds all the state of an installation."""

import errno
import os
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

from filelock import BaseFileLock, FileLock, Timeout

from index_pipelines.errors import READ_ONLY_ERRORS, InputError
from index_pipelines.store.actor import Actor
from index_pipelines.store.warehouse import Warehouse

HOME_VARIABLE = "INDEX_PIPELINES_HOME"


@dataclass(frozen=True)
class Home:
    """The folder of one installation, with the path of each file and folder in it."""

    path: Path
    actor: Actor = field(default=Actor(), compare=False)
    snapshot: Warehouse | None = field(default=None, compare=False)
    """A copy to read in place of the warehouse, as the web server does."""

    @classmethod
    def at(cls, path: Path | str | None = None) -> "Home":
        """Returns the home in a folder, and creates it on first use.

        With no path, the folder is the one that `INDEX_PIPELINES_HOME` names, or else `./index-home`.
        """
        home = cls(Path(path or os.environ.get(HOME_VARIABLE) or "index-home").expanduser().resolve())
        try:
            for folder in (home.rulebooks, home.inbox, home.dagster):
                folder.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            # A home that may only be read needs none of these folders.
            if not (error.errno in READ_ONLY_ERRORS and os.access(home.warehouse.path, os.R_OK)):
                raise InputError(f"{home.path} cannot be a home: {error.strerror}. Name another with --home.") from None
        return home

    def used_by(self, actor: Actor) -> "Home":
        """Returns the same home, with its commits credited to someone."""
        return replace(self, actor=actor, snapshot=None)

    @property
    def warehouse(self) -> Warehouse:
        return self.snapshot or Warehouse(self.path / "warehouse" / "warehouse.duckdb", actor=self.actor)

    @property
    def people(self) -> Path:
        """Returns the path of the file of users."""
        return self.path / "people.sqlite"

    @property
    def uploads(self) -> Path:
        """Returns the folder of the files that wait to be loaded, after a preview or for a second person."""
        return self.path / "uploads"

    @property
    def rulebooks(self) -> Path:
        """Returns the folder of registered rulebooks."""
        return self.path / "rulebooks"

    @property
    def layouts(self) -> Path:
        """Returns the folder of the file layouts that `load --save-as` has saved."""
        return self.path / "layouts"

    @property
    def inbox(self) -> Path:
        return self.path / "inbox"

    @property
    def archive(self) -> Path:
        """Returns the folder to which the inbox moves the files that it has loaded."""
        return self.path / "archive"

    @property
    def rejected(self) -> Path:
        """Returns the folder to which the inbox moves the files that it has refused."""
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
        """Returns the path of the settings file for a cluster of workers."""
        return self.path / "cluster.toml"

    @property
    def cluster_files(self) -> Path:
        return self.path / "cluster"

    @property
    def analytics(self) -> Path:
        """Returns the path of the copy of the warehouse that analysts may keep open."""
        return self.path / "analytics.duckdb"

    @property
    def dagster(self) -> Path:
        return self.path / "dagster"

    @contextmanager
    def run_lock(self, notify: Callable[[str], None] = lambda _: None) -> Iterator[None]:
        """Holds the lock that lets one run at a time use the results, and waits for the lock if another run has it.

        The operating system frees the lock of a process that dies.
        """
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
        """Returns the lock that the `load` command holds from its start.

        A run that finds no prices yet can then wait for the load to finish.
        """
        return FileLock(self.path / "load.lock")

    def _run_lock(self) -> BaseFileLock:
        return FileLock(self.path / "run.lock", is_singleton=True)


def write_atomically(path: Path, content: bytes) -> None:
    """Writes a file so that a reader sees either the old content or the new, and never a part."""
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
    """Waits until some files and their folder entries are on the disk, so that the files survive a power cut."""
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
