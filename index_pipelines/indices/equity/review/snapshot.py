"""Works out every security's measures on one data date. No data that is dated later can affect them."""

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
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.measures import ATTRIBUTE, MARKET_CAPS
from index_pipelines.rulebook.model import Rulebook

_STILL_TRADES_DAYS = 10
"""A security counts towards its company's market cap if it has a close in this many sessions."""

Floating = Literal["known", "first", "ignored"]
"""Which free float a review takes.

`known` takes the latest that is known on the day. `first` falls back on the first that ever became known, and
`ignored` takes 1 for every security.
"""


class Snapshot:
    """The market on one data date. Each array has one entry for each security, and a blank is NaN or None.

    `measure` finds a calculated measure by its name: `market_cap`, for example, is the method `_market_cap`. A security
    whose last close in the index is `exits_by` or earlier counts as gone.
    """

    def __init__(
        self, index_market: IndexMarket, day: Day, floats: Floating = "known", exits_by: Day | None = None
    ) -> None:
        self.index_market = index_market
        self.market = index_market.market
        self.day = day
        self._all = index_market.market.securities.all
        self._floats = floats
        self._exits_by = day if exits_by is None else exits_by
        self._measures: dict[tuple[str, str | None], NDArray[Any]] = {}

    def measure(self, name: str, window: str | None = None) -> NDArray[Any]:
        """Returns the values of a measure: an attribute, a calculated measure or a column of `securities`."""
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
        """Returns a measure's values as text.

        This differs from `measure` only for an attribute that a user has loaded.
        """
        if name.startswith(ATTRIBUTE):
            return self.market.attribute(name.removeprefix(ATTRIBUTE), "text", self.day)
        return self.measure(name)

    def group(self, name: str) -> Objects:
        """Returns each security's group under a measure. Pence go with pounds, and case matters only in an id."""
        codes, values = pd.factorize(self.text(name))
        spellings: dict[str, Callable[[str], str]] = {"issuer_id": str, "currency": lambda code: major_currency(code)}
        spelling = spellings.get(name, folded)
        # A blank has the code -1, which finds the None at the end.
        groups = [spelling(value) for value in values]
        return np.array([*groups, None], dtype=object)[codes]

    @cached_property
    def gone(self) -> Mask:
        """Says which securities exit before the review is implemented."""
        return mask_of(exits(self.index_market, self.day, self.day, self._exits_by), len(self._all))

    @cached_property
    def suspended(self) -> Mask:
        """Says which securities lack the day's close through a suspension, if the treatment carries their price."""
        market = self.market
        suspended = np.zeros(len(self._all), dtype=bool)
        halts = market.shared("suspensions", lambda: market.events.take(market.events.kind == "suspension"))
        if self.index_market.treatment.suspension_days or not len(halts):
            return suspended
        lacks_close = (self.close_date < self.day) & ~self.gone
        halts = halts.take((halts.ex_date <= self.day) & lacks_close[halts.security])
        for security, halted_on in zip(halts.security.tolist(), halts.ex_date, strict=True):
            has_ended = market.suspension_has_ended(security, halted_on, self.day)
            if has_ended is None:
                # A run that resumes reads only recent prices. This tells it to start again with all of them.
                raise DataError(f"the prices of {halted_on} were not read.")
            suspended[security] |= not has_ended
        return suspended

    def untraded_since(self, first: Day) -> Mask:
        """Says which suspended securities have had no real trade from a day on, if the treatment removes them.

        A vendor can repeat the last price with a volume of zero. That must not bring back a security that has just
        left.
        """
        market = self.market
        untraded = np.zeros(len(self._all), dtype=bool)
        if self.index_market.treatment.suspension_days:
            halts = market.events.take((market.events.kind == "suspension") & (market.events.ex_date < first))
            for security, halted_on in zip(halts.security.tolist(), halts.ex_date, strict=True):
                has_resumed = market.has_resumed(security, halted_on, self.day)
                untraded[security] |= not (has_resumed or market.prices.has_traded(security, first - ONE_DAY, self.day))
        return untraded

    def with_more_shares(self, growth: Floats) -> "Snapshot":
        """Makes a copy in which each security's share count, and so its market cap, is larger by a factor."""
        snapshot = copy(self)
        snapshot._measures = self._measures | {(name, None): self.measure(name) * growth for name in MARKET_CAPS}
        return snapshot

    @cached_property
    def known(self) -> Mask:
        """Says which securities have a `securities` row in force."""
        return self.market.securities.known(self._all, self.day)

    @cached_property
    def close_date(self) -> Days:
        """Returns the date of each security's latest close, or EARLIEST if it has none."""
        return self.market.prices.latest(self._all, self.day).dates

    @cached_property
    def floats_looked_ahead(self) -> Mask:
        """Says which securities take a free float that became known only after the day."""
        known = self.market.shares.free_float(self._all, self.day)
        return np.asarray(np.isnan(known) & ~np.isnan(self.measure("free_float")) & (self._floats == "first"))

    @cached_property
    def _rates(self) -> tuple[Floats, Mask]:
        """Returns each security's rate into the index currency on the day, and a mask of the rates that are carried."""
        rates, carried = self.index_market.rates(np.array([self.day]), self._all)
        return rates[0], carried[0]

    def require_rates(self, securities: Ints) -> None:
        """Raises an error if one of these securities has no exchange rate, so that a screen cannot fail it for that."""
        without_rate = securities[np.isnan(self._rates[0][securities])]
        if len(without_rate):
            raise unpriced_error(self.index_market, without_rate, self.day)

    def prices_of(self, members: Ints, exception_log: ExceptionLog | None) -> Floats:
        """Returns the members' prices in the index currency. A missing price is an error.

        Given an `exception_log`, it logs the closes and rates that are carried.
        """
        prices: Floats = self.measure("price")[members]
        without_price = members[np.isnan(prices)]
        if len(without_price):
            raise unpriced_error(self.index_market, without_price, self.day)
        if exception_log is not None:
            with_carried_close = members[self.close_date[members] < self.day]
            exception_log.add_carried_closes(
                [self.day] * len(with_carried_close),
                self.market.securities.ids[with_carried_close],
                self.close_date[with_carried_close],
            )
            with_carried_rate = members[self._rates[1][members]]
            for source in set(self.market.quote_currencies.on(with_carried_rate, self.day)):
                rate_date = self.market.fx.rate(source, self.index_market.currency, np.array([self.day])).dates[0]
                exception_log.add_carried_rate(self.day, major_currency(source), self.index_market.currency, rate_date)
        return prices

    def _currency(self) -> NDArray[Any]:
        return self.market.quote_currencies.on(self._all, self.day)

    def _months_listed(self) -> Floats:
        """Returns the whole months since each security was listed, or NaN if it is not listed yet."""
        listing_dates = self.market.listing_date(self._all, self.day)
        today = pd.Timestamp(self.day)
        listed = pd.DatetimeIndex(np.clip(listing_dates, EARLIEST, self.day))
        unfinished_month = np.where(listed.day > today.day, 1, 0)
        months = (today.year - listed.year) * 12 + today.month - listed.month - unfinished_month
        return np.where(listing_dates <= self.day, months, np.nan)

    def _price(self) -> Floats:
        price: Floats = self.index_market.closes(np.array([self.day]), self._all).values[0] * self._rates[0]
        return price

    def _free_float(self) -> Floats:
        if self._floats == "ignored":
            return np.ones(len(self._all))
        known = self.market.shares.free_float(self._all, self.day)
        return np.where(np.isnan(known), self.market.shares.first_float, known) if self._floats == "first" else known

    def _past_security_types(self) -> Objects:
        """Returns, for each security, a tuple of all the types that it has had up to the day."""
        securities = self.market.securities
        types = securities.rows["security_type"]
        rows = (securities.row_start <= self.day) & types.notna().to_numpy()
        # As the day moves on, rows are only ever added to this set, so their count identifies the set.
        return self.market.shared(
            ("past types", int(rows.sum())),
            lambda: _words_by_security(securities.row_security[rows], as_objects(types[rows]), len(self._all)),
        )

    def _past_issuer_types(self) -> Objects:
        """Returns, for each security, a tuple of all the types that its issuer's securities have had up to the day."""
        securities = self.market.securities
        types = securities.rows["security_type"]
        rows = (securities.row_start <= self.day) & types.notna().to_numpy()

        def by_issuer() -> tuple[pd.Index, Objects]:
            codes, issuers = pd.factorize(securities.rows["issuer_id"][rows])
            # The last entry is for an issuer that has no typed row.
            return issuers, _words_by_security(codes, as_objects(types[rows]), len(issuers) + 1)

        issuers, past_types = self.market.shared(("past issuer types", int(rows.sum())), by_issuer)
        return np.asarray(past_types[issuers.get_indexer(pd.Index(self.measure("issuer_id"), dtype="str"))])

    def _universes(self) -> Objects:
        """Returns, for each security, a tuple of the universes that `memberships` puts it in on the day."""
        rows = self.market.in_force("memberships", self.day)
        return _words_by_security(
            self.market.securities.positions(rows["security_id"]), as_objects(rows["universe_id"]), len(self._all)
        )

    def _close_count(self) -> Floats:
        return self.market.prices.close_count(self.day)

    def _company_market_cap(self) -> Floats:
        """Returns the market cap of each security's issuer.

        The total covers the issuer's common securities that still trade or are suspended. Unlisted shares count too, at
        the price of the listed security.
        """
        shares = self.market.shares
        counts = shares.outstanding(self._all, self.day) + np.nan_to_num(shares.unlisted(self._all, self.day))
        is_trading = self.close_date >= self.index_market.calendar.on_or_before(self.day, _STILL_TRADES_DAYS - 1)
        is_trading |= self.suspended
        is_common = self.measure("security_type") == "common"
        counted = np.flatnonzero(is_trading & ~self.gone & is_common & ~np.isnan(counts))
        issuers = pd.factorize(self.measure("issuer_id"), use_na_sentinel=False)[0]
        securities_per_issuer = np.bincount(issuers[counted], minlength=len(issuers))
        self.require_rates(counted[securities_per_issuer[issuers[counted]] > 1])
        totals = np.bincount(issuers[counted], (counts * self.measure("price"))[counted], len(issuers))
        return np.where(securities_per_issuer > 0, totals, np.nan)[issuers]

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
        """Returns the rows of the price arrays for a window, such as `3 months`, that ends on the day."""
        return self.market.prices.rows_in(window_start(self.day, window), self.day)

    def _converted_closes(self, rows: slice) -> Floats:
        """Returns the closes of some rows in the index currency, each at its day's rate."""
        prices = self.market.prices
        closes: Floats = prices.close[rows]
        return closes * self.index_market.rates(prices.dates[rows], self._all).values if len(closes) else closes


