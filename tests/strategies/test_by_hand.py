"""Each kind of strategy index, against arithmetic that is written out here."""

from itertools import accumulate
from math import log, sqrt
from operator import mul

import pandas as pd
import pytest

from index_pipelines import IndexPipelinesError, calculate
from index_pipelines.errors import DayError
from tests.desk import price_rows
from tests.strategies.small import DAYS, LEVELS, levels, pair, rates, rules, series, strategy
from tests.support import TOY

REBASED = [10 * level for level in LEVELS]
SPOT, FORWARD = [1.25, 1.25, 1.0, 1.1, 1.2], [1.281, 1.281, 1.03, 1.13, 1.23]
FX = {"fx": pair(SPOT), "fx_forwards": pair(FORWARD)}


def compounded(*growths):
    return pytest.approx(list(accumulate(growths, mul, initial=1000)), rel=1e-13)


def kinds(index):
    return index.table("exceptions")["kind"].tolist()


def test_leverage_pays_the_rate_of_the_day_before_for_calendar_days():
    # 3.6% is 1 bp a day, and -1.2% over three days is -1 bp.
    assert levels(leverage={"factor": 2, "rate": "overnight"}) == compounded(1.1999, 0.8001, 1.1998, 1)


def test_a_short_index_earns_the_rate_twice_unless_told_otherwise():
    short = {"factor": -1, "rate": "overnight"}
    assert levels(leverage=short) == compounded(0.9002, 1.0998, 0.9004, 1)
    once = short | {"rate_multiple": 1, "cost": 0.0073, "day_count": 365}
    assert levels(leverage=once) == compounded(0.9 + 0.0287 / 365, 1.1 - 0.0579 / 365, 0.9 + 0.0647 / 365, 0.99998)


def test_a_rate_is_replaced_from_its_first_fixing_with_the_spread():
    both = pd.concat([rates()[:2], rates([0.0351, -0.0009], DAYS[2:4], "new")])
    change = [{"effective": DAYS[2], "rate": "new", "spread": 0.0009}]
    index = strategy({"interest_rates": both}, leverage={"factor": 2, "rate": "overnight", "rate_changes": change})
    assert index.levels().tolist() == compounded(1.1999, 0.8001, 1.1999, 1)


def test_losses_are_limited_and_stop_at_zero():
    assert levels(leverage={"factor": 8, "loss_limit": 0.5}) == compounded(1.8, 0.5, 1.8, 1)
    assert levels(leverage={"factor": 12}) == pytest.approx([1000, 2200, 0, 0, 0])
    with pytest.raises(DayError, match=r"2021-05-31.*floor_at_zero") as error:
        levels(leverage={"factor": 12, "floor_at_zero": False})
    assert str(error.value.day) == "2021-05-31"


def test_a_reverse_split_is_no_return():
    split = strategy(leverage={"factor": -9, "reverse_split": {"below": 150, "ratio": 100, "after_days": 2}})
    assert split.levels().tolist() == pytest.approx([1000, 100, 190, 1900, 1900])
    assert split.explain(DAYS[3]).total == pytest.approx(-0.9)
    assert split.explain(DAYS[1], DAYS[4]).parts == pytest.approx({"underlying": -0.981, "financing": 0})
    above = calculate(rules(id="above", underlying="mine", decrement={"points": 0}), underlying=split)
    assert above.levels().tolist() == pytest.approx([1000, 100, 190, 19, 19])


def test_the_underlying_and_the_previous_level_can_be_rounded():
    tables = {"index_levels": series([3.004, 3.995, 5.004], DAYS[:3])}
    rounded = levels(tables, leverage={"factor": 1}, rounding={"underlying": 2, "level": 0})
    assert rounded == [1000, 1333, 1666]


