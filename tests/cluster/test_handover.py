"""From snapshot to worker to commit, with no servers in between."""

import shutil
import uuid

import fsspec
import pytest

from index_pipelines.cluster import snapshots
from index_pipelines.cluster.handover import Handover, store_of
from index_pipelines.cluster.scratch import Workbench
from index_pipelines.cluster.settings import POSTGRES_VARIABLE
from index_pipelines.errors import ClusterError
from index_pipelines.operations.decisions.rulings import approve
from index_pipelines.operations.decisions.signature import Signature
from index_pipelines.operations.registry import register
from index_pipelines.operations.running.pipeline import Pipeline
from index_pipelines.rulebook.loader import load_rulebook
from tests.cluster.homes import assert_same_results
from tests.desk import TOY_DAYS, TOY_LEVELS, Desk, price_rows
from tests.operations.late_news import FAMILIES, News
from tests.record.five import LATE_COUNT, MARCH, closes, shares_at, start
from tests.schedules.daemon import DECREMENT, SPLIT, UNTOLD_SPLIT

pytestmark = pytest.mark.slow


class Crew:
    """Two workers that take steps in turn."""

    def __init__(self, desk, url=None):
        self.desk, self.store = desk, store_of(desk.home, url or str(desk.folder / "store"))
        for name in "ab":
            (desk.folder / name).mkdir()
        self.benches = [Workbench(desk.folder / name) for name in "ab"]

    def begin(self, index="toy", pipeline=None):
        home, self.run_id = self.desk.home, uuid.uuid4().hex
        register(home, load_rulebook(self.desk.folder / f"{index}.toml", home.rulebooks))
        pipeline = pipeline or Pipeline(home)
        self.steps = [(index, step) for step in pipeline.outdated(pipeline.rulebook(index))]
        self.handover = Handover(pipeline, self.store, self.run_id, [index])

    def work(self):
        for index, step in self.steps:
            self.benches.reverse()
            with self.benches[0].pipeline(self.store, self.run_id, index, self.handover.done) as pipeline:
                pipeline.calculate(pipeline.rulebook(index), step)
            self.handover.done.append((index, step))

    def run(self, index="toy"):
        self.begin(index)
        self.work()
        return self.handover.commit()


def crew_with_a_held_split(desk):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(corrections={"policy": "approval"})
    crew = Crew(desk)
    crew.run()
    desk.load(corporate_actions=SPLIT)
    crew.run()
    return crew


@pytest.fixture(params=["folder", "url"])
def url(request):
    yield None if request.param == "folder" else (url := f"memory://{uuid.uuid4().hex}")
    if request.param == "url":
        fsspec.filesystem("memory").rm(url, recursive=True)


def test_nothing_reaches_the_warehouse_before_the_commit(toy, url):
    crew = Crew(toy, url)
    crew.begin()
    away = toy.path.rename(toy.folder / "away")
    crew.work()
    assert not toy.path.exists()
    away.rename(toy.path)
    assert toy.query("FROM progress") == []
    assert [step for _, step in crew.handover.commit()] == ["calendar", "universe", "weights", "levels"]
    assert toy.levels().tolist() == TOY_LEVELS
    assert crew.handover.commit() == []
    assert toy.step() == {}


def test_a_late_split_restates_an_index_and_its_decrement(desk, url):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(DECREMENT)
    crew = Crew(desk, url)
    crew.run(), crew.run("less")
    desk.load(corporate_actions=SPLIT)
    crew.run(), crew.run("less")
    assert desk.levels().tolist() == pytest.approx([1000, 1000, 1010, 1020], rel=1e-13)
    assert desk.levels(index="less")["2024-01-03"] == pytest.approx(1000 * (1 - 0.05 / 365), rel=1e-13)
    restated = desk.export("restatements")
    assert len(restated) == 9
    assert all("split of A" in cause and "corporate_actions.csv" in cause for cause in restated["cause"])
    assert len(desk.export("restatements", index="less")) == 3


def test_a_held_correction_waits_for_its_approval(desk):
    crew = crew_with_a_held_split(desk)
    assert desk.levels()["2024-01-05"] == 760
    approve(desk.home, "toy", Signature("the committee", "a missed split"), restate=True)
    crew.run()
    assert desk.levels()["2024-01-05"] == pytest.approx(1020, rel=1e-13)


def test_a_step_that_fails_a_check_leaves_nothing_to_commit(desk):
    desk.load_toy(closes=UNTOLD_SPLIT)
    desk.rulebook(checks={"hold_publication": True})
    assert [step for _, step in Crew(desk).run()] == ["calendar", "universe", "weights"]
    assert desk.query("FROM levels") == []


def test_a_load_during_a_run_is_left_for_the_next(toy):
    crew = Crew(toy)
    crew.begin()
    toy.load(prices="date,security_id,close\n2024-01-04,B,92")
    crew.work()
    crew.handover.commit()
    assert toy.levels().tolist() == TOY_LEVELS
    crew.run()
    assert toy.levels()["2024-01-04"] == 1060


