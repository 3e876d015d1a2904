"""A flag or a fault holds a day on record, so that no doubtful level is published."""

import re

import pytest

from tests.desk import TOY_DAYS, price_rows, values_in
from tests.record.five import MARCH, RULES, closes, go_on, members_at, shares_at, start
from tests.schedules.daemon import DECREMENT

pytestmark = pytest.mark.without_dagster

ON_RECORD = {"record_from": TOY_DAYS[0]}
FLAT = {"A": [100] * 4, "B": [100] * 4}
SLIP = {"A": [100, 100, 10_000, 100], "B": [100] * 4}
SIGNED = ("--author", "the committee", "--reason", "a ruling")


def run(desk, closes=FLAT, rules=None, **tables):
    """Loads the toy market with these closes and further tables, and runs the index on record."""
    desk.load_toy(closes=closes)
    if tables:
        desk.load(**tables)
    desk.rulebook(**ON_RECORD | (rules or {}))
    return desk.step()


def dividend(day, amount, **more):
    return {"security_id": "A", "ex_date": day, "kind": "cash_dividend", "amount": amount, **more}


def test_a_flag_holds_its_day_until_it_is_accepted(desk):
    desk.load_toy(closes=SLIP)
    message = desk.refused("run", desk.rulebook(**ON_RECORD), desk.rulebook(DECREMENT))
    assert desk.holds() == [("2024-01-04", "A", "price_scale")]
    assert "2024-01-04 A price_scale" in message
    assert "500000 bp" in message
    assert "Correct it" in message
    assert "index-pipelines accept toy" in message
    assert desk.levels().index.tolist() == desk.levels(index="less").index.tolist() == TOY_DAYS[:2]
    assert [path.name for path in (desk.home.published / "toy").iterdir()] == ["2024-01-03"]
    assert desk.states() == {"toy": "held", "less": "held"}
    assert "price_scale" in set(desk.export("exceptions")["kind"])
    assert desk.json("replay", "toy")["matches"]
    assert "Accept those of toy" in desk.refused("accept", DECREMENT["id"], *SIGNED)

    desk.act("accept", "toy", reason="the exchange confirms it")
    assert desk.levels().tolist() == [1000, 1000, 50_500, 1000]
    [act] = desk.json("acts")
    assert (act["act"], values_in(act["changed"])) == ("accept_flags", ["2024-01-04", "A", "price_scale"])
    assert "no flag holds" in desk.refused("accept", "toy", *SIGNED)

    # The acceptance covers that close, and no other.
    desk.load(prices=price_rows(TOY_DAYS[2:3], A=[1]))
    desk.step()
    assert (desk.holds(), desk.levels().iloc[2]) == ([("2024-01-04", "A", "price_scale")], 50_500)


@pytest.mark.parametrize("way", ["corrected", "day accepted"])
def test_other_ways_on(desk, way):
    run(desk, SLIP)
    if way == "corrected":
        desk.load(prices=price_rows(TOY_DAYS[2:3], A=[100]))
    else:
        desk.decide("disruptions", action="accept_flags", valid_from=TOY_DAYS[2], valid_to=TOY_DAYS[2])
    desk.step()
    assert (len(desk.levels()), desk.holds(), desk.step()) == (4, [], {})


@pytest.mark.with_dagster
def test_a_wrong_correction_restates_nothing(desk):
    run(desk)
    wrong = desk.write("prices_fix.csv", price_rows(TOY_DAYS[1:2], A=[1]))
    desk.do("load", wrong)
    assert "2024-01-03 A price_scale" in desk.refused("run")
    assert desk.holds() == [("2024-01-03", "A", "price_scale")]
    assert (desk.levels().tolist(), len(desk.export("restatements"))) == ([1000] * 4, 0)
    desk.act("withdraw", wrong)
    desk.step()
    assert desk.holds() == []


def test_a_flag_in_the_back_test_holds_nothing(desk):
    run(desk, SLIP, {"record_from": TOY_DAYS[3]})
    assert len(desk.levels()) == 4


