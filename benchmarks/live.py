"""Times the live levels of ten thousand segments, from the end of each second to a subscriber."""

import http.client
import json
import os
import subprocess
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import IO

import numpy as np
import pandas as pd

from benchmarks.family import family_desks
from benchmarks.homes import Desk
from benchmarks.idle import processor_seconds
from benchmarks.measure import PRODUCT, BenchmarkError, Setting, verdict
from benchmarks.readers import api_server

_TRADES_A_SECOND = 200_000
_BATCHES_A_SECOND = 50
_SECONDS = 200


def live(setting: Setting) -> Iterator[str]:
    """Sends 200,000 trades a second to `live`, which shares one core with the API, and subscribes to every segment."""
    _, desk = family_desks(setting, days=70, nights=0)
    with (desk.folder / "family.toml").open("a", encoding="utf-8") as rules:
        rules.write("[intraday]\ninterval_seconds = 1\nstart = 09:00:00\n")
    desk.history()
    first_core, *other_cores = sorted(os.sched_getaffinity(0))
    # Child processes inherit the core. The sender and the subscriber then move to the others.
    os.sched_setaffinity(0, {first_core})
    words = [*PRODUCT, "live", "--home", desk.home]
    try:
        with (
            subprocess.Popen(words, stdin=subprocess.PIPE, stderr=subprocess.PIPE) as service,
            api_server(desk.home) as (server, port),
            ThreadPoolExecutor() as threads,
        ):
            os.sched_setaffinity(0, other_cores or {first_core})
            assert service.stdin
            assert service.stderr
            try:
                if b"Live for" not in (line := service.stderr.readline()):
                    raise BenchmarkError(f"`live` did not start: {line.decode()}")
                subscriber = threads.submit(_subscribe, port)
                spent = processor_seconds(service.pid) + processor_seconds(server.pid)
                start, last_prices = _send(desk, service.stdin)
                layout, arrivals, last_event = subscriber.result()
                spent = processor_seconds(service.pid) + processor_seconds(server.pid) - spent
            finally:
                service.kill()
    finally:
        os.sched_setaffinity(0, {first_core, *other_cores})
    _check(desk, last_prices, json.loads(last_event)["levels"][0][0][0])
    delays = 1000 * (np.array(arrivals) - start - np.arange(_SECONDS + 1))[1:]
    median, high = np.percentile(delays, [50, 99])
    yield f"{len(layout['series']) - 1:,} segments in 3 variants and 3 currencies, for {_SECONDS} seconds."
    yield f"The service and the API take {spent / _SECONDS:.0%} of their core."
    figures = f"{median:.0f} ms at the median, {high:.0f} ms at the 99th percentile, and {delays.max():.0f} ms at most"
    yield verdict(f"a level arrives after {figures}. The limit is 250.", high < 250)


def _send(desk: Desk, pipe: IO[bytes]) -> tuple[float, "pd.Series[float]"]:
    """Sends the trades at their own pace. Returns the moment of the open, and the last prices that count."""
    random = np.random.default_rng(4)
    closes = desk.market.closes.iloc[-1]
    size = _TRADES_A_SECOND // _BATCHES_A_SECOND
    # Writing new lines at this rate would take a core, so 47 batches go round, with new times.
    traded = random.integers(len(closes), size=(47, size))
    prices = (closes.to_numpy()[traded] * random.uniform(0.99, 1.01, traded.shape)).round(4)
    batches = [
        "".join(f"@,{name},{price}\n" for name, price in zip(closes.index[row], figures.tolist(), strict=True)).encode()
        for row, figures in zip(traded, prices, strict=True)
    ]
    latest = closes.to_numpy().copy()
    pipe.write(b"time,security_id,price\n")
    start = time.monotonic() + 2
    for number in range(1, _SECONDS * _BATCHES_A_SECOND + 2):
        seconds = number / _BATCHES_A_SECOND
        turn = number % len(batches)
        lines = batches[turn].replace(b"@", b"09:%02d:%06.3f" % divmod(seconds, 60))
        time.sleep(max(start + seconds - time.monotonic(), 0))
        pipe.write(lines)
        pipe.flush()
        if seconds <= _SECONDS:
            latest[traded[turn]] = prices[turn]
    return start, pd.Series(latest, closes.index)


def _subscribe(port: int) -> tuple[dict[str, list[str]], list[float], bytes]:
    """Returns the layout, the moment at which each second's event was whole, and the last of those events."""
    with closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", "/api/v1/indices/family/live/stream?segments=true", headers={"Last-Event-ID": "0"})
        events = (line[6:] for line in connection.getresponse() if line.startswith(b"data: "))
        layout = json.loads(next(events))
        arrivals = []
        for event in events:
            arrivals.append(time.monotonic())
            if len(arrivals) > _SECONDS:
                return layout, arrivals, event
    raise BenchmarkError(f"the stream ended after {len(arrivals)} levels.")


def _check(desk: Desk, prices: "pd.Series[float]", level: float) -> None:
    """Compares the last level with one worked out from the client files."""
    path = max(desk.home.glob("published/family/*/*/opening_constituents.csv"))
    rows = pd.read_csv(path).query("variant == 'price'").set_index("security_id")
    expected = (rows["index_shares"] * prices[rows.index] * rows["fx_rate"] / rows["divisor"]).sum()
    if abs(level / expected - 1) > 1e-10:
        raise BenchmarkError(f"the last level is {level}, and the client files give {expected}.")
