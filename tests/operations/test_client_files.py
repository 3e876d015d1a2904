"""The files that clients get each day: what they hold, when they are written, and that they reproduce the level."""

import hashlib
import json
import shutil
import subprocess

import duckdb
import numpy as np
import pandas as pd
import pytest

from index_pipelines.publish.revisions import as_csv, to_the_cent
from tests.calculation.toy import DAYS, TREATMENTS, fx_rows, toy_tables
from tests.desk import command
from tests.review.markets import MarketBuilder
from tests.support import TOY

pytestmark = [pytest.mark.slow, pytest.mark.without_dagster]

CLOSES = "A 100 101 49 50 40 41; B 8000 8100 7900 - 7000 7100; C 20 21 22 19 - -; X - - - - 18 19"
EVENTS = (
    "cash_dividend day=2 amount=2; split day=2 new_shares=2 old_shares=1; special_dividend day=3 security_id=B "
    "amount=500;"
    "rights_issue day=3 security_id=C new_shares=1 old_shares=2 price=14; cash_dividend day=5 security_id=B amount=90;"
    "spin_off day=4 other_security_id=X new_shares=1 old_shares=2 other_price=17;"
    "merger day=4 security_id=C other_security_id=A new_shares=1 old_shares=2"
)


def level_from(lines, cash=0):
    """Returns the level of each variant, as a client would work it out from a file of constituents."""
    value = lines["index_shares"] * (lines["price"] + cash) * lines["fx_rate"]
    return (value / lines["divisor"]).groupby(lines["variant"]).sum().to_dict()


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_a_client_recomputes_the_close_the_next_open_and_the_next_close(desk, treatment):
    desk.load(
        **toy_tables(CLOSES, EVENTS, quoted={"B": "GBX"}), fx=fx_rows("GBP", "USD", [1.2, 1.21, 1.25, 1.22, 1.3, 1.28])
    )
    desk.rulebook(treatment=treatment)
    desk.step()
    desk.do("publish", "toy")
    files = [desk.files(day) for day in DAYS]
    for today, tomorrow in zip(files, [*files[1:], None], strict=True):
        level = pytest.approx(today["levels"].set_index("variant")["level"].to_dict(), rel=1e-12)
        assert level_from(today["closing_constituents"]) == level
        assert level_from(today["opening_constituents"]) == level
        if tomorrow:
            closes = tomorrow["closing_constituents"][["variant", "security_id", "price", "fx_rate"]]
            lines = today["opening_constituents"].drop(columns=["price", "fx_rate"]).merge(closes, how="outer")
            assert level_from(lines, lines["dividend"]) == pytest.approx(
                tomorrow["levels"].set_index("variant")["level"].to_dict(), rel=1e-12
            )
    assert len(files[2]["corporate_actions"]) == 5


def test_a_run_writes_the_latest_day_with_a_true_manifest(toy):
    toy.run()
    [folder] = toy.home.published.glob("toy/*/*")
    manifest = json.loads((folder / "manifest.json").read_text())
    assert (manifest["date"], manifest["revision"]) == ("2024-01-05", 1)
    sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in folder.glob("*.csv")}
    assert {name: entry["sha256"] for name, entry in manifest["files"].items()} == sums
    assert set(sums) == {"levels.csv", "closing_constituents.csv", "opening_constituents.csv", "corporate_actions.csv"}


def test_days_missed_since_the_last_files_are_caught_up(toy):
    toy.step("2024-01-03")
    toy.publish()
    toy.step()
    assert [folder.parent.name for folder in toy.publish().folders] == ["2024-01-04", "2024-01-05"]


def test_the_pro_forma_goes_out_from_release_to_implementation(desk):
    market = MarketBuilder("2023-05-01", "2023-06-23")
    market.add("A", 3e9, listing_date="2000-01-03")
    market.add("B", 1e9, listing_date="2023-04-15")
    desk.load(**market.tables())
    dates = {"determination": {"day": "last", "months_before": 1}, "release": {"day": "second friday"}}
    rules = {
        "schedule": {"reconstitution_months": [6], **dates},
        "screens": {"age": {"measure": "months_listed", "min": 1}},
    }
    desk.rulebook(TOY | rules, composition="reviews", base_date="2023-05-01")
    for day, reviews in (("2023-05-30", 1), ("2023-05-31", 2), ("2023-06-23", 2)):
        desk.step(day)
        assert desk.export("weights")["implementation_date"].nunique() == reviews
    desk.do("publish", "toy", "--from", "2023-06-08", "--to", "2023-06-20")
    assert "pro_forma" not in desk.files("2023-06-08") | desk.files("2023-06-20")
    assert desk.files("2023-06-09")["pro_forma"]["weight"].tolist() == [0.75, 0.25]
    last = desk.files("2023-06-16")
    assert (set(last["closing_constituents"]["security_id"]), set(last["opening_constituents"]["security_id"])) == (
        {"A"},
        {"A", "B"},
    )


def test_no_cell_can_become_a_formula(desk):
    desk.load_toy(closes={"=A1": [1] * 4, "@B": [1] * 4})
    desk.load(
        securities="security_id,currency,name\n@B,USD,+cmd",
        corporate_actions="security_id,ex_date,kind\n=A1,2024-01-10,delisting",
    )
    desk.step()
    desk.publish()
    cells = {
        cell for rows in desk.files("2024-01-05").values() for cell in rows.to_numpy().ravel() if isinstance(cell, str)
    }
    assert {"'=A1", "'@B", "'+cmd", "'=A1:2024-01-10:delisting"} <= cells
    assert not [cell for cell in cells if cell[0] in "=+-@"]


def test_a_fault_in_tomorrows_event_is_said_and_stops_no_close(toy):
    toy.load(corporate_actions="security_id,ex_date,kind,amount\nA,2024-01-08,special_dividend,500")
    assert "no next open" in toy.run().err
    assert "opening_constituents" not in toy.files("2024-01-05")


@pytest.mark.parametrize(("level", "shown"), [(1000.005, "1000.01"), (2.675, "2.68"), (1000.0049999, "1000.00")])
def test_published_levels_round_half_up(level, shown):
    assert str(to_the_cent(level)) == shown


def test_an_analyst_keeps_the_copy_open_without_blocking_a_run(toy):
    toy.run("--to", "2024-01-03")
    with duckdb.connect(toy.home.analytics, read_only=True) as analyst:
        toy.run()
        assert analyst.sql("SELECT count(*) FROM levels").fetchall() == [(6,)]
    with duckdb.connect(toy.home.analytics, read_only=True) as analyst:
        assert analyst.sql("SELECT count(*) FROM levels").fetchall() == [(12,)]


def test_a_run_that_has_only_the_files_to_write(toy):
    toy.run()
    shutil.rmtree(toy.home.published / "toy")
    subprocess.run(command("run", "--home", toy.path), check=True, timeout=300)
    assert toy.files("2024-01-05")["levels"]["published_level"].tolist() == [1050] * 3


def test_numbers_are_written_as_python_writes_them():
    random = np.random.default_rng(0)
    values = [
        *(random.normal(size=5000) * 10.0 ** random.integers(-9, 20, 5000)).tolist(),
        0.0,
        -0.0,
        100.0,
        1e-4,
        1e15,
        100.0,
        1e16,
    ]
    assert as_csv("i", pd.DataFrame({"x": values})).decode().split()[1:] == [f"i,{value!r}" for value in values]
