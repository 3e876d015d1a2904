"""The stored holdings: how much room they take, and that a run which resumes from them ends where one run does."""

import pandas as pd
import pytest

from tests.operations.test_late_data import CALCULATED, assert_same, stored
from tests.timeline.scenes import ICE, JUNE, MARCH, held, merge, stocks
from tests.timeline.test_combinations import capped_and_updated, listed_in_a_spread, replaced_in_a_spread

AFTER_JUNE = "2024-06-24"


def load(desk, market, *tables):
    desk.load(
        **{name: rows.to_csv(index=False) for name, rows in market.tables().items() if name in tables or not tables}
    )


def merged_in_the_pro_forma():
    market = stocks(A=25, B=25, T=1)
    merge(market, "T", "A", "2024-06-12")
    market.shares("B", "2024-06-11", 25.5e6)
    market.split("A", "2024-06-18", 2)
    market.quote("A", "2024-06-25", close=55)
    return market, ICE


def test_a_row_is_stored_only_when_a_holding_changes():
    market = stocks(**{f"S{number}": 1 for number in range(50)})
    market.quote("S1", "2024-04-01", close=120)
    market.split("S2", "2024-04-10", 2)
    market.event("S3", "2024-05-08", "delisting")
    rows = market.run(ICE)["holdings"]
    later = rows[rows["date"] > MARCH]
    assert len(rows) - len(later) == 50
    assert dict(zip(later["security_id"], later["index_shares"], strict=True)) == {"S2": 2e6, "S3": 0}


@pytest.mark.slow
@pytest.mark.parametrize("on_record", [False, True], ids=["back-test", "on record"])
@pytest.mark.parametrize(
    "scene", [replaced_in_a_spread, listed_in_a_spread, capped_and_updated, merged_in_the_pro_forma]
)
def test_day_by_day_equals_one_run(desk, scene, on_record):
    market, rules = scene()
    rules = rules | ({"record_from": rules["base_date"], "checks": {"hold_publication": False}} if on_record else {})
    load(desk, market)
    desk.rulebook(rules)
    for day in market.days[market.days >= rules["base_date"]][-22:]:
        desk.step(day)
    found, expected = stored(desk), market.run(rules)
    assert found["restatements"].empty
    for table in CALCULATED:
        assert_same(table, found[table], expected[table])


@pytest.mark.slow
def test_a_fixed_review_takes_in_a_merger_and_its_corrected_terms_until_implementation(desk):
    market = stocks(A=1, B=1, T=1)
    load(desk, market)
    desk.rulebook(ICE | {"record_from": MARCH})
    desk.step("2024-06-11")
    for new_shares, through in ((1, "2024-06-13"), (3, "2024-06-18")):
        merger = {"security_id": "T", "ex_date": "2024-06-12", "kind": "merger", "other_security_id": "A"}
        desk.load(corporate_actions=[merger | {"new_shares": new_shares, "old_shares": 1}])
        desk.step(through)
        announced = desk.export("weights").query(f"implementation_date == {JUNE!r}")
        assert dict(zip(announced["security_id"], announced["index_shares"], strict=True)) == pytest.approx(
            {"A": (1 + new_shares) * 1e6, "B": 1e6}
        )
    desk.step()
    assert held(stored(desk), AFTER_JUNE) == pytest.approx({"A": 4, "B": 1})


@pytest.mark.slow
def test_any_close_can_be_read_as_it_stands_and_as_it_stood(desk):
    market, rules = merged_in_the_pro_forma()
    load(desk, market, "securities", "prices", "shares")
    desk.rulebook(rules)
    desk.step("2024-06-13")
    before = desk.now()
    load(desk, market, "corporate_actions")
    desk.step()

    def millions(*options):
        rows = desk.export("holdings", *options)
        return pd.Series(rows["index_shares"].to_numpy() / 1e6, rows["security_id"]).to_dict()

    assert millions("--on", "2024-06-13", "--as-of", before) == {"A": 25, "B": 25, "T": 1}
    assert millions("--on", "2024-06-13") == {"A": 26, "B": 25}
    assert millions("--on", AFTER_JUNE) == {"A": 52, "B": 25.5}
