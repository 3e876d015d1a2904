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
from index_pipelines.indices.equity.review.eligibility import Field
from index_pipelines.indices.equity.review.equal_risk import risk_contributions
from index_pipelines.indices.equity.review.measuring.evaluation import Gauge
from index_pipelines.indices.equity.review.measuring.recording import Measured, measure_rows
from index_pipelines.indices.equity.review.measuring.returns import DAYS_A_YEAR
from index_pipelines.indices.equity.review.sittings import Sitting
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.weighting.merger_records import RATIO, SHARES, as_measured
from index_pipelines.indices.equity.review.weighting.mergers import counted_mergers, counting
from index_pipelines.indices.equity.review.weighting.pro_forma import rolled_forward
from index_pipelines.indices.equity.review.weighting.targets import targets_of
from index_pipelines.indices.flags import keep_ids, note_flags
from index_pipelines.indices.notes import Notes
from index_pipelines.market.arrays import EARLIEST, Day, Days, Floats, Ints
from index_pipelines.rulebook.needs import tables_read, weighs_across_names


def weigh_reviews(sittings: Iterable[Sitting], end: Day) -> dict[str, pd.DataFrame]:
    """Some reviews' `weights` and `measures`. Until a review is implemented, its index shares are pro forma.

    The weights also have the columns of `fixed_weights`.
    """
    parts, measured = [], dict[Day, list[Measured]]()
    for sitting in sittings:
        market = sitting.index_market.market
        if not len(members := sitting.selected) or members[0] < 0:
            raise DataError(f"the review of {sitting.day} has no universe. Materialise that first.")
        try:
            rows, measured[sitting.day] = _weigh(sitting, end)
        except DataError as error:
            raise type(error)(f"at the review of {sitting.day}, {error}") from None
        parts.append(rows)
        # Later reviews, and the levels, read the bounds' means and the mergers that this one has counted.
        kept = [part for part in measured[sitting.day] if sitting.rules.bounds or part.measure in (SHARES, RATIO)]
        decided = {"weights": rows, "measures": measure_rows(market.securities, {sitting.day: kept})}
        sitting.results.decide(sitting.rules.id, sitting.day, decided)
        if "shares" in tables_read(sitting.rules, "weights"):
            # A wrong count can be what got a name in. Those of members are flagged as they arrive.
            joiners = np.setdiff1d(members, sitting.earlier[-1].selected) if sitting.earlier else members
            counted = market.shares.dated(joiners, sitting.review.determination_date)
            jumps = share_jumps(market, joiners, counted, sitting.rules.checks.share_jump)
            note_flags(keep_ids(jumps, market), sitting.notes)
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


def _gauge(sitting: Sitting) -> Gauge:
    """A member counts as eligible, even one that a committee or a halt keeps in."""
    eligible = chosen = mask_of(sitting.selected, len(sitting.members))
    if weighs_across_names(sitting.rules):
        field = Field(replace(sitting, notes=Notes()))
        eligible = chosen | field.gauge(field.eligible(Notes(), afresh=field.looks_afresh)[0]).eligible
    return Gauge(sitting, sitting.review.determination_date, eligible, chosen)


def _weigh(sitting: Sitting, end: Day) -> tuple[pd.DataFrame, list[Measured]]:
    rulebook, index_market, review, notes = sitting.rules, sitting.index_market, sitting.review, sitting.notes
    rules, members, snapshot = rulebook.weighting, sitting.selected, sitting.snapshot(review.determination_date)
    snapshot.prices_of(members, notes)
    if rulebook.backtest.first_float_serves:
        for security_id in index_market.market.securities.ids[members[snapshot.floats_looked_ahead[members]]]:
            notes.add(
                snapshot.day, security_id, "assumed_value", "No free float yet; the back-test took the first known."
            )
    mergers = counted_mergers(sitting)
    targets = targets_of(replace(_gauge(sitting), sitting=counting(sitting, mergers)), members)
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
        notes.add(
            snapshot.day,
            security_id,
            "no_weight",
            f"{'The aggregate cap takes' if aggregate else 'The caps take'} all of its weight.",
        )
    rows = rows[~emptied] if emptied.any() else rows
    rows = rolled_forward(rulebook, index_market, review, rows, mergers, EARLIEST, end)
    return rows, [*targets.measured, *as_measured(mergers)]
