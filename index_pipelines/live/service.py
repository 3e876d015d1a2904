"""The `live` command: stores the live levels of all of a home's indices, from one stream of trades.

Time moves with the trades' own times. When none come, it moves on from the last of them as the machine's clock does, so
a silent feed still gives levels, marked as stale. With the levels, the service saves each book's prices and its place
in the stream, from which a new process goes on.
"""

import datetime as dt
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import astuple, replace
from itertools import chain, compress
from typing import cast
from zoneinfo import ZoneInfo

import numpy as np
from filelock import Timeout

from index_pipelines.errors import IndexPipelinesError, InputError
from index_pipelines.ingest.trades import Trades
from index_pipelines.live import clock
from index_pipelines.live.books import Book
from index_pipelines.live.openings import EquityOpening, StrategyOpening, open_equity, open_strategy
from index_pipelines.live.repeats import Place
from index_pipelines.live.saved_state import SavedState, read_state, save_state
from index_pipelines.live.session import Published, Session
from index_pipelines.live.stale_alert import StaleAlert
from index_pipelines.live.streams import Stream
from index_pipelines.market.arrays import Mask
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import Home
from index_pipelines.store.live_levels import (
    LevelWriter,
    note_service_started,
    note_service_stopped,
    service_lock,
    thin_out,
)
from index_pipelines.store.queries.levels import last_publication
from index_pipelines.store.registry import registered
from index_pipelines.store.snapshots import Snapshots
from index_pipelines.wording import count_of, listed

Notify = Callable[[str], None]
Openings = tuple[list[EquityOpening], list[StrategyOpening]]
_WAIT_SECONDS = 0.02
# With no later trade to show that a mark has passed, a trade of just before it gets this long to arrive.
_GRACE_SECONDS = 0.1
# After a start, a backlog gets this long to arrive before the marks that it would fill are given without it.
_FIRST_TRADE_SECONDS = 2
_STALLED_SECONDS = 10
_AFTER_HOURS_SECONDS = 1
_LOOK_FOR_CLOSES_SECONDS = 10
_MOST_AHEAD_SECONDS = 60


def serve(
    home: Home, stream: Stream, zone: ZoneInfo | None, notify: Notify, stopping: threading.Event, keep_days: int = 0
) -> None:
    """Runs until the stream ends or `stopping` is set. With `keep_days`, older sessions keep only their range."""
    try:
        with service_lock(home).acquire(timeout=2):
            _Service(home, stream, zone, notify, keep_days).run(stopping)
    except Timeout:
        raise InputError(f"a live service is running in {home.path} already. Stop that one first.") from None


def open_all(home: Home, notify: Notify) -> Openings:
    """Opens the next session of every index that can have one, and says why any other cannot."""
    pipeline = Pipeline(home)
    equities: list[EquityOpening] = []
    strategies: list[StrategyOpening] = []
    sessions: dict[str, dt.date] = {}
    for rulebook in chain.from_iterable(in_groups(pipeline, list(registered(home).values()))):
        try:
            if rulebook.member_rules:
                equities.append(opening := open_equity(pipeline, rulebook.id))
                sessions |= dict.fromkeys([rulebook.id, *opening.index.segment_ids], opening.hours.day)
            elif rulebook.underlyings:
                strategies.append(open_strategy(pipeline, cast(StrategyRulebook, rulebook), sessions))
                sessions[rulebook.id] = strategies[-1].day
            else:
                raise InputError("it holds no securities and follows no index, so it changes only at the close.")
        except IndexPipelinesError as error:
            notify(f"{rulebook.id} has no live levels: {error}")
    return equities, strategies


