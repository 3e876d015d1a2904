"""The shipped KIX rulebook on a market of 24 insurers that is small enough to work out on paper.

The reviews of 2023:    selection    determination    implementation
    March               02-15        02-28            03-17
    June                05-15        05-31            06-16
    September           08-15        08-31            09-15
    December            11-15        11-30            12-15
"""

import pandas as pd
import pytest

from index_pipelines.errors import CappingError
from tests.review.markets import MarketBuilder, assert_rejected, members, review_rows, shortfall_of
from tests.support import assert_has_values, levels_of

MARCH, JUNE, SEPTEMBER, DECEMBER = "2023-03-17", "2023-06-16", "2023-09-15", "2023-12-15"
BILLION = 1e9
FLAGS = {"has_options": True, "pending_deal": False, "in_bankruptcy": False, "audit_opinion_withdrawn": False}

# Market caps in billions, 1,000 in all. C01 to C16 run from 18 down to 10.5, and add up to 228.
SMALL = {f"C{n + 1:02}": 18 - n / 2 for n in range(16)}
CAPS = {"A1": 350, "A2": 200, "A3": 70, "A4": 38, "A5": 35, "B1": 32, "B2": 27.5, "B3": 19.5} | SMALL

# The 8% cap cuts A1 and A2, which lifts A3 from 7% to 13.1%, so it is cut too. The other 380 billion share 76%:
# 0.2% a billion, so A4 has 7.6% and A5 7%. That leaves 61.4% for the rest.
# The 4% cap cuts B1 and B2, which lifts B3 from 3.9% to 4.14%, so it is cut too. The small names share 49.4%.
WEIGHTS = {"A1": 0.08, "A2": 0.08, "A3": 0.08, "A4": 0.076, "A5": 0.07, "B1": 0.04, "B2": 0.04, "B3": 0.04} | {
    name: 0.494 * cap / 228 for name, cap in SMALL.items()
}


def kix(base_date=MARCH, **fields):
    return {"extends": "kix", "id": "my-kix", "base_date": base_date, "base_value": 1000} | fields


def insurers(first="2022-11-01", last="2023-06-30", flags=FLAGS):
    market = MarketBuilder(first, last, industry="Property & Casualty Insurance", listing_date="2000-01-03", **flags)
    for name, cap in CAPS.items():
        market.add(name, cap * BILLION)
    return market


def add_outsider(market, name, cap, since):
    """Adds a company that becomes an insurer on a day."""
    market.add(name, cap * BILLION, industry="Banks")
    market.change(name, since, industry="Life Insurance")


def weights_of(results, day, column="weight"):
    return review_rows(results, "weights", day)[column].to_dict()


def blanks_that_passed(results):
    """Returns the measure of each exception which records that a blank value passed a screen."""
    assumptions = results["exceptions"].query("kind == 'assumed_value'")["finding_id"].dropna()
    return [assumption.split(":")[-1] for assumption in assumptions if assumption.startswith("blank_passes:")]


# What each company gets wrong, and then the rule that rejects it and the values in its reason. All are large enough to
# be chosen.
INELIGIBLE = {
    "PREFERRED": ({"security_type": "preferred"}, ["screens.security_type", "preferred", "common"]),
    "LONDON": ({"mic": "XLON"}, ["screens.exchange", "XLON", "XNYS"]),
    "BANK": ({"industry": "Banks"}, ["screens.industry", "Banks", "insur"]),
    "UNCLASSIFIED": ({"industry": None}, ["screens.industry", "blank"]),
    "THIN": ({"volume": 99_999}, ["screens.volume", 99_999, 100_000]),
    "PENNY": ({"close": 1.99}, ["screens.price", 1.99, 2]),
    "HELD": ({"free_float": 0.199}, ["screens.free_float", 0.199, 0.2]),
    "SECOND_LINE": ({"issuer_id": "A5", "volume": 999_999}, ["screens.one_per_issuer", 999_999, "A5"]),
    "NO_OPTIONS": ({"has_options": False}, ["screens.options"]),
    "TARGET": ({"pending_deal": True}, ["screens.pending_deal"]),
    "INSOLVENT": ({"in_bankruptcy": True}, ["screens.bankruptcy"]),
    "UNAUDITED": ({"audit_opinion_withdrawn": True}, ["screens.audit_opinion"]),
    "YOUNG": ({"listing_date": "2022-11-16"}, ["screens.seasoning", 2, 3]),
    "UNCOUNTED": ({"market_cap": None}, ["screens.free_float", "blank", "shares.free_float"]),
    "THIN_BANK": ({"industry": "Banks", "volume": 10}, ["screens.industry"]),
}

