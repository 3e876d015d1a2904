"""The home's side of a cluster: hands out a snapshot, sends the work items in batches, and gathers the results.

`runner.closing` uses `Workers` in place of the plain `Executor`, and commits the results in the same way.
"""

import hashlib
import socket
import time
import uuid
from collections.abc import Iterator, Sequence

import dagster as dg

from index_pipelines.runner.cluster import results, snapshots
from index_pipelines.runner.cluster.batches import Batch
from index_pipelines.runner.cluster.broker import BROKER_ERRORS, SentBatch, WorkersDiedError, broker_for
from index_pipelines.runner.cluster.settings import ClusterSettings
from index_pipelines.runner.cluster.shared_store import Store
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor, Result, WorkItem
from index_pipelines.store.home import Home

_LARGEST_BATCH = 50


def store_of(home: Home, url: str) -> Store:
    """Returns a home's folder of the shared store. Nothing outside that folder is ever removed."""
    digest = hashlib.sha256(f"{socket.gethostname()} {home.path}".encode()).hexdigest()
    return Store(url, f"home-{digest[:12]}")


class Workers(Executor):
    """The executor that sends work items to a cluster.

    The caller holds the home's run lock, so no other run uses the store or changes the results meanwhile.
    """

    definitions = "index_pipelines.cluster.definitions"

    def __init__(self, settings: ClusterSettings) -> None:
        self._settings = settings
        self.group_size = _LARGEST_BATCH * settings.parallel_runs

    def work(self, pipeline: Pipeline, items: Sequence[WorkItem]) -> Iterator[tuple[WorkItem, Result]]:
        """Deals the work items out into batches, and yields each item with its result as the batches finish."""
        if not items:
            return
        store = store_of(pipeline.home, self._settings.store)
        batch_count = self._settings.parallel_runs
        chain = snapshots.write_snapshot(store, pipeline.home.warehouse)
        unsent = [items[offset::batch_count] for offset in range(min(batch_count, len(items)))]
        sent: dict[str, tuple[Sequence[WorkItem], SentBatch]] = {}
        try:
            while unsent or sent:
                for batch_items in unsent:
                    batch = Batch.of(pipeline, batch_items, store, chain, f"runs/{uuid.uuid4().hex}.zip")
                    sent[batch.name] = batch_items, self._send(batch)
                unsent = []
                time.sleep(0.05)
                for name, (batch_items, task) in list(sent.items()):
                    try:
                        if not task.is_done():
                            continue
                        with store.reading(name) as archive:
                            yield from results.read(archive, pipeline, batch_items)
                    except WorkersDiedError as error:
                        # One index can be the cause, so each is tried alone before any is reported as failed.
                        if len(batch_items) > 1:
                            unsent += [[item] for item in batch_items]
                        else:
                            yield batch_items[0], str(error)
                    del sent[name]
        except BROKER_ERRORS as error:
            raise broker_for(self._settings).unreachable(error) from None
        finally:
            for _, task in sent.values():
                task.cancel()
            # This also removes the results of any earlier run that was killed.
            store.remove("runs")

    def _send(self, batch: Batch) -> SentBatch:
        return SentBatch(
            broker_for(self._settings), {"batch": batch.model_dump_json()}, dg.get_dagster_logger().warning
        )
