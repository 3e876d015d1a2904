"""The `live` command: stores the live levels of all of a home's indices, from one stream of trades.

Time moves with the trades' own times. When none come, it moves on from the last of them as the machine's clock does, so
a silent feed still gives levels, marked as stale. With the levels, the service saves each book's prices and its place
in the stream, from which a new process goes on.
"""

import datetime as dt
import io
import json
import threading
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from itertools import chain, compress
from typing import Any, cast
from zipfile import BadZipFile
from zoneinfo import ZoneInfo

import numpy as np
from filelock import Timeout

from index_pipelines.admin.alerts import Alert, AlertKind, close_alert, raise_alert, unclosed_alerts
from index_pipelines.errors import IndexPipelinesError, InputError
from index_pipelines.ingest.trades import Trades
from index_pipelines.live.books import Book
from index_pipelines.live.openings import EquityOpening, StrategyOpening, open_equity, open_strategy
from index_pipelines.live.session import Published, Session
from index_pipelines.live.streams import Stream
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.runner.closing import in_groups
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.home import Home
from index_pipelines.store.live_levels import LevelWriter, folder_of, service_lock
from index_pipelines.store.queries.levels import last_publication
from index_pipelines.store.registry import registered
from index_pipelines.store.snapshots import Snapshots
from index_pipelines.wording import count_of, listed

Notify = Callable[[str], None]
Openings = tuple[list[EquityOpening], list[StrategyOpening]]
_WAIT_SECONDS = 0.02
# With no later trade to show that a mark has passed, a trade of just before it gets this long to arrive.
_GRACE_SECONDS = 0.1
_LOOK_FOR_CLOSES_SECONDS = 10
_MOST_AHEAD_SECONDS = 60


def serve(home: Home, stream: Stream, zone: ZoneInfo | None, notify: Notify, stopping: threading.Event) -> None:
    """Runs until the stream ends or `stopping` is set."""
    try:
        with service_lock(home).acquire(timeout=2):
            _Service(home, stream, zone, notify).run(stopping)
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
        except IndexPipelinesError as error:
            notify(f"{rulebook.id} has no live levels: {error}")
    return equities, strategies


