"""Rules that act between reviews, together. Each case is worked by hand."""

import pytest

from tests.formulas.small import market
from tests.formulas.test_between_reviews import BY_SIZE, LAST, traded
from tests.support import levels_of
from tests.timeline.scenes import held


def spread_with(selection):
    """The review of 2 May sells B for C over three closes, and leaves B and D as its reserves."""
    built = market(LAST, "2024-04-22", A=6000, B=3000, C=1500, D=600)
    built.shares("C", "2024-05-01", 40)
    rules = {"schedule": {"reconstitution_dates": ["2024-05-02"]}, "weighting": {"by": "market_cap", "spread_days": 3}}
    return built, BY_SIZE | rules | {"selection": {"count": 2} | selection}


def replaced_in_a_spread():
    built, rules = spread_with({"replace_leavers": True})
    built.event("C", "2024-05-06", "delisting")
    return built, rules


def test_a_replacement_during_a_spread_takes_the_leavers_place_in_the_target_too():
    built, rules = replaced_in_a_spread()
    results = built.run(rules)
    # Two steps take the 90 shares from 60/30/0 to 56/10/24. B is the best reserve, so it gets C's 24.
    assert held(results, "2024-05-06", unit=1) == pytest.approx({"A": 56, "B": 34})
    assert held(results, LAST, unit=1) == pytest.approx({"A": 60, "B": 40})
    assert levels_of(results).tolist() == pytest.approx([1000] * 9)


def test_a_name_that_is_being_sold_is_not_replaced():
    built, rules = spread_with({"replace_leavers": True})
    built.event("B", "2024-05-06", "delisting")
    results = built.run(rules)
    assert traded(results, "replacement") == {}
    assert held(results, LAST, unit=1) == pytest.approx({"A": 60, "C": 40})


def listed_in_a_spread():
    built, rules = spread_with({})
    built.add("N", 2500, close=100)
    built.halt("N", None, "2024-05-02")
    return built, rules | {"fast_entry": {"after_days": 1, "rule": "market_cap > 2000"}}


def test_a_fast_entrant_during_a_spread_is_not_sold_again():
    built, rules = listed_in_a_spread()
    results = built.run(rules)
    # It has a fifth of the size of itself and the review's members: 22.5 shares beside the index's 90.
    assert traded(results, "fast_entry") == pytest.approx({("05-06", "N"): 22.5})
    assert held(results, LAST, unit=1) == pytest.approx({"A": 60, "C": 40, "N": 25})


def capped_and_updated():
    """A doubles on 1 May, which sets off its trigger. B's count grows by a tenth a week later."""
    built = market("2024-05-14", "2024-04-22", A=4000, B=3000, C=3000)
    built.quote("A", "2024-05-01", close=200)
    built.shares("B", "2024-05-08", 33)
    return built, BY_SIZE | {"caps": {"stock": {"limit": 0.4, "trigger": 0.5}}, "share_updates": {"threshold": 0.05}}


def test_a_weekly_update_keeps_what_a_trigger_has_done():
    built, rules = capped_and_updated()
    results = built.run(rules)
    assert held(results, "2024-05-10", unit=1) == pytest.approx({"A": 28, "B": 42, "C": 42})
    assert traded(results, "share_update") == pytest.approx({("05-13", "B"): 42 * 1.1})


def test_a_weekly_update_keeps_a_fast_entrants_cap():
    built = market(LAST, "2024-04-22", A=2500, B=2500, C=2500, N=7500)
    built.halt("N", None, "2024-04-30")
    rules = {"fast_entry": {"after_days": 1, "rule": "market_cap > 0"}, "share_updates": {"threshold": 0.05}}
    results = built.run(BY_SIZE | rules | {"caps": {"stock": {"limit": 0.4}}})
    assert held(results, LAST, unit=1) == pytest.approx({"A": 25, "B": 25, "C": 25, "N": 50})
