"""The live service: its levels equal the close, and it goes on after a stop."""

import datetime as dt
import io
import json
import shutil
import subprocess
import threading
from urllib.parse import urlsplit

import numpy as np
import pytest
import redis

from index_pipelines.admin.alerts import AlertKind, unclosed_alerts
from index_pipelines.cluster.servers import start_redis
from index_pipelines.live.service import serve
from index_pipelines.live.streams import Stream
from index_pipelines.schedules.processes import listening
from index_pipelines.store.live_levels import live_days, read_live_day
from tests.calculation.toy import DAYS, fx_rows, toy_tables
from tests.desk import command, played_once
from tests.operations.test_client_files import CLOSES, EVENTS
from tests.servers import free_port, serving, wait_for
from tests.team.conftest import _quickly, add_users, web  # noqa: F401

pytestmark = pytest.mark.without_dagster

HEADER = "time,security_id,price,status\n"
DAY = dt.date(2024, 1, 4)


def go_live(desk, lines):
    """Runs the service on some lines, and returns what it said."""
    notices = []
    stream = Stream("trades", notices.append, io.BytesIO((HEADER + "\n".join(lines)).encode()))
    serve(desk.home, stream, None, notices.append, threading.Event())
    return notices


def price_levels(desk):
    if not live_days(desk.home, "toy"):
        return []
    day = read_live_day(desk.home, "toy", DAY)
    return day.levels(day.marks(), 0)[:, 0, 0].tolist()


@played_once
def close_the_eve(desk, **hours):
    """A stands at 110 and B at 100, with ten shares each and a divisor of 2."""
    desk.load_toy()
    desk.rulebook(intraday={"interval_seconds": 60, "end": dt.time(9, 36)} | hours)
    desk.step("2024-01-03")


STRATEGIES = {
    "less": {"underlying": "toy", "decrement": {"points": 20, "day_count": 365}},
    "twice": {"underlying": "less", "leverage": {"factor": 2, "rate": "overnight"}},
    "short": {"underlying": "equal-usd", "leverage": {"factor": -1, "rate": "overnight"}},
    "hedged": {"underlying": "toy", "hedge": {"currency": "EUR"}},
    "mix": {
        "currency": "EUR",
        "calendar": "XNYS",
        "basket": {"weights": {"toy-usd": 0.6, "twice": 0.4}, "reset": "monthly"},
    },
}


@pytest.mark.parametrize(
    "days", [pytest.param([2], id="one day"), pytest.param([1, 3, 4, 5], marks=pytest.mark.slow, id="other days")]
)
def test_with_the_official_closes_every_live_level_equals_the_close(desk, days):
    pounds, euros = [1.2, 1.21, 1.25, 1.22, 1.3, 1.28], [1.1, 1.12, 1.09, 1.11, 1.15, 1.13]
    forwards = {"USD": [rate + 0.002 for rate in euros], "GBP": [0.92, 0.93, 0.88, 0.91, 0.89, 0.885]}
    tables = toy_tables(CLOSES.replace("7900 -", "7900 7450"), EVENTS, quoted={"B": "GBX"})
    desk.load(
        **tables,
        fx=fx_rows("GBP", "USD", pounds) + fx_rows("EUR", "USD", euros),
        fx_forwards=[row for code, rates in forwards.items() for row in fx_rows("EUR", code, rates)],
        interest_rates=[{"date": day, "rate_id": "overnight", "rate": 0.03} for day in DAYS],
    )
    segments = [{"id": "toy-{currency}"}, {"id": "equal-{currency}", "weight_by": "equal"}]
    desk.rulebook(extra_currencies=["EUR"], segments=segments, intraday={"interval_seconds": 3600})
    base = {"base_date": DAYS[0], "base_value": 1000, "variants": ["price", "gross"]}
    for name, rules in STRATEGIES.items():
        desk.rulebook(base | rules, id=name)
    for day in days:
        for name in ("toy", *STRATEGIES):
            desk.step(DAYS[day - 1], name)
        rates = {"GBP/USD": pounds, "EUR/USD": euros} | {f"EUR/{code}/1M": rates for code, rates in forwards.items()}
        closes = {row["security_id"]: row["close"] for row in tables["prices"] if row["date"] == DAYS[day]}
        closes |= {pair: values[day] for pair, values in rates.items()}
        notices = go_live(desk, ["10:00:00,A,77,", *(f"16:00:05,{name},{c},close" for name, c in closes.items())])
        live = {}
        for name in ("toy", *STRATEGIES):
            assert live_days(desk.home, name), notices
            stored = read_live_day(desk.home, name, dt.date.fromisoformat(DAYS[day]))
            layout = stored.layout
            for (row, variant, currency), level in np.ndenumerate(stored.levels(stored.marks(), slice(None))[-1]):
                live[layout.series[row], layout.variants[variant], layout.currencies[currency]] = level
            desk.step(DAYS[day], name)
        official = {
            (name, row.variant, row.currency): row.level
            for name in ("toy", "toy-usd", "toy-gbp", "equal-usd", "equal-gbp", *STRATEGIES)
            for row in desk.export("levels", index=name).itertuples()
            if row.date == DAYS[day]
        }
        assert len(official) == 5 * 3 * 2 + 5 * 2
        assert live == pytest.approx(official, rel=1e-12)


