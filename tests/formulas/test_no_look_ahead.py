"""Changing the data after a data date never changes that review."""

import numpy as np
import pandas as pd
import pytest

from index_pipelines import calculate
from tests.formulas.small import RULES

DAYS, IDS = pd.bdate_range("2024-01-01", "2024-08-30"), [f"S{n:02}" for n in range(14)]
DATA_DATE, REVIEW = pd.Timestamp("2024-06-28"), "2024-07-19"
SCHEDULE = {"reconstitution_months": [7], "determination": {"day": "last", "months_before": 1}}
SHARED_RULES = RULES | {"calendar": "weekdays", "base_date": "2024-05-31", "schedule": SCHEDULE}
MEASURES = [
    "volatility(40)",
    "price_return(3, 1)",
    "total_return(2)",
    "dividends(3)",
    "lag(market_cap, 2)",
    "beta(15, 'big')",
]
MEASURES += [
    "traded_value('1 month')",
    "attributes.score",
    "parent_weight",
    "lag(rank(price, per=industry), 1)",
    "free_float",
]


def tables_of(seed):
    random = np.random.default_rng(seed)

    def some(count, **columns):
        dated = pd.DataFrame(
            {"date": random.choice(DAYS[1:], count), "security_id": random.choice(IDS, count), **columns}
        )
        return dated.drop_duplicates(["date", "security_id"])

    def always(**columns):
        first = pd.DataFrame({"date": DAYS[0], "security_id": IDS, **dict.fromkeys(columns, 1.0)})
        return pd.concat([first, some(60, **{name: random.uniform(*span, 60) for name, span in columns.items()})])

    closes = pd.DataFrame(
        100 * np.exp(random.normal(0, 0.02, (len(DAYS), 14)).cumsum(axis=0)),
        DAYS.rename("date"),
        pd.Index(IDS, name="security_id"),
    )
    events = pd.concat(
        [
            some(50, kind="cash_dividend", amount=random.uniform(0.1, 2, 50)),
            some(8, kind="split", new_shares=2, old_shares=1),
        ]
    )
    return {
        "prices": closes.stack().rename("close").reset_index().assign(volume=random.uniform(1e5, 1e6, closes.size)),
        "corporate_actions": events.rename(columns={"date": "ex_date"}),
        "shares": always(shares_outstanding=(1, 9), free_float=(0.3, 1)),
        "attributes": always(score=(1, 9)),
        "fx": pd.DataFrame({"date": DAYS, "base": "EUR", "quote": "USD", "rate": random.uniform(1, 1.2, len(DAYS))}),
    }


def review(rules, tables):
    securities = pd.DataFrame({"security_id": IDS, "currency": ["USD", "EUR"] * 7, "industry": [*"aaabbbbccccddd"]})
    parent = calculate(
        SHARED_RULES | {"id": "big", "selection": {"count": 12}, "weighting": {"by": "market_cap"}},
        securities=securities,
        **tables,
    )
    index = calculate(rules, follows=[parent], securities=securities, **tables)
    review_tables = [
        index.table(name).loc[lambda rows: rows["implementation_date"] == REVIEW]
        for name in ("universe", "measures", "weights")
    ]
    # Index shares follow the splits that come before they take effect.
    return [
        rows.drop(columns="index_shares", errors="ignore").reset_index(drop=True) for rows in review_tables
    ], index.levels()


@pytest.mark.parametrize("seed", range(6))
def test_later_data_changes_the_levels_and_not_the_review(seed):
    random = np.random.default_rng(seed)
    measures = {
        f"m{number}": f"fill(zscore({formula}), 0)" for number, formula in enumerate(random.permutation(MEASURES))
    }
    rules = SHARED_RULES | {
        "parent": "big",
        "measures": measures,
        "screens": {"s": {"rule": "rank(m0 + m1 + m2 + m3) <= 10"}},
        "selection": {"count": 7, "rank_by": "m4 + m5 - m6"},
        "weighting": {"by": "minimum_variance", "return_days": 40} if seed % 3 == 0 else {"by": "2 ** (m7 + m8)"},
        "caps": {"stock": {"limit": "0.25 + abs(m9 + m10) / 50", "floor": 0.02}},
    }
    before, other = tables_of(seed), tables_of(seed + 100)
    dated = {name: "ex_date" if name == "corporate_actions" else "date" for name in before}
    after = {
        name: pd.concat([before[name][before[name][column] <= DATA_DATE], other[name][other[name][column] > DATA_DATE]])
        for name, column in dated.items()
    }
    (expected, levels), (actual, other_levels) = review(rules, before), review(rules, after)
    assert levels.iloc[-1] != other_levels.iloc[-1]
    assert expected[1]["measure"].nunique() >= 9
    for actual_rows, expected_rows in zip(actual, expected, strict=True):
        pd.testing.assert_frame_equal(actual_rows, expected_rows, rtol=1e-12, atol=1e-14)
