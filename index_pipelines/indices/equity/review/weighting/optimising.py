"""Sets a review's rules before the optimiser, and relaxes them in the rulebook's order until some weights meet them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from index_pipelines.errors import CappingError, DataError
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import follow
from index_pipelines.indices.equity.review.between.rules import TimelineRules
from index_pipelines.indices.equity.review.caps.constraints import Constraints
from index_pipelines.indices.equity.review.caps.limits import Limit, concentrated, conflict, conflict_error, fitted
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
    inaccurate,
    optimise,
)
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import ONE_DAY, Floats
from index_pipelines.rulebook.weighting import Bound

_MEAN = "bound.mean"
_WHOLE_INDEX = np.array([-1])


def optimised(caps: Constraints, returns: Floats) -> tuple[Floats, Floats]:
    """The members' weights, of which some can be zero, and their covariance."""
    context, count = caps.evaluator.context, len(caps.members)
    risk, means = _risk(caps, returns), [_mean(caps, name, bound) for name, bound in caps.rules.bounds.items()]
    constraints: list[Constraint] = [*caps.limits, *means, *_turnover(caps)]
    present = {own.rule for own in constraints}
    steps = [step for step in caps.rules.weighting.relax if step.rule in present for _ in range(step.times)]
    taken: dict[str, float] = {}
    while True:
        try:
            weights = concentrated(lambda more: solved(risk, count, [*constraints, *more]), caps.concentrations)
            break
        except _InfeasibleError as error:
            if not steps:
                raise _conflict(error.constraints, count, relaxed=bool(taken)) from None
            step = steps.pop(0)
            constraints[:] = [own.widened(step.by) if own.rule == step.rule else own for own in constraints]
            taken[step.rule] = taken.get(step.rule, 0.0) + step.by
    for rule, amount in taken.items():
        context.exception_log.add(
            caps.evaluator.day, None, "relaxation", f"No weights met the constraints; relaxed {rule} by {amount:.6g}."
        )
    caps.record([own for own in constraints if isinstance(own, Limit)])
    for own in (own for own in constraints if isinstance(own, Mean)):
        figures = {_MEAN: float(own.values @ weights), "bound.min": own.low, "bound.max": own.high}
        caps.measured += [
            Measured(own.rule, name, _WHOLE_INDEX, np.array([value]))
            for name, value in figures.items()
            if np.isfinite(value)
        ]
    return weights, risk.covariance(count)


class _InfeasibleError(Exception):
    def __init__(self, constraints: list[Constraint]) -> None:
        self.constraints = constraints


def solved(risk: Risk, count: int, constraints: list[Constraint]) -> Floats:
    """The solver stops just inside or outside its limits, so the dust is dropped, and the caps are then met exactly."""
    if (weights := optimise(risk, count, constraints)) is None:
        raise _InfeasibleError(constraints)
    limits = [own for own in constraints if isinstance(own, Limit)]
    kept = weights >= SMALLEST
    for own in limits:
        # A floor that is itself dust still needs its names.
        kept |= (own.totals(kept.astype(float)) == 0)[own.codes] & (own.low[own.codes] > 0)
    found, weights = np.maximum(weights, 1e-15)[kept], np.zeros(count)
    try:
        weights[kept] = fitted(found / found.sum(), [_among(own, kept) for own in limits])
    except CappingError:
        raise inaccurate("its weights do not meet the caps") from None
    for breached in (own for own in constraints if own.excess(weights) > ACCURACY):
        raise inaccurate(f"its weights miss {breached.rule} by {breached.excess(weights):.1e}")
    return weights


def _among(limit: Limit, kept: np.ndarray) -> Limit:
    if limit.is_on_names:
        return Limit(limit.rule, np.arange(kept.sum()), limit.low[kept], limit.high[kept])
    return replace(limit, codes=limit.codes[kept])


def _conflict(constraints: list[Constraint], count: int, *, relaxed: bool) -> CappingError:
    def can_hold(rules: list[str]) -> bool:
        return optimise(None, count, [own for own in constraints if own.rule in rules]) is not None

    error = conflict_error(conflict([own.rule for own in constraints], can_hold), count)
    return CappingError(f"the optimiser finds no weights{', after every relaxation' * relaxed}: {error}")


