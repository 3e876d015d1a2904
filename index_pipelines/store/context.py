"""What the indices of one run share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.registry import find_rulebook
from index_pipelines.store.shared import SharedWarehouse


class RunContext:
    """A home as one run sees it: one state of the inputs and of the rules, and all that is worked out from them."""

    def __init__(self, home: Home, inputs: Inputs | None = None) -> None:
        self.home, self.warehouse = home, home.warehouse
        self.inputs = inputs or Inputs(home.warehouse)
        self.warnings: list[str] = []
        self._rulebooks: dict[str, IndexRules] = {}

    @contextmanager
    def sharing(self, index_ids: Iterable[str], followed: Iterable[str] = ()) -> Iterator[None]:
        """Has some indices share their queries. Meanwhile, their results must change only through `warehouse`."""
        outer, self.warehouse = (
            self.warehouse,
            SharedWarehouse.of(self.home.warehouse, index_ids, dict.fromkeys(followed)),
        )
        try:
            yield
        finally:
            self.warehouse = outer

    def rulebook(self, index_id: str) -> IndexRules:
        """An index's rules as they were when this run first asked, so that all its steps follow the same ones."""
        if index_id not in self._rulebooks:
            self._rulebooks[index_id] = find_rulebook(self.home, index_id)
        return self._rulebooks[index_id]
