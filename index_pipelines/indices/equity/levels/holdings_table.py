"""Writes and reads the `holdings` table, an index's stored state. The table has a row only where a holding changes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.ledger import Rows, stack_variants
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.market.arrays import EARLIEST, AsOf, Day, Days, Floats, Ints, as_days, pick
from index_pipelines.market.securities import Securities


def holdings_table(portfolios: Mapping[str, Portfolio], securities: Securities, *, with_opening: bool) -> pd.DataFrame:
    """Returns the changes in each variant's holdings, and with `with_opening` the opening holdings too."""
    variants, rows = stack_variants(
        {variant: _changed_holdings(portfolio, with_opening) for variant, portfolio in portfolios.items()}
    )
    merged_on = np.where(rows["merged_on"] > EARLIEST, rows["merged_on"], np.datetime64("NaT", "D"))
    columns = {
        "date": rows["date"].astype("datetime64[us]"),
        "variant": variants,
        "security_id": securities.index.array.take(rows["securities"]),
        "index_shares": rows["shares"],
        "capping_factor": rows["capping"],
        "merged_on": merged_on.astype("datetime64[us]"),
    }
    return pd.DataFrame(columns, copy=False)


def _changed_holdings(portfolio: Portfolio, with_opening: bool) -> Rows:
    """Returns a row for each close at which a security's holding differs from the one before, in date order."""
    change_days = [day for day, _ in portfolio.changes]
    changes = [holdings for _, holdings in portfolio.changes]
    day = np.repeat(change_days, [len(holdings) for holdings in changes])
    state = {
        name: np.concatenate([getattr(holdings, name) for holdings in changes])
        for name in ("securities", "shares", "capping", "merged_on")
    }
    order = np.lexsort((day, state["securities"]))
    # A holding can be touched twice in a day, or be bought and sold again. Neither leaves a further row.
    same_as_before = np.all([values[order][1:] == values[order][:-1] for values in state.values()], axis=0)
    is_first = np.diff(state["securities"][order], prepend=-1) != 0
    is_change = np.where(is_first, state["shares"][order] > 0, np.append(True, ~same_as_before))
    rows = order[is_change]
    rows = rows[np.argsort(day[rows], kind="stable")]
    if not with_opening:
        rows = rows[day[rows] > 0]
    return {"date": portfolio.grid.days[day[rows]]} | {name: values[rows] for name, values in state.items()}


def holdings_in(rows: pd.DataFrame, securities: Securities) -> Holdings:
    """Converts rows of the `holdings` table to `Holdings`, with one entry for each row."""
    positions = securities.positions(rows["security_id"])
    if (positions < 0).any():
        security_id = rows["security_id"][positions < 0].iloc[0]
        raise DataError(f"the index has held {security_id}, which securities no longer has. Load its row again.")
    merged_on = as_days(rows["merged_on"], blank=EARLIEST)
    return Holdings(positions, rows["index_shares"].to_numpy(), rows["capping_factor"].to_numpy(), merged_on)


def holdings_rows_on(rows: pd.DataFrame, day: Day, variants: Sequence[str]) -> pd.DataFrame:
    """Returns each variant's last row for each security, up to a day's close.

    The row of a security that has left the index has zero index shares.
    """
    rows = rows[(rows["date"] <= day) & rows["variant"].isin(variants)]
    return rows.sort_values("date", kind="stable").drop_duplicates(["variant", "security_id"], keep="last")


class HoldingsHistory:
    """Looks up what one variant held at any close, from that variant's rows of the `holdings` table."""

    def __init__(self, rows: pd.DataFrame, variant: str, securities: Securities) -> None:
        rows = rows[rows["variant"] == variant]
        self._holdings = holdings_in(rows, securities)
        self._dates = as_days(rows["date"])
        self._as_of = AsOf(self._holdings.securities, self._dates)
        self.securities: Ints = np.unique(self._holdings.securities)
        """Every security that the variant has ever held."""

    def on(self, day: Day) -> Holdings:
        """Returns the holdings behind a day's closing level."""
        rows = self._as_of.rows(self.securities, day)
        return self._holdings.take(rows[pick(self._holdings.shares, rows, 0.0) > 0])

    def shares(self, days: Days, securities: Ints) -> Floats:
        """Returns the index shares, with a row for each day and a column for each security."""
        first_shares = pick(self._holdings.shares, self._as_of.rows(securities, days.min()), 0.0)
        shares = np.tile(first_shares, (len(days), 1))
        # Only the securities whose holdings change during these days need a look-up for each day.
        later = (self._dates > days.min()) & (self._dates <= days.max())
        changing = np.flatnonzero(np.isin(securities, self._holdings.securities[later]))
        cells = np.broadcast_to(securities[changing], (len(days), len(changing)))
        shares[:, changing] = pick(self._holdings.shares, self._as_of.rows(cells, days[:, None]), 0.0)
        return shares
