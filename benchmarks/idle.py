"""Measures what `ui` costs while nothing happens."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from benchmarks.measure import PRODUCT, BenchmarkError, Setting, timed, verdict
from tests.desk import Desk
from tests.servers import living, ui_process

# Long enough to take in one of the sensors' looks at every index, which come five minutes apart.
_SECONDS = 300
_SETTLING_SECONDS = 60


def idle(setting: Setting) -> Iterator[str]:
    """Measures the start, the processor time and the memory of an idle `ui` on the demo."""
    timed(*PRODUCT, "demo", "--home", setting.folder / "home")
    yield from idle_cost(setting.folder / "home")


def idle_cost(home: Path) -> Iterator[str]:
    """Measures the same for any home."""
    if sys.platform != "linux":
        raise BenchmarkError("the processes are read from Linux's /proc.")
    desk = Desk(home.parent)
    desk.path = home
    start = time.monotonic()
    with ui_process(desk) as (process, _):
        yield f"\n`ui` starts in {time.monotonic() - start:.0f} s."
        time.sleep(_SETTLING_SECONDS)
        spent = processor_seconds(process.pid)
        peak = 0
        start = time.monotonic()
        while time.monotonic() < start + _SECONDS:
            time.sleep(5)
            peak = max(peak, _resident_bytes(process.pid))
        share = (processor_seconds(process.pid) - spent) / (time.monotonic() - start)
        count = len(living(process.pid))
    yield verdict(f"{share:.1%} of a core over {_SECONDS} s, in {count} processes. The limit is 5%.", share < 0.05)
    yield verdict(f"their resident memory (RSS) adds up to {peak / 1e9:.2f} GB at most. The limit is 1.", peak < 1e9)


def processor_seconds(session: int) -> float:
    """Adds up what a session's processes have spent, with those of their children that have ended."""
    return sum(sum(map(int, fields[11:15])) for fields in _statistics(session)) / os.sysconf("SC_CLK_TCK")


def _resident_bytes(session: int) -> int:
    return sum(int(fields[21]) for fields in _statistics(session)) * os.sysconf("SC_PAGE_SIZE")


def _statistics(session: int) -> Iterator[list[str]]:
    """Gives the fields of each process's `stat` file, from its state on."""
    for pid in living(session):
        with suppress(OSError):
            yield Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
