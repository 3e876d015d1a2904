"""The window of days around a break, and the form that a possible explanation of the break takes."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from index_pipelines.analytics.reconciliation.scenario import Scenario, Start, start_at
from index_pipelines.indices.history import History
from index_pipelines.indices.panel import Panel
from index_pipelines.market.arrays import Day, Days, Floats

# An explanation is tested on this many days before and after a break.
_DAYS_BEFORE = 7
_DAYS_AFTER = 10


@dataclass(frozen=True)
class Hypothesis:
    """A possible explanation of a break.

    It has either a `scenario` to calculate, or else the `shift` that it would make to the log of each level in the
    window.
    """

    kind: str
    text: str
    security_id: str | None = None
    scenario: Scenario | None = None
    shift: Floats | None = None
    subject: str | None = None
    """What the hypothesis is about, if that is not one security: a currency, a country, a setting or a variant."""
    everywhere: bool = False
    """Whether the hypothesis changes a rule, and so must fit the whole history."""
    fitted: bool = False
    """Whether the hypothesis has a size that was chosen to fit the gap, which makes a good fit weak evidence."""
    plausibility: float = 0.0
    """Orders the hypotheses that fit equally well, with the highest first."""


@dataclass(frozen=True)
class BreakWindow:
    """The days around one break, with the scenario that gives our levels and that scenario's history."""

    scenario: Scenario
    history: History
    gap: Floats
    """The log of their level over ours on every day of the history, or NaN where they have no level."""
    noise: Floats
    """How far the rounding of their level can move each day's gap."""
    position: int
    """The position of the break's day in `history.days`."""

    @cached_property
    def span(self) -> slice:
        """Returns the positions of the window's days in `history.days`."""
        return slice(max(self.position - _DAYS_BEFORE, 0), min(self.position + _DAYS_AFTER + 1, len(self.gap)))

    @property
    def days(self) -> Days:
        return self.history.days[self.span]

    @property
    def day(self) -> Day:
        return Day(self.history.days[self.position])

    @property
    def row(self) -> int:
        """Returns the position of the break's day within the window, which is also its row in `panel`."""
        return int(self.position - self.span.start)

    @cached_property
    def panel(self) -> Panel:
        return Panel(self.history, self.scenario.variant, self.span.start, self.span.stop - 1)

    @cached_property
    def ours(self) -> Floats:
        return self.history.level_rows()["level"].to_numpy()

    @cached_property
    def steps(self) -> Floats:
        """Returns the change in the gap on each day of the window, or 0 where rounding could account for the change."""
        gap = self.gap[self.span]
        known_rows = np.flatnonzero(~np.isnan(gap))
        steps = np.zeros(len(gap))
        steps[known_rows[1:]] = np.diff(gap[known_rows])
        return np.where(np.abs(steps) > 2 * self.noise[self.span], steps, 0.0)

    @cached_property
    def _start(self) -> Start | None:
        return start_at(self.history, self.scenario.variant, self.span.start)

    def shift_of(self, scenario: Scenario) -> Floats:
        """Returns the log of another scenario's levels over ours, on the days of the window."""
        start = self._start
        if start and scenario.variant != self.scenario.variant:
            start = start.as_variant(self.scenario.variant, scenario.variant)
        return np.log(scenario.levels(start, self.days) / self.ours[self.span])

    def step_of(self, scenario: Scenario) -> float:
        """Returns the change in the gap that another scenario would cause on the day of the break."""
        shift = self.shift_of(scenario)
        return float(shift[self.row] - shift[self.row - 1])


def unexplained(gap: Floats, noise: Floats) -> float:
    """Returns the sum of the sizes of a gap's daily changes, less what rounding could account for in each."""
    is_known = ~np.isnan(gap)
    # A change is between two rounded levels, so it has twice the noise, and 1% is added as a margin.
    return float(np.maximum(np.abs(np.diff(gap[is_known])) - 2.02 * noise[is_known][1:], 0).sum())
