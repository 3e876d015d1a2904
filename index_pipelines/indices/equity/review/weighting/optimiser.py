"""Long-only weights with the least variance, or the least tracking error, under linear constraints.

It knows nothing of rulebooks. CVXPY is imported where it is used, as that takes a second.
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


@dataclass(frozen=True)
class Risk:
    """The covariance F'F + ridge * I. The members come first, and `benchmark` is what their weights are taken from."""

    factors: Floats
    ridge: float
    benchmark: Floats

    @classmethod
    def of(cls, returns: Floats, method: str, benchmark: Floats | None = None) -> "Risk":
        """From returns by day and name. Ledoit and Wolf (2004) shrink towards the mean variance times the identity."""
        (days, count), centred = returns.shape, returns - returns.mean(axis=0)
        benchmark = np.zeros(count) if benchmark is None else benchmark
        if method == "sample":
            return cls(centred / np.sqrt(days - 1), 0.0, benchmark)
        squares = (centred**2).sum(axis=1)
        mean, size = squares.sum() / days / count, ((centred @ centred.T) ** 2).sum() / days**2
        spread, noise = size - count * mean**2, ((squares**2).sum() / days - size) / days
        shrinkage = min(noise / spread, 1.0) if spread > 0 and noise > 0 else 0.0
        return cls(centred * np.sqrt((1 - shrinkage) / days), shrinkage * mean, benchmark)

    def covariance(self, count: int) -> Floats:
        """Of the members."""
        own = self.factors[:, :count]
        return np.asarray(own.T @ own + self.ridge * np.eye(count))


@dataclass(frozen=True)
class Mean:
    """Bounds on the weighted mean of some values. A step of relaxation counts in `unit`s."""

    rule: str
    values: Floats
    low: float
    high: float
    unit: float = 1.0

    def excess(self, weights: Floats) -> float:
        mean = float(self.values @ weights)
        return max(mean - self.high, self.low - mean) / self.scale

    def widened(self, by: float) -> "Mean":
        return replace(self, low=self.low - by * self.unit, high=self.high + by * self.unit)

    @property
    def scale(self) -> float:
        return float(np.abs(self.values).mean()) or 1.0


@dataclass(frozen=True)
class Turnover:
    """`before` are the members' weights. What they lack of one is in names that are sold."""

    rule: str
    before: Floats
    high: float

    def excess(self, weights: Floats) -> float:
        return float(np.maximum(weights - self.before, 0).sum() - self.high)

    def widened(self, by: float) -> "Turnover":
        return replace(self, high=self.high + by)


Constraint = Limit | Mean | Turnover


def optimise(risk: Risk | None, count: int, constraints: Sequence[Constraint]) -> Floats | None:
    """The members' weights; None if none meet the constraints. With no risk, any that do."""
    import cvxpy as cp

    weights = cp.Variable(count)
    rows = [weights >= 0, cp.sum(weights) == 1, *(row for own in constraints for row in _rows(own, weights))]
    problem = cp.Problem(cp.Minimize(_objective(risk, weights) if risk else 0), rows)
    try:
        with warnings.catch_warnings(action="ignore"):
            problem.solve(cp.CLARABEL, tol_gap_abs=1e-10, tol_gap_rel=1e-10, tol_feas=1e-9)
    except cp.SolverError:
        raise inaccurate("it broke down") from None
    if problem.status == cp.INFEASIBLE:
        return None
    if problem.status != cp.OPTIMAL:
        raise inaccurate(f"it ended as {problem.status}")
    return np.asarray(weights.value)


def inaccurate(why: str) -> DataError:
    return DataError(
        f"the optimiser found no accurate weights: {why}. Loosen a constraint that can only just be met, or use "
        'covariance = "ledoit_wolf".'
    )


def _objective(risk: Risk, weights: Any) -> Any:
    import cvxpy as cp

    (days, _), count = risk.factors.shape, weights.size
    # In units that put the least variance of uncorrelated names near one, as the solver's tolerances expect.
    unit = ((risk.factors**2).sum(axis=0).mean() + risk.ridge) / count
    factors, ridge = risk.factors / np.sqrt(unit), risk.ridge / unit
    own, target = factors[:, :count], factors @ risk.benchmark
    if count > 2 * days:
        return cp.sum_squares(own @ weights - target) + ridge * cp.sum_squares(weights - risk.benchmark[:count])
    pull = own.T @ target + ridge * risk.benchmark[:count]
    return cp.quad_form(weights, cp.psd_wrap(own.T @ own + ridge * np.eye(count))) - 2 * pull @ weights


def _rows(constraint: Constraint, weights: Any) -> list[Any]:
    import cvxpy as cp
    from scipy.sparse import csr_array

    if isinstance(constraint, Turnover):
        # What is bought equals what is sold.
        return [cp.sum(cp.pos(weights - constraint.before)) <= constraint.high]
    if isinstance(constraint, Mean):
        mean, scale = constraint.values / constraint.scale @ weights, constraint.scale
        return [
            sign * mean <= sign * bound / scale
            for sign, bound in ((-1, constraint.low), (1, constraint.high))
            if np.isfinite(bound)
        ]
    count, low, high = weights.size, constraint.low, constraint.high
    totals = csr_array((np.ones(count), (constraint.codes, np.arange(count))), (len(low), count))
    rows = [totals[low > 0] @ weights >= low[low > 0]] if (low > 0).any() else []
    return rows + ([totals[high < 1] @ weights <= high[high < 1]] if (high < 1).any() else [])
