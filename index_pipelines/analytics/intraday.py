"""Calculates levels through the day, from an index's state at the open and a stream of trades."""

from array import array
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.market.arrays import Floats, Ints
from index_pipelines.rulebook.currencies import canonical_currency, major_unit
from index_pipelines.rulebook.rounding import Rounding


class LiveIndex:
    """Calculates one index's levels through the day, from its state at the open and the trades so far.

    The latest prices and their times are held in arrays, with a "slot" for each member and then a slot for the
    exchange rate of each currency. A time of minus infinity means that a member has not traded yet.
    """

    def __init__(self, opening: pd.DataFrame, currency: str, rounding: Rounding) -> None:
        """Starts the day from `opening`, the table of constituents for the next open."""
        self.variants: list[str] = list(opening["variant"].unique())
        self._divisors = opening.groupby("variant")["divisor"].first()[self.variants].to_numpy()
        self._currency, self._currency_unit = major_unit(currency)
        self._rounding = rounding
        members = opening.drop_duplicates("security_id")
        self._member_slots = {security_id: slot for slot, security_id in enumerate(members["security_id"])}
        grid = opening.pivot_table(["index_shares", "dividend", "price"], "variant", "security_id", "first")

        def by_variant_and_member(column: str) -> Floats:
            return grid[column].loc[self.variants, list(self._member_slots)].fillna(0.0).to_numpy()

        self._shares = by_variant_and_member("index_shares")
        self._dividends = by_variant_and_member("dividend")
        self._opening_prices = by_variant_and_member("price")
        codes, units = zip(*map(major_unit, members["currency"]), strict=True)
        self._currency_slots = {code: len(members) + number for number, code in enumerate(dict.fromkeys(codes))}
        # Each member has the slot of its currency's rate, and the size of its quote unit, such as 0.01 for pence.
        self._rate_slots = np.array([self._currency_slots[code] for code in codes])
        self._units = np.array(units)
        slot_count = len(members) + len(self._currency_slots)
        self._prices = np.full(slot_count, -np.inf)
        self._times = np.full(slot_count, -np.inf)
        self._prices[self._rate_slots] = members["fx_rate"].to_numpy() / self._units
        # The tape keeps the slot, time, price and id of every trade, because any trade can be corrected later.
        self._tape: list[array[Any]] = [array("q"), array("d"), array("d")]
        self._tape_ids: list[str] = []

    def levels(self) -> list[float]:
        """Returns each variant's current level.

        A member's dividend counts from its first trade of the day, because that is the first price without it.
        """
        count = len(self._member_slots)
        has_traded = self._times[:count] > -np.inf
        prices = np.where(has_traded, self._prices[:count] + self._dividends, self._opening_prices)
        values = (self._shares * prices * (self._units * self._prices[self._rate_slots])).sum(axis=1)
        levels: list[float] = rounded(values / self._divisors, self._rounding.level).tolist()
        return levels

    def quoted(self, names: Sequence[str], named: Ints, times: Floats, prices: Floats) -> tuple[Ints, Floats, Floats]:
        """Converts raw trades to the slots, times and prices that `trade` takes.

        `names` are distinct security ids or currency pairs, and `named` has each trade's position among them. A
        trade that does not concern this index gets the slot -1.
        """
        slots_by_name = np.array([self._slot_of(name) for name in names], np.int64).reshape(-1, 2)
        slots, inverted = slots_by_name[named].T
        rates = rounded(np.where(inverted, 1 / prices, prices), self._rounding.rates) / self._currency_unit
        is_rate = slots >= len(self._member_slots)
        # Every rate gets the same infinite time, so that the last one to arrive is used.
        return slots, np.where(is_rate, np.inf, times), np.where(is_rate, rates, rounded(prices, self._rounding.prices))

    def trade(self, slots: Ints, times: Floats, prices: Floats, trade_ids: Sequence[str]) -> None:
        """Applies some trades, as `quoted` returns them. A trade that arrives late does not replace a later one."""
        np.maximum.at(self._times, slots, times)
        is_latest = times == self._times[slots]
        self._prices[slots[is_latest]] = prices[is_latest]
        for column, values in zip(self._tape, (slots, times, prices), strict=True):
            column.frombytes(values.tobytes())
        self._tape_ids += trade_ids

    def correct(self, slot: int, price: float, trade_id: str) -> None:
        """Changes the price of a trade, or cancels the trade if `price` is NaN. Earlier levels are not changed.

        An empty `trade_id` means the member's latest trade.
        """
        if slot >= len(self._member_slots):
            if np.isnan(price):
                raise InputError("a rate cannot be cancelled. Send the right one")
            self._prices[slot] = price
            return
        slots, times, prices = (np.frombuffer(column, column.typecode) for column in self._tape)
        member_rows = np.flatnonzero(slots == slot)
        rows_by_time = member_rows[np.argsort(times[member_rows], kind="stable")].tolist()
        corrected_row = next((row for row in reversed(rows_by_time) if trade_id in ("", self._tape_ids[row])), None)
        if corrected_row is not None:
            prices[corrected_row] = price
            if np.isnan(price):
                slots[corrected_row] = -1
                rows_by_time.remove(corrected_row)
            if rows_by_time:
                self._times[slot] = times[rows_by_time[-1]]
                self._prices[slot] = prices[rows_by_time[-1]]
            else:
                self._times[slot] = -np.inf
                self._prices[slot] = -np.inf
        # The tape cannot grow while these views of it exist, and an error's traceback would keep them alive.
        del slots, times, prices
        if corrected_row is None:
            security_id = list(self._member_slots)[slot]
            raise InputError(f"{security_id} has no trade {trade_id} to correct".replace("  ", " "))

    def _slot_of(self, name: str) -> tuple[int, bool]:
        """Returns the slot of a member or of a pair such as EUR/USD, or -1, and whether the price must be inverted."""
        if name in self._member_slots:
            return self._member_slots[name], False
        base, _, quote = map(canonical_currency, name.partition("/"))
        is_inverted = quote != self._currency
        foreign_currency = quote if is_inverted else base
        if self._currency not in (base, quote) or foreign_currency == self._currency:
            return -1, is_inverted
        return self._currency_slots.get(foreign_currency, -1), is_inverted
