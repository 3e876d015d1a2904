"""Each function against values worked by hand."""

import math
from functools import cache

import pytest

from index_pipelines.rulebook.formulas.functions import FUNCTIONS
from tests.formulas.small import RULES, market, values, weights
from tests.review.markets import assert_rejected

N = math.nan


@cache
def five():
    """v is 1, 4, 4, 11 and blank. A, B and E are banks."""
    built = market(A=100, B=200, c=300, d=400, E=500)
    for name, value in {"A": 1, "B": 4, "c": 4, "d": 11}.items():
        built.row("attributes", date="2024-01-02", security_id=name, v=value, rating="AA" if value == 4 else "b")
    return built


DEVIATION = math.sqrt((16 + 1 + 1 + 36) / 4)
CASES = {
    "2 + v * 3 - 8 / 4": [3, 12, 12, 33, N],
    "-v ** 2 + 2 ** -1": [-0.5, -15.5, -15.5, -120.5, N],
    "v ** 0": [1, 1, 1, 1, N],
    "1 / (v - 4)": [-1 / 3, N, N, 1 / 7, N],
    "10 ** (v * 100)": [1e100, N, N, N, N],
    "min(v, 4) + max(v, 4)": [5, 8, 8, 15, N],
    "abs(v - 4)": [3, 0, 0, 7, N],
    "log(v - 1)": [N, math.log(3), math.log(3), math.log(10), N],
    "sqrt(v - 2)": [N, math.sqrt(2), math.sqrt(2), 3, N],
    "exp(v - 4)": [math.e**-3, 1, 1, math.e**7, N],
    "round(v / 2 - 2)": [-2, 0, 0, 4, N],
    "round(v * 1.005, 2)": [1.01, 4.02, 4.02, 11.06, N],
    "ceil(v * 0.15 * 20)": [3, 12, 12, 33, N],
    "ceil(v / 3) + floor(-v / 3)": [0, 0, 0, 0, N],
    "floor(v / 3)": [0, 1, 1, 3, N],
    "normal_cdf((v - 4) * 1.959963984540054 / 3)": [
        0.025,
        0.5,
        0.5,
        0.5 * (1 + math.erf(7 / 3 * 1.959963984540054 / math.sqrt(2))),
        N,
    ],
    "normal_inverse(v / 8)": [-1.1503493803760079, 0, 0, N, N],
    "clip(v, 2, 10)": [2, 4, 4, 10, N],
    "fill(v, 7)": [1, 4, 4, 11, 7],
    "where(v > 2, v, 1 / 0)": [N, 4, 4, 11, N],
    "where(v >= 4, 'high', 'low') == 'low'": [1, 0, 0, 0, N],
    "1 < v <= 4": [0, 1, 1, 0, N],
    "not v != 4": [0, 1, 1, 0, N],
    "v * 0.1 + 0.2 == 0.3": [1, 0, 0, 0, N],
    "v > 2 and industry == 'media'": [0, 0, 1, 1, 0],
    "v > 2 or industry == 'BANKS'": [1, 1, 1, 1, 1],
    "attributes.rating == 'aa'": [0, 1, 1, 0, N],
    "is_member or false": [0] * 5,
    "sum(v)": [20] * 5,
    "sum(v, per=industry)": [5, 5, 15, 15, 5],
    "mean(v)": [5] * 5,
    "median(v)": [4] * 5,
    "median(market_cap, per=attributes.rating)": [250, 250, 250, 250, N],
    "share(v)": [0.05, 0.2, 0.2, 0.55, N],
    "share(v - 5)": [N] * 5,
    "rank(v)": [4, 2, 3, 1, N],
    "rank(v, per=industry)": [2, 1, 2, 1, N],
    "rank(market_cap, per=v > 2)": [1, 3, 2, 1, N],
    "zscore(v)": [-4 / DEVIATION, -1 / DEVIATION, -1 / DEVIATION, 6 / DEVIATION, N],
    "zscore(0.1)": [N] * 5,
    "winsorize(v, 0.25, 0.75)": [3.25, 4, 4, 5.75, N],
    "share_above(v)": [0.95, 0.55, 0.75, 0, N],
    "share_above(v, per=industry)": [0.8, 0, 11 / 15, 0, N],
    "share_above(market_cap, by=-v)": [0, 0.1, 0.3, 0.6, N],
}


@pytest.mark.parametrize("formula", CASES)
def test_one_name_and_across_names(formula):
    by_security = values(five(), formula, measures={"v": "attributes.v"})
    assert [by_security[name] for name in "ABcdE"] == pytest.approx(CASES[formula], rel=1e-13, nan_ok=True)


@cache
def eventful():
    """S splits, D pays, X pays a special dividend, H misses a close, and N is new. Good Friday is 29 March."""
    built = market(S=100, D=100, X=100, H=100, N=100)
    for name in "SDXH":
        built.quote(name, "2024-03-28", close=110)
        built.quote(name, "2024-04-26", close=121)
    built.event("S", "2024-03-15", "cash_dividend", amount=3)
    built.split("S", "2024-04-29", 2)
    built.event("S", "2024-04-30", "cash_dividend", amount=0.5)
    built.event("D", "2024-01-30", "cash_dividend", amount=7)
    for name, kind in (("D", "cash_dividend"), ("X", "special_dividend")):
        built.event(name, "2024-04-29", kind, amount=11)
        built.quote(name, "2024-04-29", close=110)
    built.halt("H", "2024-04-26", "2024-04-26")
    built.halt("N", None, "2024-04-25")
    built.quote("H", "2024-04-30", volume=4e6)
    return built


