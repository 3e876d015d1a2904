"""Puts all of an index's rules on one timeline."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.overrides import additions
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
    """Builds the timeline of an index from its rules and its `reviews`, which are in date order.

    Each method covers the closes from `start` to the last close before `end`.
    """

    rulebook: Rulebook
    index_market: IndexMarket
    results: Results
    reviews: Sequence[Review]
    exception_log: ExceptionLog

    def timeline(self, targets: Sequence[tuple[Day, Holdings]], start: Day, end: Day) -> Timeline:
        """Returns the timeline with every step. `targets` pairs implementation dates with the holdings to trade to."""
        rules = self.rulebook.on(as_date(end))
        calendar = self.index_market.calendar
        steps = self.joiners(start, end)
        for position, (day, target) in enumerate(targets):
            # A spread review that is still trading stops when the next review is implemented.
            until = min(end, targets[position + 1][0]) if position + 1 < len(targets) else end
            steps += rebalances(trading_days(self.rulebook, calendar, day), target, self._carry_target, start, until)
        if rules.share_updates:
            pauses = [
                (review.release_date, trading_days(self.rulebook, calendar, review.implementation_date)[-1])
                for review in self.reviews
            ]
            steps += weekly_updates(rules, calendar, start, end, pauses)
        if not any(cap.trigger for cap in rules.caps.values()):
            return Timeline(steps)
        implementation_dates = np.array([review.implementation_date for review in self.reviews])
        return Timeline(steps, Triggers(rules, self.results, implementation_dates, self.exception_log))

    def joiners(self, start: Day, end: Day) -> list[Step]:
        """Returns the steps that can bring a security in: additions, fast entries and replacements."""
        arguments = (self.rulebook, self.index_market, self.results, self.reviews, start, end, self.exception_log)
        steps: list[Step] = []
        steps += additions(self.index_market, start, end)
        steps += fast_entries(*arguments)
        steps += replacements(*arguments, known_to=LATEST)
        return steps

    def _carry_target(self, target: Holdings, start: Day, end: Day) -> Holdings:
        """Moves a spread review's target from one close to another, through the events and the rules for joiners."""
        # The index itself gets the same joiners and logs them, so this log is thrown away.
        timeline = Timeline(replace(self, exception_log=ExceptionLog()).joiners(start, end))
        decimals = self.index_market.rounding.index_shares
        return follow(self.index_market, target, timeline, start, end, decimals=decimals).holdings()


def members_since(
    rulebook: Rulebook, index_market: IndexMarket, last_context: ReviewContext, review: Review
) -> Portfolio:
    """Follows one share of each security that the last review selected, until the next `review` takes effect.

    A review sees the exits up to its effective date, and so their replacements too. To choose those replacements, it
    reads no close after its selection date. A new listing that is waiting for the review joins only afterwards.
    """
    start = last_context.day
    unused_log = ExceptionLog()
    steps: list[Step] = []
    steps += additions(index_market, start, review.implementation_date)
    steps += fast_entries(
        rulebook,
        index_market,
        last_context.results,
        [last_context.review, review],
        start,
        review.implementation_date,
        unused_log,
    )
    steps += replacements(
        rulebook,
        index_market,
        last_context.results,
        [last_context.review],
        start,
        review.effective_date,
        unused_log,
        known_to=review.selection_date,
    )
    events = index_market.index_events
    return follow(
        index_market,
        Holdings.uncapped(last_context.selected, np.ones(len(last_context.selected))),
        Timeline(steps),
        last_context.day,
        review.effective_date,
        events=events.take(~(events.announced_date > review.implementation_date)),
        members_only=True,
    )