@pytest.mark.parametrize(("shares", "held"), [(0.0019, False), (0.0021, True)])
def test_only_a_flag_of_the_stated_size_holds(desk, shares, held):
    """A halves. At a weight of 0.0021 / 10.0021 that is 1.05 bp, and at 0.0019 / 10.0019 it is 0.95."""
    members = f"index_id,date,security_id,index_shares\ntoy,2024-01-02,A,{shares}\ntoy,2024-01-02,B,10"
    run(desk, {"A": [100, 100, 50, 50], "B": [100] * 4}, compositions=members)
    assert len(desk.levels()) == (2 if held else 4)
    assert desk.export("exceptions")["kind"].tolist() == ["move_without_event"]


SPLIT = {"security_id": "A", "ex_date": TOY_DAYS[2], "kind": "split", "new_shares": 2, "old_shares": 1}
HALVED = {"A": [100, 100, 50, 50], "B": [100] * 4}
RATES = [
    {"date": d, "base": "EUR", "quote": "USD", "rate": r}
    for d, r in zip(TOY_DAYS, [1.02, 1.02, 0.98, 1.02], strict=True)
]


@pytest.mark.parametrize(
    ("kind", "data"),
    [
        ("move_without_event", {"closes": {"A": [100, 100, 54, 54], "B": [100] * 4}}),
        ("move_without_event", {"closes": {"A": [100, 100, 68, 68], "B": [100] * 4}}),
        ("split_inverted", {"closes": HALVED, "corporate_actions": [SPLIT | {"new_shares": 1, "old_shares": 2}]}),
        ("duplicate_event", {"corporate_actions": [dividend(TOY_DAYS[2], 1), dividend(TOY_DAYS[3], 1)]}),
        ("dividend_scale", {"corporate_actions": [dividend(TOY_DAYS[2], 20)]}),
        ("dividend_scale", {"corporate_actions": [dividend("2023-10-04", 0.05), dividend(TOY_DAYS[2], 5)]}),
        ("dividend_scale", {"corporate_actions": [dividend("2023-10-04", 2), dividend(TOY_DAYS[2], 0.02)]}),
        ("no_level", {"corporate_actions": [dividend(TOY_DAYS[2], 150)]}),
        ("fx_inverted", {"fx": RATES, "rules": {"extra_currencies": ["EUR"]}}),
        ("fx_inverted", {"fx": RATES, "securities": "security_id,currency,country\nA,EUR,US"}),
    ],
)
def test_each_fault_holds_its_own_day(desk, kind, data):
    run(desk, **data)
    assert [(day, held_kind) for day, _, held_kind in desk.holds()] == [(TOY_DAYS[2], kind)]
    assert desk.levels().index.unique().tolist() == TOY_DAYS[:2]


@pytest.mark.parametrize(
    "data",
    [
        {"corporate_actions": [dividend(TOY_DAYS[2], 20)], "rules": {"variants": ["price"]}},
        {"corporate_actions": [dividend(TOY_DAYS[2], 20)], "closes": {"A": [100, 100, 80, 80], "B": [100] * 4}},
        {"shares": "date,security_id,shares_outstanding\n2024-01-02,A,1\n2024-01-04,A,1000"},
        {"corporate_actions": [SPLIT | {"security_id": "Z"}]},
    ],
    ids=["a dividend that the index ignores", "one that the close shows", "a count that it does not use", "a stranger"],
)
def test_what_cannot_move_the_level_holds_nothing(desk, data):
    run(desk, **data)
    assert (desk.holds(), len(desk.levels())) == ([], 4)


def test_a_moved_dividend_is_paid_once_after_its_twin_is_cancelled(desk):
    run(desk, corporate_actions=[dividend(TOY_DAYS[3], 2)])
    desk.load(corporate_actions=[dividend("2024-01-08", 2)], prices=price_rows(["2024-01-08"], A=[100], B=[100]))
    [hold] = desk.step()["levels"].holds
    assert (str(hold.day), hold.security_id, hold.kind) == ("2024-01-08", "A", "duplicate_event")
    assert "A:2024-01-05:cash_dividend" in hold.detail
    assert "status = cancelled" in hold.detail
    desk.load(corporate_actions=[dividend(TOY_DAYS[3], 2, status="cancelled")])
    desk.step()
    assert desk.levels(variant="gross").tolist()[-2:] == pytest.approx([1000, 1000 * 200 / 198])


