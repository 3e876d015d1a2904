"""Walks one variant's index shares through reviews and events.

Only what changes shares is taken one at a time. The days and the dividends between are taken as arrays.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from index_pipelines.calculation.judgment import Addition
from index_pipelines.calculation.legs import Legs
from index_pipelines.calculation.rounding import rounded, rounded_number
from index_pipelines.calculation.share_updates import ShareUpdate, is_due
from index_pipelines.calculation.stage import Composition, Position, Stage
from index_pipelines.market.arrays import Floats, Ints
from index_pipelines.market.kinds import Action

# What sets index shares after a day's close.
Change = Composition | ShareUpdate | Addition


@dataclass(frozen=True)
class Reweighting:
    """The share changes of a review, which come before the events of `day`."""

    day: int
    kind: str
    columns: Ints
    before: Floats
    after: Floats


@dataclass(frozen=True)
class Gain:
    """Shares that a child or an acquirer gains through another security's event."""

    row: int
    column: int
    price: float
    before: float
    after: float


class Holdings:
    """The walk, and what it leaves behind."""

    def __init__(self, stage: Stage, legs: Legs, opening: Position, changes: Sequence[Change]) -> None:
        self._stage, self._legs, self._decimals = stage, legs, stage.view.rounding.index_shares
        self.shares = self._spread(opening)
        self.market_value = np.zeros(len(stage.days))
        self.opening_value = np.full(len(stage.days), np.nan)
        """The day's shares at the previous closes, on days when shares change."""
        self.joiner_value = np.zeros(len(stage.days))
        """What joiners' opening prices add to that."""
        self.held = np.zeros(len(stage.book))
        """Shares held when each event applied."""
        self.kept = np.zeros(len(stage.book))
        """Shares held after all of that day's events."""
        self.reweightings: list[Reweighting] = []
        self.gains: list[Gain] = []
        self.doubtful_cells: list[tuple[Ints, Ints]] = []
        self._opening_prices: dict[tuple[int, int], float] = {}
        self._today = self._next_row = 0
        self._walk(changes)

    def _walk(self, changes: Sequence[Change]) -> None:
        stage, book = self._stage, self._stage.book
        active = np.flatnonzero((self._legs.share_factor != 1) | book.joins | book.leaves)
        steps = list(zip(stage.event_day[active].tolist(), active.tolist(), strict=True))
        # Reviews and updates take negative positions, so that they come before the events of their day.
        for position, change in enumerate(changes, start=-len(changes)):
            day = int(stage.days.searchsorted(change.date, side="right"))
            if day < len(stage.days):
                steps.append((day, position))
        for day, position in sorted(steps):
            if position < 0:
                self._advance(day, stage.first_event_of[day])
                self._change(day, changes[position])
            elif self.shares[stage.event_column[position]] > 0:
                self._advance(day, position + 1)
                self._apply(position, day)
        self._advance(len(stage.days), len(book))

    def _change(self, day: int, change: Change) -> None:
        if isinstance(change, Composition):
            self._reweight(day, "review", self._spread(change))
        elif isinstance(change, Addition):
            column, shares = self._stage.columns(np.array(change.security)), self.shares.copy()
            values, shares[column] = self._stage.value[day - 1], 0.0
            if not values[column]:
                raise self._stage.price_error(day - 1, int(column))
            shares[column] = (
                change.index_shares or values @ shares * change.weight / (1 - change.weight) / values[column]
            )
            self._reweight(day, "override", shares)
        elif (due := is_due(self.shares, change.shares, change.threshold)).any():
            self._reweight(day, "share_update", np.where(due, change.shares, self.shares))

    def _spread(self, composition: Composition | Position) -> Floats:
        shares = np.zeros(len(self._stage.securities))
        shares[self._stage.columns(composition.securities)] = composition.shares
        return shares

    def _advance(self, day: int, row: int) -> None:
        """Values the days before `day`, and passes the events before `row`, at the present shares."""
        stage, start = self._stage, self._today
        self.held[self._next_row : row] = self.shares[stage.event_column[self._next_row : row]]
        self._next_row = row
        if day == start:
            return
        if start:
            self.opening_value[start] = stage.value[start - 1] @ self.shares
        self.market_value[start:day] = stage.value[start:day] @ self.shares
        rows = slice(stage.first_event_of[start], stage.first_event_of[day])
        self.kept[rows] = self.shares[stage.event_column[rows]]
        if stage.doubtful_days[day] > stage.doubtful_days[start]:
            days, columns = np.nonzero(stage.doubtful[start:day] & (self.shares > 0))
            self.doubtful_cells.append((days + start, columns))
        self._today = day

    def _reweight(self, day: int, kind: str, shares: Floats) -> None:
        shares = rounded(shares, self._decimals)
        # A change in the last digits is rounding, which differs between a resumed run and a full one.
        shares = np.where(np.abs(shares - self.shares) <= 1e-14 * self.shares, self.shares, shares)
        columns = np.flatnonzero(shares != self.shares)
        joining = columns[self.shares[columns] == 0]
        self.doubtful_cells.append((np.full(len(joining), day - 1), joining))
        self.reweightings.append(Reweighting(day, kind, columns, self.shares[columns], shares[columns]))
        self.shares = shares

    def _apply(self, row: int, day: int) -> None:
        stage, book = self._stage, self._stage.book
        column, action = stage.event_column[row], int(book.action[row])
        held = float(self.shares[column])
        if action in (Action.MERGER, Action.REMOVAL):
            self.shares[column] = 0.0
        elif self._legs.share_factor[row] > 0:  # one that is not gets its error after the walk
            self.shares[column] = rounded_number(held * self._legs.share_factor[row], self._decimals)
        if book.other[row] < 0 or action not in (Action.SPIN_OFF, Action.MERGER) or book.problem[row]:
            return
        other = int(stage.columns(book.other[row]))
        is_member = (
            other < len(stage.securities) and stage.securities[other] == book.other[row] and self.shares[other] > 0
        )
        gains = action == Action.MERGER and stage.view.treatment.merger != "target_leaves"
        if book.joins[row] or (is_member and gains):
            self._receive(row, day, other, held)

    def _receive(self, row: int, day: int, other: int, held: float) -> None:
        """Gives the index the other security's shares that `held` shares entitle it to."""
        stage, book = self._stage, self._stage.book
        if np.isnan(stage.fx[day - 1, other]):
            raise stage.price_error(day - 1, other)
        conversion = stage.previous_fx[row] / stage.fx[day - 1, other]
        quoted = self._price_before(row, day, other)
        if self.shares[other] > 0:
            price = self._opening_prices.get((day, other), quoted)
        else:
            price = book.opening_price(row, self._legs.price_before[row]) * conversion
            self._opening_prices[day, other] = price
        gained = held * book.ratio[row]
        if book.action[row] == Action.MERGER:
            if price <= 0:
                raise stage.event_error(row, "its terms leave the acquirer no price. Check amount and other_price")
            if stage.view.treatment.merger == "acquirer_gains_shares_and_cash":
                gained += held * book.amount[row] * conversion / price
        gained = rounded_number(gained, self._decimals)
        if gained > 0:
            self.joiner_value[day] += gained * (price - quoted) * stage.fx[day - 1, other]
            self.gains.append(Gain(row, other, price, self.shares[other], self.shares[other] + gained))
            self.shares[other] += gained

    def _price_before(self, row: int, day: int, column: int) -> float:
        """A security's previous close, adjusted for its events of the day before `row`; 0 if it has none."""
        first = self._stage.first_event_of[day]
        earlier = np.flatnonzero(self._stage.event_column[first:row] == column)
        price = self._legs.price_after[first + earlier[-1]] if len(earlier) else self._stage.close[day - 1, column]
        return float(np.nan_to_num(price))
