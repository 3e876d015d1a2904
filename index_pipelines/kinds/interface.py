"""The interface of a kind of index, and the look-up from a rulebook to its kind.

The runner, the client files, the commands and the Python API call `kind_of(rulebook)` and then a method of `IndexKind`.
Whatever differs between the kinds is a method here or a rulebook's property, so no caller tests a rulebook's class.
"""

import datetime as dt
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache, cached_property
from pkgutil import resolve_name
from typing import Any, Generic

import pandas as pd

from index_pipelines.analytics.attribution import Explanation
from index_pipelines.analytics.reconciliation.breaks import BreakSearch
from index_pipelines.errors import DataError, InputError
from index_pipelines.indices.history import History
from index_pipelines.kinds.checks import SCHEMA_CHECK
from index_pipelines.kinds.news import News
from index_pipelines.kinds.sources import Sources, StoredPublication
from index_pipelines.kinds.step import R, Step, Tables, Task
from index_pipelines.kinds.timetable import Readiness
from index_pipelines.kinds.whole_history import CalculatedTables, WholeHistoryLevels
from index_pipelines.market.arrays import Day, as_day, year_of
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.market.market import Market
from index_pipelines.rulebook.kinds import rulebook_classes
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.context import RunContext
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs

LONG_WEEKEND = 4
"""How many calendar days a base date may lie after the last prices."""


@dataclass(frozen=True)
class DayFiles:
    """What a day's client files hold beside the levels: some tables by name, facts for the manifest, and news."""

    tables: Tables = field(default_factory=dict)
    facts: dict[str, Any] = field(default_factory=dict)
    news: Sequence[News] = ()


class TablesOnRequest(Mapping[str, pd.DataFrame]):
    """Maps each table's name to the table, which is built on first use. Most callers want only the levels."""

    def __init__(self, names: Collection[str], table: Callable[[str], pd.DataFrame]) -> None:
        self._names = names
        self._table = table

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in self._names:
            raise KeyError(name)
        return self._table(name)

    def __iter__(self) -> Iterator[str]:
        return iter(self._names)

    def __len__(self) -> int:
        return len(self._names)


