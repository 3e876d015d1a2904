"""Feeds: what they take, what they leave, and what they say when they fail."""

import datetime as dt
import shutil
import sqlite3
import threading
import tomllib
import zipfile
from contextlib import closing
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from unittest import mock

import paramiko
import pytest

from index_pipelines.admin.connections import connection_states
from index_pipelines.admin.open_alerts import connection_alerts
from index_pipelines.store.transfers import Attempt
from tests.desk import price_rows
from tests.servers import S3Server
from tests.support import as_csv
from tests.transfers.far_ends import PASSWORD, Sftp, settle

pytestmark = pytest.mark.without_dagster

QUERY = "select day as date, ticker as security_id, px as close from closes where ticker like '%'"
MONDAY = price_rows(["2024-01-08"], A=[131], B=[81])


def in_database(desk, *statements):
    with closing(sqlite3.connect(desk.folder / "vendor.db")) as database, database:
        for statement in ("create table if not exists closes (day, ticker, px)", *statements):
            database.execute(statement)
    feed = {"name": "vendor", "url": f"sqlite:///{desk.folder}/vendor.db", "query": QUERY, "table": "prices"}
    settle(desk, feeds=[feed])


def closes(desk):
    with desk.home.warehouse.reading() as reader:
        rows = reader.table("prices")
    return rows[rows["date"] >= "2024-01-08"].set_index("security_id")["close"].to_dict()


def outcomes(desk):
    return sorted(entry["outcome"] for entry in desk.json("transfers"))


def test_a_query_loads_only_what_is_new_and_its_load_can_be_withdrawn(toy):
    in_database(toy, "insert into closes values ('2024-01-08', 'A', 131.125), ('2024-01-08', 'B', 81)")
    toy.do("fetch")
    assert toy.do("fetch").out == ""
    assert closes(toy) == {"A": 131.125, "B": 81}
    in_database(toy, "update closes set px = 82 where ticker = 'B'")
    toy.do("fetch")
    assert closes(toy) == {"A": 131.125, "B": 82}
    archived = sorted(path.read_text().count("\n") for path in toy.path.glob("archive/**/*prices_vendor*.csv"))
    assert archived == [2, 3]
    toy.act("withdraw", max(load["number"] for load in toy.json("loads")))
    toy.do("fetch")
    assert closes(toy) == {"A": 131.125, "B": 81}


def test_refused_rows_all_come_once_the_fault_is_mended(toy):
    in_database(toy, "insert into closes values ('2024-01-08', 'A', 131), ('2024-01-08', 'B', 'soon')")
    assert "soon" in toy.refused("fetch")
    toy.refused("fetch")
    in_database(toy, "update closes set px = 81 where ticker = 'B'")
    toy.do("fetch")
    assert (closes(toy), outcomes(toy)) == ({"A": 131, "B": 81}, ["loaded", "refused"])


def test_a_folder_gives_each_finished_file_once(toy):
    settle(toy, feeds=[{"name": "share", "url": str(toy.folder / "share")}])
    toy.write("share/prices.csv", MONDAY)
    toy.write("share/prices_late.csv.part", price_rows(["2024-01-08"], A=[1]))
    toy.do("fetch")
    toy.write("share/prices.csv", MONDAY)
    assert toy.do("fetch").out == ""
    assert closes(toy) == {"A": 131, "B": 81}
    toy.write("share/prices.csv", price_rows(["2024-01-08"], A=[132.5], B=[81]))
    toy.do("fetch")
    assert closes(toy) == {"A": 132.5, "B": 81}


def test_a_web_address_is_fetched_and_its_key_is_not_logged(toy, monkeypatch):
    pytest.importorskip("aiohttp")
    toy.write("site/prices.csv", MONDAY)
    handler = partial(SimpleHTTPRequestHandler, directory=toy.folder / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=(0.01,)).start()
        settle(toy, feeds=[{"name": "web", "url": f"http://127.0.0.1:{server.server_port}/prices.csv?key=${{KEY}}"}])
        monkeypatch.setenv("KEY", "hunter2")
        answers = [toy.attempt("fetch") for _ in range(2)]
        server.shutdown()
    assert [(answer.status, answer.out.count("\n")) for answer in answers] == [(0, 1), (0, 0)]
    assert (closes(toy), [entry["item"] for entry in toy.json("transfers")]) == ({"A": 131, "B": 81}, ["prices.csv"])


