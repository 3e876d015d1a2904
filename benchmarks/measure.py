"""Times whole processes, and formats the figures. A "side" is one of the programs or settings that a case compares."""

import json
import math
import statistics
import subprocess
import sys
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[1]
PRODUCT = (sys.executable, "-m", "index_pipelines")

# A child's peak memory starts at its parent's, so a small process stands between us and the one that is measured.
_STOPWATCH = """
import json, resource, subprocess, sys, time
start = time.perf_counter()
done = subprocess.run(sys.argv[1:], capture_output=True, text=True)
seconds, used = time.perf_counter() - start, resource.getrusage(resource.RUSAGE_CHILDREN)
peak = used.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
print(json.dumps([done.returncode, seconds, peak, used.ru_utime + used.ru_stime, done.stdout, done.stderr]))
"""


class BenchmarkError(Exception):
    """A side failed, or gave another answer, so its time would mean nothing."""


@dataclass(frozen=True)
class Setting:
    """What a benchmark is given: an empty folder, the peers' Python, and how often to repeat its work."""

    folder: Path
    peers: str
    rounds: int
    release: str = ""
    """The commit that the case `beside` compares this checkout with."""


@dataclass(frozen=True)
class Run:
    """The time, memory and output of one process, or of several that ran one after another."""

    seconds: float
    peak_bytes: int
    processor_seconds: float = 0
    stdout: str = ""
    stderr: str = ""

    def __add__(self, other: "Run") -> "Run":
        peak = max(self.peak_bytes, other.peak_bytes)
        return Run(self.seconds + other.seconds, peak, self.processor_seconds + other.processor_seconds)


@dataclass(frozen=True)
class Timing:
    """Several runs of one piece of work."""

    runs: Sequence[Run]

    @property
    def median(self) -> float:
        return statistics.median(run.seconds for run in self.runs)

    @property
    def peak_bytes(self) -> int:
        return max(run.peak_bytes for run in self.runs)

    def row(self, label: str, note: str = "") -> str:
        """Returns a line of the table that `HEADER` starts, with the times to three significant digits."""
        seconds = [run.seconds for run in self.runs]
        scale = 1000 if self.median < 1 else 1
        unit = "ms" if self.median < 1 else "s"
        decimals = max(2 - math.floor(math.log10(self.median * scale)), 0)
        middle, least, most = (f"{value * scale:,.{decimals}f}" for value in (self.median, min(seconds), max(seconds)))
        memory = f"{self.peak_bytes / 1e6:,.0f} MB"
        return f"| {label} | {middle} {unit} | {least} to {most} | {len(seconds)} | {memory} | {note} |"


HEADER = "| Work | Median | Range | Runs | Peak memory | Note |\n|---|--:|--:|--:|--:|---|"


def timed(*command: str | Path) -> Run:
    """Runs a process that must succeed."""
    words = [str(word) for word in command]
    report = subprocess.run([sys.executable, "-S", "-c", _STOPWATCH, *words], capture_output=True, check=True, cwd=ROOT)
    status, *measured = json.loads(report.stdout)
    run = Run(*measured)
    if status:
        raise BenchmarkError(f"{' '.join(words[:8])} failed:\n{run.stderr[-3000:]}")
    return run


def in_turn(count: int, **sides: Callable[[], Run]) -> dict[str, Timing]:
    """Alternates between the sides, so that a slow spell of the machine falls on all of them."""
    rounds = [{name: side() for name, side in sides.items()} for _ in range(count)]
    return {name: Timing([runs[name] for runs in rounds]) for name in sides}


def verdict(claim: str, met: bool) -> str:
    """Returns the line that says whether a target was met."""
    return f"\n**{'Met' if met else 'Missed'}:** {claim}"