class IndexKind(ABC, Generic[R]):
    """One kind of index. A subclass must define `requirements` and `calculate`, and all else has a default."""

    break_search: type[BreakSearch] = BreakSearch
    """Where `reconcile` looks for the cause of a break."""
    files_show_next_open = False
    """Whether a day's client files also change when only the next day does."""

    @abstractmethod
    def requirements(self, rulebook: R) -> list[str]:
        """Lists the input tables that the index reads."""

    @abstractmethod
    def calculate(self, rulebook: R, market: Market, end: Day, sources: Sources) -> Mapping[str, pd.DataFrame]:
        """Calculates the result tables in memory, from the base date up to `end`. One table must be `levels`."""

    # Running an index in a home

    @cached_property
    def steps(self) -> Sequence[Step[R]]:
        """Returns the kind's steps in order. Each is a Dagster asset, and the last is a `LevelsStep`."""
        return [_OnlyStep(self)]

    def market(self, inputs: Inputs) -> Market:
        """Returns the market that the index is calculated on."""
        return inputs.market()

    def last_input_day(self, inputs: Inputs) -> Day:
        """Returns the last day that the index's input data reaches."""
        return inputs.price_span[1]

    def require_base_date(self, inputs: Inputs, rulebook: R) -> None:
        """Checks that the prices reach the base date. If they start later, the error shows how to start there."""
        first, last = inputs.price_span
        base = as_day(rulebook.base_date)
        if base < first:
            raise DataError(
                f"base_date {base} precedes the data, whose prices start on {first}. Load earlier prices, or start "
                "the index later. If the rulebook is your own, give it the base_date below. For a shipped one, save "
                f"these lines as my-{rulebook.id}.toml and run that file:\n\n"
                f'extends = "{rulebook.id}"\nid = "my-{rulebook.id}"\n{self.later_start(rulebook, first, last)}'
            )
        if base > last + LONG_WEEKEND:
            raise DataError(f"base_date {base} is after the last prices, of {last}. Load later ones, or change it.")

    def later_start(self, rulebook: R, first: Day, last: Day) -> str:
        """Writes the lines of a rulebook that start the index within prices that run from `first` to `last`."""
        return f"base_date = {first}\nbase_value = 1000"

    def calendar(self, context: RunContext, rulebook: R, through: Day) -> Calendar:
        """Returns the index's calculation days, at least up to `through`."""
        first_year = min(rulebook.base_date.year, year_of(through))
        return calendar_for(rulebook.calendar or "weekdays", first_year - 1, year_of(through) + 1)

    def readiness(self, context: RunContext, rulebook: R, now: dt.datetime) -> Readiness:
        """Says how far an unattended run can publish the index, and what the next day waits for."""
        last = self.last_input_day(context.inputs)
        next_day = self.calendar(context, rulebook, last).after(last)
        return Readiness(last, next_day, f"the data of {next_day}")

    def client_files(self, context: RunContext, rulebook: R) -> Callable[[dt.date], DayFiles]:
        """Returns a function that reads what a published day's client files hold beside the levels."""
        return lambda _: DayFiles()

    # Answering questions about an index

    def history(self, stored: StoredPublication[R], history: History) -> History:
        """Adds what only this kind knows to the history of a stored publication."""
        return history

    def replay(self, stored: StoredPublication[R], last_day: Day) -> Mapping[str, pd.DataFrame]:
        """Calculates a stored publication again, up to its last day. One of the tables is `levels`."""
        return self.calculate(stored.rulebook, self.market(stored.inputs), last_day, stored.sources)

    def explain(
        self, history: History, variant: str, start: int, end: int, event_sources: Callable[[], pd.DataFrame]
    ) -> Explanation:
        """Splits the move between two days into its parts. `start` and `end` are positions in `history.days`."""
        raise InputError(f"{history.rulebook.id} is of a kind whose moves cannot be split into parts.")

    def try_out(self, context: RunContext, rulebook: R, indices: Collection[str]) -> Counter[str]:
        """Calculates the index for the `check` command, stores nothing, and counts the flags by kind.

        `indices` has the ids of the other indices that are being checked.
        """
        inputs = context.inputs
        self.require_base_date(inputs, rulebook)
        self.calculate(
            rulebook, self.market(inputs), self.last_input_day(inputs), Sources.stored(context.warehouse, inputs)
        )
        return Counter()

    # Helping the author of a rulebook

    def columns_needed(self, rulebook: R) -> Mapping[str, list[str]]:
        """Maps each optional input column that the index needs to the rules that need the column."""
        return {}

    def describe_needs(self, rulebook: R) -> list[str]:
        """Says in a few lines what must be loaded for the index."""
        return [f"It needs no input but {' and '.join(self.requirements(rulebook))}."]

    def unusual_needs(self, rulebook: R) -> list[str]:
        """Lists what the index needs that a first home may lack, for the gallery of examples."""
        return []

    def notices(self, rulebook: R) -> list[str]:
        """Returns what the author of a valid rulebook should still be told."""
        return []

    def earliest_start(self, home: Home, rulebook: R) -> dt.date | None:
        """Returns the first day with as much history behind it as the rules read, or None if that is not known."""
        return None


class _OnlyStep(WholeHistoryLevels[R]):
    """The default step, for a kind that defines no steps. It calls the kind's `calculate`."""

    checks = (SCHEMA_CHECK,)
    description = "Closing levels."

    def __init__(self, kind: IndexKind[R]) -> None:
        self._kind = kind

    def tables_read(self, rulebook: R) -> list[str]:
        return self._kind.requirements(rulebook)

    def calculate_tables(self, task: Task[R], since: Day, end: Day) -> CalculatedTables:
        market = self._kind.market(task.inputs)
        sources = Sources.stored(task.warehouse, task.inputs)
        return CalculatedTables(dict(self._kind.calculate(task.rulebook, market, end, sources)))


def kind_of(rulebook: IndexRules) -> IndexKind[Any]:
    """Finds a rulebook's kind in the registry."""
    return _kind_for(type(rulebook))


@cache
def _kind_for(model: type[IndexRules]) -> IndexKind[Any]:
    kind: IndexKind[Any] = resolve_name(dict(rulebook_classes())[model])()
    return kind


def steps_of(rulebook: IndexRules) -> dict[str, Step[Any]]:
    """Returns an index's steps by name, in order."""
    return {step.name: step for step in kind_of(rulebook).steps}
