"""Finds long-only weights with the least variance, or the least tracking error, under linear constraints.

This module knows nothing of rulebooks. CVXPY is imported where it is used, as the import takes a second.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.caps.limits import Limit
from index_pipelines.market.arrays import Floats

ACCURACY = 1e-6
"""How far outside a constraint the weights may be, once those below `SMALLEST` are dropped."""
SMALLEST = 1e-7
"""A weight below this is the solver's noise, and counts as zero."""


@dataclass(frozen=True)
class Risk:
    """A risk model whose covariance is F'F + ridge * I, where F is `factors`.

    `factors` has a column for each security, with the members first. The risk is that of the weights less the
    `benchmark`, which is zero for the least variance.
    """

    factors: Floats
    ridge: float
    benchmark: Floats

    @classmethod
    def of(cls, returns: Floats, method: str, benchmark: Floats | None = None) -> "Risk":
        """Estimates the risk from returns by day and security, by the `method` `sample` or `ledoit_wolf`.

        Ledoit and Wolf (2004) shrink the sample covariance towards the mean variance times the identity.
        """
        days, count = returns.shape
        centred = returns - returns.mean(axis=0)
        benchmark = np.zeros(count) if benchmark is None else benchmark
        if method == "sample":
            return cls(centred / np.sqrt(days - 1), 0.0, benchmark)
        squares = (centred**2).sum(axis=1)
        mean_variance = squares.sum() / days / count
        # These are the squared Frobenius norms of the sample covariance, its distance from the target and its error.
        size = ((centred @ centred.T) ** 2).sum() / days**2
        spread = size - count * mean_variance**2
        noise = ((squares**2).sum() / days - size) / days
        shrinkage = min(noise / spread, 1.0) if spread > 0 and noise > 0 else 0.0
        return cls(centred * np.sqrt((1 - shrinkage) / days), shrinkage * mean_variance, benchmark)

    def covariance(self, count: int) -> Floats:
        """Returns the covariance of the members, which are the first `count` securities."""
        member_factors = self.factors[:, :count]
        return np.asarray(member_factors.T @ member_factors + self.ridge * np.eye(count))


@dataclass(frozen=True)
class Mean:
    """Bounds on the weighted mean of the members' `values`. A step of relaxation is a multiple of `unit`."""

    rule: str
    values: Floats
    low: float
    high: float
    unit: float = 1.0

    def excess(self, weights: Floats) -> float:
        """Returns how far the mean is outside its bounds, as a multiple of `scale`."""
        mean = float(self.values @ weights)
        return max(mean - self.high, self.low - mean) / self.scale

    def widened(self, by: float) -> "Mean":
        return replace(self, low=self.low - by * self.unit, high=self.high + by * self.unit)

    @property
    def scale(self) -> float:
        """Returns the typical size of the values, which makes tolerances independent of their unit."""
        return float(np.abs(self.values).mean()) or 1.0


@dataclass(frozen=True)
class Turnover:
    """A limit on the weight that a review may buy.

    `before` has the members' weights before the review. They sum to less than one if the review sells other securities.
    """

    rule: str
    before: Floats
    high: float

    def excess(self, weights: Floats) -> float:
        """Returns how far the weight that is bought exceeds the limit."""
        return float(np.maximum(weights - self.before, 0).sum() - self.high)

    def widened(self, by: float) -> "Turnover":
        return replace(self, high=self.high + by)


Constraint = Limit | Mean | Turnover


def optimise(risk: Risk | None, count: int, constraints: Sequence[Constraint]) -> Floats | None:
    """Returns the weights of `count` members, or None if no weights meet the constraints.

    If `risk` is None, any weights that meet the constraints will do.
    """
    import cvxpy as cp

    weights = cp.Variable(count)
    conditions = [weights >= 0, cp.sum(weights) == 1]
    for constraint in constraints:
        conditions += _solver_constraints(constraint, weights)
    problem = cp.Problem(cp.Minimize(_objective(risk, weights) if risk else 0), conditions)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-9)
    except cp.SolverError:
        raise inaccuracy_error("it broke down") from None
    if problem.status == cp.INFEASIBLE:
        return None
    if problem.status != cp.OPTIMAL:
        raise inaccuracy_error(f"it ended as {problem.status}")
    return np.asarray(weights.value)


def inaccuracy_error(reason: str) -> DataError:
    """Returns the error for a solver that failed, or whose weights miss a constraint."""
    return DataError(
        f"the optimiser found no accurate weights: {reason}. Loosen a constraint that can only just be met, or use "
        'covariance = "ledoit_wolf".'
    )


def _objective(risk: Risk, weights: Any) -> Any:
    """Returns the variance of the weights less the benchmark, up to a scale and a constant, as a CVXPY expression."""
    import cvxpy as cp

    days = risk.factors.shape[0]
    count = weights.size
    # This unit puts the least variance of uncorrelated securities near one, as the solver's tolerances expect.
    unit = ((risk.factors**2).sum(axis=0).mean() + risk.ridge) / count
    factors = risk.factors / np.sqrt(unit)
    ridge = risk.ridge / unit
    member_factors = factors[:, :count]
    target = factors @ risk.benchmark
    if count > 2 * days:
        # With many more members than days, the factors are far smaller than the covariance matrix.
        factor_risk = cp.sum_squares(member_factors @ weights - target)
        return factor_risk + ridge * cp.sum_squares(weights - risk.benchmark[:count])
    covariance_with_benchmark = member_factors.T @ target + ridge * risk.benchmark[:count]
    covariance = cp.psd_wrap(member_factors.T @ member_factors + ridge * np.eye(count))
    return cp.quad_form(weights, covariance) - 2 * covariance_with_benchmark @ weights


def _solver_constraints(constraint: Constraint, weights: Any) -> list[Any]:
    """Returns a constraint as CVXPY's constraints on the variable `weights`. Bounds that bind nothing are left out."""
    import cvxpy as cp
    from scipy.sparse import csr_array

    if isinstance(constraint, Turnover):
        # What is bought equals what is sold.
        return [cp.sum(cp.pos(weights - constraint.before)) <= constraint.high]
    if isinstance(constraint, Mean):
        scale = constraint.scale
        mean = constraint.values / scale @ weights
        return [
            sign * mean <= sign * bound / scale
            for sign, bound in ((-1, constraint.low), (1, constraint.high))
            if np.isfinite(bound)
        ]
    count = weights.size
    low = constraint.low
    high = constraint.high
    group_matrix = csr_array((np.ones(count), (constraint.codes, np.arange(count))), (len(low), count))
    conditions = []
    if (low > 0).any():
        conditions.append(group_matrix[low > 0] @ weights >= low[low > 0])
    if (high < 1).any():
        conditions.append(group_matrix[high < 1] @ weights <= high[high < 1])
    return conditions
