"""Upper and lower limits on names and groups, met all at once by the weights nearest in relative entropy."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.candidates import ranked
from index_pipelines.indices.equity.review.caps.cap_methods import TOLERANCE
from index_pipelines.market.arrays import Floats, Ints


@dataclass(frozen=True)
class Limit:
    """One rule's bounds on each group's total. `codes` has each member's group, and a group can have no member."""

    rule: str
    codes: Ints
    low: Floats
    high: Floats

    def totals(self, weights: Floats) -> Floats:
        return np.bincount(self.codes, weights, len(self.low)).astype(float)

    @property
    def is_on_names(self) -> bool:
        return len(self.low) == len(self.codes) and bool((self.codes == np.arange(len(self.codes))).all())

    def excess(self, weights: Floats) -> float:
        """How far the worst group is outside."""
        totals = self.totals(weights)
        return float(np.maximum(totals - self.high, self.low - totals).max())

    def widened(self, by: float) -> "Limit":
        return replace(self, low=np.maximum(self.low - by, 0), high=np.minimum(self.high + by, 1))


@dataclass(frozen=True)
class Concentration:
    """The weights above `limit` may add up to `total`."""

    rule: str
    limit: float
    total: float


def on_names(rule: str, high: Floats) -> Limit:
    return Limit(rule, np.arange(len(high)), np.zeros(len(high)), high)


def concentrated(solve: Callable[[list[Limit]], Floats], rules: Sequence[Concentration]) -> Floats:
    """Holds the smallest of the large names to the limit, one after another, until the rest fit in the total.

    `solve` gives the weights under some further limits.
    """
    held: dict[str, Floats] = {}
    while True:
        weights, is_met = solve([on_names(*own) for own in held.items()]), True
        for rule in rules:
            high = held.get(rule.rule, np.ones(len(weights)))
            large = ranked(weights, (weights > rule.limit + TOLERANCE) & (high == 1))
            if weights[large].sum() > rule.total + TOLERANCE:
                # The small names too, or they would grow past the limit in their turn.
                held[rule.rule], is_met = np.where(np.isin(np.arange(len(weights)), large[:-1]), 1.0, rule.limit), False
        if is_met:
            return weights


def fitted(weights: Floats, limits: Sequence[Limit]) -> Floats:
    """Each round undoes one limit's last scaling and applies it afresh (Dykstra's method)."""
    count = len(weights)
    single = [own for own in limits if own.is_on_names]
    low = np.max([np.zeros(count), *(own.low for own in single)], axis=0)
    names = Limit("", np.arange(count), low, np.min([np.ones(count), *(own.high for own in single)], axis=0))
    sets = [*(own for own in limits if not own.is_on_names), names]
    if not _is_feasible(sets):
        rules = conflict([own.rule for own in limits], lambda kept: _is_feasible([o for o in limits if o.rule in kept]))
        raise conflict_error(rules, count)
    scalings = np.ones((len(sets), count))
    for _ in range(20_000):
        before = scalings.copy()
        for scaling, limit in zip(scalings, sets, strict=True):
            undone = weights / scaling
            totals = limit.totals(undone)
            weights = (
                undone
                * np.divide(_scaled(totals, limit), totals, out=np.ones(len(totals)), where=totals > 0)[limit.codes]
            )
            np.divide(weights, undone / undone.sum(), out=scaling, where=weights > 0)
        # The weights alone can stand still for some rounds while the scalings shift between limits.
        if (
            all(own.excess(weights) <= TOLERANCE / 10 for own in sets)
            and np.abs(scalings / before - 1).max() < TOLERANCE / 10
        ):
            return weights
        if not 1e-100 < scalings.min() <= scalings.max() < 1e100:
            break
    raise CappingError(
        f"{' and '.join(dict.fromkeys(own.rule for own in limits))} leave some members no weight. Loosen one."
    )


def _scaled(totals: Floats, limit: Limit) -> Floats:
    """The totals times the one factor at which, held within their bounds, they add up to one."""
    with np.errstate(divide="ignore", invalid="ignore"):
        kinks = np.concatenate([[0.0], limit.low / totals, limit.high / totals])
    kinks = np.unique(kinks[np.isfinite(kinks)])

    def at(factor: float) -> Floats:
        return np.asarray(np.clip(totals * factor, limit.low, limit.high))

    first, last = 0, len(kinks) - 1
    while last - first > 1:
        middle = (first + last) // 2
        first, last = (middle, last) if at(kinks[middle]).sum() < 1 else (first, middle)
    # Between two kinks, the sum is a straight line.
    lower, upper = at(kinks[first]), at(kinks[last])
    span = upper.sum() - lower.sum()
    return np.asarray(lower + (upper - lower) * np.clip((1 - lower.sum()) / span if span else 0.0, 0, 1))


def _is_feasible(limits: Sequence[Limit]) -> bool:
    for own in limits:
        high = own.high * (own.totals(np.ones(len(own.codes))) > 0)
        if (own.low > high + TOLERANCE).any() or own.low.sum() > 1 + TOLERANCE or high.sum() < 1 - TOLERANCE:
            return False
    if len(limits) < 2:
        return True
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    count = len(limits[0].codes)
    rows = [csr_array((np.ones(count), (own.codes, np.arange(count))), (len(own.low), count)) for own in limits]
    bounds = [LinearConstraint(matrix, own.low, own.high) for matrix, own in zip(rows, limits, strict=True)]
    return bool(milp(np.zeros(count), constraints=[LinearConstraint(np.ones(count), 1, 1), *bounds]).success)


def conflict(rules: Sequence[str], can_hold: Callable[[list[str]], bool]) -> list[str]:
    """Some of the rules that cannot hold together, and of which none can be left out."""
    kept = list(dict.fromkeys(rules))
    for rule in list(kept):
        if not can_hold(rest := [other for other in kept if other != rule]):
            kept = rest
    return kept


def conflict_error(rules: Sequence[str], count: int) -> CappingError:
    together = "cannot be met" if len(rules) == 1 else "cannot hold together"
    return CappingError(
        f"{' and '.join(rules)} {together}, with these {count} members. Loosen the limits, or admit more names."
    )