def _words_by_security(securities: Ints, words: Objects, count: int) -> Objects:
    """Returns a tuple of words for each of `count` securities, from pairs of a security and a word."""
    collected = np.empty(count + 1, dtype=object)
    collected.fill(())
    for security, word in sorted(set(zip(securities.tolist(), words, strict=True))):
        collected[security] += (word,)
    # The spare entry at the end took the words of unknown securities, whose position is -1.
    return collected[:-1]


def _mean(values: Floats) -> Floats:
    """Returns each column's mean over the rows that have a value, or NaN if no row has."""
    present = ~np.isnan(values)
    with np.errstate(invalid="ignore"):
        mean: Floats = values.sum(axis=0, where=present) / present.sum(axis=0)
    return mean


def review_snapshot(rulebook: Rulebook, index_market: IndexMarket, review: Review, day: Day, exits_by: Day) -> Snapshot:
    """Returns the snapshot of a review's data date.

    A back-tested review takes the back-test's rules for free floats.
    """
    floats: Floating = "known"
    if review.is_backtested(rulebook):
        if rulebook.backtest.float_from and review.implementation_date < as_day(rulebook.backtest.float_from):
            floats = "ignored"
        elif rulebook.backtest.first_float_serves:
            floats = "first"
    key = (index_market, day, floats, exits_by)
    return index_market.market.shared(key, lambda: Snapshot(*key))


def snapshot_of(index_market: IndexMarket, day: Day) -> Snapshot:
    """Returns the plain snapshot of a day, which every index with this market shares."""
    return index_market.market.shared((index_market, day), lambda: Snapshot(index_market, day))