def test_a_file_that_is_still_growing_is_left(toy):
    settle(toy, feeds=[{"name": "share", "url": str(toy.folder / "share")}])
    path = toy.write("share/prices.csv", "date,security_id,close\n2024-01-08,A,13")
    with mock.patch("index_pipelines.transfers.feeds.time.sleep", side_effect=lambda _: toy.write(path, MONDAY)):
        toy.do("fetch")
    assert closes(toy) == {}
    toy.do("fetch")
    assert closes(toy) == {"A": 131, "B": 81}


def test_a_bad_file_is_set_aside_and_stops_no_other(toy):
    settle(toy, feeds=[{"name": "share", "url": f"{toy.folder}/share/*.csv", "table": "prices"}])
    toy.write("share/a.csv", "date,security_id,close\n2024-01-08,A,soon")
    toy.write("share/b.csv", MONDAY)
    assert "a.csv" in toy.refused("fetch")
    assert closes(toy) == {"A": 131, "B": 81}
    assert list(toy.path.glob("rejected/**/*a.csv"))


@pytest.mark.parametrize("remedy", ["mended", "taken away"])
def test_a_feed_is_not_current_while_a_refused_file_is_set_aside(toy, remedy):
    def troubles():
        states = connection_states(toy.home, dt.datetime.now(dt.UTC))
        return states[0].state, [alert.key.rpartition("/")[2] for alert in connection_alerts(states)]

    settle(toy, feeds=[{"name": "share", "url": "../share", "table": "prices"}])
    for name in "ab":
        toy.write(f"share/{name}.csv", f"date,security_id,close\n2024-01-08,A,soon {name}")
    toy.refused("fetch")
    assert troubles() == ("refused", ["a.csv", "b.csv"])
    next(toy.path.glob("rejected/*/a.csv")).unlink()
    toy.do("fetch")
    assert troubles() == ("refused", ["b.csv"])
    if remedy == "mended":
        toy.write("share/b.csv", MONDAY)
    else:
        next(toy.path.glob("rejected/*/b.csv")).unlink()
    toy.do("fetch")
    assert troubles() == ("current", [])


@pytest.mark.slow
@pytest.mark.skipif(not shutil.which("weed"), reason="needs SeaweedFS")
def test_a_feed_from_s3(toy, monkeypatch):
    folder, pattern = ({"name": "bucket", "url": f"s3://indices/vendor{ending}"} for ending in ("", "/*"))
    with S3Server(toy.folder, monkeypatch).up() as server:
        settle(toy, feeds=[folder])
        assert "/*" in toy.refused("fetch")
        settle(toy, feeds=[pattern])
        toy.do("fetch")
        server.files.pipe_file("indices/vendor/prices.csv", as_csv(MONDAY).encode())
        server.files.pipe_file("indices/vendor/prices_late.csv.part", b"date,security_id,close\n2024-01-08,A,1")
        toy.do("fetch")
        settle(toy, feeds=[folder])
        assert (closes(toy), toy.do("fetch").out) == ({"A": 131, "B": 81}, "")
        # The new file has the size of the old one, and can have its time to the second too.
        server.files.pipe_file("indices/vendor/prices.csv", as_csv(MONDAY).replace("131", "132").encode())
        toy.do("fetch")
    assert (closes(toy), outcomes(toy)) == ({"A": 132, "B": 81}, ["loaded", "loaded"])
    assert "only-for-this-test" not in toy.refused("fetch")


