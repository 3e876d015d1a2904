"""Turns a review's rules into the optimiser's constraints, and relaxes them until some weights meet them.

The rulebook sets the order in which the constraints are relaxed.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from index_pipelines.errors import CappingError, DataError
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import follow
from index_pipelines.indices.equity.review.between.rules import TimelineRules
from index_pipelines.indices.equity.review.caps.constraints import Constraints
from index_pipelines.indices.equity.review.caps.limits import (
    Limit,
    conflict_error,
    conflicting_rules,
    fit_to_limits,
    meet_concentrations,
)
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.measuring.parent import parent_weights
from index_pipelines.indices.equity.review.measuring.recording import Measured
from index_pipelines.indices.equity.review.measuring.returns import log_returns, splits_between
from index_pipelines.indices.equity.review.weighting.optimiser import (
    ACCURACY,
    SMALLEST,
    Constraint,
    Mean,
    Risk,
    Turnover,
    inaccuracy_error,
    optimise,
)
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import ONE_DAY, Floats
from index_pipelines.rulebook.weighting import Bound

_MEAN = "bound.mean"
"""The name under which `measures` has the weighted mean that a bound applies to."""
_WHOLE_INDEX = np.array([-1])


def optimal_weights(caps: Constraints, returns: Floats) -> tuple[Floats, Floats]:
    """Returns the members' optimal weights, of which some can be zero, and the members' covariance."""
    context = caps.evaluator.context
    count = len(caps.members)
    risk = _risk_model(caps, returns)
    means = [_mean_constraint(caps, name, bound) for name, bound in caps.rules.bounds.items()]
    constraints: list[Constraint] = [*caps.limits, *means, *_turnover_constraints(caps)]
    rules_in_use = {constraint.rule for constraint in constraints}
    relaxations = [step for step in caps.rules.weighting.relax if step.rule in rules_in_use for _ in range(step.times)]
    relaxed_by: dict[str, float] = {}

    def solve(further_limits: list[Limit]) -> Floats:
        return solve_exactly(risk, count, [*constraints, *further_limits])

    while True:
        try:
            weights = meet_concentrations(solve, caps.concentrations)
            break
        except _InfeasibleError as error:
            if not relaxations:
                raise _infeasibility_error(error.constraints, count, relaxed=bool(relaxed_by)) from None
            step = relaxations.pop(0)
            for position, constraint in enumerate(constraints):
                if constraint.rule == step.rule:
                    constraints[position] = constraint.widened(step.by)
            relaxed_by[step.rule] = relaxed_by.get(step.rule, 0.0) + step.by

    for rule, amount in relaxed_by.items():
        context.exception_log.add(
            caps.evaluator.day, None, "relaxation", f"No weights met the constraints; relaxed {rule} by {amount:.6g}."
        )
    caps.record([constraint for constraint in constraints if isinstance(constraint, Limit)])
    for constraint in constraints:
        if isinstance(constraint, Mean):
            mean = float(constraint.values @ weights)
            figures = {_MEAN: mean, "bound.min": constraint.low, "bound.max": constraint.high}
            caps.measured += [
                Measured(constraint.rule, name, _WHOLE_INDEX, np.array([value]))
                for name, value in figures.items()
                if np.isfinite(value)
            ]
    return weights, risk.covariance(count)


class _InfeasibleError(Exception):
    """Raised when no weights meet some constraints, which it carries so that the conflict can be named."""

    def __init__(self, constraints: list[Constraint]) -> None:
        self.constraints = constraints


def solve_exactly(risk: Risk, count: int, constraints: list[Constraint]) -> Floats:
    """Returns the optimiser's weights, made exact.

    The solver stops just inside or outside its limits. So the negligible weights are dropped, and the rest are then
    fitted to meet the caps exactly.
    """
    weights = optimise(risk, count, constraints)
    if weights is None:
        raise _InfeasibleError(constraints)
    limits = [constraint for constraint in constraints if isinstance(constraint, Limit)]
    kept = weights >= SMALLEST
    for limit in limits:
        # A group whose floor is itself negligible still needs its members.
        group_is_empty = limit.totals(kept.astype(float)) == 0
        kept |= group_is_empty[limit.codes] & (limit.low[limit.codes] > 0)
    kept_weights = np.maximum(weights, 1e-15)[kept]  # Fitting scales the weights, so each must be above zero.
    weights = np.zeros(count)
    try:
        weights[kept] = fit_to_limits(
            kept_weights / kept_weights.sum(), [_limit_on_kept(limit, kept) for limit in limits]
        )
    except CappingError:
        raise inaccuracy_error("its weights do not meet the caps") from None
    for constraint in constraints:
        excess = constraint.excess(weights)
        if excess > ACCURACY:
            raise inaccuracy_error(f"its weights miss {constraint.rule} by {excess:.1e}")
    return weights


def _limit_on_kept(limit: Limit, kept: np.ndarray) -> Limit:
    """Returns a limit as it applies to only the `kept` members."""
    if limit.is_per_member:
        return Limit(limit.rule, np.arange(kept.sum()), limit.low[kept], limit.high[kept])
    return replace(limit, codes=limit.codes[kept])


def _infeasibility_error(constraints: list[Constraint], count: int, *, relaxed: bool) -> CappingError:
    """Returns the error for constraints that no weights meet, which names the rules that conflict."""

    def can_hold(rules: list[str]) -> bool:
        return optimise(None, count, [constraint for constraint in constraints if constraint.rule in rules]) is not None

    error = conflict_error(conflicting_rules([constraint.rule for constraint in constraints], can_hold), count)
    after_relaxing = ", after every relaxation" if relaxed else ""
    return CappingError(f"the optimiser finds no weights{after_relaxing}: {error}")


def _risk_model(caps: Constraints, returns: Floats) -> Risk:
    """Returns the risk to minimise: the members' variance, or their tracking error against the parent."""
    rules = caps.rules.weighting
    context = caps.evaluator.context
    day = caps.evaluator.day
    if rules.by == "minimum_variance":
        return Risk.of(returns, rules.covariance)
    parent = parent_weights(context, day)
    only_in_parent = np.setdiff1d(np.flatnonzero(parent), caps.members)
    if len(only_in_parent):
        further_returns = log_returns(context.index_market, only_in_parent, day, rules.return_days, complete=False)
    else:
        further_returns = returns[:, :0]
    returns = np.hstack([returns, further_returns])
    benchmark = parent[np.concatenate([caps.members, only_in_parent])]
    is_known = np.isfinite(returns)
    incomplete_count = int((~is_known).any(axis=0).sum())
    if incomplete_count:
        detail = (
            f"{incomplete_count} of the parent's members lack some returns; on those days they took that of the rest."
        )
        context.exception_log.add(day, None, "assumed_value", detail)
        # The lower bound only avoids dividing by zero on a day with no known return.
        return_of_rest = np.where(is_known, returns, 0) @ benchmark / np.maximum(is_known @ benchmark, 1e-300)
        returns = np.where(is_known, returns, return_of_rest[:, None])
    return Risk.of(returns, rules.covariance, benchmark)


