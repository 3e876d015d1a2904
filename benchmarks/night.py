"""Times one close of many indices: in one process, through the daemon, and on workers."""

import os
import shutil
import socket
import statistics
import subprocess
import sys
import time
import tomllib
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from pathlib import Path

import sqlalchemy as sa
from playwright.sync_api import sync_playwright

from benchmarks.homes import Desk
from benchmarks.measure import HEADER, PRODUCT, BenchmarkError, Run, Setting, Timing, in_turn, verdict
from index_pipelines.store.home import Home
from tests.servers import CHROMIUM_OPTIONS

_INDICES = 200
_PARTS = {"postgres": "PostgreSQL", "redis-server": "Redis"}


def night(setting: Setting) -> Iterator[str]:
    """Times a nightly close of 200 indices in one process and on workers, with what each part of a cluster spends."""
    desk = Desk.with_many_indices(setting.folder, _INDICES, nights=2 * setting.rounds + 1)
    yield HEADER
    yield Timing([desk.history()]).row("`load` and `run` of the first year")
    before = _disk_bytes(desk.home)
    alone = Timing(list(islice(desk.nights(), setting.rounds)))
    growth = _disk_bytes(desk.home) - before
    yield alone.row("One close, in one process", f"{alone.median / _INDICES:.2f} s an index")
    runs = []
    costs = defaultdict(list)
    with _cluster(desk.home) as pid:
        # The first night also copies the whole warehouse to the workers.
        next(desk.nights("--cluster"))
        spent = _processor_seconds(pid)
        size = _history_bytes(desk.home)
        for run in desk.nights("--cluster"):
            now = _processor_seconds(pid)
            for part, seconds in {"The home's machine": run.processor_seconds, **(now - spent)}.items():
                costs[part].append(seconds / _INDICES)
            runs.append(run)
            spent = now
        growth["PostgreSQL"] = _history_bytes(desk.home) - size
    shared = Timing(runs)
    yield shared.row("One close, on two workers", f"{shared.median / _INDICES:.2f} s an index; the home's memory")
    yield "\n| Part | Processor seconds an index, median | Range |\n|---|--:|--:|"
    for part, nightly in costs.items():
        yield f"| {part} | {statistics.median(nightly):.3f} | {min(nightly):.3f} to {max(nightly):.3f} |"
    sizes = (f"{name} {size / setting.rounds / _INDICES / 1000:,.0f} kB" for name, size in growth.items())
    yield f"\nGrowth for an index in a night: {', '.join(sizes)}."
    yield f"The warehouse ends at {Home(desk.home).warehouse.path.stat().st_size / 1e6:,.0f} MB."


def daemon(setting: Setting) -> Iterator[str]:
    """Times the same close through the inbox."""
    desk = Desk.with_many_indices(setting.folder, _INDICES, nights=2 * setting.rounds)
    desk.history()
    by_run = Timing(list(islice(desk.nights(), setting.rounds)))
    runs = []
    (desk.home / "settings.toml").write_text("settle_seconds = 1\n", encoding="utf-8")
    with _ui(desk):
        # The sensors first look at every index, which is no part of a close.
        time.sleep(45)
        nights = zip(sorted(desk.folder.glob("night-*")), desk.market.days[-2 * setting.rounds :], strict=True)
        for folder, day in list(nights)[setting.rounds :]:
            last = [desk.home / "published" / index_id / f"{day:%Y-%m-%d}" for index_id in desk.ids]
            start = time.perf_counter()
            shutil.copytree(folder, desk.home / "inbox" / folder.name)
            _wait(lambda last=last: all(path.exists() for path in last), f"the client files of {day:%Y-%m-%d}")
            runs.append(Run(time.perf_counter() - start, 0))
            time.sleep(20)
    yield HEADER
    yield by_run.row("`load` and `run`")
    yield Timing(runs).row("From the files' arrival to the last client file", "memory not measured")
    ratio = Timing(runs).median / by_run.median
    yield verdict(f"the daemon takes {ratio:.2f} times as long. The limit is 1.5.", ratio <= 1.5)


