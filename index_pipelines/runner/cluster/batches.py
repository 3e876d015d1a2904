"""A batch of work items as a message, and how a worker carries a batch out.

`workers.py` builds each `Batch` on the home's machine. `worker.py` passes it to a `Workbench`, which runs the ordinary
`Executor` on a copy of the warehouse and writes the results to the shared store.
"""

import datetime as dt
import shutil
from collections.abc import Sequence
from pathlib import Path

from pydantic import BaseModel

from index_pipelines.errors import ClusterError
from index_pipelines.market.arrays import as_date, as_day
from index_pipelines.rulebook.loader import as_toml
from index_pipelines.rulebook.section import IndexId
from index_pipelines.runner.cluster import results, snapshots
from index_pipelines.runner.cluster.shared_store import Store
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor, WorkItem
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.registry import with_sources


class Batch(BaseModel):
    """All that a worker needs beside the shared store. The worker leaves its results in the store, under `name`.

    `chain` names the snapshots to copy, `as_of` is the version of the inputs, and `orders` has each `WorkItem`'s
    fields.
    """

    release: str
    folder: str
    name: str
    chain: list[str]
    as_of: dt.datetime
    rulebooks: dict[IndexId, str]
    orders: list[tuple[str, str, dt.date, dt.date, Sequence[dt.date]]]

    @classmethod
    def of(cls, pipeline: Pipeline, items: Sequence[WorkItem], store: Store, chain: list[str], name: str) -> "Batch":
        """Returns the batch for some work items, with the rulebooks of their indices and of all that those indices
        follow.
        """
        rulebooks = with_sources(pipeline.home, (pipeline.rulebook(item.index_id) for item in items))
        return cls(
            release=snapshots.release(),
            folder=store.folder,
            name=name,
            chain=chain,
            as_of=pipeline.inputs.as_of,
            rulebooks={index_id: as_toml(pipeline.rulebook(index_id)) for index_id in rulebooks},
            orders=[
                (item.index_id, item.step, as_date(item.to), as_date(item.again_from), item.days) for item in items
            ],
        )


class Workbench:
    """A worker's scratch home, with a copy of the warehouse. Batches on the same inputs share one market."""

    def __init__(self, folder: Path, url: str) -> None:
        self._folder = folder / "home"
        self._url = url
        self._copied: list[str] = []
        """What the copy of the warehouse holds: the home's folder in the store, and then each snapshot's name."""
        self._inputs: Inputs | None = None

    def work(self, batch: Batch) -> None:
        """Updates the copy of the warehouse and carries out a batch.

        A second try of a batch writes the same results.
        """
        release = snapshots.release()
        if batch.release != release:
            raise ClusterError(
                f"the home runs release {batch.release}, and a worker runs {release}. Install the same everywhere."
            )
        store = Store(self._url, batch.folder)
        needed = [batch.folder, *batch.chain]
        # A copy of another home, or of a chain of snapshots that has since started afresh, is of no use.
        if not self._copied or needed[: len(self._copied)] != self._copied:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._copied = [batch.folder]
            self._inputs = None
        home = Home.at(self._folder)
        if missing := needed[len(self._copied) :]:
            snapshots.take_in(store, missing, home.warehouse)
            self._copied = needed
        if self._inputs is None or self._inputs.as_of != batch.as_of:
            self._inputs = Inputs(home.warehouse, batch.as_of)
        for index_id, rules in batch.rulebooks.items():
            (home.rulebooks / f"{index_id}.toml").write_text(rules, encoding="utf-8")
        pipeline = Pipeline(home, self._inputs)
        items = [
            WorkItem(index_id, step, as_day(to), as_day(again_from), days)
            for index_id, step, to, again_from, days in batch.orders
        ]
        with pipeline.sharing(item.index_id for item in items), store.writing(batch.name) as archive:
            for item, result in Executor().work(pipeline, items):
                results.write(archive, item, result)
