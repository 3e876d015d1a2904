"""What must hold on any market, checked on seeded random ones."""

from functools import cache

import numpy as np
import pytest

from tests.calculation.plain import PlainIndex
from tests.calculation.random_market import SESSIONS, RandomMarket
from tests.calculation.toy import TREATMENTS, VARIANTS, exactly, levels, quick_market
from tests.support import TOY, calculate

SEED = 0
MONEY_TERMS = ("amount", "price", "other_price")

every_treatment = pytest.mark.parametrize("treatment", TREATMENTS)


@cache
def tables_of(seed):
    return RandomMarket(seed).tables()


@cache
def market_after(change, seed):
    return quick_market(**change(tables_of(seed)))


@cache
def levels_after(change, seed, treatment):
    results = calculate(TOY | {"treatment": treatment}, market_after(change, seed))
    return np.array([levels(results, variant) for variant in VARIANTS])


def unchanged(tables):
    return tables


@every_treatment
@pytest.mark.parametrize("seed", [SEED, 1, 2, 5, 100])  # In 5 and 100 a target splits as it merges.
def test_the_engine_equals_the_plain_loop(seed, treatment):
    plain = PlainIndex(tables_of(seed), SESSIONS, treatment)

    assert levels_after(unchanged, seed, treatment) == exactly(np.array([plain.levels(v) for v in VARIANTS]))


def shuffled(tables):
    rng = np.random.default_rng(0)
    return {name: [rows[position] for position in rng.permutation(len(rows))] for name, rows in tables.items()}


def scaled(row, terms, factor):
    return row | {term: row[term] * factor for term in terms if term in row}


def in_pence(tables):
    british = {row["security_id"] for row in tables["securities"] if row["currency"] == "GBP"}
    return tables | {
        "securities": [r | {"currency": "GBX"} if r["security_id"] in british else r for r in tables["securities"]],
        "prices": [scaled(r, ["close"], 100) if r["security_id"] in british else r for r in tables["prices"]],
        "corporate_actions": [
            scaled(r, MONEY_TERMS, 100) if r["security_id"] in british and "currency" not in r else r
            for r in tables["corporate_actions"]
        ],
    }


def with_a_split(tables):
    """S1 splits five for one on a day when it has no close and no other event. Later rows are in the new shares."""
    busy = {row["ex_date"] for row in tables["corporate_actions"] if row["security_id"] == "S1"}
    busy |= {row["date"] for row in tables["prices"] if row["security_id"] == "S1"}
    day = next(day for day in SESSIONS if day not in busy)

    def restated(row, column, terms, factor):
        is_later = row.get("date", row.get("ex_date")) >= day
        return scaled(row, terms, factor) if row.get(column) == "S1" and is_later else row

    events = [restated(row, "security_id", MONEY_TERMS, 1 / 5) for row in tables["corporate_actions"]]
    events = [restated(row, "other_security_id", ["new_shares"], 5) for row in events]
    events = [restated(row, "security_id", ["other_price"], 5) for row in events]
    events = [restated(r, "security_id", ["old_shares"], 5) if r["kind"] == "spin_off" else r for r in events]
    split = {"security_id": "S1", "ex_date": day, "kind": "split", "new_shares": 5, "old_shares": 1}
    return tables | {
        "prices": [restated(row, "security_id", ["close"], 1 / 5) for row in tables["prices"]],
        "compositions": [restated(row, "security_id", ["index_shares"], 5) for row in tables["compositions"]],
        "corporate_actions": [*events, split],
    }


def with_larger_reviews(tables):
    """Each review holds the same names in the same proportions, at a size of its own."""
    rows = tables["compositions"]
    return tables | {"compositions": [scaled(row, ["index_shares"], 2 + SESSIONS.index(row["date"])) for row in rows]}


@every_treatment
@pytest.mark.parametrize("change", [shuffled, in_pence, with_larger_reviews])
def test_the_same_market_in_another_form_has_the_same_levels(change, treatment):
    assert change(tables_of(SEED)) != tables_of(SEED)
    assert levels_after(change, SEED, treatment) == exactly(levels_after(unchanged, SEED, treatment))


@every_treatment
def test_a_split_moves_only_a_price_weighted_index(treatment):
    same = levels_after(with_a_split, SEED, treatment) == exactly(levels_after(unchanged, SEED, treatment))

    assert same == (treatment != "price-weighted")


CUT = 20


def with_an_extra_review(tables):
    review = {"index_id": "toy", "date": SESSIONS[CUT], "security_id": "S0", "index_shares": 1e6}
    return tables | {"compositions": [*tables["compositions"], review]}


def with_another_future(tables):
    """Everything after the cut differs, but for exit prices: those replace the close before their ex-date."""

    def later(row):
        return row.get("date", row.get("ex_date")) > SESSIONS[CUT]

    return tables | {
        "prices": [scaled(row, ["close"], 1.5) if later(row) else row for row in tables["prices"]],
        "fx": [scaled(row, ["rate"], 1.2) if later(row) else row for row in tables["fx"]],
        "compositions": [row for row in tables["compositions"] if not later(row)],
        "corporate_actions": [
            row
            for row in tables["corporate_actions"]
            if not later(row) or (row["ex_date"] == SESSIONS[CUT + 1] and "price" in row)
        ],
    }


@every_treatment
@pytest.mark.parametrize("change", [with_an_extra_review, with_another_future])
def test_what_follows_a_close_changes_only_later_levels(change, treatment):
    changed, original = levels_after(change, SEED, treatment), levels_after(unchanged, SEED, treatment)

    assert changed[:, : CUT + 1] == exactly(original[:, : CUT + 1])
    assert changed[:, CUT + 1] != exactly(original[:, CUT + 1])


@every_treatment
def test_stopping_early_gives_the_start_of_the_full_history(treatment):
    results = calculate(TOY | {"treatment": treatment}, market_after(unchanged, SEED), to=SESSIONS[CUT])

    early = np.array([levels(results, variant) for variant in VARIANTS])
    assert early == exactly(levels_after(unchanged, SEED, treatment)[:, : CUT + 1])
