"""Caps on the total of the large weights: by issuer, and by scaling the large names down together."""

import numpy as np
import pytest

from index_pipelines.indices.equity.review.caps.capping import apply_caps
from index_pipelines.rulebook.caps import Cap
from tests.formulas.small import RULES, market, weights

SCALE = {"method": "scale_large", "limit": 0.1, "total": 0.4}


@pytest.mark.parametrize(
    ("sizes", "fields", "expected"),
    [
        pytest.param([30, 20] + [5] * 10, {}, [24, 16] + [6] * 10, id="scaled together"),
        pytest.param([30, 20] + [5] * 10, {"trigger_total": 0.5}, [30, 20] + [5] * 10, id="not past the trigger"),
        pytest.param([30, 25] + [4.5] * 10, {"trigger_total": 0.5}, [240 / 11, 200 / 11] + [6] * 10, id="past it"),
        pytest.param([30, 20, 9] + [4.1] * 10, {}, [24, 16, 10] + [5] * 10, id="none grows past the limit"),
        pytest.param([39, 11, 9] + [4.1] * 10, {}, [31.2, 8.8, 8.8] + [5.12] * 10, id="the order is kept"),
    ],
)
def test_the_large_names_are_scaled_down_together(sizes, fields, expected):
    assert 100 * apply_caps(np.array(sizes) / 100, [Cap(**SCALE | fields)]) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("method", "expected"),
    [
        ("scale_large", [0.24, 0.08, 0.08, 0.06]),
        # The issuer is the smallest of the large, and is cut to the limit. The others share what it loses.
        ("concentration", [0.3 * 0.9 / 0.8, 0.05, 0.05, 0.05 * 0.9 / 0.8]),
        # The largest fits in the total with 10% to spare, which the 5/40 pass takes off it too.
        ("aggregate", [0.2, 0.05, 0.05, 0.07]),
    ],
)
def test_two_classes_of_one_issuer_count_together(method, expected):
    built = market(A=30, **{f"s{number}": 5 for number in range(10)})
    for name in ("B1", "B2"):
        built.add(name, 10, close=100.0, issuer_id="B")
    rules = RULES | {"weighting": {"by": "market_cap"}}
    cap = SCALE | {"method": method}
    assert weights(built.run(rules | {"caps": {"large": cap}}))["B1"] == pytest.approx(0.1)
    by_issuer = weights(built.run(rules | {"caps": {"large": cap | {"per": "issuer_id"}}}))
    assert [by_issuer[name] for name in ("A", "B1", "B2", "s0")] == pytest.approx(expected, rel=1e-9)
