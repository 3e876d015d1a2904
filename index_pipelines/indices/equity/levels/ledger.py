"""Builds the `adjustments` table: each change of price, shares or divisor that a portfolio's walk made."""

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
"""A table, as a mapping of column names to arrays.

A DataFrame costs more to make than a day's arithmetic, so one is made only at the end.
"""


def stack_variants(rows_by_variant: Mapping[str, Rows]) -> tuple[ExtensionArray, Rows]:
    """Joins the rows of all variants. Returns each row's variant, and the joined rows."""
    tables = list(rows_by_variant.values())
    row_counts = [len(next(iter(rows.values()))) for rows in tables]
    variant_codes = np.repeat(np.arange(len(tables)), row_counts)
    variants = pd.array(list(rows_by_variant), dtype="str").take(variant_codes)
    return variants, {name: np.concatenate([rows[name] for rows in tables]) for name in tables[0]}


def adjustments_table(grid: PriceGrid, ledgers: Mapping[str, Rows]) -> pd.DataFrame:
    """Returns the `adjustments` table, from each variant's rows."""
    variants, rows = stack_variants(ledgers)
    numbers = (
        "price_before",
        "price_after",
        "shares_before",
        "shares_after",
        "divisor_before",
        "divisor_after",
        "sequence",
        "fx_rate",
        "cash",
    )
    labels = {
        "date": grid.days.astype("datetime64[us]")[rows["day"]],
        "variant": variants,
        "security_id": grid.index_market.market.securities.index.array.take(grid.securities[rows["column"]]),
        "event_id": pd.array(pick(grid.index_events.event_id, rows["event"], None), dtype="str"),
        "kind": pd.array(rows["kind"], dtype="str"),
    }
    return pd.DataFrame(labels | {name: rows[name] for name in numbers}, copy=False)


def adjustments_of(
    grid: PriceGrid, effects: EventEffects, portfolio: Portfolio, cash: Floats, level: Floats, divisor: Floats
) -> Rows:
    """Returns one variant's adjustments. Within a day, each row's divisor starts where the previous row's ended.

    A change in value at the previous closes moves the divisor by that change divided by the previous level. Cash that
    is reinvested at the close comes last, and lowers the divisor by the cash divided by that day's level.

    `cash` has one entry for each event, in the index currency. `level` and `divisor` have one for each day.
    """
    parts = [*_trade_rows(grid, portfolio), _event_rows(grid, effects, portfolio, cash), _gain_rows(grid, portfolio)]
    rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
    order = np.lexsort((rows["position"], rows["cash"] > 0, rows["day"]))
    rows = {name: values[order] for name, values in rows.items()}
    day = rows["day"]

    value_change = rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]
    value_change[rows["redenominates"]] = 0.0
    divisor_change = value_change * rows["fx_rate"] / level[day - 1] - rows["cash"] / level[day]
    change_so_far = divisor_change
    if divisor_change.any():
        change_so_far = pd.Series(divisor_change).groupby(day).cumsum().to_numpy()
    divisor_after = divisor[day - 1] + change_so_far
    if grid.index_market.rounding.slack(1, 1):
        # The level or the divisor is rounded, so each day's last row absorbs what was rounded away.
        last_of_day = np.flatnonzero(np.diff(day, append=len(divisor)))
        divisor_after[last_of_day] = divisor[day[last_of_day]]
    first_of_day = day.searchsorted(day)
    sequence = np.arange(len(day)) - first_of_day
    divisor_before = np.where(sequence == 0, divisor[day - 1], np.roll(divisor_after, 1))
    return rows | {"divisor_before": divisor_before, "divisor_after": divisor_after, "sequence": sequence + 1}


def _ledger_rows(grid: PriceGrid, day: Ints, column: Ints, event: Ints, **values: Any) -> Rows:
    """Returns ledger rows, with defaults for the columns that `values` lacks. A single value fills its column.

    `event` is each row's event, or -1 for a trade. The column `position` orders the rows within a day.
    """
    defaults = {
        "kind": pick(grid.index_events.kind, event, None),
        "position": event,
        "cash": 0.0,
        "redenominates": False,
    }
    keys = {"day": day, "column": column, "event": event, "fx_rate": grid.fx[day - 1, column]}
    rows: dict[str, Any] = keys | defaults | values
    return {name: value if np.ndim(value) else np.full(day.shape, value) for name, value in rows.items()}


def _trade_rows(grid: PriceGrid, portfolio: Portfolio) -> list[Rows]:
    """Returns the ledger rows of each trade that a rule has made."""
    parts = []
    for trade in portfolio.trades:
        # Purchases come first, so that the running divisor never touches zero.
        order = np.argsort(trade.after < trade.before, kind="stable")
        columns = trade.columns[order]
        price = grid.close[trade.day - 1, columns]
        parts.append(
            _ledger_rows(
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
    """Returns a ledger row for each event that changed a member's price, shares or currency, or that paid cash."""
    index_events = grid.index_events
    shares_after = rounded(
        np.where(index_events.leaves, 0.0, portfolio.held * effects.share_factor),
        grid.index_market.rounding.index_shares,
    )
    redenominates = index_events.action == Action.REDENOMINATION
    has_effect = (
        (effects.price_after != effects.price_before) | (shares_after != portfolio.held) | (cash > 0) | redenominates
    )
    events = np.flatnonzero((portfolio.held > 0) & has_effect)
    return _ledger_rows(
        grid,
        grid.event_day[events],
        grid.event_column[events],
        events,
        price_before=effects.price_before[events],
        price_after=effects.price_after[events],
        shares_before=portfolio.held[events],
        shares_after=shares_after[events],
        cash=cash[events],
        redenominates=redenominates[events],
    )


def _gain_rows(grid: PriceGrid, portfolio: Portfolio) -> Rows:
    """Returns a ledger row for each gain of shares by an acquirer or a spun-off child."""
    gains = portfolio.gains
    events = np.array([gain.row for gain in gains], dtype=np.intp)
    prices = np.array([gain.price for gain in gains])
    return _ledger_rows(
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
