"""Weights that give each name a set share of the portfolio's risk.

With covariance S, a name's risk contribution is w_i * (S w)_i. Those that are in proportion to budgets b minimise

    x' S x / 2 + x' S_pinned w_pinned - level * sum(b * log(x))

over the free weights x, at the level where the weights sum to one. The logarithm keeps the Hessian positive
definite even where S is singular, so the covariance is never repaired.
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Floats

TOLERANCE = 1e-10
_MOST_STEPS = 300


def risk_budget_weights(covariance: Floats, budgets: Floats | None = None, pinned: Floats | None = None) -> Floats:
    """Long-only weights that sum to one. `pinned` gives the weights that are fixed, and NaN for the rest."""
    count = len(covariance)
    weights = np.full(count, np.nan) if pinned is None else pinned.copy()
    free = np.isnan(weights)
    shares = np.ones(count)[free] if budgets is None else budgets[free] / budgets[free].min()
    own = covariance if free.all() else covariance[np.ix_(free, free)]
    pull, room = covariance[np.ix_(free, ~free)] @ weights[~free], 1 - weights[~free].sum()
    if not (np.diag(own) > 0).all() or room <= 0:
        raise _no_solution()
    start = shares / np.sqrt(np.diag(own))
    if pull.any():
        solved = _with_pins(own, pull, shares, room, start * room / start.sum())
    else:
        variance = start @ own @ start
        solved = _newton(own, pull, shares, start * np.sqrt(shares.sum() / variance) if variance > 0 else start)
    weights[free] = solved * (room / solved.sum())

    contributions = (weights * (covariance @ weights))[free] / shares
    riskless = contributions.min() <= 1e-13 * (weights[free] ** 2 * np.diag(own) / shares).min()
    if riskless or not np.ptp(contributions) <= TOLERANCE * contributions.mean():
        raise _no_solution()
    return weights


def risk_contributions(covariance: Floats, weights: Floats) -> Floats:
    """Each name's share of the portfolio's variance."""
    contributions = weights * (covariance @ weights)
    return np.asarray(contributions / contributions.sum())


def _newton(covariance: Floats, pull: Floats, budgets: Floats, x: Floats) -> Floats:
    """The minimum at a level of 1. Budgets of 1 or more make the damped step safe from any positive start."""
    # SciPy is imported where it is used: that takes longer than most runs spend on their weights.
    from scipy.linalg.lapack import dposv

    for _ in range(_MOST_STEPS):
        gradient = covariance @ x + pull - budgets / x
        hessian = covariance.copy()
        hessian.flat[:: len(x) + 1] += budgets / x**2
        _, step, failed = dposv(hessian.T, gradient, lower=True, overwrite_a=True)
        if failed:
            break
        stride = np.abs(step / x).max()
        x = x - (step / (1 + stride) if stride > 0.3 else step)
        # Convergence is quadratic, so the error left is near the square of this.
        if stride < 1e-8:
            return np.asarray(x)
    raise _no_solution()


def _with_pins(covariance: Floats, pull: Floats, budgets: Floats, room: float, start: Floats) -> Floats:
    """Finds the level at which the free weights fill the room that the pinned ones leave."""
    from scipy.optimize import brentq

    latest = start

    def surplus(log_level: float) -> float:
        nonlocal latest
        level = np.exp(log_level)
        latest = _newton(covariance / level, pull / level, budgets, latest)
        return float(latest.sum() - room)

    near = float(np.log((start**2 * np.diag(covariance)).sum() / budgets.sum()))
    stride = -1.0 if surplus(near) > 0 else 1.0
    for _ in range(30):
        if surplus(near + stride) * stride >= 0:
            surplus(brentq(surplus, near, near + stride, xtol=1e-14))
            return latest
        near += stride
    raise _no_solution()


def _no_solution() -> DataError:
    return DataError(
        "no long-only weights give equal risk contributions: some mix of the members has no risk, or hedges "
        "the capped ones away. Check their prices, or lengthen weighting.return_days."
    )
