"""Whatever arrives late, a run that resumes from stored results ends where a fresh, full calculation does."""

import os
import shutil
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import DataError
from index_pipelines.indices.causes import RECALCULATION
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.tables import RESULT_KEYS
from tests.desk import price_rows
from tests.operations.late_news import FAMILIES, News
from tests.support import TOY, calculate

CALCULATED = [
    "calendar",
    "universe",
    "weights",
    "levels",
    "adjustments",
    "exceptions",
    "base_shares",
    "holdings",
    "measures",
    "reserves",
]
# For a wider search: LATE_DATA_SEEDS=100 pytest -m slow tests/operations/test_late_data.py
SEEDS = range(1, 1 + int(os.environ.get("LATE_DATA_SEEDS", 1)))


def stored(desk):
    with desk.home.warehouse.reading() as reader:
        return {table: reader.results(table, "toy") for table in RESULT_KEYS}


def fresh(desk):
    """Returns the results of one calculation over all history, which reads no stored result."""
    pipeline = Pipeline(desk.home)
    return EquityCalculator(pipeline.rulebook("toy"), pipeline.inputs.market(), pipeline.inputs.price_span[1]).all()


def assert_same(table, actual, expected):
    key = [name for name in RESULT_KEYS[table] if name in expected]
    actual, expected = (
        rows.sort_values(key, ignore_index=True)
        for rows in (
            actual[list(expected)].drop_duplicates(),
            expected.astype(actual[list(expected)].dtypes).drop_duplicates(),
        )
    )
    pd.testing.assert_frame_equal(actual, expected, rtol=1e-12, atol=0, obj=table)


def assert_restated(before, after):
    """Checks that exactly the levels that changed have a new restatement, with a cause. Returns their number."""
    both = before["levels"].merge(after["levels"], how="left", on=["date", "variant", "currency"])
    changed = both[~np.isclose(both["level_x"], both["level_y"], rtol=1e-12, atol=0)]
    new = after["restatements"][~after["restatements"]["restated_at"].isin(before["restatements"]["restated_at"])]
    key = ["date", "variant", "currency"]
    assert sorted(new[key].to_numpy().tolist()) == sorted(changed[key].to_numpy().tolist())
    assert len(after["restatements"]) == len(before["restatements"]) + len(new)
    assert not new["cause"].str.contains(RECALCULATION.text, regex=False).any()
    assert len(new.merge(changed, left_on=["date", "old_level"], right_on=["date", "level_x"])) >= len(new)
    return len(new)


def arrives(desk, **tables):
    """Loads late rows, runs the index, and checks the results against a fresh calculation.

    With no rows, it withdraws the last load instead. It returns "refused", "restated", "changed" or "unchanged".
    """
    before = stored(desk)
    if tables:
        desk.load(**tables)
    else:
        desk.act("withdraw", desk.query("SELECT max(file_id) FROM files")[0][0])
    try:
        expected = fresh(desk)
    except DataError:
        with pytest.raises(DataError):
            desk.step()
        return "refused"
    desk.step()
    after = stored(desk)
    for table in CALCULATED:
        assert_same(table, after[table], expected[table])
    restated = assert_restated(before, after)
    assert desk.step() == {}
    return "restated" if restated else "unchanged" if all(after[t].equals(before[t]) for t in CALCULATED) else "changed"


def play(desk, family, seed, count):
    news, outcomes = News(family, seed), Counter()
    desk.rulebook(news.rules)
    desk.load(**news.first_load())
    desk.step()
    warehouse, saved, story = desk.home.warehouse.path, desk.folder / "saved.duckdb", []
    for _ in range(count):
        shutil.copyfile(warehouse, saved)
        with desk.home.warehouse.reading() as reader:
            end, (table, rows) = news.end, news.next(reader.results("calendar", "toy"))
        story.append(f"{table}: {rows if isinstance(rows, list) else f'up to {news.end}'}")
        try:
            outcome = arrives(desk, **{table: rows})
            if outcome in ("restated", "changed") and end == news.end and news.random.random() < 0.4:
                story.append("withdrawn")
                arrives(desk)
        except BaseException as error:
            error.add_note("\n".join([f"Halts of {news.focus[::2]}: {news.halts}. Prices to {end}.", *story]))
            raise
        outcomes[outcome] += 1
        if outcome == "refused":
            shutil.copyfile(saved, warehouse)
            news.end, story = end, story[:-1]
    return outcomes