# Members that only just qualify.
MARGINAL = {
    "C01": {"volume": 100_000},
    "C02": {"close": 2.0},
    "C03": {"free_float": 0.2},
    "C04": {"listing_date": "2022-11-15"},
    "C05": {"mic": "XNAS"},
    "C06": {"mic": "XASE"},
    "C07": {"mic": "BATS"},
    "C08": {"industry": "REINSURANCE"},
    "C09": {"country": "BM"},
}


class TestFirstReview:
    @pytest.fixture(scope="class")
    @staticmethod
    def results():
        market = insurers(last="2023-03-31")
        for name, (fault, _) in INELIGIBLE.items():
            market.add(name, **{"market_cap": 50 * BILLION} | fault)
        for name, facts in MARGINAL.items():
            market.add(name, CAPS[name] * BILLION, **facts)
        # The ten sessions up to the selection date start on 2 February.
        market.add("HALTED", 50 * BILLION)
        market.halt("HALTED", "2023-02-02", "2023-02-15")
        market.halt("C10", "2023-02-03", "2023-02-15")
        market.add("TINY", 10 * BILLION)
        market.add("C17", CAPS["C16"] * BILLION)
        return market.run(kix())

    def test_the_24_largest_eligible_names_are_members(self, results):
        assert members(results, MARCH) == set(CAPS)

    @pytest.mark.parametrize("name", INELIGIBLE)
    def test_each_initial_criterion_rejects_a_name(self, results, name):
        assert_rejected(results, MARCH, name, *INELIGIBLE[name][1])

    @pytest.mark.parametrize("name", MARGINAL)
    def test_a_name_that_only_just_qualifies_is_in(self, results, name):
        assert name in members(results, MARCH)

    def test_a_name_needs_a_close_within_ten_sessions(self, results):
        assert_rejected(results, MARCH, "HALTED", "recent_close", "2023-02-01")
        assert "C10" in members(results, MARCH)

    def test_a_name_beyond_the_24_places_is_told_its_rank(self, results):
        assert_rejected(results, MARCH, "TINY", "selection", 26, 24)

    def test_a_tie_for_the_last_place_goes_to_the_smaller_id(self, results):
        assert "C16" in members(results, MARCH)
        assert_rejected(results, MARCH, "C17", "selection", 25, 24)

    def test_uncapped_weights_use_all_shares_whatever_the_float(self, results):
        expected = {name: cap / 1000 for name, cap in CAPS.items()}
        assert weights_of(results, MARCH, "uncapped_weight") == pytest.approx(expected, rel=1e-12)

    def test_both_caps_bind(self, results):
        assert weights_of(results, MARCH) == pytest.approx(WEIGHTS, rel=1e-12)

    def test_the_base_review_keeps_its_dates_and_is_a_reconstitution(self, results):
        first = results["calendar"].iloc[0]
        assert first["kind"] == "reconstitution"
        assert (first["selection_date"], first["determination_date"]) == (
            pd.Timestamp("2023-02-15"),
            pd.Timestamp("2023-02-28"),
        )

    def test_stated_flags_need_no_assumption(self, results):
        assert blanks_that_passed(results) == []