def test_a_silent_feed_gives_stale_levels_and_an_alert(desk):
    close_the_eve(desk)
    go_live(desk, ["09:30:10,A,112,"])
    assert read_live_day(desk.home, "toy", DAY).marks()["is_stale"].tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert [alert.kind for alert in unclosed_alerts(desk.home)] == [AlertKind.LIVE_STALE]


def test_the_api_gives_the_levels_their_range_and_their_events_to_those_with_the_right(desk, web):  # noqa: F811
    close_the_eve(desk)
    add_users(desk)
    go_live(desk, ["09:30:10,A,114,", "09:31:10,A,5950,", "09:32:10,A,108,", "09:34:10,B,104,"])
    route = "/api/v1/indices/toy/live"
    client = web("cleo")
    levels = [row["level"] for row in client.get(f"{route}?variant=price").json()]
    assert levels == [1050, 1070, 1070, 1040, 1040, 1060, 1060]
    [row] = [row for row in client.get(f"{route}/range").json() if row["variant"] == "price"]
    assert [row[name] for name in ("open", "high", "low", "last", "is_live")] == [1050, 1070, 1040, 1060, False]
    lines = client.get(f"{route}/stream", headers={"Last-Event-ID": "2024-01-04/4"}).text.splitlines()
    layout, *events = (json.loads(line[6:]) for line in lines if line.startswith("data: "))
    assert (layout["series"], [event["levels"][0][0][0] for event in events]) == (["toy"], levels[4:])
    assert (web().get(route).status_code, client.get(route.replace("toy", "other")).status_code) == (401, 403)


@pytest.mark.slow
def test_after_a_kill_it_passes_over_what_standard_input_repeats(desk):
    close_the_eve(desk)
    lines = ["09:30:10,A,114,", "09:31:10,B,104,", "09:32:10,A,112,", "09:33:10,A,108,"]
    with subprocess.Popen(command("live", "--home", desk.path), stdin=subprocess.PIPE, text=True) as process:
        print(HEADER + "\n".join(lines[:3]), file=process.stdin, flush=True)
        wait_for("three levels", lambda: len(price_levels(desk)) == 3 and (desk.path / "live/state.npz").exists())
        assert "already" in subprocess.run(process.args, input="", capture_output=True, text=True, check=False).stderr
        process.kill()
    go_live(desk, lines)
    assert price_levels(desk) == [1050, 1070, 1090, 1080, 1060, 1060, 1060]


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("redis-server"), reason="needs Redis")
def test_after_a_kill_it_catches_up_from_redis(desk, monkeypatch):
    close_the_eve(desk)
    url = f"redis://:only-for-this-test@127.0.0.1:{free_port()}"
    monkeypatch.setenv("INDEX_PIPELINES_REDIS", url)
    words = command("live", "--stream", "trades", "--home", desk.path)
    with (desk.folder / "redis.log").open("wb") as log, start_redis("redis-server", urlsplit(url), log) as server:
        try:
            wait_for("Redis", lambda: listening(urlsplit(url).port))
            with redis.Redis.from_url(url) as sender:
                sender.xadd("trades", {"time": "09:30:10", "security_id": "A", "price": 114})
                sender.xadd("trades", {"lines": "09:31:10,B,104\n09:32:10,A,112"})
                with serving(words, "Live for", desk.folder / "first.log") as process:
                    wait_for("three levels", lambda: len(price_levels(desk)) == 3)
                    process.kill()
                    process.wait()
                sender.xadd("trades", {"lines": "09:33:10,A,108\n09:36:10,A,1"})
                with serving(words, "Live for", desk.folder / "second.log"):
                    wait_for("the rest", lambda: len(price_levels(desk)) == 7)
        finally:
            server.kill()
    assert price_levels(desk) == [1050, 1070, 1090, 1080, 1060, 1060, 1060]
