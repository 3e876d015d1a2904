"""ICE's weekly updates reach every member, and its back-test fixes weights."""

import pytest

from tests.review.markets import assert_rejected, review_rows
from tests.support import levels_of
from tests.timeline.scenes import ICE, JUNE, MARCH, MILLION, held, merge, stocks


def test_any_update_goes_into_the_pro_forma():
    market = stocks(A=1, B=1)
    market.shares("A", "2024-06-11", 1_040_000)
    market.shares("B", "2024-06-11", 1_200_000)
    results = market.run(ICE)
    assert held(results, JUNE) == {"A": 1, "B": 1}
    assert held(results, "2024-06-24") == pytest.approx({"A": 1.04, "B": 1.2})


@pytest.mark.parametrize("terms", [{"amount": 5}, {"new_shares": 1, "old_shares": 1}])
def test_buying_an_outsider_is_no_reason_to_wait(terms):
    market = stocks("2024-04-15", A=1, B=1)
    market.add("X", 1e5, country="CA")
    market.event("X", "2024-04-11", "acquisition", other_security_id="A", **terms)
    market.shares("A", "2024-04-09", 1.5 * MILLION)
    market.quote("A", "2024-04-15", close=110)
    assert levels_of(market.run(ICE))["2024-04-15"] == pytest.approx(1060)


def test_a_cash_purchase_of_a_member_is_no_reason_to_wait_either():
    market = stocks("2024-04-15", A=1, B=1, T=1)
    market.event("T", "2024-04-11", "takeover", other_security_id="A", amount=100)
    market.shares("A", "2024-04-09", 1.5 * MILLION)
    assert held(market.run(ICE), "2024-04-15") == pytest.approx({"A": 1.5, "B": 1})


def test_a_name_that_was_added_between_reviews_is_updated():
    market = stocks("2024-04-15", A=1, B=1)
    market.add("C", 1e8, close=100, listing_date="2024-03-20")
    added = {"index_id": "toy", "security_id": "C", "action": "add", "index_shares": MILLION}
    market.row("overrides", **added, valid_from="2024-03-25", reason="a spin-off", author="committee")
    market.shares("C", "2024-04-09", 2 * MILLION)
    market.quote("C", "2024-04-15", close=110)
    assert levels_of(market.run(ICE))["2024-04-15"] == pytest.approx(1050)


def test_so_are_a_child_and_a_replacement():
    market = stocks("2024-04-15", A=4, B=3, C=2)
    market.add("CHILD", 1e7, close=10, listing_date="2024-04-02")
    market.event("A", "2024-04-02", "spin_off", other_security_id="CHILD", new_shares=1, old_shares=2, other_price=10)
    market.event("B", "2024-04-03", "delisting")
    rules = {"treatment": "morningstar-cap", "selection": {"count": 2, "replace_leavers": True}}
    results = market.run(ICE | rules)
    assert held(results, "2024-04-05") == pytest.approx({"A": 4, "CHILD": 2, "C": 3})
    assert held(results, "2024-04-08") == pytest.approx({"A": 4, "CHILD": 1, "C": 2})


def test_a_merger_holds_back_only_the_counts_from_before_it():
    market = stocks("2024-04-26", A=1, B=1, T=1)
    merge(market, "T", "A", "2024-04-03")
    market.shares("A", "2024-04-16", 2.2 * MILLION)
    results = market.run(ICE)
    assert [held(results, day)["A"] for day in ("2024-04-19", "2024-04-22")] == pytest.approx([2, 2.2])


def test_the_back_test_fixes_weights_and_not_shares():
    market = stocks("2015-06-22", "2015-02-23", A=1, B=1)
    market.quote("A", "2015-06-10", close=120)
    market.quote("A", "2015-06-22", close=132)
    results = market.run(ICE | {"base_date": "2015-03-20"})
    values = review_rows(results, "weights", "2015-06-19")["index_shares"] * [120, 100]
    assert (values / values.sum()).tolist() == pytest.approx([0.5, 0.5])
    assert levels_of(results)["2015-06-22"] == pytest.approx(1155)


def test_a_former_spac_is_barred_on_every_line_of_its_issuer():
    market = stocks(MARCH, A=1, B=1)
    market.add("S1", 1e8, security_type="spac", issuer_id="S")
    market.change("S1", "2022-01-03", security_type="common")
    market.add("S2", 1e8, issuer_id="S")
    results = market.run(ICE)
    assert held(results, MARCH).keys() == {"A", "B"}
    assert_rejected(results, MARCH, "S2", "screens.never_spac_or_bdc", "spac")
