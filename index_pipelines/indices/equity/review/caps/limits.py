"""Describes upper and lower limits on members and groups, and finds the nearest weights that meet them all at once."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from index_pipelines.errors import CappingError
from index_pipelines.indices.equity.review.candidates import ranked
from index_pipelines.indices.equity.review.caps.cap_methods import TOLERANCE
from index_pipelines.market.arrays import Floats, Ints

_MOST_ROUNDS = 20_000


@dataclass(frozen=True)
class Limit:
    """One rule's bounds on the total weight of each group, such as each country.

    `codes` has the number of each member's group, and `low` and `high` have each group's bounds. A group can be empty.
    """

    rule: str
    codes: Ints
    low: Floats
    high: Floats

    def totals(self, weights: Floats) -> Floats:
        """Returns each group's total weight."""
        return np.bincount(self.codes, weights, len(self.low)).astype(float)

    @property
    def is_per_member(self) -> bool:
        """Says whether each member is a group by itself, in the members' order."""
        return len(self.low) == len(self.codes) and bool((self.codes == np.arange(len(self.codes))).all())

    def excess(self, weights: Floats) -> float:
        """Returns how far the worst group is outside its bounds. The result is not positive if all are inside."""
        totals = self.totals(weights)
        return float(np.maximum(totals - self.high, self.low - totals).max())

    def widened(self, by: float) -> "Limit":
        """Returns the limit with both bounds relaxed by an amount, but kept between 0 and 1."""
        return replace(self, low=np.maximum(self.low - by, 0), high=np.minimum(self.high + by, 1))


@dataclass(frozen=True)
class Concentration:
    """A rule that the weights above `limit` may add up to no more than `total`. `codes` has each member's group."""

    rule: str
    limit: float
    total: float
    codes: Ints


def limit_per_member(rule: str, high: Floats) -> Limit:
    """Returns a limit with a highest weight for each member, and no floor."""
    return Limit(rule, np.arange(len(high)), np.zeros(len(high)), high)


def meet_concentrations(solve: Callable[[list[Limit]], Floats], rules: Sequence[Concentration]) -> Floats:
    """Returns weights that meet the concentration rules.

    A group is large if it weighs more than a rule's `limit`. While the large groups add up to more than the rule's
    `total`, the smallest of them is capped at the limit. `solve` returns the weights that meet the limits given to it,
    as well as the caller's own.
    """
    limits_by_rule: dict[str, Limit] = {}
    while True:
        weights = solve(list(limits_by_rule.values()))
        is_met = True
        for rule in rules:
            totals = np.bincount(rule.codes, weights).astype(float)
            high = limits_by_rule[rule.rule].high if rule.rule in limits_by_rule else np.ones(len(totals))
            large_groups = ranked(totals, (totals > rule.limit + TOLERANCE) & (high == 1))
            if totals[large_groups].sum() > rule.total + TOLERANCE:
                # The small groups are held to the limit too, or they would grow past it in their turn.
                stays_large = np.isin(np.arange(len(totals)), large_groups[:-1])
                high = np.where(stays_large, 1.0, rule.limit)
                limits_by_rule[rule.rule] = Limit(rule.rule, rule.codes, np.zeros(len(totals)), high)
                is_met = False
        if is_met:
            return weights