def test_a_factor_of_one_no_hedge_and_a_basket_of_one_give_the_underlying():
    assert levels(leverage={"factor": 1, "rate": "overnight"}) == pytest.approx(REBASED, rel=1e-14)
    assert levels(hedge={"currency": "USD", "ratio": 0}) == pytest.approx(REBASED, rel=1e-14)
    in_euros = [level * 1.25 / spot for level, spot in zip(REBASED, SPOT, strict=True)]
    assert levels({"fx": pair(SPOT)}, hedge={"currency": "EUR", "ratio": 0}) == pytest.approx(in_euros, rel=1e-14)
    for reset in ("daily", "monthly", "quarterly"):
        assert levels(basket={"weights": {"under": 1}, "reset": reset}) == pytest.approx(REBASED, rel=1e-14)


# Three returns come before the base date: +2%, 0 and +1%.
LONGER = {
    "index_levels": series(
        [100 / 1.0302, 100 / 1.01, 100 / 1.01, *LEVELS], ["2021-05-24", "2021-05-25", "2021-05-26", *DAYS]
    )
}
RISK = {"target": 0.2, "max_exposure": 1.5, "rate": "overnight"}


def volatility(*growths):
    return sqrt(252 * sum(log(growth) ** 2 for growth in growths) / len(growths))


def test_risk_control_takes_the_highest_volatility_of_two_closes_before():
    a, b = 0.2 / volatility(1.02, 1), 0.2 / volatility(1.01)
    c, d = 0.2 / volatility(1.1), 0.2 / volatility(0.9)
    index = strategy(LONGER, risk_control=RISK | {"windows": [1, 2], "lag_days": 2})
    assert index.table("workings")["exposure"][1:].tolist() == pytest.approx([a, b, c, d])
    growths = 1 + a * 0.1 + (1 - a) * 1e-4, 1 - b * 0.1 - (1 - b) * 1e-4, 1 + c * 0.1 + (1 - c) * 2e-4, 1
    assert index.levels().tolist() == compounded(*growths)
    excess = levels(LONGER, risk_control=RISK | {"windows": [1, 2], "lag_days": 2, "excess_return": True})
    assert excess == compounded(1 + a * 0.0999, 1 - b * 0.0999, 1 + c * 0.0998, 1)


def test_no_volatility_gives_the_most_exposure_and_a_small_change_is_left_alone():
    terms = RISK | {"windows": [1], "lag_days": 2, "threshold": 0.3}
    exposures = strategy(LONGER, risk_control=terms).table("workings")["exposure"][1:]
    assert exposures.tolist() == pytest.approx([1.5, 1.5, 0.2 / volatility(1.1), 0.2 / volatility(1.1)])


def test_exponential_weights_halve_with_each_day_of_age():
    a, b, c = (log(growth) ** 2 for growth in (1.02, 1.01, 1.1))
    volatilities = strategy(LONGER, risk_control=RISK | {"decays": [0.5], "lag_days": 1}).table("workings")[
        "volatility"
    ]
    assert volatilities[1:3].tolist() == pytest.approx(
        [sqrt(252 * (b + a / 4) / 1.75), sqrt(252 * (c + b / 2 + a / 8) / 1.875)]
    )


def test_too_little_history_gives_the_first_date_that_works():
    terms = RISK | {"windows": [4], "lag_days": 2}
    with pytest.raises(IndexPipelinesError, match=r"\b5 levels.*base_date.*2021-05-31"):
        levels(LONGER, risk_control=terms)
    with pytest.raises(IndexPipelinesError, match=r"\b5 levels.*base_date.*2021-05-31"):
        levels(LONGER, risk_control=terms, base_date=DAYS[1])
    assert len(levels(LONGER, risk_control=terms, base_date=DAYS[2])) == 3


