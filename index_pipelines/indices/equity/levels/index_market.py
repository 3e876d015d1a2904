"""The market as one index sees it: on the index's calendar, in its currency and under its treatment."""

from collections.abc import Collection
from dataclasses import dataclass, field
from functools import cached_property, lru_cache, partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from index_pipelines.indices.equity.levels.daily_screens import screen_failures
from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.indices.equity.levels.terms import index_events_of
from index_pipelines.market.arrays import (
    DatedValues,
    Day,
    Days,
    Floats,
    Ints,
    MarkedValues,
    Mask,
    as_day,
    positions,
    year_of,
)
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.market.decisions import Decision, DecisionKind, decisions_for, with_decided_sessions
from index_pipelines.market.kinds import Action
from index_pipelines.market.market import Market
from index_pipelines.market.matching import passes_text
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.measures import LISTING_MEASURES
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.rounding import Rounding
from index_pipelines.rulebook.screens import Screen
from index_pipelines.rulebook.treatments import Treatment


@dataclass(frozen=True)
class IndexMarket:
    """A market, with the rules that decide how an index reads its prices, rates and events.

    Indices that agree on these fields share one `IndexMarket`, and so everything that is worked out from it.
    """

    market: Market
    calendar: Calendar
    currency: str
    treatment: Treatment
    listing_screens: tuple[Screen, ...] | None
    """The screens on a security's listing, such as its exchange. None if the composition is supplied."""
    late_exits_before: Day | None
    """Before this day, a security that moves to an ineligible exchange leaves at its first close there."""
    decisions: tuple[Decision, ...]
    rounding: Rounding = field(default_factory=Rounding)
    daily_screens: tuple[Screen, ...] = ()
    """The screens that are tested daily. A member that stops meeting one leaves after that day's close."""

    def __hash__(self) -> int:
        # An index market is part of most keys of `market.shared`, and its rules are slow to hash.
        return hash((self.market, self.calendar, self.currency))

    @cached_property
    def index_events(self) -> IndexEvents:
        """Returns the events that can change the index."""
        eligible = None if self.listing_screens is None else self._eligible
        failures = screen_failures(self.market, self.daily_screens, self.decisions)
        return index_events_of(
            self.market, self.calendar, self.treatment, eligible, self.late_exits_before, self.decisions, failures
        )

    @cached_property
    def leavers(self) -> IndexEvents:
        """Returns the events that take their security out of the index."""
        return self.index_events.take(self.index_events.leaves)

    def _eligible(self, securities: Ints, days: Days, measures: Collection[str]) -> Mask:
        """Says whether each security passes, on its day, the listing screens that test one of `measures`."""
        passing = np.ones(len(securities), dtype=bool)
        for screen in self.listing_screens or ():
            if screen.measure and screen.measure in measures:
                passing &= passes_text(screen, self.market.securities.fact(screen.measure, securities, days))
        return passing

    @cached_property
    def _untraded_events(self) -> IndexEvents:
        """Returns the events that a close can be carried across, or that bring in a security before its first close."""
        index_events = self.index_events
        close_date = self.market.prices.latest(index_events.security, index_events.date).dates
        is_recent = index_events.date > self.market.prices.earlier_date[index_events.security]
        is_carried_across = (close_date < index_events.date) & is_recent & ~index_events.leaves
        return index_events.take(is_carried_across | index_events.joins)

    def closes(self, days: Days, securities: Ints) -> MarkedValues:
        """Returns the closes in the quote currency, by day and security, and a mask of the closes that are carried.

        `securities` must be sorted. A carried close is adjusted for the events since, so a suspended security's split
        does not move the level. A security that joins through an event keeps its opening price until its first close. A
        committee's set price replaces the close.
        """
        closes, carried = self._market_closes(days, securities)
        for decision in self.decisions:
            if decision.action == DecisionKind.SET_PRICE and decision.security in securities:
                in_force = (days >= decision.start) & (days <= decision.end)
                column = securities.searchsorted(decision.security)
                closes = np.require(closes, requirements="W")  # This copies an array that is read-only.
                closes[in_force, column] = decision.price
                carried[in_force, column] = False
        return MarkedValues(rounded(closes, self.rounding.prices), carried)

    def _market_closes(self, days: Days, securities: Ints) -> tuple[Floats, Mask]:
        """Returns the same as `closes`, but without set prices and rounding."""
        prices = self.market.prices
        closes, carried = prices.grid(days, securities)
        if not carried.any():
            return closes, carried
        events = self._untraded_events
        for row in positions(np.isin(events.security, securities) & (events.date <= days[-1])):
            security = int(events.security[row])
            date = events.date[row]
            column = int(securities.searchsorted(security))
            start = int(days.searchsorted(date))
            if events.joins[row] and start > 0 and events.other[row] in securities:
                opening_price = events.opening_price(row, closes[start - 1, column])
                pair = np.array([security, events.other[row]])
                event_currency, joiner_currency = self.market.quote_currencies.on(pair, days[start - 1])
                opening_price *= self.market.fx.rate(event_currency, joiner_currency, days[[start - 1]]).values[0]
                joiner_closes = closes[start:, securities.searchsorted(events.other[row])]
                joiner_closes[np.isnan(joiner_closes)] = opening_price
            if carried[start, column]:
                next_close = days.searchsorted(prices.next_close_date(security, date))
                # This is a view, so writing to it changes `closes`.
                carried_closes = closes[start:next_close, column]
                if len(carried_closes) and events.action[row] != Action.MERGER:
                    adjusted = events.prices_after(carried_closes[:1], events.amount[[row]], np.array([row]))[0]
                    carried_closes[:] = adjusted if adjusted > 0 else np.nan
        return closes, carried

    def rate(self, source: str, target: str, days: Days) -> DatedValues:
        """Returns an exchange rate for each day, rounded as the rulebook says, and the date that each rate is from."""
        if self.rounding.rates is None:
            return self.market.fx.rate(source, target, days)
        # The rate between the major units is the one to round, so pence take the pound's rounded rate.
        source, source_unit = major_unit(source)
        target, target_unit = major_unit(target)
        rates, dates = self.market.fx.rate(source, target, days)
        return DatedValues(rounded(rates, self.rounding.rates) * (source_unit / target_unit), dates)

    def rates(self, days: Days, securities: Ints) -> MarkedValues:
        """Returns the rates into the index currency, by day and security, and a mask of the rates that are carried.

        Each rate is for one unit of the security's quote currency. The arrays can be read-only.
        """
        quotes = self.market.quote_currencies
        shape = (len(days), len(securities))
        if not quotes.changes and list(quotes.first_currencies) == [self.currency]:
            return MarkedValues(_constant_array(1.0, shape), _constant_array(False, shape))

        # Each currency is looked up once, and has one column until the columns are spread over the securities.
        currency_codes = quotes.first_code[securities]
        is_used = np.bincount(currency_codes, minlength=len(quotes.first_currencies)) > 0
        currencies = quotes.first_currencies[is_used]
        series = [self.rate(str(currency), self.currency, days) for currency in currencies]
        rates = np.array([rate for rate, _ in series]).reshape(-1, len(days)).T
        carried = np.array([dates < days for _, dates in series], dtype=bool).reshape(-1, len(days)).T
        changes = [change for change in quotes.changes if change.security in securities]
        if len(currencies) == 1 and not changes:
            return MarkedValues(np.broadcast_to(rates, shape), np.broadcast_to(carried, shape))

        currency_columns = (np.cumsum(is_used) - 1)[currency_codes]
        rates = rates.take(currency_columns, axis=1)
        carried = carried.take(currency_columns, axis=1)
        for change in changes:
            from_change = slice(days.searchsorted(change.date), None)
            column = securities.searchsorted(change.security)
            new_rates, rate_dates = self.rate(change.new, self.currency, days[from_change])
            rates[from_change, column] = new_rates
            carried[from_change, column] = rate_dates < days[from_change]
        return MarkedValues(rates, carried)


