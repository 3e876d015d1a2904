"""Runs on a cluster with a real Redis, a real PostgreSQL and two workers."""

import datetime as dt
import shutil
import signal
import subprocess
import sys
import tomllib
from contextlib import ExitStack, contextmanager
from urllib.parse import urlsplit

import dagster as dg
import pytest
import tomli_w

from index_pipelines.cluster.instance import open_cluster_instance
from index_pipelines.demo.install import install_demo
from index_pipelines.runner.cluster.broker import broker_for
from index_pipelines.runner.cluster.settings import read_settings
from index_pipelines.schedules.processes import listening
from index_pipelines.store.registry import register
from tests.cluster.homes import assert_same_results
from tests.desk import TOY_DAYS, TOY_LEVELS, Desk, command, price_rows
from tests.schedules.daemon import DECREMENT, SPLIT, UNTOLD_SPLIT, drop
from tests.servers import PATIENCE, free_port, page_at, serving, ui_of, wait_for

pytestmark = [
    pytest.mark.slow,
    pytest.mark.skipif(not shutil.which("redis-server"), reason="needs redis-server and postgresql"),
]


@contextmanager
def cluster_of(desk, workers):
    words = command("cluster", "--workers", workers, "--home", desk.path)
    try:
        with serving(words, "are up", desk.folder / "log") as process:
            yield process
    finally:
        # Under root, these files are outside the home.
        shutil.rmtree((desk.path / "cluster" / "postgres").resolve(), ignore_errors=True)


@contextmanager
def watched_cluster_of(desk):
    """Yields two workers that know the store and the servers, and may not touch the home."""
    with cluster_of(desk, 0), ExitStack() as stack:
        settings = tomli_w.dumps(tomllib.loads(desk.home.cluster.read_text()) | {"store": str(desk.folder / "store")})
        for path in (desk.home.cluster, desk.folder / "worker.toml"):
            path.write_text(settings)
        words = [sys.executable, "-m", "tests.cluster.watched_worker", path, desk.path, desk.folder / "die"]
        workers = [stack.enter_context(serving(words, "Starting worker", desk.folder / f"{n}.log")) for n in "ab"]
        wait_for("both workers", lambda: broker_for(read_settings(path)).workers(2) == 2)
        yield workers


def client_files(desk):
    """Returns the content of every client file but the manifests, which hold times and run ids."""
    return {path.relative_to(desk.path): path.read_bytes() for path in desk.home.published.rglob("*.csv")}


def history(desk):
    with open_cluster_instance(desk.home) as instance:
        return [event for run in instance.get_runs() for event in instance.all_logs(run.run_id)]


def test_every_shipped_index_and_a_family_are_the_same_as_in_one_process(tmp_path):
    desk, twin = Desk(tmp_path / "workers"), Desk(tmp_path / "alone")
    for rulebook in install_demo(desk.home):
        register(desk.home, rulebook)
    shutil.copytree(desk.folder, twin.folder)
    with cluster_of(desk, 2):
        for options in (["--to", "2024-06-12"], []):
            actual, expected = desk.attempt("run", "--cluster", *options), twin.attempt("run", *options)
            # The demo's planted slip holds the last day of risx.
            assert (actual.status, actual.out) == (0 if options else 2, expected.out), actual.err
            assert ("risx: 2025-06-30 is held" in actual.err) == (not options)
            assert_same_results(desk, twin)
    assert len(desk.query("SELECT DISTINCT index_id FROM levels")) == 17
    assert len(desk.query("FROM segments")) > 50
    assert client_files(desk) == client_files(twin)
    assert not list(desk.path.glob("cluster/store/*/runs/*"))


def test_a_worker_killed_in_a_step_loses_nothing_and_repeats_nothing(tmp_path):
    desk = Desk(tmp_path)
    desk.load_toy()
    (tmp_path / "die").touch()
    with watched_cluster_of(desk) as workers:
        desk.run("--cluster")
        assert {worker.poll() for worker in workers} == {-signal.SIGKILL, None}
        assert sum("try 2 of 3" in event.message for event in history(desk)) == 1
    assert desk.levels().tolist() == TOY_LEVELS
    assert desk.query("SELECT count(*) FROM history.levels") == [(12,)]
    assert desk.query("SELECT count(*) FROM commits WHERE purpose = 'levels'") == [(1,)]
    assert [path.name for path in desk.home.published.glob("toy/2024-01-05/*")] == ["r001"]
    assert desk.files("2024-01-05")["levels"]["published_level"].tolist() == [1050] * 3


def test_a_failed_check_blocks_client_files_and_followers_but_no_other_index(tmp_path):
    desk = Desk(tmp_path)
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.load(compositions=[{"index_id": "other", "date": TOY_DAYS[0], "security_id": "B", "index_shares": 10}])
    rulebooks = [desk.rulebook(checks={"hold_publication": True}), desk.rulebook(DECREMENT), desk.rulebook(id="other")]
    with watched_cluster_of(desk):
        message = desk.refused("run", "--cluster", *rulebooks)
        assert "The rulebook holds publication" in message
        assert "less: its underlying, toy, failed." in message
        assert desk.query("SELECT DISTINCT index_id FROM levels") == [("other",)]
        assert [path.name for path in desk.home.published.iterdir()] == ["other"]

        desk.load(corporate_actions=SPLIT)
        desk.do("run", "--cluster")
    assert desk.files("2024-01-05")["levels"]["published_level"].tolist() == [1020] * 3
    assert len(desk.levels(index="less")) == 4