def test_a_hedge_is_marked_on_the_interpolated_forward_and_rolled_at_the_months_end():
    may = [1.1 + 1.25 * (1 / 1.281 - 1 / 1.253), 0.99 * 1.25 + 1.25 * (1 / 1.281 - 1)]
    june = [1 + (1 / 1.03 - 1 / 1.129), 1.1 / 1.2 + (1 / 1.03 - 1 / 1.228)]
    expected = [1000, *(1000 * growth for growth in may), *(1000 * may[1] * growth for growth in june)]
    index = strategy(FX, hedge={"currency": "EUR"})
    assert index.levels().tolist() == pytest.approx(expected, rel=1e-13)
    move = index.explain(DAYS[2], DAYS[4])
    assert sum(move.parts.values()) == pytest.approx(expected[4] / expected[1] - 1, rel=1e-12)
    # Fixed a day earlier, the amount is Friday's level at Friday's spot.
    half = levels(
        FX | {"fx_forwards": pair([1.25, 1.25, *FORWARD[2:]])},
        hedge={"currency": "EUR", "ratio": 0.5, "fixing_lag_days": 1},
    )
    may = [1.1, 0.99 * 1.25 + 0.5 * 1.25 * (1 / 1.25 - 1)]
    early = 1000 * (may[1] + 0.5 * may[0] * 1.25 * (1 / 1.03 - 1 / 1.129))
    assert half[3] == pytest.approx(early, rel=1e-13)


def test_a_series_calendar_sets_the_months_last_day():
    # The 31st was a holiday in New York.
    tables = FX | {"index_levels": series([100, 110], DAYS[:2])}
    assert levels(tables, hedge={"currency": "EUR"}, calendar="XNYS")[1] == pytest.approx(1000 * (0.1 + 1.25 / 1.281))
    assert "assumed_value" in kinds(strategy(tables, hedge={"currency": "EUR"}))


def two_countries(**tables):
    """Returns an index in euros, and its exchange rates.

    It holds a quarter at home and the rest in London, and half in each from May's last close.
    """
    members = [(DAYS[0], "HOME", 10), (DAYS[0], "AWAY", 30), (DAYS[2], "HOME", 20), (DAYS[2], "AWAY", 20)]
    given = {
        "securities": [{"security_id": "HOME", "currency": "EUR"}, {"security_id": "AWAY", "currency": "GBX"}],
        "prices": price_rows(DAYS, HOME=[100] * 5, AWAY=[8000] * 5),
        "fx": pair([0.8] * 3 + [1.0] * 2, quote="GBP"),
        "compositions": [
            dict(zip(("date", "security_id", "index_shares"), row, strict=True), index_id="toy") for row in members
        ],
    } | tables
    toy = TOY | {"currency": "EUR", "calendar": "weekdays", "base_date": DAYS[0], "variants": ["price"]}
    return calculate(toy, **{name: pd.DataFrame(rows) for name, rows in given.items()}), given["fx"]


def test_a_hedge_sells_each_currency_at_its_weight_after_the_review():
    toy, fx = two_countries()
    hedged = calculate(rules(underlying="toy", hedge={"currency": "EUR"}), underlying=toy, fx=fx, fx_forwards=fx)
    weights = hedged.table("workings").query("part == 'GBP'")["weight"]
    assert weights.tolist() == pytest.approx([0.75, 0.75, 0.5, 0.5])
    assert toy.levels().iloc[-1] == pytest.approx(900)
    assert hedged.levels().tolist() == pytest.approx([1000] * 5)


def test_a_hedge_looks_through_a_basket():
    toy, fx = two_countries()
    mix = {"weights": {"toy": 0.5, "under": 0.5}, "reset": "monthly"}
    fx = pd.concat([fx, pair([1.25] * 5)])
    basket = calculate(rules(id="mix", basket=mix), follows=[toy], index_levels=series(), fx=fx)
    hedged = calculate(
        rules(underlying="mix", hedge={"currency": "EUR"}),
        underlying=basket,
        index_levels=series(),
        fx=fx,
        fx_forwards=fx,
    )
    last = hedged.table("workings").dropna(subset="part").groupby("part")["weight"].last()
    assert last.to_dict() == pytest.approx({"GBP": 0.25, "USD": 0.5})