def test_volume_is_averaged_over_a_month_and_price_over_30_days():
    # To 15 November, the month has 23 sessions from 16 October. The 30 days have the 22 from 17 October.
    market = insurers("2023-08-01", DECEMBER)
    for name, day in {"C01": "2023-10-16", "C02": "2023-11-15", "EARLY": "2023-10-13", "LATE": "2023-11-16"}.items():
        market.add(name, 15 * BILLION, volume=0)
        market.quote(name, day, day, volume=23 * 100_000)
    for name, day in {"C03": "2023-10-17", "FALLEN": "2023-10-16"}.items():
        market.add(name, 15 * BILLION, close=1.5)
        market.quote(name, day, day, close=22 * 2 - 21 * 1.5)
    results = market.run(kix(DECEMBER))
    assert members(results, DECEMBER) == set(CAPS)
    assert_rejected(results, DECEMBER, "EARLY", "screens.volume")
    assert_rejected(results, DECEMBER, "LATE", "screens.volume")
    assert_rejected(results, DECEMBER, "FALLEN", "screens.price", 1.5)


class TestContinuedCriteria:
    @pytest.fixture(scope="class")
    @staticmethod
    def results():
        market = insurers()
        market.change("C01", "2023-05-15", mic="OTCM")
        market.change("C02", "2023-05-15", industry="Asset Management")
        # The three months to 15 May start on 16 February. C03 is over USD 2 again for the last 30 days of them.
        market.add("C03", CAPS["C03"] * BILLION, close=2.1)
        market.quote("C03", "2023-02-16", "2023-04-14", close=1.5)
        market.add("C04", CAPS["C04"] * BILLION, close=2)
        market.add("C05", CAPS["C05"] * BILLION, close=3)
        market.quote("C05", "2023-04-14", close=1.9)
        market.quote("C06", "2023-05-16", close=0.5)
        return market.run(kix())

    @pytest.mark.parametrize(
        ("name", "rule", "value"),
        [
            ("C01", "screens.exchange", "OTCM"),
            ("C02", "screens.industry", "Asset Management"),
            ("C03", "screens.continued_price", "3 months"),
        ],
    )
    def test_each_rejects_a_member(self, results, name, rule, value):
        assert name in members(results, MARCH)
        assert_rejected(results, JUNE, name, rule, value)

    def test_a_mean_of_exactly_two_dollars_is_enough(self, results):
        assert "C04" in members(results, JUNE)

    def test_a_member_is_not_held_to_the_30_day_price(self, results):
        assert "C05" in members(results, JUNE)

    def test_a_change_after_the_selection_date_waits(self, results):
        assert "C06" in members(results, JUNE)

    def test_the_index_runs_short_when_nobody_can_join(self, results):
        weights = weights_of(results, JUNE)
        assert set(weights) == set(CAPS) - {"C01", "C02", "C03"}
        assert sum(weights.values()) == pytest.approx(1)


class TestDecember:
    @pytest.fixture(scope="class")
    @staticmethod
    def results():
        market = insurers(last=DECEMBER)
        market.quote("C01", "2023-04-03", volume=50_000)
        market.shares("C02", "2023-04-03", CAPS["C02"] * BILLION / 50, free_float=0.1)
        market.change("C03", "2023-04-03", pending_deal=True)
        market.add("C04B", 16 * BILLION, issuer_id="C04", volume=500_000)
        market.quote("C04B", "2023-04-03", volume=2_000_000)
        for name, cap in {"NEW1": 60, "NEW2": 25, "NEW3": 20, "NEW4": 12}.items():
            add_outsider(market, name, cap, "2023-04-03")
        return market.run(kix())

    @pytest.mark.parametrize("day", [JUNE, SEPTEMBER])
    def test_until_then_members_stay_and_larger_names_wait(self, results, day):
        assert members(results, day) == set(CAPS)
        assert_rejected(results, day, "NEW1", "selection", 24)

    @pytest.mark.parametrize(
        ("name", "rule", "values"),
        [
            ("C01", "screens.volume", [50_000]),
            ("C02", "screens.free_float", [0.1]),
            ("C03", "screens.pending_deal", []),
            ("C04", "screens.one_per_issuer", ["C04B"]),
        ],
    )
    def test_members_are_retested_on_the_initial_criteria(self, results, name, rule, values):
        assert_rejected(results, DECEMBER, name, rule, *values)

    def test_newcomers_take_only_the_vacancies(self, results):
        # NEW4 is larger than three members, and displaces none.
        expected = set(CAPS) - {"C01", "C02", "C03", "C04"} | {"NEW1", "NEW2", "NEW3", "C04B"}
        assert members(results, DECEMBER) == expected


