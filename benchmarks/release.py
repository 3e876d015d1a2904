"""Measures this checkout and an earlier commit in turn, on the same files. Both must give the same levels."""

import io
import subprocess
import sys
import tarfile
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import duckdb
import numpy as np
import pandas as pd

from benchmarks.homes import Desk
from benchmarks.measure import HEADER, ROOT, BenchmarkError, Run, Setting, in_turn, verdict


def beside(setting: Setting) -> Iterator[str]:
    """Times one more day of one index, and a nightly close, beside an earlier commit."""
    product = _installed(setting)
    rounds = setting.rounds

    def pair(desk: Desk) -> tuple[Desk, Desk]:
        """Returns the desk and its twin for the earlier commit, each with its history loaded and run."""
        desks = desk, replace(desk, product=product, home_name="earlier")
        with ThreadPoolExecutor() as threads:
            list(threads.map(Desk.history, desks))
        return desks

    def compared(work: str, gain: float, count: int, now: Callable[[], Run], then: Callable[[], Run]) -> Iterator[str]:
        timings = in_turn(count, now=now, then=then)
        ratio = timings["then"].median / timings["now"].median
        yield timings["then"].row(f"{work}, at {setting.release}")
        yield timings["now"].row(work, f"{ratio:.1f} times as fast")
        verdicts.append(verdict(f"{work}: {ratio:.1f} times as fast. The target is {gain}.", ratio >= gain))

    verdicts: list[str] = []
    yield HEADER
    desks = pair(Desk.with_one_index(setting.folder / "one", 500, 1300, nights=rounds + 2))
    yield from compared("One more day, one index", 2, rounds + 2, *(desk.nights().__next__ for desk in desks))
    _require_same(*map(_levels, desks))
    desks = pair(Desk.with_many_indices(setting.folder / "many", 200, nights=rounds))
    yield from compared("A close of 200 indices", 3, rounds, *(desk.nights().__next__ for desk in desks))
    _require_same(*map(_levels, desks))
    yield from verdicts


def _installed(setting: Setting) -> tuple[str, ...]:
    """Installs the earlier commit, and returns the command that runs it with this environment's libraries."""
    source, target = setting.folder / "source", setting.folder / "installed"
    files = subprocess.run(["git", "archive", setting.release], cwd=ROOT, capture_output=True, check=False)
    if files.returncode:
        raise BenchmarkError(files.stderr.decode())
    with tarfile.open(fileobj=io.BytesIO(files.stdout)) as archive:
        archive.extractall(source, filter="data")
    subprocess.run([sys.executable, "-m", "pip", "install", "-q", "--no-deps", "--target", target, source], check=True)
    return "env", f"PYTHONPATH={target}", sys.executable, "-P", "-m", "index_pipelines"


def _levels(desk: Desk) -> pd.DataFrame:
    with duckdb.connect(desk.home / "analytics.duckdb", read_only=True) as connection:
        return connection.sql("SELECT level, divisor FROM levels ORDER BY index_id, date, variant").df()


def _require_same(new: pd.DataFrame, old: pd.DataFrame) -> None:
    if new.shape != old.shape or not np.allclose(new, old, rtol=1e-12, atol=0):
        raise BenchmarkError("the two commits give different levels.")
