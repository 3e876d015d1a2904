"""Alerts, in the UI and on a webhook."""

import datetime as dt
import hashlib
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from index_pipelines.admin.alerts import Alert, AlertKind, deliver, raise_alert, recent_alerts, unclosed_alerts
from index_pipelines.schedules import alerting
from index_pipelines.schedules.banner import read_banner
from index_pipelines.store.live_levels import folder_of, note_service_started, service_lock
from index_pipelines.store.settings import WEBHOOK_VARIABLE
from tests.desk import values_in
from tests.schedules.daemon import SPLIT, check_inputs, drop


@pytest.fixture(autouse=True)
def _look_for_late_indices_at_every_tick(monkeypatch):
    monkeypatch.setattr(alerting, "_LOOK_AGAIN_SECONDS", 0)


@pytest.fixture
def webhook(monkeypatch):
    """Yields a server that keeps what is posted to it, and answers with its `statuses` and then with 200."""

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            server.posts.append((self.headers["Content-Type"], json.loads(body)))
            self.send_response(server.statuses.pop(0) if server.statuses else 200)
            self.send_header("Location", "/moved")
            self.end_headers()

        def do_GET(self):
            self.send_response(200)
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.posts, server.statuses = [], []
        monkeypatch.setenv(WEBHOOK_VARIABLE, f"http://127.0.0.1:{server.server_port}/hook")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def open_alerts(desk):
    return desk.json("status")["open_alerts"]


def raised(daemon):
    """Evaluates the alerts sensor once, and returns the text of each new alert by kind."""
    daemon.sense("alerts")
    assert all(event.asset_key == alerting.ALERTS.key for event in daemon.events)
    return {event.metadata["Kind"].value: event.metadata["Alert"].value for event in daemon.events}


def test_a_failed_run_and_a_late_index_each_raise_one_alert(strict, daemon):
    alerts = raised(daemon)
    assert list(alerts) == ["late"]
    assert values_in(alerts["late"])[-1] == "2024-01-08"

    strict.load(corporate_actions=SPLIT)
    check_inputs(strict)
    daemon.settle()
    alerts = raised(daemon)
    assert list(alerts) == ["run_failed"]
    assert "index-pipelines approve toy" in alerts["run_failed"]
    assert raised(daemon) == {}
    [failed] = (alert for alert in open_alerts(strict) if alert["kind"] == "run_failed")
    assert failed["index_id"] == "toy"
    assert values_in(failed["state"], "held", "approve") == ["held", "2024-01-03", "approve"]

    strict.act("withdraw", "corporate_actions.csv")
    daemon.settle()
    assert [alert["kind"] for alert in open_alerts(strict)] == ["late"]


def test_an_index_is_not_judged_while_it_runs_but_the_others_are(published, daemon):
    run = daemon.pretend_running("calculate_toy")
    assert raised(daemon) == {}
    daemon.instance.report_run_canceled(run)
    daemon.pretend_running("calculate_another")
    assert list(raised(daemon)) == ["late"]


def test_an_alert_is_posted_until_it_gets_through_and_then_no_more(published, daemon, webhook):
    webhook.statuses = [503]
    text = raised(daemon)["late"]
    assert [raised(daemon), raised(daemon)] == [{}, {}]
    (content_type, first), (_, second) = webhook.posts
    assert content_type == "application/json"
    assert first == second
    assert list(first) == ["kind", "key", "index_id", "text", "raised_at", "state"]
    assert (first["kind"], first["index_id"], first["text"]) == ("late", "toy", text)


@pytest.mark.parametrize(("status", "words"), [(302, "redirect"), (307, "redirect"), (400, "400")])
def test_a_redirect_or_a_refusal_is_no_delivery_and_blocks_no_later_alert(desk, webhook, status, words):
    now, address = dt.datetime.now(dt.UTC), os.environ[WEBHOOK_VARIABLE]
    for age, key in ((2, "first"), (1, "second")):
        raise_alert(desk.home, Alert(AlertKind.LATE, key, "toy", key), now - dt.timedelta(minutes=age))
    webhook.statuses = [status]
    trouble = deliver(desk.home, address, now)
    assert words in trouble
    assert "127.0.0.1" not in trouble
    assert [alert.delivered for alert in recent_alerts(desk.home, now)] == [False, True]
    assert deliver(desk.home, address, now) is None
    assert [body["key"] for _, body in webhook.posts] == ["first", "second", "first"]


