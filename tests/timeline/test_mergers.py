"""A review keeps the shares that a merger gives an acquirer, and counts them once."""

import pytest

from tests.formulas import test_parents
from tests.review.markets import members, review_rows
from tests.review.test_banks import BANKS, Banks
from tests.support import TOY, calculate, levels_of
from tests.timeline.scenes import ICE, JUNE, MILLION, SEPTEMBER, held, merge, stocks

AFTER_JUNE = "2024-06-24"


def test_a_merger_between_determination_and_implementation():
    market = stocks(A=1, B=1, T=1)
    merge(market, "T", "A", "2024-06-12")
    market.quote("A", "2024-06-25", close=110)
    results = market.run(ICE)
    assert held(results, AFTER_JUNE) == pytest.approx({"A": 2, "B": 1})
    assert levels_of(results).iloc[-1] == pytest.approx(1000 * 320 / 300)
    counted = review_rows(results, "measures", JUNE).set_index("measure", append=True)["value"]
    assert counted.to_dict() == {("T", "merger.shares"): MILLION, ("T", "merger.ratio"): 1}


@pytest.mark.parametrize(
    ("merged", "counted", "count", "expected"),
    [
        pytest.param("2024-06-12", "2024-06-12", 26, 26, id="a count that has them"),
        pytest.param("2024-05-15", "2024-05-20", 26, 26, id="before determination, with a count that has them"),
        pytest.param("2024-06-12", "2024-06-05", 25.5, 26.5, id="an update in the week before the merger"),
        pytest.param("2024-06-12", "2024-06-11", 25.5, 26, id="an earlier count in the merger's own week waits"),
        pytest.param(AFTER_JUNE, "2024-06-20", 25.5, 26.5, id="on the effective date"),
    ],
)
def test_the_shares_count_once(merged, counted, count, expected):
    market = stocks(A=25, B=25, T=1)
    merge(market, "T", "A", merged)
    market.shares("A", counted, count * MILLION)
    assert held(market.run(ICE), AFTER_JUNE) == pytest.approx({"A": expected, "B": 25})


@pytest.mark.parametrize("merged", ["2024-04-10", "2024-06-12", AFTER_JUNE])
def test_they_stay_through_weekly_updates_and_later_reviews_until_a_new_count(merged):
    market = stocks("2024-10-07", A=1, B=1, T=1)
    merge(market, "T", "A", merged)
    market.split("A", "2024-07-10", 2)
    market.shares("A", "2024-10-01", 4.4 * MILLION)
    results = market.run(ICE)
    assert [held(results, day)["A"] for day in ("2024-07-09", "2024-09-23", "2024-10-07")] == pytest.approx([2, 4, 4.4])


def test_the_terms_follow_each_sides_splits_and_the_targets_float():
    market = stocks(A=1, B=1)
    market.add("T", 4e8, close=100, free_float=0.5)
    market.split("T", "2024-06-04", 3)
    market.split("A", "2024-06-05", 2)
    merge(market, "T", "A", "2024-06-12", new=1, old=2)
    market.split("A", "2024-06-18", 5)
    # T's two million floating shares become six million, and then three million of A.
    assert held(market.run(ICE), AFTER_JUNE) == pytest.approx({"A": (2 + 3) * 5, "B": 1})


def test_a_target_passes_on_what_it_has_gained_itself():
    market = stocks(A=1, B=1, T=2, U=4)
    merge(market, "U", "T", "2024-05-08")
    merge(market, "T", "A", "2024-06-12", new=1, old=2)
    assert held(market.run(ICE), AFTER_JUNE) == pytest.approx({"A": 4, "B": 1})


@pytest.mark.parametrize(("country", "gained"), [("US", 2), ("CA", 0)])
def test_a_target_outside_the_index_counts_only_if_the_pro_forma_would_have_held_it(country, gained):
    market = stocks("2024-09-27", A=1, B=1)
    market.add("T", 2e8, close=100, country="CA")
    market.change("T", "2024-07-01", country=country)
    merge(market, "T", "A", "2024-09-11")
    results = market.run(ICE)
    assert held(results, SEPTEMBER) == pytest.approx({"A": 1, "B": 1})
    assert held(results, "2024-09-23") == pytest.approx({"A": 1 + gained, "B": 1})


def test_a_merger_that_is_announced_after_the_implementation_close_still_hands_its_shares_on():
    market = stocks("2024-09-27", A=1, B=1, T=1)
    merge(market, "T", "A", "2024-06-12", announced_date="2024-06-25")
    results = market.run(ICE)
    assert members(results, JUNE) == {"A", "B", "T"}
    assert [held(results, day) for day in ("2024-07-31", "2024-09-27")] == [pytest.approx({"A": 2, "B": 1})] * 2


