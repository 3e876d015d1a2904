"""Builds the tables of an index's constituents: at a close, and at the next open."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.ledger import Rows, stack_variants
from index_pipelines.indices.equity.levels.levels import LevelHistory
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.levels.state import Opening
from index_pipelines.market.arrays import Floats, Ints


def closing_constituents(history: LevelHistory, opening: Opening) -> pd.DataFrame:
    """Returns each variant's constituents at the first close of a run of days."""
    grid = history.grid
    rows_by_variant = {}
    for variant, position in opening.positions.items():
        members = grid.columns(position.holdings.securities)
        rows = _constituent_rows(members, position.holdings.shares, grid.close[0], grid.fx[0], position.divisor)
        rows_by_variant[variant] = rows | {"carried": grid.close_carried[0, members]}
    return _constituents_table(grid, 0, rows_by_variant)


def opening_constituents(history: LevelHistory, opening: Opening) -> pd.DataFrame:
    """Returns each variant's constituents at the second day's open, from a run of two days.

    `price` is the adjusted previous close. `dividend` is cash per share that is reinvested at that day's close.
    """
    grid = history.grid
    rows_by_variant = {}
    for variant, position in history.closing.positions.items():
        ledger = history.ledgers[variant]()
        columns = ledger["column"]
        at_open = ledger["cash"] == 0
        redenominated = ledger["kind"] == "redenomination"

        price = grid.close[0].copy()
        price[columns[at_open]] = ledger["price_after"][at_open]
        fx = grid.fx[0].copy()
        fx[columns[redenominated]] *= ledger["price_before"][redenominated] / ledger["price_after"][redenominated]
        dividend = np.zeros(len(grid.ids))
        np.add.at(dividend, columns, ledger["cash"] / grid.fx[1, columns])

        members = grid.columns(position.holdings.securities)
        divisor = ledger["divisor_after"][at_open][-1] if at_open.any() else opening.positions[variant].divisor
        # The dividend is rounded, or its last digit would depend on an exchange rate that is not yet known.
        per_share = dividend[members] / position.holdings.shares
        per_share[per_share != 0] = [float(f"{amount:.13g}") for amount in per_share[per_share != 0]]
        rows = _constituent_rows(members, position.holdings.shares, price, fx, divisor)
        rows_by_variant[variant] = rows | {"dividend": per_share}
    return _constituents_table(grid, 1, rows_by_variant)


def _constituent_rows(members: Ints, shares: Floats, price: Floats, fx: Floats, divisor: float | None) -> Rows:
    """Returns one variant's rows. `members` are columns of the grid, and `price` and `fx` cover all its columns."""
    value = shares * price[members] * fx[members]
    return {
        "column": members,
        "price": price[members],
        "fx_rate": fx[members],
        "index_shares": shares,
        "market_value": value,
        "weight": value / value.sum(),
        "divisor": np.full(len(members), divisor),
    }


def _constituents_table(grid: PriceGrid, day: int, rows_by_variant: Mapping[str, Rows]) -> pd.DataFrame:
    """Joins the variants' rows into one table, and adds the date and each security's id, name and currency."""
    market = grid.index_market.market
    variants, rows = stack_variants(rows_by_variant)
    securities = grid.securities[rows.pop("column")]
    labels = {
        "date": np.full(len(securities), grid.days[day], dtype="datetime64[us]"),
        "variant": variants,
        "security_id": market.securities.index.array.take(securities),
        "name": market.securities.fact("name", securities, grid.days[day]),
        "currency": market.quote_currencies.on(securities, grid.days[day]),
    }
    return pd.DataFrame(labels | rows, copy=False)
