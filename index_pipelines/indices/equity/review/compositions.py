"""The holdings that each review leads to, read from the `weights` table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.indices.equity.levels.merger_shares import shares_for_each
from index_pipelines.indices.equity.levels.share_updates import latest_counts
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.review.between.rebalancing import trading_days
from index_pipelines.indices.equity.review.dates import Review, reviews_in
from index_pipelines.indices.equity.review.exits import out_by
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
        self._dates, self.members = dates[order], index.market.securities.positions(weights["security_id"])[order]
        lines = Holdings.uncapped(self.members, weights["index_shares"].to_numpy()[order])
        self._lines = replace(lines, capping=capping_factors(weights)[order])

    def trading(self, start: Day, end: Day) -> list[tuple[Day, Holdings]]:
        """Gives the date and target of each review that trades at a close from `start` to the eve of `end`.

        The base date's review is not among them, as the index opens with its holdings.
        """
        rulebook, calendar = self._index.rulebook, self._index.index_market.calendar
        return [
            (day, self.target(review))
            for review in self.reviews[1:]
            if (day := review.implementation_date) < end and trading_days(rulebook, calendar, day)[-1] >= start
        ]

    def target(self, review: Review) -> Holdings:
        """Gives the holdings that a review leads to."""
        index, day = self._index, review.implementation_date
        rows = np.arange(self._dates.searchsorted(day), self._dates.searchsorted(day, "right"))
        if not len(rows):
            raise DataError(f"the review of {day} has no weights. Materialise those first.")
        target, rules = self._lines.take(rows), index.rulebook.on(as_date(day))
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
    """Takes out the members that had left before a review took effect, though it could not know that in time.

    They are not replaced. An acquirer gains their shares as it would have done in the index.
    """
    day = review.implementation_date
    exits = out_by(index_market, review.selection_date, review.selection_date, day)
    for row in np.flatnonzero(np.isin(exits.security, target.securities)):
        leaver, acquirer = target.securities == exits.security[row], target.securities == exits.other[row]
        ex_date, pair = exits.ex_date[row], (int(exits.security[row]), int(exits.other[row]))
        if rules.counted_market_cap and exits.action[row] == Action.MERGER and leaver.any() and acquirer.any():
            eve = index_market.calendar.on_or_before(exits.date[row] - ONE_DAY)
            later = share_factors(index_market, target.securities[acquirer], index_market.calendar.after(eve), day)
            gained = target.shares[leaver] * shares_for_each(index_market, *pair, eve) * later
            if not _has_them(rules, index_market, review, target.take(acquirer), ex_date, gained):
                target.shares[acquirer] += gained
                target.merged_on[acquirer] = ex_date
        target = target.take(~leaver)
    return target


def _has_them(
    rules: Rulebook, index_market: IndexMarket, review: Review, acquirer: Holdings, ex_date: Day, gained: Floats
) -> bool:
    """Says whether a review gave an acquirer its index shares from a count that includes a merger's."""
    market, day = index_market.market, review.implementation_date
    counted_on = day if rules.share_updates and not review.is_backtested(rules) else review.determination_date
    counts, dated = latest_counts(rules, market, acquirer.securities, counted_on)
    if dated[0] < ex_date or rules.weighting.by != rules.counted_market_cap:
        return bool(dated[0] >= ex_date)
    # Such a count is on file, but it may have been loaded after the review was fixed. The shares themselves tell.
    expected = counts * acquirer.capping * share_factors(index_market, acquirer.securities, counted_on, day)
    return bool(abs(acquirer.shares - expected) <= abs(acquirer.shares + gained - expected))