def _risk(caps: Constraints, returns: Floats) -> Risk:
    rules, context, day = caps.rules.weighting, caps.evaluator.context, caps.evaluator.day
    if rules.by == "minimum_variance":
        return Risk.of(returns, rules.covariance)
    parent = parent_weights(context, day)
    others = np.setdiff1d(np.flatnonzero(parent), caps.members)
    more = (
        log_returns(context.index_market, others, day, rules.return_days, whole=False)
        if len(others)
        else returns[:, :0]
    )
    returns, benchmark = np.hstack([returns, more]), parent[np.concatenate([caps.members, others])]
    known = np.isfinite(returns)
    if short := int((~known).any(axis=0).sum()):
        detail = f"{short} of the parent's members lack some returns; on those days they took that of the rest."
        context.exception_log.add(day, None, "assumed_value", detail)
        rest = np.where(known, returns, 0) @ benchmark / np.maximum(known @ benchmark, 1e-300)
        returns = np.where(known, returns, rest[:, None])
    return Risk.of(returns, rules.covariance, benchmark)


def _mean(caps: Constraints, name: str, bound: Bound) -> Mean:
    context, rule, unit = caps.evaluator.context, f"bounds.{name}", 1.0
    parent = parent_weights(context, caps.evaluator.day) if bound.against == "parent" else None
    values = caps.read(f"{rule}.measure", parent).values
    first = next((own for own in context.earlier if name in own.rules.bounds), context)
    if parent is not None:
        known = ~np.isnan(values) & (parent > 0)
        unit = float(values[known] @ parent[known] / parent[known].sum()) if known.any() else np.nan
    elif bound.against == "base":
        if first is context:
            return Mean(rule, values[caps.members], -np.inf, np.inf)
        unit = _mean_at(first, rule)
    if not unit > 0:
        raise DataError(f"{rule} is a multiple of the {bound.against}'s mean, which is {unit:.6g}. It must be above 0.")
    unit *= (1 + bound.yearly_change) ** float((context.day - first.day) / ONE_DAY / 365.25)
    low, high = -np.inf if bound.min is None else bound.min * unit, np.inf if bound.max is None else bound.max * unit
    return Mean(rule, values[caps.members], low, high, unit)


def _mean_at(context: ReviewContext, rule: str) -> float:
    rows = context.results.of_review(context.rules.id, "measures", context.day)
    for value in () if rows is None else rows["value"][(rows["rule"] == rule) & (rows["measure"] == _MEAN)]:
        return float(value)
    raise DataError(f"the review of {context.day} has no mean for {rule}. Calculate that review first.")


def _turnover(caps: Constraints) -> Iterator[Turnover]:
    """Counts from the last review's index shares, as events and the rules between reviews have moved them since."""
    context, day = caps.evaluator.context, caps.evaluator.day
    if not (most := caps.rules.weighting.max_turnover) or not context.earlier:
        return
    last, snapshot = context.earlier[-1].day, context.snapshot(day)
    if (rows := context.results.of_review(caps.rules.id, "weights", last)) is None or rows.empty:
        raise DataError(
            f"the review of {last} has no weights, and max_turnover needs them. Calculate that review first."
        )
    index_market, reviews = context.index_market, [own.review for own in (*context.earlier, context)]
    securities, through = snapshot.market.securities.positions(rows["security_id"]), max(last, day)
    timeline = TimelineRules(context.rulebook, index_market, context.results, reviews, ExceptionLog()).timeline(
        [], last, through
    )
    start = Holdings.uncapped(securities, rows["index_shares"].to_numpy())
    held = follow(index_market, start, timeline, last, through).holdings()
    # A member that is about to leave is sold by its exit, and not by the review.
    prices = splits_between(index_market, through, day) * snapshot.measure("price") * ~snapshot.gone
    values = np.zeros(len(prices))
    values[held.securities] = np.nan_to_num(held.shares * prices[held.securities])
    yield Turnover("max_turnover", values[caps.members] / (values.sum() or 1.0), most)
