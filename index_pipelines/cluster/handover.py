"""The home's side of a run on workers: it hands out a snapshot, and commits what comes back."""

import hashlib
import socket
from collections.abc import Sequence

from index_pipelines.cluster import outcomes, snapshots
from index_pipelines.cluster.store import Store
from index_pipelines.errors import ClusterError
from index_pipelines.home import Home
from index_pipelines.operations.publishing import client_files
from index_pipelines.operations.registry import with_underlyings
from index_pipelines.operations.running.committing import commit
from index_pipelines.operations.running.pipeline import Pipeline

Step = tuple[str, str]
"""An index's id, and one of its steps."""


def store_of(home: Home, url: str) -> Store:
    """A home's own folder of the store. Nothing outside it is ever removed."""
    return Store(url, f"home-{hashlib.sha256(f'{socket.gethostname()} {home.path}'.encode()).hexdigest()[:12]}")


class Handover:
    """Holds the run lock only while it reads or writes the warehouse, so that other runs go on meanwhile."""

    def __init__(self, pipeline: Pipeline, store: Store, run_id: str, index_ids: Sequence[str]) -> None:
        self.home, self.store, self._pipeline, self._run_id = pipeline.home, store, pipeline, run_id
        self.done: list[Step] = []
        """The steps whose worker has answered, in order."""
        self._committed = 0
        with self.home.run_lock():
            self.rulebooks = with_underlyings(pipeline.home, map(pipeline.rulebook, index_ids))
            if index_ids:
                self._require_latest_inputs(index_ids)
            self._state = self._stored_state()
            snapshots.take(store, run_id, pipeline, self.rulebooks, index_ids)

    def commit(self) -> list[Step]:
        """Commits the outcomes that have come back since the last time, and says which."""
        fresh, self._committed = self.done[self._committed :], len(self.done)
        found = [outcomes.read(self.store, self._run_id, self.rulebooks[name], step) for name, step in fresh]
        if not (passed := [outcome for outcome in found if outcome]):
            return []
        with self.home.run_lock():
            if self._stored_state() != self._state:
                raise ClusterError(
                    f"the results of {' or '.join(self.rulebooks)} changed while the workers calculated, so theirs "
                    "are out of date, and were not committed. Run the index again."
                )
            # Unknown until the last of them is in, so that nothing is committed on top of one that failed.
            self._state = None
            for outcome in passed:
                commit(self._pipeline, [outcome], self._run_id)
                self._pipeline.warnings += outcome.warnings
            self._state = self._stored_state()
        return [(outcome.rulebook.id, outcome.step) for outcome in passed]

    def _require_latest_inputs(self, index_ids: Sequence[str]) -> None:
        """The indices of one command share its inputs, and another run can overtake one that waits for its turn."""
        with self.home.warehouse.reading() as reader:
            overtaken = reader.rows(
                """
                SELECT 1 FROM progress p, files f
                WHERE index_id IN $1 AND f.recorded_at > $2 AND f.recorded_at <= p.inputs_as_of
                UNION ALL SELECT 1 FROM commits WHERE purpose = 'restore' AND recorded_at > $2 LIMIT 1
                """,
                list(index_ids),
                self._pipeline.inputs.as_of,
            )
        if overtaken:
            raise ClusterError("its results changed on newer inputs while it waited for its turn. Run it again.")

    def _stored_state(self) -> object:
        """Changes with each commit or decision for these indices, and with a restore."""
        with self.home.warehouse.reading() as reader:
            return reader.rows(
                """
                SELECT max(recorded_at) FROM history.progress WHERE index_id IN $1 AND step <> $2
                UNION ALL SELECT max(greatest(recorded_at, superseded_at)) FROM history.corrections WHERE index_id IN $1
                UNION ALL SELECT max(made_at) FROM rulings WHERE index_id IN $1
                UNION ALL SELECT max(recorded_at) FROM commits WHERE purpose = 'restore'
                """,
                list(self.rulebooks),
                client_files.STEP,
            )
