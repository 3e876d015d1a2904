"""Reads the holdings that each review leads to from the `weights` table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.indices.equity.levels.merger_shares import merger_exchange_ratio
from index_pipelines.indices.equity.levels.share_updates import latest_counts
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.review.between.rebalancing import trading_days
from index_pipelines.indices.equity.review.dates import Review, reviews_in
from index_pipelines.indices.equity.review.exits import exits_up_to
from index_pipelines.indices.equity.review.reviews import Reviews
from index_pipelines.indices.equity.review.weighting.merger_records import last_merger_dates, recorded_mergers
from index_pipelines.indices.equity.review.weighting.pro_forma import capping_factors, share_factors
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, as_date, as_days
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.model import Rulebook


class Compositions:
    """An index's reviews, with the members and index shares of each."""

    def __init__(self, index: Reviews, calendar: pd.DataFrame, weights: pd.DataFrame) -> None:
        self._index = index
        self.reviews: Sequence[Review] = reviews_in(calendar)
        dates = as_days(weights["implementation_date"])
        order = np.argsort(dates.astype(np.int64), kind="stable")
        self._dates = dates[order]
        self.members = index.market.securities.positions(weights["security_id"])[order]
        """The members of every review, in date order. A security appears once for each review that selected it."""
        holdings = Holdings.uncapped(self.members, weights["index_shares"].to_numpy()[order])
        self._holdings = replace(holdings, capping=capping_factors(weights)[order])

    def trading(self, start: Day, end: Day) -> list[tuple[Day, Holdings]]:
        """Returns the date and target of each review that trades at a close from `start` and before `end`.

        The base date's review is left out, as the index opens with that review's holdings.
        """
        rulebook = self._index.rulebook
        calendar = self._index.index_market.calendar
        targets = []
        for review in self.reviews[1:]:
            day = review.implementation_date
            if day < end and trading_days(rulebook, calendar, day)[-1] >= start:
                targets.append((day, self.target(review)))
        return targets

    def target(self, review: Review) -> Holdings:
        """Returns the holdings that a review leads to."""
        index = self._index
        day = review.implementation_date
        rows = np.arange(self._dates.searchsorted(day), self._dates.searchsorted(day, "right"))
        if not len(rows):
            raise DataError(f"the review of {day} has no weights. Run the index, or materialise its weights asset.")
        target = self._holdings.take(rows)
        rules = index.rulebook.on(as_date(day))
        if rules.composition == "supplied":
            return target
        index_market = index_market_of(rules, index.market, index.end)
        if not len(index_market.leavers):
            return target
        if rules.counted_market_cap and np.isin(index_market.leavers.other, target.securities).any():
            mergers = recorded_mergers(index_market, index.results.of_review(rules.id, "measures", day))
            target = replace(target, merged_on=last_merger_dates(mergers, target.securities))
        return _without_unseen_exits(rules, index_market, review, target)


def _without_unseen_exits(rules: Rulebook, index_market: IndexMarket, review: Review, target: Holdings) -> Holdings:
    """Returns a review's target without the members whose exit came too late for the review to know of it.

    These members left before the review took effect, and are not replaced. An acquirer gains their shares, as it would
    have done in the index.
    """
    day = review.implementation_date
    exits = exits_up_to(index_market, review.selection_date, review.selection_date, day)
    for row in np.flatnonzero(np.isin(exits.security, target.securities)):
        is_leaver = target.securities == exits.security[row]
        is_acquirer = target.securities == exits.other[row]
        ex_date = exits.ex_date[row]
        if rules.counted_market_cap and exits.action[row] == Action.MERGER and is_leaver.any() and is_acquirer.any():
            eve = index_market.calendar.on_or_before(exits.date[row] - ONE_DAY)
            merger_day = index_market.calendar.after(eve)
            later_growth = share_factors(index_market, target.securities[is_acquirer], merger_day, day)
            ratio = merger_exchange_ratio(index_market, int(exits.security[row]), int(exits.other[row]), eve)
            gained_shares = target.shares[is_leaver] * ratio * later_growth
            if not _includes_merger_shares(
                rules, index_market, review, target.take(is_acquirer), ex_date, gained_shares
            ):
                target.shares[is_acquirer] += gained_shares
                target.merged_on[is_acquirer] = ex_date
        target = target.take(~is_leaver)
    return target


def _includes_merger_shares(
    rules: Rulebook, index_market: IndexMarket, review: Review, acquirer: Holdings, ex_date: Day, gained_shares: Floats
) -> bool:
    """Says whether a review set an acquirer's index shares from a count that already includes a merger's shares."""
    market = index_market.market
    day = review.implementation_date
    counted_on = day if rules.share_updates and not review.is_backtested(rules) else review.determination_date
    counts, count_dates = latest_counts(rules, market, acquirer.securities, counted_on)
    if count_dates[0] < ex_date or rules.weighting.by != rules.counted_market_cap:
        return bool(count_dates[0] >= ex_date)
    # Such a count is on file, but it may have been loaded after the review was fixed. So the test is whether the index
    # shares are nearer to that count as they are, or with the merger's shares added.
    expected_shares = counts * acquirer.capping * share_factors(index_market, acquirer.securities, counted_on, day)
    return bool(abs(acquirer.shares - expected_shares) <= abs(acquirer.shares + gained_shares - expected_shares))