class TestVacancies:
    def test_the_largest_name_that_meets_the_initial_criteria_fills_one(self):
        market = insurers()
        market.change("C01", "2023-04-03", industry="Banks")
        for name, cap in {"THIN": 30, "LARGER": 20, "LARGE": 19}.items():
            add_outsider(market, name, cap, "2023-04-03")
        market.quote("THIN", volume=99_999)
        results = market.run(kix())
        assert members(results, JUNE) == set(CAPS) - {"C01"} | {"LARGER"}
        assert_rejected(results, JUNE, "THIN", "screens.volume")

    def test_no_entrant_is_smaller_than_the_smallest_remaining_member(self):
        market = insurers()
        for name in ("C01", "C16"):
            market.change(name, "2023-04-03", industry="Banks")
        # With C16 (10.5) gone, the smallest member is C15 (11).
        add_outsider(market, "EQUAL", 11, "2023-04-03")
        add_outsider(market, "SMALLER", 10.9, "2023-04-03")
        results = market.run(kix())
        assert members(results, JUNE) == set(CAPS) - {"C01", "C16"} | {"EQUAL"}
        assert_rejected(results, JUNE, "SMALLER", "selection", 10_900_000_000, 11_000_000_000)

    def test_a_second_line_of_a_member_cannot_fill_one(self):
        market = insurers()
        market.change("C01", "2023-04-03", industry="Banks")
        market.add("A5B", 20 * BILLION, issuer_id="A5", volume=500_000)
        market.quote("A5B", "2023-04-03", volume=2_000_000)
        results = market.run(kix())
        assert members(results, JUNE) == set(CAPS) - {"C01"}
        assert_rejected(results, JUNE, "A5B", "screens.one_per_issuer", "A5")

    def test_a_leaver_is_replaced_at_the_next_review_and_no_sooner(self):
        market = insurers()
        market.event("B1", "2023-04-04", "delisting")
        market.halt("B1", "2023-04-04")
        market.quote("A1", "2023-04-05", close=55)
        add_outsider(market, "NEW", 20, "2023-03-01")
        market.quote("NEW", "2023-04-05", close=60)
        results = market.run(kix())
        # B1 takes its 4% with it, so A1 is 8 parts of 96 when it gains a tenth.
        levels = levels_of(results)
        assert levels["2023-04-04"] == pytest.approx(1000, rel=1e-12)
        assert levels["2023-04-05"] == pytest.approx(1000 * (1 + 0.1 * 8 / 96), rel=1e-12)
        assert members(results, JUNE) == set(CAPS) - {"B1"} | {"NEW"}

    def test_the_number_of_places_is_a_field(self):
        results = insurers(last=MARCH).run(kix(selection={"count": 22}))
        assert members(results, MARCH) == set(CAPS) - {"C15", "C16"}

    def test_too_few_names_for_the_caps_is_an_error(self):
        # Five names at 8% leave 60%, which takes fifteen at 4%.
        with pytest.raises(CappingError) as error:
            insurers(last=MARCH).run(kix(selection={"count": 19}))
        assert shortfall_of(error.value) == (MARCH, 20, 19)