@lru_cache(maxsize=64, typed=True)
def _constant_array(value: float, shape: tuple[int, int]) -> NDArray[Any]:
    """Returns a read-only array with one value in every cell. The cache is typed, because 0.0 equals False."""
    return np.broadcast_to(value, shape)


def index_market_of(rulebook: Rulebook, market: Market, end: Day) -> IndexMarket:
    """Returns the market as an index sees it, for a calculation up to `end`."""
    # The calendar reaches back for a review's windows, and ahead for reviews that are already under way.
    first_year = rulebook.base_date.year - 2 - rulebook.months_back // 12
    calendar = calendar_for(rulebook.calendar, first_year, year_of(end) + 2)
    decisions = decisions_for(market, rulebook.id)
    calendar_changes = tuple(
        decision for decision in decisions if decision.action in (DecisionKind.OPEN_MARKET, DecisionKind.CLOSE_MARKET)
    )
    if calendar_changes:
        calendar = market.shared(
            (calendar, calendar_changes), partial(with_decided_sessions, calendar, calendar_changes)
        )
    has_reviews = rulebook.composition == "reviews"
    listing_screens = tuple(screen for screen in rulebook.screens.values() if screen.measure in LISTING_MEASURES)
    late_exits_before = None
    if rulebook.live_date and rulebook.backtest.exit_at_first_close:
        late_exits_before = as_day(rulebook.live_date)
    index_market = IndexMarket(
        market=market,
        calendar=calendar,
        currency=rulebook.currency,
        treatment=rulebook.treatment,
        listing_screens=listing_screens if has_reviews else None,
        late_exits_before=late_exits_before,
        decisions=decisions,
        rounding=rulebook.rounding,
        daily_screens=tuple(screen for screen in rulebook.screens.values() if screen.daily and has_reviews),
    )
    # If another index has made an equal one already, that one is returned, with all that it has cached.
    return market.shared(index_market, lambda: index_market)
