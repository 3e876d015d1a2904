"""The live service while it runs, by a clock that the test sets: silence, late closes, and the next session."""

import datetime as dt
import os
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest

from index_pipelines.admin.alerts import AlertKind, unclosed_alerts
from index_pipelines.live import clock, service
from index_pipelines.live.streams import Stream
from index_pipelines.store.live_levels import read_live_day
from tests.live.test_live import HEADER, close_the_eve
from tests.servers import wait_for

pytestmark = [pytest.mark.without_dagster, pytest.mark.slow]

THURSDAY, FRIDAY = dt.date(2024, 1, 4), dt.date(2024, 1, 5)


class Running:
    """A service in a thread of this process, with a pipe for its trades."""

    def __init__(self, desk, monkeypatch):
        self._desk = desk
        self.notices = []
        self.at("2024-01-04 09:00")
        monkeypatch.setattr(clock, "now", lambda: self.now)
        monkeypatch.setattr(service, "_LOOK_FOR_CLOSES_SECONDS", 0.05)
        monkeypatch.setattr(service, "_FIRST_TRADE_SECONDS", 0)

    def at(self, time_in_new_york):
        self.now = dt.datetime.fromisoformat(f"{time_in_new_york}-05:00")

    @contextmanager
    def up(self):
        reading, writing = os.pipe()
        with os.fdopen(reading, "rb") as source, ThreadPoolExecutor() as threads:
            with os.fdopen(writing, "w", buffering=1) as self._pipe:
                stream = Stream("trades", self.notices.append, source)
                self._serving = threads.submit(
                    service.serve, self._desk.home, stream, None, self.notices.append, threading.Event()
                )
                self._pipe.write(HEADER)
                self.wait_for_sessions(1)
                yield self
            self._serving.result()

    def send(self, *lines):
        """Sends some lines, and waits for the notice about one more, which shows that the service has had them."""
        count = self._count_of("trades, row")
        self.write(*lines, "2099-01-01T00:00:00,A,1,")
        self.wait_for("the lines to be read", lambda: self._count_of("trades, row") > count)

    def write(self, *lines):
        self._pipe.write("".join(f"{line}\n" for line in lines))

    def _count_of(self, start):
        return sum(notice.startswith(start) for notice in self.notices)

    def wait_for(self, what, condition):
        wait_for(what, lambda: condition() or (self._serving.done() and self._serving.result()))

    def wait_for_sessions(self, count):
        self.wait_for("a session", lambda: self._count_of("Live for") >= count)

    def levels(self, day, count, index_id="toy"):
        """Waits for some levels of the price variant, and returns all that there are."""
        self.wait_for("levels", lambda: read_live_day(self._desk.home, index_id, day).mark_count() >= count)
        stored = read_live_day(self._desk.home, index_id, day)
        return stored.levels(stored.marks(), 0)[:, 0, 0].tolist()


@pytest.fixture
def _warehouse_kept_open():
    """The service reads the warehouse from a thread, so the file is opened for each use, as it is for a user."""


@pytest.fixture
def running(desk, monkeypatch):
    close_the_eve(desk)
    return Running(desk, monkeypatch)


def alert_texts(desk):
    return [alert.text for alert in unclosed_alerts(desk.home) if alert.kind is AlertKind.LIVE_STALE]


def test_times_of_day_go_on_in_the_next_session(desk, running):
    with running.up():
        running.at("2024-01-04 09:29:50")
        running.send("09:30:10,A,114,")
        running.at("2024-01-04 09:37")
        running.send("09:36:01,A,120,close", "09:36:01,B,90,close")
        assert running.levels(THURSDAY, 8) == [1050, *[1070] * 6, 1050]
        desk.step("2024-01-04")
        running.wait_for_sessions(2)
        # A late line of Thursday must not count for Friday, whichever way its time is written.
        running.send("09:36:30,A,121,close", "2024-01-04T09:36:30,A,121,close")
        running.at("2024-01-05 09:29:50")
        running.send("09:30:10,B,94,")
        running.at("2024-01-05 09:31:30")
        running.send("09:31:10,OTHER,1,")
        assert running.levels(FRIDAY, 2) == [1050, (1200 + 940) / 2]


def test_a_feed_that_is_silent_from_the_next_open_raises_an_alert(desk, running):
    with running.up():
        running.send("09:00:00,A,114,")
        desk.step("2024-01-04")
        running.wait_for_sessions(2)
        running.at("2024-01-05 09:34:30")
        assert running.levels(FRIDAY, 5) == [1050] * 5
        running.wait_for("an alert", lambda: alert_texts(desk))


def test_time_goes_on_while_a_feed_only_repeats_an_old_trade(desk, running, monkeypatch):
    monkeypatch.setattr(service, "_STALLED_SECONDS", 0.2)
    # With this wait, the service never finds the stream empty.
    monkeypatch.setattr(service, "_WAIT_SECONDS", 60)
    with running.up():
        running.at("2024-01-04 09:30:59")
        running.send("09:30:59.5,A,114,")
        running.at("2024-01-04 09:31:30")
        stored = read_live_day(desk.home, "toy", THURSDAY)
        for _ in range(3000):
            running.write("09:30:59.5,A,114,")
            if stored.mark_count() > 1:
                break
            time.sleep(0.01)
        assert stored.levels(stored.marks(), 0)[:, 0, 0].tolist() == [1050, 1070]


def test_todays_trades_never_go_into_yesterdays_session(desk, running):
    with running.up():
        running.at("2024-01-04 09:37")
        assert running.levels(THURSDAY, 7) == [1050] * 7
        running.at("2024-01-05 16:01")
        running.send("16:00:05,A,130,close")
    assert running.levels(THURSDAY, 7) == [1050] * 7


def test_a_close_with_the_time_of_the_bell_counts_after_the_last_level_and_amid_other_trades(desk, running):
    with running.up():
        running.at("2024-01-04 09:36:05")
        running.levels(THURSDAY, 7)
        running.write("09:36:00,A,130,close")
        stored = read_live_day(desk.home, "toy", THURSDAY)
        for _ in range(3000):
            running.write("09:36:04,OTHER,1,")
            if stored.mark_count() > 7:
                break
            time.sleep(0.01)
        assert stored.levels(stored.marks(), 0)[-1, 0, 0] == (1300 + 1000) / 2


def test_another_indexs_close_leaves_the_days_trades_correctable(desk, running):
    desk.load(compositions=[{"index_id": "other", "date": "2024-01-02", "security_id": "B", "index_shares": 10}])
    desk.rulebook(id="other")
    with running.up():
        running.at("2024-01-04 09:30:00")
        running.send("09:30:01,A,114,", "09:30:02,A,116,")
        desk.step("2024-01-04", "other")
        running.wait_for_sessions(2)
        running.send("09:30:03,A,,cancel")
        running.at("2024-01-04 09:31:05")
        running.send("09:31:01,OTHER,1,")
        assert running.levels(THURSDAY, 2) == [1050, 1070]


def test_an_event_that_is_loaded_before_the_open_is_taken_up(desk, running):
    with running.up():
        desk.load(corporate_actions="security_id,ex_date,kind,new_shares,old_shares\nA,2024-01-04,split,2,1")
        desk.step("2024-01-03")
        running.wait_for_sessions(2)
        running.at("2024-01-04 09:29:59")
        running.send("09:29:59,A,57,")
        running.at("2024-01-04 09:30:05")
        assert running.levels(THURSDAY, 1) == [(20 * 57 + 1000) / 2]
