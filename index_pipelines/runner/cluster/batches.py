"""Some orders of one step as a message, and a worker's way through them."""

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
    """All that a worker needs, beside the store. It leaves the results there, under `name`."""

    release: str
    folder: str
    name: str
    chain: list[str]
    as_of: dt.datetime
    rulebooks: dict[IndexId, str]
    orders: list[tuple[str, str, dt.date, dt.date, Sequence[dt.date]]]

    @classmethod
    def of(cls, pipeline: Pipeline, orders: Sequence[WorkItem], store: Store, chain: list[str], name: str) -> "Batch":
        rulebooks = with_sources(pipeline.home, (pipeline.rulebook(order.index_id) for order in orders))
        return cls(
            release=snapshots.release(),
            folder=store.folder,
            name=name,
            chain=chain,
            as_of=pipeline.inputs.as_of,
            rulebooks={index_id: as_toml(pipeline.rulebook(index_id)) for index_id in rulebooks},
            orders=[(o.index_id, o.step, as_date(o.to), as_date(o.again_from), o.days) for o in orders],
        )


class Workbench:
    """A worker's own home, with a copy of the warehouse. Batches on the same inputs share one market."""

    def __init__(self, folder: Path, url: str) -> None:
        self._folder, self._url = folder / "home", url
        self._copied: list[str] = []
        self._inputs: Inputs | None = None

    def work(self, batch: Batch) -> None:
        """Another try of a batch writes the same results."""
        if batch.release != (own := snapshots.release()):
            raise ClusterError(f"the home runs release {batch.release}, and a worker {own}. Install the same on all.")
        store, wanted = Store(self._url, batch.folder), [batch.folder, *batch.chain]
        if not self._copied or wanted[: len(self._copied)] != self._copied:
            shutil.rmtree(self._folder, ignore_errors=True)
            self._copied, self._inputs = [batch.folder], None
        home = Home.at(self._folder)
        if missing := wanted[len(self._copied) :]:
            snapshots.take_in(store, missing, home.warehouse)
            self._copied = wanted
        if self._inputs is None or self._inputs.as_of != batch.as_of:
            self._inputs = Inputs(home.warehouse, batch.as_of)
        for index_id, rules in batch.rulebooks.items():
            (home.rulebooks / f"{index_id}.toml").write_text(rules, encoding="utf-8")
        pipeline = Pipeline(home, self._inputs)
        orders = [WorkItem(own, step, as_day(to), as_day(again), days) for own, step, to, again, days in batch.orders]
        with pipeline.sharing(order.index_id for order in orders), store.writing(batch.name) as archive:
            for order, result in Executor().work(pipeline, orders):
                results.write(archive, order, result)
