"""Builds the `History` of an index of any kind: read from the warehouse, or calculated in memory.

The Python API, the commands and the reports get a history here, and pass it to `analytics` to answer their questions.
"""

import datetime as dt
from collections.abc import Callable, Mapping
from functools import cache, partial

import pandas as pd

from index_pipelines.indices.history import History
from index_pipelines.kinds.interface import kind_of
from index_pipelines.kinds.sources import Sources, StoredPublication
from index_pipelines.market.arrays import Day
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.families import stored_segment
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.record import retirements
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.warehouse import Warehouse


def stored_history(
    warehouse: Warehouse, index_id: str, as_of: dt.datetime, inputs_at: Callable[[dt.datetime], Inputs]
) -> tuple[History, Inputs]:
    """Returns an index's results as they were published at a time, and the inputs that they were calculated on."""
    with warehouse.reading() as reader:
        family_id = family_of(reader, index_id, as_of)
    if family_id:
        family, inputs = stored_history(warehouse, family_id, as_of, inputs_at)
        return stored_segment(warehouse, family, index_id, as_of), inputs
    with warehouse.reading() as reader:
        progress = reader.progress(index_id, "levels", as_of)
        assert progress
        rulebook = stored_rulebook(reader, index_id, progress.recorded_at)
        retired_on = retirements(reader, as_of).get(index_id)

    @cache
    def table(name: str) -> pd.DataFrame:
        # Holds and waiting corrections are newer than the last publication.
        when = as_of if name in ("corrections", "holds") else progress.recorded_at
        with warehouse.reading() as reader:
            return reader.results(name, index_id, as_of=when)

    kind = kind_of(rulebook)
    stored = StoredPublication(warehouse, rulebook, progress, inputs_at)
    currency = rulebook.currency or table("levels")["currency"].iloc[0]
    inputs = stored.inputs
    results = stored_results(warehouse, progress.recorded_at)
    history = History(rulebook, currency, table, partial(kind.market, inputs), results, retired_on=retired_on)
    return kind.history(stored, history), inputs


def calculated_history(rulebook: IndexRules, market: Market, to: Day, followed: Mapping[str, History]) -> History:
    """Calculates an index up to a day or the last data. `followed` has the indices that it follows, by id."""
    sources = Sources.among(followed)
    tables = kind_of(rulebook).calculate(rulebook, market, to, sources)
    # Nothing that is calculated here is published, so none of it is on record.
    levels = tables["levels"].assign(on_record=False)
    names = set(tables)

    def table(name: str) -> pd.DataFrame:
        if name == "levels":
            return levels
        return tables[name] if name in names else pd.DataFrame(columns=list(RESULT_SCHEMAS[name].columns))

    currency = rulebook.currency or levels["currency"].iloc[0]
    return History(rulebook, currency, table, lambda: market, sources.results, followed=sources.index)
