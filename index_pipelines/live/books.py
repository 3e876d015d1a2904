"""A book: the latest prices and exchange rates of the indices that have the same hours."""

import datetime as dt
import itertools
from collections.abc import Callable, Collection, Sequence
from itertools import compress
from typing import Any

import numpy as np

from index_pipelines.analytics.intraday import slots_of
from index_pipelines.analytics.latest_prices import LatestPrices
from index_pipelines.errors import InputError
from index_pipelines.ingest.trades import CLOSE, CORRECTION, TRADE, Trades
from index_pipelines.live.openings import EquityOpening
from index_pipelines.market.arrays import Floats, Ints, Mask, as_day
from index_pipelines.rulebook.currencies import canonical_currency, major_unit

FIGURES = ("prices", "times", "unconfirmed", "heard_at")
"""The arrays that a book saves, each with a value for every slot."""
_FORWARD = "/1M"
"""Ends the name of a one-month forward in the stream, as in `EUR/USD/1M`."""


class Book:
    """Times are in seconds on the session's clock. A mark is a time at which levels are due."""

    def __init__(
        self, openings: Sequence[EquityOpening], currencies: Collection[str], seconds_of: Callable[[dt.datetime], float]
    ) -> None:
        """`currencies` are all those that a rate can come for."""
        self.openings = openings
        hours = self.hours = openings[0].hours
        self.start, self.end, self.last_trade = map(seconds_of, (hours.first_level, hours.last_level, hours.last_trade))
        # With no stated limit, a correction counts until the next session's hours begin.
        self._last_correction = seconds_of(hours.last_correction) if hours.last_correction else self.start + 86_399
        self.marks: Floats = np.append(np.arange(self.start, self.end, hours.interval_seconds), self.end)
        self.late_price_at: float | None = None
        """The time of the latest close or correction that came after the hours, until a level is given for it."""
        opening_prices: dict[str, float] = {}
        for opening in openings:
            opening_prices |= zip(opening.index.security_ids, opening.index.opening_prices.tolist(), strict=True)
        self._first_rate = len(opening_prices)
        eve = np.array([as_day(openings[0].eve)])
        self._currencies = sorted(currencies)
        for base, quote in itertools.combinations(self._currencies, 2):
            last_rate = openings[0].last_rates.rate(base, quote, eve).values[0]
            opening_prices |= dict.fromkeys([f"{base}/{quote}", f"{base}/{quote}{_FORWARD}"], last_rate)
        self.names = list(opening_prices)
        self._slots = {name: slot for slot, name in enumerate(self.names)}
        self._opening = np.array(list(opening_prices.values()))
        self._member_slots = [slots_of(opening.index.security_ids, self._slots) for opening in openings]
        self.latest = LatestPrices(self._opening, hours.max_move)
        self._heard_at = np.full(len(self.names), self.start)
        """The time of each slot's latest line, or the open."""

    def levels(self) -> list[Floats]:
        """Returns the present levels of each of the book's indices."""
        prices = self.latest.prices
        pairs = zip(self.openings, self._member_slots, strict=True)
        return [opening.index.levels(prices[slots], self.rate_of) for opening, slots in pairs]

    def stale_at(self, mark: float) -> list[bool]:
        """Says for each index whether no member has traded for too long. Time after the hours does not count."""
        since = min(mark, self.last_trade) - self.hours.stale_after_seconds
        return [bool(self._heard_at[slots].max() < since) for slots in self._member_slots]

    def slots_and_prices(self, trades: Trades) -> tuple[Ints, Floats]:
        """Returns each trade's slot, which is -1 if it does not concern the book, and its price as the slot has it."""
        slots = slots_of(trades.names, self._slots)
        is_inverted = np.zeros(len(slots), dtype=bool)
        for position in np.flatnonzero(slots < 0).tolist():
            if "/" in trades.names[position]:
                slots[position], is_inverted[position] = self._slot_of_pair(trades.names[position])
        return slots[trades.named], np.where(is_inverted[trades.named], 1 / trades.prices, trades.prices)

    def _slot_of_pair(self, name: str) -> tuple[int, bool]:
        suffix = _FORWARD if name.upper().endswith(_FORWARD) else ""
        base, _, quote = map(canonical_currency, name[: len(name) - len(suffix)].partition("/"))
        return self._slots.get(f"{min(base, quote)}/{max(base, quote)}{suffix}", -1), base > quote

    def is_outside(self, trades: Trades) -> Mask:
        """Marks the lines that do not count at their time. Only a close or a correction counts after the hours."""
        times = trades.times
        is_early = times < self.start - self.hours.interval_seconds
        is_of_another_day = times < self.start - 43_200
        is_outside: Mask = (
            ((trades.statuses == TRADE) & (is_early | (times > self.last_trade)))
            | (times > self._last_correction)
            | is_of_another_day
        )
        return is_outside

    def apply(self, trades: Trades, rows: slice, slots: Ints, prices: Floats, taken: Mask, *, has_ended: bool) -> None:
        """Applies those of some lines that are `taken`. They are either trades and closes, or one correction.

        `has_ended` says that the last level of the hours has been given.
        """
        chosen = rows.start + np.flatnonzero(taken[rows])
        if not len(chosen):
            return
        times = trades.times[chosen]
        is_rate = slots[chosen] >= self._first_rate
        if trades.statuses[chosen[0]] >= CORRECTION and not is_rate[0]:
            self.latest.correct(slots[chosen[0]], prices[chosen[0]], trades.trade_ids[chosen[0]])
        elif np.isnan(prices[chosen[0]]):
            raise InputError("a rate cannot be cancelled. Send the right one")
        else:
            is_official = trades.statuses[chosen] >= CLOSE
            # An official close takes precedence over any trade, however late. Of rates, the last to arrive is used.
            ranks = np.where(is_official | is_rate, np.inf, times)
            trade_ids = list(compress(trades.trade_ids[rows], taken[rows].tolist()))
            self.latest.trade(slots[chosen], ranks, prices[chosen], trade_ids, is_official)
        np.maximum.at(self._heard_at, slots[chosen], times)
        # An official close can bear the time of the closing bell, and yet come after that time's level.
        if times.max() > self.end or (has_ended and (trades.statuses[chosen] >= CLOSE).any()):
            self.late_price_at = max(float(times.max()), self.late_price_at or self.end)

    def rate_of(self, source: str, target: str, suffix: str = "") -> float:
        """Returns the live rate between two currencies, or else one through a third, or NaN if neither has come."""
        (source, source_unit), (target, target_unit) = major_unit(source), major_unit(target)
        rate = self._quote(source, target, suffix, self.latest.prices)
        if np.isnan(rate) and not np.isnan(self.latest.prices[self._first_rate :]).all():
            rate = self._crossed(source, target, suffix)
        return rate * source_unit / target_unit

    def forward_of(self, source: str, target: str) -> float:
        return self.rate_of(source, target, _FORWARD)

    def _crossed(self, source: str, target: str, suffix: str) -> float:
        """Prefers a route whose two legs are both live. Otherwise one leg can be the spot rate of the last close."""
        half_live = np.nan
        for middle in self._currencies:
            first, second = (
                self._quote(*leg, suffix, self.latest.prices) for leg in ((source, middle), (middle, target))
            )
            if not np.isnan(first * second):
                return first * second
            if np.isnan(half_live) and not suffix:
                last_first, last_second = (
                    self._quote(*leg, "", self._opening) for leg in ((source, middle), (middle, target))
                )
                half_live = last_first * second if np.isnan(first) else first * last_second
        return half_live

    def _quote(self, source: str, target: str, suffix: str, prices: Floats) -> float:
        slot = self._slots.get(f"{min(source, target)}/{max(source, target)}{suffix}")
        if slot is None:
            return np.nan
        return float(prices[slot] if source < target else 1 / prices[slot])

    def saved(self) -> dict[str, Any]:
        """Returns what `restore` needs to go on from here."""
        latest = self.latest
        figures = dict(zip(FIGURES, (latest.prices, latest.times, latest.unconfirmed, self._heard_at), strict=True))
        return {
            "names": self.names,
            "ids": latest.latest_ids(),
            "late_price_at": self.late_price_at,
            "figures": figures,
        }

    def take_over(self, earlier: "Book") -> None:
        """Goes on from a book of the same hours and clock. If it opened alike, its trades stay correctable."""
        if earlier.names == self.names and np.array_equal(earlier._opening, self._opening, equal_nan=True):
            self.latest, self._heard_at, self.late_price_at = earlier.latest, earlier._heard_at, earlier.late_price_at
        else:
            self.restore(earlier.saved(), 0)

    def restore(self, saved: dict[str, Any], shift: float) -> None:
        """Takes over the prices of an earlier process. `shift` is added to its times, whose clock had another start."""
        slots = slots_of(saved["names"], self._slots)
        figures = saved["figures"]
        has_traded = (slots >= 0) & ~np.isnan(figures["prices"])
        ids = list(compress(saved["ids"], has_traded.tolist()))
        self.latest.trade(
            slots[has_traded], figures["times"][has_traded] + shift, figures["prices"][has_traded], ids, True
        )
        self.latest.unconfirmed[slots[slots >= 0]] = figures["unconfirmed"][slots >= 0]
        self._heard_at[slots[slots >= 0]] = figures["heard_at"][slots >= 0] + shift
        self.late_price_at = None if saved["late_price_at"] is None else saved["late_price_at"] + shift