def fit_to_limits(weights: Floats, limits: Sequence[Limit]) -> Floats:
    """Returns the weights that meet all the limits, and are nearest to the given weights in relative entropy.

    This is Dykstra's method. Each round goes through the limits, undoes the scaling that a limit made in the round
    before, and applies that limit again. If no weights can meet all the limits, a `CappingError` names the conflict.
    """
    count = len(weights)
    # All the limits on single members are merged into one, which is applied last.
    member_limits = [limit for limit in limits if limit.is_per_member]
    low = np.max([np.zeros(count)] + [limit.low for limit in member_limits], axis=0)
    high = np.min([np.ones(count)] + [limit.high for limit in member_limits], axis=0)
    merged_limits = [limit for limit in limits if not limit.is_per_member]
    merged_limits.append(Limit("", np.arange(count), low, high))

    def can_be_met(rules: list[str]) -> bool:
        return _is_feasible([limit for limit in limits if limit.rule in rules])

    if not _is_feasible(merged_limits):
        raise conflict_error(conflicting_rules([limit.rule for limit in limits], can_be_met), count)

    scalings = np.ones((len(merged_limits), count))
    for _ in range(_MOST_ROUNDS):
        previous_scalings = scalings.copy()
        for scaling, limit in zip(scalings, merged_limits, strict=True):
            unscaled = weights / scaling
            totals = limit.totals(unscaled)
            group_factors = np.divide(
                _totals_within_bounds(totals, limit), totals, out=np.ones(len(totals)), where=totals > 0
            )
            weights = unscaled * group_factors[limit.codes]
            np.divide(weights, unscaled / unscaled.sum(), out=scaling, where=weights > 0)
        # The weights can stay the same for some rounds while the scalings shift between limits, so both are tested.
        meets_limits = all(limit.excess(weights) <= TOLERANCE / 10 for limit in merged_limits)
        if meets_limits and np.abs(scalings / previous_scalings - 1).max() < TOLERANCE / 10:
            return weights
        # The scalings run away if the limits can be met only by giving some members no weight.
        if not 1e-100 < scalings.min() <= scalings.max() < 1e100:
            break
    rule_names = " and ".join(dict.fromkeys(limit.rule for limit in limits))
    raise CappingError(f"{rule_names} can be met only by giving some members no weight. Loosen one of them.")


def _totals_within_bounds(totals: Floats, limit: Limit) -> Floats:
    """Returns group totals that are within their bounds and sum to one.

    Every total is multiplied by the same factor, and then clipped to its bounds. The factor is found by bisection.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        # A kink is a factor at which some group reaches one of its bounds.
        kinks = np.concatenate([[0.0], limit.low / totals, limit.high / totals])
    kinks = np.unique(kinks[np.isfinite(kinks)])

    def clipped_totals(factor: float) -> Floats:
        return np.asarray(np.clip(totals * factor, limit.low, limit.high))

    first = 0
    last = len(kinks) - 1
    while last - first > 1:
        middle = (first + last) // 2
        if clipped_totals(kinks[middle]).sum() < 1:
            first = middle
        else:
            last = middle
    # Between two kinks, the sum is a straight line.
    lower = clipped_totals(kinks[first])
    upper = clipped_totals(kinks[last])
    span = upper.sum() - lower.sum()
    fraction = (1 - lower.sum()) / span if span else 0.0
    return np.asarray(lower + (upper - lower) * np.clip(fraction, 0, 1))


def _is_feasible(limits: Sequence[Limit]) -> bool:
    """Says whether any weights that sum to one meet all the limits.

    Each limit is first tested alone. Only two or more limits need a linear program.
    """
    for limit in limits:
        has_members = limit.totals(np.ones(len(limit.codes))) > 0
        high = limit.high * has_members
        if (limit.low > high + TOLERANCE).any() or limit.low.sum() > 1 + TOLERANCE or high.sum() < 1 - TOLERANCE:
            return False
    if len(limits) < 2:
        return True
    from scipy.optimize import LinearConstraint, milp
    from scipy.sparse import csr_array

    count = len(limits[0].codes)
    matrices = [
        csr_array((np.ones(count), (limit.codes, np.arange(count))), (len(limit.low), count)) for limit in limits
    ]
    bounds = [LinearConstraint(matrix, limit.low, limit.high) for matrix, limit in zip(matrices, limits, strict=True)]
    return bool(milp(np.zeros(count), constraints=[LinearConstraint(np.ones(count), 1, 1), *bounds]).success)


def conflicting_rules(rules: Sequence[str], can_be_met: Callable[[list[str]], bool]) -> list[str]:
    """Returns some rules that cannot all be met, but that could be if any one of them were left out."""
    conflicting = list(dict.fromkeys(rules))
    for rule in list(conflicting):
        others = [other for other in conflicting if other != rule]
        if not can_be_met(others):
            conflicting = others
    return conflicting


def conflict_error(rules: Sequence[str], count: int) -> CappingError:
    """Returns the error for rules that `count` members cannot meet."""
    problem = "cannot be met" if len(rules) == 1 else "cannot hold together"
    return CappingError(
        f"{' and '.join(rules)} {problem}, with these {count} members. Loosen the limits, or let more securities in."
    )
