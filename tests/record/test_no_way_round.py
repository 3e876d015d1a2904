"""Ordinary commands, in an unlucky order, neither get round the record nor damage it."""

import pytest

from index_pipelines.errors import RulebookError
from index_pipelines.rulebook.loosening import loosened_fields
from tests.desk import price_rows, values_in
from tests.record.five import MARCH, RULES, closes, go_on, start
from tests.support import rulebook_of

pytestmark = pytest.mark.without_dagster

SIGNED = ["--author", "the committee", "--reason", "a ruling"]
APPROVAL = RULES | {"corrections": {"policy": "approval"}}
BACK_TEST = {name: value for name, value in RULES.items() if name != "record_from"}
SLIP = {"A": {"2024-01-09": 1000}}


def acts(desk):
    return desk.json("acts")


@pytest.mark.parametrize(
    ("table", "old", "new", "loosened"),
    [
        ("corrections", {"policy": "approval"}, {"policy": "restate"}, ["policy"]),
        ("corrections", {"policy": "approval"}, {"policy": "approval", "within_days": 0}, ["within_days"]),
        ("corrections", {"policy": "limited", "above_bp": 5}, {"policy": "limited", "above_bp": 4}, ["above_bp"]),
        ("corrections", {"policy": "limited", "above_bp": 5}, {"policy": "approval", "above_bp": 6}, []),
        ("corrections", {"policy": "restate"}, {"policy": "limited", "within_days": 9}, []),
        ("checks", {}, {"hold_publication": False}, ["hold_publication"]),
        ("checks", {}, {"hold_above_bp": 2, "scale_tolerance": 0.1}, ["hold_above_bp", "scale_tolerance"]),
        ("checks", {}, {"hold_above_bp": 0.5, "scale_tolerance": 0.3}, []),
        ("checks", {"hold_publication": False}, {"hold_above_bp": 9}, []),
    ],
)
def test_what_counts_as_looser(table, old, new, loosened):
    rules = [rulebook_of(RULES | {table: fields}) for fields in (old, new)]
    assert loosened_fields(*rules) == [f"{table}.{name}" for name in loosened]


def test_a_looser_policy_releases_no_held_correction_and_needs_an_author(desk):
    start(desk, "2024-01-05", APPROVAL)
    desk.load(prices=price_rows(["2024-01-04"], A=[10.12]))
    desk.step()
    for signature in ([], SIGNED):
        assert "cannot release what is held" in desk.refused("run", desk.rulebook(RULES), *signature)
    path = desk.home.rulebooks / "toy.toml"
    path.write_text((strict := path.read_text()).replace('"approval"', '"restate"'))
    with pytest.raises(RulebookError, match="cannot release what is held"):
        desk.step(registered=True)
    assert desk.levels().tolist() == [1000] * 4

    path.write_text(strict)
    desk.act("approve", "toy")
    assert "--author" in desk.refused("run", desk.rulebook(RULES))
    desk.run(*SIGNED)
    desk.rulebook(RULES, name="Renamed")
    desk.step()
    entries = [act for act in acts(desk) if act["act"] != "approve"]
    names = ("toy", "approval", "restate", "name", "Renamed")
    assert [(act["act"], act["author"], values_in(act["changed"], *names)) for act in entries] == [
        ("load", "not given", ["1", "toy", "2024-01-04"]),
        ("loosen", "the committee", ["corrections.policy", "approval", "restate"]),
        ("edit", "not given", ["name", "Renamed"]),
    ]


def test_looser_checks_release_no_held_day(desk):
    start(desk, "2024-01-09", **SLIP)
    looser = desk.rulebook(RULES, checks={"hold_publication": False})
    assert "cannot release what is held" in desk.refused("run", looser, *SIGNED)
    assert desk.levels().index[-1] == "2024-01-08"


def test_a_backfill_of_earlier_days_leaves_a_hold(desk):
    start(desk, "2024-01-09", **SLIP)
    before = [desk.export(table) for table in ("holds", "exceptions")]
    desk.load(prices=price_rows(["2024-01-03"], B=[10.01]))
    assert desk.step("2024-01-04")["levels"].holds
    assert all(desk.export(table).equals(rows) for table, rows in zip(("holds", "exceptions"), before, strict=True))
    desk.act("accept", "toy")
    assert desk.levels().index[-1] == "2024-01-09"


def test_taking_an_acceptance_back_holds_the_index_until_it_is_given_again(desk):
    start(desk, "2024-01-09", **SLIP)
    desk.act("accept", "toy")
    desk.act("withdraw", "accept_flags for toy")
    go_on(desk, "2024-01-10", **SLIP)
    assert (desk.states(), desk.holds()) == ({"toy": "held"}, [("2024-01-09", "A", "price_scale")])
    assert desk.levels().index[-1] == "2024-01-09"
    desk.act("accept", "toy")
    assert (desk.levels().index[-1], len(desk.export("restatements"))) == ("2024-01-10", 0)


