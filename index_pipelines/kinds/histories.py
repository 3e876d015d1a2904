"""An index's record: read from the warehouse, or calculated in memory."""

import datetime as dt
from collections.abc import Callable, Mapping
from functools import cache

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import TABLES, Steps, marked_on_record
from index_pipelines.indices.history import History
from index_pipelines.indices.results import Results, in_memory
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.kinds.strategy.feed import stored_feed
from index_pipelines.market.arrays import Day, as_day
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import AnyRulebook, Rulebook, StrategyRulebook
from index_pipelines.store.fixed_reviews import fixed_reviews, retired_on
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.reader import version_at
from index_pipelines.store.results import stored_results
from index_pipelines.store.rule_versions import stored_rulebook
from index_pipelines.store.schemas.results import RESULT_SCHEMAS
from index_pipelines.store.warehouse import Warehouse


def stored_history(
    warehouse: Warehouse, index_id: str, as_of: dt.datetime, inputs_at: Callable[[dt.datetime], Inputs]
) -> tuple[History, Inputs]:
    """The results that went with an index's levels at a time, and the inputs that they were calculated on."""
    with warehouse.reading() as reader:
        progress = reader.progress(index_id, "levels", as_of)
        assert progress
        rulebook = stored_rulebook(reader, index_id, progress.recorded_at)
        last_day = retired_on(reader, index_id, as_of)

    @cache
    def table(name: str) -> pd.DataFrame:
        with warehouse.reading() as reader:
            rows = reader.results(
                name, index_id, as_of=as_of if name in ("corrections", "holds") else progress.recorded_at
            )
        # A decrement that was stored before there were workings.
        return (
            strategy_tables(feed())[name]
            if name == "workings" and rows.empty and not isinstance(rulebook, Rulebook)
            else rows
        )

    def feed() -> Feed:
        assert isinstance(rulebook, StrategyRulebook)
        return stored_feed(
            warehouse, inputs, rulebook, as_day(table("levels")["date"].max()), as_of=progress.recorded_at
        )

    currency = rulebook.currency if isinstance(rulebook, Rulebook) else table("levels")["currency"].iloc[0]
    inputs = inputs_at(progress.inputs_as_of)

    def decided_on(day: Day) -> tuple[Market, Results] | None:
        history = fixed_reviews(warehouse, index_id, progress.recorded_at)
        own = next((own for own in history if own.review.implementation_date == day), None)
        return (own.market(index_id, lambda time: inputs_at(time).market()), own.results) if own else None

    results = stored_results(warehouse, progress.recorded_at)
    if isinstance(rulebook, Rulebook):
        return History(rulebook, currency, table, inputs.market, results, decided_on, last_day), inputs
    return History(rulebook, currency, table, inputs.tables_only, results, decided_on, last_day, feed().index), inputs


def calculated_history(rulebook: AnyRulebook, market: Market, to: Day, followed: Mapping[str, History]) -> History:
    """Every step, up to a day or the last prices. `followed` has the indices that it follows, by their ids there."""
    results = in_memory({name: history.table for name, history in followed.items()})

    def behind(name: str) -> History | None:
        return followed.get(name) or next(filter(None, (own.followed(name) for own in followed.values())), None)

    if isinstance(rulebook, Rulebook):
        dates, base = market.prices.dates[1:], as_day(rulebook.base_date)
        if not len(dates) or not dates[0] <= base <= min(dates[-1] + 4, to):
            span = f"run from {dates[0]} to {min(dates[-1], to)}" if len(dates) else "are missing"
            raise DataError(f"base_date is {base}, and the prices {span}. Set a base_date that they reach.")
        own = Steps(rulebook, market, max(min(to, dates[-1]), base), results=results).on_request()
        names = set(TABLES)
    else:
        tried = rulebook.model_copy(update={"record_from": None})
        tables = strategy_tables(Feed(tried, market, behind, max(to, as_day(rulebook.base_date))))
        own, names = tables.__getitem__, set(tables)
    # Nothing that is calculated here is published, so none of it is on record.
    levels = marked_on_record(own("levels"), None)

    def table(name: str) -> pd.DataFrame:
        if name == "levels":
            return levels
        return own(name) if name in names else pd.DataFrame(columns=list(RESULT_SCHEMAS[name].columns))

    return History(
        rulebook, rulebook.currency or levels["currency"].iloc[0], table, lambda: market, results, followed=behind
    )


def event_sources(warehouse: Warehouse, as_of: dt.datetime) -> pd.DataFrame:
    """The file and row that each event came from."""
    events = f"FROM history.corporate_actions WHERE {version_at(as_of)}"
    with warehouse.reading() as reader:
        return reader.frame(
            f'SELECT event_id, name AS file, source_row AS "row" FROM ({events}) JOIN files USING (file_id)'
        )