def test_missing_parts_are_named(tmp_path):
    desk = Desk(tmp_path)
    desk.load_toy()
    with cluster_of(desk, 0):
        assert "no worker answers" in desk.refused("run", "--cluster", tmp_path / "toy.toml")
        assert "Is the cluster up already?" in desk.refused("cluster")
    password = tomllib.loads(desk.home.cluster.read_text())["broker"].partition("@")[0].rpartition(":")[2]
    message = desk.refused("run", "--cluster", tmp_path / "toy.toml")
    assert "Redis at 127.0.0.1" in message
    assert password not in message
    assert "PostgreSQL cannot be used" in desk.refused("ui", "--cluster")


def test_west_of_utc_a_run_is_stored_at_its_true_time(tmp_path, monkeypatch):
    monkeypatch.setenv("TZ", "America/Los_Angeles")
    monkeypatch.delenv("PGTZ", raising=False)
    desk = Desk(tmp_path)
    with cluster_of(desk, 0), open_cluster_instance(desk.home) as instance:
        just_now = dt.datetime.now(dt.UTC) - dt.timedelta(minutes=5)
        instance.add_run(dg.DagsterRun("close"))
        # The alerts sensor finds failed runs with this filter, and a run's age decides whether it is dead.
        [record] = instance.get_run_records(dg.RunsFilter(updated_after=just_now))
        assert just_now < record.create_timestamp < just_now + dt.timedelta(minutes=10)


def test_a_closed_terminal_stops_the_servers_and_a_lost_password_is_named(tmp_path):
    desk = Desk(tmp_path)
    # The tests may themselves run under nohup.
    before = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    with cluster_of(desk, 0) as process:
        signal.signal(signal.SIGHUP, before)
        settings = read_settings(desk.home.cluster)
        process.send_signal(signal.SIGHUP)
        assert process.wait(PATIENCE) == 0
        assert not any(listening(urlsplit(url).port) for url in (settings.broker, settings.postgres))
        desk.home.cluster.unlink()
        assert "Put it back, or remove that folder" in desk.refused("cluster")


def test_an_interrupted_run_ends_without_waiting_for_its_worker(tmp_path):
    desk = Desk(tmp_path)
    desk.load_toy()
    (tmp_path / "die").touch()
    with watched_cluster_of(desk):
        words = command("run", "--cluster", desk.rulebook(), "--home", desk.path)
        run = subprocess.Popen(words, preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL))
        wait_for("the levels step to lose its worker", lambda: not (tmp_path / "die").exists())
        run.send_signal(signal.SIGINT)
        assert run.wait(PATIENCE) == 130
        assert desk.query("SELECT step FROM progress WHERE index_id = 'toy' ORDER BY 1") == [
            ("calendar",), ("universe",), ("weights",)
        ]  # fmt: skip
        assert not client_files(desk)
        desk.do("run", "--cluster")
    assert desk.levels().tolist() == TOY_LEVELS


def test_redis_over_tls_is_used_only_with_a_trusted_certificate(tmp_path):
    desk, key, certificate = Desk(tmp_path), tmp_path / "key.pem", tmp_path / "certificate.pem"
    desk.load_toy()
    subject = ["-subj", "/CN=127.0.0.1", "-addext", "subjectAltName=IP:127.0.0.1"]
    subprocess.run(["openssl", "req", "-x509", "-nodes", "-keyout", key, "-out", certificate, *subject], check=True)
    port = free_port()
    redis = ["redis-server", "--bind", "127.0.0.1", "--port", "0", "--tls-port", str(port), "--save", ""]
    redis += ["--tls-cert-file", certificate, "--tls-key-file", key, "--tls-auth-clients", "no"]
    with cluster_of(desk, 0), serving(redis, "Ready to accept", tmp_path / "redis.log"):
        settings, url = tomllib.loads(desk.home.cluster.read_text()), f"rediss://127.0.0.1:{port}/0"
        desk.home.cluster.write_text(tomli_w.dumps(settings | {"broker": url}))
        assert "certificate verify failed" in desk.refused("run", "--cluster", desk.rulebook())
        desk.home.cluster.write_text(tomli_w.dumps(settings | {"broker": f"{url}?ssl_ca_certs={certificate}"}))
        with serving(command("worker", desk.home.cluster), "Starting worker", tmp_path / "worker.log"):
            wait_for("the worker", broker_for(read_settings(desk.home.cluster)).workers)
            subprocess.run(command("run", "--cluster", desk.rulebook(), "--home", desk.path), check=True)
    assert desk.levels().tolist() == TOY_LEVELS


def test_the_daemon_sends_dropped_files_to_the_workers(tmp_path):
    desk = Desk(tmp_path)
    desk.load_toy()
    desk.do("run", desk.rulebook(), desk.rulebook(DECREMENT))
    with watched_cluster_of(desk), ui_of(desk, "--cluster") as address:
        drop(desk, "prices.csv", price_rows(["2024-01-08"], A=[140], B=[80]))
        wait_for("the decrement's files", (desk.home.published / "less/2024-01-08/r001").exists)
        assert desk.files("2024-01-08")["levels"]["published_level"].tolist() == [1100] * 3
        [(run_id,)] = desk.query("SELECT run_id FROM progress WHERE index_id = 'toy' AND step = 'levels'")
        with page_at(address) as page:
            page.goto(f"/runs/{run_id}")
            page.get_by_text("Materialized value toy levels").first.wait_for()
