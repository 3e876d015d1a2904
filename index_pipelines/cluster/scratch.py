"""A worker's stand-in for the home: a warehouse in memory, over a run's snapshot."""

import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import duckdb

from index_pipelines.cluster import outcomes, snapshots
from index_pipelines.cluster.store import Store
from index_pipelines.home import Home, write_atomically
from index_pipelines.market.arrays import LATEST, Day
from index_pipelines.operations.kinds.step import Outcome
from index_pipelines.operations.running.committing import commit
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.operations.stored_inputs import Inputs
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.warehouse.format import migrate
from index_pipelines.warehouse.reader import Reader
from index_pipelines.warehouse.store import Warehouse
from index_pipelines.warehouse.tables import KEYS
from index_pipelines.warehouse.writer import Writer


@dataclass(frozen=True)
class _Scratch(Warehouse):
    connection: duckdb.DuckDBPyConnection

    @contextmanager
    def reading(self) -> Iterator[Reader]:
        yield Reader(self.connection)

    @contextmanager
    def writing(self, purpose: str) -> Iterator[Writer]:
        writer = Writer(self.connection)
        yield writer
        writer.rows("INSERT INTO commits VALUES (?, ?)", writer.now, purpose)


@dataclass(frozen=True)
class _ScratchHome(Home):
    scratch: _Scratch

    @property
    def warehouse(self) -> Warehouse:
        return self.scratch


class _WorkerPipeline(Pipeline):
    """Leaves each outcome that passes its checks in the store."""

    def __init__(self, home: Home, inputs: Inputs, store: Store, run_id: str) -> None:
        super().__init__(home, inputs)
        self._store, self._run_id = store, run_id

    def calculate(self, rulebook: AnyRulebook, step: str, to: Day = LATEST, again_from: Day = LATEST) -> Outcome:
        outcome = super().calculate(rulebook, step, to, again_from)
        if outcome.passed:
            outcomes.write(self._store, self._run_id, outcome)
        return outcome


class Workbench:
    """One worker's copy of the latest inputs that it was asked for. Steps that follow share the market built on it."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._pieces = folder, folder / "inputs"
        self._pieces.mkdir(exist_ok=True)
        self._inputs: dict[str, Inputs] = {}

    @contextmanager
    def pipeline(self, store: Store, run_id: str, index_id: str, done: Sequence[Sequence[str]]) -> Iterator[Pipeline]:
        """An index as it was when the run began, and then after the steps that are `done`: pairs of index and step."""
        snapshot = snapshots.read(store, run_id)
        if (key := f"{store.folder} {snapshot.loaded_at}") not in self._inputs:
            self._inputs.clear()
            self._fetch(store, snapshot)
            self._inputs[key] = Inputs(self._open(store, snapshot), snapshot.loaded_at)
        scratch = self._open(store, snapshot)
        with scratch.connection, tempfile.TemporaryDirectory(dir=self._folder) as folder:
            home = _ScratchHome(Path(folder), scratch)
            home.rulebooks.mkdir()
            for name, rules in snapshot.rulebooks.items():
                (home.rulebooks / f"{name}.toml").write_text(rules, encoding="utf-8")
            pipeline = _WorkerPipeline(home, self._inputs[key], store, run_id)
            rulebook = pipeline.rulebook(index_id)
            seen = [index_id] if isinstance(rulebook, Rulebook) else [index_id, rulebook.underlying]
            for name in seen:
                _fill(scratch.connection, store, f"runs/{run_id}/stored/{name}")
            for name, step in done:
                if name in seen and (outcome := outcomes.read(store, run_id, pipeline.rulebook(name), step)):
                    commit(pipeline, [outcome], run_id)
            yield pipeline

    def _fetch(self, store: Store, snapshot: snapshots.Snapshot) -> None:
        wanted = {self._copy(store, name): name for names in snapshot.pieces.values() for name in names}
        for path in set(self._pieces.iterdir()) - set(wanted):
            path.unlink()
        for path, name in wanted.items():
            if not path.exists():
                write_atomically(path, store.read(f"inputs/{name}"))

    def _copy(self, store: Store, name: str) -> Path:
        return self._pieces / f"{store.folder}-{name}"

    def _open(self, store: Store, snapshot: snapshots.Snapshot) -> _Scratch:
        """A warehouse with no results, whose inputs are views of the Parquet files."""
        spill = str(self._folder / uuid.uuid4().hex)
        connection = duckdb.connect(config={"autoinstall_known_extensions": False, "temp_directory": spill})
        migrate(connection)
        connection.execute("SET enable_progress_bar = false")
        connection.execute("INSERT INTO commits VALUES (?, 'snapshot')", [snapshot.last_commit])
        for table, names in snapshot.pieces.items():
            connection.execute(f"USE memory.{'main' if table == 'files' else 'history'}; DROP TABLE {table}")
            paths = [str(self._copy(store, name)) for name in names]
            connection.read_parquet(paths, hive_partitioning=False).create_view(table)
        connection.execute("USE memory.main")
        return _Scratch(self._folder, connection)


def _fill(connection: duckdb.DuckDBPyConnection, store: Store, folder: str) -> None:
    present = store.names(folder)
    for table in (table for table in KEYS if f"{table}.parquet" in present):
        connection.register("stored", store.read_table(f"{folder}/{table}.parquet"))
        connection.execute(f"INSERT INTO history.{table} FROM stored")
