"""Stores live levels, in files that one process appends to while any number read them.

For each day and index, `live/DAY/` has three files:

  INDEX.json     the layout: which series, variants and currencies a row of levels has
  INDEX.levels   the rows of levels, as 64-bit floats. A row that repeats the last one is not stored again.
  INDEX.marks    for each time, its row and whether it is stale. A mark is written after its row.
"""

import datetime as dt
import json
import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from functools import cached_property, lru_cache
from pathlib import Path

import numpy as np
from filelock import BaseFileLock, FileLock, Timeout

from index_pipelines.market.arrays import Floats
from index_pipelines.store.home import Home, write_atomically

_MARK = np.dtype([("time", "<f8"), ("row", "<i4"), ("is_stale", "<i4")])
_FLOAT = np.dtype("<f8")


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


def is_service_running(home: Home) -> bool:
    try:
        with service_lock(home).acquire(timeout=0):
            return False
    except Timeout:
        return True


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
        return Path(f"{self.stem}.marks").stat().st_size // _MARK.itemsize

    def levels(self, marks: np.ndarray, series: int | slice) -> Floats:
        """Returns the levels at some marks, of one series or of several."""
        shape = (int(marks["row"].max(initial=-1)) + 1, *self.layout.shape)
        rows = np.memmap(f"{self.stem}.levels", _FLOAT, "r", shape=shape) if len(marks) else np.empty(shape)
        return np.array(rows[marks["row"], series])


def live_days(home: Home, index_id: str) -> list[dt.date]:
    """Lists the days for which an index has a session stored, oldest first."""
    return sorted(
        dt.date.fromisoformat(path.parent.name) for path in folder_of(home).glob(f"????-??-??/{index_id}.marks")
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
