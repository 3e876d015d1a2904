"""The `holdings` table, which is an index's stored state. It has a row only where a line changes."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.ledger import Rows, stacked
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.market.arrays import EARLIEST, AsOf, Day, Days, Floats, Ints, as_days, pick
from index_pipelines.market.securities import Securities


def holdings_table(portfolios: Mapping[str, Portfolio], securities: Securities, *, with_opening: bool) -> pd.DataFrame:
    """Writes out how each variant's holdings changed, and on request those that it opened with."""
    variants, rows = stacked({variant: _changed_lines(held, with_opening) for variant, held in portfolios.items()})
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


def _changed_lines(portfolio: Portfolio, with_opening: bool) -> Rows:
    day = np.repeat([day for day, _ in portfolio.changes], [len(lines) for _, lines in portfolio.changes])
    state = {
        name: np.concatenate([getattr(lines, name) for _, lines in portfolio.changes])
        for name in ("securities", "shares", "capping", "merged_on")
    }
    order = np.lexsort((day, state["securities"]))
    # A line can be touched twice in a day, or be bought and sold again. Neither leaves a further row.
    same_as_before = np.all([values[order][1:] == values[order][:-1] for values in state.values()], axis=0)
    is_first = np.diff(state["securities"][order], prepend=-1) != 0
    changed = order[np.where(is_first, state["shares"][order] > 0, np.append(True, ~same_as_before))]
    changed = changed[np.argsort(day[changed], kind="stable")]
    changed = changed if with_opening else changed[day[changed] > 0]
    return {"date": portfolio.grid.days[day[changed]]} | {name: values[changed] for name, values in state.items()}


def holdings_in(rows: pd.DataFrame, securities: Securities) -> Holdings:
    """Reads some rows of the table, one for each security, as the calculation takes them."""
    positions = securities.positions(rows["security_id"])
    for security_id in rows["security_id"][positions < 0][:1] if (positions < 0).any() else ():
        raise DataError(f"the index has held {security_id}, which securities no longer has. Load its row again.")
    merged_on = as_days(rows["merged_on"], blank=EARLIEST)
    return Holdings(positions, rows["index_shares"].to_numpy(), rows["capping_factor"].to_numpy(), merged_on)


def standing_on(rows: pd.DataFrame, day: Day, variants: Sequence[str]) -> pd.DataFrame:
    """Picks each line's last row up to a close. That of a name which has left has no index shares."""
    rows = rows[(rows["date"] <= day) & rows["variant"].isin(variants)]
    return rows.sort_values("date", kind="stable").drop_duplicates(["variant", "security_id"], keep="last")


class HoldingsHistory:
    """Looks up what one variant held at any close, from its rows of the table."""

    def __init__(self, rows: pd.DataFrame, variant: str, securities: Securities) -> None:
        rows = rows[rows["variant"] == variant]
        self._lines, self._dates = holdings_in(rows, securities), as_days(rows["date"])
        self._as_of = AsOf(self._lines.securities, self._dates)
        self.securities: Ints = np.unique(self._lines.securities)
        """Every security that it has ever held."""

    def on(self, day: Day) -> Holdings:
        """Gives the holdings behind a day's closing level."""
        rows = self._as_of.rows(self.securities, day)
        return self._lines.take(rows[pick(self._lines.shares, rows, 0.0) > 0])

    def shares(self, days: Days, securities: Ints) -> Floats:
        """Gives the index shares by day and security."""
        shares = np.tile(pick(self._lines.shares, self._as_of.rows(securities, days.min()), 0.0), (len(days), 1))
        later = (self._dates > days.min()) & (self._dates <= days.max())
        changing = np.flatnonzero(np.isin(securities, self._lines.securities[later]))
        cells = np.broadcast_to(securities[changing], (len(days), len(changing)))
        shares[:, changing] = pick(self._lines.shares, self._as_of.rows(cells, days[:, None]), 0.0)
        return shares
