"""Checks that hold the closes against other evidence: a fund's own figures, the dividends, and their own gaps."""

import numpy as np
import pandas as pd
import pytest

from tests.desk import price_rows
from tests.support import TOY, assert_has_values, calculate, levels_of

DAYS = pd.bdate_range("2024-07-08", periods=40).strftime("%Y-%m-%d").tolist()
RULES = TOY | {"base_date": DAYS[0], "variants": ["price", "gross"]}


def flagged(results, kind):
    return results["exceptions"].query("kind == @kind").set_index("security_id")["detail"].to_dict()


def fund(closes, currencies="USD USD USD", rules=RULES, **stated):
    """Calculates a fund of 10 shares each of A, B and C, whose file states some figures for each."""
    members = pd.DataFrame({"index_id": "toy", "date": DAYS[0], "security_id": list("ABC"), "index_shares": 10})
    return calculate(
        rules,
        securities=pd.DataFrame({"security_id": list("ABC"), "currency": currencies.split()}),
        prices=price_rows(DAYS[:2], **{name: [close] * 2 for name, close in zip("ABC", closes, strict=True)}),
        compositions=members.assign(**stated),
        fx=[{"date": DAYS[0], "base": "GBP", "quote": "USD", "rate": 1.25}],
    )


@pytest.mark.parametrize(
    ("closes", "currencies", "stated", "contradicted"),
    [
        ([50, 30, 20], "USD USD USD", {"stated_price": [51, 29, 20]}, []),
        # A's closes are adjusted for a split of 4-for-1 that came after the holdings.
        ([12.5, 30, 20], "USD USD USD", {"stated_price": [50, 30, 20]}, ["A"]),
        ([12.5, 30, 20], "USD USD USD", {"weight": [0.5, 0.3, 0.2]}, ["A"]),
        ([50, 30, 20], "USD USD USD", {"weight": [0.5, 0.3, 0.2]}, []),
        # 4,000 pence are 50 dollars.
        ([4000, 30, 20], "GBX USD USD", {"stated_price": [50, 30, 20]}, []),
        ([4000, 30, 20], "GBP USD USD", {"stated_price": [50, 30, 20]}, ["A"]),
        ([4000, 2400, 1600], "GBP GBP GBP", {"stated_price": [50, 30, 20]}, ["A", "B", "C"]),
        # The file is valued in a currency that has no loaded rate, so every price differs by the same factor.
        ([50, 30, 20], "USD USD USD", {"stated_price": [500, 300, 200]}, []),
    ],
)
def test_a_close_is_held_against_the_funds_own_figures(closes, currencies, stated, contradicted):
    assert list(flagged(fund(closes, currencies, **stated), "contradicts_holdings")) == contradicted


def test_the_gap_to_a_funds_price_is_a_rulebook_field():
    strict = RULES | {"checks": {"holdings_gap": 1.05}}
    assert list(flagged(fund([55, 30, 20], rules=strict, stated_price=[50, 30, 20]), "contradicts_holdings")) == ["A"]


def of_unknown_basis(closes):
    """Calculates an index of one share, whose closes do not say whether they hold a dividend of 2 on the 21st day."""
    return calculate(
        RULES,
        securities="security_id,currency\nA,USD",
        prices=pd.DataFrame(price_rows(DAYS, A=closes)).assign(adjusted_for="unknown", adjusted_through=DAYS[-1]),
        compositions=[{"index_id": "toy", "date": DAYS[0], "security_id": "A", "index_shares": 10}],
        corporate_actions=[{"security_id": "A", "ex_date": DAYS[20], "kind": "cash_dividend", "amount": 2}],
    )


@pytest.mark.parametrize("closes", [[98] * 40, [100] * 20 + [98] * 20], ids=["adjusted", "quoted"])
def test_a_dividend_is_paid_once_whether_or_not_the_closes_hold_it(closes):
    results = of_unknown_basis(closes)
    assert (levels_of(results).iloc[-1], levels_of(results, "gross").iloc[-1]) == pytest.approx((980, 1000))
    assert flagged(results, "dividend_maybe_in_close") == {}


def test_a_dividend_that_noisy_closes_cannot_settle_is_flagged():
    closes = [100, 103] * 10 + [102, 99] * 10
    assert list(flagged(of_unknown_basis(closes), "dividend_maybe_in_close")) == ["A"]


LOW_RISK = {
    **{name: TOY[name] for name in ("id", "currency", "base_value", "treatment")},
    "calendar": "weekdays",
    "base_date": "2024-08-16",
    "variants": ["price"],
    "schedule": {"reconstitution_months": [8]},
    "weighting": {"by": "1 / volatility(25)"},
}


def low_risk(missing, **rules):
    """Calculates an index of three equally volatile shares, of which C lacks its closes on `missing` days."""
    closes = list(100 * np.exp(np.arange(40) % 2 / 100))
    gappy = closes[:15] + [None] * missing + closes[15 + missing :]
    return calculate(
        LOW_RISK | rules,
        securities="security_id,currency\nA,USD\nB,USD\nC,USD",
        prices=price_rows(DAYS, A=closes, B=closes, C=gappy),
    )


def test_a_member_with_too_few_closes_behind_its_risk_is_flagged():
    assert flagged(low_risk(5), "thin_history") == {}
    assert_has_values(flagged(low_risk(8), "thin_history")["C"], 8, 26)
    assert flagged(low_risk(8, checks={"min_coverage": 0}), "thin_history") == {}


def test_a_minimum_coverage_leaves_such_a_name_out():
    results = low_risk(8, selection={"min_coverage": 0.8})
    assert results["weights"].set_index("security_id")["weight"].to_dict() == pytest.approx({"A": 0.5, "B": 0.5})
    assert flagged(results, "thin_history") == {}
