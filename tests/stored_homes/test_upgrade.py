"""Nothing that was announced moves by an upgrade alone. `build_uncorrected.py` says what is in the home."""

import re
import tomllib
from pathlib import Path

import duckdb
import pytest

from index_pipelines.rulebook.corrected_rules import correction_notices
from index_pipelines.rulebook.loader import load_rulebook
from index_pipelines.rulebook.merging import overlaid
from tests.desk import played_once, price_rows
from tests.stored_homes.build_uncorrected import RULEBOOKS
from tests.support import ROOT

pytestmark = pytest.mark.without_dagster

UPGRADE = "an upgrade corrected the calculation"


@played_once
def restore(desk):
    desk.do("restore", Path(__file__).with_name("uncorrected.zip"))


@pytest.fixture
def upgraded(desk):
    restore(desk)
    return desk


def last_level(desk, index_id):
    return desk.levels(index=index_id).iloc[-1]


def registered(desk, index_id):
    return desk.home.rulebooks / f"{index_id}.toml"


@pytest.mark.slow
def test_a_level_on_record_waits_for_approval_and_so_does_its_followers(upgraded):
    assert "corrected since then" in upgraded.attempt("replay", "weekly").out
    for index_id in ("weekly", "follower"):
        message = upgraded.refused("run", index_id)
        assert "53 published levels from 2024-04-15 would change" in message
        assert UPGRADE in message
        assert last_level(upgraded, index_id) == pytest.approx(1050)
        upgraded.act("approve", index_id)
        assert last_level(upgraded, index_id) == pytest.approx(1060)
        assert upgraded.export("restatements", index=index_id)["cause"].str.contains(UPGRADE).all()


@pytest.mark.slow
def test_it_can_be_corrected_going_forward_and_is_not_held_again(upgraded):
    upgraded.refused("run", "weekly")
    upgraded.act("approve", "weekly", "--forward")
    upgraded.load(prices=price_rows(["2024-07-01"], C=[110], D=[100]))
    upgraded.step(index="weekly", registered=True)
    assert upgraded.levels(index="weekly").iloc[-2:].tolist() == pytest.approx([1050, 1060])


def test_the_policy_to_restate_does_not_let_it_through(upgraded):
    assert load_rulebook(registered(upgraded, "weekly")).corrections.policy == "restate"
    assert UPGRADE in upgraded.step(index="weekly", registered=True)["levels"].correction_decision.hold
    assert last_level(upgraded, "weekly") == pytest.approx(1050)


def test_a_back_test_is_corrected_at_once(upgraded):
    upgraded.step(index="research", registered=True)
    assert last_level(upgraded, "research") == pytest.approx(1000 * 320 / 300)


@pytest.mark.parametrize("index_id", ["recorded", "pending"])
def test_a_fixed_review_stands_until_it_is_reopened(upgraded, index_id):
    announced = upgraded.export("weights", index=index_id)
    outcomes = upgraded.step(index=index_id, registered=True)
    assert upgraded.export("weights", index=index_id).equals(announced)
    assert last_level(upgraded, index_id) == pytest.approx(1050)
    assert f"reopen {index_id} 2024-06-21" in outcomes["weights"].notices[0]
    upgraded.act("reopen", index_id, "2024-06-21")
    upgraded.step(index=index_id, registered=True)
    assert last_level(upgraded, index_id) == pytest.approx(1000 * 320 / 300)


def test_late_data_alone_still_follows_the_policy(upgraded):
    upgraded.load(prices=price_rows(["2024-06-28"], B=[101]))
    upgraded.step(index="unmoved", registered=True)
    assert last_level(upgraded, "unmoved") == pytest.approx(1010)


def test_the_migration_gives_the_holdings_that_were_published(upgraded):
    def shares_on(day):
        rows = upgraded.export("holdings", "--on", day, index="recorded")
        return dict(zip(rows["security_id"], rows["index_shares"] / 1e6, strict=True))

    migrated = [shares_on(day) for day in ("2024-06-11", "2024-06-21", "2024-06-24")]
    assert migrated == [{"A": 1, "B": 1, "T": 1}, {"A": 2, "B": 1}, {"A": 1, "B": 1}]


@pytest.mark.slow
def test_a_file_that_now_inherits_a_correction_still_runs_on_record(upgraded):
    upgraded.rulebook(RULEBOOKS["recorded"], id="recorded")
    [lines] = re.findall(r"(?s)\[amendments\..*?\n\n", upgraded.run(index="recorded").err)
    amendment = '[[amendments]]\neffective = 2024-07-01\nreason = "a correction"\nauthor = "the committee"\n'
    with (upgraded.folder / "recorded.toml").open("a", encoding="utf-8") as file:
        file.write(f"\n{amendment}\n{lines}")
    assert "lacks a rule" not in upgraded.run(index="recorded").err
    assert last_level(upgraded, "recorded") == pytest.approx(1050)


@pytest.mark.parametrize("shipped", ["kix", "risx", "ice-us-500"])
def test_the_lines_of_the_notices_turn_a_copy_into_the_shipped_rulebook(upgraded, shipped):
    rules = tomllib.loads(registered(upgraded, f"my-{shipped}").read_text(encoding="utf-8"))
    message = upgraded.do("rulebook", "check", f"my-{shipped}").err
    for lines in re.split(r"(?m)^my-.*$", message):
        rules = overlaid(rules, tomllib.loads(lines))
    corrected = load_rulebook(upgraded.rulebook(rules))
    original = load_rulebook(upgraded.rulebook({"extends": shipped, "id": f"my-{shipped}"}))
    parts = {"screens", "backtest", "intraday", "weighting", "selection"}
    assert corrected.model_dump(include=parts) == original.model_dump(include=parts)
    assert message
    assert not list(correction_notices(corrected))


def test_the_migration_names_the_rules_that_a_new_calculation_names(upgraded):
    migrated = upgraded.export("universe", index="research")
    assert set(migrated["rule"].dropna()) >= {"screens.country", "exit"}
    upgraded.step(index="research", registered=True)
    assert upgraded.export("universe", index="research")["rule"].equals(migrated["rule"])


@pytest.mark.parametrize(
    ("cause", "for_clients"),
    [
        ("prices from vendor: fix.csv: close of A", "prices: close of A"),
        ("x was restated: prices from a.csv, b.CSV: A | fx from rates: B", "x was restated: prices: A | fx: B"),
        ("prices from a.csv, withdrawn by us: not b.csv: close of A", "prices, withdrawn by us: not b.csv: close of A"),
    ],
)
def test_the_migration_takes_file_names_out_of_the_causes_that_clients_read(cause, for_clients):
    script = (ROOT / "index_pipelines/store/migrations/0007.sql").read_text()
    [expression] = re.findall(r"(?s)client_cause TYPE VARCHAR USING (.*?\n\));", script)
    assert duckdb.execute(f"SELECT {expression} FROM (SELECT ? AS cause)", [cause]).fetchall() == [(for_clients,)]