def test_a_decision_of_another_kind_does_not_replace_a_removal(desk):
    start(desk, "2024-01-05")
    desk.act("override", "toy", "remove", "A", "--from", "2024-01-04")
    typed = ["override", "toy", "set_price", "A", "--from", "2024-01-04", "--price", "9", *SIGNED]
    assert "already has an override to remove A" in desk.refused(*typed)
    row = "index_id,security_id,action,valid_from,reason,author\ntoy,A,keep,2024-01-04,why,who"
    assert "already has an override to remove A" in desk.refused("load", desk.write("overrides.csv", row))
    assert desk.query("SELECT action FROM overrides") == [("remove",)]
    desk.act("override", "toy", "remove", "A", "--from", "2024-01-04", "--cancel")
    desk.do(*typed)


def test_a_decision_that_does_nothing_is_refused_or_says_so_and_gets_no_credit(desk):
    start(desk, "2024-01-05")
    assert "E is not a member" in desk.refused("override", "toy", "remove", "E", "--from", "2024-01-04", *SIGNED)
    message = desk.act("override", "toy", "exclude", "B", "--from", "2024-01-04").out
    assert f"Nothing changes until the next review, of {MARCH}" in message
    desk.decide("overrides", security_id="E", action="remove", valid_from="2024-01-04")
    desk.act("override", "toy", "set_price", "A", "--from", "2024-01-05", "--price", "10.1")
    desk.step()
    assert ["restated" in act["changed"] for act in acts(desk)] == [False, False, True]


@pytest.mark.parametrize(
    ("table", "rows"),
    [
        ("prices", "date,security_id,close\n2024-01-05,A,10\n2204-01-08,A,10"),
        ("corporate_actions", "security_id,ex_date,kind\nA,2024-01-05,suspension\nA,2204-01-08,delisting"),
    ],
    ids=["prices", "corporate_actions"],
)
def test_a_mistyped_year_is_refused_at_its_row(desk, table, rows):
    message = desk.refused("load", desk.write(f"{table}.csv", rows))
    assert "row 3" in message
    assert "2204-01-08" in message
    assert desk.query(f"FROM {table}") == []


def test_an_absurd_day_is_refused_and_one_that_is_stored_breaks_nothing(desk, monkeypatch):
    start(desk, "2024-01-05")
    for words in (["retire", "toy", "--on"], ["override", "toy", "exclude", "A", "--from"]):
        assert "years from now" in desk.refused(*words, "9999-12-31", *SIGNED)
    # An earlier release would have let these dates in, so the guard is switched off while they are stored.
    with monkeypatch.context() as earlier:
        for check in ("governance.rulings.require_plausible", "ingest.landing.require_plausible_dates"):
            earlier.setattr(f"index_pipelines.{check}", lambda *_: None)
        with desk.home.warehouse.writing("decision") as writer:
            ruling = {"action": "retire", "date": "9999-12-31", "author": "who", "reason": "why"}
            writer.put("rulings", index_id="toy", made_at=writer.now, **ruling)
        assert "toy" in desk.states()
        desk.load(prices="date,security_id,close\n2204-01-08,A,10")
    assert "2204-01-08 is more than 2 years from now" in desk.refused("run")
    desk.load(prices="date,security_id,status\n2204-01-08,A,cancelled")
    desk.run()


@pytest.mark.parametrize("rules", [RULES, BACK_TEST], ids=["on record", "back-test"])
def test_a_review_that_selects_nothing_holds_only_the_days_after_it(desk, rules):
    dear = {name: {"2024-02-01": 12} for name in "ABCDE"}
    start(desk, "2024-03-08", rules | {"screens": {"cheap": {"measure": "price", "max": 11}}}, **dear)
    assert desk.levels().index[-1] == "2024-03-08"
    desk.load(prices=closes("2024-03-11", "2024-03-28", **dear))
    assert "2024-03-18" in desk.refused("run")
    assert desk.holds() == [("2024-03-18", None, "no_review")]
    assert "selects no security" in desk.export("holds")["detail"].item()
    assert (desk.levels().index[-1], desk.levels().iloc[-1]) == (MARCH, pytest.approx(1200))

    desk.act("retire", "toy", "--on", MARCH)
    desk.run()
    assert desk.states() == {"toy": "retired"}
    desk.act("retire", "toy", "--on", "2024-03-28")
    desk.act("override", "toy", "include", "A", "--from", "2024-03-01")
    desk.step()
    assert (desk.levels().index[-1], len(desk.export("holds"))) == ("2024-03-28", 0)
    assert "no_review" not in set(desk.export("exceptions")["kind"])


def test_a_restatement_has_every_currency_and_names_the_followers_that_it_leaves_behind(toy):
    toy.load(fx=[{"date": "2024-01-02", "base": "USD", "quote": "EUR", "rate": 0.5}])
    follower = {"base_date": "2024-01-02", "base_value": 1000, "decrement": {"points": 0}}
    rulebooks = [toy.rulebook(follower, id=name, underlying=other) for name, other in (("one", "toy"), ("two", "one"))]
    toy.do("run", toy.rulebook(extra_currencies=["EUR"], variants=["price"]), *rulebooks)
    toy.load(prices=price_rows(["2024-01-05"], A=[140]))
    assert "index-pipelines run one two" in toy.run().err
    rows = toy.export("restatements")[["currency", "old_level", "new_level"]]
    assert rows.to_numpy().tolist() == [["EUR", 525, 550], ["USD", 1050, 1100]]
