"""Every security's measures on one data date. Nothing dated later can reach them."""

from collections.abc import Callable
from copy import copy
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.price_grid import unpriced_error
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.exits import exits
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import (
    EARLIEST,
    ONE_DAY,
    Day,
    Days,
    Floats,
    Ints,
    Mask,
    Objects,
    as_day,
    as_objects,
    window_start,
)
from index_pipelines.market.matching import folded
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.measures import ATTRIBUTE, MARKET_CAPS
from index_pipelines.rulebook.model import Rulebook

_STILL_TRADES_DAYS = 10

# Which free float a review takes: the last known, else also the first ever known, or none.
Floating = Literal["known", "first", "ignored"]


class Snapshot:
    """Each array has one entry for each security of the market. A blank is NaN or None."""

    def __init__(
        self, index_market: IndexMarket, day: Day, floats: Floating = "known", exits_by: Day | None = None
    ) -> None:
        self.index_market, self.market, self.day = index_market, index_market.market, day
        self._all = index_market.market.securities.all
        self._floats, self._exits_by = floats, day if exits_by is None else exits_by
        self._measures: dict[tuple[str, str | None], NDArray[Any]] = {}

    def measure(self, name: str, window: str | None = None) -> NDArray[Any]:
        """A measure that rulebooks can name."""
        if (name, window) not in self._measures:
            compute: Callable[..., NDArray[Any]] | None = getattr(self, f"_{name}", None)
            if name.startswith(ATTRIBUTE):
                values = self.market.attribute(name.removeprefix(ATTRIBUTE), "value", self.day)
            elif compute is None:
                values = self.market.securities.fact(name, self._all, self.day)
            else:
                values = compute(window) if window else compute()
            self._measures[name, window] = values
        return self._measures[name, window]

    def text(self, name: str) -> NDArray[Any]:
        """A measure as text: the same, but for a column of the user's."""
        if name.startswith(ATTRIBUTE):
            return self.market.attribute(name.removeprefix(ATTRIBUTE), "text", self.day)
        return self.measure(name)

    def group(self, name: str) -> Objects:
        """A measure as it groups securities. Pence go with pounds, and case matters only in an id."""
        codes, values = pd.factorize(self.text(name))
        spellings: dict[str, Callable[[str], str]] = {"issuer_id": str, "currency": lambda code: major_unit(code)[0]}
        return np.array([*map(spellings.get(name, folded), values), None], dtype=object)[codes]

    @cached_property
    def gone(self) -> Mask:
        """Which securities exit before the review is implemented."""
        return mask_of(exits(self.index_market, self.day, self.day, self._exits_by), len(self._all))

    @cached_property
    def suspended(self) -> Mask:
        """Which securities lack the day's close because they are suspended, if the treatment carries their price."""
        market, suspended = self.market, np.zeros(len(self._all), dtype=bool)
        halts = market.shared("suspensions", lambda: market.events.take(market.events.kind == "suspension"))
        if self.index_market.treatment.suspension_days or not len(halts):
            return suspended
        halts = halts.take((halts.ex_date <= self.day) & ((self.close_date < self.day) & ~self.gone)[halts.security])
        for security, halted_on in zip(halts.security.tolist(), halts.ex_date, strict=True):
            if (has_ended := market.suspension_has_ended(security, halted_on, self.day)) is None:
                raise DataError(f"the prices of {halted_on} were not read.")
            suspended[security] |= not has_ended
        return suspended

    def untraded_since(self, first: Day) -> Mask:
        """Finds the suspended securities with no real trade from a day on, if the treatment removes such names.

        A vendor can repeat the last price with a volume of zero. That must not bring a name back that has just left.
        """
        market, untraded = self.market, np.zeros(len(self._all), dtype=bool)
        if self.index_market.treatment.suspension_days:
            halts = market.events.take((market.events.kind == "suspension") & (market.events.ex_date < first))
            for security, halted_on in zip(halts.security.tolist(), halts.ex_date, strict=True):
                has_resumed = market.has_resumed(security, halted_on, self.day)
                untraded[security] |= not (has_resumed or market.prices.has_traded(security, first - ONE_DAY, self.day))
        return untraded

    def with_more_shares(self, growth: Floats) -> "Snapshot":
        """Makes a copy in which each security's share count, and so its market cap, is larger by a factor."""
        grown = copy(self)
        grown._measures = self._measures | {(name, None): self.measure(name) * growth for name in MARKET_CAPS}
        return grown

    @cached_property
    def known(self) -> Mask:
        """Which securities have a `securities` row in force."""
        return self.market.securities.known(self._all, self.day)

    @cached_property
    def close_date(self) -> Days:
        """The date of each security's latest close; EARLIEST if it has none."""
        return self.market.prices.latest(self._all, self.day)[1]

    @cached_property
    def floats_looked_ahead(self) -> Mask:
        """Which free floats are known only after the day."""
        known = self.market.shares.free_float(self._all, self.day)
        return np.asarray(np.isnan(known) & ~np.isnan(self.measure("free_float")) & (self._floats == "first"))

    @cached_property
    def _rates(self) -> tuple[Floats, Mask]:
        rates, carried = self.index_market.rates(np.array([self.day]), self._all)
        return rates[0], carried[0]

    def require_rates(self, securities: Ints) -> None:
        """Stops if a currency that these securities need has no rate: a screen must not fail them for it."""
        for security in securities[np.isnan(self._rates[0][securities])][:1]:
            raise unpriced_error(self.index_market, security, self.day)

    def prices_of(self, members: Ints, exception_log: ExceptionLog | None) -> Floats:
        """The members' prices in the index currency. Each must have one, and those carried are noted."""
        prices: Floats = self.measure("price")[members]
        for security in members[np.isnan(prices)][:1]:
            raise unpriced_error(self.index_market, security, self.day)
        if exception_log is not None:
            stale = members[self.close_date[members] < self.day]
            exception_log.add_carried_closes(
                [self.day] * len(stale), self.market.securities.ids[stale], self.close_date[stale]
            )
            for source in set(self.market.quote_currencies.on(members[self._rates[1][members]], self.day)):
                since = self.market.fx.rate(source, self.index_market.currency, np.array([self.day]))[1][0]
                exception_log.add_carried_rate(self.day, major_unit(source)[0], self.index_market.currency, since)
        return prices

    def _currency(self) -> NDArray[Any]:
        return self.market.quote_currencies.on(self._all, self.day)

    def _months_listed(self) -> Floats:
        listed = self.market.listing_date(self._all, self.day)
        today, then = pd.Timestamp(self.day), pd.DatetimeIndex(np.clip(listed, EARLIEST, self.day))
        months = (today.year - then.year) * 12 + today.month - then.month - (then.day > today.day)
        return np.where(listed <= self.day, months, np.nan)

    def _price(self) -> Floats:
        price: Floats = self.index_market.closes(np.array([self.day]), self._all)[0][0] * self._rates[0]
        return price

    def _free_float(self) -> Floats:
        if self._floats == "ignored":
            return np.ones(len(self._all))
        known = self.market.shares.free_float(self._all, self.day)
        return np.where(np.isnan(known), self.market.shares.first_float, known) if self._floats == "first" else known

    def _past_security_types(self) -> Objects:
        securities = self.market.securities
        types = securities.rows["security_type"]
        rows = (securities.row_start <= self.day) & types.notna().to_numpy()
        # Rows only ever join these as the day moves on, so their count identifies them.
        return self.market.shared(
            ("past types", int(rows.sum())),
            lambda: _collected(securities.row_security[rows], as_objects(types[rows]), len(self._all)),
        )

    def _past_issuer_types(self) -> Objects:
        securities = self.market.securities
        types = securities.rows["security_type"]
        rows = (securities.row_start <= self.day) & types.notna().to_numpy()

        def by_issuer() -> tuple[pd.Index, Objects]:
            codes, issuers = pd.factorize(securities.rows["issuer_id"][rows])
            # The last entry is for an issuer that has no typed row.
            return issuers, _collected(codes, as_objects(types[rows]), len(issuers) + 1)

        issuers, past_types = self.market.shared(("past issuer types", int(rows.sum())), by_issuer)
        return np.asarray(past_types[issuers.get_indexer(pd.Index(self.measure("issuer_id"), dtype="str"))])

    def _universes(self) -> Objects:
        rows = self.market.in_force("memberships", self.day)
        return _collected(
            self.market.securities.positions(rows["security_id"]), as_objects(rows["universe_id"]), len(self._all)
        )

    def _close_count(self) -> Floats:
        return self.market.prices.close_count(self.day)

    def _company_market_cap(self) -> Floats:
        shares = self.market.shares
        counts = shares.outstanding(self._all, self.day) + np.nan_to_num(shares.unlisted(self._all, self.day))
        trading = self.close_date >= self.index_market.calendar.on_or_before(self.day, _STILL_TRADES_DAYS - 1)
        trading |= self.suspended
        lines = np.flatnonzero(trading & ~self.gone & (self.measure("security_type") == "common") & ~np.isnan(counts))
        issuers = pd.factorize(self.measure("issuer_id"), use_na_sentinel=False)[0]
        line_count = np.bincount(issuers[lines], minlength=len(issuers))
        self.require_rates(lines[line_count[issuers[lines]] > 1])
        totals = np.bincount(issuers[lines], (counts * self.measure("price"))[lines], len(issuers))
        return np.where(line_count > 0, totals, np.nan)[issuers]

    def _market_cap(self) -> Floats:
        return np.asarray(self.measure("price") * self.market.shares.outstanding(self._all, self.day))

    def _float_market_cap(self) -> Floats:
        return np.asarray(self.measure("market_cap") * self.measure("free_float"))

    def _average_price(self, window: str) -> Floats:
        return _mean(self._converted_closes(self._rows(window)))

    def _average_volume(self, window: str) -> Floats:
        return _mean(self.market.prices.volume[self._rows(window)])

    def _traded_value(self, window: str) -> Floats:
        rows = self._rows(window)
        return _mean(self._converted_closes(rows) * self.market.prices.volume[rows])

    def _rows(self, window: str) -> slice:
        return self.market.prices.rows_in(window_start(self.day, window), self.day)

    def _converted_closes(self, rows: slice) -> Floats:
        prices = self.market.prices
        closes: Floats = prices.close[rows]
        return closes * self.index_market.rates(prices.dates[rows], self._all)[0] if len(closes) else closes


