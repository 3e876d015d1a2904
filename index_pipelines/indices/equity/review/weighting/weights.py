"""Gives each review's members their weights and index shares."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.quality.share_counts import share_jumps
from index_pipelines.indices.equity.review.candidates import mask_of
from index_pipelines.indices.equity.review.caps.cap_methods import TOLERANCE
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.equal_risk import risk_contributions
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.measuring.recording import Measured, measure_rows
from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.weighting.merger_records import RATIO, SHARES, as_measured
from index_pipelines.indices.equity.review.weighting.mergers import counted_mergers, counting
from index_pipelines.indices.equity.review.weighting.pro_forma import rolled_forward
from index_pipelines.indices.equity.review.weighting.targets import targets_of
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.flags import keep_ids, note_flags
from index_pipelines.market.arrays import EARLIEST, Day, Days, Floats, Ints
from index_pipelines.rulebook.needs import tables_read, weighs_across_names


def weigh_reviews(contexts: Iterable[ReviewContext], end: Day) -> dict[str, pd.DataFrame]:
    """Some reviews' `weights` and `measures`. Until a review is implemented, its index shares are pro forma.

    The weights also have the columns of `fixed_weights`.
    """
    parts, measured = [], dict[Day, list[Measured]]()
    for context in contexts:
        market = context.index_market.market
        if not len(members := context.selected) or members[0] < 0:
            raise DataError(f"the review of {context.day} has no universe. Materialise that first.")
        try:
            rows, measured[context.day] = _weigh(context, end)
        except DataError as error:
            raise type(error)(f"at the review of {context.day}, {error}") from None
        parts.append(rows)
        # Later reviews, and the levels, read the bounds' means and the mergers that this one has counted.
        kept = [part for part in measured[context.day] if context.rules.bounds or part.measure in (SHARES, RATIO)]
        decided = {"weights": rows, "measures": measure_rows(market.securities, {context.day: kept})}
        context.results.decide(context.rules.id, context.day, decided)
        if "shares" in tables_read(context.rules, "weights"):
            # A wrong count can be what got a name in. Those of members are flagged as they arrive.
            joiners = np.setdiff1d(members, context.earlier[-1].selected) if context.earlier else members
            counted = market.shares.dated(joiners, context.review.determination_date)
            jumps = share_jumps(market, joiners, counted, context.rules.checks.share_jump)
            note_flags(keep_ids(jumps, market), context.exception_log)
    return {"weights": pd.concat(parts, ignore_index=True), "measures": measure_rows(market.securities, measured)}


def weight_rows(
    index_market: IndexMarket,
    day: Day | Days,
    members: Ints,
    uncapped: Floats,
    weights: Floats,
    shares: Floats,
    **more: np.ndarray,
) -> pd.DataFrame:
    """Rows of the `weights` table."""
    return pd.DataFrame(
        {
            "implementation_date": np.full(len(members), day, dtype="datetime64[us]"),
            "security_id": index_market.market.securities.index.array.take(members),
            "uncapped_weight": uncapped,
            "weight": weights,
            "index_shares": shares,
            "volatility": np.full(len(members), np.nan),
            "risk_contribution": np.full(len(members), np.nan),
            **more,
        },
        copy=False,
    )


def _evaluator(context: ReviewContext) -> FormulaEvaluator:
    """A member counts as eligible, even one that a committee or a halt keeps in."""
    eligible = chosen = mask_of(context.selected, len(context.members))
    if weighs_across_names(context.rules):
        field = CandidateUniverse(replace(context, exception_log=ExceptionLog()))
        eligible = chosen | field.evaluator(field.eligible(ExceptionLog(), afresh=field.looks_afresh)[0]).eligible
    return FormulaEvaluator(context, context.review.determination_date, eligible, chosen)


def _weigh(context: ReviewContext, end: Day) -> tuple[pd.DataFrame, list[Measured]]:
    rulebook, index_market, review, exception_log = (
        context.rules,
        context.index_market,
        context.review,
        context.exception_log,
    )
    rules, members, snapshot = rulebook.weighting, context.selected, context.snapshot(review.determination_date)
    snapshot.prices_of(members, exception_log)
    if rulebook.backtest.first_float_serves:
        for security_id in index_market.market.securities.ids[members[snapshot.floats_looked_ahead[members]]]:
            exception_log.add(
                snapshot.day, security_id, "assumed_value", "No free float yet; the back-test took the first known."
            )
    mergers = counted_mergers(context)
    targets = targets_of(replace(_evaluator(context), context=counting(context, mergers)), members)
    members, uncapped, weights = targets.members, targets.sizes / targets.sizes.sum(), targets.weights
    value = weights * (targets.sizes.sum() if rules.sizes_are_values else rules.notional)
    determined = min(review.determination_date, end)
    struck = value / snapshot_of(index_market, determined).prices_of(members, None)
    more = {"value": value, "struck_shares": struck, "struck_on": np.full(len(members), determined, "datetime64[us]")}
    if targets.covariance is not None:
        more["volatility"] = np.sqrt(np.diag(targets.covariance) * DAYS_A_YEAR)
        more["risk_contribution"] = risk_contributions(targets.covariance, weights)
    rows = weight_rows(index_market, review.implementation_date, members, uncapped, weights, struck, **more)
    emptied = (weights < TOLERANCE) & (weights < uncapped / 2)
    aggregate = any(cap.method == "aggregate" for cap in rulebook.caps.values())
    for security_id in index_market.market.securities.ids[members[emptied]]:
        exception_log.add(
            snapshot.day,
            security_id,
            "no_weight",
            f"{'The aggregate cap takes' if aggregate else 'The caps take'} all of its weight.",
        )
    rows = rows[~emptied] if emptied.any() else rows
    rows = rolled_forward(rulebook, index_market, review, rows, mergers, EARLIEST, end)
    return rows, [*targets.measured, *as_measured(mergers)]
