"""Files that are dropped into the inbox."""

import hashlib
import os
import sys
import time
from types import SimpleNamespace

import pytest

from index_pipelines.errors import WarehouseError
from index_pipelines.ingest import inbox
from index_pipelines.schedules import inbox as sensor
from index_pipelines.schedules.run_failures import failure_reason
from index_pipelines.store.registry import registered
from tests.desk import values_in
from tests.schedules.daemon import DECREMENT, SPLIT, drop


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=time.time(), time=lambda: clock.now)
    monkeypatch.setattr(sensor, "time", clock)
    return clock


def sha256(path):
    return hashlib.sha256(path.read_bytes()).hexdigest()


def names(request):
    return [file["name"] for file in request.run_config["ops"]["load_files"]["config"]["files"]]


def test_a_growing_file_is_left_until_it_has_settled(desk, daemon, clock):
    desk.home.settings.unlink()
    for name in ("prices.csv.part", ".prices.csv", "~$prices.csv"):
        drop(desk, name, "unfinished")
    for rows in range(1, 4):
        drop(desk, "prices.csv", "a row\n" * rows)
        assert daemon.sense("inbox") == []
        assert values_in(daemon.skip_message) == ["prices.csv"]
        clock.now += 9
    assert daemon.sense("inbox") == []
    clock.now += 2
    assert list(map(names, daemon.sense("inbox"))) == [["prices.csv"]]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells who has a file open")
def test_a_file_that_is_open_for_writing_is_left_however_long_its_writer_pauses(desk, daemon, clock):
    with drop(desk, "corporate_actions.csv", SPLIT).open("a"):
        assert daemon.sense("inbox") == []
        clock.now += 3600
        assert daemon.sense("inbox") == []
    assert len(daemon.sense("inbox")) == 1


def test_a_file_is_archived_by_its_hash_and_an_edited_one_is_seen_again(toy, daemon):
    for new_shares in (2, 3, 2):
        path = drop(toy, "corporate_actions.csv", SPLIT.replace("split,2", f"split,{new_shares}"))
        os.utime(path, (0, 0))  # As a copy that keeps its time does.
        archived = toy.home.archive / sha256(path) / path.name
        assert daemon.load().success
        assert toy.query("SELECT new_shares FROM corporate_actions") == [(new_shares,)]
        assert sha256(archived) == archived.parent.name
        assert not path.exists()


def test_a_file_that_changes_before_its_load_starts_is_not_read(toy, daemon):
    path = drop(toy, "prices.csv", "date,security_id,close\n2024-01-08,A,140")
    [request] = daemon.sense("inbox")
    drop(toy, "prices.csv", "date,security_id,close\n2024-01-08,A,1")
    assert daemon.execute(request).success
    assert path.exists()
    assert toy.query("FROM prices WHERE date = '2024-01-08'") == []


def test_a_bad_file_is_set_aside_fails_the_run_and_blocks_no_other(toy, daemon, monkeypatch):
    honest = inbox.load_paths
    monkeypatch.setattr(
        inbox,
        "load_paths",
        lambda home, paths, *a, **k: 1 / 0 if "fx" in paths[0].name else honest(home, paths, *a, **k),
    )
    reasons = {
        drop(toy, "prices.csv", "date,security_id,close\n2024-01-08,A,-1"): "close",
        drop(toy, "notes.csv", "a,b\n1,2"): "no layout fits",
        drop(toy, "broken.toml", "id = "): "not valid TOML",
        drop(toy, "fx.csv", "a file that meets a fault of ours"): "ZeroDivisionError",
    }
    kept = {toy.home.rejected / sha256(path) / path.name: reason for path, reason in reasons.items()}
    drop(toy, "vendor/corporate_actions.csv", SPLIT)

    result = daemon.load()
    assert not result.success
    for path, reason in kept.items():
        assert path.exists()
        assert reason in path.with_name(f"{path.name}.reason.txt").read_text()
        assert f"{path.name} was set aside" in failure_reason(daemon.instance, result.run_id)
    assert toy.query("SELECT kind FROM corporate_actions") == [("split",)]
    assert daemon.sense("inbox") == []
    assert "empty" in daemon.skip_message


def test_a_good_file_outlasts_a_failed_write_and_is_tried_again(toy, daemon, clock, monkeypatch):
    def full(*_, **__):
        raise WarehouseError("the disk is full")

    monkeypatch.setattr(inbox, "load_paths", full)
    drop(toy, "corporate_actions.csv", SPLIT)
    assert not daemon.load().success
    assert daemon.sense("inbox") == []
    clock.now += 301
    assert list(map(names, daemon.sense("inbox"))) == [["corporate_actions.csv"]]


def test_rulebooks_are_registered_each_after_the_one_that_it_follows(toy, daemon):
    for path in (toy.rulebook(DECREMENT), toy.rulebook()):
        path.rename(toy.home.inbox / path.name)
    assert daemon.load().success
    assert set(registered(toy.home)) == {"toy", "less"}


def test_the_settings_say_how_dates_and_decimals_are_written(toy, daemon):
    toy.home.settings.write_text('settle_seconds = 0\ndate_order = "day-first"\ndecimal = "comma"')
    drop(toy, "prices.csv", "date;security_id;close\n08/01/2024;A;1,250")
    assert daemon.load().success
    assert toy.query("SELECT close FROM prices WHERE date = '2024-01-08'") == [(1.25,)]
