"""The `backtest` command, which tries several sets of rules side by side."""

import json
import math

import pytest

from tests.formulas.small import RULES, market


@pytest.fixture
def trial(desk):
    """A gains 10% and then loses 20%, and B is flat."""
    built = market("2024-05-02", "2024-04-29", A=3000, B=1000)
    built.quote("A", "2024-05-01", close=110)
    built.quote("A", "2024-05-02", close=88)
    desk.load(**built.tables())
    return desk.rulebook(RULES)


def test_values_of_a_field_stand_side_by_side_and_nothing_is_stored(desk, trial):
    before = desk.query("FROM commits")
    backtest = json.loads(
        desk.do("backtest", trial, "--vary", "weighting.by=equal,max(market_cap, 1000)", "--json").out
    )
    equal, sized = backtest["figures"]
    assert (sized["label"], backtest["against"]) == ("weighting.by=max(market_cap, 1000)", "weighting.by=equal")
    assert [equal["total_return"], sized["total_return"]] == pytest.approx([-0.06, -0.09])
    assert sized["worst_drawdown"] == pytest.approx(910 / 1075 - 1)
    gaps = 0.025, 910 / 1075 - 940 / 1050
    assert [equal["tracking_error"], sized["tracking_error"]] == pytest.approx(
        [0, (gaps[0] - gaps[1]) * math.sqrt(126)]
    )
    assert (desk.query("FROM commits"), list(desk.home.rulebooks.iterdir())) == (before, [])


def test_a_parent_is_the_benchmark_and_a_label_stays_text_in_the_chart(desk, trial):
    child, chart = desk.rulebook(RULES, id="child", parent="toy"), desk.folder / "chart.svg"
    out = desk.do(
        "backtest", child, trial, "--vary", "name=$<b>$", "--vary", "selection.count=1,2", "--chart", chart
    ).out
    assert "against toy." in out
    assert [line.split()[3] for line in out.splitlines()[4:]] == ["-12.00%", "-6.00%"] * 2
    assert "child name=$&lt;b&gt;$ selection.count=1" in chart.read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        (["--vary", "selection.cuont=1"], "Did you mean 'count'?"),
        (["--vary", "selection.count"], "a field and its values"),
        (["--vary", "id.x=1"], "id is not a table"),
        (["--chart", "chart.bmp"], "ends in .png"),
    ],
)
def test_a_wrong_option_is_named(desk, trial, options, words):
    assert words in desk.refused("backtest", trial, *options)
