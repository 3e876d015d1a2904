"""What a strategy index reads in a home: the stored results of other indices, and the inputs."""

import datetime as dt
from functools import cache

import pandas as pd

from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.kinds.sources import Sources
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.model import StrategyRulebook
from index_pipelines.store.inputs import MARGIN, Inputs
from index_pipelines.store.queries.record import first_day_left_standing
from index_pipelines.store.warehouse import Warehouse


def stored_feed(
    warehouse: Warehouse, inputs: Inputs, rulebook: StrategyRulebook, end: Day, since: Day = EARLIEST
) -> Feed:
    """Gives the feed for the days from `since`. What it saw inside its underlying before then is in its workings."""
    known, first_price = since, EARLIEST
    if rulebook.terms.looks_through and since > EARLIEST:
        # The workings of a day that was left standing are known to be wrong.
        with warehouse.reading() as reader:
            known = min(since, as_day(first_day_left_standing(reader, rulebook.id) or dt.date.max))
        first_price = (known - MARGIN).astype("datetime64[M]")

    @cache
    def earlier() -> pd.DataFrame | None:
        if known == EARLIEST:
            return None
        with warehouse.reading() as reader:
            return reader.results("workings", rulebook.id, through=as_date(known - ONE_DAY))

    sources = Sources.stored(warehouse, inputs, first_price=first_price)
    return Feed(rulebook, inputs.tables_only(), sources.index, end, since, earlier)
