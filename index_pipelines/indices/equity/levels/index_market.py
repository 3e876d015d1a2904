"""The market as one index sees it: on its calendar, in its currency, under its treatment."""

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
from index_pipelines.market.arrays import Day, Days, Floats, Ints, Mask, as_day, positions, year_of
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.market.decisions import Decision, DecisionKind, decisions_for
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
    """Indices that agree on these fields share one, and all that is worked out from it."""

    market: Market
    calendar: Calendar
    currency: str
    treatment: Treatment
    listing_screens: tuple[Screen, ...] | None
    late_exits_before: Day | None
    """Until then, a line that moves to an ineligible exchange leaves at its first close there."""
    decisions: tuple[Decision, ...]
    rounding: Rounding = field(default_factory=Rounding)
    daily_screens: tuple[Screen, ...] = ()
    """A member that stops meeting one of these leaves after that day's close."""

    def __hash__(self) -> int:
        # It is part of most keys of what is shared, and its rules are slow to hash.
        return hash((self.market, self.calendar, self.currency))

    @cached_property
    def index_events(self) -> IndexEvents:
        """The events that can change the index."""
        eligible = None if self.listing_screens is None else self._eligible
        failures = screen_failures(self.market, self.daily_screens, self.decisions)
        return index_events_of(
            self.market, self.calendar, self.treatment, eligible, self.late_exits_before, self.decisions, failures
        )

    @cached_property
    def leavers(self) -> IndexEvents:
        """The events that take their security out."""
        return self.index_events.take(self.index_events.leaves)

    def _eligible(self, securities: Ints, days: Days, measures: Collection[str]) -> Mask:
        passing = np.ones(len(securities), dtype=bool)
        for screen in self.listing_screens or ():
            if screen.measure and screen.measure in measures:
                passing &= passes_text(screen, self.market.securities.fact(screen.measure, securities, days))
        return passing

    @cached_property
    def _untraded_events(self) -> IndexEvents:
        """The events that a carried close can lie across, or that bring in a name before its first close."""
        index_events = self.index_events
        close_date = self.market.prices.latest(index_events.security, index_events.date)[1]
        recent = index_events.date > self.market.prices.earlier_date[index_events.security]
        return index_events.take(
            ((close_date < index_events.date) & recent & ~index_events.leaves) | index_events.joins
        )

    def closes(self, days: Days, securities: Ints) -> tuple[Floats, Mask]:
        """Prices in the quote currency, by day and (sorted) security, and which of them are carried.

        A carried close is adjusted for the events since, so a halted stock's split moves nothing.
        A name that joins through an event stands at its opening price until its first close.
        """
        closes, carried = self._market_closes(days, securities)
        for decision in self.decisions:
            if decision.action == DecisionKind.SET_PRICE and decision.security in securities:
                cells = (days >= decision.start) & (days <= decision.end), securities.searchsorted(decision.security)
                closes = np.require(closes, requirements="W")
                closes[cells], carried[cells] = decision.price, False
        return rounded(closes, self.rounding.prices), carried

    def _market_closes(self, days: Days, securities: Ints) -> tuple[Floats, Mask]:
        prices = self.market.prices
        closes, carried = prices.grid(days, securities)
        if not carried.any():
            return closes, carried
        events = self._untraded_events
        for row in positions(np.isin(events.security, securities) & (events.date <= days[-1])):
            security, date = int(events.security[row]), events.date[row]
            column, start = int(securities.searchsorted(security)), int(days.searchsorted(date))
            if events.joins[row] and start > 0 and events.other[row] in securities:
                opening = events.opening_price(row, closes[start - 1, column])
                pair = np.array([security, events.other[row]])
                own, other = self.market.quote_currencies.on(pair, days[start - 1])
                opening *= self.market.fx.rate(own, other, days[[start - 1]])[0][0]
                joiner = closes[start:, securities.searchsorted(events.other[row])]
                joiner[np.isnan(joiner)] = opening
            if carried[start, column]:
                stale = closes[start : days.searchsorted(prices.next_close_date(security, date)), column]
                if len(stale) and events.action[row] != Action.MERGER:
                    adjusted = events.prices_after(stale[:1], events.amount[[row]], np.array([row]))[0]
                    stale[:] = adjusted if adjusted > 0 else np.nan
        return closes, carried

    def rate(self, source: str, target: str, days: Days) -> tuple[Floats, Days]:
        """An exchange rate as the index takes it, and the date of each."""
        if self.rounding.rates is None:
            return self.market.fx.rate(source, target, days)
        (source, source_unit), (target, target_unit) = major_unit(source), major_unit(target)
        rates, dates = self.market.fx.rate(source, target, days)
        return rounded(rates, self.rounding.rates) * (source_unit / target_unit), dates

    def rates(self, days: Days, securities: Ints) -> tuple[Floats, Mask]:
        """Index currency per unit of each security's quote currency by day, and which rates are carried."""
        quotes, shape = self.market.quote_currencies, (len(days), len(securities))
        if not quotes.changes and list(quotes.first_currencies) == [self.currency]:
            return _everywhere(1.0, shape), _everywhere(False, shape)
        codes = quotes.first_code[securities]
        present = np.bincount(codes, minlength=len(quotes.first_currencies)) > 0
        currencies = quotes.first_currencies[present]
        series = [self.rate(str(currency), self.currency, days) for currency in currencies]
        rates = np.array([rate for rate, _ in series]).reshape(-1, len(days)).T
        carried = np.array([dates < days for _, dates in series], dtype=bool).reshape(-1, len(days)).T
        changes = [change for change in quotes.changes if change.security in securities]
        if len(currencies) == 1 and not changes:
            return np.broadcast_to(rates, shape), np.broadcast_to(carried, shape)
        column = (np.cumsum(present) - 1)[codes]
        rates, carried = rates.take(column, axis=1), carried.take(column, axis=1)
        for change in changes:
            cells = slice(days.searchsorted(change.date), None), securities.searchsorted(change.security)
            rates[cells], dates = self.rate(change.new, self.currency, days[cells[0]])
            carried[cells] = dates < days[cells[0]]
        return rates, carried


