"""Adds a merger's shares to the acquirer's count, if the treatment gives it those shares and its reports lack them.

Say that A takes over T, share for share, a week before a review takes effect, and that each has a million shares.
The index then holds two million of A. The review is redone without T, and A's last count still says one million.
So the review adds T's million to that count, before capping. Later reviews do the same, until A reports a newer count.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.merger_shares import merger_exchange_ratio
from index_pipelines.indices.equity.levels.share_updates import week_ends
from index_pipelines.indices.equity.review.between.rules import members_since
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.exits import seen_exits
from index_pipelines.indices.equity.review.universe import choose
from index_pipelines.indices.equity.review.weighting.merger_records import CountedMerger, recorded_mergers
from index_pipelines.indices.equity.review.weighting.pro_forma import share_factors
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Ints
from index_pipelines.market.kinds import Action


def counted_mergers(context: ReviewContext) -> list[CountedMerger]:
    """Finds the mergers whose shares a review adds to the counts of the securities that it has selected."""
    if not context.rules.counted_market_cap:
        return []
    mergers = _unreported_mergers(context)
    if not len(mergers):
        return []
    index_market = context.index_market
    counted_before = {}
    if context.earlier:
        measures = context.results.of_review(context.rules.id, "measures", context.earlier[-1].day)
        counted_before = {merger.target: merger for merger in recorded_mergers(index_market, measures)}
    targets = _targets_in_the_index(context, mergers.take(~np.isin(mergers.security, list(counted_before))))
    counted: list[CountedMerger] = []
    # The mergers are taken in date order, as a target can have been an acquirer itself.
    for row, target in enumerate(mergers.security.tolist()):
        acquirer = int(mergers.other[row])
        ratio = float(mergers.ratio[row])
        if target in counted_before and counted_before[target].ratio == ratio:
            counted.append(counted_before[target])
        elif target in targets or target in counted_before:
            eve = index_market.calendar.on_or_before(mergers.date[row] - ONE_DAY)
            shares = _shares_on(context, target, eve, counted) * merger_exchange_ratio(
                index_market, target, acquirer, eve
            )
            if shares > 0:
                date = index_market.calendar.after(eve)
                counted.append(CountedMerger(target, acquirer, mergers.ex_date[row], date, shares, ratio))
    return [merger for merger in counted if merger.acquirer in context.selected]


def with_merger_shares(context: ReviewContext, mergers: Sequence[CountedMerger]) -> ReviewContext:
    """Returns a review's context with the mergers' shares added to the market caps of its determination date."""
    if not mergers:
        return context
    day = context.review.determination_date
    growth = np.ones(len(context.members))
    for merger in mergers:
        gained_shares = merger.shares / _share_growth(context, merger.acquirer, day, merger.date)
        count = _reported_shares(context, merger.acquirer, day)
        growth[merger.acquirer] += gained_shares / count if count > 0 else 0.0
    return replace(context, snapshots={day: context.snapshot(day).with_more_shares(growth)})


def _unreported_mergers(context: ReviewContext) -> IndexEvents:
    """Returns the mergers that lead to a selected security, and that are later than their acquirer's last count."""
    day = context.review.determination_date
    exits = seen_exits(context.index_market, day, day, context.day)
    mergers = exits.take((exits.action == Action.MERGER) & (exits.other >= 0))
    if not len(mergers):
        return mergers
    mergers = mergers.take(context.index_market.market.shares.dated(mergers.other, day) < mergers.ex_date)
    # Only each target's first merger counts.
    first_rows = np.unique(mergers.security, return_index=True)[1]
    mergers = mergers.take(np.sort(first_rows))
    # A target can be an acquirer itself, so the search repeats until it finds no further target.
    acquirers = context.selected
    while True:
        with_targets = np.union1d(acquirers, mergers.security[np.isin(mergers.other, acquirers)])
        if len(with_targets) <= len(acquirers):
            break
        acquirers = with_targets
    return mergers.take(np.isin(mergers.other, acquirers))


def _targets_in_the_index(context: ReviewContext, mergers: IndexEvents) -> Ints:
    """Finds the targets whose shares the index has gained, or that the index or the pro forma holds when they merge."""
    review = context.review
    index_market = context.index_market
    in_pro_forma = mergers.date > review.determination_date
    is_counted = np.zeros(len(mergers), dtype=bool)
    if context.earlier:
        last = context.earlier[-1]
        # The last review did not see these mergers in time, so their shares were passed on when it took effect.
        was_unseen = mergers.date <= last.day
        is_counted |= was_unseen & np.isin(mergers.security, last.selected) & np.isin(mergers.other, last.selected)
        if not was_unseen.all():
            portfolio = members_since(context.rulebook, index_market, last, review)
            events = portfolio.grid.index_events
            passed_on = events.security[[gain.row for gain in portfolio.gains if events.leaves[gain.row]]]
            held_leavers = events.security[(portfolio.held > 0) & events.leaves]
            is_counted |= np.isin(mergers.security, passed_on) | (
                in_pro_forma & np.isin(mergers.security, held_leavers)
            )
    if (in_pro_forma & ~is_counted).any():
        # The pro forma holds a target if the review would have selected it before the merger was known.
        eve = index_market.calendar.on_or_before(review.determination_date - ONE_DAY)
        context_before_exits = replace(context, exits_by=eve, exception_log=ExceptionLog())
        candidates, _ = choose(CandidateUniverse(context_before_exits), ExceptionLog())
        is_counted |= in_pro_forma & candidates.remaining[mergers.security]
    return mergers.security[is_counted]


def _shares_on(context: ReviewContext, security: int, day: Day, counted: Sequence[CountedMerger]) -> float:
    """Returns the shares that the review counts for a security at a close, with those from its earlier takeovers."""
    review = context.review
    index_market = context.index_market
    known_on = min(day, review.determination_date)
    if context.rules.share_updates and not review.is_backtested(context.rules) and review.release_date <= day:
        # The pro forma has taken the target's new counts too, for as long as it held the target (ICE 2.1).
        known_on = max([known_on, *week_ends(index_market.calendar, review.release_date, day)])
    reported = _reported_shares(context, security, known_on) * _share_growth(context, security, known_on, day)
    counted_on = index_market.market.shares.dated(np.array([security]), known_on)[0]
    mergers = [merger for merger in counted if merger.acquirer == security and merger.ex_date > counted_on]
    return reported + sum(merger.shares * _share_growth(context, security, merger.date, day) for merger in mergers)


def _reported_shares(context: ReviewContext, security: int, day: Day) -> float:
    """Returns a security's reported count on a day, times its free float if the weights use free floats."""
    count = context.index_market.market.shares.outstanding(np.array([security]), day)[0]
    uses_free_float = context.rules.counted_market_cap == "float_market_cap"
    return float(count * context.snapshot(day).measure("free_float")[security] if uses_free_float else count)


def _share_growth(context: ReviewContext, security: int, start: Day, end: Day) -> float:
    """Returns the number of shares on the day `end` that one share on `start` equals. `end` may be the earlier day.

    Up to the determination date, the share is a company's share, which follows splits. After that date it is an index
    share, which follows the index's treatment.
    """
    index_market = context.index_market
    determination_date = context.review.determination_date
    securities = np.array([security])

    def since_determination(day: Day) -> Floats:
        if day > determination_date:
            return share_factors(index_market, securities, determination_date, day)
        splits_to = index_market.market.shares.splits_to
        return splits_to(securities, day) / splits_to(securities, determination_date)

    return float(since_determination(end)[0] / since_determination(start)[0])
