"""An index's holdings and their values, by day and security."""

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import Day, Days, Floats, Ints, as_date, as_day, as_days
from index_pipelines.market.kinds import Action, kinds_of
from index_pipelines.market.renaming import as_then_known

_DIVIDENDS = kinds_of(Action.ORDINARY_DIVIDEND, Action.SPECIAL_DIVIDEND)


def _grid_that_prices(calculator: EquityCalculator, members: Ints, days: Days, first_day: Day) -> PriceGrid:
    """Returns a grid of some members from one of `days` on, with whatever else their prices depend on.

    A spun-off security has its opening price until its first close, and that comes from its parent's close on the eve
    of the event. The parent may have left since, or be in another segment.
    """
    last_rules = calculator.rulebook.on(as_date(days[-1]))
    index_market = index_market_of(last_rules, calculator.market, calculator.end)
    events = index_market.index_events
    joins = events.take(events.joins & np.isin(events.other, members) & (events.date <= days[-1]))
    first_closes_asked = np.maximum(joins.date, first_day)
    joins = joins.take(np.isnan(index_market.market.prices.latest(joins.other, first_closes_asked).values))
    start = min([days.searchsorted(first_day), *np.maximum(days.searchsorted(joins.date) - 1, 0)])
    return PriceGrid(index_market, days[start:], np.concatenate([members, joins.security]))


class Panel:
    """One variant's holdings and values over a run of days, as arrays with a row a day and a column a security.

    `first` and `last` are the positions of the first and last day in `history.days`. Values are in the index currency.
    """

    def __init__(self, history: History, variant: str, first: int, last: int) -> None:
        self.days = history.days[first : last + 1]
        calculator = history.calculator_since(as_day(self.days[0]))
        holdings = history.holdings(variant)
        adjustments = history.adjustments(variant)
        in_period = (adjustments["date"] > self.days[0]) & (adjustments["date"] <= self.days[-1])
        adjustments = adjustments[in_period & adjustments["security_id"].notna()]

        # The columns are the members of the first day, and every security that is adjusted, joins or leaves later.
        securities = calculator.market.securities
        first_members = holdings.on(self.days[0]).securities
        adjusted_securities = securities.positions(adjustments["security_id"])
        # A segment has no level while it is empty, but an exit's price and the previous rates go by its family's days.
        all_days = (history.family or history).days
        all_days = all_days[all_days <= self.days[-1]]
        members = np.concatenate([first_members, adjusted_securities])
        try:
            whole_grid = _grid_that_prices(calculator, members, all_days, self.days[0])
        except DataError:
            # The recent prices may not be enough, so the second try reads the whole history.
            whole_grid = _grid_that_prices(history.calculator, members, all_days, self.days[0])
        grid = self.grid = whole_grid.on_days(self.days)
        adjustment_rows = self.days.searchsorted(as_days(adjustments["date"]))
        self._adjustment_cells = (adjustment_rows, grid.columns(adjusted_securities))

        self.shares: Floats = holdings.shares(self.days, grid.securities)
        self.value: Floats = self.shares * grid.value
        is_held = self.shares > 0

        shares_before = adjustments["shares_before"]
        price_before = adjustments["price_before"]
        price_after = adjustments["price_after"]
        is_redenomination = adjustments["kind"] == "redenomination"
        local_change = adjustments["shares_after"] * price_after - shares_before * price_before
        value_change = (local_change * adjustments["fx_rate"]).where(~is_redenomination)
        self.opening: Floats = np.roll(self.value, 1, axis=0) + self._sum_by_cell(value_change)
        """Each day's index shares at the adjusted previous closes and the previous rates. Row 0 means nothing."""
        self.opening[~is_held] = 0.0

        # After a redenomination, the previous day's rate is for the old currency, so the close is converted back.
        old_units_per_new = np.exp(self._sum_by_cell(np.log((price_before / price_after).where(is_redenomination))))
        previous_rates = whole_grid.fx[whole_grid.days.searchsorted(self.days) - 1]
        self.value_at_old_rates: Floats = np.where(
            is_held, self.shares * grid.close * previous_rates * old_units_per_new, 0.0
        )
        """Each day's index shares at that day's closes and the previous day's exchange rates."""

        self.cash: Floats = self._sum_by_cell(adjustments["cash"])
        """The dividends that are reinvested at the close."""
        paid = shares_before * (price_before - price_after) * adjustments["fx_rate"]
        self.deducted: Floats = self._sum_by_cell(paid.where(adjustments["kind"].isin(_DIVIDENDS))) * is_held
        """The dividends that were taken off the previous close."""

    def _sum_by_cell(self, amounts: pd.Series | Floats) -> Floats:
        """Adds up one amount for each adjustment by day and security. NaN counts as zero."""
        totals = np.zeros(self.shares.shape)
        np.add.at(totals, self._adjustment_cells, np.nan_to_num(np.asarray(amounts, dtype=float)))
        return totals

    def lines(self, row: int = -1) -> pd.DataFrame:
        """Returns a table of the members at one day's close, largest first. The default is the last day."""
        grid = self.grid
        market = grid.index_market.market
        columns = np.flatnonzero(self.shares[row])
        facts = {
            name: market.securities.fact(name, grid.securities[columns], self.days[row])
            for name in ("name", "country", "industry")
        }
        figures = {"price": grid.close[row, columns], "index_shares": self.shares[row, columns]}
        weight = self.value[row, columns] / self.value[row].sum()
        members = pd.DataFrame({"security_id": grid.ids[columns], **facts, **figures, "weight": weight})
        members = as_then_known(members, market.identifiers, as_date(self.days[row]))
        return members.sort_values("weight", ascending=False, kind="stable", ignore_index=True)
