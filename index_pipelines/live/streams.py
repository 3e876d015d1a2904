"""Reads trades from standard input or a Redis stream, in a thread, so that the service notices when none come."""

import datetime as dt
import io
import queue
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

import redis

from index_pipelines.errors import InputError
from index_pipelines.ingest.trades import Trades, blocks_of, read_trades
from index_pipelines.publish.csv_text import write_rows

_FIELDS = ("time", "security_id", "price", "status", "trade_id")
_MOST_ENTRIES = 2000
_RETRY_SECONDS = 1


class Arrival(NamedTuple):
    """Some trades, and the place in a Redis stream up to which all earlier trades have been handed over."""

    trades: Trades
    position: str | None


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
        """Starts to read. Times are counted from the midnight that begins `day`."""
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
        try:
            blocks = blocks_of(self._source) if self._source else self._blocks_from_redis()
            for trades in read_trades(self.name, blocks, day, zone, self._notify, any_day=True):
                self._arrivals.put(Arrival(trades, self._position))
        except Exception as error:
            self._arrivals.put(error)
        self._arrivals.put(None)

    def _blocks_from_redis(self) -> Iterator[str]:
        """Yields the entries as lines of CSV. It never ends: while the server is away, it tries again each second."""
        assert self._url
        try:
            server = redis.Redis.from_url(
                self._url, decode_responses=True, encoding_errors="replace", socket_timeout=10
            )
        except ValueError:
            raise InputError("the address of Redis must start with redis:// or rediss://.") from None
        yield ",".join(_FIELDS) + "\n"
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
                yield _as_lines([fields for _, fields in entries])
                self._position = entries[-1][0]


def _as_lines(entries: list[dict[str, str]]) -> str:
    """An entry is one trade with a field for each column, or has many in the field `lines`, as CSV with no header."""
    text = io.StringIO()
    for fields in entries:
        if lines := fields.get("lines"):
            text.write(lines.replace("\r\n", "\n").removesuffix("\n") + "\n")
        else:
            write_rows(text, [[" ".join(fields.get(name, "").split()) for name in _FIELDS]])
    return text.getvalue()
