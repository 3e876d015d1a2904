"""The two shipped decrement indices, against the formulas of Appendix 3 of the Eurozone Banks Select rules."""

import datetime as dt
import importlib
import sys
from itertools import pairwise
from random import Random

import dagster as dg
import pandas as pd
import pytest

from index_pipelines import calculate
from index_pipelines.errors import DataError
from tests.review.test_banks import BANKS, JUNE, Banks
from tests.support import assert_has_values, levels_of

POINTS, PERCENT = "eurozone-banks-select-decrement-50pt", "eurozone-banks-select-decrement-5pct"
VARIANT = {POINTS: "gross", PERCENT: "net"}
BASE = "2018-05-24"


def decremented(index, underlying, **fields):
    """Returns a decrement index's levels by date.

    The underlying's other variants are flat, so it would show if the index followed one of them.
    """
    rows = [
        {"date": pd.Timestamp(day), "variant": variant, "currency": "EUR", "level": float(level if followed else 1)}
        for variant, followed in ((variant, variant == VARIANT[index]) for variant in ("price", "gross", "net"))
        for day, level in underlying.items()
    ]
    rules = {"extends": index, "id": "mine", "underlying": "banks"} | fields
    levels = calculate(rules, index_levels=pd.DataFrame(rows).assign(index_id="banks")).table("levels")
    assert set(levels["variant"]) == {VARIANT[index]}
    assert (levels["market_value"] / levels["divisor"]).tolist() == levels["level"].tolist()
    return levels_of({"levels": levels}, VARIANT[index], "EUR").to_dict()


def printed(index, underlying, first_level):
    """Returns the levels that the methodology's formulas give, working forwards from the first day."""
    levels = {min(underlying): first_level}
    for before, day in pairwise(sorted(underlying)):
        years = (dt.date.fromisoformat(day) - dt.date.fromisoformat(before)).days / 365
        level, ratio = levels[before], underlying[day] / underlying[before]
        levels[day] = level * ratio - 50 * years if index == POINTS else level * (ratio - 0.05 * years)
    return levels


# The base date is a Thursday. The underlying gains 25%, gains 10%, and is flat over the weekend.
WEEK = {"2018-05-23": 160, BASE: 200, "2018-05-25": 220, "2018-05-28": 220}


def test_fifty_points_a_year_come_off_the_gross_level():
    daily = 50 / 365
    expected = [(1000 + daily) / 1.25, 1000, 1100 - daily, 1100 - 4 * daily]
    assert list(decremented(POINTS, WEEK).values()) == pytest.approx(expected, rel=1e-13)


def test_five_percent_a_year_comes_off_the_net_return():
    daily = 0.05 / 365
    expected = [1000 / (1.25 - daily), 1000, 1000 * (1.1 - daily), 1000 * (1.1 - daily) * (1 - 3 * daily)]
    assert list(decremented(PERCENT, WEEK).values()) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize("index", [POINTS, PERCENT])
def test_the_formula_holds_on_every_day_from_2012_and_passes_through_the_base_value(index):
    random, level, underlying = Random(index), 1000, {}
    for day in pd.bdate_range("2012-12-21", "2024-02-29").strftime("%Y-%m-%d"):
        underlying[day] = level
        level *= random.lognormvariate(0.0004, 0.01)
    # The level on the base date is linear in the first one, so two trials find the start that leads to 1000.
    low, high = (printed(index, underlying, start)[BASE] for start in (0, 1000))
    expected = printed(index, underlying, 1000 * (1000 - low) / (high - low))
    levels = decremented(index, underlying)
    assert levels[BASE] == 1000
    assert levels == pytest.approx(expected, rel=1e-10)


@pytest.mark.parametrize("index", [POINTS, PERCENT])
@pytest.mark.parametrize("crash", [0.1, 0])
def test_a_level_stops_at_zero(index, crash):
    underlying = {BASE: 1000, "2018-05-25": crash, "2018-05-28": crash / 1e6, "2018-05-29": 1000}
    assert list(decremented(index, underlying).values()) == [1000, 0, 0, 0]


def test_a_base_value_that_no_earlier_level_leads_to_is_an_error():
    with pytest.raises(DataError, match=r"2018-05-23.*base value"):
        decremented(PERCENT, {"2018-05-23": 1000, BASE: 0.1})


@pytest.mark.parametrize(
    ("base_date", "offered"), [("2018-05-22", "2018-05-23"), ("2018-05-26", "2018-05-28"), ("2018-05-29", "2018-05-28")]
)
def test_the_base_date_must_be_a_date_of_the_underlying(base_date, offered):
    with pytest.raises(DataError) as error:
        decremented(POINTS, WEEK, base_date=base_date)
    assert_has_values(str(error.value), "base_date", base_date, "2018-05-23", "2018-05-28", offered)


@pytest.mark.slow
def test_the_command_line_runs_the_underlying_first(desk, monkeypatch):
    def stored(index):
        sql = "SELECT date, level FROM levels WHERE index_id = ? AND variant = 'gross'"
        return {f"{day:%Y-%m-%d}": level for day, level in desk.query(sql, index)}

    def decrement(index, name, base_date=JUNE):
        return desk.rulebook({"extends": index, "underlying": "banks"}, id=name, base_date=base_date)

    # Ten equal banks. One gains 20%, and then pays a dividend without falling.
    market = Banks([1] * 10, last="2023-06-20")
    market.quote("B00", since="2023-06-19", close=60)
    market.event("B00", "2023-06-20", "cash_dividend", amount=5)
    gross = {JUNE: 1000, "2023-06-19": 1020, "2023-06-20": 1030}
    desk.load(**market.tables())
    points, banks = decrement(POINTS, "points"), desk.rulebook(BANKS, variants=["price", "gross"])

    desk.do("run", points, banks, "--to", "2023-06-19")
    assert stored("points") == pytest.approx({JUNE: 1000, "2023-06-19": 1020 - 150 / 365}, rel=1e-12)

    # This run does not name the underlying, and two of its three indices cannot be calculated.
    message = desk.refused("run", points, decrement(PERCENT, "percent"), decrement(POINTS, "sunday", "2023-06-18"))
    assert stored("banks") == pytest.approx(gross, rel=1e-12)
    assert stored("points") == pytest.approx(printed(POINTS, gross, 1000), rel=1e-12)
    assert "percent: the underlying banks has no net levels" in message
    assert "sunday: base_date 2023-06-18 is not a date of the underlying banks" in message

    monkeypatch.setenv("INDEX_PIPELINES_HOME", str(desk.path))
    monkeypatch.delitem(sys.modules, "index_pipelines.definitions", raising=False)
    graph = importlib.import_module("index_pipelines.definitions").defs.resolve_asset_graph()
    assert graph.get(dg.AssetKey(["points", "levels"])).parent_keys == {dg.AssetKey(["banks", "levels"])}
