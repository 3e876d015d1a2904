"""One session of intraday levels, from the published close before it, at the rulebook's interval and hours.

The `intraday` command passes in a stream of trades and prints the levels. `analytics.intraday.LiveIndex` does the
arithmetic, and nothing is stored. Times are in seconds since midnight, in the index's time zone.
"""

import datetime as dt
import io
from collections import Counter
from collections.abc import Callable, Iterator
from itertools import compress, pairwise
from zoneinfo import ZoneInfo

import numpy as np

from index_pipelines.analytics.intraday import LiveIndex
from index_pipelines.errors import DataError, InputError
from index_pipelines.ingest.trades import CLOSE, CORRECTION, TRADE, read_trades
from index_pipelines.kinds.equity.published_days import PublishedDays
from index_pipelines.kinds.equity.segment_files import segment_at_open
from index_pipelines.kinds.timetable import close_time
from index_pipelines.market.arrays import Ints, as_day
from index_pipelines.market.calendars import trading_hours, usual_hours
from index_pipelines.store.home import Home
from index_pipelines.store.queries.levels import close_before
from index_pipelines.store.queries.record import retirements
from index_pipelines.store.queries.segments import family_of
from index_pipelines.wording import count_of


class Session:
    """One day's trading in an index: by default, the session after the last published close."""

    def __init__(self, home: Home, index_id: str, day: dt.date | None = None) -> None:
        with home.warehouse.reading() as reader:
            family_id = family_of(reader, index_id)
            segment_id, index_id = (index_id, family_id) if family_id else (None, index_id)
            eve = close_before(reader, index_id, day or dt.date.max)
            if eve and eve == retirements(reader).get(index_id):
                raise InputError(f"{index_id} was retired with the close of {eve}, so it has no session after that.")
        if eve is None:
            before_day = f" before {day}" if day else ""
            raise InputError(f"{index_id} has no published close{before_day} to open from. Run it first.")
        published = PublishedDays(home.warehouse).read(index_id, eve)
        if published.open is None:
            raise DataError(f"{index_id} has no next open after {eve}: {published.problem}")
        rulebook = published.rulebook
        self.day = published.open["date"].iloc[0].date()
        if day not in (None, self.day):
            raise InputError(
                f"the session after the close of {eve} is {self.day}, not {day}. Run the index up to the session "
                "before that day."
            )
        self.index = LiveIndex(published.open, rulebook.currency, rulebook.rounding)
        if segment_id:
            rounding = rulebook.rounding.model_copy(update={"level": None})
            self.index = LiveIndex(segment_at_open(published, segment_id), rulebook.currency, rounding)
        self.zone = ZoneInfo(close_time(rulebook, self.day.year)[1])
        usual = usual_hours(rulebook.calendar, self.day.year)
        opens = usual.open if usual else dt.time(9)
        closes = usual.close if usual else dt.time(17, 30)
        rules = rulebook.intraday
        self._start = _in_seconds(rules.start or opens)
        self._end = _in_seconds(rules.end or closes)
        self._interval = rules.interval_seconds
        self._last_trade = self._end
        hours = trading_hours(rulebook.calendar, as_day(self.day)) if rules.regular_session_only else None
        if hours:
            market_close = dt.datetime.combine(self.day, hours.close, ZoneInfo(hours.zone)).astimezone(self.zone)
            self._last_trade = min(self._end, _in_seconds(market_close.time()))
        self._last_correction = _in_seconds(rules.corrections_until) if rules.corrections_until else np.inf

    def levels(
        self, source: str, stream: io.BufferedIOBase, notify: Callable[[str], None]
    ) -> Iterator[tuple[dt.datetime, list[float]]]:
        """Yields each time with the variants' levels, as soon as a later trade shows that the time has passed.

        The remaining times follow when the stream ends. `source` names the stream in messages.
        """
        index = self.index
        # A mark is a time at which a level is due.
        marks = np.arange(self._start, self._end + 1, self._interval)
        marks_done = 0
        late_close = 0.0
        ignored = Counter[str]()
        for trades in read_trades(source, stream, self.day, self.zone, notify):
            times = trades.times
            statuses = trades.statuses
            marks_passed = marks.searchsorted(np.maximum.accumulate(times))
            # An official close takes precedence over any trade, however late.
            ranks = np.where(statuses == CLOSE, np.inf, times)
            slots, ranks, prices = index.quoted(trades.names, trades.named, ranks, trades.prices)
            # Only an official close, or a correction, counts outside the hours.
            outside = (statuses == TRADE) & ((times < self._start - self._interval) | (times > self._last_trade))
            outside |= times > self._last_correction
            taken = ~outside & (slots >= 0)
            ignored.update({"outside the hours": int(outside.sum()), "not of a member": int((~outside & ~taken).sum())})
            # All the trades between two marks are applied at once, and each correction by itself.
            is_correction = statuses >= CORRECTION
            passes_mark = np.diff(marks_passed, prepend=-1) > 0
            starts = np.flatnonzero(passes_mark | is_correction | np.roll(is_correction, 1)).tolist()
            for first, last in pairwise([*starts, len(times)]):
                yield from self._levels_at(marks[marks_done : marks_passed[first]])
                marks_done = max(marks_done, marks_passed[first])
                if not is_correction[first]:
                    rows = first + np.flatnonzero(taken[first:last])
                    trade_ids = list(compress(trades.trade_ids[first:last], taken[first:last].tolist()))
                    index.trade(slots[rows], ranks[rows], prices[rows], trade_ids)
                elif taken[first]:
                    try:
                        index.correct(slots[first], prices[first], trades.trade_ids[first])
                    except InputError as error:
                        taken[first] = False
                        notify(f"{source}, row {trades.lines[first]}: skipped: {error}.")
            late_close = times[taken & (times > self._end)].max(initial=late_close)
        yield from self._levels_at(marks[marks_done:])
        # One more level is due if a price came after the hours, or if the hours do not end on a mark.
        if late_close or (self._end - self._start) % self._interval:
            yield self._moment(late_close or self._end), index.levels()
        for reason, count in ignored.items():
            if count:
                notify(f"{source}: ignored {count_of(count, 'trade')}: {reason}.")

    def _levels_at(self, marks: Ints) -> Iterator[tuple[dt.datetime, list[float]]]:
        """Returns the present levels once for each of some marks."""
        levels = self.index.levels() if len(marks) else []
        return ((self._moment(mark), levels) for mark in marks.tolist())

    def _moment(self, seconds: float) -> dt.datetime:
        return dt.datetime.combine(self.day, dt.time(), self.zone) + dt.timedelta(seconds=seconds)


def _in_seconds(time: dt.time) -> int:
    return time.hour * 3600 + time.minute * 60 + time.second