def test_the_back_tests_weights_count_them_too():
    market = stocks(A=1, B=1, T=1)
    merge(market, "T", "A", "2024-06-12")
    results = market.run(ICE | {"live_date": "2024-12-23"})
    assert review_rows(results, "weights", JUNE)["weight"].to_dict() == pytest.approx({"A": 2 / 3, "B": 1 / 3})


def test_eurozone_banks_counts_them_before_capping():
    # B04 has 7 of the 100 billion, and takes over B05's 5. It is then as large as B00, and so is capped with it.
    market = Banks()
    merge(market, "B05", "B04", "2023-06-07")
    rows = review_rows(market.run(BANKS), "weights", "2023-06-16")
    assert rows.loc["B04", ["uncapped_weight", "weight"]].tolist() == pytest.approx([0.12, 0.10])
    assert rows["index_shares"]["B04"] == pytest.approx(0.10 * 100e9 / 50)


def test_a_tilted_market_cap_counts_them_and_equal_weights_do_not():
    market = stocks(A=1, B=1, T=3)
    merge(market, "T", "A", "2024-06-12")
    for by, expected in (("sqrt(float_market_cap)", 2 / 3), ("equal", 1 / 2)):
        results = market.run(ICE | {"remove": ["share_updates"], "weighting": {"by": by}})
        assert review_rows(results, "weights", JUNE)["weight"]["A"] == pytest.approx(expected)


def test_a_supplied_composition_that_is_carried_to_the_base_date_keeps_them():
    market = stocks("2024-03-15", A=1, B=1, T=1)
    merge(market, "T", "A", "2024-03-06", new=2)
    for name in "ABT":
        market.row("compositions", index_id="toy", date="2024-03-01", security_id=name, index_shares=10)
    results = calculate(TOY | {"base_date": "2024-03-12", "variants": ["price"]}, **market.tables())
    assert held(results, "2024-03-12", unit=1) == {"A": 30, "B": 10}


@pytest.mark.parametrize("merged", ["2024-06-18", AFTER_JUNE, "2024-06-25"])
def test_the_targets_own_update_in_the_pro_forma_is_passed_on(merged):
    market = stocks("2024-09-27", A=1, B=1, T=1)
    market.shares("T", "2024-06-04", 2 * MILLION)
    merge(market, "T", "A", merged)
    results = market.run(ICE)
    assert [held(results, day)["A"] for day in ("2024-06-26", "2024-09-27")] == pytest.approx([3, 3])


def test_a_saturdays_merger_is_in_the_shares_of_mondays_split():
    market = stocks(A=1, B=1, T=1)
    merge(market, "T", "A", "2024-06-15", new=2)
    market.split("A", "2024-06-17", 2)
    results = market.run(ICE)
    assert [held(results, day)["A"] for day in (JUNE, AFTER_JUNE)] == pytest.approx([4, 4])


@pytest.mark.parametrize("first", ["C", "U"])
def test_a_chain_of_one_day_does_not_depend_on_the_names(first):
    market = stocks(A=1, B=1, T=2, **{first: 4})
    merge(market, first, "T", "2024-06-12")
    merge(market, "T", "A", "2024-06-12")
    results = market.run(ICE)
    assert [held(results, day)["A"] for day in (JUNE, AFTER_JUNE)] == pytest.approx([7, 7])


def test_weekly_updates_that_an_amendment_turns_on_leave_them_too():
    market = stocks("2024-07-19", A=1, B=1, T=1)
    merge(market, "T", "A", AFTER_JUNE)
    amendment = {"effective": "2024-07-08", "author": "who", "reason": "why", "share_updates": {"threshold": 0.05}}
    results = market.run(ICE | {"remove": ["share_updates"], "amendments": [amendment]})
    assert held(results, "2024-07-19") == pytest.approx({"A": 2, "B": 1})


@pytest.mark.parametrize("merged", ["2024-05-07", "2024-05-08", "2024-05-09"])
def test_a_child_weighs_an_acquirer_as_its_parent_will(merged):
    market = test_parents.built()
    merge(market, "B", "A", merged)
    schedule = {"reconstitution_dates": ["2024-05-08"]}
    child = test_parents.child(market, schedule=schedule, weighting={"by": "parent_weight"})
    assert test_parents.weights_of(child, "2024-05-08") == pytest.approx({"A": 0.8, "c": 0.2})
