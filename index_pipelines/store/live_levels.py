"""Stores live levels, in files that one process appends to while any number read them.

For each day and index, `live/DAY/` has three files:

  INDEX.json     the layout: which series, variants and currencies a row of levels has
  INDEX.levels   the rows of levels, as 64-bit floats. A row that repeats the last one is not stored again.
  INDEX.marks    for each time, its row and whether it is stale. A mark is written after its row.

When a day is thinned out, `INDEX.range` replaces the last two. It has the last mark, and then four rows: the open, the
high, the low and the last.
"""

import datetime as dt
import json
import math
import threading
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

from index_pipelines.market.arrays import Floats
from index_pipelines.store.home import Home, write_atomically

_MARK = np.dtype([("time", "<f8"), ("row", "<i4"), ("is_stale", "<i4")])
_FLOAT = np.dtype("<f8")
_THINNING = threading.Lock()


@dataclass(frozen=True)
class Layout:
    """What one index's rows hold. `series` has the index's id, and then those of its segments."""

    day: dt.date
    series: Sequence[str]
    variants: Sequence[str]
    currencies: Sequence[str]

    @property
    def shape(self) -> tuple[int, int, int]:
        return len(self.series), len(self.variants), len(self.currencies)

    @cached_property
    def rows(self) -> dict[str, int]:
        return {name: row for row, name in enumerate(self.series)}


def folder_of(home: Home) -> Path:
    return home.path / "live"


def service_lock(home: Home) -> BaseFileLock:
    """Returns the lock that the live service holds while it runs."""
    return FileLock(home.path / "locks" / "live.lock")


def is_service_running(home: Home, wait_seconds: float = 0) -> bool:
    """Says whether the service's lock is taken. Asking takes it for an instant, which a short wait sees past."""
    try:
        with service_lock(home).acquire(timeout=wait_seconds, poll_interval=0.005):
            return False
    except Timeout:
        return True


def duty_file(home: Home) -> Path:
    """Returns the file that says that the service should be running. It is empty, or says until when."""
    return folder_of(home) / "on-duty"


def note_service_started(home: Home) -> None:
    write_atomically(duty_file(home), b"")


def note_service_stopped(home: Home, session_end: dt.datetime | None) -> None:
    """Notes an orderly stop. In the middle of a session, the service is missed until that ends."""
    if session_end:
        write_atomically(duty_file(home), session_end.isoformat().encode())
    else:
        duty_file(home).unlink(missing_ok=True)


def is_service_missing(home: Home, now: dt.datetime) -> bool:
    """Says whether the service has died, or was stopped in a session that still goes on."""
    if not duty_file(home).exists() or is_service_running(home, wait_seconds=0.05):
        return False
    try:
        until = duty_file(home).read_text(encoding="utf-8")
    except FileNotFoundError:
        return False
    return not until or now < dt.datetime.fromisoformat(until)


class LevelWriter:
    """Appends one index's levels for one day. It goes on after whatever an earlier process has written."""

    def __init__(self, home: Home, index_id: str, layout: Layout) -> None:
        folder = folder_of(home) / layout.day.isoformat()
        folder.mkdir(parents=True, exist_ok=True)
        described, self._levels, self._marks = (
            folder / f"{index_id}.{suffix}" for suffix in ("json", "levels", "marks")
        )
        content = json.dumps(asdict(layout), default=str).encode()
        if not described.exists() or described.read_bytes() != content:
            # The index's segments or variants have changed today, so its earlier rows are kept under another name.
            for path in filter(Path.exists, (self._marks, self._levels, described)):
                path.rename(f"{path}.until-{dt.datetime.now(dt.UTC):%H%M%S%f}")
            write_atomically(described, content)
        marks = _read_marks(self._marks, 0)
        self._last_time = marks["time"][-1] if len(marks) else -math.inf
        self._row_count = int(marks["row"][-1]) + 1 if len(marks) else 0
        self._last_levels: Floats | None = None
        self._waiting: list[tuple[float, int, bool]] = []
        # A kill can leave a part of a row or of a mark behind.
        for path, size in (
            (self._marks, marks.nbytes),
            (self._levels, self._row_count * math.prod(layout.shape) * _FLOAT.itemsize),
        ):
            with path.open("ab") as file:
                file.truncate(size)

    def add(self, time: float, levels: Floats, *, is_stale: bool, is_after_hours: bool = False) -> None:
        """Stores the levels of a time, in seconds since 1970. A mark that is stored already is passed over."""
        if time <= self._last_time and not is_after_hours:
            return
        if self._last_levels is None or not (levels is self._last_levels or np.array_equal(levels, self._last_levels)):
            with self._levels.open("ab") as file:
                file.write(levels.astype(_FLOAT).tobytes())
            self._row_count += 1
        self._last_levels = levels
        self._last_time = max(time, self._last_time)
        self._waiting.append((self._last_time, self._row_count - 1, is_stale))

    def flush(self) -> None:
        """Lets readers see what has been added."""
        if self._waiting:
            with self._marks.open("ab") as file:
                file.write(np.array(self._waiting, _MARK).tobytes())
            self._waiting = []


