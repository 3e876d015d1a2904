"""Applies numeric caps in turn. A cap that cannot be met is an error: weights are never renormalised past it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.candidates import ranked
from index_pipelines.indices.equity.review.caps import cap_methods as methods
from index_pipelines.indices.equity.review.caps.cap_methods import TOLERANCE, Pins, too_few
from index_pipelines.indices.equity.review.caps.limits import Limit, fitted, on_names
from index_pipelines.market.arrays import Floats, Ints, Objects
from index_pipelines.rulebook.caps import Cap

# For each measure that a cap groups by, each member's value.
Groups = Mapping[str, Objects]


def apply_caps(
    uncapped: Floats, caps: Sequence[Cap], groups: Groups | None = None, covariance: Floats | None = None
) -> Floats:
    """Weights under every cap. Given a covariance, names that no cap pins keep equal risk contributions."""
    groups, order = groups or {}, _order(uncapped)
    if (needed := names_needed(caps)) > len(uncapped):
        raise too_few(needed, len(uncapped))
    pins = Pins(uncapped.copy(), covariance)
    grouped = [(_codes(cap, groups), cap.most) for cap in caps if cap.per]
    # The 5/40 pass can lift a name back over the single cap, so both repeat.
    for _ in range(len(uncapped) if any(cap.method == "aggregate" for cap in caps) else 1):
        for cap in caps:
            _apply(cap, pins, order, groups)
        if grouped and breaches(pins.weights, uncapped, caps, groups):
            pins.weights = _under_all(pins.weights, present_limits(pins.weights, uncapped, caps), grouped)
        if not breaches(pins.weights, uncapped, caps, groups):
            return pins.weights
    raise CappingError("a later cap lifts weights back over an earlier one. Put the tightest cap last, or loosen it.")


def _under_all(weights: Floats, on_each_name: Floats, groups: Sequence[tuple[Ints, float]]) -> Floats:
    """Finds the nearest weights that meet the limits on names and on groups at once."""
    limits = [on_names("names", on_each_name)]
    for codes, most in groups:
        limits.append(Limit("groups", codes, np.zeros(codes.max() + 1), np.full(codes.max() + 1, most)))
    try:
        return fitted(weights, limits)
    except CappingError:
        raise too_few(len(weights) + 1, len(weights), "names, or names in more groups") from None


def _apply(cap: Cap, pins: Pins, order: Ints, groups: Groups) -> None:
    if cap.per:
        scaled = methods.by_group(pins.weights, _codes(cap, groups), cap.most)
        # A name that has moved off its pin is free again, or a later cap could find nobody to take its excess.
        pins.pinned &= np.abs(scaled - pins.weights) <= TOLERANCE
        pins.weights = scaled
    elif cap.method == "pro_rata":
        methods.pro_rata(pins, cap.most, order[: cap.spare_largest])
    elif cap.method == "two_part":
        pins.weights = methods.two_part(pins.weights, cap.most)
    elif cap.method == "tiered":
        pins.weights = methods.tiered(pins.weights, _limits_by_rank(len(order), [cap])[order.argsort()], cap.most)
    else:
        methods.aggregate(pins, cap.most, cap.total or 1.0)


def breaches(weights: Floats, uncapped: Floats, caps: Sequence[Cap], groups: Groups) -> list[str]:
    """How some weights break the caps. Ranks come from the uncapped weights."""
    limits = _limits_by_rank(len(weights), caps)[_order(uncapped).argsort()]
    found = [
        f"a weight of {weights[at]:.6%} is over its cap of {limits[at]:.6%}"
        for at in np.flatnonzero(weights > limits + TOLERANCE)
    ]
    for cap in caps:
        if cap.per and (most := np.bincount(_codes(cap, groups), weights).max()) > cap.most + TOLERANCE:
            found.append(f"one {cap.per} has {most:.6%}, over its cap of {cap.most:.6%}")
        if cap.total and (large := weights[weights > cap.most + TOLERANCE].sum()) > cap.total + TOLERANCE:
            found.append(f"the weights above {cap.most:.6%} add up to {large:.6%}, over {cap.total:.6%}")
    return found


def names_needed(caps: Sequence[Cap]) -> int:
    """The fewest names whose limits add up to the whole index."""
    most = 1 + sum(cap.spare_largest + (cap.largest or 0) + math.ceil(1 / cap.most) for cap in caps)
    limits = _limits_by_rank(most, caps)
    needed = int(np.searchsorted(limits.cumsum(), 1 - TOLERANCE)) + 1
    for cap in (cap for cap in caps if cap.total):
        large = np.minimum(np.concatenate([[0], limits.cumsum()]), cap.total or 1)
        needed = max(needed, int((np.arange(most + 1) + np.ceil((1 - large) / cap.most - 1e-9)).min()))
    return needed


def _order(uncapped: Floats) -> Ints:
    return ranked(uncapped, np.ones(len(uncapped), dtype=bool))


def _codes(cap: Cap, groups: Groups) -> Ints:
    distinct, codes = np.unique(groups[str(cap.per)], return_inverse=True)
    if len(distinct) * cap.most < 1 - TOLERANCE:
        raise too_few(math.ceil(1 / cap.most - TOLERANCE), len(distinct), f"names that differ in {cap.per}")
    return codes


def _limits_by_rank(count: int, caps: Sequence[Cap]) -> Floats:
    """The highest weight that the caps on single names allow at each rank."""
    limits = np.ones(count)
    for cap in caps:
        if not cap.per and not cap.total:
            own = np.where(np.arange(count) < (cap.largest or cap.spare_largest), cap.largest_limit or 1.0, cap.most)
            limits = np.minimum(limits, own)
    return limits


def present_limits(weights: Floats, uncapped: Floats, caps: Sequence[Cap]) -> Floats:
    """Each name's limit. Under an aggregate cap, the large names that fit in its total may not grow."""
    limits = _limits_by_rank(len(weights), caps)[_order(uncapped).argsort()]
    by_weight = _order(weights)
    for cap in (cap for cap in caps if cap.total):
        fits = (weights[by_weight].cumsum() <= (cap.total or 1) + TOLERANCE)[by_weight.argsort()]
        limits = np.minimum(limits, np.where(fits, np.maximum(weights, cap.most), cap.most))
    return limits