class _Service:
    def __init__(self, home: Home, stream: Stream, zone: ZoneInfo | None, notify: Notify) -> None:
        self._home = home
        self._stream = stream
        self._notify = notify
        self._state_file = folder_of(home) / "state.npz"
        self._snapshots = Snapshots(home.warehouse)
        self._opened_from: dt.datetime | None = None
        self._next_openings: Openings | None = None
        self._stale: set[str] = set()
        self._is_alerting = False
        openings = self._read_openings()
        if not (openings and openings[0]):
            raise InputError(f"no index in {home.path} has a published close to open from. Run one first.")
        self._session = Session(*openings, notify, zone)
        # The stream's times keep counting from this day when later sessions open.
        self._stream_day = self._session.day
        saved = self._read_state()
        self._position: str | None = saved["position"] if saved and saved["stream"] == stream.name else None
        self._begin(saved)
        # Standard input cannot be wound back, so what its sender repeats after a kill is passed over.
        self._repeated_until = -np.inf if stream.can_resume else self._session.clock
        self._heard_at = time.monotonic()
        self._has_heard = False

    def run(self, stopping: threading.Event) -> None:
        self._stream.start(self._stream_day, self._session.zone, self._position)
        threading.Thread(target=self._watch_for_closes, args=(stopping,), name="closes", daemon=True).start()
        try:
            while not stopping.is_set():
                if arrival := self._stream.next_arrival(_WAIT_SECONDS):
                    self._position = arrival.position
                    self._take(arrival.trades)
                else:
                    self._let_time_pass()
                if self._next_openings:
                    self._move_to(self._next_openings)
        except EOFError:
            self._end_of_stream()
        self._save_state()
        for remark in self._session.remarks(self._stream.name):
            self._notify(remark)

    def _take(self, trades: Trades) -> None:
        session = self._session
        times = trades.times - (session.day - self._stream_day).days * 86_400
        # A mistyped time would otherwise use up the rest of the day's marks.
        is_ahead = times > session.seconds_of(dt.datetime.now(dt.UTC)) + _MOST_AHEAD_SECONDS
        if is_ahead.any():
            self._notify(
                f"{self._stream.name}, row {listed(trades.lines[is_ahead][:5])}: skipped: its time is still to come."
            )
        kept = ~is_ahead & (times >= self._repeated_until)
        trades = trades._replace(times=times)
        if not kept.all():
            columns = {name: getattr(trades, name)[kept] for name in ("lines", "times", "named", "prices", "statuses")}
            trades = trades._replace(**columns, trade_ids=list(compress(trades.trade_ids, kept.tolist())))
        if kept.any():
            self._heard_at, self._has_heard = time.monotonic(), True
            self._store(session.take(trades, self._stream.name))

    def _is_today(self) -> bool:
        return any(
            book.hours.day == dt.datetime.now(book.hours.first_level.tzinfo).date() for book in self._session.books
        )

    def _let_time_pass(self) -> None:
        session = self._session
        silence = time.monotonic() - self._heard_at
        if self._has_heard:
            self._store(session.advance(session.clock + silence - _GRACE_SECONDS))
        elif self._is_today() and silence > 2:
            self._store(session.advance(session.seconds_of(dt.datetime.now(dt.UTC)) - _GRACE_SECONDS))
        if silence > _GRACE_SECONDS:
            self._store(session.after_hours(), is_after_hours=True)

    def _end_of_stream(self) -> None:
        """Gives the remaining levels, unless the session is still going on and a new process can take it over."""
        session = self._session
        now = session.seconds_of(dt.datetime.now(dt.UTC))
        if self._has_heard:
            self._store(session.advance(now))
            self._store(
                session.finish() if all(book.end < now for book in session.books) else session.after_hours(),
                is_after_hours=True,
            )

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
            self._stale = (self._stale - last_by_index.keys()) | {
                name for name, item in last_by_index.items() if item.is_stale
            }
            self._tell_of_silence()

    def _tell_of_silence(self) -> None:
        if bool(self._stale) == self._is_alerting:
            return
        self._is_alerting = bool(self._stale)
        now = dt.datetime.now(dt.UTC)
        if self._stale:
            text = (
                f"No trades have come for {listed(sorted(self._stale))}, so the live levels are stale. Check the feed."
            )
            raise_alert(self._home, Alert(AlertKind.LIVE_STALE, "live", None, text), now)
        else:
            text = "Trades are coming again."
            for alert in unclosed_alerts(self._home):
                if alert.kind is AlertKind.LIVE_STALE:
                    close_alert(self._home, alert, now)
        self._notify(text)

    def _read_openings(self) -> Openings | None:
        """Opens every index, or returns None if nothing has been published since the last time."""
        home = replace(self._home, snapshot=self._snapshots.latest())
        with home.warehouse.reading() as reader:
            published_at = last_publication(reader)
        if published_at == self._opened_from:
            return None
        self._opened_from = published_at
        return open_all(home, self._notify)

    def _watch_for_closes(self, stopping: threading.Event) -> None:
        """Prepares the next session in the background whenever a close is published, so that no level waits for it."""
        while not stopping.wait(_LOOK_FOR_CLOSES_SECONDS):
            try:
                openings = self._read_openings()
            except (IndexPipelinesError, OSError) as error:
                self._notify(f"The latest closes cannot be read, and will be tried again: {error}")
                self._opened_from = None
            else:
                self._next_openings = openings if openings and openings[0] else self._next_openings

    def _move_to(self, openings: Openings) -> None:
        self._next_openings = None
        self._store(self._session.after_hours(), is_after_hours=True)
        saved = self._state()
        self._session = Session(*openings, self._notify, self._session.zone)
        self._repeated_until = -np.inf
        self._begin(saved)

    def _begin(self, saved: dict[str, Any] | None) -> None:
        """Opens the files of a new session. On the same day, its books get the prices that they had before."""
        session = self._session
        self._writers = {name: LevelWriter(self._home, name, layout) for name, layout in session.layouts.items()}
        self._stale = set()
        self._is_alerting = any(alert.kind is AlertKind.LIVE_STALE for alert in unclosed_alerts(self._home))
        if saved:
            shift = session.seconds_of(dt.datetime.fromisoformat(saved["midnight"]))
            known = [book for book in session.books if _key_of(book) in saved["books"]]
            for book in known:
                book.restore(saved["books"][_key_of(book)], shift)
            if known:
                session.skip_to(saved["clock"] + shift)
        days = sorted({str(layout.day) for layout in session.layouts.values()})
        self._notify(
            f"Live for {count_of(len(session.layouts), 'index', 'indices')}, in the session of {' and '.join(days)}."
        )

    def _state(self) -> dict[str, Any]:
        session = self._session
        return {
            "stream": self._stream.name,
            "position": self._position,
            "midnight": session.moment(0).isoformat(),
            "clock": session.clock,
            "books": {_key_of(book): book.saved() for book in session.books},
        }

    def _save_state(self) -> None:
        state = self._state()
        figures = {
            f"{key}|{name}": values
            for key, book in state["books"].items()
            for name, values in book.pop("figures").items()
        }
        content = io.BytesIO()
        np.savez(content, state=np.frombuffer(json.dumps(state).encode(), np.uint8), **figures)
        # It need only outlast the process. Waiting for the disk each second would delay the levels.
        draft = self._state_file.with_suffix(".tmp")
        draft.write_bytes(content.getvalue())
        draft.replace(self._state_file)

    def _read_state(self) -> dict[str, Any] | None:
        if not self._state_file.exists():
            return None
        try:
            with np.load(self._state_file) as arrays:
                state: dict[str, Any] = json.loads(arrays["state"].tobytes())
                for key, book in state["books"].items():
                    book["figures"] = {name: arrays[f"{key}|{name}"] for name in ("prices", "times", "unconfirmed")}
        except (ValueError, EOFError, KeyError, OSError, BadZipFile):
            self._notify(f"{self._state_file} is damaged, so the day's earlier prices are not known.")
            return None
        return state


def _key_of(book: Book) -> str:
    return " ".join(map(str, book.hours))
