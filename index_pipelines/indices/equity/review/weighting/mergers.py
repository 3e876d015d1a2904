"""Counts a merger's shares as the acquirer's, where the treatment gives it those and its own count lacks them.

Say that A takes over T, share for share, a week before a review takes effect, and that each has a million shares.
The index then holds two million of A. The review is redone without T, and A's last count still says one million.
So the review adds T's million to it, before capping. Later reviews do the same, until A reports a newer count.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.merger_shares import shares_for_each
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
    """Finds the mergers whose shares a review adds to the counts of the names that it has selected."""
    if not context.rules.counted_market_cap or not len(mergers := _not_in_the_counts(context)):
        return []
    index_market, counted_before = context.index_market, {}
    for last in context.earlier[-1:]:
        measures = context.results.of_review(context.rules.id, "measures", last.day)
        counted_before = {merger.target: merger for merger in recorded_mergers(index_market, measures)}
    targets = _targets_in_the_index(context, mergers.take(~np.isin(mergers.security, list(counted_before))))
    counted: list[CountedMerger] = []
    # In date order, as a target can have been an acquirer itself.
    for row, target in enumerate(mergers.security.tolist()):
        acquirer, ratio = int(mergers.other[row]), float(mergers.ratio[row])
        if target in counted_before and counted_before[target].ratio == ratio:
            counted.append(counted_before[target])
        elif target in targets or target in counted_before:
            eve = index_market.calendar.on_or_before(mergers.date[row] - ONE_DAY)
            shares = _shares_on(context, target, eve, counted) * shares_for_each(index_market, target, acquirer, eve)
            if shares > 0:
                date = index_market.calendar.after(eve)
                counted.append(CountedMerger(target, acquirer, mergers.ex_date[row], date, shares, ratio))
    return [merger for merger in counted if merger.acquirer in context.selected]


def counting(context: ReviewContext, mergers: Sequence[CountedMerger]) -> ReviewContext:
    """Gives the same review with those shares in the market caps of its determination date."""
    if not mergers:
        return context
    day, growth = context.review.determination_date, np.ones(len(context.members))
    for merger in mergers:
        gained = merger.shares / _growth(context, merger.acquirer, day, merger.date)
        count = _reported(context, merger.acquirer, day)
        growth[merger.acquirer] += gained / count if count > 0 else 0.0
    return replace(context, snapshots={day: context.snapshot(day).with_more_shares(growth)})


def _not_in_the_counts(context: ReviewContext) -> IndexEvents:
    """Gives the mergers that lead to a selected name, and that are later than their acquirer's last count."""
    day = context.review.determination_date
    exits = seen_exits(context.index_market, day, day, context.day)
    mergers = exits.take((exits.action == Action.MERGER) & (exits.other >= 0))
    if not len(mergers):
        return mergers
    mergers = mergers.take(context.index_market.market.shares.dated(mergers.other, day) < mergers.ex_date)
    mergers = mergers.take(np.sort(np.unique(mergers.security, return_index=True)[1]))
    acquirers = context.selected
    while len(wider := np.union1d(acquirers, mergers.security[np.isin(mergers.other, acquirers)])) > len(acquirers):
        acquirers = wider
    return mergers.take(np.isin(mergers.other, acquirers))


def _targets_in_the_index(context: ReviewContext, mergers: IndexEvents) -> Ints:
    """Finds the targets whose shares the index has gained, or that it or the pro forma holds when they merge."""
    review, index_market = context.review, context.index_market
    in_pro_forma, counts = mergers.date > review.determination_date, np.zeros(len(mergers), dtype=bool)
    for last in context.earlier[-1:]:
        # The last review did not see these in time, so they were passed on when it took effect.
        unseen = mergers.date <= last.day
        counts |= unseen & np.isin(mergers.security, last.selected) & np.isin(mergers.other, last.selected)
        if not unseen.all():
            portfolio = members_since(context.rulebook, index_market, last, review)
            events = portfolio.grid.index_events
            gained = events.security[[gain.row for gain in portfolio.gains if events.leaves[gain.row]]]
            held = events.security[(portfolio.held > 0) & events.leaves]
            counts |= np.isin(mergers.security, gained) | (in_pro_forma & np.isin(mergers.security, held))
    if (in_pro_forma & ~counts).any():
        eve = index_market.calendar.on_or_before(review.determination_date - ONE_DAY)
        selected = choose(
            CandidateUniverse(replace(context, exits_by=eve, exception_log=ExceptionLog())), ExceptionLog()
        )[0].standing
        counts |= in_pro_forma & selected[mergers.security]
    return mergers.security[counts]


def _shares_on(context: ReviewContext, security: int, day: Day, counted: Sequence[CountedMerger]) -> float:
    """Gives the shares that the review counts for a security at a close, with those of its own earlier mergers."""
    review, index_market = context.review, context.index_market
    known_on = min(day, review.determination_date)
    if context.rules.share_updates and not review.is_backtested(context.rules) and review.release_date <= day:
        # ICE 2.1: the pro forma has taken the target's new counts too, for as long as it held that name.
        known_on = max([known_on, *week_ends(index_market.calendar, review.release_date, day)])
    reported = _reported(context, security, known_on) * _growth(context, security, known_on, day)
    counted_on = index_market.market.shares.dated(np.array([security]), known_on)[0]
    mergers = [merger for merger in counted if merger.acquirer == security and merger.ex_date > counted_on]
    return reported + sum(merger.shares * _growth(context, security, merger.date, day) for merger in mergers)


def _reported(context: ReviewContext, security: int, day: Day) -> float:
    """Gives a security's own count on a day, times its free float if the weights use that."""
    count = context.index_market.market.shares.outstanding(np.array([security]), day)[0]
    floated = context.rules.counted_market_cap == "float_market_cap"
    return float(count * context.snapshot(day).measure("free_float")[security] if floated else count)


def _growth(context: ReviewContext, security: int, start: Day, end: Day) -> float:
    """Gives what one share on one day is on another, which may be the earlier.

    Up to the determination date it is a company's share, which follows splits. After that it is an index share.
    """
    index_market, determined, alone = context.index_market, context.review.determination_date, np.array([security])

    def since_determination(day: Day) -> Floats:
        if day > determined:
            return share_factors(index_market, alone, determined, day)
        splits_to = index_market.market.shares.splits_to
        return splits_to(alone, day) / splits_to(alone, determined)

    return float(since_determination(end)[0] / since_determination(start)[0])
