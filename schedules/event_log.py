"""Dagster's SQLite event log, with its connections kept open. `instance.py` installs it for the commands' runs.

The stock class connects anew and compiles its SQL again for every event, which takes longer than the steps do. The
files are the same, so the UI and the daemon read them with the stock class.
"""

from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import sqlalchemy as sa

from index_pipelines.assets.dagster_private import SqliteEventLogStorage
from index_pipelines.store.home import write_atomically


class KeptEventLog(SqliteEventLogStorage):
    """An event log that keeps one engine open for each recently used file. Dagster calls each file a shard."""

    _empty_shard = b""
    """A run's file before its first event. Copying it is quicker than making its tables again."""
    _together: tuple[ExitStack, dict[str, sa.Connection]] | None = None
    """While `together` lasts, the stack that will commit the open transactions, and the connection to each shard."""

    @classmethod
    def from_config_value(cls, inst_data: Any, config_value: Mapping[str, Any]) -> "KeptEventLog":
        return cls(inst_data=inst_data, **config_value)

    @cached_property
    def _engines(self) -> dict[str, sa.Engine]:
        return {}

    def has_table(self, table_name: str) -> bool:
        # Dagster asks this while it holds our connection, so it is left to the stock class and a connection of its own.
        if table_name not in self._tables:
            self._tables[table_name] = super().has_table(table_name)
        return self._tables[table_name]

    @cached_property
    def _tables(self) -> dict[str, bool]:
        return {}

    @contextmanager
    def _connect(self, shard: str) -> Iterator[sa.Connection]:
        with self._db_lock:
            if shard not in self._engines:
                self._engines[shard] = self._open(shard)
            if self._together is None:
                with self._engines[shard].begin() as connection:
                    yield connection
                return
            stack, connections = self._together
            if shard not in connections:
                connections[shard] = stack.enter_context(self._engines[shard].begin())
            yield connections[shard]

    @contextmanager
    def together(self) -> Iterator[None]:
        """Stores the events of a short spell in one transaction for each file. Other writers wait meanwhile."""
        try:
            with ExitStack() as stack:
                self._together = stack, {}
                yield
        finally:
            self._together = None

    def _open(self, shard: str) -> sa.Engine:
        """Opens an engine for a shard, and creates the shard's file if it is new."""
        # The first engine is that of the assets' index. Of the runs' engines, only the latest two stay open.
        for finished in list(self._engines)[1:-2]:
            self._engines.pop(finished).dispose()
        path = Path(self.path_for_shard(shard))
        is_new = not path.exists()
        if is_new and self._empty_shard:
            write_atomically(path, self._empty_shard)
        engine = sa.create_engine(self.conn_string_for_shard(shard), connect_args={"timeout": 60})
        if not (is_new and self._empty_shard):
            self._initdb(engine)
        if is_new and not self._empty_shard:
            # Closing the connections folds SQLite's log into the file.
            engine.dispose()
            self._empty_shard = b"" if Path(f"{path}-wal").exists() else path.read_bytes()
        sa.event.listen(engine, "checkout", lambda connection, *_: connection.execute("PRAGMA synchronous = NORMAL"))
        return engine

    def dispose(self) -> None:
        while self._engines:
            self._engines.popitem()[1].dispose()
        super().dispose()
