"""Baskets whose weights come from a rule, and the costs of holding and trading."""

import numpy as np
import pandas as pd
import pytest

from index_pipelines import IndexPipelinesError, calculate
from index_pipelines.indices.strategy.allocation import first_base_row
from index_pipelines.rulebook.strategies.basket import Basket
from tests.strategies.small import levels, pair, series
from tests.strategies.test_by_hand import FX, compounded

DAYS = pd.bdate_range("2022-01-03", periods=420)
WALKS = np.random.default_rng(8).normal(0.0002, [0.004, 0.01, 0.02], (len(DAYS), 3))
PARTS = pd.DataFrame(100 * np.exp(WALKS.cumsum(axis=0)), DAYS, ["a", "b", "c"])
BASE = pd.Timestamp("2022-09-30")
TWO_DAYS = pd.DataFrame(
    {"a": [100, 110, 121], "b": [100, 90, 99]}, pd.to_datetime(["2024-01-04", "2024-01-05", "2024-01-08"])
)


def basket(parts, base=None, /, **terms):
    rows = parts.rename_axis(index="date", columns="index_id").stack().rename("level").reset_index()
    rules = {"id": "mix", "base_date": (base or parts.index[0]).date(), "base_value": 1000, "basket": terms}
    return calculate(rules, index_levels=rows.assign(currency="USD"))


def test_a_short_weight_and_weights_that_do_not_sum_to_one():
    terms = {"weights": {"a": 1.5, "b": -1.0}, "reset": "monthly"}
    assert basket(TWO_DAYS, **terms, fully_invested=False).levels().tolist() == pytest.approx([1000, 1250, 1325])
    with pytest.raises(IndexPipelinesError, match="fully_invested"):
        basket(TWO_DAYS, **terms)


def test_a_reset_costs_what_is_traded_from_the_drifted_weights():
    # The halves drift to 55% and 45%, so a tenth of the level is traded.
    index = basket(TWO_DAYS, weights={"a": 0.5, "b": 0.5}, reset="daily", trading_cost=0.01)
    assert index.levels().tolist() == compounded(1, 0.999 * 1.1)
    assert index.explain("2024-01-08").parts["trading cost"] == pytest.approx(-0.0011)
    # One way, that is 5% in four days.
    assert index.compare(index).figures["annual_turnover"][0] == pytest.approx(0.05 * 365.25 / 4)


def test_holding_costs_both_sides_and_borrowing_only_a_short():
    costs = {"holding_costs": {"a": 0.036, "b": 0.036}, "borrowing_costs": {"a": 0.5, "b": 0.072}}
    index = basket(TWO_DAYS, weights={"a": 2.0, "b": -1.0}, reset="monthly", **costs)
    # Each day costs 2 * 1 bp for a, and 1 * 3 bp for b.
    assert index.levels().tolist() == pytest.approx([1000, 1300 - 0.5, 1430 - 2])


def test_risk_control_pays_for_going_back_to_its_exposure():
    terms = {"target": 1.0, "max_exposure": 0.5, "windows": [1], "lag_days": 1, "trading_cost": 0.01}
    rows = series([100, 100, 101, 103.02], ["2021-05-26", "2021-05-27", "2021-05-28", "2021-05-31"])
    drifted = 0.5 * 1.01 / 1.005
    assert levels({"index_levels": rows}, risk_control=terms) == compounded(1.005, (1 - 0.01 * (drifted - 0.5)) * 1.01)


def test_a_hedge_pays_for_each_months_forwards():
    free, paying = (levels(FX, hedge={"currency": "EUR", "ratio": 0.5, "trading_cost": cost}) for cost in (0.0, 0.002))
    assert np.divide(paying, free).tolist() == pytest.approx([1, 1, 1, 0.999, 0.999])


def trend(known):
    """Is long what has risen in six months and short what has not, by inverse volatility."""
    earlier = known[: known.index[-1] - pd.DateOffset(months=6)].iloc[-1]
    inverse = 1 / known.pct_change().tail(60).std()
    return np.sign(known.iloc[-1] / earlier - 1) * inverse / inverse.sum()


def best_above_its_average(known):
    month = known[known.index > known.index[-1] - pd.DateOffset(months=1)]
    ratio = known.iloc[-1] / month.mean()
    return (ratio == ratio.max()) * 0.7


def equal_risk(known):
    covariance = known.pct_change().tail(100).cov()
    weights = pd.Series(1.0, known.columns)
    for _ in range(200):
        weights = np.sqrt(weights / (covariance @ weights))
    return weights / weights.sum()


RULES = {
    trend: {"weight": "where(total_return(6) > 0, 1, -1) * share(1 / volatility(60))"},
    best_above_its_average: {"weight": "where(rank(level / average_price('1 month')) == 1, 0.7, 0)"},
    equal_risk: {"equal_risk_days": 100},
}


def allocation(parts, rule):
    return basket(parts, BASE, parts=["a", "b", "c"], reset="monthly", lag_days=2, trading_cost=0.002, **RULES[rule])


