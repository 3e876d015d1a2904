"""Late news, and what each correction policy makes of it."""

import duckdb
import pytest

from tests.desk import TOY_DAYS, price_rows, values_in

pytestmark = pytest.mark.without_dagster

SPLIT = "security_id,ex_date,kind,new_shares,old_shares,status\nA,2024-01-03,split,2,1,{}"
WRONG, RIGHT = [1000, 750, 755, 760], [1000, 1000, 1010, 1020]


@pytest.fixture
def missed(desk):
    """Returns a desk whose prices show a split of A, for which no corporate action is loaded."""
    desk.load_toy(closes={"A": [100, 50, 51, 52], "B": [100] * 4})
    return desk


def levels(desk, *options):
    return pytest.approx(desk.levels(*options).tolist(), rel=1e-13)


def next_day(desk, day="2024-01-08", a=53):
    desk.load(prices=price_rows([day], A=[a], B=[100]))
    return desk.step()


def test_a_late_split_restates_with_a_record(missed):
    missed.run()
    first_run = missed.now()
    missed.load(corporate_actions=SPLIT.format(""))
    missed.run()
    assert levels(missed) == RIGHT
    assert levels(missed, "--as-of", first_run) == WRONG
    rows = missed.export("restatements")
    assert len(rows) == len(rows[["date", "variant"]].drop_duplicates()) == 9
    assert rows.iloc[-1][["old_level", "new_level"]].tolist() == pytest.approx([760, 1020])
    assert missed.restatement_causes() == [("load", "corporate_actions")]
    assert all({"corporate_actions.csv", "split", "A"} <= set(values_in(cause, "split")) for cause in rows["cause"])
    assert missed.export("restatements", "--as-of", first_run).empty
    assert missed.files("2024-01-05")["levels"]["published_level"].tolist() == [1020] * 3
    assert [path.name for path in sorted((missed.home.published / "toy/2024-01-05").iterdir())] == ["r001", "r002"]

    missed.load(corporate_actions=SPLIT.format(""))
    missed.run()
    assert len(missed.export("restatements")) == 9
    assert len(list((missed.home.published / "toy/2024-01-05").iterdir())) == 2


def test_an_amended_and_then_cancelled_event_restates_each_time(missed):
    missed.load(corporate_actions=SPLIT.format(""))
    missed.step()
    missed.load(
        corporate_actions="event_id,security_id,ex_date,kind,new_shares,old_shares\nA:2024-01-03:split,A,2024-01-05,split,2,1"
    )
    missed.step()
    assert levels(missed) == [1000, 750, 755, 1020]
    missed.load(
        corporate_actions="event_id,security_id,ex_date,kind,status\nA:2024-01-03:split,A,2024-01-05,split,cancelled"
    )
    missed.step()
    assert levels(missed) == WRONG
    rows = missed.export("restatements").groupby("restated_at")
    assert rows.size().tolist() == [6, 3]
    assert "cancelled" in rows["cause"].first().iloc[-1]


def test_a_corrected_price_restates_its_own_day_only(toy):
    toy.step()
    toy.load(prices="date,security_id,close\n2024-01-04,B,92")
    toy.step()
    rows = toy.export("restatements")
    assert rows[["date", "old_level", "new_level"]].drop_duplicates().to_numpy().tolist() == [
        ["2024-01-04", 1050, 1060]
    ]
    assert toy.restatement_causes() == [("load", "prices")]
    assert values_in(rows["cause"][0]) == ["prices.csv", "B", "2024-01-04"]


def test_a_change_of_rules_restates_and_names_the_field(toy):
    toy.step()
    toy.rulebook(base_value=100)
    toy.step()
    assert levels(toy) == [100, 105, 105, 105]
    assert toy.restatement_causes() == [("edit", "toy")]
    assert all(values_in(cause) == ["base_value"] for cause in toy.export("restatements")["cause"])
    toy.rulebook(base_value=100, name="Renamed")
    assert toy.step() == {}


def test_a_decrement_is_restated_with_its_underlying(missed):
    rules = {
        "id": "less",
        "underlying": "toy",
        "base_date": TOY_DAYS[0],
        "base_value": 1000,
        "decrement": {"points": 0},
    }
    missed.rulebook(rules)
    for _ in range(2):
        missed.step()
        missed.step(index="less")
        missed.load(corporate_actions=SPLIT.format(""))
    rows = missed.export("restatements", index="less")
    assert rows["new_level"].tolist() == pytest.approx(RIGHT[1:])
    assert missed.restatement_causes("less") == [("load", "corporate_actions")]
    assert values_in(rows["cause"][0], "toy")[:2] == ["toy", "corporate_actions"]
    assert missed.json("replay", "less")["matches"]


