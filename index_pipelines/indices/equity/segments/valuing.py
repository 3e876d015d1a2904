"""Values each member of a calculated index on each day. All the index's segments then share those values."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from index_pipelines.indices.equity.levels.ledger import Rows
from index_pipelines.indices.equity.levels.levels import LevelHistory
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.market.arrays import Floats, Mask


class DayValues(NamedTuple):
    """The members' values on one day, in the index currency. Each array has a row for each variant."""

    is_held: Mask
    """Which of the grid's columns are held at the close. This one array serves every variant."""
    closing: Floats
    opening: Floats
    """The day's index shares at the adjusted previous closes."""
    cash: Floats
    """The dividends that are reinvested at the close."""


def daily_values(era: LevelHistory) -> Iterator[DayValues]:
    """Yields the members' values on each day of an era. The first day has only closing values."""
    grid = era.grid
    ledgers = [ledger() for ledger in era.ledgers.values()]
    first_rows = [ledger["day"].searchsorted(np.arange(len(grid.days) + 1)) for ledger in ledgers]
    changes = [dict(portfolio.changes) for portfolio in era.portfolios.values()]
    shares = np.zeros((len(ledgers), len(grid.securities)))
    closing = np.zeros(shares.shape)
    for day in range(len(grid.days)):
        for variant_shares, variant_changes in zip(shares, changes, strict=True):
            if (changed := variant_changes.get(day)) is not None:
                variant_shares[grid.columns(changed.securities)] = changed.shares
        # A member with no event opens at exactly its last value, so rounding cannot move its segments' divisors.
        opening = closing.copy()
        closing = shares * grid.value[day]
        cash = np.zeros(shares.shape)
        for variant, ledger in enumerate(ledgers):
            start, stop = first_rows[variant][day : day + 2]
            if stop > start:
                rows = {name: values[start:stop] for name, values in ledger.items()}
                _apply_adjustments(grid, rows, opening[variant], closing[variant])
                np.add.at(cash[variant], rows["column"], rows["cash"])
        opening[shares == 0] = 0.0
        yield DayValues(shares[0] > 0, closing, opening, cash)


def _apply_adjustments(grid: PriceGrid, rows: Rows, opening: Floats, closing: Floats) -> None:
    """Changes one variant's `opening` values by a day's rows of its ledger."""
    local_change = rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]
    change = local_change * rows["fx_rate"]
    np.add.at(opening, rows["column"], np.where(rows["redenominates"], 0.0, change))
    # A company that is spun off at a price of zero gets its value from its former owner during the day. If the two are
    # in different segments, one would gain and the other lose. So that value is moved across at the open.
    for row in np.flatnonzero((rows["shares_before"] == 0) & (rows["price_after"] == 0) & (rows["event"] >= 0)):
        joiner = rows["column"][row]
        owner = grid.event_column[rows["event"][row]]
        together = closing[owner] + closing[joiner]
        if together:
            moved = opening[owner] * closing[joiner] / together
            opening[joiner] += moved
            opening[owner] -= moved
