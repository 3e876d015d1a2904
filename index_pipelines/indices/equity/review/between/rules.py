"""Puts all of an index's rules on one timeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.judgment import additions
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.share_updates import weekly_updates
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import Step, Timeline, follow
from index_pipelines.indices.equity.review.between.fast_entry import fast_entries
from index_pipelines.indices.equity.review.between.rebalancing import rebalances, trading_days
from index_pipelines.indices.equity.review.between.replacements import replacements
from index_pipelines.indices.equity.review.between.triggers import Triggers
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import LATEST, Day, as_date
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class TimelineRules:
    """An index's rules with its `reviews`, in order. Each method covers the closes from `start` to the eve of `end`."""

    rulebook: Rulebook
    index_market: IndexMarket
    results: Results
    reviews: Sequence[Review]
    exception_log: ExceptionLog

    def timeline(self, targets: Sequence[tuple[Day, Holdings]], start: Day, end: Day) -> Timeline:
        """Gives every step. `targets` has the holdings that some reviews lead to, by implementation date."""
        rules, calendar = self.rulebook.on(as_date(end)), self.index_market.calendar
        steps = self.joiners(start, end)
        for at, (day, target) in enumerate(targets):
            # A review that is still trading gives way to the next one.
            until = min(end, targets[at + 1][0]) if at + 1 < len(targets) else end
            steps += rebalances(trading_days(self.rulebook, calendar, day), target, self._carried, start, until)
        if rules.share_updates:
            pauses = [
                (review.release_date, trading_days(self.rulebook, calendar, review.implementation_date)[-1])
                for review in self.reviews
            ]
            steps += weekly_updates(rules, calendar, start, end, pauses)
        if not any(cap.trigger for cap in rules.caps.values()):
            return Timeline(steps)
        implemented = np.array([review.implementation_date for review in self.reviews])
        return Timeline(steps, Triggers(rules, self.results, implemented, self.exception_log))

    def joiners(self, start: Day, end: Day) -> list[Step]:
        """Gives the steps that can bring a name in."""
        context = self.rulebook, self.index_market, self.results, self.reviews, start, end, self.exception_log
        return [*additions(self.index_market, start, end), *fast_entries(*context), *replacements(*context, LATEST)]

    def _carried(self, target: Holdings, start: Day, end: Day) -> Holdings:
        # The index itself meets the same joiners, and notes them.
        timeline = Timeline(replace(self, exception_log=ExceptionLog()).joiners(start, end))
        decimals = self.index_market.rounding.index_shares
        return follow(self.index_market, target, timeline, start, end, decimals=decimals).holdings()


def members_since(rulebook: Rulebook, index_market: IndexMarket, last: ReviewContext, review: Review) -> Portfolio:
    """Follows the names that the `last` review selected until the next one takes effect, with one share of each.

    A review sees the exits up to its effective date, and so their replacements too. It reads no later close than
    that of its selection date to choose them. A new listing that is waiting for it joins only afterwards.
    """
    index, start, unheard = (rulebook, index_market, last.results), last.day, ExceptionLog()
    steps: list[Step] = [
        *additions(index_market, start, review.implementation_date),
        *fast_entries(*index, [last.review, review], start, review.implementation_date, unheard),
        *replacements(*index, [last.review], start, review.effective_date, unheard, review.selection_date),
    ]
    events = index_market.index_events
    return follow(
        index_market,
        Holdings.uncapped(last.selected, np.ones(len(last.selected))),
        Timeline(steps),
        last.day,
        review.effective_date,
        events=events.take(~(events.announced_date > review.implementation_date)),
        members_only=True,
    )
