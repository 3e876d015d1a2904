"""Builds the result tables of a strategy index of any kind."""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.indices.flags import note_flags
from index_pipelines.indices.strategy import (
    basket,
    cash,
    decrement,
    dividend_points,
    futures,
    hedge,
    leverage,
    risk_control,
)
from index_pipelines.indices.strategy.calculation import Calculation
from index_pipelines.indices.strategy.chain import StrategyResult
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.workings import NUMBERS
from index_pipelines.market.arrays import LATEST, Ints, as_day

CALCULATIONS: dict[str, Calculation[Any]] = {
    "decrement": decrement.CALCULATION,
    "leverage": leverage.CALCULATION,
    "risk_control": risk_control.CALCULATION,
    "hedge": hedge.CALCULATION,
    "basket": basket.CALCULATION,
    "dividend_points": dividend_points.CALCULATION,
    "futures": futures.CALCULATION,
    "cash": cash.CALCULATION,
}
"""The calculation of each kind, by the name of its table of terms."""


def strategy_tables(data: StrategyData) -> dict[str, pd.DataFrame]:
    """Calculates a strategy index, and returns its `levels`, `workings` and `exceptions` from `data.since`."""
    return {name: build() for name, build in strategy_table_builders(data).items()}


def strategy_table_builders(data: StrategyData) -> dict[str, Callable[[], pd.DataFrame]]:
    """Calculates a strategy index, and returns a function for each table, because a back-test often needs only one.

    The levels are always chained from the base date, even if only the last days are returned.
    """
    rulebook = data.rulebook
    calculate = CALCULATIONS[rulebook.kind].levels
    results = {variant: calculate(rulebook.terms, data, variant) for variant in rulebook.variants}

    def table(blocks_of: Callable[[StrategyData, StrategyResult, Ints], Iterator[dict[str, Any]]]) -> pd.DataFrame:
        blocks = []
        for variant, result in results.items():
            for block in blocks_of(data, result, np.arange(result.days.searchsorted(data.since), len(result.days))):
                dates = block.pop("date").astype("datetime64[us]")
                blocks.append({"date": dates, "variant": np.full(len(dates), variant, object)} | block)
        return _stack_into_table(blocks)

    return {
        "levels": partial(table, _level_rows),
        "workings": partial(table, _working_rows),
        "exceptions": lambda: note_flags(data.flags, data.exception_log).frame(),
    }


def _level_rows(data: StrategyData, result: StrategyResult, rows: Ints) -> Iterator[dict[str, Any]]:
    level = result.level[rows]
    divisor = np.broadcast_to(result.divisor, len(result.days))[rows]
    yield {
        "date": result.days[rows],
        "currency": np.full(len(rows), result.currency, object),
        "level": level,
        "divisor": divisor,
        "market_value": level * divisor,
        "on_record": result.days[rows] >= as_day(data.rulebook.record_from or LATEST),
    }


def _working_rows(data: StrategyData, result: StrategyResult, rows: Ints) -> Iterator[dict[str, Any]]:
    """Yields the rows of `workings`.

    The index has a row on every day. A part, contract, currency or cost has one on the days when it is not blank.
    """
    blanks = np.full(len(result.days), np.nan)
    for part, figures in result.workings_by_part.items():
        figures = {"start_level": result.level[result.start]} | figures
        is_blank = np.isnan(figures.get("weight", blanks)[rows]) & np.isnan(figures.get("accrual", blanks)[rows])
        kept = rows if part is None else rows[~is_blank]
        yield {
            "date": result.days[kept],
            "part": np.full(len(kept), part, object),
            "start_date": result.days[result.start[kept]].astype("datetime64[us]"),
            **{name: figures.get(name, blanks)[kept] for name in NUMBERS},
        }


def _stack_into_table(blocks: Sequence[dict[str, Any]]) -> pd.DataFrame:
    """Returns one table from blocks of rows, each of which is an array for every column."""
    columns = {name: np.concatenate([block[name] for block in blocks]) for name in blocks[0]}
    return pd.DataFrame(
        {name: pd.array(values, "str") if values.dtype == object else values for name, values in columns.items()}
    )