class _Service:
    def __init__(self, home: Home, stream: Stream, zone: ZoneInfo | None, notify: Notify, keep_days: int) -> None:
        self._home = home
        self._stream = stream
        self._notify = notify
        self._keep_days = keep_days
        self._snapshots = Snapshots(home.warehouse)
        self._opened_from: dt.datetime | None = None
        self._next_openings: queue.SimpleQueue[Openings] = queue.SimpleQueue()
        self._stale_alert = StaleAlert(home, notify)
        self._is_rehearsal = True
        """Whether every session so far was over before the service opened it, so that its trades are played back."""
        openings = self._read_openings()
        if not (openings and openings[0]):
            raise InputError(f"no index in {home.path} has a published close to open from. Run one first.")
        self._session = Session(*openings, notify, zone)
        saved = read_state(home, notify)
        self._position: str | None = saved["position"] if saved and saved["stream"] == stream.name else None
        self._place = Place()
        if saved:
            self._restore(saved)
        self._repeated_until = Place() if stream.can_resume else replace(self._place)
        self._heard_at = self._moved_at = self._after_hours_at = time.monotonic()
        self._has_heard = False
        self._begin()

    def run(self, stopping: threading.Event) -> None:
        note_service_started(self._home)
        self._stream.start(self._session.day, self._session.zone, self._position)
        has_ended = threading.Event()
        threading.Thread(target=self._watch_for_closes, args=(has_ended,), name="closes", daemon=True).start()
        try:
            while not stopping.is_set():
                if arrival := self._stream.next_arrival(_WAIT_SECONDS):
                    # The position is saved only with the prices of all the lines before it.
                    self._position = arrival.position
                    self._store(chain.from_iterable(self._take(trades, arrival.sent_at) for trades in arrival.lines))
                # A feed that only repeats an old time is as good as silent.
                if (stalled_for := time.monotonic() - self._moved_at) > _STALLED_SECONDS:
                    self._let_time_pass(stalled_for)
                elif not arrival:
                    self._let_time_pass(time.monotonic() - self._heard_at)
                self._store_late_prices()
                if not self._next_openings.empty():
                    self._move_to(self._next_openings.get())
        except EOFError:
            self._end_of_stream()
        finally:
            has_ended.set()
        self._save_state()
        now = clock.now()
        hours = [book.hours for book in self._session.books]
        ends = [part.last_level for part in hours if part.first_level <= now < part.last_level]
        note_service_stopped(self._home, max(ends, default=None))
        for remark in self._session.remarks(self._stream.name):
            self._notify(remark)

    def _take(self, trades: Trades, sent_at: dt.datetime) -> Iterator[Published]:
        session = self._session
        # A time of day is of the day on which it was sent, even if the close before that day is not out yet.
        day = self._latest_day() if self._is_rehearsal else sent_at.astimezone(session.zone).date()
        times = trades.times + ~trades.is_dated * (day - session.day).days * 86_400
        # Rounding gives a line the same time in every process, whichever day its clock starts on.
        trades = trades._replace(times=times.round(6))
        # A mistyped time would otherwise use up the rest of the day's marks.
        is_ahead = times > session.seconds_of(clock.now()) + _MOST_AHEAD_SECONDS
        if is_ahead.any():
            self._notify(
                f"{self._stream.name}, row {listed(trades.lines[is_ahead][:5])}: skipped: its time is still to come."
            )
        trades = _without(trades, is_ahead)
        is_repeat = self._repeated_until.repeats_among(trades)
        # While a sender repeats the day, the trades that were missed are still to come, so no mark may pass.
        if is_repeat.any() or trades.times.max(initial=-np.inf) > self._place.time:
            self._heard_at = self._moved_at = time.monotonic()
        trades = _without(trades, is_repeat)
        if len(trades.times):
            self._heard_at, self._has_heard = time.monotonic(), True
            self._place.move_past(trades)
            yield from session.take(trades, self._stream.name)

    def _latest_day(self) -> dt.date:
        return max(book.hours.day for book in self._session.books)

    def _let_time_pass(self, silence: float) -> None:
        """Moves the clock on from today's last trade. Until today has had one, it follows the machine's."""
        session = self._session
        now = session.seconds_of(clock.now())
        is_today = any(book.hours.day == _today_of(book) for book in session.books)
        if is_today and not (self._has_heard and session.clock >= now - now % 86_400):
            if silence > _FIRST_TRADE_SECONDS:
                self._store(session.advance(now - _GRACE_SECONDS))
        elif self._has_heard:
            self._store(session.advance(min(session.clock + silence, now) - _GRACE_SECONDS))

    def _store_late_prices(self) -> None:
        """Gives the levels of closes that came after the hours, at a pause, or each second if other markets go on."""
        now = time.monotonic()
        if now - self._heard_at > _GRACE_SECONDS or now - self._after_hours_at > _AFTER_HOURS_SECONDS:
            self._after_hours_at = now
            self._store(self._session.after_hours(), is_after_hours=True)

    def _end_of_stream(self) -> None:
        """Gives the remaining levels, unless the session is still going on and a new process can take it over."""
        if self._has_heard:
            self._store(self._session.advance(self._session.seconds_of(clock.now())))
            self._store(self._session.after_hours(), is_after_hours=True)

    def _store(self, published: Iterable[Published], *, is_after_hours: bool = False) -> None:
        last_by_index = {}
        for item in published:
            moment = self._session.moment(item.time).timestamp()
            self._writers[item.index_id].add(moment, item.levels, is_stale=item.is_stale, is_after_hours=is_after_hours)
            last_by_index[item.index_id] = item
        for index_id in last_by_index:
            self._writers[index_id].flush()
        if last_by_index:
            self._save_state()
            self._stale_alert.update({index_id: item.is_stale for index_id, item in last_by_index.items()})

    def _read_openings(self) -> Openings | None:
        """Opens every index, or returns None if nothing has been published since the last time."""
        home = replace(self._home, snapshot=self._snapshots.latest())
        with home.warehouse.reading() as reader:
            published_at = last_publication(reader)
        if published_at == self._opened_from:
            return None
        self._opened_from = published_at
        return open_all(home, self._notify)

    def _watch_for_closes(self, has_ended: threading.Event) -> None:
        """Prepares the next session in the background whenever a close is published, so that no level waits for it."""
        while not has_ended.wait(_LOOK_FOR_CLOSES_SECONDS):
            try:
                openings = self._read_openings()
            except Exception as error:
                # If this thread ended, the service would stay in its session for good, and nothing would say so.
                self._notify(f"The latest closes cannot be read, and will be tried again: {error}")
                self._opened_from = None
            else:
                if openings and openings[0]:
                    self._next_openings.put(openings)

    def _move_to(self, openings: Openings) -> None:
        """Opens a new session on the same clock. The books whose day goes on keep their trades."""
        earlier = self._session
        self._store(earlier.after_hours(), is_after_hours=True)
        self._session = Session(*openings, self._notify, earlier.zone, earlier.day)
        earlier_books = {book.hours: book for book in earlier.books}
        going_on = [book for book in self._session.books if book.hours in earlier_books]
        for book in going_on:
            book.take_over(earlier_books[book.hours])
        if going_on:
            self._session.skip_to(earlier.clock)
        self._begin()

    def _restore(self, saved: SavedState) -> None:
        """Gives the books whose day goes on the prices that they had in an earlier process."""
        session = self._session
        shift = session.seconds_of(dt.datetime.fromisoformat(saved["midnight"]))
        known = [book for book in session.books if _key_of(book) in saved["books"]]
        for book in known:
            book.restore(saved["books"][_key_of(book)], shift)
        if known:
            session.skip_to(saved["clock"] + shift)
            self._place = Place(float(np.round(saved["place"][0] + shift, 6)), saved["place"][1])
            self._is_rehearsal = saved["is_rehearsal"]

    def _begin(self) -> None:
        """Opens the files of a new session, and has those of old ones thinned out."""
        session = self._session
        self._is_rehearsal &= all(book.hours.day < _today_of(book) for book in session.books)
        self._writers = {name: LevelWriter(self._home, name, layout) for name, layout in session.layouts.items()}
        self._stale_alert.begin_session()
        sessions = {name: layout.day for name, layout in session.layouts.items()}
        days = " and ".join(sorted(set(map(str, sessions.values()))))
        self._notify(f"Live for {count_of(len(sessions), 'index', 'indices')}, in the session of {days}.")
        if self._keep_days:
            before = self._latest_day() - dt.timedelta(days=self._keep_days)
            threading.Thread(target=self._thin_out, args=(before, sessions), name="thinning").start()

    def _thin_out(self, before: dt.date, sessions: Mapping[str, dt.date]) -> None:
        try:
            thin_out(self._home, before, sessions)
        except (OSError, ValueError) as error:
            self._notify(f"Old live levels cannot be removed: {error}. This is tried again at the next session.")

    def _save_state(self) -> None:
        session = self._session
        state = SavedState(
            stream=self._stream.name,
            position=self._position,
            midnight=session.moment(0).isoformat(),
            clock=session.clock,
            place=astuple(self._place),
            is_rehearsal=self._is_rehearsal,
            books={_key_of(book): book.saved() for book in session.books},
        )
        save_state(self._home, state)


def _key_of(book: Book) -> str:
    return " ".join(map(str, book.hours))


def _today_of(book: Book) -> dt.date:
    return clock.now().astimezone(book.hours.first_level.tzinfo).date()


def _without(trades: Trades, is_dropped: Mask) -> Trades:
    if not is_dropped.any():
        return trades
    kept = ~is_dropped
    columns = {
        name: getattr(trades, name)[kept] for name in ("lines", "times", "is_dated", "named", "prices", "statuses")
    }
    return trades._replace(**columns, trade_ids=list(compress(trades.trade_ids, kept.tolist())))
