"""What a run's workers see of the warehouse: Parquet files that never change once they are written.

inputs/STAMP.json                        the pieces of each input table after the load at STAMP
inputs/TABLE-YEAR-STAMP.parquet          a year of a table, named by its last change, so that runs share it
runs/RUN/snapshot.json                   the run's inputs and rulebooks
runs/RUN/stored/INDEX/TABLE.parquet      its indices' results so far
runs/RUN/outcomes/INDEX/STEP/            what the workers have calculated
"""

import datetime as dt
from collections.abc import Callable, Collection, Mapping
from importlib.metadata import version

from pydantic import BaseModel

from index_pipelines.cluster.store import Store
from index_pipelines.errors import ClusterError
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.rulebook.loader import as_toml
from index_pipelines.rulebook.model import AnyRulebook
from index_pipelines.warehouse.reader import NEVER
from index_pipelines.warehouse.store import Warehouse
from index_pipelines.warehouse.tables import INPUT_KEYS, KEYS

_OWN_TABLES = [table for table in KEYS if table not in INPUT_KEYS]
_READ_BY_FOLLOWERS = ["levels", "restatements"]


class Snapshot(BaseModel):
    """The files and rules of one run."""

    release: str
    loaded_at: dt.datetime
    """The last load that the run sees."""
    last_commit: dt.datetime
    pieces: dict[str, list[str]]
    """The files of each input table, and of `files`."""
    rulebooks: dict[str, str]


def take(
    store: Store, run_id: str, pipeline: Pipeline, rulebooks: Mapping[str, AnyRulebook], calculated: Collection[str]
) -> None:
    """Writes a run's snapshot. `rulebooks` holds the underlyings too. The caller has the home's run lock."""
    warehouse = pipeline.home.warehouse
    with warehouse.reading() as reader:
        loaded_at = reader.value("SELECT max(recorded_at) FROM files WHERE recorded_at <= ?", pipeline.inputs.as_of)
        last_commit = reader.last_commit()
        stored = {
            f"{index_id}/{table}": reader.arrow(f"FROM history.{table} WHERE index_id = ?", index_id)
            for index_id in rulebooks
            for table in (_OWN_TABLES if index_id in calculated else _READ_BY_FOLLOWERS)
        }
    for name, rows in stored.items():
        if len(rows):
            store.write_table(f"runs/{run_id}/stored/{name}.parquet", rows)
    snapshot = Snapshot(
        release=version("index-pipelines"),
        loaded_at=loaded_at or NEVER,
        last_commit=last_commit,
        pieces=_input_pieces(store, warehouse, loaded_at or NEVER),
        rulebooks={index_id: as_toml(rulebook) for index_id, rulebook in rulebooks.items()},
    )
    store.write(f"runs/{run_id}/snapshot.json", snapshot.model_dump_json().encode())


def read(store: Store, run_id: str) -> Snapshot:
    """A run's snapshot, unless another release wrote it."""
    fields = store.read_json(f"runs/{run_id}/snapshot.json")
    if fields["release"] != (own := version("index-pipelines")):
        raise ClusterError(f"the home runs release {fields['release']}, and a worker {own}. Install the same on all.")
    return Snapshot.model_validate(fields)


def sweep(store: Store, is_running: Callable[[str], bool]) -> None:
    """Removes what no run needs: all but the latest inputs, and the folders of runs that have ended or died."""
    inputs, wanted = store.names("inputs"), set()
    for latest in sorted(name for name in inputs if name.endswith(".json"))[-1:]:
        wanted = {latest}.union(*store.read_json(f"inputs/{latest}").values())
    running = set(filter(is_running, runs := store.names("runs")))
    for run_id in runs - running:
        store.remove(f"runs/{run_id}")
    for run_id in running if inputs - wanted else ():
        if "snapshot.json" in store.names(f"runs/{run_id}"):
            wanted = wanted.union(*store.read_json(f"runs/{run_id}/snapshot.json")["pieces"].values())
    # Lists first: one that has lost a piece would be taken for whole.
    for name in sorted(inputs - wanted, key=lambda name: not name.endswith(".json")):
        store.remove(f"inputs/{name}")


def _input_pieces(store: Store, warehouse: Warehouse, loaded_at: dt.datetime) -> dict[str, list[str]]:
    """Writes the pieces that the store lacks. Loads may go on meanwhile, as each query stops at `loaded_at`."""
    present, listing = store.names("inputs"), f"{_stamp(loaded_at)}.json"
    if listing in present:
        return dict(store.read_json(f"inputs/{listing}"))
    queries = {("files", f"files-{_stamp(loaded_at)}.parquet"): "FROM files WHERE recorded_at <= $1"}
    with warehouse.reading() as reader:
        for table, key in INPUT_KEYS.items():
            year = "year(date)" if "date" in key else "0::INTEGER"
            rows = (
                "SELECT * REPLACE (CASE WHEN superseded_at <= $1 THEN superseded_at END AS superseded_at) "
                f"FROM history.{table} WHERE recorded_at <= $1"
            )
            changes = f"SELECT {year}, max(greatest(recorded_at, superseded_at)) FROM ({rows}) GROUP BY 1"
            for own, changed in reader.rows(changes, loaded_at):
                queries[table, f"{table}-{own}-{_stamp(changed)}.parquet"] = f"{rows} AND {year} = {own}"
    pieces: dict[str, list[str]] = {}
    for (table, name), sql in sorted(queries.items()):
        pieces.setdefault(table, []).append(name)
        if name not in present:
            with warehouse.reading() as reader:
                piece = reader.arrow(sql, loaded_at)
            store.write_table(f"inputs/{name}", piece)
    store.write_json(f"inputs/{listing}", pieces)
    return pieces


def _stamp(time: dt.datetime) -> str:
    return time.isoformat(timespec="microseconds").translate(str.maketrans("", "", "-:."))
