"""Reads trades from standard input or a Redis stream, in a thread, so that the service notices when none come."""

import datetime as dt
import io
import queue
import threading
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import groupby
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import redis

from index_pipelines.errors import InputError
from index_pipelines.ingest.trades import Trades, blocks_of, read_trades
from index_pipelines.live import clock
from index_pipelines.publish.csv_text import write_rows

_FIELDS = ("time", "security_id", "price", "status", "trade_id")
_MOST_ENTRIES = 2000
_RETRY_SECONDS = 1
_FIRST_CLOCK_ID = dt.datetime(2020, 1, 1, tzinfo=dt.UTC).timestamp()


class Arrival(NamedTuple):
    """All the lines that came together, the place in a Redis stream just after them, and when they were sent."""

    lines: list[Trades]
    position: str | None
    sent_at: dt.datetime


class _Block(NamedTuple):
    text: str
    position: str | None
    sent_at: dt.datetime


class Stream:
    """The trades of standard input or a file, or with `url`, those of a Redis stream after `position`."""

    def __init__(
        self, name: str, notify: Callable[[str], None], source: io.BufferedIOBase | None, url: str | None = None
    ) -> None:
        self.name = name
        self.can_resume = url is not None
        self._notify = notify
        self._source = source
        self._url = url
        self._position: str | None = None
        self._arrivals: queue.Queue[Arrival | Exception | None] = queue.Queue(maxsize=8)

    def start(self, day: dt.date, zone: ZoneInfo, position: str | None) -> None:
        """Starts to read. Timestamps are counted from the midnight that begins `day`."""
        self._position = position
        threading.Thread(target=self._read, args=(day, zone), name="trades", daemon=True).start()

    def next_arrival(self, seconds: float) -> Arrival | None:
        """Returns the next trades, or None if none come in time. At the end of the stream, it raises `EOFError`."""
        try:
            arrival = self._arrivals.get(timeout=seconds)
        except queue.Empty:
            return None
        if isinstance(arrival, Arrival):
            return arrival
        raise arrival or EOFError

    def _read(self, day: dt.date, zone: ZoneInfo) -> None:
        lines: list[Trades] = []

        def texts(blocks: Iterator[_Block]) -> Iterator[str]:
            for block in blocks:
                yield block.text
                # More text is asked for only once all of this is read. So a position never lags behind its trades,
                # which would have them count twice after a kill, and a wrong tick confirm itself.
                if lines:
                    self._arrivals.put(Arrival(lines.copy(), block.position, block.sent_at))
                    lines.clear()

        try:
            blocks = _blocks_of_file(self._source) if self._source else self._blocks_from_redis(zone)
            for trades in read_trades(self.name, texts(blocks), day, zone, self._notify, any_day=True):
                lines.append(trades)
        except Exception as error:
            self._arrivals.put(error)
        self._arrivals.put(None)

    def _blocks_from_redis(self, zone: ZoneInfo) -> Iterator[_Block]:
        """Yields the entries as lines of CSV. It never ends: while the server is away, it tries again each second."""
        assert self._url
        try:
            server = redis.Redis.from_url(
                self._url, decode_responses=True, encoding_errors="replace", socket_timeout=10
            )
        except ValueError:
            raise InputError("the address of Redis must start with redis:// or rediss://.") from None
        yield _Block(",".join(_FIELDS) + "\n", self._position, clock.now())
        is_away = False
        while True:
            try:
                answer: Any = server.xread({self.name: self._position or "0"}, _MOST_ENTRIES, block=1000)
            except (redis.AuthenticationError, redis.ResponseError) as error:
                raise InputError(f"Redis refuses to give the stream {self.name}: {error}") from None
            except (redis.ConnectionError, redis.TimeoutError):
                if not is_away:
                    self._notify("Redis cannot be reached. It is tried again each second.")
                is_away = True
                time.sleep(_RETRY_SECONDS)
                continue
            is_away = False
            for _, entries in answer:
                # A backlog can span several days, and a time of day belongs to the day on which it was sent.
                for _, of_one_day in groupby(entries, lambda entry: _sent_at(entry[0]).astimezone(zone).date()):
                    ids, fields = zip(*of_one_day, strict=True)
                    self._position = ids[-1]
                    yield _Block(_as_lines(fields), ids[-1], _sent_at(ids[-1]))


def _blocks_of_file(source: io.BufferedIOBase) -> Iterator[_Block]:
    return (_Block(text, None, clock.now()) for text in blocks_of(source))


def _sent_at(entry_id: str) -> dt.datetime:
    """Returns the time of a Redis entry, which starts its id. A sender can also number its entries by itself."""
    seconds = int(entry_id.partition("-")[0]) / 1000
    now = clock.now()
    return dt.datetime.fromtimestamp(seconds, dt.UTC) if _FIRST_CLOCK_ID < seconds < now.timestamp() else now


def _as_lines(entries: Iterable[dict[str, str]]) -> str:
    """An entry is one trade with a field for each column, or has many in the field `lines`, as CSV with no header."""
    text = io.StringIO()
    for fields in entries:
        if lines := fields.get("lines"):
            text.write(lines.replace("\r\n", "\n").removesuffix("\n") + "\n")
        else:
            write_rows(text, [[" ".join(fields.get(name, "").split()) for name in _FIELDS]])
    return text.getvalue()
