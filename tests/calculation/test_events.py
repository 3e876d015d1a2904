"""When events apply, how they combine, what they refuse, and the rows that record them."""

import pandas as pd
import pytest

from index_pipelines.errors import DataError, DayError
from tests.calculation.toy import DAYS, TREATMENTS, VARIANTS, exactly, fx_rows, levels, rows_of, run
from tests.support import levels_of

SPLIT = "split new_shares=2 old_shares=1"
AROUND_A_HOLIDAY = ["2024-01-12", "2024-01-15", "2024-01-16", "2024-01-17"]
PRICES_AND_SHARES = ("price_before", "price_after", "shares_before", "shares_after")


def adjustments(results, variant):
    rows = results["adjustments"]
    return rows[rows["variant"] == variant]


def exceptions(results):
    return rows_of(results["exceptions"], "date", "security_id", "kind")


class TestSeveralEventsOnOneDay:
    def test_they_apply_by_kind_whatever_the_row_order(self):
        events = f"""{SPLIT}; buyback new_shares=1 old_shares=5 price=90; cash_dividend amount=4;
            rights_issue new_shares=1 old_shares=4 price=30; spin_off new_shares=1 old_shares=2 other_price=32"""
        results = run("A 100 35; B 100 100", events, treatment="rbis")

        # 100 - 4 = 96; 96 - 16 = 80; (80 + 7.5) / 1.25 = 70; (70 - 18) / 0.8 = 65; 65 / 2 = 32.5.
        rows = adjustments(results, "gross")
        assert rows["kind"].tolist() == ["cash_dividend", "spin_off", "rights_issue", "buyback", "split"]
        assert rows["price_after"].tolist() == exactly([96, 80, 70, 65, 32.5])
        assert levels(results, "gross") == exactly([1000, (1000 * 35 / 32.5 + 1000) / 2])

    @pytest.mark.parametrize("dividend", ["amount=4", "amount=4 amount_basis=old", "amount=2 amount_basis=new"])
    @pytest.mark.parametrize(
        ("treatment", "level"),
        [
            ("ice", 1980 / 1.96),
            ("kbw", (1980 + 40) / 2),
            ("rbis", (1000 * 49 / 48 + 1000) / 2),
            ("price-weighted", (1490 + 10 * 2) / 1.5),
        ],
    )
    def test_a_dividend_on_a_split_day_follows_its_amount_basis(self, dividend, treatment, level):
        results = run("A 100 49; B 100 100", f"{SPLIT}; cash_dividend {dividend}", treatment=treatment)

        assert levels(results, "gross") == exactly([1000, level])

    def test_two_dividends_add_up(self):
        events = "cash_dividend amount=1 event_id=first; cash_dividend amount=3 event_id=second"

        assert levels(run("A 100 97; B 100 100", events), "gross") == exactly([1000, 1970 / 1.96])

    def test_rights_are_tested_against_the_price_after_a_dividend(self):
        events = "special_dividend amount=10; rights_issue new_shares=1 old_shares=1 price=95"

        assert levels(run("A 100 91; B 100 100", events)) == exactly([1000, 1910 / 1.9])

    def test_an_acquirer_splits_before_it_gains_the_targets_shares(self):
        events = f"merger new_shares=2 old_shares=1 other_security_id=B amount=5; {SPLIT} security_id=B"
        results = run("A 100 -; B 100 55; C 100 100", events, treatment="rbis")

        # 20 from the split, 20 for the target's shares, and 10 * 5 / 50 for the cash.
        assert levels(results) == exactly([1000, 1000 * (41 * 55 + 1000) / (41 * 50 + 1000)])

    @pytest.mark.parametrize(("basis", "gained"), [("old", 8 + 1.5), ("new", 16 + 3)])
    def test_a_merger_on_the_targets_split_day_follows_its_amount_basis(self, basis, gained):
        events = f"merger new_shares=4 old_shares=5 other_security_id=B amount=15 amount_basis={basis}; {SPLIT}"
        results = run("A 100 -; B 100 110; C 100 100", events, treatment="rbis")

        held = 10 + gained
        assert levels(results) == exactly([1000, 1000 * (held * 110 + 1000) / (held * 100 + 1000)])

    def test_one_acquirer_takes_two_targets(self):
        merger = "merger new_shares=1 old_shares=1 other_security_id=B"
        results = run("A 100 -; B 100 110; C 100 -", f"{merger}; {merger} security_id=C")

        assert results["levels"].query("variant == 'price'")["market_value"].tolist() == exactly([3000, 30 * 110])

    @pytest.mark.parametrize("treatment", TREATMENTS)
    def test_a_leaver_pays_no_cash(self, treatment):
        results = run("A 100 96; B 100 102", "cash_dividend amount=4; delisting", treatment=treatment)

        assert levels(results, "gross") == exactly([1000, 1020])


