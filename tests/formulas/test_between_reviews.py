"""Replacements, fast entries, triggers and a spread rebalance, each worked by hand and then run a day at a time."""

import pandas as pd
import pytest

from index_pipelines import calculate
from tests.formulas.small import DAY, RULES, market
from tests.review.markets import members
from tests.support import assert_has_values, levels_of

BY_SIZE = RULES | {"weighting": {"by": "market_cap"}}
LAST = "2024-05-10"


def traded(results, kind):
    """Returns the index shares after each adjustment of one kind, by its day and its security."""
    rows = results["adjustments"].query("kind == @kind")
    return {
        (f"{day:%m-%d}", name): shares for day, name, shares in rows[["date", "security_id", "shares_after"]].to_numpy()
    }


def leavers():
    """B leaves at 120 after 2 May. C has gone by then, and D has no close, so E comes in. It leaves in its turn."""
    built = market(LAST, "2024-04-22", A=6000, B=4000, C=3000, D=2000, E=1000, F=500)
    built.event("C", "2024-05-02", "delisting")
    built.event("B", "2024-05-03", "takeover", amount=120, price=120)
    built.halt("D", "2024-05-02", "2024-05-03")
    built.quote("E", "2024-05-02", close=80)
    built.quote("E", "2024-05-03", close=88)
    built.event("E", "2024-05-07", "delisting")
    built.quote("D", "2024-05-07", close=150)
    return built, BY_SIZE | {"selection": {"count": 2, "replace_leavers": True}}


def test_a_leavers_value_goes_to_the_best_reserve_that_still_trades():
    built, rules = leavers()
    results = built.run(rules)
    assert traded(results, "replacement") == pytest.approx(
        {("05-03", "E"): 40 * 120 / 80, ("05-07", "D"): 60 * 88 / 100}
    )
    assert levels_of(results)[["2024-05-02", "2024-05-03", "2024-05-07"]].tolist() == pytest.approx(
        [1080, 1128, 600 + 528 * 1.5]
    )
    assert results["levels"]["divisor"].tolist() == pytest.approx([10] * 9)


def test_a_replacement_is_a_member_at_the_next_review():
    built, rules = leavers()
    built.shares("F", "2024-05-08", 35)
    rules |= {"schedule": {"reconstitution_dates": [LAST]}, "selection": rules["selection"] | {"exit_rank": 3}}
    assert members(built.run(rules), LAST) == {"A", "D"}


def test_a_name_that_leaves_at_zero_is_not_replaced():
    built = market(LAST, "2024-04-22", A=6000, B=4000, C=3000)
    built.event("B", "2024-05-03", "delisting", price=0)
    results = built.run(BY_SIZE | {"selection": {"count": 2, "replace_leavers": True}})
    assert (traded(results, "replacement"), levels_of(results)[LAST]) == ({}, pytest.approx(600))
    [vacancy] = results["exceptions"].query("kind == 'replacement'").itertuples()
    assert (vacancy.security_id, vacancy.date) == ("B", pd.Timestamp("2024-05-03"))
    assert "zero" in vacancy.detail


def listings():
    """N and S first trade on 2 May, and only N is large."""
    built = market(LAST, "2024-04-22", A=6000, B=4000, N=2500, S=100)
    for name in "NS":
        built.halt(name, None, "2024-05-01")
    built.quote("N", "2024-05-07", close=120)
    entry = {"after_days": 3, "rule": "share(market_cap) > 0.1", "waive": ["age"]}
    return built, BY_SIZE | {"fast_entry": entry, "screens": {"age": {"measure": "close_count", "min": 5}}}


def test_a_large_listing_joins_after_its_third_close_at_its_size():
    built, rules = listings()
    results = built.run(rules)
    assert traded(results, "fast_entry") == pytest.approx({("05-07", "N"): 25})
    assert levels_of(results)[LAST] == pytest.approx(1000 * 13000 / 12500)
    assert traded(built.run(rules | {"fast_entry": rules["fast_entry"] | {"waive": []}}), "fast_entry") == {}


def test_a_limit_on_a_group_is_no_limit_on_a_listing():
    built, rules = listings()
    caps = {"group": {"per": "country", "limit": "where(close_count < 5, 0.1, 1)"}}
    assert traded(built.run(rules | {"caps": caps}), "fast_entry") == pytest.approx({("05-07", "N"): 25})


def test_a_listing_waits_for_a_review_that_has_chosen_already():
    built, rules = listings()
    schedule = {"reconstitution_dates": ["2024-05-08"], "determination": {"day": 1}}
    assert traded(built.run(rules | {"schedule": schedule}), "fast_entry") == pytest.approx({("05-09", "N"): 25})


def soaring():
    """A weighs 40%, then exactly 50%, then 4/7."""
    built = market(LAST, "2024-04-22", A=4000, B=3000, c=3000)
    for day, close in (("2024-05-01", 150), ("2024-05-03", 200), ("2024-05-07", 220)):
        built.quote("A", day, close=close)
    return built, BY_SIZE | {"caps": {"stock": {"limit": 0.4, "trigger": 0.5}}}


def test_a_breach_of_the_trigger_caps_again_at_that_close():
    built, rules = soaring()
    results = built.run(rules)
    assert traded(results, "capping") == pytest.approx({("05-06", "A"): 28, ("05-06", "B"): 42, ("05-06", "c"): 42})
    assert levels_of(results)[LAST] == pytest.approx(1400 * 1.04)