@lru_cache(maxsize=64, typed=True)
def _everywhere(value: float, shape: tuple[int, int]) -> NDArray[Any]:
    return np.broadcast_to(value, shape)


def index_market_of(rulebook: Rulebook, market: Market, end: Day) -> IndexMarket:
    """The market of an index that is calculated up to `end`."""
    # Back for a review's windows, and on for reviews that are already under way.
    first_year = rulebook.base_date.year - 2 - rulebook.months_back // 12
    calendar = calendar_for(rulebook.calendar, first_year, year_of(end) + 2)
    decisions = decisions_for(market, rulebook.id)
    if changes := tuple(
        decision for decision in decisions if decision.action in (DecisionKind.OPEN_MARKET, DecisionKind.CLOSE_MARKET)
    ):
        calendar = market.shared((calendar, changes), partial(_as_decided, calendar, changes))
    screens = tuple(screen for screen in rulebook.screens.values() if screen.measure in LISTING_MEASURES)
    index_market = IndexMarket(
        market,
        calendar,
        rulebook.currency,
        rulebook.treatment,
        screens if rulebook.composition == "reviews" else None,
        as_day(rulebook.live_date) if rulebook.live_date and rulebook.backtest.exit_at_first_close else None,
        decisions,
        rulebook.rounding,
        tuple(screen for screen in rulebook.screens.values() if screen.daily and rulebook.composition == "reviews"),
    )
    return market.shared(index_market, lambda: index_market)


def _as_decided(calendar: Calendar, changes: tuple[Decision, ...]) -> Calendar:
    """Closures come last, so that they can be the holidays of a span that was added."""
    for change in sorted((own for own in changes if own.action == DecisionKind.OPEN_MARKET), key=lambda own: own.start):
        calendar = calendar.opened(change.start, change.end)
    closures = [change for change in changes if change.action == DecisionKind.CLOSE_MARKET]
    closed = [np.arange(closure.start, min(closure.end, calendar.last) + 1) for closure in closures]
    return calendar.without(np.concatenate([calendar.sessions[:0], *closed]))
