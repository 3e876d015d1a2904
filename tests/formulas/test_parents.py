"""An index that starts from another's members, or measures against another's levels."""

import dagster as dg
import pytest

from index_pipelines import IndexPipelinesError, calculate
from index_pipelines.errors import CappingError
from index_pipelines.schedules.unattended import build_definitions
from index_pipelines.store.registry import registered
from tests.formulas.small import DAY, RULES, market, weights
from tests.support import assert_has_values

pytestmark = pytest.mark.without_dagster

REVIEW = "2024-05-17"
SCHEDULE = {"reconstitution_months": [5], "determination": {"day": 10}}
PARENT = RULES | {"id": "big", "schedule": SCHEDULE, "selection": {"count": 3}, "weighting": {"by": "market_cap"}}
CHILD = RULES | {"parent": "big", "schedule": SCHEDULE}


def built():
    """d overtakes c in May. A splits, and B doubles, between the data date and the implementation."""
    builder = market("2024-05-31", A=5000, B=3000, c=2000, d=1000)
    builder.shares("d", "2024-05-06", 40)
    builder.split("A", "2024-05-14", 2)
    builder.quote("B", "2024-05-15", close=200)
    return builder


def child(builder=None, parent=PARENT, **rules):
    tables = (builder or built()).tables()
    return calculate(CHILD | rules, follows=[calculate(parent, **tables)], **tables)


def weights_of(index, day):
    return weights({"weights": index.table("weights")}, day)


def test_the_candidates_are_the_parents_members_as_they_will_stand():
    index = child()
    assert (set(weights_of(index, DAY)), set(weights_of(index, REVIEW))) == (set("ABc"), set("ABd"))
    why = index.why("c")
    assert not why.selected
    assert why.rules.query("outcome == 'fails'")["rule"].tolist() == ["parent"]
    assert_has_values(why.reason, "big")


@pytest.mark.parametrize(
    ("schedule", "day", "sizes"),
    [
        (SCHEDULE, REVIEW, [5, 3, 4]),
        (SCHEDULE | {"determination": {"day": 16}}, REVIEW, [5, 6, 4]),
        (SCHEDULE | {"determination": {"day": "implementation"}}, REVIEW, [5, 6, 4]),
        ({"reconstitution_dates": ["2024-05-15"], "determination": {"day": 13}}, "2024-05-15", [5, 3, 2]),
        ({"reconstitution_dates": ["2024-05-28"]}, "2024-05-28", [5, 6, 4]),
    ],
)
def test_parent_weight_is_at_the_prices_of_the_data_date(schedule, day, sizes):
    child_weights = weights_of(child(schedule=schedule, weighting={"by": "parent_weight"}), day)
    assert list(child_weights.values()) == pytest.approx([size / sum(sizes) for size in sizes], rel=1e-13)


def test_a_replacement_in_the_parent_is_a_candidate():
    builder = built()
    builder.event("B", "2024-05-03", "delisting")
    parent = PARENT | {"selection": {"count": 3, "replace_leavers": True}}
    index = child(builder, parent, schedule={"reconstitution_dates": ["2024-05-08"]}, weighting={"by": "parent_weight"})
    assert weights_of(index, "2024-05-08") == pytest.approx({"A": 0.5, "c": 0.2, "d": 0.3})


def test_a_parent_whose_review_is_still_being_spread_stands_at_its_end():
    parent = PARENT | {"weighting": {"by": "market_cap", "spread_days": 4}}
    index = child(parent=parent, schedule={"reconstitution_dates": ["2024-05-21"]}, weighting={"by": "parent_weight"})
    assert weights_of(index, "2024-05-21") == pytest.approx({"A": 5 / 15, "B": 6 / 15, "d": 4 / 15})


def test_a_band_holds_a_group_around_its_weight_in_the_parent():
    band = {"sector": {"per": "industry", "band": 0.05}}
    assert weights_of(child(caps=band), DAY) == pytest.approx({"A": 0.375, "B": 0.375, "c": 0.25})
    with pytest.raises(CappingError, match=r"caps\.sector\b"):
        child(caps=band, screens={"banks": {"rule": "industry == 'Banks'"}})


