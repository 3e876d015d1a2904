"""The methods of sharing out the weight that a cap takes away. Each method keeps the sum of the weights at one."""

import math

import numpy as np

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.candidates import ranked
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from index_pipelines.market.arrays import Floats, Ints, Mask

TOLERANCE = 1e-12
"""How far a weight may be beyond a limit through floating-point noise."""


def too_few_error(needed: int, count: int, what: str = "members") -> CappingError:
    """Returns the error for caps that cannot be met because there are too few members, or too few groups."""
    return CappingError(
        f"the caps cannot be met: they need at least {max(needed, count + 1)} {what}, and there are {count}. "
        "Loosen the caps, or let more securities in: raise any count, loosen the screens, or load more data."
    )


class Pins:
    """Weights, of which some are pinned by a cap.

    The free weights share the rest pro rata or, given a covariance, so that their risk contributions are equal.
    """

    def __init__(self, weights: Floats, covariance: Floats | None) -> None:
        self.weights = weights
        self._covariance = covariance
        self.pinned = np.zeros(len(weights), dtype=bool)

    def pin(self, members: Mask | Ints, weights: Floats | float, limit: float) -> None:
        """Pins the weights of some members, and fits the free weights again.

        `limit` is the most that one more member could take, which tells an error how many members are needed.
        """
        self.weights[members] = weights
        self.pinned[members] = True
        free = ~self.pinned
        room = 1 - self.weights[self.pinned].sum()
        if not free.any():
            if room > TOLERANCE:
                raise too_few_error(len(free) + math.ceil(room / limit - 1e-9), len(free))
        elif self._covariance is None:
            self.weights[free] *= room / self.weights[free].sum()
        else:
            self.weights = risk_budget_weights(self._covariance, pinned=np.where(free, np.nan, self.weights))


def pro_rata(pins: Pins, limit: float, spared: Ints) -> None:
    """Pins the members that reach a limit, until none is over it. The `spared` members keep their weights."""
    is_subject = np.ones(len(pins.weights), dtype=bool)
    is_subject[spared] = False
    while (pins.weights[is_subject] > limit + TOLERANCE).any():
        pins.pinned[spared] = True
        pins.pin(is_subject & (pins.weights >= limit), limit, limit)


def aggregate(pins: Pins, limit: float, total: float) -> None:
    """Makes one pass of the 5/40 rule: the weights above `limit` may add up to `total` (R Risk-Based 6.1, step 1.15).

    The largest members whose sum stays below `total` keep their weights, except for the last, which takes `w_L - E` as
    the methodology prints it. The other members at or above the limit are pinned at the limit.
    """
    weights = pins.weights
    if weights[weights > limit + TOLERANCE].sum() <= total + TOLERANCE:
        return
    order = ranked(weights, weights >= limit - TOLERANCE)
    running_total = weights[order].cumsum()
    count_inside = int((running_total < total - TOLERANCE).sum())
    pinned_weights = np.where(np.arange(len(order)) < count_inside, weights[order], limit)
    if count_inside:
        pinned_weights[count_inside - 1] = max(
            pinned_weights[count_inside - 1] - (total - running_total[count_inside - 1]), 0.0
        )
    else:
        pinned_weights[0] = total
    # Each pass frees the ranks after L'. A member with no weight has no risk budget either, and stays at zero.
    pins.pinned = weights == 0
    pins.pin(order, pinned_weights, limit)


def scale_large(pins: Pins, limit: float, total: float, trigger_total: float) -> None:
    """Scales the weights above `limit` down together to `total`, if they add up to more than `trigger_total`.

    The others grow, but none past the limit or past the smallest of those scaled down, so the members keep their order.
    """
    is_large = pins.weights > limit + TOLERANCE
    large_total = pins.weights[is_large].sum()
    if large_total <= trigger_total + TOLERANCE:
        return
    scaled = pins.weights[is_large] * total / large_total
    ceiling = min(limit, scaled.min())
    pins.pinned = pins.weights == 0
    pins.pin(is_large, scaled, ceiling)
    pro_rata(pins, ceiling, spared=np.flatnonzero(is_large))


def tiered(weights: Floats, limits: Floats, receiving_below: float) -> Floats:
    """Cuts each member to its entry of `limits`, in passes (RISX 3.5).

    Each pass gives the excess, pro rata, to the members that have never been capped and weigh less than
    `receiving_below`.
    """
    weights = weights.copy()
    was_capped = np.zeros(len(weights), dtype=bool)
    while True:
        is_over = weights > limits + TOLERANCE
        if not is_over.any():
            return weights
        excess = (weights - limits)[is_over].sum()
        weights[is_over] = limits[is_over]
        was_capped |= is_over
        receives = ~was_capped & (weights < receiving_below - TOLERANCE)
        if not receives.any():
            raise too_few_error(len(weights) + math.ceil(excess / receiving_below - 1e-9), len(weights))
        weights[receives] *= 1 + excess / weights[receives].sum()


def two_part(weights: Floats, limit: float) -> Floats:
    """Maps the largest weights onto a line that ends at the limit, and scales the rest by one factor.

    With x sorted from the largest, the kink is at the first K = 2, 3, ... for which yK is within the limit:

        z = x1 + ... + x(K-1)        g = (z - (K-1)*xK) / (x1 - xK)
        yK = (1 - g*limit) / ((K-1) - g + (1-z)/xK)
    """
    if weights.max() <= limit + TOLERANCE:
        return weights
    x: Floats = np.sort(weights)[::-1]
    for count_above in range(1, len(x)):
        if x[0] - x[count_above] > TOLERANCE:
            kink = x[count_above]
            z = x[:count_above].sum()
            g = (z - count_above * kink) / (x[0] - kink)
            y = (1 - g * limit) / (count_above - g + x[count_above:].sum() / kink)
            if y <= limit + TOLERANCE:
                line = y + (limit - y) * (weights - kink) / (x[0] - kink)
                return np.asarray(np.where(weights > kink, line, weights * y / kink))
    raise too_few_error(math.ceil(1 / limit - TOLERANCE), len(weights))


def by_group(weights: Floats, codes: Ints, limits: Floats | float) -> Floats:
    """Cuts each group's total to its limit, and gives the excess pro rata to the other groups, until none is over.

    `codes` has each member's group.
    """
    totals = np.bincount(codes, weights)
    fitted_totals = totals / totals.sum()
    is_capped = np.zeros(len(totals), dtype=bool)
    while True:
        is_over = ~is_capped & (fitted_totals > limits)
        if not is_over.any():
            break
        is_capped |= is_over
        free_total = totals[~is_capped].sum()
        free_scale = (1 - (limits * is_capped).sum()) / free_total if free_total else 0.0
        fitted_totals = np.where(is_capped, limits, totals * free_scale)
    group_scales = np.divide(fitted_totals, totals, out=np.ones(len(totals)), where=totals > 0)
    return np.asarray(weights * group_scales[codes])
