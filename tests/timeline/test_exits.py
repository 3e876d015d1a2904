"""Who is out of a review, and who leaves between reviews, under each of the five methodologies."""

import pytest

from tests.review import test_banks, test_kix, test_risx
from tests.review.markets import assert_rejected, members, review_rows
from tests.review.test_risk_based import APRIL, MARCH, Europe, risk_based, uncapped
from tests.support import levels_of
from tests.timeline.scenes import ICE, SEPTEMBER, held, stocks

TWO = {"selection": {"count": 2}}


@pytest.mark.parametrize(
    ("kind", "ex_date", "announced", "expected"),
    [
        pytest.param("takeover", "2024-09-23", "2024-09-10", "AC", id="on the effective date"),
        pytest.param("delisting", "2024-09-21", None, "AC", id="on the Saturday between"),
        pytest.param("bankruptcy", SEPTEMBER, None, "AC", id="filed on the implementation date"),
        pytest.param("takeover", "2024-09-23", "2024-09-21", "A", id="announced after the implementation close"),
        pytest.param("takeover", "2024-09-18", "2024-09-21", "A", id="announced after it has left"),
        pytest.param("takeover", "2024-09-24", "2024-09-10", "AB", id="a day later"),
    ],
)
def test_a_name_is_out_if_its_last_close_is_the_implementation_close(kind, ex_date, announced, expected):
    market = stocks("2024-09-27", A=3, B=2, C=1)
    market.event("B", ex_date, kind, announced_date=announced, **({"amount": 100} if kind == "takeover" else {}))
    assert "".join(held(market.run(ICE | TWO), "2024-09-23")) == expected


def opening_weights(results, day):
    """Returns the weights on a day, from the smallest up, for a market in which every close is the same."""
    shares = held(results, day)
    return sorted(count / sum(shares.values()) for count in shares.values())


def test_kixs_caps_hold_without_a_name_that_leaves_on_the_effective_date():
    market = test_kix.insurers()
    market.event("A2", "2023-06-20", "delisting")
    weights = opening_weights(market.run(test_kix.kix()), "2023-06-20")
    assert (len(weights), weights[-1], weights[-6]) == (23, pytest.approx(0.08), pytest.approx(0.04))


def test_so_do_those_of_risx_and_eurozone_banks():
    insurers, banks = test_risx.Insurers(), test_banks.Banks()
    insurers.company("LARGE", lloyds=4096)
    insurers.event("P00", "2023-06-20", "delisting")
    banks.event("B01", "2023-06-19", "delisting")
    for market, rules in ((insurers, test_risx.RISX), (banks, test_banks.BANKS)):
        assert opening_weights(market.run(rules), "2023-06-20")[-1] == pytest.approx(0.10)


def europe(last):
    """Returns a market of four securities of equal risk, so that each has a quarter of the weight."""
    market = Europe(last)
    for name in "ABCD":
        market.add_wave(name, 1)
    return market


WHOLE = uncapped(weighting={"drop_riskier_half": False}, variants=["price"])


def last_day_in(results, name):
    [first_day_out] = results["holdings"].query("security_id == @name and index_shares == 0")["date"].unique()
    days = levels_of(results).index
    return days[days.get_loc(f"{first_day_out:%Y-%m-%d}") - 1]


def test_a_bankruptcy_filed_on_a_reviews_day_takes_part_and_leaves_after_the_next_close():
    market = europe("2023-05-05")
    for name in "ABCD":
        market.quote(name, APRIL, close=market.closes[name][APRIL])
    market.quote("A", "2023-05-02", close=market.closes["A"][APRIL] / 10)
    market.event("A", APRIL, "bankruptcy")
    results = market.run(WHOLE)
    levels = levels_of(results)
    assert levels["2023-05-05"] / levels[APRIL] == pytest.approx(1 - 0.9 / 4)
    assert last_day_in(results, "A") == "2023-05-02"


@pytest.mark.parametrize(
    ("first_without_trades", "repeated", "expected"),
    [
        pytest.param("2023-04-04", False, "2023-04-20", id="halted during the session"),
        pytest.param("2023-04-03", False, "2023-04-19", id="halted before the open"),
        pytest.param("2023-04-04", True, "2023-04-20", id="during the session, and the vendor repeats the close"),
        pytest.param("2023-04-03", True, "2023-04-19", id="before the open, and the vendor repeats the close"),
    ],
)
def test_a_suspension_counts_from_the_first_day_without_a_trade(first_without_trades, repeated, expected):
    market = europe("2023-04-24")
    market.event("A", "2023-04-03", "suspension")
    market.quote("A", first_without_trades, close=50 if repeated else float("nan"), volume=0)
    assert last_day_in(market.run(WHOLE), "A") == expected


