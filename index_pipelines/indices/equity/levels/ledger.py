"""Writes out each change of price, shares or divisor that a walk made."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from pandas.api.extensions import ExtensionArray

from index_pipelines.indices.equity.levels.event_effects import EventEffects
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.market.arrays import Floats, Ints, pick
from index_pipelines.market.kinds import Action

Rows = dict[str, NDArray[Any]]
"""A table's columns. A DataFrame costs more to make than a day's arithmetic, so there is one only at the end."""


def stacked(parts: Mapping[str, Rows]) -> tuple[ExtensionArray, Rows]:
    """Each row's variant, and the rows of all variants."""
    first = next(iter(parts.values()))
    counts = [len(next(iter(rows.values()))) for rows in parts.values()]
    variants = pd.array(list(parts), dtype="str").take(np.repeat(np.arange(len(parts)), counts))
    return variants, {name: np.concatenate([rows[name] for rows in parts.values()]) for name in first}


def adjustments_table(grid: PriceGrid, ledgers: Mapping[str, Rows]) -> pd.DataFrame:
    """The `adjustments` table, from each variant's rows."""
    variants, rows = stacked(ledgers)
    numbers = ("price_before", "price_after", "shares_before", "shares_after", "divisor_before", "divisor_after")
    named = {
        "date": grid.days.astype("datetime64[us]")[rows["day"]],
        "variant": variants,
        "security_id": grid.index_market.market.securities.index.array.take(grid.securities[rows["column"]]),
        "event_id": pd.array(pick(grid.index_events.event_id, rows["event"], None), dtype="str"),
        "kind": pd.array(rows["kind"], dtype="str"),
    }
    return pd.DataFrame(named | {name: rows[name] for name in (*numbers, "sequence", "fx_rate", "cash")}, copy=False)


def adjustments_of(
    grid: PriceGrid, effects: EventEffects, portfolio: Portfolio, cash: Floats, level: Floats, divisor: Floats
) -> Rows:
    """One variant's adjustments. Within a day, each row's divisor starts where the last one's ended.

    A change in value at the previous closes moves the divisor by that change over the previous level.
    Cash that is reinvested at the close comes last, and lowers it by the cash over the day's own level.
    """
    parts = [*_trade_rows(grid, portfolio), _event_rows(grid, effects, portfolio, cash), _gain_rows(grid, portfolio)]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((rows["position"], rows["cash"] > 0, rows["day"]))
    rows = {name: values[order] for name, values in rows.items()}
    day = rows["day"]

    change = rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]
    change[rows["redenominates"]] = 0.0
    step = change * rows["fx_rate"] / level[day - 1] - rows["cash"] / level[day]
    after = divisor[day - 1] + (pd.Series(step).groupby(day).cumsum().to_numpy() if step.any() else step)
    if grid.index_market.rounding.slack(1, 1):
        # Each day's last row takes up what was rounded away.
        last = np.flatnonzero(np.diff(day, append=len(divisor)))
        after[last] = divisor[day[last]]
    first = day.searchsorted(day)
    sequence = np.arange(len(day)) - first
    before = np.where(sequence == 0, divisor[day - 1], np.roll(after, 1))
    return rows | {"divisor_before": before, "divisor_after": after, "sequence": sequence + 1}


def _rows(grid: PriceGrid, day: Ints, column: Ints, event: Ints, **values: Any) -> Rows:
    defaults = {
        "kind": pick(grid.index_events.kind, event, None),
        "position": event,
        "cash": 0.0,
        "redenominates": False,
    }
    rows: dict[str, Any] = (
        {"day": day, "column": column, "event": event, "fx_rate": grid.fx[day - 1, column]} | defaults | values
    )
    return {name: value if np.ndim(value) else np.full(day.shape, value) for name, value in rows.items()}


def _trade_rows(grid: PriceGrid, portfolio: Portfolio) -> list[Rows]:
    parts = []
    for trade in portfolio.trades:
        # Purchases first, so that the running divisor never touches zero.
        order = np.argsort(trade.after < trade.before, kind="stable")
        columns = trade.columns[order]
        price = grid.close[trade.day - 1, columns]
        parts.append(
            _rows(
                grid,
                np.full(len(columns), trade.day),
                columns,
                np.full(len(columns), -1),
                kind=np.array(trade.kind, dtype=object),
                price_before=price,
                price_after=price,
                shares_before=trade.before[order],
                shares_after=trade.after[order],
            )
        )
    return parts


def _event_rows(grid: PriceGrid, effects: EventEffects, portfolio: Portfolio, cash: Floats) -> Rows:
    index_events = grid.index_events
    shares_after = rounded(
        np.where(index_events.leaves, 0.0, portfolio.held * effects.share_factor),
        grid.index_market.rounding.index_shares,
    )
    redenominates = index_events.action == Action.REDENOMINATION
    changes = (
        (effects.price_after != effects.price_before) | (shares_after != portfolio.held) | (cash > 0) | redenominates
    )
    at = np.flatnonzero((portfolio.held > 0) & changes)
    return _rows(
        grid,
        grid.event_day[at],
        grid.event_column[at],
        at,
        price_before=effects.price_before[at],
        price_after=effects.price_after[at],
        shares_before=portfolio.held[at],
        shares_after=shares_after[at],
        cash=cash[at],
        redenominates=redenominates[at],
    )


def _gain_rows(grid: PriceGrid, portfolio: Portfolio) -> Rows:
    gains = portfolio.gains
    events = np.array([gain.row for gain in gains], dtype=np.intp)
    prices = np.array([gain.price for gain in gains])
    return _rows(
        grid,
        grid.event_day[events],
        np.array([gain.column for gain in gains], dtype=np.intp),
        events,
        # An acquirer gains just before its target leaves, and a child just after its parent falls.
        position=events + np.where(grid.index_events.leaves[events], -0.25, 0.25),
        price_before=prices,
        price_after=prices,
        shares_before=np.array([gain.before for gain in gains]),
        shares_after=np.array([gain.after for gain in gains]),
    )