@dataclass(frozen=True)
class LiveDay:
    """One index's stored live levels of one day."""

    stem: Path
    layout: Layout

    def marks(self, start: int = 0) -> np.ndarray:
        """Returns the `time`, `row` and `is_stale` of each mark from a position on."""
        return _read_marks(Path(f"{self.stem}.marks"), start)

    def mark_count(self) -> int:
        try:
            return Path(f"{self.stem}.marks").stat().st_size // _MARK.itemsize
        except FileNotFoundError:
            return 0

    @property
    def is_thinned_out(self) -> bool:
        """Says whether only the day's range is left."""
        return not self.mark_count() and Path(f"{self.stem}.range").exists()

    def range_of(self, series: int | slice) -> tuple[Floats, np.ndarray]:
        """Returns the open, the high, the low and the last level, along the first axis, and the last mark."""
        if self.is_thinned_out:
            content = Path(f"{self.stem}.range").read_bytes()
            rows = np.frombuffer(content, _FLOAT, offset=_MARK.itemsize).reshape(4, *self.layout.shape)
            return rows[:, series], np.frombuffer(content, _MARK, 1)
        marks = self.marks()
        # The rows are not copied, as a large family's are far larger than the memory.
        rows = self._rows(int(marks["row"][-1]) + 1)[:, series]
        return np.stack([rows[0], rows.max(axis=0), rows.min(axis=0), rows[-1]]), marks[-1:]

    def levels(self, marks: np.ndarray, series: int | slice) -> Floats:
        """Returns the levels at some marks, of one series or of several."""
        return np.array(self._rows(int(marks["row"].max(initial=-1)) + 1)[marks["row"], series])

    def _rows(self, count: int) -> Floats:
        shape = (count, *self.layout.shape)
        return np.memmap(f"{self.stem}.levels", _FLOAT, "r", shape=shape) if count else np.empty(shape)


def thin_out(home: Home, before: dt.date, sessions: Mapping[str, dt.date]) -> None:
    """Keeps only the range of each day before a date. `sessions` has the day that each index is still writing."""
    with _THINNING:
        for described in sorted(folder_of(home).glob("????-??-??/*.json")):
            index_id, day = described.stem, dt.date.fromisoformat(described.parent.name)
            if day >= before or day == sessions.get(index_id):
                continue
            stem = described.with_suffix("")
            if Path(f"{stem}.marks").exists() and (stored := read_live_day(home, index_id, day)).mark_count():
                rows, last_mark = stored.range_of(slice(None))
                write_atomically(Path(f"{stem}.range"), last_mark.tobytes() + rows.astype(_FLOAT).tobytes())
            for suffix in ("marks", "levels"):
                Path(f"{stem}.{suffix}").unlink(missing_ok=True)
        for replaced in folder_of(home).glob("????-??-??/*.until-*"):
            if dt.date.fromisoformat(replaced.parent.name) < before:
                replaced.unlink()


def live_days(home: Home, index_id: str) -> list[dt.date]:
    """Lists the days for which an index has a session stored, oldest first."""
    return sorted(
        dt.date.fromisoformat(path.parent.name) for path in folder_of(home).glob(f"????-??-??/{index_id}.json")
    )


def read_live_day(home: Home, index_id: str, day: dt.date) -> LiveDay:
    stem = folder_of(home) / day.isoformat() / index_id
    described = Path(f"{stem}.json")
    return LiveDay(stem, _layout_in(described, described.stat().st_mtime_ns))


@lru_cache(maxsize=64)
def _layout_in(path: Path, _changed_at: int) -> Layout:
    fields = json.loads(path.read_bytes())
    return Layout(**fields | {"day": dt.date.fromisoformat(fields["day"])})


def _read_marks(path: Path, start: int) -> np.ndarray:
    if not path.exists():
        return np.empty(0, _MARK)
    with path.open("rb") as file:
        file.seek(start * _MARK.itemsize)
        content = file.read()
    return np.frombuffer(content, _MARK, len(content) // _MARK.itemsize)
