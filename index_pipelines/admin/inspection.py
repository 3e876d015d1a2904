"""What `check` finds: suspicious data, and what each index still lacks. Nothing is stored."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import pandas as pd

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS, market_flags
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.kinds.equity.step import calculation_of
from index_pipelines.kinds.step import Task
from index_pipelines.kinds.strategy.feed import stored_feed
from index_pipelines.market.arrays import EARLIEST, LATEST, as_day
from index_pipelines.rulebook.data_checks import DataChecks
from index_pipelines.rulebook.measures import ATTRIBUTE
from index_pipelines.rulebook.model import AnyRulebook, Rulebook, StrategyRulebook
from index_pipelines.rulebook.needs import columns_needed
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.reader import Reader
from index_pipelines.store.warehouse import Warehouse

# Columns that another one can stand in for.
_EITHER = {
    "compositions.index_shares": "coalesce(index_shares, weight)",
    "financials.net_written_premium": "coalesce(net_written_premium, net_earned_premium)",
    "securities.issuer_id": "security_id",
    "securities.security_id": "security_id",
    "securities.country_of_incorporation": "coalesce(country_of_incorporation, country)",
}


@dataclass(frozen=True)
class MissingInputs:
    """The needed columns that are empty, what would stop a run, and the flags on the index's own members."""

    index_id: str
    empty_columns: dict[str, list[str]]
    stops_at: str | None
    flags: dict[str, int]
    has_members: bool = True


def inspect(warehouse: Warehouse, rulebooks: Sequence[AnyRulebook]) -> tuple[pd.DataFrame, list[MissingInputs]]:
    """The flags on all the data, under the one index's limits if there is only one, and each index's lacks."""
    inputs, own = Inputs(warehouse), [rulebook for rulebook in rulebooks if isinstance(rulebook, Rulebook)]
    with warehouse.reading() as reader:
        empty = {r.id: {c: rules for c, rules in columns_needed(r).items() if _is_empty(reader, r.id, c)} for r in own}
        has_prices = bool(reader.rows("FROM prices LIMIT 1"))
    found = [MissingInputs(rulebook.id, empty[rulebook.id], *_dry_run(warehouse, inputs, rulebook)) for rulebook in own]
    found += [
        MissingInputs(r.id, {}, *_tried(warehouse, inputs, r, {own.id for own in rulebooks}), has_members=False)
        for r in rulebooks
        if isinstance(r, StrategyRulebook)
    ]
    if not has_prices:
        return pd.DataFrame(columns=["date", "security_id", "kind", "detail"]), found
    return market_flags(inputs.market(), own[0].checks if len(own) == 1 else DataChecks()).drop(columns="review"), found


def _is_empty(reader: Reader, index_id: str, needed: str) -> bool:
    table, _, column = needed.partition(".")
    if needed.startswith(ATTRIBUTE):
        return not reader.rows("FROM attributes WHERE attribute = ? LIMIT 1", column.lower())
    own, parameters = ("index_id = ?", [index_id]) if table == "compositions" else ("true", [])
    return not reader.rows(
        f"FROM {table} WHERE {_EITHER.get(needed, column)} IS NOT NULL AND {own} LIMIT 1", *parameters
    )


def _dry_run(warehouse: Warehouse, inputs: Inputs, rulebook: Rulebook) -> tuple[str | None, dict[str, int]]:
    try:
        inputs.require_base_date(rulebook)
        end = max(inputs.price_span[1], as_day(rulebook.base_date))
        task = Task(rulebook, end, warehouse, inputs)
        kinds = calculation_of(task, EARLIEST, end).all()["exceptions"]["kind"]
    except IndexPipelinesError as error:
        return str(error), {}
    return None, {str(kind): count for kind, count in kinds[kinds.isin(FLAG_KINDS)].value_counts().items()}


def _tried(
    warehouse: Warehouse, inputs: Inputs, rulebook: StrategyRulebook, indices: set[str]
) -> tuple[str | None, dict[str, int]]:
    """On the stored levels of what it follows. There is nothing to say until those have been run."""
    feed = stored_feed(warehouse, inputs, rulebook, LATEST)
    try:
        if all(feed.index(name) or name not in indices for name in rulebook.follows):
            strategy_tables(feed)
    except IndexPipelinesError as error:
        return str(error), {}
    return None, dict(Counter({flag.id: flag.kind for flag in feed.flags}.values()))