def test_a_day_waits_for_its_prices_under_run(desk):
    run(desk)
    desk.load(prices=price_rows(["2024-01-08"], A=[101]))
    assert re.search(r"toy: .*2024-01-08.* B\b", desk.run().err)
    desk.load(prices=price_rows(["2024-01-10"], A=[101], B=[100]))
    desk.step()
    assert desk.levels().index[-1] == "2024-01-05"
    desk.load(prices=price_rows(["2024-01-09"], A=[101], B=[100]))
    desk.step()
    assert desk.levels().tolist()[-3:] == [1005] * 3


def test_a_published_day_that_loses_all_its_prices_is_not_restated_to_carried_ones(desk):
    run(desk, {"A": [100, 110, 120, 130], "B": [100] * 4})
    desk.load(prices=[{"date": TOY_DAYS[1], "security_id": name, "status": "cancelled"} for name in "AB"])
    desk.step()
    assert (desk.holds(), desk.levels().iloc[1]) == ([(TOY_DAYS[1], None, "missing_prices")], 1050)
    assert "only new data" in desk.refused("accept", "toy", *SIGNED)


@pytest.mark.parametrize(
    "tables",
    [
        {"shares": "date,security_id,shares_outstanding\n2024-02-15,E,100000"},
        {"shares": "date,security_id,shares_outstanding\n2024-02-15,A,0.5"},
        {"prices": "date,security_id,close\n2024-02-29,E,1000"},
    ],
    ids=["a joiner's count", "a leaver's count", "a joiner's close"],
)
def test_a_fault_in_a_reviews_data_holds_its_release_and_fixes_nothing(desk, tables):
    start(desk, "2024-03-01")
    desk.load(**tables)
    go_on(desk, "2024-03-20")
    assert {day for day, *_ in desk.holds()} == {"2024-03-08"}
    assert desk.levels().index[-1] == "2024-03-07"
    assert desk.export("fixed_reviews")["implementation_date"].tolist() == ["2024-01-02"]
    desk.act("withdraw", 4)
    desk.step()
    assert (members_at(desk, MARCH), desk.levels().index[-1]) == ("ABC", "2024-03-20")


def test_a_held_close_strikes_no_shares_and_reaches_no_pro_forma(desk):
    weighting = {"by": "equal", "shares_fixed_at": "implementation", "notional": 3000}
    start(desk, "2024-03-13", RULES | {"weighting": weighting})
    go_on(desk, MARCH, A={MARCH: 1000})
    desk.publish()
    assert desk.files("2024-03-14")["pro_forma"]["index_shares"].tolist() == pytest.approx([100] * 3)
    desk.load(prices=closes(MARCH, "2024-03-18", A={MARCH: 12.5}))
    desk.step()
    assert shares_at(desk, MARCH)["A"] == pytest.approx(80)


@pytest.mark.parametrize("through", ["2024-03-11", MARCH, "2024-03-22"])
def test_a_fault_in_a_reopened_review_is_held_too(desk, through):
    start(desk, through, D={"2024-03-20": 11})
    desk.load(shares="date,security_id,shares_outstanding\n2024-02-15,D,25000")
    desk.act("reopen", "toy", MARCH)
    desk.step()
    assert desk.holds() == [("2024-03-08", "D", "share_count_jump")]
    assert (desk.levels().iloc[-1], len(desk.export("fixed_reviews"))) == (1000, 1)
    desk.act("accept", "toy")
    assert (members_at(desk, MARCH), len(desk.export("fixed_reviews"))) == ("ABD", 2)


def test_a_decrement_is_on_record_only_while_its_underlying_is(desk):
    run(desk, rules={"record_from": TOY_DAYS[2]})
    assert "when toy is a back-test" in desk.refused("run", desk.rulebook(DECREMENT, record_from=TOY_DAYS[1]))
    desk.do("run", desk.rulebook(DECREMENT, record_from=TOY_DAYS[2]))
    assert "no flag holds less" in desk.refused("accept", DECREMENT["id"], *SIGNED)
    assert "Reopen that of toy" in desk.refused("reopen", DECREMENT["id"], TOY_DAYS[0], *SIGNED)
