"""The other indices that a calculation reads: those stored in a home, or those calculated in memory."""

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
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.reader import Progress
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse


@dataclass(frozen=True)
class Sources:
    """Two ways to read other indices: whole, by id, or as rows of their result tables."""

    index: Callable[[str], History | None]
    """It gives None for a name that is no calculated index, and so may be a loaded series."""
    results: Results

    @classmethod
    def among(cls, followed: Mapping[str, History]) -> Self:
        """Reads some indices in memory, and all that are behind them."""

        def index(name: str) -> History | None:
            behind = (history.followed(name) for history in followed.values())
            return followed.get(name) or next(filter(None, behind), None)

        return cls(index, in_memory({name: history.table for name, history in followed.items()}))

    @classmethod
    def stored(
        cls, warehouse: Warehouse, inputs: Inputs, as_of: dt.datetime | None = None, first_price: Day = EARLIEST
    ) -> Self:
        """Reads a home's results as they stand, or as they stood. Their prices are read from `first_price`."""

        @cache
        def index(name: str) -> History | None:
            with warehouse.reading() as reader:
                progress = reader.progress(name, "levels", as_of)
            if progress is None:
                return None
            # The indices of a close share what they work out from one underlying.
            key = "followed", name, progress.recorded_at, first_price
            return inputs.tables_only().shared(key, partial(history, name))

        def history(name: str) -> History:
            @cache
            def table(table: str) -> pd.DataFrame:
                with warehouse.reading() as reader:
                    return reader.results(table, name, as_of=as_of)

            with warehouse.reading() as reader:
                rules = stored_rulebook(reader, name, as_of)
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
        """The inputs that it was calculated on."""
        return self.inputs_at(self.progress.inputs_as_of)

    @property
    def sources(self) -> Sources:
        """The other indices as they then stood."""
        return Sources.stored(self.warehouse, self.inputs, self.progress.recorded_at)
