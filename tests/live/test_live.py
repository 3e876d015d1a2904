"""The live service: its levels equal the close, and it goes on after a stop."""

import datetime as dt
import io
import json
import shutil
import subprocess
import threading
from unittest import mock
from urllib.parse import urlsplit

import numpy as np
import pytest
import redis

from index_pipelines.admin.alerts import AlertKind, unclosed_alerts
from index_pipelines.admin.open_alerts import live_service_alerts
from index_pipelines.cluster.servers import start_redis
from index_pipelines.live import clock
from index_pipelines.live.service import serve
from index_pipelines.live.streams import Stream
from index_pipelines.schedules.processes import listening
from index_pipelines.store.live_levels import Layout, LevelWriter, live_days, read_live_day, thin_out
from index_pipelines.web import catalogue
from index_pipelines.web.api import live as live_routes
from tests.calculation.toy import DAYS, fx_rows, toy_tables
from tests.desk import command, played_once
from tests.operations.test_client_files import CLOSES, EVENTS
from tests.servers import free_port, serving, wait_for
from tests.team.conftest import _quickly, add_users, web  # noqa: F401

pytestmark = pytest.mark.without_dagster

HEADER = "time,security_id,price,status\n"
DAY = dt.date(2024, 1, 4)
ROUTE = "/api/v1/indices/toy/live"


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


COST = {"trading_cost": 0.01}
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
    "ruled": {"basket": {"parts": ["toy", "short"], "weight": "share(1 / level)", "reset": "daily"} | COST},
    "steady": {
        "underlying": "toy",
        "base_date": DAYS[1],
        "risk_control": {"target": 0.1, "max_exposure": 1.5, "windows": [1], "lag_days": 1, "rate": "overnight"} | COST,
    },
}


