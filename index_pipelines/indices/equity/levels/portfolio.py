"""A portfolio on its way through a run of days. Every change of index shares is made here, and is logged here.

An index's variants, a review's pro forma and the target of a spread review are all portfolios.
"""

from dataclasses import dataclass

import numpy as np

from index_pipelines.indices.equity.levels.event_effects import EventEffects
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.levels.rounding import rounded, rounded_number
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.market.arrays import EARLIEST, Days, Floats, Ints, Mask
from index_pipelines.market.kinds import Action


@dataclass(frozen=True)
class Trade:
    """The share changes that one rule makes after a close. They come before the events of the next `day`."""

    day: int
    kind: str
    columns: Ints
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Gain:
    """The shares that a child or an acquirer gains through another security's event."""

    row: int
    column: int
    price: float
    before: float
    after: float


class Portfolio:
    """Holds `shares`, `capping` and `merged_on` for each column of a price grid, as `Holdings` describes them.

    A day is a row of the grid. Only what changes the shares is taken one at a time: the days and the dividends
    in between are valued as arrays.
    """

    def __init__(self, grid: PriceGrid, effects: EventEffects, opening: Holdings, decimals: int | None) -> None:
        self.grid, self.effects, self._decimals = grid, effects, decimals
        self.shares, self.capping, self.merged_on = self.in_columns(opening)
        self.market_value = np.zeros(len(grid.days))
        self.opening_value = np.full(len(grid.days), np.nan)
        """The day's shares at the previous closes, on days when shares change."""
        self.joiner_value = np.zeros(len(grid.days))
        """What joiners' opening prices add to that."""
        self.held = np.zeros(len(grid.index_events))
        """The shares held when each event applied."""
        self.kept = np.zeros(len(grid.index_events))
        """The shares held after all of that day's events."""
        self.trades: list[Trade] = []
        self.gains: list[Gain] = []
        self.changes: list[tuple[int, Holdings]] = []
        """The opening holdings, and then each day's changed lines as they stand at its close."""
        self.doubtful_cells: list[tuple[Ints, Ints]] = []
        self.replaced: set[tuple[int, int, int]] = set()
        """The day, the leaver's column and its successor's, of each replacement."""
        self._touched: list[int] = grid.columns(opening.securities).tolist()
        self._opening_prices: dict[tuple[int, int], float] = {}
        self._today = self._next_row = 0

    @property
    def members(self) -> Mask:
        """Which columns have a place in the index. A name that a review is still selling has none."""
        return self.capping > 0

    def holdings(self) -> Holdings:
        """Gives what the portfolio holds now."""
        return self._lines(np.flatnonzero(self.shares))

    def in_columns(self, holdings: Holdings) -> tuple[Floats, Floats, Days]:
        """Lays the shares, capping factors and merger dates of some holdings out over the grid's columns."""
        count, columns = len(self.grid.securities), self.grid.columns(holdings.securities)
        shares, capping, merged_on = np.zeros(count), np.zeros(count), np.full(count, EARLIEST)
        shares[columns], capping[columns], merged_on[columns] = holdings.shares, holdings.capping, holdings.merged_on
        return shares, capping, merged_on

    def purchase_price(self, day: int, column: int) -> float:
        """Gives what one share costs in the index currency at the close before a day. It must have a price."""
        if not (price := float(self.grid.value[day - 1, column])):
            raise self.grid.price_error(day - 1, column)
        return price

    def trade(
        self, day: int, kind: str, shares: Floats, capping: Floats | None = None, merged_on: Days | None = None
    ) -> None:
        """Moves to other shares at the close before a day. The divisor will absorb the change in value."""
        self._advance(day, self.grid.first_event_of[day])
        shares = _steady(rounded(shares, self._decimals), self.shares, 1e-14)
        capping = _steady(self.capping if capping is None else capping, self.capping, 1e-13) * (shares > 0)
        merged_on = self.merged_on if merged_on is None else np.maximum(merged_on, self.merged_on)
        merged_on = np.where(shares > 0, merged_on, EARLIEST)
        traded = shares != self.shares
        self._touched += np.flatnonzero(traded | (capping != self.capping) | (merged_on != self.merged_on)).tolist()
        columns = np.flatnonzero(traded)
        joining = columns[self.shares[columns] == 0]
        self.doubtful_cells.append((np.full(len(joining), day - 1), joining))
        self.trades.append(Trade(day, kind, columns, self.shares[columns], shares[columns]))
        self.shares, self.capping, self.merged_on = shares, capping, merged_on

    def take_event(self, row: int, day: int) -> None:
        """Applies one of the grid's corporate actions, if the portfolio holds its security."""
        grid, events = self.grid, self.grid.index_events
        column, action = int(grid.event_column[row]), int(events.action[row])
        held, capping = float(self.shares[column]), float(self.capping[column])
        if not held > 0:
            return
        self._advance(day, row + 1)
        self._touched.append(column)
        if action in (Action.MERGER, Action.REMOVAL):
            self.shares[column], self.capping[column], self.merged_on[column] = 0.0, 0.0, EARLIEST
        elif self.effects.share_factor[row] > 0:  # one that is not gets its error after the walk
            self.shares[column] = rounded_number(held * self.effects.share_factor[row], self._decimals)
        if events.other[row] < 0 or action not in (Action.SPIN_OFF, Action.MERGER) or events.problem[row]:
            return
        other = int(grid.columns(events.other[row]))
        is_held = other < len(grid.securities) and grid.securities[other] == events.other[row] and self.shares[other]
        gains = action == Action.MERGER and grid.index_market.treatment.acquirer_gains
        # An acquirer that has replaced its target has that value already.
        if events.joins[row] or (is_held and gains and (day, column, other) not in self.replaced):
            self._receive(row, day, other, held)
        if events.joins[row] and self.shares[other] and not self.capping[other]:
            self.capping[other] = capping

    def finish(self) -> None:
        """Values the days after the last change."""
        self._advance(len(self.grid.days), len(self.grid.index_events))

    def _advance(self, day: int, row: int) -> None:
        """Values the days before `day`, and passes the events before `row`, at the present shares."""
        grid, start = self.grid, self._today
        self.held[self._next_row : row] = self.shares[grid.event_column[self._next_row : row]]
        self._next_row = row
        if day == start:
            return
        self.changes.append((start, self._lines(np.array(self._touched, dtype=np.intp))))
        self._touched = []
        if start:
            self.opening_value[start] = grid.value[start - 1] @ self.shares
        self.market_value[start:day] = grid.value[start:day] @ self.shares
        rows = slice(grid.first_event_of[start], grid.first_event_of[day])
        self.kept[rows] = self.shares[grid.event_column[rows]]
        if grid.doubtful_days[day] > grid.doubtful_days[start]:
            days, columns = np.nonzero(grid.doubtful[start:day] & (self.shares > 0))
            self.doubtful_cells.append((days + start, columns))
        self._today = day

    def _lines(self, columns: Ints) -> Holdings:
        return Holdings(
            self.grid.securities[columns], self.shares[columns], self.capping[columns], self.merged_on[columns]
        )

    def _receive(self, row: int, day: int, other: int, held: float) -> None:
        """Takes in the other security's shares that `held` shares of an event's own security are entitled to."""
        grid, events = self.grid, self.grid.index_events
        if np.isnan(grid.fx[day - 1, other]):
            raise grid.price_error(day - 1, other)
        conversion = grid.previous_fx[row] / grid.fx[day - 1, other]
        quoted = self._price_before(row, day, other)
        if self.shares[other] > 0:
            price = self._opening_prices.get((day, other), quoted)
        else:
            price = events.opening_price(row, self.effects.price_before[row]) * conversion
            self._opening_prices[day, other] = price
        gained, is_merger = held * events.ratio[row], events.action[row] == Action.MERGER
        if is_merger:
            if price <= 0:
                raise grid.event_error(row, "its terms leave the acquirer no price. Check amount and other_price")
            if grid.index_market.treatment.merger == "acquirer_gains_shares_and_cash":
                gained += held * events.amount[row] * conversion / price
        gained = rounded_number(gained, self._decimals)
        if gained > 0:
            self.joiner_value[day] += gained * (price - quoted) * grid.fx[day - 1, other]
            self.gains.append(Gain(row, other, price, self.shares[other], self.shares[other] + gained))
            self.shares[other] += gained
            self._touched.append(other)
            if is_merger:
                self.merged_on[other] = events.ex_date[row]

    def _price_before(self, row: int, day: int, column: int) -> float:
        """Gives a security's previous close, adjusted for its events of the day before `row`; 0 if it has none."""
        first = self.grid.first_event_of[day]
        earlier = np.flatnonzero(self.grid.event_column[first:row] == column)
        price = self.effects.price_after[first + earlier[-1]] if len(earlier) else self.grid.close[day - 1, column]
        return float(np.nan_to_num(price))


def _steady(new: Floats, old: Floats, noise: float) -> Floats:
    """Keeps an old value where only its last digits would change. Those differ between a resumed run and a full one."""
    return np.where(np.abs(new - old) <= noise * old, old, new)
