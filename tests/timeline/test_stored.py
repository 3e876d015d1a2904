"""The stored holdings: how much room they take, and that a run which resumes from them ends where one run does."""

import pandas as pd
import pytest

from tests.operations.test_late_data import CALCULATED, assert_same, stored
from tests.timeline.scenes import ICE, JUNE, MARCH, held, merge, stocks
from tests.timeline.test_combinations import capped_and_updated, listed_in_a_spread, replaced_in_a_spread

pytestmark = pytest.mark.without_dagster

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
    stored_tables, expected = stored(desk), market.run(rules)
    assert stored_tables["restatements"].empty
    for table in CALCULATED:
        assert_same(table, stored_tables[table], expected[table])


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


ON_RECORD = ICE | {"record_from": MARCH, "checks": {"hold_publication": False}}
EXIT = {"event_id": "deal", "security_id": "T", "ex_date": "2024-06-18", "kind": "delisting"}
CASH = EXIT | {"kind": "merger", "other_security_id": "A", "amount": 100}
STOCK = EXIT | {"kind": "merger", "other_security_id": "A", "new_shares": 1, "old_shares": 1}
SPLIT = {"ex_date": "2024-06-12", "kind": "split", "new_shares": 3, "old_shares": 1}


@pytest.mark.slow
@pytest.mark.parametrize(
    ("at_release", "later", "expected"),
    [
        pytest.param(CASH, STOCK, {"A": 2, "B": 1}, id="cash becomes stock"),
        pytest.param(EXIT, STOCK, {"A": 2, "B": 1}, id="a delisting becomes a merger"),
        pytest.param(STOCK, EXIT, {"A": 1, "B": 1}, id="a merger becomes a delisting"),
        pytest.param(STOCK, STOCK | {"other_security_id": "B"}, {"A": 1, "B": 2}, id="another acquirer"),
        pytest.param(STOCK, SPLIT | {"security_id": "T"}, {"A": 4, "B": 1}, id="the target splits first"),
        pytest.param(STOCK, SPLIT | {"security_id": "A"}, {"A": 4, "B": 1}, id="the acquirer splits first"),
    ],
)
def test_a_fixed_review_follows_what_changes_a_mergers_shares(desk, at_release, later, expected):
    load(desk, stocks(A=1, B=1, T=1))
    desk.load(corporate_actions=[at_release])
    desk.rulebook(ON_RECORD)
    desk.step("2024-06-10")
    desk.load(corporate_actions=[later])
    desk.step()
    assert held(stored(desk), AFTER_JUNE) == pytest.approx(expected)


@pytest.mark.slow
def test_a_child_on_record_takes_back_a_target_whose_merger_is_put_off(desk):
    load(desk, stocks(A=1, B=1, T=1))
    desk.rulebook(ON_RECORD, id="big")
    desk.rulebook(ON_RECORD, parent="big")
    for merger, through in ((STOCK, "2024-06-10"), (STOCK | {"ex_date": "2024-08-15"}, None)):
        desk.load(corporate_actions=[merger])
        for index_id in ("big", "toy"):
            desk.step(through, index_id)
    assert held(stored(desk), AFTER_JUNE) == pytest.approx({"A": 1, "B": 1, "T": 1})


@pytest.mark.slow
def test_on_record_a_mergers_cash_buys_shares_at_the_close_of_its_eve(desk):
    market = stocks(A=1, B=1, T=1)
    market.quote("A", "2024-06-12", close=200)
    load(desk, market, "securities", "shares")
    desk.rulebook(ON_RECORD, treatment="rbis")
    prices = market.tables()["prices"]
    for through in ("2024-06-07", "2024-06-28"):
        desk.load(prices=prices[prices["date"] <= through].to_csv(index=False), corporate_actions=[STOCK | CASH])
        desk.step()
    assert held(stored(desk), AFTER_JUNE) == pytest.approx({"A": 2.5, "B": 1})


@pytest.mark.slow
def test_a_merger_and_its_count_that_both_come_after_implementation(desk):
    load(desk, stocks(A=25, B=25, T=1))
    desk.rulebook(ON_RECORD)
    desk.step(JUNE)
    desk.load(corporate_actions=[STOCK], shares="date,security_id,shares_outstanding\n2024-06-18,A,26000000")
    desk.step()
    assert held(stored(desk), AFTER_JUNE) == pytest.approx({"A": 26, "B": 25})
