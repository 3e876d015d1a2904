"""Keeps each security's latest price through a session, from trades that can be late, wrong or corrected."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from index_pipelines.errors import InputError
from index_pipelines.market.arrays import Floats, Ints

# The tape is the list of recent trades. When it has more than this many, it is cut back to half of that, so that a
# whole day of trades need not fit in memory.
_MOST_ON_TAPE = 600_000
# A cancelled trade has this on the tape in place of its slot.
_CANCELLED = -1


def _held_marker(slots: Any) -> Any:
    """Returns what a held trade has on the tape in place of its slot: a number below `_CANCELLED` for each slot."""
    return -2 - slots


class LatestPrices:
    """The latest prices, in arrays with a "slot" for each security or exchange rate.

    A trade that is more than `max_move` from the last price is *held*: it does not change the price. If the next trade
    is near the held one, the move is confirmed, and that next trade counts. For example, in the trades 59.5, 5950 and
    59.6, the 5950 never counts. But after the trades 59.5, 20 and 20.1, the price is 20.1.
    """

    def __init__(self, opening: Floats, max_move: float) -> None:
        """`opening` has the price that each slot's first trade is compared with, or NaN where none is known."""
        self.prices = np.full(len(opening), np.nan)
        """Each slot's latest price, which is NaN until it has traded."""
        self.times = np.full(len(opening), -np.inf)
        self.unconfirmed = np.full(len(opening), np.nan)
        """The price of each slot's held trade, which the next trade may confirm, or NaN if there is none."""
        self.held_count = 0
        self._opening = opening
        self._largest_ratio = 1 + max_move
        # The tape keeps each trade's slot, time, price and id, because a correction can name any earlier trade.
        self._tape: list[array[Any]] = [array("q"), array("d"), array("d")]
        self._tape_ids: list[str] = []
        self._latest_rows = np.full(len(opening), -1)

    def trade(
        self, slots: Ints, times: Floats, prices: Floats, trade_ids: Sequence[str], is_official: Any = False
    ) -> None:
        """Applies some trades in the order of their arrival.

        A trade that arrives late does not replace the price of one with a later time. An official price is never held.
        """
        is_held = self._held_among(slots, prices, np.broadcast_to(is_official, slots.shape))
        rows = np.flatnonzero(~is_held)
        np.maximum.at(self.times, slots[rows], times[rows])
        rows = rows[times[rows] == self.times[slots[rows]]]
        self.prices[slots[rows]] = prices[rows]
        self._latest_rows[slots[rows]] = len(self._tape_ids) + rows
        taped_slots = np.where(is_held, _held_marker(slots), slots)
        for column, values in zip(self._tape, (taped_slots, times, prices), strict=True):
            column.frombytes(values.tobytes())
        self._tape_ids += trade_ids
        if len(self._tape_ids) > _MOST_ON_TAPE:
            self._shorten_tape()

    def _held_among(self, slots: Ints, prices: Floats, is_official: Any) -> Any:
        """Says which trades to hold: those that are far from the price before them, and confirm no held trade."""
        last = np.where(np.isnan(self.prices[slots]), self._opening[slots], self.prices[slots])
        # Prices that are all within half the limit of one price are within the limit of one another.
        is_near = np.abs(np.log(prices / last)) < np.log(self._largest_ratio) / 2
        is_near &= np.isnan(self.unconfirmed[slots])
        is_held = np.zeros(len(slots), dtype=bool)
        if is_near.all():
            return is_held
        references: dict[int, float] = {}
        for row in np.flatnonzero(np.isin(slots, slots[~is_near])).tolist():
            slot, price = int(slots[row]), prices[row]
            reference = references.setdefault(slot, last[row])
            is_confirmed = max(price / self.unconfirmed[slot], self.unconfirmed[slot] / price) <= self._largest_ratio
            is_far = max(price / reference, reference / price) > self._largest_ratio
            is_held[row] = is_far and not (is_confirmed or is_official[row])
            self.unconfirmed[slot] = price if is_held[row] else np.nan
            references[slot] = reference if is_held[row] else price
        self.held_count += int(is_held.sum())
        return is_held

    def correct(self, slot: int, price: float, trade_id: str) -> None:
        """Changes a trade's price, or cancels it if `price` is NaN. An empty `trade_id` means the slot's latest."""
        if not self._try_to_correct(slot, price, trade_id):
            trade = f"trade {trade_id}" if trade_id else "trade"
            raise InputError(f"there is no {trade} to correct")

    def _try_to_correct(self, slot: int, price: float, trade_id: str) -> bool:
        """Corrects a trade on the tape, and says whether it was there."""
        # The tape cannot grow while these views of it exist. An error's traceback would keep them, so none is raised.
        slots, times, prices = (np.frombuffer(column, column.typecode) for column in self._tape)
        rows = np.flatnonzero((slots == slot) | (slots == _held_marker(slot)))
        rows = rows[np.argsort(times[rows], kind="stable")]
        row = next((row for row in rows[::-1].tolist() if trade_id in ("", self._tape_ids[row])), None)
        if row is None:
            return False
        if prices[row] == self.unconfirmed[slot]:
            self.unconfirmed[slot] = np.nan
        prices[row] = price
        slots[row] = _CANCELLED if np.isnan(price) else slot
        counted = rows[slots[rows] == slot]
        if len(counted):
            latest = counted[-1]
            self._latest_rows[slot], self.times[slot], self.prices[slot] = latest, times[latest], prices[latest]
        else:
            self._latest_rows[slot], self.times[slot], self.prices[slot] = -1, -np.inf, np.nan
        return True

    def latest_ids(self) -> list[str]:
        """Returns the id of each slot's latest trade."""
        return [self._tape_ids[row] if row >= 0 else "" for row in self._latest_rows.tolist()]

    def _shorten_tape(self) -> None:
        """Drops the older trades, apart from each slot's latest."""
        start = len(self._tape_ids) - _MOST_ON_TAPE // 2
        older = np.sort(self._latest_rows[(self._latest_rows >= 0) & (self._latest_rows < start)])
        kept = np.concatenate([older, np.arange(start, len(self._tape_ids))])
        self._tape = [
            array(column.typecode, np.frombuffer(column, column.typecode)[kept].tobytes()) for column in self._tape
        ]
        self._tape_ids[:start] = [self._tape_ids[row] for row in older.tolist()]
        self._latest_rows = np.where(self._latest_rows >= 0, kept.searchsorted(self._latest_rows), -1)
