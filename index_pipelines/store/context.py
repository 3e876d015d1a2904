"""The inputs, rulebooks and warehouse that the indices of one run share."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager

from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.registry import find_rulebook
from index_pipelines.store.shared import SharedWarehouse


class RunContext:
    """Holds a home as one run sees it: one version of the inputs and the rules, and what is derived from them."""

    def __init__(self, home: Home, inputs: Inputs | None = None) -> None:
        self.home = home
        self.warehouse = home.warehouse
        self.inputs = inputs or Inputs(home.warehouse)
        self.warnings: list[str] = []
        self._rulebooks: dict[str, IndexRules] = {}

    @contextmanager
    def sharing(self, index_ids: Iterable[str], followed: Iterable[str] = ()) -> Iterator[None]:
        """Lets some indices share their queries for the length of a `with` block.

        `followed` has the ids of the indices that those indices are calculated from, which share queries as a second
        group. Answers are cached, so within the block results must be written only through `self.warehouse`.
        """
        outer_warehouse = self.warehouse
        self.warehouse = SharedWarehouse.of(self.home.warehouse, index_ids, dict.fromkeys(followed))
        try:
            yield
        finally:
            self.warehouse = outer_warehouse

    def rulebook(self, index_id: str) -> IndexRules:
        """Returns an index's rulebook as it was when this run first asked, so that all steps follow the same rules."""
        if index_id not in self._rulebooks:
            self._rulebooks[index_id] = find_rulebook(self.home, index_id)
        return self._rulebooks[index_id]
