"""Where the treatment carries a suspension, a suspended member takes part in a review at its last close."""

import pytest

from tests.review import test_banks, test_kix, test_risx
from tests.review.markets import assert_rejected, members
from tests.support import calculate, market_of
from tests.timeline.scenes import ICE, MILLION, SEPTEMBER, stocks


def suspend(market, name, since):
    market.event(name, since, "suspension")
    market.halt(name, since)


def test_a_suspended_member_stays_and_a_suspended_outsider_does_not_join():
    market = stocks(SEPTEMBER, A=4, B=3, C=2, D=1)
    market.shares("D", "2024-07-01", 9 * MILLION)
    for name in "BD":
        suspend(market, name, "2024-08-15")
    results = market.run(ICE | {"selection": {"count": 3}})
    assert members(results, SEPTEMBER) == set("ABC")
    assert_rejected(results, SEPTEMBER, "D", "recent_close")


@pytest.mark.parametrize("ending", ["resumption", "trade"])
def test_a_suspension_that_has_ended_excuses_no_missing_close(ending):
    market = stocks(SEPTEMBER, A=3, B=2)
    suspend(market, "B", "2024-07-15")
    if ending == "trade":
        market.quote("B", "2024-07-22", "2024-07-22", close=100)
    else:
        market.event("B", "2024-07-22", "resumption")
    assert members(market.run(ICE), SEPTEMBER) == {"A"}


def test_the_other_methodologies_that_carry_a_suspension():
    kix, risx, banks = test_kix.insurers(), test_risx.Insurers("2023-09-15"), test_banks.Banks(last="2023-09-15")
    scenes = [
        (kix, test_kix.kix(), "C03", "2023-04-20", test_kix.JUNE),
        (risx, test_risx.RISX, "P03", "2023-08-01", "2023-09-15"),
        (banks, test_banks.BANKS, "B03", "2023-08-01", "2023-09-15"),
    ]
    for market, rules, name, since, review in scenes:
        suspend(market, name, since)
        assert name in members(market.run(rules), review)


@pytest.mark.parametrize(
    ("halted", "counts", "expected"),
    [
        pytest.param("B", {}, ["AB", "CD"], id="in the upper range"),
        pytest.param("B", {"C": 7}, ["AC", "BD"], id="it falls into the lower range"),
        pytest.param("C", {"A": 3.5, "B": 3.4}, ["AB", "CD"], id="it would rise out of the lower range"),
    ],
)
def test_the_ranges_of_a_family_stay_apart_and_leave_no_gap(halted, counts, expected):
    market = stocks(SEPTEMBER, A=8, B=6, C=4, D=2, E=1)
    suspend(market, halted, "2024-08-01")
    for name, count in counts.items():
        market.shares(name, "2024-07-01", count * MILLION)
    shared = market_of(**market.tables())
    ranges = [calculate(ICE | {"selection": {"first_rank": first, "count": 2}}, shared) for first in (1, 3)]
    assert ["".join(sorted(members(results, SEPTEMBER))) for results in ranges] == expected


def test_a_suspended_name_that_a_rebalance_added_leaves_no_gap_below_it():
    market = stocks(SEPTEMBER, A=8, B=6, C=4, D=2)
    market.add("N", 7e8, close=100, listing_date="2023-10-02")
    suspend(market, "N", "2024-08-01")
    ranges = [market.run(ICE | {"selection": {"first_rank": first, "count": 2}}) for first in (1, 3)]
    assert [members(results, SEPTEMBER) for results in ranges] == [set("AN"), set("BC")]
