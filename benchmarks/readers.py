"""Times the API's readers, and what they cost a close."""

import http.client
import json
import statistics
import subprocess
import sys
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager
from pathlib import Path

from benchmarks.homes import Desk
from benchmarks.idle import processor_seconds
from benchmarks.measure import HEADER, PRODUCT, BenchmarkError, Run, Setting, in_turn, verdict
from index_pipelines.schedules.processes import listening
from tests.servers import free_port, serving, wait_for

_READERS = 20
# The daemon would run the indices by itself, so the door and the API are served without it.
_SERVER = """
import sys, uvicorn
from index_pipelines.store.home import Home
from index_pipelines.web.application import application
from index_pipelines.web.listening import Listening
listening = Listening(port=int(sys.argv[2]))
config = listening.server_config(application(Home.at(sys.argv[1]), None, listening))
config.lifespan = "off"
import signal; signal.signal(signal.SIGTERM, lambda *_: sys.exit())
print("Serving", flush=True)
uvicorn.Server(config).run()
"""


@contextmanager
def api_server(home: Path) -> Iterator[tuple[subprocess.Popen[bytes], int]]:
    """Serves a home's API, and yields the process and its port."""
    port = free_port()
    with serving([sys.executable, "-c", _SERVER, home, str(port)], "Serving", home.parent / "api.log") as server:
        wait_for("the API", lambda: listening(port))
        yield server, port


def readers(setting: Setting) -> Iterator[str]:
    """Times a year of levels over HTTP, and a close of 20 indices alone, beside 20 readers and beside busy loops."""
    desk = Desk.with_many_indices(setting.folder, 20, nights=3 * setting.rounds)
    desk.history()
    desk.command("user", "add", "reader", "--role", "client", "--index", desk.ids[0])
    headers = {"Authorization": f"Bearer {desk.command('token', 'reader').stdout.strip()}"}
    path = f"/api/v1/indices/{desk.ids[0]}/levels"
    nights = desk.nights()
    waits: list[float] = []
    cores: list[float] = []
    with api_server(desk.home) as (server, port):

        def read_until(is_done: Callable[[int], bool]) -> list[float]:
            seconds: list[float] = []
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                while not is_done(len(seconds)):
                    seconds.append(_timed_get(connection, path, headers, lambda body: body.count(b'"level"') > 700))
            return seconds

        def beside_readers() -> Run:
            ended = threading.Event()
            start, spent = time.monotonic(), processor_seconds(server.pid) + time.process_time()
            with ThreadPoolExecutor(_READERS) as threads:
                results = [threads.submit(read_until, lambda _: ended.is_set()) for _ in range(_READERS)]
                try:
                    run = next(nights)
                finally:
                    ended.set()
            cores.append((processor_seconds(server.pid) + time.process_time() - spent) / (time.monotonic() - start))
            waits.extend(seconds for result in results for seconds in result.result())
            return run

        def beside_busy_loops() -> Run:
            with _busy_loops(max(round(cores[-1]), 1)):
                return next(nights)

        median = statistics.median(read_until(lambda count: count == 200))
        timings = in_turn(setting.rounds, alone=nights.__next__, readers=beside_readers, loops=beside_busy_loops)
    yield verdict(f"a year of levels in three variants takes {median * 1000:.0f} ms. The limit is 50.", median < 0.05)
    yield f"\n{HEADER}"
    yield timings["alone"].row("A close, alone")
    note = f"they take {statistics.median(cores):.2f} cores; a read takes {statistics.median(waits) * 1000:.0f} ms"
    yield timings["readers"].row(
        f"Beside {_READERS} readers who never pause", f"{note}, and {max(waits):.1f} s at most"
    )
    yield timings["loops"].row("Beside a busy loop for each core that the readers take")
    ratio = timings["readers"].median / timings["loops"].median
    yield verdict(f"readers cost a close {ratio:.2f} times what the loops do. The limit is 1.1.", ratio <= 1.1)


def pages(home: Path, paths: list[str]) -> Iterator[str]:
    """Times the first and a later request for some pages of a home that has no users."""
    port = free_port()
    with serving([*PRODUCT, "ui", "--port", str(port), "--home", home], "The UI is at", home.parent / "pages.log"):
        for path in paths:
            with closing(http.client.HTTPConnection("127.0.0.1", port)) as connection:
                first, *later = (_timed_get(connection, path, {}, bool) for _ in range(6))
            yield f"\n`{path}` takes {first:.2f} s at first, and then {statistics.median(later):.2f} s."


def _timed_get(
    connection: http.client.HTTPConnection, path: str, headers: dict[str, str], is_whole: Callable[[bytes], bool]
) -> float:
    start = time.perf_counter()
    connection.request("GET", path, headers=headers)
    answer = connection.getresponse()
    body = answer.read()
    seconds = time.perf_counter() - start
    if answer.status != 200 or not is_whole(body):
        raise BenchmarkError(f"{path} gave {answer.status}: {json.dumps(body[:200].decode())}")
    return seconds


@contextmanager
def _busy_loops(count: int) -> Iterator[None]:
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(count)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()