class TestOverrides:
    @pytest.fixture(scope="class")
    @staticmethod
    def results():
        market = insurers(last=SEPTEMBER)
        market.add("BROKER", 1 * BILLION, industry="Capital Markets", volume=10)
        market.override("my-kix", "BROKER", "include", "2023-04-03", "2023-06-30", "mostly an underwriter")
        market.override("my-kix", "B1", "exclude", "2023-04-03", "2023-06-30", "mostly a lender")
        market.override("another-index", "A1", "exclude", "2023-01-03")
        return market.run(kix())

    def test_they_beat_the_screens_and_the_size_rule(self, results):
        assert members(results, JUNE) == set(CAPS) - {"B1"} | {"BROKER"}
        assert weights_of(results, JUNE, "uncapped_weight")["BROKER"] == pytest.approx(1 / (1000 - 32 + 1))

    def test_the_reason_and_author_are_shown(self, results):
        included = review_rows(results, "universe", JUNE)["reason"]["BROKER"]
        assert_has_values(included, "override", "include", "committee", "mostly an underwriter")
        assert_rejected(results, JUNE, "B1", "override", "exclude", "committee", "mostly a lender")

    @pytest.mark.parametrize("day", [MARCH, SEPTEMBER])
    def test_they_hold_only_for_their_index_and_period(self, results, day):
        assert members(results, day) == set(CAPS)


@pytest.mark.parametrize(
    ("ex_date", "leaves"), [("2023-06-05", True), (JUNE, True), ("2023-06-20", True), ("2023-06-21", False)]
)
def test_a_review_is_redone_without_a_name_that_exits_by_implementation(ex_date, leaves):
    market = insurers()
    market.event("A2", ex_date, "acquisition", amount=50)
    market.halt("A2", ex_date)
    add_outsider(market, "NEW", 19, "2023-04-03")
    results = market.run(kix())
    if not leaves:
        assert weights_of(results, JUNE) == pytest.approx(WEIGHTS, rel=1e-12)
        return
    assert_rejected(results, JUNE, "A2", "exit", "acquisition", ex_date)
    # A1 and A3 are cut to 8%, and the other 399 billion share 84%. That gives A4 exactly 8%, and B1 is now fifth.
    top = {"A1": 0.08, "A3": 0.08, "A4": 0.08, "A5": 0.84 * 35 / 399, "B1": 0.84 * 32 / 399}
    capped = dict.fromkeys(["B2", "B3", "NEW"], 0.04)
    left = 1 - sum(top.values()) - 0.12
    expected = top | capped | {name: left * cap / 228 for name, cap in SMALL.items()}
    assert weights_of(results, JUNE) == pytest.approx(expected, rel=1e-12)


