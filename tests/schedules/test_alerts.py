"""Alerts, in the UI and on a webhook."""

import datetime as dt
import json
import os
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest

from index_pipelines.admin.alerts import Alert, deliver, raise_alert, recent_alerts
from index_pipelines.schedules import alerting
from index_pipelines.store.settings import WEBHOOK_VARIABLE
from tests.schedules.daemon import SPLIT, check_inputs


@pytest.fixture(autouse=True)
def _look_for_late_indices_at_every_tick(monkeypatch):
    monkeypatch.setattr(alerting, "_LATE_CHECK_SECONDS", 0)


@pytest.fixture
def webhook(monkeypatch):
    """A server that keeps what is posted, and answers with its `statuses` and then with 200."""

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


def raised(daemon):
    daemon.sense("alerts")
    assert all(event.asset_key == alerting.ALERTS.key for event in daemon.events)
    return {event.metadata["Kind"].value: event.metadata["Alert"].value for event in daemon.events}


def test_a_failed_run_and_a_late_index_each_raise_one_alert(strict, daemon):
    alerts = raised(daemon)
    assert list(alerts) == ["late"]
    assert "waits for the closes of 2024-01-08" in alerts["late"]

    strict.load(corporate_actions=SPLIT)
    check_inputs(strict)
    daemon.settle()
    alerts = raised(daemon)
    assert list(alerts) == ["run_failed"]
    assert alerts["run_failed"].startswith("The run of toy failed: ")
    assert "index-pipelines approve toy" in alerts["run_failed"]
    assert raised(daemon) == {}


def test_an_alert_is_posted_until_it_gets_through_and_then_no_more(published, daemon, webhook):
    webhook.statuses = [503]
    text = raised(daemon)["late"]
    assert [raised(daemon), raised(daemon)] == [{}, {}]
    (content_type, first), (_, second) = webhook.posts
    assert content_type == "application/json"
    assert first == second
    assert list(first) == ["kind", "key", "index_id", "text", "raised_at"]
    assert (first["kind"], first["index_id"], first["text"]) == ("late", "toy", text)


@pytest.mark.parametrize(("status", "words"), [(302, "a redirect"), (307, "a redirect"), (400, "answered 400")])
def test_a_redirect_or_a_refusal_is_no_delivery_and_blocks_no_later_alert(desk, webhook, status, words):
    now, address = dt.datetime.now(dt.UTC), os.environ[WEBHOOK_VARIABLE]
    for age, key in ((2, "first"), (1, "second")):
        raise_alert(desk.home, Alert("late", key, "toy", key), now - dt.timedelta(minutes=age))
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


def test_a_damaged_warehouse_raises_an_alert(toy, daemon):
    toy.home.warehouse.path.write_bytes(b"damaged" * 1000)
    assert "warehouse.duckdb cannot be used" in raised(daemon)["home_unusable"]