def _mean_constraint(caps: Constraints, name: str, bound: Bound) -> Mean:
    """Returns the constraint for one of the rulebook's `bounds`.

    The bound's `min` and `max` are multiples of a unit: 1, the parent's mean, or the index's mean at the first review
    that had the bound. That first review is free, as it only sets the base. The unit changes by `yearly_change` a year.
    """
    context = caps.evaluator.context
    rule = f"bounds.{name}"
    unit = 1.0
    parent = parent_weights(context, caps.evaluator.day) if bound.against == "parent" else None
    values = caps.read(f"{rule}.measure", parent).values
    first_context = next((earlier for earlier in context.earlier if name in earlier.rules.bounds), context)
    if parent is not None:
        has_value = ~np.isnan(values) & (parent > 0)
        unit = float(values[has_value] @ parent[has_value] / parent[has_value].sum()) if has_value.any() else np.nan
    elif bound.against == "base":
        if first_context is context:
            return Mean(rule, values[caps.members], -np.inf, np.inf)
        unit = _recorded_mean(first_context, rule)
    if not unit > 0:
        raise DataError(
            f"{rule} is a multiple of the {bound.against}'s mean, which is {unit:.6g}. It must be above 0. "
            "Correct the data of the bound's measure, or state the bound as a plain number."
        )
    years = float((context.day - first_context.day) / ONE_DAY / 365.25)
    unit *= (1 + bound.yearly_change) ** years
    low = -np.inf if bound.min is None else bound.min * unit
    high = np.inf if bound.max is None else bound.max * unit
    return Mean(rule, values[caps.members], low, high, unit)


def _recorded_mean(context: ReviewContext, rule: str) -> float:
    """Returns the weighted mean that an earlier review recorded for a bound."""
    rows = context.results.of_review(context.rules.id, "measures", context.day)
    if rows is not None:
        means = rows["value"][(rows["rule"] == rule) & (rows["measure"] == _MEAN)]
        if len(means):
            return float(means.iloc[0])
    raise DataError(f"the review of {context.day} has no mean for {rule}. Calculate that review first.")


def _turnover_constraints(caps: Constraints) -> Iterator[Turnover]:
    """Yields the constraint on turnover, if the rulebook sets one and this is not the first review.

    Turnover counts from the last review's index shares, as events and the rules between reviews have moved them since.
    """
    context = caps.evaluator.context
    day = caps.evaluator.day
    max_turnover = caps.rules.weighting.max_turnover
    if not max_turnover or not context.earlier:
        return
    last_day = context.earlier[-1].day
    snapshot = context.snapshot(day)
    rows = context.results.of_review(caps.rules.id, "weights", last_day)
    if rows is None or rows.empty:
        raise DataError(
            f"the review of {last_day} has no weights, and max_turnover needs them. Calculate that review first."
        )
    index_market = context.index_market
    reviews = [earlier.review for earlier in context.earlier] + [context.review]
    securities = snapshot.market.securities.positions(rows["security_id"])
    through = max(last_day, day)
    timeline_rules = TimelineRules(context.rulebook, index_market, context.results, reviews, ExceptionLog())
    timeline = timeline_rules.timeline([], last_day, through)
    start = Holdings.uncapped(securities, rows["index_shares"].to_numpy())
    holdings = follow(index_market, start, timeline, last_day, through).holdings()
    # A member that is about to leave is sold by its exit, and not by the review.
    prices = splits_between(index_market, through, day) * snapshot.measure("price") * ~snapshot.gone
    values = np.zeros(len(prices))
    values[holdings.securities] = np.nan_to_num(holdings.shares * prices[holdings.securities])
    yield Turnover("max_turnover", values[caps.members] / (values.sum() or 1.0), max_turnover)
