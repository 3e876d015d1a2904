"""The one ordered stream of changes that moves a portfolio from close to close.

After each close, a cap's trigger looks at the weights first. The rules' steps then act, in the order of `Stage`. The
corporate actions follow on the next morning, in the order of `Action`. Each change starts from the portfolio as the
previous change left it.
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
    """What one rule does after one close."""

    stage: ClassVar[Stage]

    @property
    def date(self) -> Day:
        """Returns the close after which the step acts. A day with no session means the last close before that day."""

    @property
    def may_buy(self) -> Ints:
        """Returns the securities that the step can bring in, so that the price grid has columns for them."""

    def apply(self, portfolio: Portfolio, day: int) -> None:
        """Looks at the portfolio, and trades if the rule says so.

        `day` is the grid's row for the day after the close.
        """


Watch = Callable[[Portfolio, int, int], int | None]
"""A function that checks a portfolio's closes from a first row of the grid up to, but not including, a second.

It trades after the first close that calls for a trade, and returns that close's row. If none does, it returns None.
"""


@dataclass(frozen=True)
class Timeline:
    """The steps that an index's rules take over some days. The corporate actions come from the price grid instead."""

    steps: Sequence[Step] = field(default_factory=tuple)
    watch: Watch | None = None

    def securities(self, *opening: Holdings) -> Ints:
        """Lists every security that is held at first, or that a step can buy."""
        held = [holdings.securities for holdings in opening]
        bought = [step.may_buy for step in self.steps]
        return np.concatenate(held + bought)


def calculation_days(calendar: Calendar, first: Day, end: Day) -> Days:
    """Lists `first` and the sessions after it, up to `end`. `first` can be a base date, which need not be a session."""
    return np.concatenate([[first], calendar.between(first + ONE_DAY, end)])


def walk(
    grid: PriceGrid, effects: EventEffects, opening: Holdings, timeline: Timeline, decimals: int | None
) -> Portfolio:
    """Moves some holdings from a grid's first close to its last. Index shares are rounded to `decimals`."""
    portfolio = Portfolio(grid, effects, opening, decimals)
    events = grid.index_events
    steps = timeline.steps

    # Each entry of the stream is a day, a stage, and the position of a step or an event.
    # The events have a stage after all the rules' stages. Only those that change shares need an entry.
    event_stage = len(Stage)
    rows = np.flatnonzero((effects.share_factor != 1) | events.joins | events.leaves)
    stream = [(day, event_stage, row) for day, row in zip(grid.event_day[rows].tolist(), rows.tolist(), strict=True)]
    for position, step in enumerate(steps):
        day = int(grid.days.searchsorted(step.date, side="right"))
        if day < len(grid.days):
            stream.append((day, step.stage, position))
    review_days = {day for day, stage, _ in stream if stage == Stage.REVIEW}
    first_unwatched = 0

    def watch_until(day: int) -> None:
        """Has the timeline's watch check the closes before `day` that it has not checked yet."""
        nonlocal first_unwatched
        # The close at which a review trades is left to that review's caps.
        stop = day - 1 if day in review_days else day
        while timeline.watch and first_unwatched < stop:
            breach_day = timeline.watch(portfolio, first_unwatched, stop)
            if breach_day is None:
                break
            first_unwatched = breach_day + 1
        first_unwatched = max(first_unwatched, day)

    for day, stage, position in sorted(stream):
        watch_until(day)
        if stage == event_stage:
            portfolio.take_event(position, day)
        else:
            steps[position].apply(portfolio, day)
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

    The portfolio takes the index's events, unless other `events` are given. Set `members_only` if the members matter
    and their values do not: a price may then be missing.
    """
    days = calculation_days(index_market.calendar, start, end)
    grid = PriceGrid(index_market, days, timeline.securities(opening), events, fill_gaps=members_only)
    amount = grid.index_events.amount_in_price_variant
    effects = effects_of(grid.index_events, grid.rounds, grid.previous_close, amount, index_market)
    return walk(grid, effects, opening, timeline, decimals)
