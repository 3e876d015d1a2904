"""A step's way from the snapshot to a worker and back to the commit, with no servers in between."""

import io
import shutil
import uuid
from contextlib import contextmanager, nullcontext
from unittest.mock import Mock

import fsspec
import pandas as pd
import pytest

from index_pipelines.errors import ClusterError
from index_pipelines.governance.rulings import approve
from index_pipelines.market.arrays import LATEST
from index_pipelines.rulebook.loader import load_rulebook
from index_pipelines.runner.closing import close
from index_pipelines.runner.cluster import snapshots
from index_pipelines.runner.cluster.batches import Batch, Workbench
from index_pipelines.runner.cluster.broker import WorkersDiedError
from index_pipelines.runner.cluster.settings import POSTGRES_VARIABLE, ClusterSettings
from index_pipelines.runner.cluster.workers import Workers, store_of
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.registry import register
from index_pipelines.store.signature import Signature
from tests.cluster.homes import assert_same_results
from tests.desk import TOY_DAYS, TOY_LEVELS, Desk, price_rows
from tests.operations.late_news import FAMILIES, News
from tests.record.five import LATE_COUNT, MARCH, closes, shares_at, start
from tests.schedules.daemon import DECREMENT, SPLIT, UNTOLD_SPLIT

pytestmark = pytest.mark.slow


class Executor(Workers):
    """Two workers that take batches in turn. `meanwhile` returns a context that surrounds the work on each batch."""

    def __init__(self, desk, url=None):
        url = url or str(desk.folder / "store")
        super().__init__(ClusterSettings(broker="redis://unused", postgres="postgresql://unused", store=url))
        self.desk, self.store, self.meanwhile = desk, store_of(desk.home, url), lambda _: nullcontext()
        self.benches = [Workbench(desk.folder / name, url) for name in "ab"]

    def _send(self, batch):
        self.benches.reverse()
        try:
            with self.meanwhile(batch):
                self.benches[0].work(Batch.model_validate_json(batch.model_dump_json()))
        except WorkersDiedError as error:
            return Mock(is_done=Mock(side_effect=error))
        return Mock(is_done=lambda: True)

    def run(self, *indices):
        """Runs some indices, and returns what each step stored or why it failed, by index and step."""
        home, ends = self.desk.home, dict.fromkeys(indices or ["toy"], LATEST)
        for index in ends:
            register(home, load_rulebook(self.desk.folder / f"{index}.toml", home.rulebooks))
        return {(done.rulebook.id, done.step): done.result for done, _ in close(Pipeline(home), self, ends, "test")}


def executor_with_a_held_split(desk):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(corrections={"policy": "approval"})
    executor = Executor(desk)
    executor.run()
    desk.load(corporate_actions=SPLIT)
    executor.run()
    return executor


@pytest.fixture(params=["folder", "url"])
def url(request):
    yield None if request.param == "folder" else (url := f"memory://{uuid.uuid4().hex}")
    if request.param == "url":
        fsspec.filesystem("memory").rm(url, recursive=True)


def test_the_workers_do_every_step_without_the_home(toy, url):
    @contextmanager
    def away(_):
        moved = toy.path.rename(toy.folder / "away")
        yield
        assert not toy.path.exists()
        moved.rename(toy.path)

    executor = Executor(toy, url)
    executor.meanwhile = away
    assert [step for _, step in executor.run()] == ["calendar", "universe", "weights", "levels", "client_files"]
    assert toy.levels().tolist() == TOY_LEVELS
    assert toy.files(TOY_DAYS[-1])["levels"]["published_level"].tolist() == [1050] * 3
    assert (executor.run(), toy.step(), executor.store.names("runs")) == ({}, {}, set())


def test_a_late_split_restates_an_index_and_its_decrement(desk, url):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(DECREMENT)
    executor = Executor(desk, url)
    executor.run(), executor.run("less")
    desk.load(corporate_actions=SPLIT)
    executor.run(), executor.run("less")
    assert desk.levels().tolist() == pytest.approx([1000, 1000, 1010, 1020], rel=1e-13)
    assert desk.levels(index="less")["2024-01-03"] == pytest.approx(1000 * (1 - 0.05 / 365), rel=1e-13)
    restated = desk.export("restatements")
    assert len(restated) == 9
    assert all("split of A" in cause and "corporate_actions.csv" in cause for cause in restated["cause"])
    assert len(desk.export("restatements", index="less")) == 3


def test_a_held_correction_waits_for_its_approval(desk):
    executor = executor_with_a_held_split(desk)
    assert desk.levels()["2024-01-05"] == 760
    approve(desk.home, "toy", Signature("the committee", "a missed split"), restate=True)
    executor.run()
    assert desk.levels()["2024-01-05"] == pytest.approx(1020, rel=1e-13)


def test_a_step_that_fails_a_check_leaves_nothing_to_commit(desk):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(checks={"hold_publication": True})
    passed = {step: outcome.passed for (_, step), outcome in Executor(desk).run().items()}
    assert passed == {"calendar": True, "universe": True, "weights": True, "levels": False}
    assert desk.query("FROM levels") == []


