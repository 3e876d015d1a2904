"""The other indices that a calculation reads, such as a parent or an underlying.

A kind's `calculate` receives a `Sources`, and so need not know whether the other indices are stored in a home or were
calculated in memory.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache, partial
from typing import Generic, Self

import pandas as pd

from index_pipelines.indices.history import History
from index_pipelines.indices.results import Results, in_memory
from index_pipelines.kinds.step import R
from index_pipelines.market.arrays import EARLIEST, Day, as_day
from index_pipelines.store.families import stored_segment
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.reader import Progress
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse


@dataclass(frozen=True)
class Sources:
    """Two ways to read other indices: as a whole `History` by id, or as rows of their result tables."""

    index: Callable[[str], History | None]
    """Looks an index up by id. It returns None for an id that is not a calculated index, and may be a loaded series."""
    results: Results

    @classmethod
    def among(cls, followed: Mapping[str, History]) -> Self:
        """Returns sources that read some histories in memory, and every index that those histories follow."""

        def index(index_id: str) -> History | None:
            indirect = (history.followed(index_id) for history in followed.values())
            return followed.get(index_id) or next(filter(None, indirect), None)

        return cls(index, in_memory({index_id: history.table for index_id, history in followed.items()}))

    @classmethod
    def stored(
        cls, warehouse: Warehouse, inputs: Inputs, as_of: dt.datetime | None = None, first_price: Day = EARLIEST
    ) -> Self:
        """Returns sources that read a home's results, now or as of a time. Prices are read from `first_price` on."""

        @cache
        def index(index_id: str) -> History | None:
            with warehouse.reading() as reader:
                progress = reader.progress(index_id, "levels", as_of)
                family_id = None if progress else family_of(reader, index_id, as_of)
            if family_id and (family := index(family_id)):
                return family.kept(index_id, partial(stored_segment, warehouse, family, index_id, as_of))
            if progress is None:
                return None
            # The followers in one run share what they derive from the same underlying.
            key = "followed", index_id, progress.recorded_at, first_price
            return inputs.tables_only().shared(key, partial(history, index_id))

        def history(index_id: str) -> History:
            @cache
            def table(table: str) -> pd.DataFrame:
                with warehouse.reading() as reader:
                    return reader.results(table, index_id, as_of=as_of)

            with warehouse.reading() as reader:
                rules = stored_rulebook(reader, index_id, as_of)
            currency = rules.currency or table("levels")["currency"].iloc[0]
            market = partial(inputs.market, as_day(first_price))
            return History(rules, currency, table, market, stored_results(warehouse, as_of))

        return cls(index, stored_results(warehouse, as_of))


@dataclass(frozen=True)
class StoredPublication(Generic[R]):
    """One publication of an index's levels, with the rules that it was calculated under."""

    warehouse: Warehouse
    rulebook: R
    progress: Progress
    inputs_at: Callable[[dt.datetime], Inputs]

    @property
    def inputs(self) -> Inputs:
        """Returns the inputs that the publication was calculated on."""
        return self.inputs_at(self.progress.inputs_as_of)

    @property
    def sources(self) -> Sources:
        """Returns the other indices as they were at the time of the publication."""
        return Sources.stored(self.warehouse, self.inputs, self.progress.recorded_at)