class TestTiming:
    @pytest.mark.parametrize("ex_date", ["2024-01-13", "2024-01-15", "2024-01-16"])
    def test_an_ex_date_that_is_no_calculation_day_moves_forward(self, ex_date):
        results = run("A 100 - 51 54; B 100 - 100 100", f"{SPLIT} ex_date={ex_date}", days=AROUND_A_HOLIDAY)

        assert levels_of(results).to_dict() == exactly({"2024-01-12": 1000, "2024-01-16": 1010, "2024-01-17": 1040})
        assert rows_of(adjustments(results, "price"), "date", "kind") == [("2024-01-16", "split")]

    @pytest.mark.parametrize(("close", "ex_day"), [(55, 1), (110, 2)])
    def test_a_holiday_close_is_adjusted_only_if_it_precedes_the_ex_date(self, close, ex_day):
        results = run(f"A 100 {close} -; B 100 - 100", f"{SPLIT} day={ex_day}", days=AROUND_A_HOLIDAY)

        assert levels(results) == exactly([1000, (20 * 55 + 1000) / 2])

    @pytest.mark.parametrize(
        "event",
        [
            f"{SPLIT} day=0",
            f"{SPLIT} day=3",
            f"{SPLIT} security_id=X",
            f"{SPLIT} status=cancelled",
            "delisting status=cancelled",
            "special_dividend amount=500 status=cancelled",
            "special_dividend amount=500 security_id=X",
            "merger security_id=X other_security_id=A new_shares=1 old_shares=1",
            "share_conversion",
            "partial_acquisition other_security_id=B amount=5",
        ],
    )
    def test_an_event_that_does_not_touch_the_index_leaves_no_trace(self, event):
        results = run("A 100 90 80; B 100 100 100; X 100 50 50", event)

        assert [levels(results, variant) for variant in VARIANTS] == [exactly([1000, 950, 900])] * 3
        assert results["adjustments"].empty

    def test_a_leavers_later_events_are_ignored(self):
        results = run("A 100 90 80; B 100 102 105", "delisting; special_dividend day=2 amount=500")

        assert levels(results) == exactly([1000, 1020, 1050])

    def test_levels_stop_at_the_last_close_of_a_member(self):
        assert list(levels_of(run("A 100 101; B 100; X 1 1 1 1")).index) == DAYS[:2]