def test_beta_is_the_slope_on_the_indexs_returns():
    builder = market("2024-05-03", A=5000, B=5000, N=100)
    builder.quote("A", "2024-05-01", close=120)
    builder.quote("A", "2024-05-03", close=98)
    builder.split("B", "2024-05-02", 4)
    builder.halt("N", None, "2024-05-01")
    rules = {
        "base_date": "2024-05-03",
        "measures": {"b": "beta(3, 'big')"},
        "screens": {"s": {"rule": "fill(b, 0) < 9"}},
    }
    index = calculate(RULES | rules, follows=[calculate(PARENT, **builder.tables())], **builder.tables())
    # The index moves by +10%, 0 and -10%, and A by +20%, 0 and -11/60.
    expected = [(0.2 * 0.1 + 11 / 600) / 0.02, 0, float("nan")]
    assert index.table("measures")["value"].tolist() == pytest.approx(expected, abs=1e-12, nan_ok=True)


def test_a_cycle_a_missing_parent_and_a_later_one_are_errors(desk):
    desk.load(**built().tables())
    assert "parent: no index is called 'big'" in desk.refused("rulebook", "check", desk.rulebook(CHILD))
    message = desk.refused("run", desk.rulebook(CHILD), desk.rulebook(PARENT, parent="toy"))
    assert_has_values(message, "cycle", "toy", "big", "toy")
    with pytest.raises(IndexPipelinesError, match=r"\bbig\b.*starts.*2024-04-30"):
        child(base_date="2024-04-15")
    with pytest.raises(IndexPipelinesError, match="needs its parent, big"):
        calculate(CHILD, **built().tables())


@pytest.mark.slow
def test_late_data_that_changes_the_parent_restates_the_child_in_the_same_run(desk):
    desk.load(**built().tables())
    desk.do("run", desk.rulebook(CHILD, weighting={"by": "parent_weight"}), desk.rulebook(PARENT))
    graph = build_definitions(desk.home, registered(desk.home).values()).resolve_asset_graph()
    assert dg.AssetKey(["big", "weights"]) in graph.get(dg.AssetKey(["toy", "universe"])).parent_keys
    desk.load(
        shares="date,security_id,shares_outstanding\n2024-05-07,c,45", prices="date,security_id,close\n2024-05-31,c,110"
    )
    desk.do("run")
    assert desk.levels().tolist() == pytest.approx(desk.levels(index="big").tolist(), rel=1e-12)
    assert desk.levels()["2024-05-31"] == pytest.approx(1300 * (1 + 450 / 13500))
    assert ("source", "big") in desk.query("SELECT cause_kind, cause_key FROM effects WHERE index_id = 'toy'")
    assert_has_values(desk.export("restatements")["cause"].sum(), "parent", "big")
    assert (desk.step(), "matches" in desk.do("replay", "toy").out) == ({}, True)
    desk.act("retire", "big", "--on", "2024-05-30")
    desk.do("run")
    assert desk.levels().index[-1] == "2024-05-31"


@pytest.mark.slow
def test_a_fixed_review_stands_when_its_parent_changes(desk):
    desk.load(**built().tables())
    rules = {"record_from": DAY, "checks": {"hold_publication": False}, "measures": {"w": "parent_weight"}}
    desk.do("run", desk.rulebook(CHILD | rules, weighting={"by": "w"}), desk.rulebook(PARENT))
    before = [desk.export(table) for table in ("weights", "measures")]
    desk.load(shares="date,security_id,shares_outstanding\n2024-05-07,c,45")
    desk.do("run")
    assert all(desk.export(table).equals(rows) for table, rows in zip(("weights", "measures"), before, strict=True))
    assert "c would join" in desk.export("exceptions")["detail"].sum()
    assert "weighting  w" in desk.do("why", "toy", "d").out


def test_the_members_less_those_of_another_index_hold_with_its_buffer():
    """d overtakes c, but the buffer keeps c in the large index. So d, and not c, stays in the remainder."""
    tables = built().tables()
    buffered = PARENT | {"selection": {"count": 3, "entry_rank": 1, "exit_rank": 4}}
    rules = RULES | {"schedule": SCHEDULE, "screens": {"rest": {"rule": 'not member_of("big")'}}}
    for large_rules, remainder in ((buffered, {"d"}), (PARENT, {"c"})):
        index = calculate(rules, follows=[calculate(large_rules, **tables)], **tables)
        assert (set(weights_of(index, DAY)), set(weights_of(index, REVIEW))) == ({"d"}, remainder)
