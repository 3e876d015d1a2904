"""Caps from formulas, floors and the concentration rule; given dates and price weighting."""

import re

import numpy as np
import pytest
from scipy.optimize import minimize

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.caps.limits import Limit, fit_to_limits
from tests.formulas.small import DAY, RULES, market, weights
from tests.review.markets import review_rows
from tests.support import assert_has_values

SIZES = {"A": 600, "B": 250, "c": 100, "d": 40, "e": 10}


def capped(sizes=SIZES, **caps):
    return list(weights(market(**sizes).run(RULES | {"weighting": {"by": "market_cap"}, "caps": caps})).values())


def test_each_name_has_the_cap_of_its_formula():
    # A is held to 40%, and d and e to 1.2 times their share. B and c share the other 54%.
    limit = "where(market_cap < 50, 1.2 * share(market_cap), 0.4)"
    assert capped(stock={"limit": limit}) == pytest.approx(
        [0.4, 0.54 * 25 / 35, 0.54 * 10 / 35, 0.048, 0.012], rel=1e-13
    )


def test_a_floor_and_a_limit_hold_together():
    assert capped(stock={"limit": 0.5, "floor": 0.06}) == pytest.approx(
        [0.5, 0.38 * 25 / 35, 0.38 * 10 / 35, 0.06, 0.06], rel=1e-13
    )


def test_a_floor_on_a_group_holds_with_a_cap_on_names():
    capped_weights = capped(stock={"limit": 0.4}, sector={"per": "industry", "floor": 0.3})
    assert capped_weights == pytest.approx([0.4, 0.3, 0.2, 0.08, 0.02], rel=1e-11)


def test_a_floor_holds_with_a_cap_that_has_its_own_method():
    capped_weights = capped(
        tiers={"method": "tiered", "limit": 0.25, "largest": 1, "largest_limit": 0.4}, least={"floor": 0.05}
    )
    # The tiers give 40, 25, 23.33, 9.33 and 2.33 per cent. The others then make room for e.
    assert capped_weights == pytest.approx(
        [*(np.array([0.4, 0.25, 0.7 / 3, 0.28 / 3]) * 0.95 / (1 - 0.07 / 3)), 0.05], rel=1e-12
    )


def test_concentration_keeps_the_largest_that_fit():
    sizes = {"A": 300, "B": 200, "C": 150, **{f"s{n}": 35 for n in range(10)}}
    capped_weights = capped(sizes, stock={"limit": 0.25}, large={"method": "concentration", "limit": 0.1, "total": 0.5})
    assert capped_weights == pytest.approx([0.25, 0.65 * 20 / 55, 0.1, *[0.65 * 3.5 / 55] * 10], rel=1e-12)


@pytest.mark.parametrize(
    ("caps", "conflicting"),
    [
        ({"least": {"floor": 0.3}, "stock": {"limit": 0.9}}, ["caps.least"]),
        (
            {"stock": {"limit": 0.22}, "idle": {"floor": 0.001}, "sector": {"per": "industry", "floor": 0.5}},
            ["caps.stock", "caps.sector"],
        ),
    ],
)
def test_the_error_names_the_caps_that_conflict_and_no_other(caps, conflicting):
    with pytest.raises(CappingError) as error:
        capped(**caps)
    assert str(error.value.review) == DAY
    assert re.findall(r"caps\.\w+", str(error.value)) == conflicting
    assert_has_values(str(error.value), DAY, len(SIZES))


@pytest.mark.parametrize("seed", range(8))
def test_the_weights_are_the_nearest_in_relative_entropy(seed):
    random, count = np.random.default_rng(seed), 12
    start, inside = random.dirichlet(np.ones(count)), random.dirichlet(np.full(count, 5))
    groupings = [np.arange(count), np.arange(count) % 3, np.arange(count) // 3]
    limits = [
        Limit(str(number), codes, *(np.bincount(codes, inside) * by for by in (0.8, 1.15)))
        for number, codes in enumerate(groupings)
    ]
    rows = [{"type": "eq", "fun": lambda w: w.sum() - 1}]
    rows += [
        {
            "type": "ineq",
            "fun": lambda w, limit=limit: np.r_[
                np.bincount(limit.codes, w) - limit.low, limit.high - np.bincount(limit.codes, w)
            ],
        }
        for limit in limits
    ]
    solved = minimize(lambda w: w @ np.log(w / start), inside, constraints=rows, bounds=[(1e-9, 1)] * count, tol=1e-14)
    assert fit_to_limits(start, limits) == pytest.approx(solved.x, abs=1e-6)


def test_price_weighting_holds_each_names_factor():
    built = market(A=1, B=1)
    built.quote("B", close=400)
    for name, factor in (("A", 1), ("B", 0.5)):
        built.row("attributes", date="2024-01-02", security_id=name, factor=factor)
    results = built.run(
        RULES | {"treatment": "price-weighted", "weighting": {"by": "price", "factor": "attributes.factor"}}
    )
    assert review_rows(results, "weights", DAY)["index_shares"].tolist() == pytest.approx([1, 0.5])
    assert results["levels"]["divisor"].tolist() == pytest.approx([0.3])


def test_reviews_on_given_dates():
    schedule = {
        "reconstitution_dates": ["2024-05-27", "2024-05-29"],
        "rebalance_dates": ["2024-05-10"],
        "rebalance_months": [6],
        "determination": {"day": "implementation", "days_before": 2},
    }
    rows = market(A=1).run(RULES | {"schedule": schedule})["calendar"][1:].astype(str)
    assert rows[["kind", "determination_date", "implementation_date"]].to_numpy().tolist() == [
        ["rebalance", "2024-05-08", "2024-05-10"],
        # 27 May is a holiday.
        ["reconstitution", "2024-05-22", "2024-05-24"],
        ["reconstitution", "2024-05-24", "2024-05-29"],
        ["rebalance", "2024-06-18", "2024-06-21"],
    ]