def test_a_load_during_a_run_is_left_for_the_next(toy):
    executor = Executor(toy)
    executor.meanwhile = lambda _: nullcontext(toy.load(prices="date,security_id,close\n2024-01-04,B,92"))
    executor.run()
    assert toy.levels().tolist() == TOY_LEVELS
    executor.run()
    assert toy.levels()["2024-01-04"] == 1060


def test_the_workers_forget_what_a_restore_takes_away(toy, url):
    executor, backup = Executor(toy, url), toy.folder / "backup.zip"
    toy.do("backup", backup)
    toy.load(prices="date,security_id,close\n2024-01-04,B,92")
    executor.run()
    assert toy.levels()["2024-01-04"] == 1060
    toy.do("restore", backup)
    executor.run()
    assert toy.levels().tolist() == TOY_LEVELS


def test_a_snapshot_has_only_what_is_new_and_a_long_chain_starts_afresh(toy, url, monkeypatch):
    executor = Executor(toy, url)
    executor.run()
    toy.load(prices=price_rows(["2024-01-05", "2024-01-08"], A=[132, 140], B=[80, 80]))
    chain = snapshots.write_snapshot(executor.store, toy.home.warehouse)
    with executor.store.reading(chain[-1]) as archive:
        sent = pd.read_parquet(io.BytesIO(archive.read("history.prices.parquet")))
    assert sorted(zip(sent["close"], sent["superseded_at"].notna(), strict=True)) == [
        (80, False), (130, True), (132, False), (140, False)
    ]  # fmt: skip
    monkeypatch.setattr(snapshots, "_LONGEST_CHAIN", 2)
    executor.run()
    assert toy.levels().tolist() == [*TOY_LEVELS[:3], 1060, 1100]
    assert len(executor.store.names(f"snapshots/{snapshots.release()}")) <= 2


def test_an_index_that_kills_its_workers_stops_no_other_of_its_batch(toy):
    ids = [f"i{number}" for number in range(9)]
    toy.load(compositions=[{"index_id": name, "date": TOY_DAYS[0], "security_id": "A", "weight": 1} for name in ids])
    for name in ids:
        toy.rulebook(id=name)

    def die_on_the_first(batch):
        if "i0" in batch.rulebooks:
            raise WorkersDiedError("3 workers died")
        return nullcontext()

    executor = Executor(toy)
    executor.meanwhile = die_on_the_first
    assert executor.run(*ids)["i0", "calendar"] == "3 workers died"
    assert toy.query("SELECT DISTINCT index_id FROM levels ORDER BY 1") == [(name,) for name in ids[1:]]


def test_a_worker_of_another_release_refuses(toy, monkeypatch):
    executor = Executor(toy)
    executor.meanwhile = lambda _: nullcontext(monkeypatch.setattr(snapshots, "version", lambda _: "99.0"))
    with pytest.raises(ClusterError, match=r"a worker runs 99\.0"):
        executor.run()


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        (None, "`index-pipelines cluster` writes one"),
        ('broker = "amqp://x"\npostgres = "postgresql://x"\nstore = "s"', "broker"),
        ('broker = "redis://x"\npostgres = "postgresql://x"\nstores = "s"', "store"),
    ],
)
def test_wrong_settings_are_named(toy, monkeypatch, settings, message):
    monkeypatch.setenv(POSTGRES_VARIABLE, "")
    if settings:
        toy.home.cluster.write_text(settings)
    assert message in toy.refused("run", toy.folder / "toy.toml", "--cluster")


@pytest.mark.parametrize("family", FAMILIES)
def test_late_news_ends_as_in_one_process(desk, capsys, family):
    news = News(family, 1)
    desk.rulebook(news.rules)
    desk.load(**news.first_load())
    executor = Executor(desk)
    for _ in range(5):
        shutil.rmtree(desk.folder / "twin", ignore_errors=True)
        twin = Desk(desk.folder / "twin", capsys)
        shutil.copytree(desk.path, twin.path)
        twin.rulebook(news.rules)
        twin.step()
        executor.run()
        assert_same_results(desk, twin)
        with desk.home.warehouse.reading() as reader:
            table, rows = news.next(reader.results("calendar", "toy"))
        desk.load(**{table: rows})


def test_workers_keep_the_record(desk):
    start(desk, "2024-03-01")
    executor = Executor(desk)
    desk.load(prices=closes("2024-03-04", "2024-03-11"))
    executor.run()
    desk.load(shares=LATE_COUNT, corporate_actions="security_id,ex_date,kind\nB,2024-03-13,delisting")
    wrong = desk.write("prices_wrong.csv", closes("2024-03-12", "2024-03-13", A={"2024-03-13": 1000}))
    desk.do("load", wrong)
    executor.run()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "C": 300, "D": 250})
    assert (desk.levels().index[-1], desk.export("holds")["kind"].tolist()) == ("2024-03-12", ["price_scale"])
    desk.act("withdraw", wrong)
    desk.act("reopen", "toy", MARCH)
    executor.run()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "C": 300, "D": 350})
    assert (desk.levels().index[-1], len(desk.export("holds")), desk.step()) == ("2024-03-11", 0, {})
