"""Every release opens the homes of all earlier ones, whole. `build.py` says what is in them."""

import zipfile
from pathlib import Path

import duckdb
import pytest

from index_pipelines.store.format import MIGRATIONS
from index_pipelines.store.tables import INPUT_KEYS, RESULT_KEYS
from tests.desk import price_rows

# The tables of the first format. A later one may add others, which that home has no rows for.
TABLES = [*list(INPUT_KEYS)[:13], *list(RESULT_KEYS)[:9]]


@pytest.fixture(params=range(1, len(MIGRATIONS) + 1), ids="format {}".format)
def backup(request):
    return Path(__file__).with_name(f"format-{request.param}.zip")


def unpack(desk, backup):
    """Puts a stored home's files in place without `restore`, as an upgrade would find them."""
    with zipfile.ZipFile(backup) as stored:
        stored.extractall(desk.path)
    desk.home.warehouse.path.parent.mkdir()
    (desk.path / "warehouse.duckdb").rename(desk.home.warehouse.path)


@pytest.mark.slow
def test_a_stored_home_opens_with_its_history_and_goes_on(desk, backup):
    unpack(desk, backup)
    assert [table for table in TABLES if not desk.query(f"FROM {table}")] == []
    [(first_published,)] = desk.query("SELECT min(recorded_at) FROM history.levels WHERE index_id = 'toy'")
    assert desk.levels("--as-of", f"{first_published.isoformat()}Z").tolist() == [1000, 750, 755, 760]
    assert desk.levels().tolist() == [1000, 1000, 1010, 1020, 1030]
    assert desk.files("2024-01-05")["levels"]["published_level"].tolist() == [1020] * 3
    for index_id in ("toy", "capped", "less"):
        assert desk.json("replay", index_id)["matches"]

    desk.load(prices=price_rows(["2024-01-09"], A=[55], B=[100]))
    desk.do("run", "capped", "less")
    assert desk.levels().iloc[-1] == 1050
    assert len(desk.export("restatements")) == 9
    capped = desk.export("levels", index="capped").query("variant == 'price' and currency == 'USD'")
    assert capped["level"].tolist() == pytest.approx([1000, 700, 706, 712, 1036, 1060])


def test_a_stored_backup_restores(desk, backup):
    desk.do("restore", backup)
    assert desk.levels(index="less").iloc[1] == 999
    assert desk.json("verify")["seals"] > 0


def test_format_1_is_migrated_row_for_row(desk):
    unpack(desk, Path(__file__).with_name("format-1.zip"))
    with duckdb.connect(desk.home.warehouse.path, read_only=True) as old:
        tables = old.sql(
            "SELECT schema_name || '.' || table_name FROM duckdb_tables() WHERE table_name <> 'format_version'"
        )
        queries = [
            f"SELECT {', '.join(old.table(name).columns)} FROM {name} ORDER BY ALL" for (name,) in tables.fetchall()
        ]
        before = [old.sql(query).fetchall() for query in queries]
    assert len(queries) == 26
    assert [desk.query(query) for query in queries] == before
    assert desk.query("SELECT DISTINCT on_record FROM history.levels") == [(False,)]


def test_a_load_of_format_1_can_be_withdrawn_and_its_index_put_on_record(desk):
    unpack(desk, Path(__file__).with_name("format-1.zip"))
    assert desk.step(index="capped", registered=True)["levels"].correction_decision.restatements.empty
    assert desk.step(index="capped", registered=True) == {}
    desk.act("withdraw", "corporate_actions.csv")
    desk.rulebook(record_from="2024-01-05")
    desk.step()
    assert desk.levels().tolist() == [1000, 750, 755, 760, 765]
    assert desk.export("levels").query("variant == 'price'")["on_record"].tolist() == [False] * 3 + [True] * 2


def test_the_record_of_format_2_stands(desk):
    unpack(desk, Path(__file__).with_name("format-2.zip"))
    assert "Y would join" in desk.export("exceptions", index="recorded")["detail"].sum()
    assert desk.states()["recorded"] == "held"
    assert [day for day, *_ in desk.holds("recorded")] == ["2024-01-08"]
    assert [act["act"] for act in desk.json("acts", "recorded")] == ["reopen", "withdraw", "retire"]
    desk.act("withdraw", "prices_12.5.csv")
    desk.load(prices=price_rows(["2024-01-08", "2024-01-09"], X=[14, 15]))
    desk.step(index="recorded", registered=True)
    assert desk.levels(index="recorded").tolist() == pytest.approx([1000, 1100, 1200, 1300, 1400])


def test_the_measures_and_reserves_of_format_3_stand(desk):
    unpack(desk, Path(__file__).with_name("format-3.zip"))
    assert desk.export("measures", index="scored")["value"].tolist() == [1500, 500, 150, 175]
    assert desk.export("reserves", index="scored")["security_id"].tolist() == ["B"]


def test_a_decrement_from_before_the_workings_is_explained_and_gains_them(desk):
    unpack(desk, Path(__file__).with_name("format-1.zip"))
    assert "decrement -10.00" in desk.do("explain", "less", "2024-01-03").out
    desk.step(index="less", registered=True)
    assert desk.export("workings", index="less")["accrual"][1] == pytest.approx(-0.001)
    assert desk.query("SELECT count(DISTINCT restated_at) FROM restatements WHERE index_id = 'less'") == [(1,)]


def test_the_strategy_index_of_format_4_stands(desk):
    unpack(desk, Path(__file__).with_name("format-4.zip"))
    assert desk.export("workings", index="twice")["accrual"].tolist() == pytest.approx([0, -1e-4, -1e-4, -1e-4])
    assert desk.json("replay", "twice")["matches"]


def test_the_family_of_format_9_stands(desk):
    unpack(desk, Path(__file__).with_name("format-9.zip"))
    assert desk.levels(index="family-a").tolist() == pytest.approx([1000, 1000, 1020, 1040, 1060])
    assert desk.json("replay", "family")["matches"]


def test_the_users_and_the_proposal_of_format_10_stand(desk):
    desk.do("restore", Path(__file__).with_name("format-10.zip"))
    kept_hash = desk.json("verify")["hash"]
    proposal = desk.json("proposals", desk.json("proposals")[0]["id"])
    desk.do("confirm", proposal["id"], "--author", "anna", "--data-version", proposal["data_version"])
    assert [(act["act"], act["confirmed_by"]) for act in desk.json("acts", "twice")][-1] == ("retire", "anna")
    desk.do("verify", "--expect", kept_hash)