@pytest.mark.parametrize("rule", RULES)
def test_an_allocation_equals_a_plain_account_of_units_and_cash(rule):
    units, cash, expected = 0 * PARTS.iloc[0], 1000.0, []
    for row in range(DAYS.get_loc(BASE), len(DAYS)):
        prices = PARTS.iloc[row]
        level = cash + units @ prices
        expected.append(level)
        if DAYS[row].month != DAYS[min(row + 1, len(DAYS) - 1)].month:
            weights = rule(PARTS[: row - 1])
            level -= 0 if DAYS[row] == BASE else 0.002 * (weights * level - units * prices).abs().sum()
            units, cash = weights * level / prices, level * (1 - weights.sum())
    assert allocation(PARTS, rule).levels().tolist() == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("rule", RULES)
def test_the_weights_never_see_a_level_after_their_lag(rule):
    def weights_of_november(first_changed):
        parts = PARTS.copy()
        parts.loc[first_changed:] *= [1.2, 0.8, 0.85]
        rows = allocation(parts, rule).table("workings")
        return rows["exposure"][rows["date"] == "2022-11-01"].dropna().tolist()

    assert weights_of_november("2022-10-28") == weights_of_november("2030-01-01")
    if rule is not best_above_its_average:
        assert weights_of_november("2022-10-27") != weights_of_november("2030-01-01")


@pytest.mark.parametrize(
    ("weight", "message"),
    [("1 / volatility(252)", "blank at the close of 2022-09-30.*2022-12-30"), ("market_cap", "only the parts' levels")],
)
def test_a_weight_that_cannot_be_worked_out_says_why(weight, message):
    with pytest.raises(IndexPipelinesError, match=message):
        basket(PARTS, BASE, parts=["a", "b"], weight=weight, reset="monthly")


def test_a_formula_counts_its_months_by_the_calendar_for_a_part_with_levels_on_every_day():
    days = pd.date_range("2023-01-01", "2024-02-01")
    parts = pd.DataFrame({"a": 100.0 + np.arange(len(days))}, days)
    index = basket(parts, pd.Timestamp("2024-01-31"), parts=["a"], weight="fill(total_return(12), 0)", reset="monthly")
    # The part is at 130 on 31 January 2023, and at 495 a year later.
    assert index.levels().tolist() == compounded(1 + (495 / 130 - 1) * (496 / 495 - 1))


@pytest.mark.parametrize(
    ("terms", "first_day"),
    [
        ({"weight": "total_return(12)"}, "2023-01-03"),
        ({"weight": "lag(volatility(5), 1)", "lag_days": 1}, "2022-02-11"),
        ({"weight": "level / average_price('10 days')"}, "2022-01-13"),
        ({"equal_risk_days": 5}, "2022-01-10"),
    ],
)
def test_the_first_base_date_is_the_first_day_with_enough_history(terms, first_day):
    terms |= {"parts": ["a", "b"], "reset": "monthly"}
    row = first_base_row(Basket(**terms), DAYS.to_numpy("datetime64[D]"))
    assert DAYS[row] == pd.Timestamp(first_day)
    assert basket(PARTS, DAYS[row], **terms).levels().index[0] == DAYS[row]
    with pytest.raises(IndexPipelinesError, match="history is too short"):
        basket(PARTS, DAYS[row - 1], **terms)


# Thursday, the month's last day, and two days of June.
AROUND_A_RESET = ["2021-05-27", "2021-05-31", "2021-06-01", "2021-06-02"]


def hedged_allocation(weight, parts, **basket_rules):
    """Hedges a basket in dollars to the euro. The dollar loses a fifth in June, and forwards are at the spot rate."""
    rates = pair([1.0, 1.0, 1.0, 1.25], AROUND_A_RESET)
    tables = {"fx": rates, "fx_forwards": rates, "index_levels": pd.concat(parts.values())}
    common = {"base_date": AROUND_A_RESET[0], "base_value": 100}
    copies = [
        calculate(common | {"id": f"{name}-copy", "underlying": name, "leverage": {"factor": 1}}, **tables)
        for name in parts
    ]
    terms = {"parts": [copy.id for copy in copies], "weight": weight, "reset": "monthly"}
    rules = common | {"id": "mix", "currency": "USD", "basket": terms} | basket_rules
    mix = calculate(rules, follows=copies, **tables)
    return calculate(
        common | {"id": "hedged", "underlying": "mix", "hedge": {"currency": "EUR"}}, underlying=mix, **tables
    )


@pytest.mark.parametrize("weight", ["1", "0.4", "-1", "0"])
def test_a_hedge_covers_what_a_basket_has_not_invested(weight):
    # Nothing moves but the dollar, and all of the basket's value is in dollars, so the hedged level stays where it is.
    index = hedged_allocation(weight, {"a": series([100] * 4, AROUND_A_RESET, "a")})
    assert index.levels().tolist() == pytest.approx([100] * 4)


@pytest.mark.parametrize("rules", [{}, {"record_from": AROUND_A_RESET[0]}])
def test_a_hedge_takes_a_formulas_new_weights_at_the_reset(rules):
    parts = {"a": series([100, 300, 300, 300], AROUND_A_RESET, "a"), "b": series([100] * 4, AROUND_A_RESET, "b", "EUR")}
    # The halves drift to 75% in dollars, and the reset makes that 25%. The euro part then gains 25% in dollars.
    index = hedged_allocation("share(1 / level)", parts, **rules)
    assert index.levels().tolist() == pytest.approx([100, 200, 200, 200 * ((0.25 + 0.75 * 1.25) / 1.25 + 0.25 * 0.2)])
