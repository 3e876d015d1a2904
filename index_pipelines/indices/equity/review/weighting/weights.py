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
from index_pipelines.indices.equity.review.coverage import coverage_flags
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.equal_risk import risk_contributions
from index_pipelines.indices.equity.review.measuring.evaluation import FormulaEvaluator
from index_pipelines.indices.equity.review.measuring.recording import Measured, measure_rows
from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.weighting.merger_records import RATIO, SHARES, as_measured
from index_pipelines.indices.equity.review.weighting.mergers import counted_mergers, with_merger_shares
from index_pipelines.indices.equity.review.weighting.pro_forma import rolled_forward
from index_pipelines.indices.equity.review.weighting.targets import targets_of
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.flags import keep_ids, note_flags
from index_pipelines.market.arrays import EARLIEST, Day, Days, Floats, Ints
from index_pipelines.rulebook.needs import tables_read, weighs_across_securities


def weigh_reviews(contexts: Iterable[ReviewContext], end: Day) -> dict[str, pd.DataFrame]:
    """Returns some reviews' `weights` and `measures`. Until a review is implemented, its index shares are pro forma.

    The weights also have the columns of `fixed_weights`.
    """
    parts = []
    measured: dict[Day, list[Measured]] = {}
    for context in contexts:
        market = context.index_market.market
        members = context.selected
        if not len(members) or members[0] < 0:
            raise DataError(f"the review of {context.day} has no universe. Run the index, or materialise that asset.")
        try:
            rows, measured[context.day] = _weigh_review(context, end)
        except DataError as error:
            raise error.with_prefix(f"at the review of {context.day}, ") from None
        parts.append(rows)
        # Later reviews, and the levels, read the bounds' means and the mergers that this one has counted.
        needed_later = [
            part for part in measured[context.day] if context.rules.bounds or part.measure in (SHARES, RATIO)
        ]
        tables = {"weights": rows, "measures": measure_rows(market.securities, {context.day: needed_later})}
        context.results.decide(context.rules.id, context.day, tables)
        thin_histories = coverage_flags(context.rules, context.index_market, context.review, members)
        note_flags(keep_ids(thin_histories, market), context.exception_log)
        if "shares" in tables_read(context.rules, "weights"):
            # A wrong count can be the reason that a security joins. Members' counts are flagged as they arrive.
            joiners = np.setdiff1d(members, context.earlier[-1].selected) if context.earlier else members
            count_dates = market.shares.dated(joiners, context.review.determination_date)
            jumps = share_jumps(market, joiners, count_dates, context.rules.checks.share_jump)
            note_flags(keep_ids(jumps, market), context.exception_log)
    return {"weights": pd.concat(parts, ignore_index=True), "measures": measure_rows(market.securities, measured)}


def weight_rows(
    index_market: IndexMarket,
    day: Day | Days,
    members: Ints,
    uncapped: Floats,
    weights: Floats,
    shares: Floats,
    **further_columns: np.ndarray,
) -> pd.DataFrame:
    """Returns rows of the `weights` table. The keyword arguments add further columns, or fill the blank columns."""
    return pd.DataFrame(
        {
            "implementation_date": np.full(len(members), day, dtype="datetime64[us]"),
            "security_id": index_market.market.securities.index.array.take(members),
            "uncapped_weight": uncapped,
            "weight": weights,
            "index_shares": shares,
            "volatility": np.full(len(members), np.nan),
            "risk_contribution": np.full(len(members), np.nan),
            **further_columns,
        },
        copy=False,
    )


def _weighting_evaluator(context: ReviewContext) -> FormulaEvaluator:
    """Returns the evaluator for a review's weighting formulas, on its determination date.

    Every selected member counts as eligible, even one that stays only through an override or a suspension.
    """
    chosen = mask_of(context.selected, len(context.members))
    eligible = chosen
    if weighs_across_securities(context.rules):
        universe = CandidateUniverse(replace(context, exception_log=ExceptionLog()))
        candidates, _ = universe.eligible(ExceptionLog(), afresh=universe.looks_afresh)
        eligible = chosen | universe.evaluator(candidates).eligible
    return FormulaEvaluator(context, context.review.determination_date, eligible, chosen)


def _weigh_review(context: ReviewContext, end: Day) -> tuple[pd.DataFrame, list[Measured]]:
    """Returns one review's rows of `weights`, and the values that its rules saw."""
    rulebook = context.rules
    rules = rulebook.weighting
    index_market = context.index_market
    review = context.review
    exception_log = context.exception_log
    members = context.selected
    snapshot = context.snapshot(review.determination_date)
    # The prices are not needed yet. This call checks that each member has one, and logs those that are carried.
    snapshot.prices_of(members, exception_log)
    if rulebook.backtest.first_float_serves:
        for security_id in index_market.market.securities.ids[members[snapshot.floats_looked_ahead[members]]]:
            exception_log.add(
                snapshot.day, security_id, "assumed_value", "No free float yet; the back-test took the first known."
            )

    mergers = counted_mergers(context)
    evaluator = replace(_weighting_evaluator(context), context=with_merger_shares(context, mergers))
    targets = targets_of(evaluator, members)
    members = targets.members
    uncapped = targets.sizes / targets.sizes.sum()
    weights = targets.weights

    values = weights * (targets.sizes.sum() if rules.sizes_are_values else rules.notional)
    struck_on = min(review.determination_date, end)
    struck_shares = values / snapshot_of(index_market, struck_on).prices_of(members, None)
    columns = {
        "value": values,
        "struck_shares": struck_shares,
        "struck_on": np.full(len(members), struck_on, "datetime64[us]"),
    }
    if targets.covariance is not None:
        columns["volatility"] = np.sqrt(np.diag(targets.covariance) * DAYS_A_YEAR)
        columns["risk_contribution"] = risk_contributions(targets.covariance, weights)
    rows = weight_rows(index_market, review.implementation_date, members, uncapped, weights, struck_shares, **columns)

    # A member whose weight was tiny before capping stays. Only one that the caps have cut to nothing is dropped.
    is_emptied = (weights < TOLERANCE) & (weights < uncapped / 2)
    if is_emptied.any():
        has_aggregate_cap = any(cap.method == "aggregate" for cap in rulebook.caps.values())
        detail = (
            "The aggregate cap takes all of its weight." if has_aggregate_cap else "The caps take all of its weight."
        )
        for security_id in index_market.market.securities.ids[members[is_emptied]]:
            exception_log.add(snapshot.day, security_id, "no_weight", detail)
        rows = rows[~is_emptied]
    rows = rolled_forward(rulebook, index_market, review, rows, mergers, EARLIEST, end)
    return rows, [*targets.measured, *as_measured(mergers)]
