"""A portfolio that moves through a run of days. Every change of index shares is made here, and is logged here.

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

# A relative change no larger than these is floating-point noise, and not a trade.
_SHARES_NOISE = 1e-14
_CAPPING_NOISE = 1e-13


@dataclass(frozen=True)
class Trade:
    """The share changes that one rule makes after a close.

    `day` is the day after that close, and the trade comes before that day's events. `before` and `after` are the index
    shares in each of the `columns`.
    """

    day: int
    kind: str
    columns: Ints
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Gain:
    """The shares that a spun-off child or an acquirer gains through another security's event.

    `row` is the event, and `column` is the security that gains. `before` and `after` are that security's index shares.
    """

    row: int
    column: int
    price: float
    before: float
    after: float


class Portfolio:
    """Holds `shares`, `capping` and `merged_on` for each column of a price grid, as `Holdings` describes them.

    A day is a row of the grid. Only the trades and events that change the shares are applied one at a time: the days
    and the dividends in between are valued as arrays.
    """

    def __init__(self, grid: PriceGrid, effects: EventEffects, opening: Holdings, decimals: int | None) -> None:
        self.grid = grid
        self.effects = effects
        self._decimals = decimals
        self.shares, self.capping, self.merged_on = self.in_columns(opening)
        self.market_value = np.zeros(len(grid.days))
        """The value at each day's close, in the index currency."""
        self.opening_value = np.full(len(grid.days), np.nan)
        """The value of each day's shares at the previous closes. It can be NaN on a day when no shares change."""
        self.joiner_value = np.zeros(len(grid.days))
        """What the opening prices of each day's joiners add to `opening_value`."""
        self.held = np.zeros(len(grid.index_events))
        """For each event, the shares of its security that were held when the event applied."""
        self.kept = np.zeros(len(grid.index_events))
        """For each event, the shares of its security that were held after all of that day's events."""
        self.trades: list[Trade] = []
        self.gains: list[Gain] = []
        self.changes: list[tuple[int, Holdings]] = []
        """Pairs of a day and holdings: first the opening holdings, then those that changed, as at each day's close."""
        self.doubtful_cells: list[tuple[Ints, Ints]] = []
        """Days and columns for `audit` to check: the doubtful cells that were held, and the closes of purchases."""
        self.replaced: set[tuple[int, int, int]] = set()
        """The day, the leaver's column and the successor's column of each replacement."""
        self._touched: list[int] = grid.columns(opening.securities).tolist()
        """The columns that may have changed since the last entry of `changes`."""
        self._opening_prices: dict[tuple[int, int], float] = {}
        self._today = 0
        """The first day that has not been valued yet."""
        self._next_row = 0
        """The first event that has no entry in `held` yet."""

    @property
    def members(self) -> Mask:
        """Says which columns are members. A security that a spread review is still selling is not a member."""
        return self.capping > 0

    def holdings(self) -> Holdings:
        """Returns what the portfolio holds now."""
        return self._holdings_in(np.flatnonzero(self.shares))

    def in_columns(self, holdings: Holdings) -> tuple[Floats, Floats, Days]:
        """Returns the shares, capping factors and merger dates of some holdings, laid out over the grid's columns."""
        count = len(self.grid.securities)
        columns = self.grid.columns(holdings.securities)
        shares = np.zeros(count)
        shares[columns] = holdings.shares
        capping = np.zeros(count)
        capping[columns] = holdings.capping
        merged_on = np.full(count, EARLIEST)
        merged_on[columns] = holdings.merged_on
        return shares, capping, merged_on

    def purchase_price(self, day: int, column: int) -> float:
        """Returns what one share costs in the index currency at the close before a day. A missing price is an error."""
        price = float(self.grid.value[day - 1, column])
        if not price:
            raise self.grid.price_error(day - 1, column)
        return price

    def trade(
        self, day: int, kind: str, shares: Floats, capping: Floats | None = None, merged_on: Days | None = None
    ) -> None:
        """Changes the index shares to `shares` at the close before a day. The divisor will absorb the change in value.

        Each array has an entry for every column of the grid. `kind` names the trade in `adjustments`.
        """
        self._advance(day, self.grid.first_event_of[day])
        shares = _ignore_noise(rounded(shares, self._decimals), self.shares, _SHARES_NOISE)
        if capping is None:
            capping = self.capping
        # A security with no shares has a capping factor of 0, and no merger date.
        capping = _ignore_noise(capping, self.capping, _CAPPING_NOISE) * (shares > 0)
        merged_on = self.merged_on if merged_on is None else np.maximum(merged_on, self.merged_on)
        merged_on = np.where(shares > 0, merged_on, EARLIEST)
        traded = shares != self.shares
        changed = traded | (capping != self.capping) | (merged_on != self.merged_on)
        self._touched += np.flatnonzero(changed).tolist()
        columns = np.flatnonzero(traded)
        joining = columns[self.shares[columns] == 0]
        self.doubtful_cells.append((np.full(len(joining), day - 1), joining))
        self.trades.append(Trade(day, kind, columns, self.shares[columns], shares[columns]))
        self.shares = shares
        self.capping = capping
        self.merged_on = merged_on

    def take_event(self, row: int, day: int) -> None:
        """Applies one of the grid's corporate actions, if the portfolio holds its security."""
        grid = self.grid
        events = grid.index_events
        column = int(grid.event_column[row])
        action = int(events.action[row])
        held = float(self.shares[column])
        capping = float(self.capping[column])
        if not held > 0:
            return
        self._advance(day, row + 1)
        self._touched.append(column)
        if action in (Action.MERGER, Action.REMOVAL):
            self.shares[column] = 0.0
            self.capping[column] = 0.0
            self.merged_on[column] = EARLIEST
        elif self.effects.share_factor[row] > 0:  # Any other factor is reported as an error after the walk.
            self.shares[column] = rounded_number(held * self.effects.share_factor[row], self._decimals)

        # The rest concerns the event's other security, which is a spun-off child or an acquirer.
        if events.other[row] < 0 or action not in (Action.SPIN_OFF, Action.MERGER) or events.problem[row]:
            return
        other = int(grid.columns(events.other[row]))
        other_is_in_grid = other < len(grid.securities) and grid.securities[other] == events.other[row]
        other_is_held = other_is_in_grid and self.shares[other]
        acquirer_gains = action == Action.MERGER and grid.index_market.treatment.acquirer_gains
        # An acquirer that has replaced its target has the target's value already.
        if events.joins[row] or (other_is_held and acquirer_gains and (day, column, other) not in self.replaced):
            self._receive_shares(row, day, other, held)
        if events.joins[row] and self.shares[other] and not self.capping[other]:
            self.capping[other] = capping

    def finish(self) -> None:
        """Values the days after the last change."""
        self._advance(len(self.grid.days), len(self.grid.index_events))

    def _advance(self, day: int, row: int) -> None:
        """Values the days before `day`, and fills `held` for the events before `row`, at the present shares.

        Each change of shares calls this method first, so that the days since the last change are valued in one step.
        """
        grid = self.grid
        start = self._today
        self.held[self._next_row : row] = self.shares[grid.event_column[self._next_row : row]]
        self._next_row = row
        if day == start:
            return
        self.changes.append((start, self._holdings_in(np.array(self._touched, dtype=np.intp))))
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

    def _holdings_in(self, columns: Ints) -> Holdings:
        return Holdings(
            self.grid.securities[columns], self.shares[columns], self.capping[columns], self.merged_on[columns]
        )

    def _receive_shares(self, row: int, day: int, other: int, held: float) -> None:
        """Adds the shares of the column `other` to which `held` shares of an event's security are entitled."""
        grid = self.grid
        events = grid.index_events
        if np.isnan(grid.fx[day - 1, other]):
            raise grid.price_error(day - 1, other)
        # This rate converts the event's terms into the other security's quote currency.
        conversion = grid.previous_fx[row] / grid.fx[day - 1, other]
        quoted_price = self._price_before(row, day, other)
        if self.shares[other] > 0:
            price = self._opening_prices.get((day, other), quoted_price)
        else:
            price = events.opening_price(row, self.effects.price_before[row]) * conversion
            self._opening_prices[day, other] = price
        gained_shares = held * events.ratio[row]
        is_merger = events.action[row] == Action.MERGER
        if is_merger:
            if price <= 0:
                raise grid.event_error(row, "its terms leave the acquirer no price. Check amount and other_price")
            if grid.index_market.treatment.merger == "acquirer_gains_shares_and_cash":
                gained_shares += held * events.amount[row] * conversion / price
        gained_shares = rounded_number(gained_shares, self._decimals)
        if gained_shares > 0:
            self.joiner_value[day] += gained_shares * (price - quoted_price) * grid.fx[day - 1, other]
            self.gains.append(Gain(row, other, price, self.shares[other], self.shares[other] + gained_shares))
            self.shares[other] += gained_shares
            self._touched.append(other)
            if is_merger:
                self.merged_on[other] = events.ex_date[row]

    def _price_before(self, row: int, day: int, column: int) -> float:
        """Returns a security's previous close, adjusted for the day's events before `row`, or 0 if it has no close."""
        first_row = self.grid.first_event_of[day]
        earlier_events = np.flatnonzero(self.grid.event_column[first_row:row] == column)
        price = (
            self.effects.price_after[first_row + earlier_events[-1]]
            if len(earlier_events)
            else self.grid.close[day - 1, column]
        )
        return float(np.nan_to_num(price))


def _ignore_noise(new: Floats, old: Floats, noise: float) -> Floats:
    """Returns `new`, but keeps the old value wherever only the last digits would change.

    The last digits differ between a resumed run and a full run, and must not count as a trade.
    """
    return np.where(np.abs(new - old) <= noise * old, old, new)
