"""`why`, the outlook for the coming review, and `compare`, through the API and the commands."""

import json

import pandas as pd
import pytest

from index_pipelines import IndexPipelinesError, calculate
from tests.analysis.toys import toy_index
from tests.review.markets import MarketBuilder
from tests.support import TOY, assert_has_values

RULES = TOY | {
    "composition": "reviews",
    "variants": ["price"],
    "base_date": "2023-03-17",
    "schedule": {"reconstitution_months": [3, 6]},
    "screens": {"size": {"measure": "market_cap", "min": 10e9}, "country": {"measure": "country", "one_of": ["US"]}},
    "selection": {"count": 3},
    "caps": {"one": {"limit": 0.4}},
}


@pytest.fixture(scope="module")
def tables():
    """From April, D is worth 40 billion and overtakes C."""
    market = MarketBuilder("2023-03-01", "2023-05-15")
    for name, cap in (("A", 50), ("B", 30), ("C", 20), ("D", 16)):
        market.add(name, cap * 1e9)
    market.add("E", 9.5e9, country="CA")
    market.quote("D", "2023-04-03", close=125)
    return market.tables()


def test_why_gives_every_rule_and_not_only_the_first_failed(tables):
    why = calculate(RULES, **tables).why("E")
    rules = why.rules.set_index("rule")
    assert not why.selected
    assert rules.loc["size", ["value", "limit", "outcome"]].tolist() == [9.5e9, "min 10000000000", "fails"]
    assert rules.loc["country", ["value", "outcome"]].tolist() == ["CA", "fails"]
    assert (why.rank, why.weight) == (None, None)


def test_why_gives_the_rank_and_the_weight_before_and_after_capping(tables):
    index = calculate(RULES, **tables)
    why = index.why("B", "2023-04-10")
    assert (why.rank, why.uncapped_weight, why.weight) == (2, pytest.approx(0.3), pytest.approx(0.36))
    assert index.why("D").rules.iloc[-1][["value", "outcome"]].tolist() == [4, "fails"]
    with pytest.raises(IndexPipelinesError, match="Did you mean 'B'"):
        index.why("b")


def test_the_coming_review_is_previewed_on_the_latest_data(tables):
    index = calculate(RULES, **tables)
    outlook, why = index.outlook(), index.why("D", coming=True)
    assert (outlook.preview, str(outlook.implementation_date), str(outlook.data_date)) == (
        True,
        "2023-06-16",
        "2023-05-15",
    )
    assert (outlook.joiners["security_id"].tolist(), outlook.leavers["security_id"].tolist()) == (["D"], ["C"])
    assert set(outlook.near_the_edge["security_id"]) == {"B", "C", "D", "E"}
    assert (why.selected, why.rank, why.uncapped_weight) == (True, 2, pytest.approx(40 / 120))


def test_why_knows_a_supplied_composition():
    index = toy_index("A 100 110; X 5 5")
    member, outsider = index.why("A"), index.why("X")
    assert (member.selected, member.weight, outsider.selected) == (True, 1, False)
    assert "composition" in outsider.reason


def test_compare_gives_return_risk_and_tracking_error():
    comparison = toy_index("A 100 110 88 99").compare(toy_index("A 100 100 100 100"))
    returns = pd.Series([0.1, -0.2, 0.125])
    assert comparison.figures.loc[0, ["total_return", "worst_drawdown"]].tolist() == pytest.approx([-0.01, -0.2])
    assert comparison.figures["volatility"].tolist() == pytest.approx([returns.std() * 252**0.5, 0])
    assert comparison.tracking_error == pytest.approx(returns.std() * 252**0.5)


def test_turnover_is_half_the_change_in_weights():
    shares = [("2024-01-02", "A", 10), ("2024-01-02", "B", 10), ("2024-01-03", "A", 10), ("2024-01-03", "X", 30)]
    rows = [{"index_id": "toy", "date": day, "security_id": name, "index_shares": count} for day, name, count in shares]
    index = toy_index("A 100 100 100; B 100 100 100; X 100 100 100", compositions=rows)
    # A goes from a half to a quarter, B from a half to nothing, and X from nothing to three quarters.
    assert index.compare(index).figures["annual_turnover"][0] == pytest.approx(0.75 / (2 / 365.25))


def test_the_commands_answer_in_text_and_json_and_publish_nothing(desk, tables):
    desk.load(**tables)
    files = desk.rulebook(RULES), desk.rulebook(RULES, id="wider", selection={"count": 4})
    before = desk.now()
    assert "Only in wider at the last close: D" in desk.do("compare", *files).out
    comparison = json.loads(desk.do("compare", *files, "--json").out)
    assert [row["members"] for row in comparison["figures"]] == [3, 4]
    assert comparison["reviews"] == [{"implementation_date": "2023-03-17", "security_id": "D", "only_in": "second"}]
    assert (desk.now(), list(desk.home.rulebooks.iterdir())) == (before, [])

    desk.step()
    assert_has_values(desk.do("why", "toy", "A").out, "50.0000%", "40.0000%")
    assert "Joiners: 1\n  D" in desk.do("why", "toy").out
    assert json.loads(desk.do("why", "toy", "D", "2023-06-01", "--json").out)["preview"] is True
