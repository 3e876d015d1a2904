"""The home's side of a cluster: it hands out a snapshot, sends the orders in batches, and gathers their results."""

import hashlib
import socket
import time
import uuid
from collections.abc import Iterator, Sequence

import dagster as dg

from index_pipelines.runner.cluster import results, snapshots
from index_pipelines.runner.cluster.batches import Batch
from index_pipelines.runner.cluster.broker import BROKER_ERRORS, Sent, WorkersDiedError, broker_for
from index_pipelines.runner.cluster.settings import ClusterSettings
from index_pipelines.runner.cluster.shared_store import Store
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor, Result, WorkItem
from index_pipelines.store.home import Home

_LARGEST_BATCH = 50


def store_of(home: Home, url: str) -> Store:
    """A home's own folder of the store. Nothing outside it is ever removed."""
    return Store(url, f"home-{hashlib.sha256(f'{socket.gethostname()} {home.path}'.encode()).hexdigest()[:12]}")


class Workers(Executor):
    """Its caller has the home's run lock, so no other run uses the store or changes the results meanwhile."""

    definitions = "index_pipelines.cluster.definitions"

    def __init__(self, settings: ClusterSettings) -> None:
        self._settings, self.group_size = settings, _LARGEST_BATCH * settings.parallel_runs

    def work(self, pipeline: Pipeline, orders: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
        if not orders:
            return
        store, count = store_of(pipeline.home, self._settings.store), self._settings.parallel_runs
        chain = snapshots.hand_out(store, pipeline.home.warehouse)
        unsent = [orders[at::count] for at in range(min(count, len(orders)))]
        sent: dict[str, tuple[Sequence[WorkItem], Sent]] = {}
        try:
            while unsent or sent:
                for own in unsent:
                    batch = Batch.of(pipeline, own, store, chain, f"runs/{uuid.uuid4().hex}.zip")
                    sent[batch.name] = own, self._send(batch)
                unsent = []
                time.sleep(0.05)
                for name, (own, task) in list(sent.items()):
                    try:
                        if not task.is_done():
                            continue
                        with store.reading(name) as archive:
                            yield from results.read(archive, pipeline, own)
                    except WorkersDiedError as error:
                        # One index can be the cause, and it must not take the others with it.
                        if len(own) > 1:
                            unsent += [[order] for order in own]
                        else:
                            yield own[0], str(error)
                    del sent[name]
        except BROKER_ERRORS as error:
            raise broker_for(self._settings).unreachable(error) from None
        finally:
            for _, task in sent.values():
                task.cancel()
            # With those of any run that was killed.
            store.remove("runs")

    def _send(self, batch: Batch) -> Sent:
        return Sent(broker_for(self._settings), {"batch": batch.model_dump_json()}, dg.get_dagster_logger().warning)
