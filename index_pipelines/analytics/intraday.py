"""Levels through the day, from the next-open state and a stream of trades."""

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
    """Keeps the last price of each member, and then the last rate of each currency: a slot for each."""

    def __init__(self, opening: pd.DataFrame, currency: str, rounding: Rounding) -> None:
        """`opening` has the next-open constituents."""
        self.variants: list[str] = list(opening["variant"].unique())
        self._divisors = opening.groupby("variant")["divisor"].first()[self.variants].to_numpy()
        self._currency, self._rounding = major_unit(currency), rounding
        lines = opening.drop_duplicates("security_id")
        self._members = {name: slot for slot, name in enumerate(lines["security_id"])}
        grid = opening.pivot_table(["index_shares", "dividend", "price"], "variant", "security_id", "first")
        self._shares, self._dividends, self._opening = (
            grid[name].loc[self.variants, list(self._members)].fillna(0.0).to_numpy()
            for name in ("index_shares", "dividend", "price")
        )
        codes, units = zip(*map(major_unit, lines["currency"]), strict=True)
        self._rates = {code: len(lines) + at for at, code in enumerate(dict.fromkeys(codes))}
        self._rate_slots, self._units = np.array([self._rates[code] for code in codes]), np.array(units)
        self._prices, self._times = (np.full(len(lines) + len(self._rates), -np.inf) for _ in range(2))
        self._prices[self._rate_slots] = lines["fx_rate"].to_numpy() / self._units
        # Every trade, as any of them can be corrected: its slot, time, price and id.
        self._tape: list[array[Any]] = [array(code) for code in "qdd"]
        self._tape_ids: list[str] = []

    def levels(self) -> list[float]:
        """Each variant's level now. A dividend counts from its security's first trade, when the price has gone ex."""
        count = len(self._members)
        prices = np.where(self._times[:count] > -np.inf, self._prices[:count] + self._dividends, self._opening)
        values = (self._shares * prices * (self._units * self._prices[self._rate_slots])).sum(axis=1)
        levels: list[float] = rounded(values / self._divisors, self._rounding.level).tolist()
        return levels

    def quoted(self, names: Sequence[str], named: Ints, times: Floats, prices: Floats) -> tuple[Ints, Floats, Floats]:
        """The slot, time and price of trades in `names[named]`. The slot is -1 if the index has no concern with it."""
        slots, inverted = np.array([self._slot(name) for name in names], np.int64).reshape(-1, 2)[named].T
        rates = rounded(np.where(inverted, 1 / prices, prices), self._rounding.rates) / self._currency[1]
        is_rate = slots >= len(self._members)
        # Of the rates, the last to arrive stands.
        return slots, np.where(is_rate, np.inf, times), np.where(is_rate, rates, rounded(prices, self._rounding.prices))

    def trade(self, slots: Ints, times: Floats, prices: Floats, trade_ids: Sequence[str]) -> None:
        """Takes some trades, as `quoted` gives them. One that arrives late does not replace a later one."""
        np.maximum.at(self._times, slots, times)
        latest = times == self._times[slots]
        self._prices[slots[latest]] = prices[latest]
        for column, values in zip(self._tape, (slots, times, prices), strict=True):
            column.frombytes(values.tobytes())
        self._tape_ids += trade_ids

    def correct(self, slot: int, price: float, trade_id: str) -> None:
        """Changes the price of a trade, by default the last; with NaN, cancels it. Past levels stand."""
        if slot >= len(self._members):
            if np.isnan(price):
                raise InputError("a rate cannot be cancelled. Send the right one")
            self._prices[slot] = price
            return
        slots, times, prices = (np.frombuffer(column, column.typecode) for column in self._tape)
        own = np.flatnonzero(slots == slot)
        standing = own[np.argsort(times[own], kind="stable")].tolist()
        at = next((at for at in reversed(standing) if trade_id in ("", self._tape_ids[at])), None)
        if at is not None:
            prices[at] = price
            if np.isnan(price):
                slots[at] = -1
                standing.remove(at)
            last = standing[-1:]
            self._times[slot], self._prices[slot] = (times[last[0]], prices[last[0]]) if last else (-np.inf, -np.inf)
        # The tape cannot grow while these views of it live, as they would in an error's traceback.
        del slots, times, prices
        if at is None:
            raise InputError(f"{list(self._members)[slot]} has no trade {trade_id} to correct".replace("  ", " "))

    def _slot(self, name: str) -> tuple[int, bool]:
        """Of a member, or of a rate such as EUR/USD; and whether that is quoted the other way round."""
        if name in self._members:
            return self._members[name], False
        base, _, quote = map(canonical_currency, name.partition("/"))
        own = self._currency[0]
        other = base if quote == own else quote
        return (self._rates.get(other, -1) if own in (base, quote) and other != own else -1), quote != own
