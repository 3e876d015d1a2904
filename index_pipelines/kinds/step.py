"""The steps that every kind of index is made of, with what goes into a step (`Task`) and what comes out (`Outcome`).

`runner.pipeline` asks a step for its `changes` to learn whether the step is out of date. A `PreparingStep` then
calculates an outcome directly. A `LevelsStep` only proposes levels, which become an outcome once the gate has decided.
`runner.committing` stores the outcomes that pass their checks.
"""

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
from index_pipelines.wording import count_of

FLAGS_CHECK = "suspicious_data"
POLICY_CHECK = "correction_policy"

R = TypeVar("R", bound=IndexRules)
Tables = dict[str, pd.DataFrame]


@dataclass(frozen=True)
class Task(Generic[R]):
    """What a step is asked to calculate: one index up to the day `end`, on one version of the inputs."""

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
    """Descriptions of the flags that stop nothing, or None if the step reports no such flags."""
    correction_decision: CorrectionDecision | None = None
    """What the gate decided about published levels that would change. Only the `levels` step has this."""
    notices: list[str] = field(default_factory=list)
    """What an operator should be told once."""
    closing_weights: dict[str, float] = field(default_factory=dict)
    """Each member's weight at the last close, largest first. Only an equity index's `levels` step has these."""

    @property
    def passed(self) -> bool:
        return not any(self.failures.values())

    @property
    def holds(self) -> list[Hold]:
        """Returns the holds that keep later days of an index on record from being published."""
        return holds_in(self.tables["holds"]) if len(self.tables.get("holds", ())) else []

    @property
    def withheld(self) -> bool:
        """Says whether a hold, or a wait for approval, leaves all of the step's stored results as they are."""
        return self.step not in self.tables or bool(self.correction_decision and self.correction_decision.hold)

    @property
    def warnings(self) -> list[str]:
        """Returns the warnings that the command line prints about this outcome."""
        texts = []
        if self.flags:
            flags = count_of(len(self.flags), "flag")
            texts.append(f"the data checks raised {flags}, listed in the exceptions table. Latest: {self.flags[-1]}")
        texts += self.notices
        return [f"{self.rulebook.id}: {text}" for text in texts]


class Step(ABC, Generic[R]):
    """One stage in calculating an index, and one Dagster asset.

    A step writes the table of its name, and may write others.
    """

    name: str
    description: str
    checks: Sequence[Check]
    after: tuple[str, ...] = ()
    """The names of the earlier steps whose results this step reads."""
    flags_data = False
    """Whether the step runs the data checks that raise flags."""
    publishes = False
    """Whether the step's results are the published levels. Such a step can stop short of the run's last day."""

    def sources(self, rulebook: R) -> list[tuple[str, str]]:
        """Lists the stored results that the step reads, each as an index's id and a step's name."""
        return [(rulebook.id, name) for name in self.after]

    def reads_others_through(self, reader: Reader, task: Task[R]) -> dt.date:
        """Returns the last date of another index's results that the step reads."""
        return dt.date.max

    @abstractmethod
    def tables_read(self, rulebook: R) -> list[str]:
        """Lists the input tables that the step reads."""

    def changes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """Yields a `Change` for each date from which new days or new inputs make the stored results out of date.

        The runner itself looks for changes to the rules, for rulings, and for changes to the step's `sources`.
        """
        if as_date(task.end) > progress.through:
            yield Change(progress.through + dt.timedelta(days=1))

    def failures(self, calculation: Any, tables: Tables) -> dict[str, list[str]]:
        """Runs the step's checks, and returns the breaches by the name of each check."""
        checks = [check for check in self.checks if not check.of_family or "segment_levels" in tables]
        return {check.name: check.failures(calculation, tables) for check in checks}


class PreparingStep(Step[R]):
    """A step before the levels, such as a review. Its results are stored as soon as they pass their checks."""

    @abstractmethod
    def calculate(self, task: Task[R], start: Day) -> Outcome:
        """Returns the results from `start` or earlier. After a `DataError`, the runner retries from the base date."""


class ProposedLevels(ABC):
    """Levels that have been calculated from the day `since`, and have still to pass the gate."""

    since: dt.date

    @abstractmethod
    def proposal(self, record: Record) -> Proposal:
        """Says how far the levels reach, and which flags and faults could hold a day."""

    @abstractmethod
    def outcome(self, release: Release) -> Outcome:
        """Returns the checked tables that go with the levels that the gate has released, which may be none."""


class LevelsStep(Step[R]):
    """The last step of an index. It can only propose levels: the runner takes them to the gate."""

    name = "levels"
    flags_data = publishes = True

    @abstractmethod
    def propose(self, task: Task[R], start: Day, fault: Hold | None) -> ProposedLevels:
        """Calculates the levels from `start` or earlier, and only up to the day before any `fault`.

        After a `DataError` the runner asks again from the base date, and after a `DayError` with that day as a fault.
        """

    @abstractmethod
    def causes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """Yields the loads and other indices' restatements since `progress` that can have changed the levels."""