class TestDaysWithoutAClose:
    def test_the_last_close_is_carried_and_noted(self):
        results = run("A 100 104 - - 110; B 100 100 102 - 100")

        assert levels(results) == exactly([1000, 1020, 1030, 1030, 1050])
        assert exceptions(results) == [
            (DAYS[2], "A", "stale_price"),
            (DAYS[3], "A", "stale_price"),
            (DAYS[3], "B", "stale_price"),
        ]
        assert DAYS[1] in results["exceptions"]["detail"].iloc[1]

    @pytest.mark.parametrize("treatment", TREATMENTS)
    def test_a_halted_stocks_events_move_nothing(self, treatment):
        events = f"""{SPLIT}; cash_dividend day=2 amount=2; rights_issue day=3 new_shares=1 old_shares=4 price=20;
            spin_off day=4 new_shares=1 old_shares=1 other_price=5; buyback day=5 new_shares=1 old_shares=5 price=60"""
        results = run("A 100; B 100 100 100 100 100 100", events, treatment=treatment)

        assert levels(results, "gross") == exactly([1000] * 6)

    def test_a_carried_close_falls_by_the_gross_dividend_in_every_variant(self):
        results = run("A 100 - 97; B 100 100 100", "cash_dividend amount=4")

        assert levels(results, "price") == exactly([1000, 1960 / 2, 1970 / 2])
        assert levels(results, "net") == exactly([1000, 1960 / 1.966, 1970 / 1.966])

    def test_a_close_carried_into_the_base_date_is_adjusted(self):
        days = ["2023-12-29", *DAYS]
        members = [{"index_id": "toy", "date": DAYS[0], "security_id": name, "index_shares": 10} for name in "AB"]
        results = run("A 100 - 53; B 100 100 100", SPLIT, days=days, rules={"base_date": DAYS[0]}, compositions=members)

        assert levels(results) == exactly([1000, 1530 / 1.5])


class TestTermsInAnotherCurrency:
    FX = fx_rows("EUR", "USD", [1.25, 2])

    @pytest.mark.parametrize(("treatment", "level"), [("ice", 1970 / 1.95), ("kbw", (1970 + 50) / 2)])
    def test_a_dividend_converts_at_the_previous_days_rate(self, treatment, level):
        results = run("A 100 97; B 100 100", "cash_dividend amount=4 currency=EUR", treatment=treatment, fx=self.FX)

        assert levels(results, "gross") == exactly([1000, level])

    def test_cash_reinvested_at_the_close_enters_at_that_days_rate(self):
        dividend = "cash_dividend amount=5 currency=USD"
        results = run("A 80 77; B 100 100", dividend, quoted={"A": "EUR"}, treatment="kbw", fx=self.FX)

        assert levels(results, "gross") == exactly([1000, (10 * (77 + 5 / 1.25) * 2 + 1000) / 2])

    @pytest.mark.parametrize(
        ("event", "adjusted"),
        [
            ("rights_issue new_shares=1 old_shares=4 price=48", (100 + 60 / 4) / 1.25),
            ("spin_off new_shares=1 old_shares=2 other_price=16 amount=4", 100 - 20 / 2 - 5),
        ],
    )
    def test_every_money_term_is_in_the_events_currency(self, event, adjusted):
        results = run("A 100 90; B 100 100", f"{event} currency=EUR", fx=self.FX)

        assert levels(results) == exactly([1000, 1000 * 1900 / (10 * adjusted + 1000)])

    def test_a_childs_previous_close_converts_from_its_own_currency(self):
        event = "spin_off new_shares=1 old_shares=2 other_security_id=X"
        results = run("A 100 81; B 100 100; X 32 30", event, quoted={"X": "EUR"}, fx=self.FX)

        assert levels(results) == exactly([1000, 1810 / 1.8])


