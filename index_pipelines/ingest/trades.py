"""Reads a stream of trades as it comes. A bad line is reported, and the stream goes on."""

import codecs
import csv
import datetime as dt
import io
import math
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice
from typing import NamedTuple
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading.names import find_column, synonyms
from index_pipelines.ingest.reading.numbers import needs_mark, parse_number, settled_mark
from index_pipelines.ingest.reading.sheet import HEADER_WITHIN
from index_pipelines.market.arrays import Floats, Ints, Mask
from index_pipelines.store.schemas.notation import DecimalMark

TRADE, CLOSE, CORRECTION, CANCEL = range(4)
_STATUSES = {"": TRADE, "trade": TRADE, "close": CLOSE, "correction": CORRECTION, "cancel": CANCEL, "cancelled": CANCEL}
_COLUMNS = {
    "time": ("timestamp", "datetime", "trade_time"),
    "security_id": tuple(synonyms("security_id")),
    "price": ("last", "last_price", "trade_price", "close"),
    "status": ("type", "action", "kind"),
    "trade_id": (),
}


# Up to this many lines are quicker to read one by one. A block that Arrow refuses is halved down to this size.
_FEW_LINES = 32
# The delimiter, the headers, and the position of each of `_COLUMNS` if the stream has it.
_Header = tuple[str, list[str], dict[str, int | None]]


class Trades(NamedTuple):
    """Some lines of the stream, as arrays.

    `lines` has their line numbers, and `times` are in seconds since midnight by the clock of the index's market.
    """

    lines: Ints
    times: Floats
    is_dated: Mask
    """Whether each line has a timestamp, rather than only a time of day."""
    names: list[str]
    named: Ints
    """Each line's security, as a position in `names`."""
    prices: Floats
    """Each line's price, which is NaN for a cancellation."""
    statuses: Ints
    trade_ids: list[str]


def read_trades(
    source: str,
    blocks: Iterator[str],
    day: dt.date,
    zone: ZoneInfo,
    notify: Callable[[str], None],
    *,
    any_day: bool = False,
) -> Iterator[Trades]:
    """Yields the valid lines of a stream, in blocks as they arrive.

    The header must have `time`, `security_id` and `price`, and may have `status` and `trade_id`. With `any_day`, a
    timestamp can be of another day than `day`, and its time is then negative or over a day.
    """
    lines_read = 0
    rest_of_block = ""

    def numbered_lines() -> Iterator[tuple[int, str]]:
        """Yields the lines that are not blank, one at a time, while the header is looked for."""
        nonlocal lines_read, rest_of_block
        while True:
            if not rest_of_block:
                rest_of_block = next(blocks, "")
            if not rest_of_block:
                return
            line, _, rest_of_block = rest_of_block.partition("\n")
            lines_read += 1
            if line.strip():
                yield lines_read, line

    def read(header: _Header, text: str, first: int, count: int) -> Iterator[Trades]:
        """Yields the trades in a text of `count` lines, of which the first has the number `first`."""
        if count <= _FEW_LINES:
            rows = []
            for row, line in enumerate(text.split("\n"), start=first):
                if not line.strip():
                    continue
                try:
                    rows.append((row, *_read_line(header, line, day, zone, any_day)))
                except (ValueError, OverflowError, csv.Error) as error:
                    notify(f"{source}, row {row}: skipped: {error}.")
            if rows:
                lines, times, is_dated, names, prices, statuses, ids = map(list, zip(*rows, strict=True))
                yield Trades(
                    lines=np.array(lines),
                    times=np.array(times),
                    is_dated=np.array(is_dated),
                    names=names,
                    named=np.arange(len(rows)),
                    prices=np.array(prices),
                    statuses=np.array(statuses),
                    trade_ids=ids,
                )
        elif trades := _read_block(header, text, np.arange(first, first + count), day, zone, any_day):
            yield trades
        else:
            half = count // 2
            tail = text.split("\n", half)[-1]
            yield from read(header, text[: len(text) - len(tail)], first, half)
            yield from read(header, tail, first + half, count - half)

    if header := _find_header(source, numbered_lines()):
        for text in chain([rest_of_block], blocks):
            count = text.count("\n")
            yield from read(header, text, lines_read + 1, count)
            lines_read += count


def blocks_of(stream: io.BufferedIOBase) -> Iterator[str]:
    """Yields the whole lines that have arrived so far, so that a live feed is never kept waiting for more."""
    start = stream.read(2)
    rest = ""
    encoding = "utf-16" if start in (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE) else "utf-8-sig"
    decoder = io.IncrementalNewlineDecoder(codecs.getincrementaldecoder(encoding)("replace"), translate=True)
    for data in chain([start], iter(lambda: stream.read1(1 << 21), b"")):
        whole_lines, newline, rest = (rest + decoder.decode(data)).rpartition("\n")
        if newline:
            yield whole_lines + newline
    rest += decoder.decode(b"", final=True)
    if rest:
        yield rest.removesuffix("\n") + "\n"