@pytest.mark.parametrize(
    "days", [pytest.param([3], id="one day"), pytest.param([1, 2, 4, 5], marks=pytest.mark.slow, id="other days")]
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
        # A risk control needs one return before its base date.
        strategies = [name for name in STRATEGIES if day > 1 or name != "steady"]
        for name in ("toy", *strategies):
            desk.step(DAYS[day - 1], name)
        rates = {"GBP/USD": pounds, "EUR/USD": euros} | {f"EUR/{code}/1M": rates for code, rates in forwards.items()}
        closes = {row["security_id"]: row["close"] for row in tables["prices"] if row["date"] == DAYS[day]}
        closes |= {pair: values[day] for pair, values in rates.items()}
        notices = go_live(desk, ["10:00:00,A,77,", *(f"16:00:05,{name},{c},close" for name, c in closes.items())])
        live = {}
        for name in ("toy", *strategies):
            assert live_days(desk.home, name), notices
            stored = read_live_day(desk.home, name, dt.date.fromisoformat(DAYS[day]))
            layout = stored.layout
            for (row, variant, currency), level in np.ndenumerate(stored.levels(stored.marks(), slice(None))[-1]):
                live[layout.series[row], layout.variants[variant], layout.currencies[currency]] = level
            desk.step(DAYS[day], name)
        official = {
            (name, row.variant, row.currency): row.level
            for name in ("toy", "toy-usd", "toy-gbp", "equal-usd", "equal-gbp", *strategies)
            for row in desk.export("levels", index=name).itertuples()
            if row.date == DAYS[day]
        }
        assert len(official) == 5 * 3 * 2 + len(strategies) * 2
        assert live == pytest.approx(official, rel=1e-12)
    paying = desk.query("SELECT DISTINCT index_id FROM workings WHERE part = 'trading cost' AND date = ?", DAYS[day])
    assert sorted(paying) == [("ruled",), ("steady",)]


def test_a_silent_feed_gives_stale_levels_and_an_alert(desk):
    close_the_eve(desk)
    go_live(desk, ["09:30:10,A,112,"])
    assert read_live_day(desk.home, "toy", DAY).marks()["is_stale"].tolist() == [0, 0, 0, 1, 1, 1, 1]
    assert [alert.kind for alert in unclosed_alerts(desk.home)] == [AlertKind.LIVE_STALE]


def test_the_api_gives_the_levels_their_range_and_their_events_to_those_with_the_right(desk, web):  # noqa: F811
    close_the_eve(desk)
    add_users(desk)
    go_live(desk, ["09:30:10,A,114,", "09:31:10,A,5950,", "09:32:10,A,108,", "09:34:10,B,104,"])
    client = web("cleo")
    levels = [row["level"] for row in client.get(f"{ROUTE}?variant=price").json()]
    assert levels == [1050, 1070, 1070, 1040, 1040, 1060, 1060]
    [row] = [row for row in client.get(f"{ROUTE}/range").json() if row["variant"] == "price"]
    assert [row[name] for name in ("open", "high", "low", "last", "is_live")] == [1050, 1070, 1040, 1060, False]
    lines = client.get(f"{ROUTE}/stream", headers={"Last-Event-ID": "2024-01-04/4"}).text.splitlines()
    layout, *events = (json.loads(line[6:]) for line in lines if line.startswith("data: "))
    assert (layout["series"], [event["levels"][0][0][0] for event in events]) == (["toy"], levels[4:])
    assert (web().get(ROUTE).status_code, client.get(ROUTE.replace("toy", "other")).status_code) == (401, 403)


@pytest.mark.slow
def test_after_a_kill_it_passes_over_what_standard_input_repeats(desk):
    close_the_eve(desk)
    # The last line before the kill is a wrong tick, which would confirm itself if it counted twice.
    lines = ["09:30:10,A,114,", "09:31:10,B,104,", "09:32:10,A,112,", "09:32:10,A,5950,", "09:33:10,A,108,"]
    with subprocess.Popen(command("live", "--home", desk.path), stdin=subprocess.PIPE, text=True) as process:
        print(HEADER + "\n".join(lines[:4]), file=process.stdin, flush=True)
        wait_for("three levels", lambda: len(price_levels(desk)) == 3 and (desk.path / "live/state.npz").exists())
        assert "already" in subprocess.run(process.args, input="", capture_output=True, text=True, check=False).stderr
        assert live_service_alerts(desk.home, clock.now()) == []
        process.kill()
    assert [alert.kind for alert in live_service_alerts(desk.home, clock.now())] == [AlertKind.LIVE_DOWN]
    go_live(desk, lines)
    assert live_service_alerts(desk.home, clock.now()) == []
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
                sender.xadd("trades", {"lines": "09:31:10,B,104\n09:31:20,A,112"})
                with serving(words, "Live for", desk.folder / "first.log") as process:
                    wait_for(
                        "two levels", lambda: len(price_levels(desk)) == 2 and (desk.path / "live/state.npz").exists()
                    )
                    # This wrong tick would confirm itself if it were read again.
                    last = sender.xadd("trades", {"lines": "09:32:10,A,5950"})
                    wait_for("its place", lambda: last in (desk.path / "live/state.npz").read_bytes())
                    process.kill()
                    process.wait()
                sender.xadd("trades", {"lines": "09:33:10,A,108\n09:36:10,A,1"})
                with serving(words, "Live for", desk.folder / "second.log"):
                    wait_for("the rest", lambda: len(price_levels(desk)) == 7)
        finally:
            server.kill()
    assert price_levels(desk) == [1050, 1070, 1080, 1080, 1060, 1060, 1060]


def test_a_stop_in_a_session_is_an_alert_until_the_session_ends(desk, monkeypatch, web):  # noqa: F811
    close_the_eve(desk)
    now, end = (dt.datetime.fromisoformat(f"2024-01-04T{time}-05:00") for time in ("09:31", "09:36"))
    monkeypatch.setattr(clock, "now", lambda: now)
    go_live(desk, ["09:30:10,A,112,"])
    assert [alert.kind for alert in live_service_alerts(desk.home, now)] == [AlertKind.LIVE_DOWN]
    assert live_service_alerts(desk.home, end) == []
    # A service that dies leaves the file as it wrote it at its start.
    (desk.path / "live/on-duty").write_text("")
    assert "index-pipelines live" in web().get("/desk").text


def test_an_index_is_stale_even_if_another_of_the_same_hours_trades(desk):
    close_the_eve(desk)
    desk.load(compositions=[{"index_id": "other", "date": "2024-01-02", "security_id": "B", "index_shares": 10}])
    desk.rulebook(id="other", intraday={"interval_seconds": 60, "end": dt.time(9, 36)})
    desk.step("2024-01-03", "other")
    go_live(desk, [f"09:3{minute}:10,A,112," for minute in range(6)])
    stale = {name: int(read_live_day(desk.home, name, DAY).marks()["is_stale"].sum()) for name in ("toy", "other")}
    assert stale == {"toy": 0, "other": 4}


def store_levels(desk, day, levels):
    writer = LevelWriter(desk.home, "toy", Layout(day, ["toy"], ["price"], ["USD"]))
    for second, level in enumerate(levels):
        writer.add(second, np.full((1, 1, 1), level), is_stale=False)
    writer.flush()
    return read_live_day(desk.home, "toy", day)


def test_a_subscriber_is_not_sent_the_day_before_when_its_session_is_suspended(desk, web, monkeypatch):  # noqa: F811
    close_the_eve(desk)
    earlier, today = store_levels(desk, dt.date(2024, 1, 3), [90, 91]), store_levels(desk, DAY, [100])
    monkeypatch.setattr(catalogue, "live_day", mock.Mock(side_effect=[today, earlier, earlier]))
    monkeypatch.setattr(live_routes, "is_service_running", mock.Mock(side_effect=[True, True, False]))
    monkeypatch.setattr(live_routes, "_CHECK_SECONDS", -1)
    lines = web().get(f"{ROUTE}/stream").text.splitlines()
    assert [line for line in lines if line.startswith("id: ")] == [f"id: {DAY}/1"]


@pytest.mark.slow
def test_the_command_thins_out_old_sessions_only_when_asked(desk):
    close_the_eve(desk)
    days = [store_levels(desk, dt.date(2023, 12, day), [100]) for day in (4, 5)]
    for options, expected in (([], [False, False]), (["--keep-days", "30"], [True, False])):
        subprocess.run(command("live", *options, "--home", desk.path), input=HEADER, text=True, check=True)
        assert [day.is_thinned_out for day in days] == expected


def test_an_old_session_keeps_only_its_range(desk, web):  # noqa: F811
    close_the_eve(desk)
    old, recent, in_use = (dt.date(2023, 12, day) for day in (1, 20, 2))
    for day in (old, recent, in_use):
        store_levels(desk, day, [100, 104, 97, 101])
    for _ in range(2):
        thin_out(desk.home, dt.date(2023, 12, 5), {"toy": in_use})
    assert [path.parent.name for path in sorted(desk.path.glob("live/*/*.levels"))] == [str(in_use), str(recent)]
    assert live_days(desk.home, "toy") == [old, in_use, recent]
    [row] = web().get(f"{ROUTE}/range?date={old}").json()
    assert [row[name] for name in ("open", "high", "low", "last")] == [100, 104, 97, 101]
    assert [web().get(f"{ROUTE}?date={day}").status_code for day in (old, recent)] == [404, 200]


@pytest.mark.slow
def test_a_client_gets_no_live_level_of_an_index_that_follows_a_suspended_one(desk, web):  # noqa: F811
    close_the_eve(desk)
    rules = {"base_date": "2024-01-02", "base_value": 1000, "underlying": "toy", "leverage": {"factor": 2}}
    desk.rulebook(rules, id="twice")
    desk.step("2024-01-03", "twice")
    add_users(desk)
    desk.do("user", "change", "cleo", "--role", "client", "--index", "twice")
    go_live(desk, ["09:30:10,A,114,"])
    route = ROUTE.replace("toy", "twice")
    assert web("cleo").get(route).json()
    desk.decide("disruptions", action="suspend_publication", valid_from=str(DAY))
    assert (web("cleo").get(route).json(), bool(web("vic").get(route).json())) == ([], True)