def test_a_basket_drifts_until_its_reset():
    tables = {"index_levels": pd.concat([series(), series([50] * 5, name="flat")])}
    weights = {"under": 0.6, "flat": 0.4}
    assert levels(tables, basket={"weights": weights, "reset": "daily"}) == compounded(1.06, 0.94, 1.06, 1)
    monthly = strategy(tables, basket={"weights": weights, "reset": "monthly"})
    assert monthly.levels().tolist() == pytest.approx([1000, 1060, 994, 994 * 1.06, 994 * 1.06])
    assert monthly.table("workings").query("part == 'under'")["weight"].iloc[1] == pytest.approx(660 / 1060)
    assert monthly.explain(DAYS[2], DAYS[3]).parts == pytest.approx({"under": (994 * 1.06 - 1060) / 1060, "flat": 0})
    quarterly = levels(tables, basket={"weights": weights, "reset": "quarterly"})
    assert quarterly == pytest.approx([1000, 1060, 994, 1053.4, 1053.4])


def test_a_part_on_holiday_stands_still_at_the_days_rate():
    parts = [series([100] * 5, name="home", currency="EUR"), series([100, 110, None, 121, None])]
    mix = {"weights": {"home": 0.5, "under": 0.5}, "reset": "quarterly"}
    index = strategy({"index_levels": pd.concat(parts), "fx": pair(SPOT)}, basket=mix)
    # The last day waits, as nothing says that it is a holiday.
    assert index.levels().tolist() == pytest.approx([1000, 1050, 500 + 550 * 1.25, 500 + 605 * 1.25 / 1.1])
    assert set(index.table("levels")["currency"]) == {"EUR"}
    assert kinds(index) == ["assumed_value", "stale_level"]


def test_dividend_points_add_up_to_the_third_friday_and_start_again():
    days = ["2021-05-28", "2021-05-31", "2021-06-01", "2021-06-18", "2021-06-21"]
    events = [
        ("A", 1, "cash_dividend", 2),
        ("B", 2, "special_dividend", 20),
        ("A", 3, "cash_dividend", 0.9),
        ("B", 4, "cash_dividend", 1.8),
    ]
    split = {"security_id": "A", "ex_date": days[3], "kind": "split", "new_shares": 2, "old_shares": 1}
    tables = {
        "securities": [{"security_id": name, "currency": "USD"} for name in "AB"],
        "prices": price_rows(days, A=[100, 100, 100, 50, 50], B=[100, 100, 80, 80, 80]),
        "compositions": [
            {"index_id": "toy", "date": days[0], "security_id": name, "index_shares": 10} for name in "AB"
        ],
        "corporate_actions": [
            *({"security_id": s, "ex_date": days[day], "kind": k, "amount": a} for s, day, k, a in events),
            split,
        ],
    }
    toy = TOY | {"calendar": "weekdays", "base_date": days[0], "variants": ["price"]}
    toy = calculate(toy, **{name: pd.DataFrame(rows) for name, rows in tables.items()})
    points_rules = {"id": "points", "underlying": "toy", "base_date": days[0], "dividend_points": {"reset_months": [6]}}
    # The special dividend takes the divisor from 2 to 1.8.
    points = calculate(points_rules, underlying=toy)
    assert points.levels()[days].tolist() == pytest.approx([0, 10, 10, 15, 10])
    assert points.explain(days[4]).parts == pytest.approx({"dividends": 10, "reset": -15})
    later = calculate(points_rules | {"base_date": days[2], "dividend_points": {}}, underlying=toy)
    assert later.levels()[days[2:]].tolist() == pytest.approx([10, 15, 25])


def test_a_carried_rate_is_flagged_unless_the_rulebook_allows_it():
    tables, terms = {"interest_rates": rates([0.036, None, 0.036, 0.036, None])}, {"factor": 2, "rate": "overnight"}
    index = strategy(tables, leverage=terms)
    assert index.levels().tolist() == compounded(1.1999, 0.7997, 1.1999, 0.9999)
    assert kinds(index) == ["rate_missing"]
    assert kinds(strategy(tables, leverage=terms, checks={"carry_days": 1})) == ["stale_rate"]
    assert kinds(strategy(leverage=terms)) == ["rate_jump"] * 3
    forwards = FX | {"fx_forwards": pair([*FORWARD[:4], None])}
    assert "forward_missing" in kinds(strategy(forwards, hedge={"currency": "EUR"}))


