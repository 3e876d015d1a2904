"""A review that has been announced is fixed: late data changes it only if someone reopens it."""

from unittest import mock

import pytest

from index_pipelines import open_home
from index_pipelines.indices.equity import on_record
from index_pipelines.indices.equity.review import selection
from tests.desk import values_in
from tests.record.five import (
    JUNE,
    LATE_COUNT,
    MARCH,
    RULES,
    closes,
    go_on,
    late_changes,
    late_notes,
    members_at,
    shares_at,
    start,
)

pytestmark = pytest.mark.without_dagster

# D gains a tenth after March, so the level shows whether it is in: 1000 * (500 + 400 + 350 * 1.1) / 1250 = 1028.
RISE = {"D": {"2024-03-20": 11}}
BACK_TEST = {name: value for name, value in RULES.items() if name != "record_from"}


def event(kind, security_id, day, **terms):
    return [{"security_id": security_id, "ex_date": day, "kind": kind, **terms}]


def test_a_late_count_leaves_march_alone_and_june_takes_it_in(desk):
    start(desk, "2024-03-08")
    desk.load(shares=LATE_COUNT)
    notices = desk.run().err
    go_on(desk, "2024-03-28", **RISE)
    go_on(desk, "2024-06-28", **RISE)
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "B": 400, "C": 300})
    assert (members_at(desk, MARCH), members_at(desk, JUNE)) == ("ABC", "ABD")
    assert desk.levels().tolist() == pytest.approx([1000] * 129)
    assert desk.export("restatements").empty
    [note] = late_notes(desk)
    # This is the one test of the notice's wording. The others check only its securities and numbers.
    assert "D would join, at 28.0000%; C would leave, from 25.0000%; A would have 40.0000%, not 41.6667%" in note
    assert note in notices
    assert f"reopen toy {MARCH}" in note
    assert desk.query("SELECT count(*) FROM history.exceptions WHERE kind = 'late_data'") == [(1,)]
    assert desk.json("replay", "toy")["matches"]


def test_late_data_is_told_once_however_it_is_worded_and_again_when_there_is_more(desk):
    start(desk, "2024-03-08")
    desk.load(shares=LATE_COUNT)
    notices = desk.run().err
    assert late_notes(desk)[0] in notices
    assert late_changes(desk)[:2] == ["D", "28.0000%"]
    # E's count has the review decided again, and E is still too small to matter.
    desk.load(shares=LATE_COUNT.replace("D,350", "E,101"))
    with mock.patch.object(on_record, "differences", return_value="its members would be others"):
        notices = desk.run().err
    assert "its members would be others" in late_notes(desk)[0]
    assert f"reopen toy {MARCH}" not in notices
    desk.load(shares=LATE_COUNT.replace("350", "360"))
    notices = desk.run().err
    assert late_notes(desk)[0] in notices
    assert late_changes(desk)[:2] == ["D", f"{360 / 1260:.4%}"]


def test_after_reopen_march_takes_it_and_the_past_stays_readable(desk):
    start(desk, "2024-03-28", **RISE)
    desk.load(shares=LATE_COUNT)
    desk.step()
    why, before = open_home(desk.path).index("toy").why("D"), desk.now()
    assert (why.selected, why.rank, why.rules["outcome"].iloc[-1]) == (False, 4, "fails")
    assert "D" not in set(open_home(desk.path).index("toy").explain("2024-03-20").contributions["security_id"])

    desk.act("reopen", "toy", MARCH, reason="the count was public")
    desk.step()
    assert members_at(desk, MARCH) == "ABD"
    assert desk.levels().iloc[-1] == pytest.approx(1028)
    assert late_notes(desk) == []
    assert open_home(desk.path).index("toy").why("D").rank == 3
    assert desk.restatement_causes() == [("ruling", "")]
    assert desk.export("restatements")["cause"].str.contains("the committee.*the count was public").all()
    [act] = desk.json("acts")
    assert act["act"] == "reopen"
    assert values_in(act["changed"], "joined", "left") == ["D", "joined", "C", "left", "2", "7", "2024-03-20"]

    old = desk.export("weights", "--as-of", before).query("implementation_date == @MARCH")
    assert old["security_id"].tolist() == ["A", "B", "C"]
    for options in ((), ("--as-of", before)):
        assert desk.json("replay", "toy", *options)["matches"]

    # The reopened review is fixed again, so further late data leaves it alone.
    desk.load(shares="date,security_id,shares_outstanding\n2024-02-16,C,390")
    desk.step()
    assert members_at(desk, MARCH) == "ABD"


