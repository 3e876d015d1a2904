"""A review's weights before and after capping, by each weighting method."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import figure, ranked
from index_pipelines.indices.equity.review.caps.constraints import Constraints
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.measuring.recording import Measured
from index_pipelines.indices.equity.review.measuring.returns import log_returns
from index_pipelines.indices.equity.review.weighting.optimising import optimised
from index_pipelines.market.arrays import Floats, Ints
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.weighting import OPTIMISED

# Rounding leaves about 1e-16 in the returns of a price that never moves.
_NO_VOLATILITY = 1e-12


@dataclass(frozen=True)
class Targets:
    """The members that get a weight. `sizes` are before capping, and need not sum to one."""

    members: Ints
    sizes: Floats
    weights: Floats
    measured: list[Measured]
    covariance: Floats | None = None


def targets_of(evaluator: FormulaEvaluator, members: Ints) -> Targets:
    """Applies a rulebook's weighting and caps to a review's members."""
    rules, covariance = evaluator.context.rules.weighting, None
    if rules.measure or rules.by == "equal":
        sizes = _sizes(caps := Constraints(evaluator, members))
    elif rules.by in OPTIMISED:
        members, returns = _moving(evaluator, members)
        weights, covariance = optimised(caps := Constraints(evaluator, members), returns)
        held = weights > 0
        return Targets(members[held], weights[held], weights[held], caps.measured, covariance[np.ix_(held, held)])
    else:
        members, covariance = _safer(evaluator, *_moving(evaluator, members))
        sizes, caps = risk_budget_weights(covariance), Constraints(evaluator, members)
    return Targets(members, sizes, caps.capped(sizes / sizes.sum(), covariance), caps.measured, covariance)


def _sizes(caps: Constraints) -> Floats:
    """What the members' weights are in proportion to."""
    if not caps.rules.weighting.measure:
        return np.ones(len(caps.members))
    reading, ids = caps.read("weighting.by"), caps.evaluator.context.index_market.market.securities.ids
    for security in caps.members[reading.values[caps.members] <= 0][:1]:
        raise DataError(
            f"{ids[security]} cannot be weighted. It is a member, but its {reading.term.text} on "
            f"{caps.evaluator.day} is "
            f"{figure(reading.values[security])}, and not above 0."
        )
    return reading.values[caps.members]


def _moving(evaluator: FormulaEvaluator, members: Ints) -> tuple[Ints, Floats]:
    """The members that have any risk, and their returns."""
    context, count = evaluator.context, evaluator.context.rules.weighting.return_days
    returns = log_returns(context.index_market, members, evaluator.day, count)
    moving = returns.std(axis=0) > _NO_VOLATILITY
    for security_id in context.index_market.market.securities.ids[members[~moving]]:
        context.exception_log.add(evaluator.day, security_id, "no_weight", f"It has no volatility in {count} returns.")
    if not moving.any():
        raise DataError("no member has any volatility, so risk cannot be shared. Check the prices.")
    return members[moving], returns[:, moving]


def _safer(evaluator: FormulaEvaluator, members: Ints, returns: Floats) -> tuple[Ints, Floats]:
    """R Risk-Based 6.1, steps 1.5 to 1.14: those that share the risk, and their covariance."""
    covariance = np.atleast_2d(np.cov(returns, rowvar=False))
    if not evaluator.context.rules.weighting.drop_riskier_half:
        return members, covariance
    # Each name's marginal risk in an equally weighted portfolio, but for a common factor.
    risk, quoted_in = covariance.sum(axis=1), evaluator.context.snapshot(evaluator.day).measure("currency")[members]
    currencies = np.array([major_unit(code)[0] for code in quoted_in])
    safest_first = [ranked(-risk, currencies == currency) for currency in np.unique(currencies)]
    kept = np.sort(np.concatenate([order[: (len(order) + 1) // 2] for order in safest_first]))
    return members[kept], covariance[np.ix_(kept, kept)]
