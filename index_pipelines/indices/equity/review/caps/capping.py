"""Applies numeric caps in turn. A cap that cannot be met is an error: weights are never renormalised past it."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.candidates import ranked
from index_pipelines.indices.equity.review.caps import cap_methods as methods
from index_pipelines.indices.equity.review.caps.cap_methods import TOLERANCE, Pins, too_few_error
from index_pipelines.indices.equity.review.caps.limits import Limit, fit_to_limits, limit_per_member
from index_pipelines.market.arrays import Floats, Ints, Objects
from index_pipelines.rulebook.caps import Cap

Groups = Mapping[str, Objects]
"""Maps each measure that a cap groups by to each member's value of that measure."""


def apply_caps(
    uncapped: Floats, caps: Sequence[Cap], groups: Groups | None = None, covariance: Floats | None = None
) -> Floats:
    """Returns the weights under every cap.

    Given a covariance, the members that no cap pins keep equal risk contributions.
    """
    groups = groups or {}
    order = _largest_first(uncapped)
    needed = members_needed(caps)
    if needed > len(uncapped):
        raise too_few_error(needed, len(uncapped))
    pins = Pins(uncapped.copy(), covariance)
    group_caps = [(_group_codes(cap, groups), cap.numeric_limit) for cap in caps if cap.per and not cap.total]
    # The 5/40 pass can lift a member back over the single cap, so both repeat.
    most_passes = len(uncapped) if any(cap.total for cap in caps) else 1
    for _ in range(most_passes):
        for cap in caps:
            _apply(cap, pins, order, groups)
        if group_caps and breaches(pins.weights, uncapped, caps, groups):
            member_limits = present_limits(pins.weights, uncapped, caps, groups)
            pins.weights = _fit_all_limits(pins.weights, member_limits, group_caps)
        if not breaches(pins.weights, uncapped, caps, groups):
            return pins.weights
    raise CappingError("a later cap lifts weights back over an earlier one. Put the tightest cap last, or loosen it.")


def _fit_all_limits(weights: Floats, member_limits: Floats, group_caps: Sequence[tuple[Ints, float]]) -> Floats:
    """Returns the nearest weights that meet the limits on single members and on groups at once.

    Each of `group_caps` pairs the members' group codes with the limit on a group.
    """
    limits = [limit_per_member("members", member_limits)]
    for codes, limit in group_caps:
        limits.append(Limit("groups", codes, np.zeros(codes.max() + 1), np.full(codes.max() + 1, limit)))
    try:
        return fit_to_limits(weights, limits)
    except CappingError:
        raise too_few_error(len(weights) + 1, len(weights), "members, or members in more groups") from None


def _apply(cap: Cap, pins: Pins, order: Ints, groups: Groups) -> None:
    """Applies one cap to `pins` by the cap's method.

    `order` lists the members from the largest uncapped weight down.
    """
    if cap.per:
        scaled = _applied_to_groups(cap, pins.weights, _group_codes(cap, groups))
        # A member that has moved off its pin is free again, or a later cap could find no member to take its excess.
        pins.pinned &= np.abs(scaled - pins.weights) <= TOLERANCE
        pins.weights = scaled
    elif cap.method == "pro_rata":
        methods.pro_rata(pins, cap.numeric_limit, order[: cap.spare_largest])
    elif cap.method == "two_part":
        pins.weights = methods.two_part(pins.weights, cap.numeric_limit)
    elif cap.method == "tiered":
        pins.weights = methods.tiered(
            pins.weights, _limits_by_rank(len(order), [cap])[order.argsort()], cap.numeric_limit
        )
    else:
        _apply_total(cap, pins)


def _apply_total(cap: Cap, pins: Pins) -> None:
    """Applies a cap on the total of the large weights."""
    if cap.method == "scale_large":
        methods.scale_large(pins, cap.numeric_limit, cap.total or 1.0, cap.allowed_total)
    else:
        methods.aggregate(pins, cap.numeric_limit, cap.allowed_total)


def _applied_to_groups(cap: Cap, weights: Floats, codes: Ints) -> Floats:
    """Returns the weights under a cap on groups. The members of a group keep their proportions."""
    if not cap.total:
        return methods.by_group(weights, codes, cap.numeric_limit)
    totals = np.bincount(codes, weights).astype(float)
    capped = Pins(totals.copy(), None)
    _apply_total(cap, capped)
    return np.asarray(weights * np.divide(capped.weights, totals, out=np.ones(len(totals)), where=totals > 0)[codes])


