"""Reads the members and weights that an index's parent will have after a review's implementation close."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.holdings_table import holdings_rows_on
from index_pipelines.indices.equity.levels.merger_shares import merger_exchange_ratio
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.dates import Review, reviews_in
from index_pipelines.indices.equity.review.exits import seen_exits
from index_pipelines.indices.equity.review.measuring.returns import splits_between
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Mask, as_day, as_days
from index_pipelines.market.kinds import Action


@dataclass(frozen=True)
class _ParentState:
    """The parent's last review with its target weights, and the parent's index shares on the day `held_on`.

    Both arrays have one entry for each security of the market.
    """

    review: Review
    targets: Floats
    shares: Floats
    held_on: Day


def parent_members(context: ReviewContext) -> Mask:
    """Says which securities are members of the parent after the review's implementation close."""
    return _parent_state(context).shares > 0


def members_of(context: ReviewContext, index_id: str) -> Mask:
    """Says which securities are members of any other index after the review's implementation close."""
    return _state_of(context, index_id).shares > 0


def parent_weights(context: ReviewContext, day: Day) -> Floats:
    """Returns each security's weight in the parent at a data date's prices, among the members that stay.

    Up to the determination date of the parent's review, the weights are that review's targets.
    """
    parent = _parent_state(context)
    snapshot = context.snapshot(day)
    index_market = context.index_market
    determination_date = parent.review.determination_date
    prices = snapshot.measure("price")
    if day >= parent.review.implementation_date:
        values = parent.shares * prices * splits_between(index_market, parent.held_on, day)
    elif day > determination_date:
        # The parent's index shares can depend on closes that are still to come, so its targets drift with prices.
        growth = (
            prices
            * splits_between(index_market, determination_date, day)
            / context.snapshot(determination_date).measure("price")
        )
        values = parent.targets * growth
    else:
        values = parent.targets
    snapshot.require_rates(np.flatnonzero(parent.shares))
    values = _with_mergers_passed_on(context, day, np.nan_to_num(values), parent.shares > 0)
    values = np.where((parent.shares > 0) & ~snapshot.gone, values, 0.0)
    return np.asarray(values / (values.sum() or 1.0))


def _with_mergers_passed_on(context: ReviewContext, day: Day, values: Floats, held: Mask) -> Floats:
    """Adds to each acquirer the value of a target that the review leaves out, but that the parent still holds."""
    index_market = context.index_market
    prices = context.snapshot(day).measure("price")
    exits = seen_exits(index_market, day, day, context.sees_exits_by)
    mergers = exits.take((exits.action == Action.MERGER) & (exits.other >= 0) & held[exits.security])
    for target, acquirer, date in zip(mergers.security.tolist(), mergers.other.tolist(), mergers.date, strict=True):
        if values[target] > 0 and values[acquirer] > 0:
            eve = index_market.calendar.on_or_before(date - ONE_DAY)
            target_shares = values[target] / prices[target] * splits_between(index_market, day, eve)[target]
            gained_shares = target_shares * merger_exchange_ratio(index_market, target, acquirer, eve)
            acquirer_splits = splits_between(index_market, day, index_market.calendar.after(eve))[acquirer]
            values[acquirer] += gained_shares / acquirer_splits * prices[acquirer]
    return values


def _parent_state(context: ReviewContext) -> _ParentState:
    return _state_of(context, str(context.rules.parent))


def _state_of(context: ReviewContext, index_id: str) -> _ParentState:
    """Returns another index's state for a review, which is read once and then kept in the review's context."""
    key = f"state of {index_id}"
    if key not in context.memory:
        context.memory[key] = _read_parent_state(context, index_id)
    state: _ParentState = context.memory[key]
    return state


def _read_parent_state(context: ReviewContext, parent: str) -> _ParentState:
    """Reads the parent's state at a review's implementation close from the parent's stored results.

    An index that `member_of` names is read in the same way.
    """
    results = context.results
    role = "parent" if parent == context.rules.parent else "reference"
    securities = context.index_market.market.securities
    calendar = results.between(parent, "calendar")
    levels = results.between(parent, "levels")
    if calendar is None or levels is None or levels.empty:
        raise DataError(f"its {role}, {parent}, has not been calculated. Run that index first, or with this one.")
    reviews = [review for review in reviews_in(calendar) if review.implementation_date <= context.day]
    for review in reversed(reviews):
        weights = results.of_review(parent, "weights", review.implementation_date)
        if weights is not None and len(weights):
            break
    else:
        first_day = as_days(calendar["implementation_date"]).min()
        raise DataError(f"its {role}, {parent}, starts on {first_day}. Set a base_date that is no earlier.")
    if review is not reviews[-1]:
        detail = f"The {role}'s review of {reviews[-1].implementation_date} is not decided yet; took the one before."
        context.exception_log.add(context.review.selection_date, None, "assumed_value", detail)

    def by_security(rows: pd.DataFrame, column: str) -> Floats:
        """Returns a column as an array over all securities, with zero for those that the rows lack."""
        values = np.zeros(len(securities.ids))
        positions = securities.positions(rows["security_id"])
        values[positions[positions >= 0]] = rows[column].to_numpy()[positions >= 0]
        return values

    targets = by_security(weights, "weight")
    shares = by_security(weights, "index_shares")
    held_on = max(min(context.day, as_day(levels["date"].max())), review.implementation_date)
    if held_on == review.implementation_date:
        return _ParentState(review, targets, shares, held_on)
    # The price variant is preferred, then gross, then net.
    variant = max(levels["variant"].unique(), key=["net", "gross", "price"].index)
    adjustments = results.between(parent, "adjustments", held_on, held_on)
    holdings = results.between(parent, "holdings")
    assert adjustments is not None
    assert holdings is not None
    trades = adjustments[(adjustments["variant"] == variant) & (adjustments["kind"] == "review")]
    if not np.allclose(trades["shares_after"], shares[securities.positions(trades["security_id"])], rtol=1e-9, atol=0):
        # The parent's review is spread over several days, and is still under way.
        return _ParentState(review, targets, shares, review.implementation_date)
    shares = by_security(holdings_rows_on(holdings, held_on, [variant]), "index_shares")
    return _ParentState(review, targets, shares, held_on)
