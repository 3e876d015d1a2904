"""Decisions as data, and rules that change from a date. The toy's A closes 100, 110, 120, 130; B 100, 100, 90, 80."""

import re

import pytest

from index_pipelines.errors import RulebookError
from tests.desk import TOY_DAYS, price_rows
from tests.review.markets import MarketBuilder, members, review_rows
from tests.support import TOY, levels_of, rulebook_of

pytestmark = [pytest.mark.slow, pytest.mark.without_dagster]


def decided(desk, table, **row):
    """Publishes the levels, loads a decision, and returns the levels of the next run."""
    desk.step()
    desk.decide(table, **row)
    desk.step()
    details = desk.export("exceptions").query("kind == 'override'")["detail"]
    assert details.str.contains("the committee.*a ruling").any()
    return pytest.approx(desk.levels().tolist())


def test_a_name_is_removed_at_its_last_close(toy):
    levels = decided(toy, "overrides", security_id="B", action="remove", valid_from="2024-01-04")
    assert levels == [1000, 1050, 1050 * 120 / 110, 1050 * 130 / 110]
    assert toy.restatement_causes() == [("load", "overrides")]
    assert re.search("remove B .*the committee.*a ruling", toy.export("restatements")["cause"][0])
    assert set(toy.export("adjustments")["kind"]) == {"override"}


def test_a_name_is_removed_at_a_stated_price(toy):
    assert decided(toy, "overrides", security_id="B", action="remove", valid_from="2024-01-05", price=0) == [
        1000,
        1050,
        600,
        650,
    ]


@pytest.mark.parametrize("size", [{"index_shares": 42}, {"weight": 0.5}])
def test_a_name_is_added_by_shares_or_by_weight(toy, size):
    toy.load(securities="security_id,currency\nC,USD", prices=price_rows(TOY_DAYS, C=[1, 50, 60, 50]))
    levels = decided(toy, "overrides", security_id="C", action="add", valid_from="2024-01-04", **size)
    assert levels == [1000, 1050, 1050 * (2100 + 42 * 60) / 4200, 1050]


def test_a_kept_name_outlasts_its_delisting_until_the_decision_ends(toy):
    toy.load(corporate_actions="security_id,ex_date,kind\nB,2024-01-03,delisting")
    levels = decided(toy, "overrides", security_id="B", action="keep", valid_from="2024-01-03", valid_to="2024-01-04")
    assert levels == [1000, 1050, 1050, 1050 * 130 / 120]


def test_a_set_price_replaces_the_close_on_its_days(toy):
    decision = {
        "security_id": "B",
        "action": "set_price",
        "valid_from": "2024-01-04",
        "valid_to": "2024-01-04",
        "price": 70,
    }
    assert decided(toy, "overrides", **decision) == [1000, 1050, 950, 1050]
    toy.decide("overrides", **decision, status="cancelled")
    toy.step()
    assert toy.levels().tolist() == [1000, 1050, 1050, 1050]
    assert toy.export("exceptions").empty


def test_a_closed_market_has_no_level_and_its_events_wait(desk):
    desk.load_toy(closes={"A": [100, 100, None, 55], "B": [100, 100, None, 100]})
    desk.load(corporate_actions="security_id,ex_date,kind,new_shares,old_shares\nA,2024-01-04,split,2,1")
    assert decided(desk, "disruptions", action="close_market", valid_from="2024-01-04", valid_to="2024-01-04") == [
        1000,
        1000,
        1050,
    ]
    assert set(desk.export("adjustments")["date"]) == {"2024-01-05"}
    assert desk.export("restatements")["new_level"].isna().tolist() == [True] * 3


def test_suspended_publication_stops_the_levels_and_they_catch_up_after_it(toy):
    toy.step("2024-01-03")
    toy.publish()
    toy.decide("disruptions", action="suspend_publication", valid_from="2024-01-04")
    toy.step()
    assert toy.levels().tolist() == [1000, 1050]
    assert toy.states() == {"toy": "suspended"}
    assert re.search("suspend_publication.*the committee", toy.export("exceptions")["detail"][0])
    toy.decide("disruptions", action="suspend_publication", valid_from="2024-01-04", valid_to="2024-01-04")
    toy.step()
    assert len(toy.levels()) == 4
    assert [folder.parent.name for folder in toy.publish().folders] == ["2024-01-05"]


