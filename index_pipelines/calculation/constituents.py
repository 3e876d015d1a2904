"""An index line by line: at a close, and at the next open."""

import numpy as np
import pandas as pd

from index_pipelines.calculation.levels import LevelHistory
from index_pipelines.calculation.price_grid import Opening, PriceGrid
from index_pipelines.market.arrays import Floats, Ints


def closing_constituents(history: LevelHistory, opening: Opening) -> pd.DataFrame:
    """The lines behind the first level of a run of days, in each variant."""
    grid, tables = history.grid, []
    for variant, position in opening.positions.items():
        columns = grid.columns(position.securities)
        rows = _lines(grid, 0, variant, columns, position.shares, grid.close[0, columns], grid.fx[0, columns])
        tables.append(rows.assign(divisor=position.divisor, carried=grid.close_carried[0, columns]))
    return pd.concat(tables, ignore_index=True)


def opening_constituents(history: LevelHistory, opening: Opening) -> pd.DataFrame:
    """The lines at the second day's open, from a run of two days.

    `price` is the adjusted previous close. `dividend` is cash per share that is reinvested at that day's close.
    """
    grid, tables, ids = history.grid, [], pd.Index(history.grid.ids)
    for variant, position in history.closing.positions.items():
        rows = history.adjustments[history.adjustments["variant"] == variant]
        price, fx, dividend = grid.close[0].copy(), grid.fx[0].copy(), np.zeros(len(ids))
        at_open, columns = (rows["cash"] == 0).to_numpy(), ids.get_indexer(pd.Index(rows["security_id"]))
        price[columns[at_open]] = rows["price_after"][at_open]
        redenominated = (rows["kind"] == "redenomination").to_numpy()
        fx[columns[redenominated]] *= (rows["price_before"] / rows["price_after"])[redenominated]
        np.add.at(dividend, columns, rows["cash"].to_numpy() / grid.fx[1, columns])
        held = grid.columns(position.securities)
        divisor = rows["divisor_after"][at_open].iloc[-1] if at_open.any() else opening.positions[variant].divisor
        # Rounded, or its last digit would depend on a rate that is not yet known.
        per_share = [float(f"{amount:.13g}") for amount in dividend[held] / position.shares]
        lines = _lines(grid, 1, variant, held, position.shares, price[held], fx[held])
        tables.append(lines.assign(divisor=divisor, dividend=per_share))
    return pd.concat(tables, ignore_index=True)


def _lines(
    grid: PriceGrid, day: int, variant: str, columns: Ints, shares: Floats, price: Floats, fx: Floats
) -> pd.DataFrame:
    market, securities, value = grid.index_market.market, grid.securities[columns], shares * price * fx
    return pd.DataFrame(
        {
            "date": np.full(len(columns), grid.days[day], dtype="datetime64[us]"),
            "variant": variant,
            "security_id": grid.ids[columns],
            "name": market.securities.fact("name", securities, grid.days[day]),
            "currency": market.quote_currencies.on(securities, grid.days[day]),
            "price": price,
            "fx_rate": fx,
            "index_shares": shares,
            "market_value": value,
            "weight": value / value.sum(),
        }
    )
