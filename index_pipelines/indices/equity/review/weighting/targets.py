"""Works out a review's weights before and after capping, by each weighting method."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import format_number, ranked
from index_pipelines.indices.equity.review.caps.constraints import Constraints
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.measuring.recording import Measured
from index_pipelines.indices.equity.review.measuring.returns import log_returns
from index_pipelines.indices.equity.review.weighting.optimising import optimal_weights
from index_pipelines.market.arrays import Floats, Ints
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.weighting import OPTIMISED

# Rounding leaves about 1e-16 in the returns of a price that never moves.
_NO_VOLATILITY = 1e-12


@dataclass(frozen=True)
class Targets:
    """The members that get a weight, with their `weights` after capping.

    `sizes` are the weights before capping, and need not sum to one. `covariance` is set by the methods that use risk.
    """

    members: Ints
    sizes: Floats
    weights: Floats
    measured: list[Measured]
    covariance: Floats | None = None


def targets_of(evaluator: FormulaEvaluator, members: Ints) -> Targets:
    """Applies a rulebook's weighting and caps to a review's members."""
    rules = evaluator.context.rules.weighting
    covariance = None
    if rules.measure or rules.by == "equal":
        caps = Constraints(evaluator, members)
        sizes = _sizes(caps)
    elif rules.by in OPTIMISED:
        members, returns = _members_with_volatility(evaluator, members)
        caps = Constraints(evaluator, members)
        weights, covariance = optimal_weights(caps, returns)
        held = weights > 0
        return Targets(members[held], weights[held], weights[held], caps.measured, covariance[np.ix_(held, held)])
    else:
        # The remaining method gives each member an equal risk contribution.
        members, returns = _members_with_volatility(evaluator, members)
        members, covariance = _safer_members(evaluator, members, returns)
        sizes = risk_budget_weights(covariance)
        caps = Constraints(evaluator, members)
    return Targets(members, sizes, caps.capped(sizes / sizes.sum(), covariance), caps.measured, covariance)


def _sizes(caps: Constraints) -> Floats:
    """Returns the values that the members' weights are in proportion to. Each must be above zero."""
    if not caps.rules.weighting.measure:
        return np.ones(len(caps.members))
    reading = caps.read("weighting.by")
    not_positive = caps.members[reading.values[caps.members] <= 0]
    if len(not_positive):
        security = not_positive[0]
        security_id = caps.evaluator.context.index_market.market.securities.ids[security]
        raise DataError(
            f"{security_id} cannot be weighted. It is a member, but its {reading.term.text} on {caps.evaluator.day} is "
            f"{format_number(reading.values[security])}, and not above 0. "
            "Correct its data, or exclude it with an override."
        )
    return reading.values[caps.members]


def _members_with_volatility(evaluator: FormulaEvaluator, members: Ints) -> tuple[Ints, Floats]:
    """Returns the members whose prices move at all, and their returns.

    Each of the others is logged as having no weight.
    """
    context = evaluator.context
    count = context.rules.weighting.return_days
    returns = log_returns(context.index_market, members, evaluator.day, count)
    moves = returns.std(axis=0) > _NO_VOLATILITY
    for security_id in context.index_market.market.securities.ids[members[~moves]]:
        context.exception_log.add(evaluator.day, security_id, "no_weight", f"It has no volatility in {count} returns.")
    if not moves.any():
        raise DataError("no member has any volatility, so risk cannot be shared. Check the prices.")
    return members[moves], returns[:, moves]


def _safer_members(evaluator: FormulaEvaluator, members: Ints, returns: Floats) -> tuple[Ints, Floats]:
    """Returns the members that share the risk, and their covariance (R Risk-Based 6.1, steps 1.5 to 1.14).

    With `drop_riskier_half`, only the safer half of the members in each currency is kept.
    """
    covariance = np.atleast_2d(np.cov(returns, rowvar=False))
    if not evaluator.context.rules.weighting.drop_riskier_half:
        return members, covariance
    # This is each member's marginal risk in an equally weighted portfolio, apart from a common factor.
    risk = covariance.sum(axis=1)
    quoted_in = evaluator.context.snapshot(evaluator.day).measure("currency")[members]
    currencies = np.array([major_currency(code) for code in quoted_in])
    safest_first = [ranked(-risk, currencies == currency) for currency in np.unique(currencies)]
    kept = np.sort(np.concatenate([order[: (len(order) + 1) // 2] for order in safest_first]))
    return members[kept], covariance[np.ix_(kept, kept)]