class TestErrors:
    @pytest.mark.parametrize(
        "event",
        [
            "cash_dividend amount=100",
            "special_dividend amount=100",
            "capital_return amount=250",
            "spin_off new_shares=2 old_shares=1 other_price=45 amount=10",
            "special_dividend amount=50; cash_dividend amount=50 event_id=small",
        ],
    )
    @pytest.mark.parametrize("treatment", ["ice", "kbw"])
    def test_a_distribution_at_or_above_the_price_names_the_event(self, event, treatment):
        with pytest.raises(DayError, match=r"too-large.*at or above") as error:
            run("A 100 1; B 100 100", event.replace(" ", " event_id=too-large ", 1), treatment=treatment)
        assert str(error.value.day) == DAYS[1]

    def test_a_distribution_just_below_the_price_is_taken(self):
        assert levels(run("A 100 2; B 100 100", "special_dividend amount=99")) == exactly([1000, 1020 / 1.01])

    def test_a_missing_tax_rate_names_the_country(self):
        with pytest.raises(DataError, match=r"\bUS\b"):
            run("A 100 96; B 100 100", "cash_dividend amount=4", withholding_tax=[{"country": "DE", "rate": 0.25}])

    @pytest.mark.parametrize(("kind", "variant"), [("cash_dividend", "gross"), ("capital_return", "net")])
    def test_no_tax_rate_is_needed_where_none_is_withheld(self, kind, variant):
        results = run("A 100 97; B 100 100", f"{kind} amount=4", rules={"variants": [variant]}, withholding_tax=[])

        assert levels(results, variant) == exactly([1000, 1970 / 1.96])

    def test_a_dividend_in_a_currency_with_no_rate_names_the_currency(self):
        with pytest.raises(DataError, match="CHF"):
            run("A 100 96; B 100 100", "cash_dividend amount=4 currency=CHF")

    def test_a_spin_off_that_nothing_values_names_the_event(self):
        with pytest.raises(DataError, match="unvalued"):
            run(
                "A 100 80; B 100 100; X - 40",
                "spin_off new_shares=1 old_shares=2 other_security_id=X event_id=unvalued",
            )


class TestSuspension:
    """The R Risk-Based example: suspended from 30 July 2009, out after the close of 13 August."""

    LONDON = tuple(pd.bdate_range("2009-07-29", "2009-08-17").strftime("%Y-%m-%d"))

    def last_three_levels(self, closes_of_a, events="suspension", treatment="rbis"):
        closes = f"A {closes_of_a}; B {'100 ' * 11} 102 105 110"
        results = run(closes, events, days=self.LONDON, treatment=treatment, rules={"calendar": "XLON"})
        return levels_of(results)[["2009-08-13", "2009-08-14", "2009-08-17"]].tolist()

    @pytest.mark.parametrize("closes", ["100", f"100 {'- ' * 11} 50 50"], ids=["never back", "back a day late"])
    def test_rbis_removes_it_after_the_eleventh_day(self, closes):
        assert self.last_three_levels(closes) == exactly([1010, 1010 * 105 / 102, 1010 * 110 / 102])

    @pytest.mark.parametrize("treatment", [name for name in TREATMENTS if name != "rbis"])
    def test_other_treatments_carry_it(self, treatment):
        assert self.last_three_levels("100", treatment=treatment) == exactly([1010, 1025, 1050])

    def test_a_close_on_the_eleventh_day_keeps_it(self):
        assert self.last_three_levels(f"100 {'- ' * 10} 80") == exactly([910, 925, 950])

    def test_a_resumption_on_the_eleventh_day_keeps_it(self):
        assert self.last_three_levels("100", "suspension; resumption day=11") == exactly([1010, 1025, 1050])

    def test_missing_closes_alone_remove_nothing(self):
        assert self.last_three_levels("100", events="") == exactly([1010, 1025, 1050])


class TestLateDividends:
    CLOSES = "A 100 96 96 96 96 98; B 100 100 100 100 100 100"
    LATE = f"announced_date={DAYS[2]} pay_date={DAYS[4]}"

    @pytest.mark.parametrize(
        ("event", "treatment", "day"),
        [
            (f"cash_dividend amount=4 {LATE}", "rbis", 3),
            (f"optional_dividend amount=4 {LATE}", "rbis", 4),
            (f"stock_dividend new_shares=1 old_shares=24 {LATE}", "rbis", 4),
            (f"cash_dividend amount=4 announced_date={DAYS[1]} pay_date={DAYS[4]}", "rbis", 1),
            (f"cash_dividend amount=4 pay_date={DAYS[4]}", "rbis", 1),
            (f"cash_dividend amount=4 {LATE}", "ice", 1),
        ],
    )
    def test_the_day_on_which_it_applies(self, event, treatment, day):
        results = run(self.CLOSES, event, treatment=treatment)

        assert rows_of(adjustments(results, "gross"), "date") == [(DAYS[day],)]

    def test_it_is_reinvested_at_the_close_before_that_day(self):
        results = run(self.CLOSES, f"cash_dividend amount=4 {self.LATE}", treatment="rbis")

        reinvested = [(10 * 96 / 92 * close + 1000) / 2 for close in (96, 96, 98)]
        assert levels(results, "gross") == exactly([1000, 980, 980, *reinvested])


