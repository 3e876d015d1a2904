"""What every kind of index is made of: steps that say when they are out of date, and that calculate."""

from __future__ import annotations

import datetime as dt
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Generic, NamedTuple, TypeVar

from index_pipelines.governance.holds import Hold, holds_in
from index_pipelines.market.arrays import LATEST, Day, as_date
from index_pipelines.rulebook.model import AnyRulebook

if TYPE_CHECKING:
    from index_pipelines.governance.corrections import CorrectionDecision
    from index_pipelines.indices.equity.review.reviews import Tables
    from index_pipelines.kinds.checks import Check
    from index_pipelines.store.inputs import Inputs
    from index_pipelines.store.reader import Progress, Reader
    from index_pipelines.store.warehouse import Warehouse

FLAGS_CHECK, POLICY_CHECK = "suspicious_data", "correction_policy"

R = TypeVar("R", bound=AnyRulebook)


class Change(NamedTuple):
    """The first day whose results something can change. `cause` names it, unless it is only time or an earlier step."""

    date: dt.date
    cause: str | None = None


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

    rulebook: AnyRulebook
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


Causes = Callable[[], Sequence[Change]]
"""Gives what is behind a change of levels. It is asked only if they do change."""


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
        """The results that it reads, each as an index and a step."""
        return [(rulebook.id, name) for name in self.after]

    def reads_others_through(self, reader: Reader, task: Task[R]) -> dt.date:
        """The last date of another index's results that it looks at."""
        return dt.date.max

    def tables_read(self, rulebook: R) -> list[str]:
        """The input tables that it reads."""
        return []

    def changes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """What time and new inputs do to its stored results. Rules, rulings and `sources` are seen to elsewhere."""
        if as_date(task.end) > progress.through:
            yield Change(progress.through + dt.timedelta(days=1))

    def causes(self, reader: Reader, task: Task[R], progress: Progress) -> Iterator[Change]:
        """The loads or restatements behind a change of its levels, as a person would name them."""
        yield from ()

    @abstractmethod
    def calculate(self, task: Task[R], start: Day, causes: Causes) -> Outcome:
        """Its results from `start` at the latest. A `DataError` has it asked again, from the beginning."""

    def failures(self, calculation: Any, tables: Tables) -> dict[str, list[str]]:
        """The breaches of each check."""
        return {check.name: check.failures(calculation, tables) for check in self.checks}