def two_thousand(setting: Setting) -> Iterator[str]:
    """Times a close of ten times as many indices."""
    desks = {
        f"{count:,} indices": Desk.with_many_indices(setting.folder / str(count), count, nights=setting.rounds)
        for count in (_INDICES, 10 * _INDICES)
    }
    for desk in desks.values():
        desk.history()
    timings = in_turn(setting.rounds, **{name: desk.nights().__next__ for name, desk in desks.items()})
    yield HEADER
    yield from (timing.row(f"A close of {name}") for name, timing in timings.items())
    few, many = (timing.median for timing in timings.values())
    yield verdict(f"{many / few:.1f} times as long. The limit is 11.", many / few <= 11)
    desk = list(desks.values())[-1]
    start = time.perf_counter()
    with _ui(desk) as address:
        started = time.perf_counter() - start
        yield f"\n`ui` starts in {started:.0f} s, and its overview then opens in {_overview_seconds(address):.0f} s."


def _overview_seconds(address: str) -> float:
    """Returns how long Chromium takes to load the timeline of the UI's overview."""
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"), args=CHROMIUM_OPTIONS)
        page = browser.new_page()
        start = time.perf_counter()
        page.route(lambda url: not url.startswith(address), lambda route: route.abort())
        page.goto(f"{address}/overview")
        page.get_by_text("Now").nth(1).wait_for(timeout=600_000)
        page.get_by_text("Loading runs").wait_for(state="hidden", timeout=600_000)
        return time.perf_counter() - start


def _wait(is_done: Callable[[], bool], what: str) -> None:
    deadline = time.time() + 900
    while not is_done():
        if time.time() > deadline:
            raise BenchmarkError(f"waited 15 minutes for {what}.")
        time.sleep(0.2)


@contextmanager
def _ui(desk: Desk) -> Iterator[str]:
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    log = desk.folder / "ui.log"
    command = [*desk.product, "ui", "--port", str(port), "--home", desk.home]
    with log.open("w") as output, subprocess.Popen(command, stdout=output, stderr=output) as process:
        try:
            _wait(lambda: f"127.0.0.1:{port}" in log.read_text(), "the UI")
            yield f"http://127.0.0.1:{port}"
        finally:
            process.terminate()


def _disk_bytes(home: Path) -> Counter[str]:
    folders = ("published", "dagster")
    return Counter({f"`{name}/`": sum(path.stat().st_size for path in (home / name).rglob("*")) for name in folders})


@contextmanager
def _cluster(home: Path) -> Iterator[int]:
    """Runs `index-pipelines cluster` for a home, and yields its process id."""
    log = home.parent / "cluster.log"
    with log.open("w") as output, subprocess.Popen([*PRODUCT, "cluster", "--home", home], stderr=output) as process:
        try:
            while "are up" not in log.read_text():
                if process.poll() is not None:
                    raise BenchmarkError(log.read_text())
                time.sleep(0.5)
            yield process.pid
        finally:
            process.terminate()
            process.wait()
            # Under root, these files are outside the home.
            shutil.rmtree((home / "cluster" / "postgres").resolve(), ignore_errors=True)


def _processor_seconds(cluster: int) -> Counter[str]:
    """Returns the processor time of each part of a cluster, with that of its processes that have ended."""
    if sys.platform != "linux":
        raise BenchmarkError("the cost of each part is read from Linux's /proc.")
    children = defaultdict(list)
    for path in Path("/proc").glob("[0-9]*/stat"):
        with suppress(OSError):
            start, _, rest = path.read_text().rpartition(")")
            pid, _, name = start.partition(" (")
            # After the name come the parent's id, in field 1, and four counts of processor ticks, in fields 11 to 14.
            fields = rest.split()
            children[int(fields[1])].append((int(pid), name, sum(map(int, fields[11:15]))))
    spent: Counter[str] = Counter()
    waiting = list(children[cluster])
    for pid, name, ticks in waiting:
        spent[_PARTS.get(name, "Workers")] += ticks / os.sysconf("SC_CLK_TCK")
        waiting += children[pid]
    return spent


def _history_bytes(home: Path) -> int:
    url = sa.make_url(tomllib.loads((home / "cluster.toml").read_text())["postgres"])
    with sa.create_engine(url.set(drivername="postgresql+psycopg2"), poolclass=sa.NullPool).connect() as connection:
        return connection.scalar(sa.text("SELECT pg_database_size(current_database())"))
