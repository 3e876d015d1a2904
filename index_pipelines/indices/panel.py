"""An index's holdings and their values, by day and security."""

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Floats, as_date, as_days
from index_pipelines.market.kinds import Action, kinds_of
from index_pipelines.market.renaming import as_then_known

_DIVIDENDS = kinds_of(Action.ORDINARY_DIVIDEND, Action.SPECIAL_DIVIDEND)


class Panel:
    """Rows are the days from `first` to `last`, as positions among the index's days. Values are in its currency."""

    def __init__(self, history: History, variant: str, first: int, last: int) -> None:
        calculator, self.days = history.calculator, history.days[first : last + 1]
        holdings, rows = history.holdings(variant), history.adjustments(variant)
        rows = rows[(rows["date"] > self.days[0]) & (rows["date"] <= self.days[-1]) & rows["security_id"].notna()]
        securities = calculator.market.securities
        starters, movers = holdings.on(self.days[0]).securities, securities.positions(rows["security_id"])
        index_market = index_market_of(
            calculator.rulebook.on(as_date(self.days[-1])), calculator.market, calculator.end
        )
        grid = self.grid = PriceGrid(index_market, self.days, np.concatenate([starters, movers]))
        self._cells = self.days.searchsorted(as_days(rows["date"])), grid.columns(movers)

        self.shares: Floats = holdings.shares(self.days, grid.securities)
        self.value: Floats = self.shares * grid.value

        redenominates = rows["kind"] == "redenomination"
        change = rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]
        held = self.shares > 0
        self.opening: Floats = np.roll(self.value, 1, axis=0) + self._summed(
            (change * rows["fx_rate"]).where(~redenominates)
        )
        """Each day's shares at the adjusted previous closes and the previous rates. Row 0 means nothing."""
        self.opening[~held] = 0.0
        unit = np.exp(self._summed(np.log((rows["price_before"] / rows["price_after"]).where(redenominates))))
        self.value_at_old_rates: Floats = np.where(
            held, self.shares * grid.close * np.roll(grid.fx, 1, axis=0) * unit, 0.0
        )
        self.cash: Floats = self._summed(rows["cash"])
        """Dividends that are reinvested at the close."""
        paid = rows["shares_before"] * (rows["price_before"] - rows["price_after"]) * rows["fx_rate"]
        self.deducted: Floats = self._summed(paid.where(rows["kind"].isin(_DIVIDENDS))) * held
        """Dividends that were taken off the previous close."""

    def _summed(self, amounts: pd.Series | Floats) -> Floats:
        totals = np.zeros(self.shares.shape)
        np.add.at(totals, self._cells, np.nan_to_num(np.asarray(amounts, dtype=float)))
        return totals

    def lines(self, row: int = -1) -> pd.DataFrame:
        """The members at one day's close, largest first."""
        held, grid = np.flatnonzero(self.shares[row]), self.grid
        facts = {
            name: grid.index_market.market.securities.fact(name, grid.securities[held], self.days[row])
            for name in ("name", "country", "industry")
        }
        figures = {"price": grid.close[row, held], "index_shares": self.shares[row, held]}
        weight = self.value[row, held] / self.value[row].sum()
        lines = pd.DataFrame({"security_id": grid.ids[held], **facts, **figures, "weight": weight})
        lines = as_then_known(lines, grid.index_market.market.identifiers, as_date(self.days[row]))
        return lines.sort_values("weight", ascending=False, kind="stable", ignore_index=True)