def _read_block(header: _Header, text: str, lines: Ints, day: dt.date, zone: ZoneInfo, any_day: bool) -> Trades | None:
    """Reads many lines at once with Arrow. It returns None unless every line is valid and plainly written."""
    delimiter, headers, positions = header
    dictionary_type = pa.dictionary(pa.int32(), pa.string())
    names_by_position = {position: name for name, position in positions.items()}
    columns = [names_by_position.get(position, str(position)) for position in range(len(headers))]
    mark = "," if delimiter == ";" and "," in text else "."
    # The times may be times of day, timestamps with a zone, or timestamps without one.
    for clock in (pa.time64("us"), pa.timestamp("us", "UTC"), pa.timestamp("us")):
        types = {
            "time": clock,
            "price": pa.float64(),
            "security_id": dictionary_type,
            "status": dictionary_type,
            "trade_id": pa.string(),
        }
        with suppress(pa.ArrowInvalid):
            table = pyarrow.csv.read_csv(
                pa.py_buffer(text.encode()),
                pyarrow.csv.ReadOptions(column_names=columns, use_threads=False, block_size=4 * len(text)),
                pyarrow.csv.ParseOptions(delimiter=delimiter),
                pyarrow.csv.ConvertOptions(column_types=types, null_values=[""], decimal_point=mark),
            )
            break
    else:
        return None
    cells = {name: table[name].combine_chunks() for name in types if name in columns}
    if len(table) != len(lines) or cells["time"].null_count:
        return None
    names = [name.strip() for name in cells["security_id"].dictionary.to_pylist()]
    statuses = np.full(len(lines), TRADE)
    if "status" in cells:
        status_codes = [_STATUSES.get(status.strip().lower(), -1) for status in cells["status"].dictionary.to_pylist()]
        statuses = np.array(status_codes)[cells["status"].indices.to_numpy()]
    if pa.types.is_time(clock):
        times = cells["time"].cast(pa.int64()).to_numpy() / 1e6
    else:
        stamps = pd.DatetimeIndex(cells["time"].to_pandas())
        local = stamps.tz_convert(zone).tz_localize(None) if clock.tz else stamps
        times = (local.to_numpy() - np.datetime64(day)) / np.timedelta64(1, "s")
    prices = np.where(statuses == CANCEL, np.nan, cells["price"].to_numpy(zero_copy_only=False))
    priced = (statuses == CANCEL) | ((prices > 0) & (prices < np.inf))
    if not (all(names) and (priced & (statuses >= 0) & (any_day | ((times >= 0) & (times < 86_400)))).all()):
        return None
    ids = [name.strip() for name in cells["trade_id"].to_pylist()] if "trade_id" in cells else [""] * len(lines)
    is_dated = np.full(len(lines), not pa.types.is_time(clock))
    return Trades(lines, times, is_dated, names, cells["security_id"].indices.to_numpy(), prices, statuses, ids)


def _read_line(
    header: _Header, line: str, day: dt.date, zone: ZoneInfo, any_day: bool
) -> tuple[float, bool, str, float, int, str]:
    """Returns one line's time, whether that has a date, and its security, price, status and trade id.

    A ValueError says what is wrong with the line.
    """
    delimiter, headers, positions = header
    cells = next(csv.reader([line], delimiter=delimiter)) if '"' in line else line.split(delimiter)
    if len(cells) > len(headers):
        raise ValueError(f"it has {len(cells)} cells under {len(headers)} headers")
    time, name, price, word, trade_id = (
        cells[column].strip() if column is not None and column < len(cells) else "" for column in positions.values()
    )
    if not name:
        raise ValueError("it names no security")
    status = _STATUSES.get(word.lower())
    if status is None:
        raise ValueError(f"'{word}' is not trade, close, correction or cancel")
    return (
        _seconds_since_midnight(time, day, zone, any_day),
        not _is_time_of_day(time),
        name,
        math.nan if status == CANCEL else _parse_price(price, delimiter),
        status,
        trade_id,
    )


def _find_header(source: str, lines: Iterator[tuple[int, str]]) -> _Header | None:
    """Returns the stream's header, which may be below a title, or None if the stream is empty."""
    # The line that lacks the fewest columns, with those columns, for the error.
    nearest: tuple[int, list[str]] | None = None
    for number, line in islice(lines, HEADER_WITHIN):
        delimiter = max(",;\t|", key=line.count)
        headers = [cell.strip('" ') for cell in line.split(delimiter)]
        positions = {name: find_column(headers, name, *others) for name, others in _COLUMNS.items()}
        missing = [name for name in ("time", "security_id", "price") if positions[name] is None]
        if not missing:
            return delimiter, headers, positions
        if nearest is None or len(missing) < len(nearest[1]):
            nearest = number, missing
    if nearest:
        remedy = "Start with the header time,security_id,price."
        raise InputError(f"{source}, row {nearest[0]}, column {', '.join(nearest[1])}: missing. {remedy}")
    return None


def _parse_price(text: str, delimiter: str) -> float:
    try:
        price = float(text.replace(",", ".") if delimiter == ";" else text)
    except ValueError:
        # This parser is slower, so it is used only for a price with a currency sign or a thousands separator.
        mark = settled_mark([text])
        is_ambiguous = not mark and needs_mark(text)
        parsed = None if is_ambiguous else parse_number(text, mark or DecimalMark.POINT)
        price = parsed or math.nan
    if not 0 < price < math.inf:
        raise ValueError(f"'{text[:40]}' is not a price above 0")
    return price


def _is_time_of_day(text: str) -> bool:
    return ":" in text[:3]


def _seconds_since_midnight(text: str, day: dt.date, zone: ZoneInfo, any_day: bool) -> float:
    """Returns a time or a timestamp as seconds since the midnight that begins `day` in the market's zone."""
    try:
        if _is_time_of_day(text):
            moment = dt.datetime.combine(day, dt.time.fromisoformat(f"0{text}" if text[1] == ":" else text))
        else:
            moment = dt.datetime.fromisoformat(text)
    except ValueError:
        raise ValueError(f"'{text[:40]}' is not a time such as 09:30:01 or 2024-01-03T14:30:01Z") from None
    moment = moment.astimezone(zone) if moment.tzinfo else moment
    if moment.date() != day and not any_day:
        raise ValueError(f"it is of {moment.date()}, and the session is {day}")
    return (moment.replace(tzinfo=None) - dt.datetime.combine(day, dt.time())).total_seconds()