def test_a_few_late_rows(desk):
    assert play(desk, "own", 0, 4)["restated"]


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
@pytest.mark.parametrize("seed", SEEDS)
def test_many_late_rows(desk, family, seed):
    outcomes = play(desk, family, seed, 8)
    print(f"\n{family}, seed {seed}: {dict(outcomes)}")
    assert outcomes["restated"] + outcomes["changed"]


# Rows that reach further than their own date or security. The review of 15 March selects on 29 February.
REVIEWED = TOY | {
    "composition": "reviews",
    "variants": ["price"],
    "weighting": {"by": "market_cap"},
    "treatment": {"preset": "rbis", "suspension_days": 5},
    "schedule": {"reconstitution_months": [3], "determination": {"day": "last", "months_before": 1}},
    "screens": {
        "venue": {"measure": "mic", "one_of": ["XNYS"]},
        "quote": {"measure": "currency", "one_of": ["USD"]},
    },
}
RULING = {"index_id": "toy", "security_id": "B", "reason": "a ruling", "author": "the committee"}


def event(kind, day, security_id="B", **terms):
    return [{"security_id": security_id, "ex_date": day, "kind": kind, **terms}]


def published(desk, *, through="2024-03-28", halt=("", ""), rules=None, **tables):
    """Loads a market and runs the index, whose members are A and B.

    C is on the wrong exchange, and D is in the wrong currency. B has no close between the two dates of `halt`.
    """
    days = pd.bdate_range("2024-01-02", through).strftime("%Y-%m-%d")
    closes = {name: 100.0 + np.arange(len(days)) * slope for slope, name in enumerate("ABCD")}
    closes["B"] = np.where((days >= halt[0]) & (days <= halt[1]), None, closes["B"])
    desk.rulebook(REVIEWED | (rules or {}))
    market = {
        "securities": "security_id,currency,mic\nA,USD,XNYS\nB,USD,XNYS\nC,USD,OTCM\nD,CHF,XNYS",
        "prices": price_rows(days, **closes),
        "shares": [{"date": days[0], "security_id": name, "shares_outstanding": 1000} for name in "ABCD"],
        "fx": "date,base,quote,rate\n2024-01-02,CHF,USD,1",
    }
    desk.load(**market | tables)
    desk.step()


def test_a_close_after_the_selection_date_ends_a_suspension(desk):
    published(desk, halt=("2024-03-04", "2024-03-12"), corporate_actions=event("suspension", "2024-03-04"))
    assert arrives(desk, prices=price_rows(["2024-03-06"], B=[140])) == "restated"


def test_a_resumption_brings_back_a_name_that_a_review_left_out(desk):
    published(desk, halt=("2024-03-04", "2024-03-12"), corporate_actions=event("suspension", "2024-03-04"))
    assert arrives(desk, corporate_actions=event("resumption", "2024-03-06")) == "restated"


def test_a_listing_moves_after_the_selection_date(desk):
    published(desk, corporate_actions=event("listing_change", "2024-03-06"))
    assert arrives(desk, securities="security_id,currency,mic,valid_from\nB,USD,OTCM,2024-03-06") == "restated"


def test_a_redenomination_makes_a_name_eligible(desk):
    published(desk)
    late = event("redenomination", "2024-02-06", "D", currency="USD", new_shares=1, old_shares=1)
    assert arrives(desk, corporate_actions=late) == "restated"