def test_a_series_is_looked_over():
    slipped = {"index_levels": series([100, 110, 1.1, None, 1.1])}
    assert kinds(strategy(slipped, leverage={"factor": 0.5}, calendar="weekdays")) == ["series_jump", "series_gap"]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        (
            {"leverage": {"factor": 2, "rate": "overnite"}},
            "no overnite rate is known by 2021-05-27.*Did you mean 'overnight'",
        ),
        ({"leverage": {"factor": 2}, "underlying": "undr"}, "no such series.*Did you mean 'under'"),
        ({"leverage": {"factor": 2}, "variants": ["net"]}, "no net levels, only price"),
        ({"leverage": {"factor": 2}, "base_date": "2021-05-29"}, "such as 2021-05-31"),
        ({"leverage": {"factor": 2}, "decrement": {"rate": 0.1}}, "cannot share an index"),
        ({}, r"needs one of the tables \[decrement\]"),
        ({"hedge": {"currency": "EUR"}}, "no USD/EUR rate is known by 2021-05-27"),
        ({"basket": {"weights": {"under": 60, "other": 40}, "reset": "daily"}}, "sum to 100"),
        ({"risk_control": {"target": 10, "windows": [20]}}, "target: should be less than or equal to 1"),
        ({"risk_control": {"target": 0.1}}, "either windows or decays"),
        ({"dividend_points": {}}, "under has no members"),
    ],
)
def test_what_cannot_be_calculated_says_why(fields, message):
    with pytest.raises(IndexPipelinesError, match=message):
        levels(**fields)


def test_a_hedge_sees_the_review_of_a_part_that_is_on_holiday():
    days = ["2023-12-28", "2023-12-29", "2024-01-01", "2024-01-02"]
    members = {"date": [days[0]] * 2 + [days[1]] * 2, "security_id": ["US", "EU"] * 2, "weight": [0.9, 0.1, 0.1, 0.9]}
    fx, start = pair([1.0] * 4, days), {"base_date": days[0]}
    toy = calculate(
        TOY | start | {"variants": ["price"]},
        securities=pd.DataFrame({"security_id": ["US", "EU"], "currency": ["USD", "EUR"]}),
        prices=pd.DataFrame(price_rows(days, US=[100] * 4, EU=[100] * 4)),
        compositions=pd.DataFrame(members).assign(index_id="toy"),
        fx=fx,
    )
    tables = {"index_levels": series([100] * 4, days, currency="EUR"), "fx": fx}
    mix = calculate(
        rules(id="mix", basket={"weights": {"under": 0.5, "toy": 0.5}, "reset": "monthly"}, **start),
        follows=[toy],
        **tables,
    )
    hedged = calculate(
        rules(underlying="mix", hedge={"currency": "EUR"}, **start), underlying=mix, fx_forwards=fx, **tables
    )
    assert hedged.table("workings").query("part == 'USD'")["weight"].tolist() == pytest.approx([0.45, 0.05, 0.05])


def test_a_hedges_calendar_reaches_a_series_further_down():
    tables = FX | {"index_levels": series([100, 110], DAYS[:2])}
    between = strategy(tables, id="between", decrement={"points": 0})
    hedged = calculate(
        rules(underlying="between", hedge={"currency": "EUR"}, calendar="XNYS"), underlying=between, **tables
    )
    assert hedged.levels().iloc[1] == pytest.approx(1000 * (0.1 + 1.25 / 1.281))


def test_a_slip_in_the_levels_before_the_base_date_is_flagged():
    slipped = {"index_levels": series([100, 10000, 100, 100, 100])}
    assert (
        kinds(strategy(slipped, base_date=DAYS[3], risk_control={"target": 0.1, "windows": [2]})) == ["series_jump"] * 2
    )