def test_a_reopened_review_goes_through_the_correction_policy(desk):
    start(desk, "2024-03-28", RULES | {"corrections": {"policy": "approval"}}, **RISE)
    desk.load(shares=LATE_COUNT)
    desk.act("reopen", "toy", MARCH)
    assert desk.step()["levels"].correction_decision.hold
    assert desk.levels().iloc[-1] == 1000
    desk.act("approve", "toy")
    assert desk.levels().iloc[-1] == pytest.approx(1028)


@pytest.mark.parametrize(
    ("rules", "through"),
    [(BACK_TEST, "2024-03-28"), (RULES | {"record_from": "2024-03-18"}, "2024-03-28"), (RULES, "2024-03-07")],
    ids=["not on record", "before the record", "before the release"],
)
def test_a_review_that_is_not_fixed_takes_it_at_once(desk, rules, through):
    start(desk, through, rules)
    desk.load(shares=LATE_COUNT)
    desk.step()
    assert (members_at(desk, MARCH), late_notes(desk)) == ("ABD", [])


def test_levels_tell_a_back_test_from_the_record(desk):
    start(desk, "2024-01-05", RULES | {"record_from": "2024-01-04"})
    assert desk.export("levels")["on_record"].tolist() == [False, False, True, True]
    desk.do("report")
    assert "on record from 4 Jan 2024" in (desk.path / "reports" / "toy.html").read_text(encoding="utf-8")


def test_the_next_buffer_starts_from_the_members_that_were_in(desk):
    buffered = RULES | {"selection": RULES["selection"] | {"entry_rank": 1, "exit_rank": 4}}
    start(desk, "2024-03-28", buffered)
    # D is the largest at March's determination, and third by June's. Had it been in, it would have stayed.
    desk.load(shares="date,security_id,shares_outstanding\n2024-02-15,D,450\n2024-02-20,D,600\n2024-04-15,D,350")
    go_on(desk, "2024-06-28")
    assert late_changes(desk)[:2] == ["D", f"{600 / 1500:.4%}"]
    assert members_at(desk, JUNE) == "ABC"


def test_a_split_moves_fixed_shares_whenever_it_is_loaded(desk):
    start(desk, "2024-03-11")
    desk.load(corporate_actions=event("split", "A", "2024-03-12", new_shares=2, old_shares=1))
    go_on(desk, "2024-03-20", A={"2024-03-12": 5}, B={"2024-03-13": 8})
    assert shares_at(desk, MARCH) == pytest.approx({"A": 1000, "B": 400, "C": 300})
    desk.load(corporate_actions=event("split", "B", "2024-03-13", new_shares=5, old_shares=4))
    desk.step()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 1000, "B": 500, "C": 300})
    assert desk.levels().iloc[-1] == pytest.approx(1000)
    assert late_notes(desk) == []


def test_an_exit_before_implementation_is_replaced_on_the_data_of_the_release(desk):
    start(desk, "2024-03-11")
    desk.publish()
    late = "date,security_id,shares_outstanding\n2024-02-15,E,180\n2024-02-16,E,280"
    desk.load(shares=late, corporate_actions=event("delisting", "B", "2024-03-13"))
    go_on(desk, "2024-03-12")
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "C": 300, "D": 250})
    assert late_changes(desk)[:4] == ["E", f"{280 / 1080:.4%}", "D", f"{250 / 1050:.4%}"]
    assert open_home(desk.path).index("toy").why("E", MARCH).rank == 4

    desk.publish()
    assert desk.files("2024-03-11")["pro_forma"]["security_id"].tolist() == ["A", "B", "C"]
    changes = desk.files("2024-03-12")["pro_forma_changes"].set_index("security_id")
    assert changes["change"].to_dict() == {"A": "weight", "B": "leaves", "C": "weight", "D": "joins"}
    assert changes.loc["A", ["old_weight", "new_weight"]].tolist() == pytest.approx([500 / 1200, 500 / 1050])

    desk.load(corporate_actions=event("delisting", "B", "2024-03-13", status="cancelled"))
    go_on(desk, "2024-03-20")
    assert members_at(desk, MARCH) == "ABC"


