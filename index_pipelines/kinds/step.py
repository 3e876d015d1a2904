"""What every kind of index is made of: steps that say when they are out of date, and that calculate."""

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any, Generic, TypeVar

import pandas as pd

from index_pipelines.indices.causes import Change
from index_pipelines.indices.holds import Hold, holds_in
from index_pipelines.indices.publication import CorrectionDecision, Proposal, Record, Release
from index_pipelines.kinds.checks import Check
from index_pipelines.market.arrays import LATEST, Day, as_date
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.reader import Progress, Reader
from index_pipelines.store.warehouse import Warehouse

FLAGS_CHECK, POLICY_CHECK = "suspicious_data", "correction_policy"

R = TypeVar("R", bound=IndexRules)
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Task(Generic[R]):
    """An index up to a day, on one state of the inputs."""

    rulebook: R
    end: Day
    warehouse: Warehouse
    inputs: Inputs
    retired_on: Day = LATEST


@dataclass(frozen=True)
class Outcome:
    """A step's results from `since` to `end`, and the breaches that each check found in them."""

    rulebook: IndexRules
    step: str
    since: dt.date
    end: Day
    tables: Tables
    failures: dict[str, list[str]]
    flags: list[str] | None = None
    """Suspicious data that stops nothing."""
    verdict: CorrectionDecision | None = None
    notices: list[str] = field(default_factory=list)
    """What an operator should be told once."""
    closing_weights: dict[str, float] = field(default_factory=dict)
    """Each member's weight at the last close, largest first, if the step gives the levels of securities."""

    @property
    def passed(self) -> bool:
        return not any(self.failures.values())

    @property
    def holds(self) -> list[Hold]:
        """What keeps later days of an index on record from being published."""
        return holds_in(self.tables["holds"]) if len(self.tables.get("holds", ())) else []

    @property
    def withheld(self) -> bool:
        """Whether a hold or a wait for approval leaves all of the step's results as they are."""
        return self.step not in self.tables or bool(self.verdict and self.verdict.hold)

    @property
    def warnings(self) -> list[str]:
        """What the command line says."""
        flags = (
            [f"{len(self.flags):,} suspicious, noted in exceptions. The last: {self.flags[-1]}"] if self.flags else []
        )
        return [f"{self.rulebook.id}: {text}" for text in [*flags, *self.notices]]


class Step(ABC, Generic[R]):
    """One asset of an index. It writes the result table of its name, and may write others."""

    name: str
    description: str
    checks: Sequence[Check]
    after: tuple[str, ...] = ()
    """The earlier steps that it reads."""
    flags_data = False
    """Whether it runs the data checks."""
    publishes = False
    """Whether its levels are what goes out. It can then stop short of the day that a run went up to."""

    def sources(self, rulebook: R) -> list[tuple[str, str]]:
        """Lists the results that it reads, each as an index and a step."""
        return [(rulebook.id, name) for name in self.after]

    def reads_others_through(self, reader: Reader, task: Task[R]) -> dt.date:
        """Gives the last date of another index's results that it looks at."""
        return dt.date.max

    @abstractmethod
    def tables_read(self, rulebook: R) -> list[str]:
        """Lists the input tables that it reads."""

    def changes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """Says what time and new inputs do to its stored results. The runner sees to rules, rulings and `sources`."""
        if as_date(task.end) > progress.through:
            yield Change(progress.through + dt.timedelta(days=1))

    def failures(self, calculation: Any, tables: Tables) -> dict[str, list[str]]:
        """Gives the breaches of each check."""
        return {check.name: check.failures(calculation, tables) for check in self.checks}


class PreparingStep(Step[R]):
    """A step before the levels, such as a review. Its results are stored as soon as they pass their checks."""

    @abstractmethod
    def calculate(self, task: Task[R], start: Day) -> Outcome:
        """Gives its results from `start` at the latest. After a `DataError` it is asked again, from the beginning."""


class ProposedLevels(ABC):
    """Levels that have been calculated from the day `since`, and have still to pass the gate."""

    since: dt.date

    @abstractmethod
    def proposal(self, record: Record) -> Proposal:
        """Says how far the levels reach, and what speaks against them."""

    @abstractmethod
    def outcome(self, release: Release) -> Outcome:
        """Gives the checked tables that go with the levels that the gate has released. It may have released none."""


class LevelsStep(Step[R]):
    """The last step of an index. It can only propose levels: the runner takes them to the gate."""

    name = "levels"
    flags_data = publishes = True

    @abstractmethod
    def propose(self, task: Task[R], start: Day, fault: Hold | None) -> ProposedLevels:
        """Calculates the levels from `start` at the latest, and only up to the eve of any `fault`.

        After a `DataError` it is asked again from the beginning, and after a `DayError` with that day as a fault.
        """

    @abstractmethod
    def causes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """Gives the loads and the restatements since some progress that can have changed its levels."""
