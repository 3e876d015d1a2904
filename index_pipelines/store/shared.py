"""Lets many indices share their queries. DuckDB takes about as long to answer for fifty as for one."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from typing import Any, TypeVar, cast

import duckdb

from index_pipelines.store.reader import Reader
from index_pipelines.store.warehouse import Warehouse
from index_pipelines.store.writer import Writer

T = TypeVar("T")
# About the most that one query is to fetch ahead.
_MOST_ROWS = 500_000


class _SharedReader(Reader):
    """Keeps each answer, and opens the warehouse only for a question that is new."""

    def __init__(self, warehouse: Warehouse, groups: Iterable[Iterable[str]]) -> None:
        self._warehouse, self._groups = warehouse, list(map(list, groups))
        self.answers: dict[Hashable, Any] = {}
        self._opened: duckdb.DuckDBPyConnection | None = None
        self._closing: ExitStack | None = None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        if self._closing:
            yield
            return
        try:
            with ExitStack() as self._closing:
                yield
        finally:
            self._closing = self._opened = None

    @property
    def connection(self) -> duckdb.DuckDBPyConnection:
        assert self._closing
        self._opened = self._opened or self._closing.enter_context(self._warehouse.reading()).connection
        return self._opened

    def rows(self, sql: str, *parameters: Any) -> list[tuple[Any, ...]]:
        if (key := (sql, repr(parameters))) not in self.answers:
            self.answers[key] = super().rows(sql, *parameters)
        return list(self.answers[key])

    def _by_index(self, index_id: str, key: Hashable, ask: Callable[[list[str]], dict[str, T]]) -> T:
        known = self.answers.setdefault(key, {})
        if index_id not in known:
            ids = [index_id]
            # A question that a second index asks is likely to come from the rest too.
            for alike in [own for own in self._groups if index_id in own][:1] if known else ():
                at, size = alike.index(index_id), max(map(len, known.values()))
                ids = alike[at : at + 1 + _MOST_ROWS // (size + 1)]
            known |= ask(ids)
        return cast(T, known[index_id])


@dataclass(frozen=True)
class SharedWarehouse(Warehouse):
    """A warehouse whose answers are kept until it is written to."""

    _inner: Warehouse
    _reader: _SharedReader

    @classmethod
    def of(cls, warehouse: Warehouse, *groups: Iterable[str]) -> SharedWarehouse:
        """Each group has the ids of indices that the same questions will be asked about."""
        return cls(warehouse.path, warehouse, _SharedReader(warehouse, groups))

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._reader.in_use():
            yield self._reader

    @contextmanager
    def writing(self, purpose: str) -> Iterator[Writer]:
        self._reader.answers.clear()
        with self._inner.writing(purpose) as writer:
            yield writer
