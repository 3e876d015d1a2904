"""Keeps each security's latest price through a session, from trades that can be late, wrong or corrected."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np

from index_pipelines.errors import InputError
from index_pipelines.market.arrays import Floats, Ints

# The tape is cut back to half of this whenever it is longer, so that a day of trades need not fit in memory.
_MOST_ON_TAPE = 600_000
_CANCELLED = -1


class LatestPrices:
    """The latest prices, in arrays with a "slot" for each security or exchange rate.

    A trade that is far from the last price waits until the next trade confirms it, by being near to it instead. For
    example, 5950 between 59.5 and 59.6 never counts, but after 59.5, 20 and 20.1 the price is 20.1.
    """

    def __init__(self, opening: Floats, max_move: float) -> None:
        """`opening` has the price that each slot's first trade is compared with, or NaN where none is known."""
        self.prices = np.full(len(opening), np.nan)
        """Each slot's latest price, which is NaN until it has traded."""
        self.times = np.full(len(opening), -np.inf)
        self.unconfirmed = np.full(len(opening), np.nan)
        """The far price that waits for the next trade, where there is one."""
        self.held_count = 0
        self._opening = opening
        self._far = 1 + max_move
        # The tape has each trade's slot, time, price and id, as any can be corrected. A held trade has the slot -2 - n.
        self._tape: list[array[Any]] = [array("q"), array("d"), array("d")]
        self._tape_ids: list[str] = []
        self._latest_rows = np.full(len(opening), -1)

    def trade(
        self, slots: Ints, times: Floats, prices: Floats, trade_ids: Sequence[str], is_official: Any = False
    ) -> None:
        """Applies some trades in order. A late one never replaces a later one. An official one needs no confirming."""
        is_held = self._held_among(slots, prices, np.broadcast_to(is_official, slots.shape))
        rows = np.flatnonzero(~is_held)
        np.maximum.at(self.times, slots[rows], times[rows])
        rows = rows[times[rows] == self.times[slots[rows]]]
        self.prices[slots[rows]] = prices[rows]
        self._latest_rows[slots[rows]] = len(self._tape_ids) + rows
        for column, values in zip(self._tape, (np.where(is_held, -2 - slots, slots), times, prices), strict=True):
            column.frombytes(values.tobytes())
        self._tape_ids += trade_ids
        if len(self._tape_ids) > _MOST_ON_TAPE:
            self._shorten_tape()

    def _held_among(self, slots: Ints, prices: Floats, is_official: Any) -> Any:
        """Marks the trades that are far from the price before them, and are not confirming an earlier far one."""
        last = np.where(np.isnan(self.prices[slots]), self._opening[slots], self.prices[slots])
        # Prices that are all within half the limit of one price are within the limit of one another.
        is_plain = (np.abs(np.log(prices / last)) < np.log(self._far) / 2) & np.isnan(self.unconfirmed[slots])
        is_held = np.zeros(len(slots), dtype=bool)
        if is_plain.all():
            return is_held
        references: dict[int, float] = {}
        for row in np.flatnonzero(np.isin(slots, slots[~is_plain])).tolist():
            slot, price = int(slots[row]), prices[row]
            reference = references.setdefault(slot, last[row])
            is_confirmed = max(price / self.unconfirmed[slot], self.unconfirmed[slot] / price) <= self._far
            is_held[row] = max(price / reference, reference / price) > self._far and not (
                is_confirmed or is_official[row]
            )
            self.unconfirmed[slot] = price if is_held[row] else np.nan
            references[slot] = reference if is_held[row] else price
        self.held_count += int(is_held.sum())
        return is_held

    def correct(self, slot: int, price: float, trade_id: str) -> None:
        """Changes a trade's price, or cancels it if `price` is NaN. An empty `trade_id` means the slot's latest."""
        if not self._try_to_correct(slot, price, trade_id):
            raise InputError(" ".join(filter(None, ["there is no trade", trade_id, "to correct"])))

    def _try_to_correct(self, slot: int, price: float, trade_id: str) -> bool:
        # The tape cannot grow while these views of it exist, so no error may be raised here and keep them alive.
        slots, times, prices = (np.frombuffer(column, column.typecode) for column in self._tape)
        rows = np.flatnonzero((slots == slot) | (slots == -2 - slot))
        rows = rows[np.argsort(times[rows], kind="stable")]
        row = next((row for row in rows[::-1].tolist() if trade_id in ("", self._tape_ids[row])), None)
        if row is None:
            return False
        if prices[row] == self.unconfirmed[slot]:
            self.unconfirmed[slot] = np.nan
        prices[row] = price
        slots[row] = _CANCELLED if np.isnan(price) else slot
        counted = rows[slots[rows] == slot]
        latest = self._latest_rows[slot] = counted[-1] if len(counted) else -1
        self.times[slot], self.prices[slot] = (times[latest], prices[latest]) if len(counted) else (-np.inf, np.nan)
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
