"""Moves the clock of a session through its trades, and yields each index's levels when they are due.

The clock counts the seconds since midnight of the session's first day, in one time zone. A level is due at a mark once
a later time is seen, so it has every trade up to and including the mark.
"""

import datetime as dt
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np

from index_pipelines.errors import InputError
from index_pipelines.ingest.trades import CORRECTION, Trades
from index_pipelines.live.books import Book
from index_pipelines.live.openings import EquityOpening, Hours, StrategyOpening
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.store.live_levels import Layout
from index_pipelines.wording import count_of


class Published(NamedTuple):
    """One index's levels at one time, by series, variant and currency."""

    index_id: str
    time: float
    levels: Floats
    is_stale: bool


class Session:
    """The live levels of some equity indices and of the strategies above them, each listed after its sources."""

    def __init__(
        self,
        equities: Sequence[EquityOpening],
        strategies: Sequence[StrategyOpening],
        notify: Callable[[str], None],
        zone: ZoneInfo | None = None,
        day: dt.date | None = None,
    ) -> None:
        """`zone` and `day` set the clock. By default they are those of the index that opens first."""
        first = min((opening.hours for opening in equities), key=lambda hours: hours.first_level)
        self.day = day or first.day
        self.zone = zone or ZoneInfo(str(first.first_level.tzinfo))
        self.clock = -np.inf
        self._notify = notify
        self._strategies = strategies
        self._ignored = Counter[str]()
        by_hours: dict[Hours, list[EquityOpening]] = defaultdict(list)
        currencies: set[str] = set()
        self.layouts: dict[str, Layout] = {}
        for opening in equities:
            by_hours[opening.hours].append(opening)
            index = opening.index
            currencies |= {*index.quote_currencies, *index.currencies, *opening.last_rates.currencies}
            self.layouts[opening.index_id] = Layout(
                opening.hours.day, [opening.index_id, *index.segment_ids], index.variants, index.currencies
            )
        for strategy in strategies:
            [terms, *_] = strategy.variants.values()
            currencies |= {terms.currency, *(hedge.currency for hedge in terms.hedges)}
            self.layouts[strategy.index_id] = Layout(
                strategy.day, [strategy.index_id], list(strategy.variants), [terms.currency]
            )
        currencies = set(map(major_currency, currencies))
        self.books = [Book(openings, currencies, self.seconds_of) for openings in by_hours.values()]
        self._places = {
            name: (index_id, row) for index_id, layout in self.layouts.items() for row, name in enumerate(layout.series)
        }
        self._marks = np.unique(np.concatenate([book.marks for book in self.books]))
        self._is_due = [np.isin(self._marks, book.marks) for book in self.books]
        self._marks_done = 0
        self._latest: dict[str, Published] = {}
        # A book's levels are worked out again only after a trade.
        self._levels_of: dict[Book, list[Floats]] = {}

    def seconds_of(self, moment: dt.datetime) -> float:
        return (
            moment.astimezone(self.zone).replace(tzinfo=None) - dt.datetime.combine(self.day, dt.time())
        ).total_seconds()

    def moment(self, seconds: float) -> dt.datetime:
        return dt.datetime.combine(self.day, dt.time(), self.zone) + dt.timedelta(seconds=seconds)

    def take(self, trades: Trades, source: str) -> Iterator[Published]:
        """Applies some lines of the stream, and yields the levels that fall due among them."""
        quoted = [(book, *book.slots_and_prices(trades), book.is_outside(trades)) for book in self.books]
        taken = [~outside & (slots >= 0) for _, slots, _, outside in quoted]
        is_outside = np.logical_and.reduce([outside for *_, outside in quoted])
        is_unused = ~np.logical_or.reduce(taken) & ~is_outside
        self._ignored.update({"outside the hours": int(is_outside.sum()), "not of a member": int(is_unused.sum())})
        # All the trades between two marks are applied at once, and each correction by itself.
        times = np.maximum.accumulate(trades.times)
        is_correction = trades.statuses >= CORRECTION
        passes_mark = np.diff(self._marks.searchsorted(times), prepend=-1) > 0
        starts = np.flatnonzero(passes_mark | is_correction | np.roll(is_correction, 1)).tolist()
        for first, last in pairwise([*starts, len(times)]):
            yield from self.advance(times[first])
            for (book, slots, prices, _), is_taken in zip(quoted, taken, strict=True):
                self._levels_of.pop(book, None)
                try:
                    has_ended = bool(self._marks_done and self._marks[self._marks_done - 1] >= book.end)
                    book.apply(trades, slice(first, last), slots, prices, is_taken, has_ended=has_ended)
                except InputError as error:
                    name = trades.names[trades.named[first]]
                    self._notify(f"{source}, row {trades.lines[first]}: skipped: {name}: {error}.")
        self.clock = max(self.clock, times[-1])

    def advance(self, time: float) -> Iterator[Published]:
        """Yields the levels of every mark before a time that has not had them."""
        while self._marks_done < len(self._marks) and self._marks[self._marks_done] < time:
            position = self._marks_done
            self._marks_done += 1
            books = [book for book, is_due in zip(self.books, self._is_due, strict=True) if is_due[position]]
            yield from self._publish(books, float(self._marks[position]))

    def skip_to(self, time: float) -> None:
        """Takes the marks before a time as given, by an earlier process."""
        self.clock = time
        self._marks_done = int(self._marks.searchsorted(time))
        for book in self.books:
            if book.start < time:
                self._latest |= {item.index_id: item for item in self._of_book(book, time)}

    def after_hours(self) -> Iterator[Published]:
        """Yields one more level for the indices whose closes or corrections have come after their hours."""
        for book in sorted(
            (book for book in self.books if book.late_price_at), key=lambda book: book.late_price_at or 0
        ):
            time, book.late_price_at = book.late_price_at or book.end, None
            yield from self._publish([book], time)

    def finish(self) -> Iterator[Published]:
        """Yields the levels that remain when the stream has ended."""
        yield from self.advance(np.inf)
        yield from self.after_hours()

    def remarks(self, source: str) -> list[str]:
        """Says how many lines were not used, and why."""
        held = max(book.latest.held_count for book in self.books)
        counts = {**self._ignored, "far from the last price, until the next confirms it": held}
        return [f"{source}: ignored {count_of(count, 'trade')}: {reason}." for reason, count in counts.items() if count]

    def _of_book(self, book: Book, time: float) -> list[Published]:
        if book not in self._levels_of:
            self._levels_of[book] = book.levels()
        return [
            Published(opening.index_id, time, levels, is_stale)
            for opening, levels, is_stale in zip(book.openings, self._levels_of[book], book.stale_at(time), strict=True)
        ]

    def _publish(self, books: Sequence[Book], time: float) -> Iterator[Published]:
        """Yields the levels of some books' indices, and then of each strategy index that follows any of them."""
        moved: dict[str, Book] = {}
        for book in books:
            for item in self._of_book(book, time):
                self._latest[item.index_id] = item
                moved[item.index_id] = book
                yield item
        for strategy in self._strategies:
            [terms, *_] = strategy.variants.values()
            sources = [self._places[part.source_id][0] for part in terms.exposures]
            moving = [name for name in sources if name in moved and self.layouts[name].day == strategy.day]
            if moving:
                book = moved[strategy.index_id] = moved[moving[0]]
                levels = [
                    terms.level(
                        [self._level_of(part.source_id, part.source_variant, strategy.day) for part in terms.exposures],
                        book.rate_of,
                        book.forward_of,
                    )
                    for terms in strategy.variants.values()
                ]
                is_stale = any(self._latest[name].is_stale for name in sources if name in self._latest)
                self._latest[strategy.index_id] = Published(
                    strategy.index_id, time, np.array(levels)[None, :, None], is_stale
                )
                yield self._latest[strategy.index_id]

    def _level_of(self, name: str, variant: str, day: dt.date) -> float:
        """Returns the latest level of an index or a segment on a day, or NaN if it has had none."""
        index_id, row = self._places[name]
        layout = self.layouts[index_id]
        if index_id not in self._latest or layout.day != day:
            return np.nan
        return float(self._latest[index_id].levels[row, layout.variants.index(variant), 0])
