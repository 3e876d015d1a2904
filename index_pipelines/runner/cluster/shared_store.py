"""The files that the home's machine and the workers share, on a path or in an object store.

Snapshots of the warehouse travel to the workers through this store, and their results travel back.
"""

import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from tempfile import TemporaryDirectory
from zipfile import ZipFile

import fsspec
from fsspec.implementations.local import LocalFileSystem

from index_pipelines.errors import ClusterError


class Store:
    """One folder of the shared store. Each file is a zip archive, and is either complete or absent."""

    def __init__(self, url: str, folder: str) -> None:
        self.url = url
        self.folder = folder
        with self._plain_errors():
            if "://" in url:
                # Other machines change the files, so no listing may be remembered.
                files, root = fsspec.url_to_fs(url, use_listings_cache=False)
            else:
                files = LocalFileSystem()
                root = url
        self._files = files
        self._root = f"{root.rstrip('/')}/{folder}"

    @contextmanager
    def writing(self, name: str) -> Iterator[ZipFile]:
        """Opens a new archive, which appears in the store only when it is complete."""
        with TemporaryDirectory() as folder:
            with ZipFile(Path(folder, "draft"), "w") as archive:
                yield archive
            self._put(name, Path(folder, "draft"))

    @contextmanager
    def reading(self, name: str) -> Iterator[ZipFile]:
        """Opens a local copy of an archive in the store."""
        with TemporaryDirectory() as folder:
            with self._plain_errors():
                self._files.get_file(f"{self._root}/{name}", f"{folder}/copy")
            with ZipFile(Path(folder, "copy")) as archive:
                yield archive

    def names(self, folder: str) -> set[str]:
        """Returns the names that are directly in a folder, or an empty set if there is no such folder."""
        with self._plain_errors(), suppress(FileNotFoundError):
            return {path.rstrip("/").rpartition("/")[2] for path in self._files.ls(f"{self._root}/{folder}", False)}
        return set()

    def remove(self, name: str) -> None:
        """Removes a file or a folder, if there is one."""
        path = f"{self._root}/{name}"
        with self._plain_errors(), suppress(FileNotFoundError):
            if isinstance(self._files, LocalFileSystem):
                self._files.rm(path, recursive=True)
            elif self._files.exists(path):
                self._files.rm([path], recursive=True)

    def _put(self, name: str, file: Path) -> None:
        path = f"{self._root}/{name}"
        with self._plain_errors():
            if self._files.async_impl:
                # An object store: an object appears only when its upload is complete.
                self._files.put_file(str(file), path)
                return
            draft = f"{path}.{uuid.uuid4().hex}.tmp"
            self._files.makedirs(path.rpartition("/")[0], exist_ok=True)
            self._files.put_file(str(file), draft)
            self._files.mv(draft, path)

    @contextmanager
    def _plain_errors(self) -> Iterator[None]:
        try:
            yield
        # Each kind of store has errors of its own.
        except Exception as error:
            raise ClusterError(
                f"the store {self.url} cannot be used: {error}. Every machine must reach the same store."
            ) from None