def deviation(*returns):
    mean = sum(returns) / len(returns)
    return math.sqrt(252 * sum((value - mean) ** 2 for value in returns) / (len(returns) - 1))


PAST = {
    # The returns of 26, 29 and 30 April.
    "volatility(3)": [deviation(0.1, 0, 0), deviation(0.1, -1 / 11, 0), deviation(0.1, 0, 0), deviation(0, 0.1, 0), N],
    # 30 March is a Saturday after a holiday, so the close is of the 28th.
    "price_return(1)": [0.1, 0, 0.1, 0.1, N],
    "price_return(2, skip=1)": [0.1, 0.1, 0.1, 0.1, N],
    "price_return(4)": [N] * 5,
    "total_return(1)": [0.1 + 1.1 * 0.5 / 60, 0.1, 0.1, 0.1, N],
    "total_return(2, 1)": [110 / 97 - 1, 0.1, 0.1, 0.1, N],
    # The window starts after 30 January.
    "dividends(3)": [3 / 2 + 0.5, 11, 0, 0, N],
    "lag(price, 1)": [55, 110, 110, 110, N],
    "lag(dividends(1), 1)": [1.5, 0, 0, 0, N],
    "lag(market_cap / price, 1)": [2, 1, 1, 1, N],
    "lag(lag(price, 1), 1)": [50, 100, 100, 100, N],
    "average_price('5 days')": [242 / 3, 341 / 3, 341 / 3, 121, 100],
    "average_volume('5 days')": [1e6, 1e6, 1e6, 2.5e6, 1e6],
    "traded_value('5 days')": [242e6 / 3, 341e6 / 3, 341e6 / 3, 302.5e6, 100e6],
}


@pytest.mark.parametrize("formula", PAST)
def test_its_past(formula):
    by_security = values(eventful(), formula)
    assert [by_security[name] for name in "SDXHN"] == pytest.approx(PAST[formula], rel=1e-12, abs=1e-14, nan_ok=True)


def test_no_function_is_left_out():
    tested = " ".join([*CASES, *PAST])
    assert [name for name in FUNCTIONS if name not in tested] == ["member_of", "beta"]  # These are in test_parents.


def test_the_past_is_in_the_index_currency():
    built = market(A=100)
    built.add("L", 100, close=500.0, currency="GBX")
    built.event("L", "2024-04-10", "cash_dividend", amount=20)
    for day, rate in (("2024-01-02", 1.25), ("2024-04-15", 1.5)):
        built.row("fx", date=day, base="GBP", quote="USD", rate=rate)
    assert values(built, "price_return(1)")["L"] == pytest.approx(0.2)
    assert values(built, "dividends(1)")["L"] == pytest.approx(0.3)


def test_a_screen_looks_across_those_that_passed_before_it_and_the_rest_across_all_that_passed():
    screens = {"small": {"rule": "rank(market_cap) > 1"}, "rest": {"rule": "share(market_cap) > 0.1"}}
    chosen = RULES | {"screens": screens, "selection": {"count": 2}}
    # E is out, and then A, with 100 of 1,000. That leaves 200, 300 and 400.
    for by, expected in {
        "market_cap + mean(market_cap)": 700 / 1300,
        'market_cap + mean(market_cap, among="chosen")': 750 / 1400,
    }.items():
        assert weights(five().run(chosen | {"weighting": {"by": by}}))["d"] == pytest.approx(expected)


def test_reasons_give_the_named_measures():
    rules = {
        "measures": {"yield": "attributes.v / price"},
        "screens": {"spread": {"rule": "rank(yield, per=industry) <= 1"}},
        "selection": {"count": 1, "rank_by": "2 * yield"},
    }
    results = five().run(RULES | rules)
    day, rule = RULES["base_date"], "rank(yield, per=industry) <= 1"
    # A ranks second in its industry, where the rule allows 1. B ranks second overall, for one place.
    assert_rejected(results, day, "A", "screens.spread", rule, "false", 2, 1, "yield 0.01")
    assert_rejected(results, day, "B", "selection", 2, "2 * yield", 0.08, "yield 0.04", 1)
    assert_rejected(results, day, "E", "screens.spread", rule, "blank", "yield blank", "attributes.v")


def test_a_division_by_zero_never_reaches_a_weight():
    results = five().run(RULES | {"weighting": {"by": "1 / abs(attributes.v - 4)"}})
    assert weights(results) == pytest.approx({"A": 0.7, "d": 0.3})
    assert_rejected(results, RULES["base_date"], "B", "weighting", "blank")


def test_a_text_measure_is_kept_as_text():
    assert values(five(), "where(market_cap > 100, industry, 'tiny')") == {
        "A": "tiny",
        "B": "Banks",
        "E": "Banks",
        "c": "Media",
        "d": "Media",
    }
