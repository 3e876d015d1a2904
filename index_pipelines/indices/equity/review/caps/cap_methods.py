"""The ways to share out the weight that a cap takes away. Each keeps the sum at one."""

import math

import numpy as np

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.candidates import ranked
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from index_pipelines.market.arrays import Floats, Ints, Mask

TOLERANCE = 1e-12


def too_few(needed: int, count: int, what: str = "names") -> CappingError:
    """The error for caps that cannot be met."""
    return CappingError(
        f"the caps cannot be met: they need at least {max(needed, count + 1)} {what}, and there are {count}. "
        "Load more eligible securities, or loosen the caps."
    )


class Pins:
    """Weights, some of them pinned by a cap. The free ones share the rest pro rata, or at equal risk."""

    def __init__(self, weights: Floats, covariance: Floats | None) -> None:
        self.weights, self._covariance = weights, covariance
        self.pinned = np.zeros(len(weights), dtype=bool)

    def pin(self, names: Mask | Ints, weights: Floats | float, limit: float) -> None:
        """Fixes some weights, and fits the free ones again. `limit` is the most that one more name could take."""
        self.weights[names], self.pinned[names] = weights, True
        free, room = ~self.pinned, 1 - self.weights[self.pinned].sum()
        if not free.any():
            if room > TOLERANCE:
                raise too_few(len(free) + math.ceil(room / limit - 1e-9), len(free))
        elif self._covariance is None:
            self.weights[free] *= room / self.weights[free].sum()
        else:
            self.weights = risk_budget_weights(self._covariance, pinned=np.where(free, np.nan, self.weights))


def pro_rata(pins: Pins, limit: float, spared: Ints) -> None:
    """Pins the names that reach a limit, until none is over it. The spared ones keep what they have."""
    subject = np.ones(len(pins.weights), dtype=bool)
    subject[spared] = False
    while (pins.weights[subject] > limit + TOLERANCE).any():
        pins.pinned[spared] = True
        pins.pin(subject & (pins.weights >= limit), limit, limit)


def aggregate(pins: Pins, limit: float, total: float) -> None:
    """R Risk-Based 6.1, step 1.15: one pass of the 5/40 rule, with `w_L - E` as printed."""
    weights = pins.weights
    if weights[weights > limit + TOLERANCE].sum() <= total + TOLERANCE:
        return
    order = ranked(weights, weights >= limit - TOLERANCE)
    running = weights[order].cumsum()
    inside = int((running < total - TOLERANCE).sum())
    fixed = np.where(np.arange(len(order)) < inside, weights[order], limit)
    if inside:
        fixed[inside - 1] = max(fixed[inside - 1] - (total - running[inside - 1]), 0.0)
    else:
        fixed[0] = total
    # Each pass frees the ranks after L'. A name with no weight has no risk budget either, and stays at zero.
    pins.pinned = weights == 0
    pins.pin(order, fixed, limit)


def tiered(weights: Floats, limits: Floats, receiving_below: float) -> Floats:
    """RISX 3.5: each pass cuts names to their limits, and gives the excess to never-capped names under a weight."""
    weights, capped = weights.copy(), np.zeros(len(weights), dtype=bool)
    while (over := weights > limits + TOLERANCE).any():
        excess = (weights - limits)[over].sum()
        weights[over], capped = limits[over], capped | over
        receiving = ~capped & (weights < receiving_below - TOLERANCE)
        if not receiving.any():
            raise too_few(len(weights) + math.ceil(excess / receiving_below - 1e-9), len(weights))
        weights[receiving] *= 1 + excess / weights[receiving].sum()
    return weights


def two_part(weights: Floats, limit: float) -> Floats:
    """Maps the largest weights onto a line that ends at the limit, and scales the rest by one factor.

    With x sorted from the largest, the kink is at the first K = 2, 3, ... for which yK is within the limit:

        z = x1 + ... + x(K-1)        g = (z - (K-1)*xK) / (x1 - xK)
        yK = (1 - g*limit) / ((K-1) - g + (1-z)/xK)
    """
    if weights.max() <= limit + TOLERANCE:
        return weights
    x: Floats = np.sort(weights)[::-1]
    for above in range(1, len(x)):
        if x[0] - x[above] > TOLERANCE:
            kink, z = x[above], x[:above].sum()
            g = (z - above * kink) / (x[0] - kink)
            y = (1 - g * limit) / (above - g + x[above:].sum() / kink)
            if y <= limit + TOLERANCE:
                line = y + (limit - y) * (weights - kink) / (x[0] - kink)
                return np.asarray(np.where(weights > kink, line, weights * y / kink))
    raise too_few(math.ceil(1 / limit - TOLERANCE), len(weights))


def by_group(weights: Floats, codes: Ints, limits: Floats | float) -> Floats:
    """Cuts each group's total to its limit, and gives the excess pro rata to the other groups, repeatedly."""
    totals = np.bincount(codes, weights)
    fitted, capped = totals / totals.sum(), np.zeros(len(totals), dtype=bool)
    while (over := ~capped & (fitted > limits)).any():
        capped |= over
        free = totals[~capped].sum()
        fitted = np.where(capped, limits, totals * ((1 - (limits * capped).sum()) / free if free else 0.0))
    return np.asarray(weights * np.divide(fitted, totals, out=np.ones(len(totals)), where=totals > 0)[codes])
