"""The solver for risk budgets, against closed forms and the equations that define its answer."""

import numpy as np
import pytest

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights, risk_contributions

FREE = np.nan


def covariance_of(volatilities, correlation):
    """Returns the covariance matrix in which every pair has the same correlation."""
    matrix = np.full((len(volatilities),) * 2, float(correlation))
    np.fill_diagonal(matrix, 1)
    return matrix * np.outer(volatilities, volatilities)


def risks(covariance, weights):
    return weights * (covariance @ weights)


@pytest.mark.parametrize("correlation", [-0.4, 0, 0.6, 1], ids=["negative", "none", "positive", "singular"])
def test_one_correlation_for_all_gives_inverse_volatility(correlation):
    weights = risk_budget_weights(covariance_of([0.1, 0.2, 0.4], correlation))
    assert weights == pytest.approx([4 / 7, 2 / 7, 1 / 7], rel=1e-10)


def test_uncorrelated_weights_follow_the_root_of_the_budget():
    covariance = covariance_of([0.1, 0.1, 0.2], 0)
    weights = risk_budget_weights(covariance, np.array([1.0, 4.0, 16.0]))
    assert weights == pytest.approx([0.2, 0.4, 0.4], rel=1e-10)
    assert risk_contributions(covariance, weights) == pytest.approx([1 / 21, 4 / 21, 16 / 21], rel=1e-10)


def test_a_lone_name_takes_everything():
    assert risk_budget_weights(np.array([[0.04]])) == pytest.approx([1])


def test_twins_make_the_covariance_singular_and_still_have_a_solution():
    # A twin at w carries w * 2w, and the third name carries its weight squared.
    twins = np.array([[1.0, 1, 0], [1, 1, 0], [0, 0, 1]])
    assert risk_budget_weights(twins) == pytest.approx(np.array([1, 1, 2**0.5]) / (2 + 2**0.5), rel=1e-10)


def test_more_names_than_returns():
    random = np.random.default_rng(1)
    covariance = np.cov(random.normal(size=(40, 1)) + random.normal(size=(40, 100)), rowvar=False)
    assert np.linalg.matrix_rank(covariance) == 39
    weights = risk_budget_weights(covariance)
    assert weights.min() > 0
    assert risks(covariance, weights) == pytest.approx([weights @ covariance @ weights / 100] * 100, rel=1e-10, abs=0)


@pytest.mark.parametrize(
    ("covariance", "pinned"),
    [
        pytest.param(covariance_of([0.1, 0.3], -1), None, id="a perfect hedge"),
        pytest.param(covariance_of([0.1, 0.2, 0.3], -0.5), None, id="three that cancel"),
        pytest.param([[1, -1, 0], [-1, 1, 0], [0, 0, 1]], None, id="a hedge beside a third name"),
        pytest.param(covariance_of([0.1, 0, 0.3], 0.2), None, id="no volatility"),
        pytest.param(covariance_of([0.1, 0.2, 0.3], 0.2), [0.5, 0.5, FREE], id="no room"),
        # At any weight up to 0.1 the second name's risk is negative, and the third's is positive.
        pytest.param([[1, -0.9, 0], [-0.9, 1, 0], [0, 0, 1]], [0.9, FREE, FREE], id="a hedge of the pinned name"),
    ],
)
def test_no_solution_is_an_error(covariance, pinned):
    with pytest.raises(DataError, match="no long-only weights"):
        risk_budget_weights(np.array(covariance, dtype=float), pinned=pinned and np.array(pinned))


def test_free_names_answer_for_their_covariance_with_a_pinned_one():
    # x * (x + 0.5 * 0.2) = (0.8 - x)^2 gives x = 0.64 / 1.7. Leaving the pinned name out would give 0.4.
    covariance = np.array([[1, 0.5, 0], [0.5, 1, 0], [0, 0, 1]])
    pinned = np.array([0.2, FREE, FREE])
    assert risk_budget_weights(covariance, pinned=pinned) == pytest.approx([0.2, 0.64 / 1.7, 0.72 / 1.7], rel=1e-10)
    assert np.isnan(pinned[1:]).all()


@pytest.mark.parametrize("pin", [0, 0.3])
def test_a_pinned_name_that_is_uncorrelated_only_takes_room(pin):
    weights = risk_budget_weights(covariance_of([0.3, 0.1, 0.4], 0), pinned=np.array([pin, FREE, FREE]))
    assert weights == pytest.approx([pin, 0.8 * (1 - pin), 0.2 * (1 - pin)], rel=1e-10)


@pytest.mark.parametrize("seed", range(40))
def test_risks_follow_the_budgets_in_any_unit(seed):
    random = np.random.default_rng(seed)
    count = int(random.integers(6, 80))
    returns = random.normal(size=(252, 3)) @ random.uniform(0, 1, (3, count)) + random.normal(size=(252, count))
    covariance = np.cov(returns * random.lognormal(-4.5, 1, count), rowvar=False)
    budgets = random.uniform(0.1, 1, count)
    pinned = np.full(count, FREE)
    pinned[: seed % 5] = random.uniform(0, 0.08, seed % 5)
    free = np.isnan(pinned)

    weights = risk_budget_weights(covariance, budgets, pinned)

    assert weights.sum() == pytest.approx(1, abs=1e-14)
    assert weights[free].min() > 0
    assert (weights[~free] == pinned[~free]).all()
    per_budget = (risks(covariance, weights) / budgets)[free]
    assert np.ptp(per_budget) < 1e-10 * per_budget.mean()
    assert risk_budget_weights(covariance * 1e6, budgets * 7, pinned) == pytest.approx(weights, rel=1e-9)
