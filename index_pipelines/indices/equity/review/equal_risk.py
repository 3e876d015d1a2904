"""Finds weights that give each member a set share of the portfolio's risk.

With covariance S, a member's risk contribution is w_i * (S w)_i. The weights whose contributions are in proportion to
budgets b minimise

    x' S x / 2 + x' S_pinned w_pinned - level * sum(b * log(x))

over the free weights x, at the level where the weights sum to one. The logarithm keeps the Hessian positive
definite even where S is singular, so the covariance is never repaired.
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats

TOLERANCE = 1e-10
"""How far the risk contributions per unit of budget may differ, as a fraction of their mean."""
_MOST_STEPS = 300


def risk_budget_weights(covariance: Floats, budgets: Floats | None = None, pinned: Floats | None = None) -> Floats:
    """Returns long-only weights that sum to one, with risk contributions in proportion to `budgets`.

    The budgets are equal by default. `pinned` has the weights that are fixed, and NaN for the rest.
    """
    count = len(covariance)
    weights = np.full(count, np.nan) if pinned is None else pinned.copy()
    free = np.isnan(weights)
    free_budgets = np.ones(count)[free] if budgets is None else budgets[free] / budgets[free].min()
    free_covariance = covariance if free.all() else covariance[np.ix_(free, free)]
    # `pull` is each free member's covariance with the pinned part of the portfolio: S_pinned w_pinned above.
    pull = covariance[np.ix_(free, ~free)] @ weights[~free]
    room = 1 - weights[~free].sum()
    if not (np.diag(free_covariance) > 0).all() or room <= 0:
        raise _no_solution_error()
    start = free_budgets / np.sqrt(np.diag(free_covariance))
    if pull.any():
        solution = _solve_with_pins(free_covariance, pull, free_budgets, room, start * room / start.sum())
    else:
        # With nothing pinned, the solution at any level can be scaled to fit.
        variance = start @ free_covariance @ start
        if variance > 0:
            start = start * np.sqrt(free_budgets.sum() / variance)
        solution = _newton(free_covariance, pull, free_budgets, start)
    weights[free] = solution * (room / solution.sum())

    contributions = (weights * (covariance @ weights))[free] / free_budgets
    contributions_if_uncorrelated = weights[free] ** 2 * np.diag(free_covariance) / free_budgets
    is_riskless = contributions.min() <= 1e-13 * contributions_if_uncorrelated.min()
    if is_riskless or not np.ptp(contributions) <= TOLERANCE * contributions.mean():
        raise _no_solution_error()
    return weights


def risk_contributions(covariance: Floats, weights: Floats) -> Floats:
    """Returns each member's share of the portfolio's variance."""
    contributions = weights * (covariance @ weights)
    return np.asarray(contributions / contributions.sum())


def _newton(covariance: Floats, pull: Floats, budgets: Floats, x: Floats) -> Floats:
    """Returns the minimum at a level of 1, by Newton's method from the start `x`.

    Budgets of 1 or more make the damped step safe from any positive start.
    """
    # SciPy is imported where it is used, because the import takes longer than most runs spend on their weights.
    from scipy.linalg.lapack import dposv

    for _ in range(_MOST_STEPS):
        gradient = covariance @ x + pull - budgets / x
        hessian = covariance.copy()
        hessian.flat[:: len(x) + 1] += budgets / x**2  # This slice is the diagonal.
        _, step, failed = dposv(hessian.T, gradient, lower=True, overwrite_a=True)
        if failed:
            break
        relative_step = np.abs(step / x).max()
        # A large step is damped, which keeps every weight positive.
        x = x - (step / (1 + relative_step) if relative_step > 0.3 else step)
        # Convergence is quadratic, so the error left is near the square of this.
        if relative_step < 1e-8:
            return np.asarray(x)
    raise _no_solution_error()


def _solve_with_pins(covariance: Floats, pull: Floats, budgets: Floats, room: float, start: Floats) -> Floats:
    """Returns the free weights, at the level where they fill the `room` that the pinned weights leave."""
    from scipy.optimize import brentq

    solution = start

    def surplus(log_level: float) -> float:
        """Solves at a level, starting from the last solution, and returns how far the weights overfill the room."""
        nonlocal solution
        level = np.exp(log_level)
        solution = _newton(covariance / level, pull / level, budgets, solution)
        return float(solution.sum() - room)

    # The search steps from an estimate of the level's logarithm until the surplus changes sign, then finds the root.
    estimate = float(np.log((start**2 * np.diag(covariance)).sum() / budgets.sum()))
    direction = -1.0 if surplus(estimate) > 0 else 1.0
    for _ in range(30):
        if surplus(estimate + direction) * direction >= 0:
            surplus(brentq(surplus, estimate, estimate + direction, xtol=1e-14))
            return solution
        estimate += direction
    raise _no_solution_error()


def _no_solution_error() -> DataError:
    return DataError(
        "no long-only weights give equal risk contributions: some mix of the members has no risk, or hedges "
        "the capped ones away. Check their prices, or lengthen weighting.return_days."
    )