class TestIndexShares:
    @pytest.fixture(scope="class")
    @staticmethod
    def results():
        market = insurers()
        # By the determination date, and so in the weights: C01 and C16 swap sizes.
        market.shares("C01", "2023-05-31", CAPS["C16"] * BILLION / 50)
        market.quote("C16", "2023-05-31", close=50 * 18 / 10.5)
        market.split("C02", "2023-05-22", 2)
        # After it.
        market.shares("C03", "2023-06-01", 1000)
        market.quote("A1", "2023-06-01", close=75)
        market.split("A4", "2023-06-05", 3)
        market.split("A5", JUNE, 1, 2)
        market.split("B1", "2023-06-20", 2)
        market.quote("A1", "2023-06-21", close=90)
        return market.run(kix())

    def test_weights_come_from_the_determination_date(self, results):
        expected = WEIGHTS | {"C01": WEIGHTS["C16"], "C16": WEIGHTS["C01"]}
        assert weights_of(results, JUNE) == pytest.approx(expected, rel=1e-12)

    def test_shares_are_fixed_then_and_follow_splits_until_implementation(self, results):
        shares = weights_of(results, JUNE, "index_shares")
        # A2 has 8% at USD 50, so a name with the same weight and price has as many shares.
        relative = {name: shares[name] / shares["A2"] for name in ("A1", "A4", "A5", "B1", "C02")}
        expected = {"A1": 1, "A4": 3 * 7.6 / 8, "A5": 7 / 8 / 2, "B1": 4 / 8, "C02": 2 * WEIGHTS["C02"] / 0.08}
        assert relative == pytest.approx(expected, rel=1e-12)

    def test_the_old_shares_hold_until_the_implementation_close(self, results):
        expected = 1000 * (1 + WEIGHTS["C16"] * (18 / 10.5 - 1) + 0.08 * 0.5)
        levels = levels_of(results)
        assert list(levels[["2023-06-01", JUNE, "2023-06-20"]]) == pytest.approx([expected] * 3, rel=1e-12)

    def test_weights_drift_past_the_cap_before_implementation(self, results):
        # A1's 8 parts of 100 have become 12 of 104 when it gains another fifth.
        levels = levels_of(results)
        assert levels["2023-06-21"] / levels["2023-06-20"] == pytest.approx(1 + 0.2 * 12 / 104, rel=1e-12)


def test_blank_flags_pass_and_are_noted_once():
    results = insurers(flags={}).run(kix())
    assert members(results, MARCH) == members(results, JUNE) == set(CAPS)
    assert sorted(blanks_that_passed(results)) == sorted(FLAGS)


def test_the_shipped_base_date_was_labor_day_and_uses_the_closes_before_it():
    market = insurers("2003-05-01", "2003-09-05")
    market.quote("A1", until="2003-08-28", close=40)
    market.quote("A1", "2003-09-02", close=55)
    results = market.run({"extends": "kix", "id": "my-kix"})
    first = results["calendar"].iloc[0]
    dates = first[["selection_date", "determination_date", "implementation_date"]]
    assert (first["kind"], set(dates)) == ("reconstitution", {pd.Timestamp("2003-09-01")})
    assert weights_of(results, "2003-09-01", "uncapped_weight")["A1"] == pytest.approx(0.35, rel=1e-12)
    assert levels_of(results).iloc[:2].to_dict() == pytest.approx({"2003-09-01": 100, "2003-09-02": 100.8}, rel=1e-12)


def test_price_and_gross_levels():
    market = insurers(last="2023-03-24")
    market.quote("A1", "2023-03-20", close=55)
    market.event("A2", "2023-03-21", "cash_dividend", amount=1)
    market.quote("A2", "2023-03-21", close=49.5)
    market.event("B1", "2023-03-22", "special_dividend", amount=5)
    market.quote("B1", "2023-03-22", close=46)
    market.shares("A5", "2023-03-22", 1000)
    market.quote("A5", "2023-03-23", close=45)
    results = market.run(kix())

    # A basket worth 1,000 holds 1.6 shares each of A1 and A2, 0.8 of B1 and 1.4 of A5.
    # 20th: A1 adds 8. 21st: A2 loses 0.8, and pays 1.6 that only the gross level reinvests, at the close.
    # 22nd: B1's special dividend takes 4 off the opening value, and it then adds 0.8. 23rd: A5 loses 7.
    price = [1000, 1008, 1007.2, 1007.2 * 1004 / 1003.2, 1007.2 * 997 / 1003.2]
    gross = [1000, 1008, 1008.8, 1008.8 * 1004 / 1003.2, 1008.8 * 997 / 1003.2]
    assert set(results["levels"]["variant"]) == {"price", "gross"}
    assert list(levels_of(results, "price")[:"2023-03-23"]) == pytest.approx(price, rel=1e-12)
    assert list(levels_of(results, "gross")[:"2023-03-23"]) == pytest.approx(gross, rel=1e-12)