def test_a_refused_file_comes_again_with_new_options_and_a_link_is_followed(toy):
    feed = {"name": "share", "url": str(toy.folder / "share")}
    settle(toy, feeds=[feed])
    (toy.folder / "share").mkdir()
    (toy.folder / "share/prices.csv").symlink_to(toy.write("real.csv", "date,security_id,close\n01/08/2024,A,131"))
    toy.refused("fetch")
    assert toy.do("fetch").out == ""
    settle(toy, feeds=[feed | {"options": "--date-order month-first"}])
    toy.do("fetch")
    assert closes(toy) == {"A": 131}


def test_after_a_restore_what_came_since_is_fetched_again(desk):
    desk.load_toy()
    in_database(desk, "insert into closes values ('2024-01-08', 'A', 131)")
    query = {"name": "vendor", "url": "sqlite:///../vendor.db", "query": QUERY, "table": "prices"}
    settle(desk, feeds=[query, {"name": "share", "url": "../share"}])
    desk.write("share/prices.csv", price_rows(["2024-01-08"], B=[81]))
    desk.do("backup", desk.folder / "backup.zip")
    desk.do("fetch")
    desk.do("restore", desk.folder / "backup.zip")
    assert closes(desk) == {}
    desk.do("fetch")
    assert closes(desk) == {"A": 131, "B": 81}


def test_sftp_takes_its_password_from_the_environment_and_refuses_a_new_key(toy, monkeypatch):
    server = Sftp(toy.folder / "sftp")
    settle(toy, feeds=[{"name": "events", "url": f"{server.url}/out"}])
    toy.write("sftp/out/prices.csv", MONDAY)
    assert "SFTP_PASSWORD" in toy.refused("fetch")
    monkeypatch.setenv("SFTP_PASSWORD", PASSWORD)
    assert "vendor" not in toy.refused("fetch")
    with server.up():
        toy.do("fetch")
        assert closes(toy) == {"A": 131, "B": 81}
        server.key = paramiko.ECDSAKey.generate()
        assert "known_hosts" in toy.refused("fetch")


def test_a_password_that_is_written_out_is_in_no_message_or_backup(toy):
    settle(toy, feeds=[{"name": "vendor", "url": "nosuch://me:hunter2@127.0.0.1/x", "query": QUERY, "table": "prices"}])
    assert "hunter2" not in toy.refused("fetch") + toy.attempt("status").out
    others = [
        {"url": "https://hunter2@127.0.0.1/x"},
        {"url": f"https://127.0.0.1/{'hunter2' * 3}/x"},
        {"url": "mssql:///?odbc_connect=PWD%3Dhunter2"},
        {"url": "x", "storage_options": {"auth": ["me", "hunter2"], "headers": {"Cookie": "hunter2"}}},
    ]
    feeds = [*tomllib.loads(toy.home.settings.read_text())["feeds"], *others]
    settle(toy, feeds=[feed | {"name": f"feed-{number}"} for number, feed in enumerate(feeds)])
    toy.do("backup", toy.folder / "backup.zip")
    with zipfile.ZipFile(toy.folder / "backup.zip") as backup:
        assert "settings.toml" in backup.namelist()
        assert not [name for name in backup.namelist() if b"hunter2" in backup.read(name)]


def test_a_feed_is_late_once_its_time_has_passed_on_a_trading_day(toy):
    feed = {"name": "share", "url": "share", "due_by": dt.time(18), "time_zone": "America/New_York", "calendar": "XNYS"}
    settle(toy, feeds=[feed])
    moments = ["2024-01-12T22:59Z", "2024-01-12T23:01Z", "2024-01-15T23:01Z"]
    states = [connection_states(toy.home, dt.datetime.fromisoformat(moment))[0].state for moment in moments]
    assert states == ["not run", "late", "not run"]


def test_the_wait_between_attempts_doubles_up_to_a_limit():
    start = dt.datetime(2024, 1, 8, tzinfo=dt.UTC)
    waits = [(Attempt(tried_at=start, failures=n, error="down").retry_at - start).seconds for n in (1, 2, 3, 50)]
    assert waits == [waits[0], 2 * waits[0], 4 * waits[0], 900]
