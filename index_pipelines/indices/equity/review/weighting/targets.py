"""A review's weights before and after capping, by each weighting method."""

from dataclasses import dataclass

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import figure, ranked
from index_pipelines.indices.equity.review.caps.constraints import Constraints
from index_pipelines.indices.equity.review.equal_risk import risk_budget_weights
from index_pipelines.indices.equity.review.measuring.evaluation import Gauge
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


def targets_of(gauge: Gauge, members: Ints) -> Targets:
    """Applies a rulebook's weighting and caps to a review's members."""
    rules, covariance = gauge.sitting.rules.weighting, None
    if rules.measure or rules.by == "equal":
        sizes = _sizes(caps := Constraints(gauge, members))
    elif rules.by in OPTIMISED:
        members, returns = _moving(gauge, members)
        weights, covariance = optimised(caps := Constraints(gauge, members), returns)
        held = weights > 0
        return Targets(members[held], weights[held], weights[held], caps.measured, covariance[np.ix_(held, held)])
    else:
        members, covariance = _safer(gauge, *_moving(gauge, members))
        sizes, caps = risk_budget_weights(covariance), Constraints(gauge, members)
    return Targets(members, sizes, caps.capped(sizes / sizes.sum(), covariance), caps.measured, covariance)


def _sizes(caps: Constraints) -> Floats:
    """What the members' weights are in proportion to."""
    if not caps.rules.weighting.measure:
        return np.ones(len(caps.members))
    reading, ids = caps.read("weighting.by"), caps.gauge.sitting.index_market.market.securities.ids
    for security in caps.members[reading.values[caps.members] <= 0][:1]:
        raise DataError(
            f"{ids[security]} cannot be weighted. It is a member, but its {reading.term.text} on {caps.gauge.day} is "
            f"{figure(reading.values[security])}, and not above 0."
        )
    return reading.values[caps.members]


def _moving(gauge: Gauge, members: Ints) -> tuple[Ints, Floats]:
    """The members that have any risk, and their returns."""
    sitting, count = gauge.sitting, gauge.sitting.rules.weighting.return_days
    returns = log_returns(sitting.index_market, members, gauge.day, count)
    moving = returns.std(axis=0) > _NO_VOLATILITY
    for security_id in sitting.index_market.market.securities.ids[members[~moving]]:
        sitting.notes.add(gauge.day, security_id, "no_weight", f"It has no volatility in {count} returns.")
    if not moving.any():
        raise DataError("no member has any volatility, so risk cannot be shared. Check the prices.")
    return members[moving], returns[:, moving]


def _safer(gauge: Gauge, members: Ints, returns: Floats) -> tuple[Ints, Floats]:
    """R Risk-Based 6.1, steps 1.5 to 1.14: those that share the risk, and their covariance."""
    covariance = np.atleast_2d(np.cov(returns, rowvar=False))
    if not gauge.sitting.rules.weighting.drop_riskier_half:
        return members, covariance
    # Each name's marginal risk in an equally weighted portfolio, but for a common factor.
    risk, quoted_in = covariance.sum(axis=1), gauge.sitting.snapshot(gauge.day).measure("currency")[members]
    currencies = np.array([major_unit(code)[0] for code in quoted_in])
    safest_first = [ranked(-risk, currencies == currency) for currency in np.unique(currencies)]
    kept = np.sort(np.concatenate([order[: (len(order) + 1) // 2] for order in safest_first]))
    return members[kept], covariance[np.ix_(kept, kept)]