def test_a_spin_off_is_an_exit_for_a_parent_that_is_not_eligible(desk):
    published(desk)
    late = event("spin_off", "2024-03-06", "C", other_price=5, new_shares=1, old_shares=1)
    assert arrives(desk, corporate_actions=late) == "changed"


def test_a_member_that_takes_over_an_outsider_keeps_its_weekly_update(desk):
    published(desk, rules={"share_updates": {"threshold": 0.05}})
    desk.load(shares="date,security_id,shares_outstanding\n2024-02-05,B,2000")
    desk.step()
    late = event("merger", "2024-02-07", "C", other_security_id="B", new_shares=1, old_shares=1)
    assert arrives(desk, corporate_actions=late) == "changed"


def test_keeping_a_name_undoes_an_exit_that_was_filed_before_the_review(desk):
    published(desk, corporate_actions=event("bankruptcy", "2024-03-15"))
    assert arrives(desk, overrides=[RULING | {"action": "keep", "valid_from": "2024-03-18"}]) == "restated"


def test_a_bankrupt_name_that_was_kept_for_months_leaves_at_its_close(desk):
    kept = [RULING | {"action": "keep", "valid_from": "2024-01-08", "valid_to": "2024-06-28"}]
    published(desk, through="2024-06-28", overrides=kept, corporate_actions=event("bankruptcy", "2024-01-10"))
    assert arrives(desk, prices=price_rows(["2024-07-01"], A=[100], B=[200])) == "changed"
    desk.publish()
    assert desk.files("2024-07-01")["levels"]["level"].tolist() == pytest.approx([desk.levels().iloc[-1]])


def test_a_first_close_off_exchange_puts_off_an_exit_in_the_back_test(desk):
    rules = {"live_date": "2025-01-02", "backtest": {"exit_at_first_close": True}}
    moved = "security_id,currency,mic,valid_from\nA,USD,XNYS,\nB,USD,XNYS,\nB,USD,OTCM,2024-01-10"
    halt, events = ("2024-01-10", "2024-12-31"), event("listing_change", "2024-01-10")
    published(desk, rules=rules, halt=halt, securities=moved, corporate_actions=events)
    assert arrives(desk, prices=price_rows(["2024-02-06"], B=[10])) == "restated"


ADJUSTED = "date,security_id,close,adjusted_for,adjusted_through\n2024-01-02,B,90,dividends,2024-03-28"


@pytest.mark.parametrize(
    "late",
    [{"prices": "date,security_id,close\n2024-02-05,B,50"}, {"fx": "date,base,quote,rate\n2024-02-05,CHF,USD,2"}],
    ids=["close", "rate"],
)
def test_the_eve_of_a_dividend_decides_earlier_adjusted_closes(desk, late):
    published(desk, corporate_actions=event("cash_dividend", "2024-02-06", amount=10, currency="CHF"))
    desk.load(prices=ADJUSTED)
    desk.step()
    assert arrives(desk, **late) == "restated"


def test_a_split_after_the_last_review_changes_a_candidates_adjusted_closes(desk):
    published(desk, rules={"screens": {"price": {"measure": "price", "min": 95}}})
    desk.load(prices=ADJUSTED)
    desk.step()
    assert arrives(desk, corporate_actions=event("split", "2024-03-20", new_shares=2, old_shares=1)) == "restated"


def test_a_review_that_changes_only_the_last_digit_of_a_holding_is_no_adjustment():
    days, shares = ["2024-01-02", "2024-01-03", "2024-01-04"], [10, np.nextafter(10, 11)]
    results = calculate(
        TOY,
        securities="security_id,currency\nA,USD",
        prices=price_rows(days, A=[100, 101, 102]),
        compositions={"index_id": "toy", "date": days[:2], "security_id": "A", "index_shares": shares},
    )
    assert results["adjustments"].empty


def test_a_withdrawn_first_close_off_exchange_brings_the_exit_back(desk):
    test_a_first_close_off_exchange_puts_off_an_exit_in_the_back_test(desk)
    assert arrives(desk) == "restated"