@pytest.mark.parametrize("missing", ["reason", "author"])
def test_a_decision_needs_a_reason_and_an_author(toy, missing):
    row = {
        "index_id": "toy",
        "security_id": "B",
        "action": "remove",
        "valid_from": "2024-01-04",
        "reason": "x",
        "author": "y",
    }
    assert f"column {missing}" in toy.refused("load", toy.write("overrides.csv", [row | {missing: ""}]))


AMENDMENT = {"reason": "a consultation", "author": "the committee"}
QUARTERLY = TOY | {
    "composition": "reviews",
    "variants": ["price"],
    "base_date": "2023-03-17",
    "schedule": {"reconstitution_months": [3, 6, 9]},
    "screens": {"size": {"measure": "market_cap", "min": 15e9}},
}


def three_companies():
    market = MarketBuilder("2023-03-01", "2023-09-29")
    for name, cap in (("A", 60e9), ("B", 30e9), ("C", 10e9)):
        market.add(name, cap)
    return market


def test_an_amendment_governs_the_reviews_from_its_date():
    change = {"effective": "2023-06-19", "remove": ["screens.size"], "caps": {"one": {"limit": 0.4}}}
    change["schedule"] = {"reconstitution_months": [8]}
    results = three_companies().run(QUARTERLY | {"amendments": [AMENDMENT | change]})
    assert results["calendar"]["implementation_date"].dt.strftime("%m-%d").tolist() == ["03-17", "06-16", "08-18"]
    assert members(results, "2023-06-16") == {"A", "B"}
    assert review_rows(results, "weights", "2023-08-18")["weight"].tolist() == pytest.approx([0.4, 0.4, 0.2])
    [(day, kind, detail)] = results["exceptions"][["date", "kind", "detail"]].to_numpy()
    assert (str(day.date()), kind) == ("2023-06-19", "amendment")
    assert re.search("the committee.*a consultation", detail)


def test_a_closed_market_puts_an_implementation_off():
    market = three_companies()
    market.row(
        "disruptions",
        index_id="toy",
        action="close_market",
        valid_from="2023-06-16",
        valid_to="2023-06-16",
        **AMENDMENT,
    )
    results = market.run(QUARTERLY)
    assert results["calendar"].iloc[1, -2:].astype(str).str[:10].tolist() == ["2023-06-20", "2023-06-21"]
    assert "2023-06-16" not in levels_of(results)


def test_an_amended_treatment_leaves_earlier_levels_alone(toy):
    toy.load(
        corporate_actions="security_id,ex_date,kind,amount\nB,2024-01-03,cash_dividend,4\nB,2024-01-05,cash_dividend,10"
    )
    toy.step()
    toy.rulebook(amendments=[AMENDMENT | {"effective": "2024-01-04", "treatment": "kbw"}])
    toy.step()
    level = 1000 * 2100 / 1960
    assert toy.levels(variant="gross").tolist() == pytest.approx([1000, level, level, level * 2200 / 2100])
    restated = toy.export("restatements")
    assert set(restated["date"]) == {"2024-01-05"}
    assert toy.restatement_causes() == [("amendment", "toy 2024-01-04")]
    assert "a consultation" in restated["cause"][0]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"effective": "2024-01-02"}, "must take effect after"),
        ({"effective": "2024-02-01", "caps": {"one": {"limt": 0.1}}}, "'limt'.*'limit'"),
        ({"effective": "2024-02-01", "currency": "EUR"}, "unknown field 'currency'"),
    ],
)
def test_a_wrong_amendment_is_refused(change, words):
    with pytest.raises(RulebookError, match=words):
        rulebook_of(TOY | {"amendments": [AMENDMENT | change]})