def test_broken_settings_raise_an_alert_and_hide_no_other(published, daemon):
    published.home.settings.write_text("settle_second = 1")
    alerts = raised(daemon)
    assert set(alerts) == {"late", "home_unusable"}
    assert "settle_second" in alerts["home_unusable"]

    published.home.settings.unlink()
    assert (raised(daemon), read_banner(published.home)["open"]) == ({}, 1)
    published.home.settings.write_text("settle_second = 1")
    assert (list(raised(daemon)), read_banner(published.home)["open"]) == (["home_unusable"], 2)


def test_a_refused_files_alert_is_open_until_its_name_loads_or_it_is_taken_away(toy, daemon):
    for name in ("prices.csv", "notes.csv"):
        drop(toy, name, "a,b\n1,2")
    daemon.load()
    assert list(raised(daemon)) == ["run_failed"]
    drop(toy, "prices.csv", "date,security_id,close\n2024-01-08,A,140")
    assert daemon.load().success
    assert len(open_alerts(toy)) == 1
    next(toy.home.rejected.glob("*/notes.csv")).unlink()
    assert (open_alerts(toy), raised(daemon), read_banner(toy.home)["open"]) == ([], {}, 0)


def test_the_alerts_of_an_earlier_release_are_read_and_closed_once_over(published, daemon):
    published.home.alerts.mkdir()
    for kind, key in (("held", "toy 2024-01-04"), ("run_failed", "a run")):
        fields = {"kind": kind, "key": key, "index_id": "toy", "text": "old", "raised_at": "2024-01-04T22:00:00+00:00"}
        name = f"{kind}-{hashlib.sha256(key.encode()).hexdigest()[:16]}.json"
        (published.home.alerts / name).write_text(json.dumps(fields | {"delivered": True}))
    daemon.cursors["alerts"] = json.dumps([1.7e9, 1.7e9])
    assert (open_alerts(published), list(raised(daemon))) == ([], ["late"])
    assert [alert.kind for alert in unclosed_alerts(published.home)] == ["late"]


def test_a_damaged_warehouse_raises_an_alert(toy, daemon):
    toy.home.warehouse.path.write_bytes(b"damaged" * 1000)
    assert "warehouse.duckdb" in raised(daemon)["home_unusable"]


def test_a_live_service_that_has_died_raises_an_alert_until_it_runs_again(toy, daemon):
    stale = Alert(AlertKind.LIVE_STALE, "live", None, "No trades have come.")
    with service_lock(toy.home):
        folder_of(toy.home).mkdir()
        note_service_started(toy.home)
        raise_alert(toy.home, stale, dt.datetime.now(dt.UTC))
        assert raised(daemon) == {}
        assert [alert["kind"] for alert in open_alerts(toy)] == [AlertKind.LIVE_STALE]
    assert list(raised(daemon)) == [alert.kind for alert in unclosed_alerts(toy.home)] == [AlertKind.LIVE_DOWN]
    with service_lock(toy.home):
        assert (raised(daemon), unclosed_alerts(toy.home)) == ({}, [])


def test_a_feeds_refused_file_keeps_its_alert_open_and_its_check_failed(toy, daemon):
    toy.home.settings.write_text('settle_seconds = 0\n[[feeds]]\nname = "share"\nurl = "../share"\n')
    toy.write("share/prices.csv", "date,security_id,close\n2024-01-08,A,soon")
    toy.refused("fetch")
    assert "prices.csv" in raised(daemon)[AlertKind.CONNECTION]
    toy.do("fetch")
    assert (raised(daemon), len(unclosed_alerts(toy.home))) == ({}, 1)
    daemon.sense("feed_share")
    assert [event.passed for event in daemon.events] == [False]
