"""Three nights with no command typed, between real servers on 127.0.0.1.

Prices come from PostgreSQL and events from SFTP. Files go to SFTP and S3, and announcements by SMTP. The first night is
plain, on the second each server is down for a while, and on the third a delivery is killed halfway.
"""

import json
import os
import shutil
import signal
import threading
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from urllib.parse import urlsplit

import pytest
import sqlalchemy as sa

from index_pipelines.admin.alerts import AlertKind, unclosed_alerts
from index_pipelines.cluster.servers import find_program, start_postgres
from index_pipelines.errors import ClusterError
from index_pipelines.schedules.instance import open_instance
from index_pipelines.store import feed_queries
from index_pipelines.store.transfers import TransferLog
from tests.desk import Desk
from tests.servers import S3Server, free_port, living, ui_process, wait_for
from tests.transfers.far_ends import PASSWORD, Sftp, Smtp, settle, whole_revisions

pytestmark = [pytest.mark.slow, pytest.mark.skipif(not shutil.which("weed"), reason="needs SeaweedFS")]

EVENT = "security_id,ex_date,kind,amount\n{},{},special_dividend,10"
DELIVERIES = ("by-sftp", "by-s3", "by-mail")


class Postgres:
    def __init__(self, folder):
        self._folder = folder
        self.url = f"postgresql://vendor:only-for-this-test@127.0.0.1:{free_port()}/postgres"
        try:
            self._programs = {name: find_program(name) for name in ("initdb", "postgres")}
        except ClusterError:
            pytest.skip("needs PostgreSQL")

    def execute(self, sql):
        engine = sa.create_engine(self.url.replace("://", "+psycopg2://"), poolclass=sa.NullPool)
        with suppress(sa.exc.OperationalError), engine.begin() as connection:
            return connection.exec_driver_sql(sql) is not None
        return False

    @contextmanager
    def up(self):
        with (self._folder / "postgres.log").open("ab") as log:
            server = start_postgres(self._programs, urlsplit(self.url), self._folder / "postgres", log)
        try:
            create = "create table if not exists closes (day date, ticker char(8), px numeric(12, 4))"
            wait_for("PostgreSQL", lambda: self.execute(create))
            yield
        finally:
            server.send_signal(signal.SIGINT)
            server.wait()