def test_results_that_another_run_has_overtaken_are_refused(toy):
    crew = Crew(toy)
    crew.begin()
    crew.work()
    toy.load(prices="date,security_id,close\n2024-01-04,B,92")
    toy.step()
    with pytest.raises(ClusterError, match="changed while the workers calculated"):
        crew.handover.commit()
    assert toy.levels()["2024-01-04"] == 1060


def test_an_index_that_was_overtaken_while_it_waited_is_not_run_on_the_older_inputs(toy):
    crew, pinned = Crew(toy), Pipeline(toy.home)
    toy.step()
    crew.begin(pipeline=pinned)
    toy.load(prices="date,security_id,close\n2024-01-04,B,92")
    crew.begin(pipeline=pinned)
    toy.step()
    with pytest.raises(ClusterError, match="changed on newer inputs while it waited"):
        crew.begin(pipeline=pinned)


def test_results_from_before_a_decision_are_refused(desk):
    crew = crew_with_a_held_split(desk)
    desk.load(prices=price_rows(["2024-01-08"], A=[65], B=[80]))
    crew.begin()
    crew.work()
    approve(desk.home, "toy", Signature("the committee", "a missed split"), restate=True)
    with pytest.raises(ClusterError, match="changed while the workers calculated"):
        crew.handover.commit()
    crew.run()
    assert desk.levels()["2024-01-05"] == pytest.approx(1020, rel=1e-13)


def test_results_from_before_a_restore_are_refused(toy):
    crew, pinned, backup = Crew(toy), Pipeline(toy.home), toy.folder / "backup.zip"
    toy.do("backup", backup)
    crew.begin()
    crew.work()
    toy.do("restore", backup)
    with pytest.raises(ClusterError, match="changed while the workers calculated"):
        crew.handover.commit()
    with pytest.raises(ClusterError, match="while it waited"):
        crew.begin(pipeline=pinned)


def test_a_new_day_writes_only_its_own_year_and_a_sweep_spares_live_runs(desk, url):
    desk.load_toy(days=["2023-12-28", "2023-12-29", *TOY_DAYS[:2]])
    crew = Crew(desk, url)
    crew.run()
    first, before = crew.run_id, crew.store.names("inputs")
    desk.load(prices=price_rows(TOY_DAYS[2:3], A=[140], B=[80]))
    crew.run()

    def years():
        return sorted(name.split("-")[1] for name in crew.store.names("inputs") if name.startswith("prices"))

    assert years() == ["2023", "2024", "2024"]
    snapshots.sweep(crew.store, first.__eq__)
    assert crew.store.names("runs") == {first}
    assert {name for name in before if name.endswith(".parquet")} < crew.store.names("inputs")
    snapshots.sweep(crew.store, lambda _: False)
    assert (crew.store.names("runs"), years()) == (set(), ["2023", "2024"])
    desk.load(prices=price_rows(TOY_DAYS[3:], A=[150], B=[80]))
    crew.run()
    assert desk.levels().tolist() == [*TOY_LEVELS, 1100, 1150]


def test_a_worker_of_another_release_refuses(toy, monkeypatch):
    crew = Crew(toy)
    crew.begin()
    monkeypatch.setattr(snapshots, "version", lambda _: "99.0")
    with pytest.raises(ClusterError, match=r"a worker 99\.0\. Install the same on all"):
        crew.work()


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
    crew = Crew(desk)
    for _ in range(5):
        shutil.rmtree(desk.folder / "twin", ignore_errors=True)
        twin = Desk(desk.folder / "twin", capsys)
        shutil.copytree(desk.path, twin.path)
        twin.rulebook(news.rules)
        twin.step()
        crew.run()
        assert_same_results(desk, twin)
        with desk.home.warehouse.reading() as reader:
            table, rows = news.next(reader.results("calendar", "toy"))
        desk.load(**{table: rows})


def test_workers_keep_the_record(desk):
    start(desk, "2024-03-01")
    crew = Crew(desk)
    desk.load(prices=closes("2024-03-04", "2024-03-11"))
    crew.run()
    desk.load(shares=LATE_COUNT, corporate_actions="security_id,ex_date,kind\nB,2024-03-13,delisting")
    wrong = desk.write("prices_wrong.csv", closes("2024-03-12", "2024-03-13", A={"2024-03-13": 1000}))
    desk.do("load", wrong)
    crew.run()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "C": 300, "D": 250})
    assert (desk.levels().index[-1], desk.export("holds")["kind"].tolist()) == ("2024-03-12", ["price_scale"])
    desk.act("withdraw", wrong)
    desk.act("reopen", "toy", MARCH)
    crew.run()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "C": 300, "D": 350})
    assert (desk.levels().index[-1], len(desk.export("holds")), desk.step()) == ("2024-03-11", 0, {})