def test_a_trigger_on_a_group_and_one_on_a_total():
    built, rules = soaring()
    group = {"per": "industry", "limit": 0.7, "trigger": 0.76}
    assert traded(built.run(rules | {"caps": {"c": group}}), "capping")["05-06", "c"] == pytest.approx(42)
    total = {"method": "concentration", "limit": 0.35, "total": 0.4, "trigger": 0.36, "trigger_total": 0.45}
    assert traded(built.run(rules | {"caps": {"c": total}}), "capping")["05-02", "A"] == pytest.approx(
        12000 * 0.35 / 150
    )


def spreading():
    """From all A to all B over the closes of 2, 3 and 6 May. B splits on the way."""
    built = market(LAST, "2024-04-22", A=2000, B=1000)
    built.shares("B", "2024-05-01", 30)
    built.quote("A", "2024-05-03", close=110)
    built.quote("B", "2024-05-06", close=120)
    built.split("B", "2024-05-03", 2)
    rules = {"schedule": {"reconstitution_dates": ["2024-05-02"]}, "selection": {"count": 1}}
    return built, RULES | rules | {"weighting": {"by": "market_cap", "spread_days": 3}}


def test_a_review_is_spread_in_equal_parts():
    built, rules = spreading()
    results = built.run(rules)
    # B has 1/3 after the first close, drifts to 1/3.2, and then goes half of the rest of the way.
    second = (1 / 3.2 + 1) / 2
    third = 1000 * 3.2 / 3 * (1 + 0.2 * second)
    assert levels_of(results)[["2024-05-03", "2024-05-06", LAST]].tolist() == pytest.approx(
        [1000 * 3.2 / 3, third, third]
    )
    assert {
        name: shares for (day, name), shares in traded(results, "review").items() if day == "05-07"
    } == pytest.approx({"A": 0, "B": 60})


@pytest.mark.slow
@pytest.mark.parametrize("on_record", [False, True])
@pytest.mark.parametrize("scene", [leavers, listings, soaring, spreading])
def test_day_by_day_equals_one_run(desk, scene, on_record):
    built, rules = scene()
    tables, whole = built.tables(), built.run(rules)
    desk.rulebook(
        rules
        | ({"record_from": DAY, "checks": {"hold_publication": False}, "close": {"coverage": 0.1}} if on_record else {})
    )
    prices = tables.pop("prices")
    desk.load(**tables, prices=prices[prices["date"] < DAY])
    for _, rows in prices[prices["date"] >= DAY].groupby("date"):
        desk.load(prices=rows)
        desk.step()
        assert desk.publish().gaps == []
    assert desk.levels().tolist() == pytest.approx(levels_of(whole).tolist(), rel=1e-12)
    columns = ["kind", "security_id", "shares_after"]
    pd.testing.assert_frame_equal(desk.export("adjustments")[columns], whole["adjustments"][columns], check_dtype=False)
    assert desk.export("restatements").empty
    assert "matches" in desk.do("replay", "toy").out
    assert "rounding or corrections" not in desk.do("explain", "toy", "2024-05-01", LAST).out


def five():
    return market(LAST, "2024-04-22", A=6000, B=4000, C=3000, D=2000, E=1000)


TWO = BY_SIZE | {"selection": {"count": 2, "replace_leavers": True}}
REBALANCE = {"schedule": {"rebalance_dates": ["2024-05-08"], "determination": {"day": 2}}}


def test_a_replacement_after_a_rebalances_data_date_stays():
    built = five()
    built.event("B", "2024-05-06", "delisting")
    assert members(built.run(TWO | REBALANCE), "2024-05-08") == {"A", "C"}
    off = {"effective": "2024-05-03", "reason": "r", "author": "a", "selection": {"replace_leavers": False}}
    assert members(built.run(TWO | REBALANCE | {"amendments": [off]}), "2024-05-08") == {"A"}


def test_an_acquirer_that_replaces_its_target_gets_the_value_once():
    built = five()
    built.event("B", "2024-05-06", "merger", other_security_id="C", new_shares=1, old_shares=1)
    assert built.run(TWO)["levels"]["market_value"].tolist() == pytest.approx([10_000] * 9)


def test_the_levels_go_on_when_every_member_has_been_replaced():
    built = five()
    for name in "AB":
        built.event(name, "2024-05-06", "delisting")
        built.halt(name, "2024-05-06")
    built.quote("C", LAST, close=110)
    assert levels_of(built.run(TWO))[LAST] == pytest.approx(1060)


def test_a_spread_review_keeps_what_events_do_meanwhile():
    built = five()
    built.event("B", "2024-05-03", "merger", other_security_id="A", new_shares=1, old_shares=1)
    rules = {"schedule": {"reconstitution_dates": ["2024-05-02"]}, "weighting": {"by": "market_cap", "spread_days": 3}}
    assert built.run(RULES | rules)["levels"]["market_value"].tolist() == pytest.approx([16_000] * 9)


def test_a_rebalance_holds_its_members_against_all_the_eligible():
    screens = {"large": {"rule": "market_cap >= median(market_cap)", "applies": "always"}}
    rules = {"screens": screens, "selection": {"count": 2, "rebalance_adds": "new_listings"}}
    assert members(five().run(BY_SIZE | REBALANCE | rules), "2024-05-08") == {"A", "B"}


def test_why_tells_of_a_joining_since_the_review():
    built, rules = leavers()
    assert_has_values(calculate(rules, **built.tables()).why("D").reason, "2024-05-07", "replacement")