def test_an_exit_that_is_known_only_after_implementation_is_not_replaced(desk):
    start(desk, "2024-03-28", A={"2024-03-20": 11})
    desk.load(corporate_actions=event("delisting", "B", "2024-03-13"))
    desk.step()
    assert members_at(desk, MARCH) == "ABC"
    assert desk.levels().iloc[-1] == pytest.approx(1000 * (550 + 300) / 800)
    assert late_changes(desk)[:4] == ["B", f"{400 / 1200:.4%}", "D", f"{250 / 1050:.4%}"]
    assert desk.json("replay", "toy")["matches"]
    desk.publish()
    assert desk.files("2024-03-28")["closing_constituents"]["security_id"].tolist() == ["A", "C"]


@pytest.mark.parametrize("through", ["2024-03-11", "2024-03-28"])
def test_an_override_changes_a_fixed_review_and_lets_no_late_data_in(desk, through):
    start(desk, through)
    desk.load(shares=LATE_COUNT)
    desk.act("override", "toy", "exclude", "B", "--from", "2024-03-11", "--to", MARCH)
    desk.step()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "C": 300, "D": 250})
    desk.act("override", "toy", "exclude", "B", "--from", "2024-03-11", "--cancel")
    desk.step()
    assert members_at(desk, MARCH) == "ABC"


def test_weekly_updates_go_into_the_pro_forma_and_stop_at_implementation(desk):
    start(desk, "2024-03-08", RULES | {"share_updates": {"threshold": 0.05}})
    desk.load(shares="date,security_id,shares_outstanding\n2024-03-12,A,550")
    go_on(desk, "2024-03-20")
    desk.load(shares="date,security_id,shares_outstanding\n2024-03-12,B,440")
    desk.step()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 550, "B": 400, "C": 300})
    assert late_changes(desk) == ["B", "440", "400"]


def test_weights_that_hold_at_implementation_are_struck_once(desk):
    weighting = {"by": "equal", "shares_fixed_at": "implementation", "notional": 3000}
    start(desk, "2024-03-11", RULES | {"weighting": weighting})
    go_on(desk, "2024-03-20", A={"2024-03-14": 12.5})
    assert shares_at(desk, MARCH) == pytest.approx({"A": 80, "B": 100, "C": 100})
    desk.load(prices=[{"date": MARCH, "security_id": "A", "close": 12}])
    desk.step()
    assert shares_at(desk, MARCH)["A"] == pytest.approx(80)


def test_a_closed_market_puts_a_fixed_review_off(desk):
    start(desk, "2024-03-14")
    desk.load(shares=LATE_COUNT, prices=closes("2024-03-18", "2024-03-20"))
    desk.decide("disruptions", action="close_market", valid_from=MARCH, valid_to=MARCH)
    desk.step()
    assert (members_at(desk, MARCH), members_at(desk, "2024-03-18")) == ("", "ABC")
    assert desk.export("fixed_weights")["implementation_date"].unique().tolist() == ["2024-01-02", "2024-03-18"]
    desk.load(shares="date,security_id,shares_outstanding\n2024-02-16,D,360")
    desk.step()
    assert members_at(desk, "2024-03-18") == "ABC"


