"""Builds the `StrategyData` that a strategy's formula reads in a home: other indices' stored results, and the inputs.

`StrategyLevels` and `StrategyIndex.try_out` pass the data on to `strategy_tables`.
"""

import datetime as dt
from functools import cache

import pandas as pd

from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.kinds.sources import Sources
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.store.inputs import MARGIN, Inputs
from index_pipelines.store.queries.record import first_day_left_standing
from index_pipelines.store.warehouse import Warehouse


def stored_data(
    warehouse: Warehouse, inputs: Inputs, rulebook: StrategyRulebook, end: Day, since: Day = EARLIEST
) -> StrategyData:
    """Returns the data for the days from `since`.

    Some formulas look inside their underlying, for example at its currency weights. For earlier days, such a formula
    reads those values back from its stored workings.
    """
    first_fresh_day = since
    first_price = EARLIEST
    if rulebook.terms.looks_through and since > EARLIEST:
        # The workings of a day that was left standing are known to be wrong.
        with warehouse.reading() as reader:
            first_fresh_day = min(since, as_day(first_day_left_standing(reader, rulebook.id) or dt.date.max))
        first_price = (first_fresh_day - MARGIN).astype("datetime64[M]")

    @cache
    def earlier_workings() -> pd.DataFrame | None:
        if first_fresh_day == EARLIEST:
            return None
        with warehouse.reading() as reader:
            return reader.results("workings", rulebook.id, through=as_date(first_fresh_day - ONE_DAY))

    sources = Sources.stored(warehouse, inputs, first_price=first_price)
    return StrategyData(rulebook, inputs.tables_only(), sources.index, end, since, earlier_workings)