def breaches(weights: Floats, uncapped: Floats, caps: Sequence[Cap], groups: Groups) -> list[str]:
    """Lists the ways in which some weights break the caps, in words. Ranks come from the uncapped weights."""
    limits = _limits_by_rank(len(weights), caps)[_largest_first(uncapped).argsort()]
    messages = [
        f"a weight of {weights[member]:.6%} is over its cap of {limits[member]:.6%}"
        for member in np.flatnonzero(weights > limits + TOLERANCE)
    ]
    for cap in caps:
        totals = np.bincount(_group_codes(cap, groups), weights) if cap.per else weights
        limit = cap.numeric_limit
        if cap.total:
            total_above = totals[totals > limit + TOLERANCE].sum()
            if total_above > cap.allowed_total + TOLERANCE:
                messages.append(
                    f"the weights above {limit:.6%} add up to {total_above:.6%}, over {cap.allowed_total:.6%}"
                )
        elif cap.per and totals.max() > limit + TOLERANCE:
            messages.append(f"one {cap.per} has {totals.max():.6%}, over its cap of {limit:.6%}")
    return messages


def members_needed(caps: Sequence[Cap]) -> int:
    """Returns the fewest members whose limits add up to the whole index."""
    upper_bound = 1 + sum(cap.spare_largest + (cap.largest or 0) + math.ceil(1 / cap.numeric_limit) for cap in caps)
    limits = _limits_by_rank(upper_bound, caps)
    needed = int(np.searchsorted(limits.cumsum(), 1 - TOLERANCE)) + 1
    for cap in caps:
        if cap.total:
            # Try each number of large members. They hold at most the total, and small members must hold the rest.
            large_counts = np.arange(upper_bound + 1)
            large_weights = np.minimum(np.concatenate([[0], limits.cumsum()]), cap.allowed_total)
            small_counts = np.ceil((1 - large_weights) / cap.numeric_limit - 1e-9)
            needed = max(needed, int((large_counts + small_counts).min()))
    return needed


def _largest_first(weights: Floats) -> Ints:
    """Returns the members' positions, from the largest weight down."""
    return ranked(weights, np.ones(len(weights), dtype=bool))


def _group_codes(cap: Cap, groups: Groups) -> Ints:
    """Returns each member's group under a cap, as a number. Too few groups to meet the cap are an error."""
    distinct, codes = np.unique(groups[str(cap.per)], return_inverse=True)
    if not cap.total and len(distinct) * cap.numeric_limit < 1 - TOLERANCE:
        raise too_few_error(
            math.ceil(1 / cap.numeric_limit - TOLERANCE), len(distinct), f"members that differ in {cap.per}"
        )
    return codes


def _limits_by_rank(count: int, caps: Sequence[Cap]) -> Floats:
    """Returns the highest weight that the caps on single members allow at each rank."""
    limits = np.ones(count)
    for cap in caps:
        if not cap.per and not cap.total:
            is_among_largest = np.arange(count) < (cap.largest or cap.spare_largest)
            cap_limits = np.where(is_among_largest, cap.largest_limit or 1.0, cap.numeric_limit)
            limits = np.minimum(limits, cap_limits)
    return limits


def present_limits(weights: Floats, uncapped: Floats, caps: Sequence[Cap], groups: Groups) -> Floats:
    """Returns each member's limit. Under an aggregate cap, the large members that fit in its total may not grow."""
    limits = _limits_by_rank(len(weights), caps)[_largest_first(uncapped).argsort()]
    for cap in caps:
        if cap.total:
            codes = _group_codes(cap, groups) if cap.per else np.arange(len(weights))
            totals = np.bincount(codes, weights).astype(float)
            by_weight = _largest_first(totals)
            fits = (totals[by_weight].cumsum() <= cap.allowed_total + TOLERANCE)[by_weight.argsort()]
            highest = np.where(fits, np.maximum(totals, cap.numeric_limit), cap.numeric_limit)
            # A group's limit is shared among its members in their present proportions.
            share_of_group = np.divide(weights, totals[codes], out=np.ones(len(weights)), where=totals[codes] > 0)
            limits = np.minimum(limits, highest[codes] * share_of_group)
    return limits
