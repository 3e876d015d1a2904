"""Builds the result tables of a strategy index of any kind."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.indices.flags import note_flags
from index_pipelines.indices.strategy.basket import basket
from index_pipelines.indices.strategy.chain import StrategyResult
from index_pipelines.indices.strategy.decrement import decrement
from index_pipelines.indices.strategy.dividend_points import dividend_points
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.strategy.hedge import hedge
from index_pipelines.indices.strategy.leverage import leverage
from index_pipelines.indices.strategy.risk_control import risk_control
from index_pipelines.indices.workings import NUMBERS
from index_pipelines.market.arrays import LATEST, as_day

_CALCULATION_BY_KIND: dict[str, Callable[[Any, Feed, str], StrategyResult]] = {
    "decrement": decrement,
    "leverage": leverage,
    "risk_control": risk_control,
    "hedge": hedge,
    "basket": basket,
    "dividend_points": dividend_points,
}


def strategy_tables(feed: Feed) -> dict[str, pd.DataFrame]:
    """Calculates a strategy index, and returns its `levels`, `workings` and `exceptions` from the feed's `since`.

    The levels are always chained from the base date, even if only the last days are returned.
    """
    rulebook = feed.rulebook
    levels = []
    workings = []
    for variant in rulebook.variants:
        result = _CALCULATION_BY_KIND[rulebook.kind](rulebook.terms, feed, variant)
        rows = np.arange(result.days.searchsorted(feed.since), len(result.days))
        level = result.level[rows]
        divisor = np.broadcast_to(result.divisor, len(result.days))[rows]
        keys = {"date": result.days[rows].astype("datetime64[us]"), "variant": np.full(len(rows), variant, object)}
        level_columns = {
            "currency": np.full(len(rows), result.currency, object),
            "level": level,
            "divisor": divisor,
            "market_value": level * divisor,
            "on_record": result.days[rows] >= as_day(rulebook.record_from or LATEST),
        }
        levels.append(keys | level_columns)
        start_dates = result.days[result.start[rows]].astype("datetime64[us]")
        for part, figures in result.workings_by_part.items():
            figures = {"start_level": result.level[result.start]} | figures
            numbers = {name: figures[name][rows] if name in figures else np.full(len(rows), np.nan) for name in NUMBERS}
            columns = keys | {"part": np.full(len(rows), part, object), "start_date": start_dates} | numbers
            # The index has a row on every day, and a part or a currency only on the days on which it has a weight.
            kept_rows = slice(None) if part is None else ~np.isnan(numbers["weight"])
            workings.append({name: values[kept_rows] for name, values in columns.items()})
    return {
        "levels": _stack_into_table(levels),
        "workings": _stack_into_table(workings),
        "exceptions": note_flags(feed.flags, feed.exception_log).frame(),
    }


def _stack_into_table(blocks: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Returns one table from blocks of rows, each of which is an array for every column."""
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return pd.DataFrame(
        {name: pd.array(values, "str") if values.dtype == object else values for name, values in columns.items()}
    )