def test_three_nights(tmp_path, monkeypatch, request):
    desk = Desk(tmp_path)
    desk.load_toy()
    desk.run()
    postgres, sftp, s3, smtp = Postgres(tmp_path), Sftp(tmp_path / "sftp"), S3Server(tmp_path, monkeypatch), Smtp()
    request.addfinalizer(lambda: shutil.rmtree((tmp_path / "postgres").resolve(), ignore_errors=True))
    monkeypatch.setenv("SFTP_PASSWORD", PASSWORD)
    monkeypatch.setenv("VENDOR_DATABASE", postgres.url)
    query = "select day as date, ticker as security_id, px as close from closes"
    feeds = [
        {"name": "vendor", "url": "${VENDOR_DATABASE}", "query": query, "table": "prices"},
        {"name": "events", "url": f"{sftp.url}/out"},
    ]
    mail = {"sender": "desk@example.com", "to": ["fund@example.com"], "only_announcements": True}
    clients = [{"url": f"{sftp.url}/in"}, {"url": "s3://indices/fund"}, {"url": smtp.url, **mail}]
    settle(
        desk,
        feeds=[feed | {"every_seconds": 10} for feed in feeds],
        deliveries=[{"name": name, "indices": ["toy"], **to} for name, to in zip(DELIVERIES, clients, strict=True)],
    )
    log = TransferLog(desk.home)

    def has_failed(kind, name):
        return (attempt := log.last_attempt(kind, name)) and attempt.error

    def wait_for_the_close(day):
        wait_for(f"the files of {day}", (desk.home.published / "toy" / day / "r001").exists)
        return desk.files(day)["levels"].set_index("variant")["level"]["price"]

    def wait_until_all_is_sent():
        published = set(whole_revisions(desk.home.published))
        for name in DELIVERIES:
            wait_for(name, lambda name=name: published <= log.latest_by_item("delivery", name).keys())
        shutil.rmtree(tmp_path / "from-s3", ignore_errors=True)
        s3.files.get("indices/fund", str(tmp_path / "from-s3"), recursive=True)
        assert set(whole_revisions(sftp.root / "in")) == set(whole_revisions(tmp_path / "from-s3")) == published

    def alerts():
        return [alert for alert in unclosed_alerts(desk.home) if alert.kind is AlertKind.CONNECTION]

    # A pays 10 on the 9th, which the evening of the 8th announces.
    desk.write("sftp/out/corporate_actions_1.csv", EVENT.format("A", "2024-01-09"))
    with ExitStack() as inward, ExitStack() as outward, ExitStack() as daemon:
        inward.enter_context(postgres.up())
        for server in (sftp, s3, smtp):
            outward.enter_context(server.up())
        ui, _ = daemon.enter_context(ui_process(desk))
        wait_for("the event", lambda: log.latest_by_item("feed", "events"))
        assert postgres.execute("insert into closes values ('2024-01-08', 'A', 132), ('2024-01-08', 'B', 80)")
        assert wait_for_the_close("2024-01-08") == 1060
        wait_until_all_is_sent()
        assert [message["Subject"] for message in smtp.messages] == ["toy, 2024-01-08: Special dividend: A"]

        inward.close()
        wait_for("the feed to fail", lambda: has_failed("feed", "vendor"))
        inward.enter_context(postgres.up())
        desk.write("sftp/out/corporate_actions_2.csv", EVENT.format("B", "2024-01-10"))
        wait_for("the second event", lambda: len(log.latest_by_item("feed", "events")) == 2)
        outward.close()
        assert postgres.execute("insert into closes values ('2024-01-09', 'A', 123), ('2024-01-09', 'B', 81)")
        assert wait_for_the_close("2024-01-09") == pytest.approx(1060 * 204 / 202)
        wait_for("every client to fail", lambda: all(has_failed("delivery", name) for name in DELIVERIES))
        wait_for("an alert", alerts)
        for server in (sftp, s3, smtp):
            outward.enter_context(server.up())
        wait_until_all_is_sent()
        assert [message["Subject"] for message in smtp.messages[1:]] == ["toy, 2024-01-09: Special dividend: B"]

        killed = threading.Event()

        def kill_the_delivery(name):
            if name.endswith("/opening_constituents.csv") and not killed.is_set():
                [pid] = [pid for pid in living(ui.pid) if b"deliver\0by-sftp" in _command_line(pid)]
                os.kill(pid, signal.SIGKILL)
                seen_at_the_kill.extend(whole_revisions(sftp.root / "in"))
                killed.set()

        seen_at_the_kill = []
        sftp.before_rename = kill_the_delivery
        assert postgres.execute("insert into closes values ('2024-01-10', 'A', 123), ('2024-01-10', 'B', 71)")
        assert wait_for_the_close("2024-01-10") == pytest.approx(1060 * 204 / 202)
        wait_for("the kill", killed.is_set)
        assert seen_at_the_kill[-1] == "toy/2024-01-09/r001"
        wait_until_all_is_sent()
        arrived = [sftp.root / name.lstrip("/") for name in sftp.renamed if name.endswith("manifest.json")]
        times = [json.loads(path.read_bytes())["written_at"] for path in arrived]
        assert times == sorted(times)
        wait_for("the alerts to close", lambda: not alerts())
    with open_instance(desk.home) as instance:
        keys = {key.to_user_string() for key in instance.all_asset_keys()}
    assert keys >= {"feeds/vendor", "feeds/events", *(f"deliveries/{name}" for name in DELIVERIES)}
    assert "only-for-this-test" not in (tmp_path / "ui.log").read_text() + desk.do("transfers").out


def test_a_query_that_hangs_fails(toy, monkeypatch, request):
    postgres = Postgres(toy.folder)
    request.addfinalizer(lambda: shutil.rmtree((toy.folder / "postgres").resolve(), ignore_errors=True))
    monkeypatch.setattr(feed_queries, "_QUERY_SECONDS", 1)
    settle(toy, feeds=[{"name": "vendor", "url": postgres.url, "query": "select pg_sleep(60)", "table": "prices"}])
    with postgres.up():
        assert "statement timeout" in toy.refused("fetch")


def _command_line(pid):
    with suppress(OSError):
        return Path(f"/proc/{pid}/cmdline").read_bytes()
    return b""
