"""What a strategy index reads in a home: the stored results of other indices, and the inputs."""

import datetime as dt
from functools import cache, partial

import pandas as pd

from index_pipelines.indices.history import History
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.kinds.equity.resuming import MARGIN
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.model import Rulebook, StrategyRulebook
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.warehouse import Warehouse


def stored_feed(
    warehouse: Warehouse,
    inputs: Inputs,
    rulebook: StrategyRulebook,
    end: Day,
    since: Day = EARLIEST,
    as_of: dt.datetime | None = None,
) -> Feed:
    """On the results as they stand, or as they stood. A name that has no levels there is a series."""
    market, known = inputs.tables_only(), since
    if rulebook.terms.looks_through and since > EARLIEST:
        # The workings of a day that was left standing are known to be wrong.
        with warehouse.reading() as reader:
            wrong = reader.own_value(
                rulebook.id, "min(date)", "corrections WHERE {own} AND status = 'forward' GROUP BY ALL"
            )
        known = min(since, as_day(wrong or dt.date.max))
    first_price = (
        (known - MARGIN).astype("datetime64[M]") if rulebook.terms.looks_through and known > EARLIEST else EARLIEST
    )

    @cache
    def index(name: str) -> History | None:
        with warehouse.reading() as reader:
            progress = reader.progress(name, "levels", as_of)
        if progress is None:
            return None
        # The indices of a close share what they work out from one underlying.
        return market.shared(("followed", name, progress.recorded_at, first_price), partial(history, name))

    def history(name: str) -> History:
        @cache
        def table(table: str) -> pd.DataFrame:
            with warehouse.reading() as reader:
                return reader.results(table, name, as_of=as_of)

        with warehouse.reading() as reader:
            rules = stored_rulebook(reader, name, as_of)
        currency = rules.currency if isinstance(rules, Rulebook) else table("levels")["currency"].iloc[0]
        return History(
            rules, currency, table, partial(inputs.market, as_day(first_price)), stored_results(warehouse, as_of)
        )

    @cache
    def earlier() -> pd.DataFrame | None:
        if known == EARLIEST:
            return None
        with warehouse.reading() as reader:
            return reader.results("workings", rulebook.id, through=as_date(known - ONE_DAY))

    return Feed(rulebook, market, index, end, since, earlier)