class TestRecords:
    def test_a_dividend_has_a_row_in_each_variant_that_takes_it(self):
        rows = run("A 100 97; B 100 100", "cash_dividend amount=4 event_id=q1")["adjustments"].sort_values("variant")

        assert rows_of(rows, "date", "variant", "security_id", "event_id", "kind") == [
            (DAYS[1], "gross", "A", "q1", "cash_dividend"),
            (DAYS[1], "net", "A", "q1", "cash_dividend"),
        ]
        assert rows_of(rows, *PRICES_AND_SHARES, "divisor_before", "divisor_after") == [
            exactly((100, 96, 10, 10, 2, 1.96)),
            exactly((100, 96.6, 10, 10, 2, 1.966)),
        ]

    def test_a_split_changes_price_and_shares_but_not_the_divisor(self):
        rows = adjustments(run("A 100 51; B 100 100", SPLIT), "price")

        assert rows_of(rows, *PRICES_AND_SHARES, "divisor_before", "divisor_after") == [
            exactly((100, 50, 10, 20, 2, 2))
        ]

    def test_a_merger_has_a_row_for_each_side(self):
        results = run("A 100 -; B 100 102", "merger new_shares=4 old_shares=5 other_security_id=B event_id=deal")

        rows = adjustments(results, "price")
        assert sorted(rows_of(rows, "security_id", "event_id", "shares_before", "shares_after")) == [
            ("A", "deal", 10, 0),
            ("B", "deal", 10, exactly(18)),
        ]
        assert rows["divisor_after"].iloc[-1] == exactly(1.8)

    def test_cash_at_the_close_lowers_that_days_divisor(self):
        results = run("A 100 97; B 100 100", "cash_dividend amount=4", treatment="kbw")

        last = results["levels"].query("variant == 'gross'").iloc[-1]
        assert (last["level"], last["market_value"], last["divisor"]) == exactly((1005, 1970, 1970 / 1005))

    def test_a_stated_exit_price_is_noted_on_the_last_day_in(self):
        assert exceptions(run("A 100 95; B 100 100 100", "delisting day=2 price=60")) == [(DAYS[1], "A", "exit_price")]

    def test_a_child_without_a_close_is_noted(self):
        event = "spin_off new_shares=1 old_shares=2 other_security_id=X other_price=40"
        results = run("A 100 80 80; B 100 100 100; X - - 41", event, treatment="morningstar-cap")

        assert exceptions(results) == [(DAYS[1], "X", "assumed_price")]

    def test_complete_data_has_no_exceptions_even_after_a_member_leaves(self):
        assert exceptions(run("A 100 95; B 100 100 100 100", "delisting day=2")) == []


@pytest.mark.parametrize(
    ("setting", "event", "level"),
    [
        ({"ordinary_dividend": "close"}, "cash_dividend amount=8", (1930 + 80) / 2),
        ({"special_dividend": "close"}, "special_dividend amount=8", (1930 + 80) / 2),
        ({"rights": "subscribe"}, "rights_issue new_shares=1 old_shares=4 price=60", (12.5 * 93 + 1000) / 2.15),
    ],
)
def test_a_rulebook_can_change_one_setting_of_a_preset(setting, event, level):
    results = run("A 100 93; B 100 100", event, treatment={"preset": "ice"} | setting)

    assert levels(results, "gross") == exactly([1000, level])


@pytest.mark.parametrize("treatment", TREATMENTS)
def test_a_dividend_on_the_morning_after_an_exit_at_zero_pays_nothing(treatment):
    results = run(
        "A 100 95; B 100 100 110", "delisting day=2 price=0; cash_dividend day=2 amount=1", treatment=treatment
    )
    assert levels_of(results, "gross").tolist() == pytest.approx([1000, 500, 550])