def test_a_release_that_decides_otherwise_changes_no_fixed_review(desk):
    start(desk, "2024-03-28", **RISE)
    with mock.patch.object(selection, "ranked", lambda values, among, ranked=selection.ranked: ranked(-values, among)):
        desk.rulebook(RULES | {"checks": {"share_jump": 1.5}})
        assert set(desk.step()) == {"calendar", "universe", "weights", "levels"}
        assert desk.json("replay", "toy")["matches"]
    assert members_at(desk, MARCH) == "ABC"
    # A and B would leave. D and E would join C, and the three have 650 shares.
    assert late_changes(desk)[:8:2] == ["A", "D", "B", "E"]
    assert late_changes(desk)[7] == f"{100 / 650:.4%}"
    assert desk.export("restatements").empty


def test_a_supplied_composition_is_fixed_too(toy):
    toy.rulebook(record_from="2024-01-02")
    toy.step()
    toy.load(compositions="index_id,date,security_id,index_shares\ntoy,2024-01-02,A,10")
    toy.step()
    assert toy.levels().iloc[-1] == 1050
    assert late_changes(toy) == ["B", "50.0000%", "A", "100.0000%", "50.0000%"]
    toy.act("reopen", "toy", "2024-01-02")
    toy.step()
    assert toy.levels().iloc[-1] == 1300


def test_a_member_whose_security_is_withdrawn_is_named(desk):
    start(desk, "2024-03-11")
    desk.load(securities="security_id,status\nC,cancelled")
    assert values_in(desk.refused("run"), "securities", "reopen")[-3:] == ["C", "securities", "reopen"]


def test_reopen_names_the_nearest_review(desk):
    start(desk, "2024-03-11")
    signed = ("--author", "the committee", "--reason", "a ruling")
    assert values_in(desk.refused("reopen", "toy", "2024-03-18", *signed)) == ["2024-03-18", MARCH]
    assert "an author" in desk.refused("reopen", "toy", MARCH, "--author", " ", "--reason", "a ruling")


def test_an_override_lets_in_no_late_data_of_its_own_name(desk):
    start(desk, "2024-03-11")
    desk.load(shares=LATE_COUNT + "\n2024-02-15,A,5000")
    desk.act("override", "toy", "include", "D", "--from", "2024-03-12")
    desk.step()
    assert shares_at(desk, MARCH)["D"] == pytest.approx(250)
    desk.act("override", "toy", "include", "D", "--from", "2024-03-12", "--cancel")
    desk.act("override", "toy", "keep", "A", "--from", "2024-03-12")
    desk.step()
    assert shares_at(desk, MARCH) == pytest.approx({"A": 500, "B": 400, "C": 300})


def test_a_name_that_was_unknown_at_the_release_can_be_included(desk):
    start(desk, "2024-03-11")
    new = closes("2024-02-01", "2024-03-11")
    desk.load(
        securities="security_id,currency\nF,USD",
        shares="date,security_id,shares_outstanding\n2024-02-01,F,450",
        prices=[row | {"security_id": "F"} for row in new if row["security_id"] == "A"],
    )
    desk.act("override", "toy", "include", "F", "--from", "2024-03-12")
    desk.step()
    assert shares_at(desk, MARCH)["F"] == pytest.approx(450)


def test_a_back_dated_composition_is_a_correction_that_can_be_taken_back(toy):
    toy.rulebook(record_from="2024-01-02")
    toy.step()
    toy.do("load", toy.write("compositions_late.csv", "index_id,date,security_id,index_shares\ntoy,2024-01-03,A,10"))
    toy.step()
    assert toy.levels().iloc[-1] == pytest.approx(1050 * 130 / 110)
    toy.act("withdraw", "compositions_late.csv")
    toy.act("reopen", "toy", "2024-01-03")
    toy.step()
    assert toy.levels().iloc[-1] == pytest.approx(1050)


def test_without_securities_every_command_says_what_is_missing(desk):
    start(desk, "2024-03-11")
    desk.act("withdraw", "securities.csv")
    assert "securities no longer has" in desk.do("status", "toy").out
    assert "securities no longer has" in desk.attempt("check").out
    assert "load securities" in desk.attempt("check", desk.rulebook(BACK_TEST, id="trial")).out