def test_closes_with_no_volume_do_not_bring_a_suspended_name_back():
    market = europe("2023-07-03")
    market.event("A", "2023-06-01", "suspension")
    market.quote("A", "2023-06-01", close=market.closes["A"]["2023-05-31"], volume=0)
    assert_rejected(market.run(WHOLE), "2023-06-30", "A", "recent_close", "suspended")


def test_a_component_whose_market_is_shut_changes_on_the_next_day_at_its_last_close():
    # Section 5.1. No review of the shipped schedule falls on such a day, unless an exchange is shut all month.
    market = europe("2023-05-02")
    market.halt("A", APRIL, APRIL)
    results = market.run(WHOLE)
    shares = review_rows(results, "weights", APRIL)["index_shares"]["A"]
    assert shares == pytest.approx(1000 / 4 / market.closes["A"]["2023-04-27"])
    assert held(results, "2023-05-02", unit=1)["A"] == shares != held(results, APRIL, unit=1)["A"]


def test_a_component_has_no_buffer_against_a_larger_outsider():
    # Section 5.4.
    market = europe("2023-06-30")
    market.shares("D", "2023-05-02", 2e7 * 1.001 * market.closes["C"]["2023-06-27"] / market.closes["D"]["2023-06-27"])
    for name, count in (("A", 1e9), ("B", 1e9)):
        market.shares(name, "2023-01-03", count)
    results = market.run(WHOLE | {"selection": {"count": 3}})
    assert (members(results, MARCH), members(results, "2023-06-30")) == (set("ABC"), set("ABD"))


def test_each_five_forty_pass_frees_the_ranks_that_it_does_not_pin():
    percents = dict(zip("ABCDEFGHI", (7.3, 7.2, 7.1, 7.0, 6.4, 6.3, 4.9, 4.85, 4.8), strict=True))
    market = Europe()
    for name, percent in (percents | {f"S{n:02}": 44.15 / 20 for n in range(20)}).items():
        market.add_wave(name, 2 / percent)
    results = market.run(risk_based(weighting={"drop_riskier_half": False}))
    weights = review_rows(results, "weights", MARCH)["weight"] * 100
    assert weights[["E", "G", "H"]].tolist() == pytest.approx([1.566, 5, 5.427], abs=5e-4)


def test_risx_keeps_the_most_traded_line_of_those_that_pass():
    market = test_risx.Insurers()
    market.company("BRK", close=500_000, volume=5_000)
    market.add("BRKB", 1e9, issuer_id="BRK")
    results = market.run(test_risx.RISX)
    assert "BRKB" in members(results, test_risx.JUNE)
    assert_rejected(results, test_risx.JUNE, "BRK", "screens.price", 500_000)


class TestKixBetweenReviews:
    @pytest.mark.parametrize("change", [{"industry": "Banks"}, {"mic": "OTCM"}])
    def test_a_member_that_stops_qualifying_leaves_after_that_close(self, change):
        market = test_kix.insurers()
        market.change("C03", "2023-04-03", **change)
        results = market.run(test_kix.kix())
        assert last_day_in(results, "C03") == "2023-04-03"
        assert results["exceptions"].query("kind == 'ineligible'")["security_id"].tolist() == ["C03"]

    def test_after_the_selection_date_the_review_is_redone_without_it(self):
        market = test_kix.insurers()
        market.change("C03", "2023-06-01", industry="Banks")
        test_kix.add_outsider(market, "NEW", 19, "2023-04-03")
        assert members(market.run(test_kix.kix()), test_kix.JUNE) == set(test_kix.CAPS) - {"C03"} | {"NEW"}

    def test_a_blank_a_low_price_and_a_name_that_the_committee_includes_wait(self):
        market = test_kix.insurers(last="2023-04-28")
        market.change("C01", "2023-04-03", industry=None)
        market.quote("C02", "2023-04-03", close=1)
        market.change("C03", "2023-04-03", industry="Banks")
        market.override("my-kix", "C03", "include", "2023-04-03")
        assert held(market.run(test_kix.kix()), "2023-04-28").keys() == test_kix.CAPS.keys()
