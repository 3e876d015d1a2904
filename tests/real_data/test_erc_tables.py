"""The solver against the weights that Richard and Roncalli (2019) print, to two decimals of a percent."""

import json

import numpy as np
import pytest

from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from tests.support import real_data


def gaps_in_points(case):
    """Returns the worst gap in a case's weights, and the gap in its volatility, in percentage points."""
    covariance = np.outer(case["vol_pct"], case["vol_pct"]) * np.array(case["correlation"]) / 1e4
    pinned = np.full(len(covariance), np.nan)
    for position, percent in case["fixed_weight_pct_by_zero_based_index"].items():
        pinned[int(position)] = percent / 100
    weights = risk_budget_weights(covariance, np.array(case["risk_budget_pct"]) / 100, pinned)
    volatility = np.sqrt(weights @ covariance @ weights)
    return np.abs(100 * weights - case["published_weight_pct"]).max(), abs(100 * volatility - case["published_vol_pct"])


@pytest.mark.slow
def test_the_published_portfolios():
    cases = json.loads(real_data("erc_tables.json").read_text(encoding="utf-8"))
    gaps = {case["source"]: gaps_in_points(case) for case in cases}

    for column, name in enumerate(["weight", "volatility"]):
        gap, source = max((pair[column], source) for source, pair in gaps.items())
        print(f"Worst {name} gap of {len(gaps)} portfolios: {gap:.4f} points, in {source}")
    assert len(gaps) == 7
    assert [source for source, pair in gaps.items() if not max(pair) <= 0.01] == []