@pytest.mark.parametrize(
    ("limits", "restates"),
    [({"within_days": 2}, True), ({"within_days": 1}, False), ({"above_bp": 3421}, True), ({"above_bp": 3422}, False)],
)
def test_a_limited_policy_restates_within_its_window_or_above_its_size(missed, limits, restates):
    """The first wrong level is two days before the last, and the worst is off by 1020 / 760 - 1 = 3421.05 bp."""
    missed.rulebook(corrections={"policy": "limited", **limits})
    missed.step()
    missed.load(corporate_actions=SPLIT.format(""))
    missed.step()
    assert levels(missed) == (RIGHT if restates else WRONG)
    assert (len(missed.export("restatements")), len(missed.export("corrections"))) == ((9, 0) if restates else (0, 9))


def test_going_forward_leaves_history_and_is_right_from_the_next_day(missed):
    missed.rulebook(corrections={"policy": "limited", "within_days": 1})
    missed.step()
    missed.publish()
    missed.load(corporate_actions=SPLIT.format(""))
    missed.step()
    assert missed.publish().folders == []
    for day, close in (("2024-01-08", 53), ("2024-01-09", 54), ("2024-01-10", 55), ("2024-01-11", 56)):
        outcomes = next_day(missed, day, close)
    assert str(outcomes["levels"].since) == "2024-01-10"
    assert levels(missed) == [*WRONG, 1030, 1040, 1050, 1060]
    bridge = missed.export("adjustments").query("variant == 'price'")
    assert bridge[["date", "kind", "shares_before", "shares_after"]].to_numpy().tolist() == [
        ["2024-01-08", "correction", 10, 20]
    ]
    assert missed.export("restatements").empty
    replay = missed.json("replay", "toy")
    assert (replay["matches"], replay["left_standing"]) == (True, 9)
    missed.do("publish", "toy")
    assert missed.files("2024-01-04")["closing_constituents"]["index_shares"].tolist() == [10] * 6

    # A fresh error is judged by its own age, and the old one stays as it is.
    missed.load(prices="date,security_id,close\n2024-01-10,B,102")
    missed.step()
    assert levels(missed) == [*WRONG, 1030, 1040, 1060, 1060]
    assert len(missed.export("corrections")) == 9


def test_going_forward_takes_the_shares_from_after_a_split_on_a_dividend_day(missed):
    missed.rulebook(treatment="kbw", corrections={"policy": "limited", "within_days": 0})
    missed.step()
    missed.load(
        corporate_actions=SPLIT.format(""),
        corporate_actions_2="security_id,ex_date,kind,amount\nA,2024-01-03,cash_dividend,1",
    )
    next_day(missed)
    bridge = missed.export("adjustments").dropna(subset="security_id")
    assert bridge["shares_after"].tolist() == [20] * 3


@pytest.mark.parametrize(("options", "history"), [([], RIGHT), (["--forward"], WRONG)])
def test_approval_holds_the_index_until_someone_decides(missed, options, history):
    missed.rulebook(corrections={"policy": "approval"})
    missed.step()
    missed.load(corporate_actions=SPLIT.format(""), prices=price_rows(["2024-01-08"], A=[53], B=[100]))
    assert "approve toy" in missed.refused("run")
    assert levels(missed) == WRONG
    assert missed.export("corrections")["status"].tolist() == ["held"] * 9
    assert missed.states() == {"toy": "held"}
    missed.do("approve", "toy", "--author", "the committee", "--reason", "a missed split", *options)
    assert levels(missed) == [*history, 1030]
    record = missed.export("corrections")["reason"] if options else missed.export("restatements")["cause"]
    assert len(record) == 9
    assert all("a missed split" in text for text in record)
    assert "no correction" in missed.refused("approve", "toy", "--author", "x", "--reason", "y")


@pytest.mark.with_dagster
def test_an_approval_covers_only_the_levels_that_were_shown(missed):
    missed.rulebook(corrections={"policy": "approval"})
    missed.step()
    missed.load(corporate_actions=SPLIT.format(""))
    missed.step()
    missed.load(prices="date,security_id,close\n2024-01-05,B,1")
    assert "held" in missed.refused("approve", "toy", "--author", "the committee", "--reason", "the split")
    assert missed.export("corrections")["status"].eq("held").any()
    assert levels(missed) == WRONG


def test_replay_uses_the_inputs_and_rules_of_the_time(missed):
    missed.step("2024-01-04")
    first_run = missed.now()
    missed.load(corporate_actions=SPLIT.format(""))
    missed.rulebook(base_value=100)
    missed.step()
    for options, count in ((["--as-of", first_run], 9), (["--date", "2024-01-04"], 9), ([], 12)):
        replay = missed.json("replay", "toy", *options)
        assert (replay["matches"], replay["levels"]) == (True, count)
    assert "no level" in missed.refused("replay", "toy", "--as-of", "2001-01-01")

    with duckdb.connect(missed.home.warehouse.path) as connection:
        connection.execute("UPDATE history.levels SET level = 751 WHERE level = 750")
    answer = missed.attempt("replay", "toy", "--as-of", first_run)
    assert answer.status == 1
    assert "2024-01-03" in answer.out
