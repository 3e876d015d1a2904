"""A home that is fed and run a piece at a time ends with the results of one run over all its history."""

import numpy as np
import pandas as pd
import pytest

from index_pipelines.demo.market import generate_market
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.tables import RESULT_KEYS
from tests.desk import Desk, price_rows

pytestmark = pytest.mark.slow

DATED = {"prices": "date", "shares": "date", "fx": "date", "corporate_actions": "ex_date", "financials": "published"}
START = {"base_date": "2023-12-15", "base_value": 1000}
FAMILIES = {
    "kix": ("IN", {"extends": "kix"}),
    "risx": ("IN", {"extends": "risx", "extra_currencies": ["EUR"], "rebase_currencies": True}),
    "ice": ("US00|US0120|US0130|US0150|US0260|US0420", {"extends": "ice-us-3000", "selection": {"count": 100}}),
    "banks": ("BK", {"extends": "eurozone-banks-select"}),
    "risk": ("EU00[0-5]", {"extends": "r-risk-based-europe"}),
}


@pytest.fixture(scope="module")
def market():
    return generate_market()


def feed(desk, tables, after, through):
    paths = []
    for name, rows in tables.items():
        if name in DATED:
            rows = rows[pd.to_datetime(rows[DATED[name]]).between(after, through, inclusive="right")]
        if len(rows) and (name in DATED or after.year < 2000):
            paths.append(desk.folder / f"{name}.parquet")
            rows.to_parquet(paths[-1], index=False)
    desk.do("load", *paths)


def compare(market, family, days, tmp_path, capsys):
    pattern, rules = FAMILIES[family]
    tables = {
        n: rows[rows["security_id"].astype(str).str.match(pattern)] if "security_id" in rows else rows
        for n, rows in market.items()
    }
    desks, long_ago = [], pd.Timestamp(1990, 1, 1)
    for name, stops in (("whole", days[-1:]), ("pieces", days)):
        (tmp_path / name).mkdir()
        desks.append(desk := Desk(tmp_path / name, capsys))
        desk.rulebook(rules | START, id="toy")
        for after, through in zip([long_ago, *stops], stops, strict=False):
            feed(desk, tables, after, through)
            outcomes = desk.step()
    assert outcomes["levels"].since > (days[-2] - pd.Timedelta(days=7)).date()
    assert desks[1].query("FROM restatements") == []
    for table in RESULT_KEYS:
        whole, pieces = (desk.export(table) for desk in desks)
        pd.testing.assert_frame_equal(pieces, whole, rtol=1e-12, atol=0, obj=table)
    assert len(desks[1].export("adjustments")) > 20


@pytest.mark.parametrize("family", FAMILIES)
def test_in_uneven_pieces(market, family, tmp_path, capsys):
    days = pd.to_datetime(
        ["2023-12-29", "2024-02-20", "2024-03-04", "2024-03-15", "2024-05-15", "2024-07-10", "2024-10-09", "2024-10-10"]
    )
    compare(market, family, days, tmp_path, capsys)


@pytest.mark.parametrize("family", FAMILIES)
def test_on_every_day(market, family, tmp_path, capsys):
    compare(market, family, pd.bdate_range("2024-02-14", "2024-03-19"), tmp_path, capsys)


def test_in_a_few_pieces(market, tmp_path, capsys):
    compare(market, "ice", pd.to_datetime(["2024-03-04", "2024-03-15", "2024-03-18"]), tmp_path, capsys)


def test_one_more_day_reads_and_calculates_only_the_end_of_history(desk):
    days = pd.bdate_range("2020-01-02", "2024-01-05").strftime("%Y-%m-%d").tolist()
    desk.load_toy(days, {"A": np.linspace(100, 200, len(days)), "B": [100] + [None] * (len(days) - 1)})
    desk.load(corporate_actions="security_id,ex_date,kind,new_shares,old_shares\nB,2021-06-01,split,4,1")
    desk.step()
    desk.load(prices=price_rows(["2024-01-08"], A=[300]))
    pipeline = Pipeline(desk.home)
    assert list(pipeline.outdated(pipeline.rulebook("toy"))) == ["levels"]
    outcome = pipeline.calculate(pipeline.rulebook("toy"), "levels")
    assert outcome.tables["levels"].query("variant == 'price'")["level"].tolist()[2:] == pytest.approx([2000])
    assert len(pipeline.inputs.market(np.datetime64("2024-01-08")).prices.dates) < 60


def test_a_run_never_sees_a_load_that_lands_after_it_began(toy):
    toy.step("2024-01-03")
    pipeline = Pipeline(toy.home)
    toy.load(prices="date,security_id,close\n2024-01-05,A,999\n2024-01-08,A,999")
    outcome = pipeline.calculate(pipeline.rulebook("toy"), "levels")
    assert outcome.tables["levels"]["level"].tolist() == [1000, 1050, 1050, 1050] * 3


def test_an_event_outdates_only_the_indices_that_it_touches(desk, market):
    tables = {
        n: r[r["security_id"].astype(str).str.match("BK|IN")] if "security_id" in r else r for n, r in market.items()
    }
    feed(desk, tables, pd.Timestamp(1990, 1, 1), pd.Timestamp(2024, 7, 31))
    for family in ("kix", "banks"):
        desk.rulebook(FAMILIES[family][1] | START, id=family)
        desk.step(index=family)
    desk.load(corporate_actions="security_id,ex_date,kind,amount\nBK0001,2024-02-01,special_dividend,1")
    pipeline = Pipeline(desk.home)
    assert pipeline.outdated(pipeline.rulebook("kix")) == {}
    assert str(pipeline.outdated(pipeline.rulebook("banks"))["levels"]) == "2024-02-01"
    desk.step(index="banks")
    assert desk.export("restatements", index="banks")["date"].min() == "2024-02-01"


def test_an_earlier_run_past_the_last_level_does_not_push_a_later_one_there(toy):
    toy.load(securities="security_id,currency\nX,USD", prices=price_rows(["2024-01-08"], X=[1]))
    toy.step()
    toy.load(prices="date,security_id,close\n2024-01-05,B,81\n2024-01-08,A,131")
    toy.step("2024-01-05")
    assert toy.levels().tolist() == [1000, 1050, 1050, 1055]
    toy.step()
    assert toy.levels().iloc[-1] == 1060


@pytest.mark.without_dagster
def test_a_registered_rulebook_that_leaves_fields_to_their_defaults_stays_current(toy):
    (toy.home.rulebooks / "toy.toml").write_bytes((toy.folder / "toy.toml").read_bytes())
    toy.do("run")
    pipeline = Pipeline(toy.home)
    assert pipeline.outdated(pipeline.rulebook("toy")) == {}
