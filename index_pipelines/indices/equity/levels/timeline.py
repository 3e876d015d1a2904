"""The one ordered stream of changes that moves a portfolio from close to close.

After each close, a cap's trigger looks at the weights first. The rules' steps then act, in the order of `Stage`.
The corporate actions follow on the next morning, in the order of `Action`. Each sees what the one before left.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from enum import IntEnum
from typing import ClassVar, Protocol

import numpy as np

from index_pipelines.indices.equity.levels.event_effects import EventEffects, effects_of
from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.market.arrays import ONE_DAY, Day, Days, Ints
from index_pipelines.market.calendars import Calendar


class Stage(IntEnum):
    """The order in which the rules act after one close."""

    REVIEW = 0
    SHARE_UPDATE = 1
    OVERRIDE = 2
    FAST_ENTRY = 3
    REPLACEMENT = 4


class Step(Protocol):
    """One rule's turn after one close."""

    stage: ClassVar[Stage]

    @property
    def date(self) -> Day:
        """The close after which it acts. Any other day stands for the last close before it."""

    @property
    def may_buy(self) -> Ints:
        """The securities that it can bring in, so that their prices are at hand."""

    def apply(self, portfolio: Portfolio, day: int) -> None:
        """Looks at the portfolio, and trades if the rule says so. `day` is the row of the next day."""


Watch = Callable[[Portfolio, int, int], int | None]
"""Looks at the closes from one row up to another, trades after the first that calls for it, and gives that row."""


@dataclass(frozen=True)
class Timeline:
    """What the rules do over some days. The corporate actions come with the prices."""

    steps: Sequence[Step] = field(default_factory=tuple)
    watch: Watch | None = None

    def securities(self, *opening: Holdings) -> Ints:
        """Lists every security that is held at first, or that a step can buy."""
        return np.concatenate([*(held.securities for held in opening), *(step.may_buy for step in self.steps)])


def calculation_days(calendar: Calendar, first: Day, end: Day) -> Days:
    """Lists a first day, which as a base date need not be a session, and the sessions after it."""
    return np.concatenate([[first], calendar.between(first + ONE_DAY, end)])


def walk(
    grid: PriceGrid, effects: EventEffects, opening: Holdings, timeline: Timeline, decimals: int | None
) -> Portfolio:
    """Moves some holdings from a grid's first close to its last. Index shares are rounded to `decimals`."""
    portfolio, events, steps = Portfolio(grid, effects, opening, decimals), grid.index_events, timeline.steps
    rows = np.flatnonzero((effects.share_factor != 1) | events.joins | events.leaves)
    morning = len(Stage)
    stream = [(day, morning, row) for day, row in zip(grid.event_day[rows].tolist(), rows.tolist(), strict=True)]
    for at, step in enumerate(steps):
        if (day := int(grid.days.searchsorted(step.date, side="right"))) < len(grid.days):
            stream.append((day, step.stage, at))
    reviewed = {day for day, stage, _ in stream if stage == Stage.REVIEW}
    watched = 0

    def watch_until(day: int) -> None:
        # The close at which a review trades is left to that review's own caps.
        nonlocal watched
        last = day - (day in reviewed)
        while timeline.watch and watched < last and (breach := timeline.watch(portfolio, watched, last)) is not None:
            watched = breach + 1
        watched = max(watched, day)

    for day, stage, at in sorted(stream):
        watch_until(day)
        if stage == morning:
            portfolio.take_event(at, day)
        else:
            steps[at].apply(portfolio, day)
    watch_until(len(grid.days) - 1)
    portfolio.finish()
    return portfolio


def follow(
    index_market: IndexMarket,
    opening: Holdings,
    timeline: Timeline,
    start: Day,
    end: Day,
    *,
    events: IndexEvents | None = None,
    decimals: int | None = None,
    members_only: bool = False,
) -> Portfolio:
    """Moves a second portfolio, which has no level, from one close to another as the price variant would move.

    It takes the index's own `events` unless others are given. Where `members_only` matter, a price may be missing.
    """
    days = calculation_days(index_market.calendar, start, end)
    grid = PriceGrid(index_market, days, timeline.securities(opening), events, fill_gaps=members_only)
    amount = grid.index_events.amount_in_price_variant
    effects = effects_of(grid.index_events, grid.rounds, grid.previous_close, amount, index_market)
    return walk(grid, effects, opening, timeline, decimals)