def _collected(securities: Ints, words: Objects, count: int) -> Objects:
    """For each security, a tuple of its words."""
    collected = np.empty(count + 1, dtype=object)
    collected.fill(())
    for security, word in sorted(set(zip(securities.tolist(), words, strict=True))):
        collected[security] += (word,)
    # The spare entry took the rows of unknown securities.
    return collected[:-1]


def _mean(values: Floats) -> Floats:
    """Each column's mean over the rows that have a value; NaN if none has."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        mean: Floats = values.sum(axis=0, where=present) / present.sum(axis=0)
    return mean


def review_snapshot(rulebook: Rulebook, index_market: IndexMarket, review: Review, day: Day, exits_by: Day) -> Snapshot:
    """The snapshot of a review's selection or determination date, under the rules for a back-test if it is one."""
    floats: Floating = "known"
    if review.is_backtested(rulebook):
        if rulebook.backtest.float_from and review.implementation_date < as_day(rulebook.backtest.float_from):
            floats = "ignored"
        elif rulebook.backtest.first_float_serves:
            floats = "first"
    key = (index_market, day, floats, exits_by)
    return index_market.market.shared(key, lambda: Snapshot(*key))


def snapshot_of(index_market: IndexMarket, day: Day) -> Snapshot:
    """The snapshot that every index with this market shares."""
    return index_market.market.shared((index_market, day), lambda: Snapshot(index_market, day))
