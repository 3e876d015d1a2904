"""Rounding inside the chain, worked by hand."""

import json

import numpy as np
import pytest

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded
from tests.desk import TOY_DAYS, price_rows
from tests.support import TOY, calculate, levels_of

SPECIAL = [{"security_id": "A", "ex_date": TOY_DAYS[2], "kind": "special_dividend", "amount": 1}]


def results(rounding, closes, shares=7, currency="USD", rules=None, **tables):
    return calculate(
        TOY | {"variants": ["price"], "rounding": rounding} | (rules or {}),
        securities=f"security_id,currency\nA,{currency}",
        prices=price_rows(TOY_DAYS[: len(closes)], A=closes),
        compositions=f"index_id,date,security_id,index_shares\ntoy,2024-01-02,A,{shares}",
        **tables,
    )


def test_a_half_goes_up_and_a_rounded_number_stays():
    assert rounded(np.array([1.005, 2.675, 0.125, 1.0049999]), 2).tolist() == [1.01, 2.68, 0.13, 1.0]
    large = rounded(np.array([123456789.123456789, 9.87654321e14]), 6)
    assert rounded(large, 6).tolist() == large.tolist()


def test_prices_and_adjusted_prices():
    third = [{"security_id": "A", "ex_date": TOY_DAYS[2], "kind": "split", "new_shares": 3, "old_shares": 1}]
    tables = results({"prices": 2}, [9.996, 10.004, 3.404], corporate_actions=third)
    assert tables["adjustments"]["price_after"].tolist() == [3.33]
    assert levels_of(tables).tolist() == pytest.approx([1000, 1000, 1000 * 3.40 / 3.33], rel=1e-14)


def test_rates_in_and_out_with_pence_at_the_pounds_rate():
    fx = "date,base,quote,rate\n2024-01-02,GBP,USD,1.254\n2024-01-03,GBP,USD,1.275"
    tables = results({"rates": 2}, [100, 100], currency="GBX", rules={"extra_currencies": ["GBP"]}, fx=fx)
    assert levels_of(tables, currency="USD").tolist() == pytest.approx([1000, 1000 * 1.28 / 1.25], rel=1e-14)
    assert levels_of(tables, currency="GBP").tolist() == pytest.approx([1000 * 0.80, 1024 * 0.78], rel=1e-14)


def test_index_shares_and_the_divisor_takes_the_difference():
    half = [{"security_id": "A", "ex_date": TOY_DAYS[1], "kind": "split", "new_shares": 3, "old_shares": 2}]
    tables = results({"index_shares": 0}, [30, 22], shares=6.6, corporate_actions=half)
    assert tables["weights"]["index_shares"].tolist() == [7]
    assert tables["adjustments"]["shares_after"].tolist() == [11]
    assert tables["levels"]["divisor"].tolist() == pytest.approx([7 * 30 / 1000, 11 * 20 / 1000], rel=1e-14)
    assert levels_of(tables).tolist() == pytest.approx([1000, 1100], rel=1e-14)


def test_the_divisor():
    """700 / 1000 = 0.7, and 0.7 * 109 / 110 = 0.693636 is rounded to 0.694."""
    tables = results({"divisor": 3}, [100, 110, 109, 120], corporate_actions=SPECIAL)
    assert tables["levels"]["divisor"].tolist() == [0.7, 0.7, 0.694, 0.694]
    assert tables["adjustments"]["divisor_after"].tolist() == [0.694]
    assert levels_of(tables).tolist() == pytest.approx([1000, 1100, 763 / 0.694, 840 / 0.694], rel=1e-14)


def test_each_level_starts_from_the_rounded_one_before():
    """1000 * 4/3 = 1333.33; times 6/4 that is 1999.995, not 2000; and 2000.00 * 2/6 = 666.67."""
    assert levels_of(results({"level": 2}, [3, 4, 6, 2])).tolist() == [1000, 1333.33, 2000.0, 666.67]
    assert levels_of(results({"level": 1}, [3, 4, 12])).tolist() == [1000, 1333.3, 3999.9]


def test_with_both_a_new_divisor_comes_from_the_rounded_level():
    """28 / 0.021 = 1333.3, so the divisor becomes 21 / 1333.3 = 0.015750394, and 35 over that is 2222.17."""
    tables = results({"level": 1, "divisor": 8}, [3, 4, 5], corporate_actions=SPECIAL)
    assert tables["levels"]["divisor"].tolist() == [0.021, 0.021, 0.01575039]
    assert levels_of(tables).tolist() == [1000, 1333.3, 2222.2]


@pytest.mark.parametrize("field", ["index_shares", "divisor"])
def test_rounding_to_nothing_is_an_error(field):
    with pytest.raises(DataError, match=f"rounding.{field}"):
        results({field: 0}, [3, 4], shares=0.2)


@pytest.mark.parametrize("rounding", [{"level": 2}, {"prices": 1, "index_shares": 1, "divisor": 4, "level": 2}])
def test_a_rounded_index_runs_day_by_day_and_gives_client_files(desk, rounding):
    days = [*TOY_DAYS, "2024-01-08", "2024-01-09"]
    desk.load_toy(days, {"A": [33.33, 35.57, 34.01, 36.66, 35.02, 37.19], "B": [7.77, 7.91, 8.13, 7.55, 7.64, 7.02]})
    paid = [
        {"security_id": "B", "ex_date": day, "kind": "cash_dividend", "amount": position / 10}
        for position, day in enumerate(days)
    ]
    desk.load(corporate_actions=paid[1:])
    desk.rulebook(rounding=rounding, treatment="rbis")
    for day in days[3:]:
        desk.step(day)
        desk.publish()
    assert desk.export("restatements").empty
    assert json.loads(desk.do("replay", "toy", "--json").out)["matches"]
    levels = desk.files(days[-1])["levels"]
    assert levels["level"].tolist() == levels["published_level"].tolist()
