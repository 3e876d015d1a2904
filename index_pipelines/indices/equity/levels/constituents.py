"""An index line by line: at a close, and at the next open."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.ledger import Rows, stacked
from index_pipelines.indices.equity.levels.levels import LevelHistory
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.levels.state import Opening
from index_pipelines.market.arrays import Floats, Ints


def closing_constituents(history: LevelHistory, opening: Opening) -> pd.DataFrame:
    """The lines behind the first level of a run of days, in each variant."""
    grid, parts = history.grid, {}
    for variant, position in opening.positions.items():
        held = grid.columns(position.holdings.securities)
        lines = _lines(held, position.holdings.shares, grid.close[0], grid.fx[0], position.divisor)
        parts[variant] = lines | {"carried": grid.close_carried[0, held]}
    return _table(grid, 0, parts)


def opening_constituents(history: LevelHistory, opening: Opening) -> pd.DataFrame:
    """The lines at the second day's open, from a run of two days.

    `price` is the adjusted previous close. `dividend` is cash per share that is reinvested at that day's close.
    """
    grid, parts = history.grid, {}
    for variant, position in history.closing.positions.items():
        rows = history.ledgers[variant]()
        price, fx, dividend = grid.close[0].copy(), grid.fx[0].copy(), np.zeros(len(grid.ids))
        at_open, columns, redenominated = rows["cash"] == 0, rows["column"], rows["kind"] == "redenomination"
        price[columns[at_open]] = rows["price_after"][at_open]
        fx[columns[redenominated]] *= rows["price_before"][redenominated] / rows["price_after"][redenominated]
        np.add.at(dividend, columns, rows["cash"] / grid.fx[1, columns])
        held = grid.columns(position.holdings.securities)
        divisor = rows["divisor_after"][at_open][-1] if at_open.any() else opening.positions[variant].divisor
        # Rounded, or its last digit would depend on a rate that is not yet known.
        per_share = dividend[held] / position.holdings.shares
        per_share[per_share != 0] = [float(f"{amount:.13g}") for amount in per_share[per_share != 0]]
        parts[variant] = _lines(held, position.holdings.shares, price, fx, divisor) | {"dividend": per_share}
    return _table(grid, 1, parts)


def _lines(held: Ints, shares: Floats, price: Floats, fx: Floats, divisor: float | None) -> Rows:
    value = shares * price[held] * fx[held]
    return {
        "column": held,
        "price": price[held],
        "fx_rate": fx[held],
        "index_shares": shares,
        "market_value": value,
        "weight": value / value.sum(),
        "divisor": np.full(len(held), divisor),
    }


def _table(grid: PriceGrid, day: int, parts: Mapping[str, Rows]) -> pd.DataFrame:
    market, (variants, lines) = grid.index_market.market, stacked(parts)
    securities = grid.securities[lines.pop("column")]
    named = {
        "date": np.full(len(securities), grid.days[day], dtype="datetime64[us]"),
        "variant": variants,
        "security_id": market.securities.index.array.take(securities),
        "name": market.securities.fact("name", securities, grid.days[day]),
        "currency": market.quote_currencies.on(securities, grid.days[day]),
    }
    return pd.DataFrame(named | lines, copy=False)
