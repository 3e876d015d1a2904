"""The parent index, as it will stand after a review's implementation close."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.holdings_table import standing_on
from index_pipelines.indices.equity.levels.merger_shares import shares_for_each
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.dates import Review, reviews_in
from index_pipelines.indices.equity.review.exits import seen_exits
from index_pipelines.indices.equity.review.measuring.returns import splits_between
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Mask, as_day, as_days
from index_pipelines.market.kinds import Action


@dataclass(frozen=True)
class _Standing:
    """The parent's last review with its target weights, and its index shares as of the day `held_on`."""

    review: Review
    targets: Floats
    shares: Floats
    held_on: Day


def parent_members(context: ReviewContext) -> Mask:
    return _standing(context).shares > 0


def parent_weights(context: ReviewContext, day: Day) -> Floats:
    """At a data date's prices, among the members that stay. Up to its determination date, they are its targets."""
    standing, snapshot, index_market = _standing(context), context.snapshot(day), context.index_market
    determined, prices = standing.review.determination_date, snapshot.measure("price")
    if day >= standing.review.implementation_date:
        values = standing.shares * prices * splits_between(index_market, standing.held_on, day)
    elif day > determined:
        # Its index shares can still be set by closes that are yet to come.
        growth = prices * splits_between(index_market, determined, day) / context.snapshot(determined).measure("price")
        values = standing.targets * growth
    else:
        values = standing.targets
    snapshot.require_rates(np.flatnonzero(standing.shares))
    values = _with_mergers_passed_on(context, day, np.nan_to_num(values), standing.shares > 0)
    values = np.where((standing.shares > 0) & ~snapshot.gone, values, 0.0)
    return np.asarray(values / (values.sum() or 1.0))


def _with_mergers_passed_on(context: ReviewContext, day: Day, values: Floats, held: Mask) -> Floats:
    """Hands each acquirer the value of a target that the review does without, but that the parent still holds."""
    index_market, prices = context.index_market, context.snapshot(day).measure("price")
    exits = seen_exits(index_market, day, day, context.sees_exits_by)
    mergers = exits.take((exits.action == Action.MERGER) & (exits.other >= 0) & held[exits.security])
    for target, acquirer, date in zip(mergers.security.tolist(), mergers.other.tolist(), mergers.date, strict=True):
        if values[target] > 0 and values[acquirer] > 0:
            eve = index_market.calendar.on_or_before(date - ONE_DAY)
            shares = values[target] / prices[target] * splits_between(index_market, day, eve)[target]
            gained = shares * shares_for_each(index_market, target, acquirer, eve)
            values[acquirer] += (
                gained
                / splits_between(index_market, day, index_market.calendar.after(eve))[acquirer]
                * prices[acquirer]
            )
    return values


def _standing(context: ReviewContext) -> _Standing:
    if "parent" not in context.memory:
        context.memory["parent"] = _read(context, str(context.rules.parent))
    standing: _Standing = context.memory["parent"]
    return standing


def _read(context: ReviewContext, parent: str) -> _Standing:
    results, securities = context.results, context.index_market.market.securities
    calendar, levels = results.between(parent, "calendar"), results.between(parent, "levels")
    if calendar is None or levels is None or levels.empty:
        raise DataError(f"its parent, {parent}, has not been calculated. Run that index first, or with this one.")
    reviews = [review for review in reviews_in(calendar) if review.implementation_date <= context.day]
    for review in reversed(reviews):
        if (rows := results.of_review(parent, "weights", review.implementation_date)) is not None and len(rows):
            break
    else:
        first = as_days(calendar["implementation_date"]).min()
        raise DataError(f"its parent, {parent}, starts on {first}. Set a base_date that is no earlier.")
    if review is not reviews[-1]:
        detail = f"The parent's review of {reviews[-1].implementation_date} is not decided yet; took the one before."
        context.exception_log.add(context.review.selection_date, None, "assumed_value", detail)

    def spread(ids: pd.Series, values: pd.Series, onto: Floats) -> Floats:
        at = securities.positions(ids)
        onto[at[at >= 0]] = values.to_numpy()[at >= 0]
        return onto

    targets, shares = (
        spread(rows["security_id"], rows[name], np.zeros(len(securities.ids))) for name in ("weight", "index_shares")
    )
    held_on = max(min(context.day, as_day(levels["date"].max())), review.implementation_date)
    if held_on == review.implementation_date:
        return _Standing(review, targets, shares, held_on)
    variant = max(levels["variant"].unique(), key=["net", "gross", "price"].index)
    moves, rows = results.between(parent, "adjustments", held_on, held_on), results.between(parent, "holdings")
    assert moves is not None
    assert rows is not None
    trades = moves[(moves["variant"] == variant) & (moves["kind"] == "review")]
    if not np.allclose(trades["shares_after"], shares[securities.positions(trades["security_id"])], 1e-9, 0):
        # Its review is spread over several days, and still under way.
        return _Standing(review, targets, shares, review.implementation_date)
    held = standing_on(rows, held_on, [variant])
    shares = spread(held["security_id"], held["index_shares"], np.zeros(len(securities.ids)))
    return _Standing(review, targets, shares, held_on)
