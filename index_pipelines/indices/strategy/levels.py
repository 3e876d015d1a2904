"""A strategy index's result tables, whatever its kind."""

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

_KINDS: dict[str, Callable[[Any, Feed, str], StrategyResult]] = {
    kind.__name__: kind for kind in (decrement, leverage, risk_control, hedge, basket, dividend_points)
}


def strategy_tables(feed: Feed) -> dict[str, pd.DataFrame]:
    """`levels`, `workings` and `exceptions`, from the feed's `since`. The chain always runs from the base date."""
    rulebook, levels, workings = feed.rulebook, [], []
    for variant in rulebook.variants:
        result = _KINDS[rulebook.kind](rulebook.terms, feed, variant)
        at = np.arange(result.days.searchsorted(feed.since), len(result.days))
        level, divisor = result.level[at], np.broadcast_to(result.divisor, len(result.days))[at]
        dated = {"date": result.days[at].astype("datetime64[us]"), "variant": np.full(len(at), variant, object)}
        currency, on_record = (
            np.full(len(at), result.currency, object),
            result.days[at] >= as_day(rulebook.record_from or LATEST),
        )
        levels.append(
            dated
            | {
                "currency": currency,
                "level": level,
                "divisor": divisor,
                "market_value": level * divisor,
                "on_record": on_record,
            }
        )
        start = {"start_date": result.days[result.start[at]].astype("datetime64[us]")}
        for part, line in result.lines.items():
            line = {"start_level": result.level[result.start]} | line
            numbers = {name: line[name][at] if name in line else np.full(len(at), np.nan) for name in NUMBERS}
            columns = dated | {"part": np.full(len(at), part, object)} | start | numbers
            kept = slice(None) if part is None else ~np.isnan(numbers["weight"])
            workings.append({name: values[kept] for name, values in columns.items()})
    return {
        "levels": _table(levels),
        "workings": _table(workings),
        "exceptions": note_flags(feed.flags, feed.exception_log).frame(),
    }


def _table(parts: Sequence[dict[str, Any]]) -> pd.DataFrame:
    columns = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    return pd.DataFrame(
        {name: pd.array(values, "str") if values.dtype == object else values for name, values in columns.items()}
    )
