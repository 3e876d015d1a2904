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
# The rough limit on the number of rows that one query fetches for other indices.
_MOST_ROWS = 500_000


class _SharedReader(Reader):
    """A reader that caches each answer, and opens the warehouse only for a query that is new."""

    def __init__(self, warehouse: Warehouse, groups: Iterable[Iterable[str]]) -> None:
        self._warehouse = warehouse
        self._groups = [list(group) for group in groups]
        self.answers: dict[Hashable, Any] = {}
        self._opened: duckdb.DuckDBPyConnection | None = None
        self._closing: ExitStack | None = None

    @contextmanager
    def in_use(self) -> Iterator[None]:
        """Lets a `with` block open the warehouse on demand, and closes it when the outermost such block ends."""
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
        key = (sql, repr(parameters))
        if key not in self.answers:
            self.answers[key] = super().rows(sql, *parameters)
        return list(self.answers[key])

    def _by_index(self, index_id: str, key: Hashable, ask: Callable[[list[str]], dict[str, T]]) -> T:
        """Returns one index's answer from the cache, or asks for it together with the next indices of its group."""
        answers_by_index = self.answers.setdefault(key, {})
        if index_id not in answers_by_index:
            ids = [index_id]
            # A question that a second index asks is likely to come from the rest of its group too.
            if answers_by_index:
                group = next((group for group in self._groups if index_id in group), None)
                if group is not None:
                    position = group.index(index_id)
                    largest_answer = max(map(len, answers_by_index.values()))
                    ids = group[position : position + 1 + _MOST_ROWS // (largest_answer + 1)]
            answers_by_index |= ask(ids)
        return cast(T, answers_by_index[index_id])


@dataclass(frozen=True)
class SharedWarehouse(Warehouse):
    """A warehouse whose answers are cached until it is written to."""

    _inner: Warehouse
    _reader: _SharedReader

    @classmethod
    def of(cls, warehouse: Warehouse, *groups: Iterable[str]) -> SharedWarehouse:
        """Returns a shared view of a warehouse. Each group has the ids of indices that will get the same queries."""
        return cls(warehouse.path, warehouse, _SharedReader(warehouse, groups))

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        with self._reader.in_use():
            yield self._reader

    @contextmanager
    def writing(self, purpose: str, *, bulk: bool = False) -> Iterator[Writer]:
        self._reader.answers.clear()
        with self._inner.writing(purpose, bulk=bulk) as writer:
            yield writer
