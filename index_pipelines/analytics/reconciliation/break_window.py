"""The days around a break, and the form that an explanation of it takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from index_pipelines.analytics.reconciliation.scenario import Scenario, opening_at
from index_pipelines.indices.equity.levels.state import Opening
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.market.arrays import Day, Days, Floats

# How many days before and after a break an explanation is held to.
BEFORE, AFTER = 7, 10


@dataclass(frozen=True)
class Hypothesis:
    """Either another `scenario` to calculate, or the log `shift` that it gives each level of the window."""

    kind: str
    text: str
    security_id: str | None = None
    scenario: Scenario | None = None
    shift: Floats | None = None
    everywhere: bool = False
    """Whether it changes a rule, and so must fit the whole history."""
    fitted: bool = False
    """Whether it has a size that was chosen to fit, which makes a fit weak evidence."""
    plausibility: float = 0.0
    """Orders those that fit equally well."""


@dataclass(frozen=True)
class BreakWindow:
    """A break at position `at` among the days. `gap` is the log of theirs over ours, and NaN where they have none."""

    scenario: Scenario
    history: History
    gap: Floats
    noise: Floats
    """How far rounding can move each gap."""
    at: int

    @cached_property
    def span(self) -> slice:
        return slice(max(self.at - BEFORE, 0), min(self.at + AFTER + 1, len(self.gap)))

    @property
    def days(self) -> Days:
        return self.history.days[self.span]

    @property
    def day(self) -> Day:
        return Day(self.history.days[self.at])

    @property
    def row(self) -> int:
        """The break's row in the panel."""
        return int(self.at - self.span.start)

    @cached_property
    def panel(self) -> Panel:
        return Panel(self.history, self.scenario.variant, self.span.start, self.span.stop - 1)

    @cached_property
    def ours(self) -> Floats:
        return self.history.level_rows()["level"].to_numpy()

    @cached_property
    def steps(self) -> Floats:
        """The change in the gap on each day of the window; 0 within rounding."""
        gap = self.gap[self.span]
        known = np.flatnonzero(~np.isnan(gap))
        steps = np.zeros(len(gap))
        steps[known[1:]] = np.diff(gap[known])
        return np.where(np.abs(steps) > 2 * self.noise[self.span], steps, 0.0)

    @cached_property
    def _opening(self) -> Opening | None:
        return opening_at(self.history, self.scenario.variant, self.span.start)

    def shift_of(self, scenario: Scenario) -> Floats:
        """The log of another scenario's levels over ours, on the days of the window."""
        opening = self._opening and Opening(
            self._opening.date, {scenario.variant: self._opening.positions[self.scenario.variant]}
        )
        return np.log(scenario.levels(opening, self.days) / self.ours[self.span])

    def step_of(self, scenario: Scenario) -> float:
        """What another scenario does to the gap on the day of the break."""
        shift = self.shift_of(scenario)
        return float(shift[self.row] - shift[self.row - 1])


def unexplained(gap: Floats, noise: Floats) -> float:
    """The sum of a gap's daily changes, beyond rounding."""
    known = ~np.isnan(gap)
    return float(np.maximum(np.abs(np.diff(gap[known])) - 2.02 * noise[known][1:], 0).sum())
