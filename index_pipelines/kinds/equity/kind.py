"""The registered class of an index of securities."""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from index_pipelines.analytics import attribution
from index_pipelines.analytics.reconciliation.searches import SearchAmongMembers
from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import TABLES, EquityCalculator
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.indices.history import History
from index_pipelines.indices.results import Results
from index_pipelines.kinds.equity import reviews
from index_pipelines.kinds.equity.constituent_files import constituent_files
from index_pipelines.kinds.equity.coverage import readiness_of_members
from index_pipelines.kinds.equity.levels import Levels
from index_pipelines.kinds.equity.published_days import PublishedDays
from index_pipelines.kinds.equity.resuming import looks_back_to
from index_pipelines.kinds.equity.step import calculation_of
from index_pipelines.kinds.interface import DayFiles, IndexKind
from index_pipelines.kinds.sources import Sources, StoredPublication
from index_pipelines.kinds.step import Task
from index_pipelines.kinds.timetable import Readiness
from index_pipelines.market.arrays import EARLIEST, Day, as_date, as_day, year_of
from index_pipelines.market.calendars import Calendar, calendar_for
from index_pipelines.market.market import Market
from index_pipelines.rulebook.corrected_rules import correction_notices
from index_pipelines.rulebook.measures import ATTRIBUTE
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.needs import columns_needed
from index_pipelines.store.context import RunContext
from index_pipelines.store.fixed_reviews import fixed_reviews
from index_pipelines.store.home import Home
from index_pipelines.store.queries.inputs import common_price_span
from index_pipelines.store.registry import registered


class EquityIndex(IndexKind[Rulebook]):
    """An index that holds securities, which its reviews choose or someone else supplies."""

    steps = (reviews.Calendar(), reviews.Universe(), reviews.Weights(), Levels())
    break_search = SearchAmongMembers
    files_show_next_open = True

    def requirements(self, rulebook: Rulebook) -> list[str]:
        return list(dict.fromkeys(table for step in self.steps for table in step.tables_read(rulebook)))

    def calculate(self, rulebook: Rulebook, market: Market, end: Day, sources: Sources) -> Mapping[str, pd.DataFrame]:
        dates, base = market.prices.dates[1:], as_day(rulebook.base_date)
        if not len(dates) or not dates[0] <= base <= min(dates[-1] + 4, end):
            span = f"run from {dates[0]} to {min(dates[-1], end)}" if len(dates) else "are missing"
            raise DataError(f"base_date is {base}, and the prices {span}. Set a base_date that they reach.")
        calculator = EquityCalculator(rulebook, market, max(min(end, dates[-1]), base), results=sources.results)
        return _TablesOnRequest(calculator.on_request())

    def later_start(self, rulebook: Rulebook, first: Day, last: Day) -> str:
        """It starts at the first review with a year of prices behind it, or else at the last that the prices reach."""
        scheduled = scheduled_reviews(rulebook, year_of(first), year_of(last))
        reached = [
            review for review in scheduled if review.selection_date >= first and review.implementation_date <= last
        ]
        seasoned = [review for review in reached if review.selection_date > first + 375]
        start = next((review.implementation_date for review in seasoned or reached[::-1]), first)
        return super().later_start(rulebook, start, last)

    def calendar(self, context: RunContext, rulebook: Rulebook, through: Day) -> Calendar:
        return index_market_of(rulebook, context.inputs.tables_only(), through).calendar

    def readiness(self, context: RunContext, rulebook: Rulebook, now: dt.datetime) -> Readiness:
        return readiness_of_members(context, rulebook, now)

    def client_files(self, context: RunContext, rulebook: Rulebook) -> Callable[[dt.date], DayFiles]:
        published_days = PublishedDays(context.warehouse, context.inputs)

        def read(day: dt.date) -> DayFiles:
            published = published_days.read(rulebook.id, day)
            return DayFiles(
                constituent_files(published), {"no_next_open": published.problem} if published.problem else {}
            )

        return read

    def history(self, stored: StoredPublication[Rulebook], history: History) -> History:
        def decided_on(day: Day) -> tuple[Market, Results] | None:
            for fixed in fixed_reviews(stored.warehouse, stored.rulebook.id, stored.progress.recorded_at):
                if fixed.review.implementation_date == day:
                    return fixed.market(stored.rulebook.id, lambda time: stored.inputs_at(time).market()), fixed.results
            return None

        return replace(history, decided_on=decided_on)

    def replay(self, stored: StoredPublication[Rulebook], last_day: Day) -> pd.DataFrame:
        """Reviews on record are facts, so they are read. The earlier ones, and the levels, are calculated again."""
        rulebook, then = stored.rulebook, stored.progress.recorded_at
        first_fixed = rulebook.record_from or dt.date.max
        with stored.warehouse.reading() as reader:
            fixed_calendar = reader.results("calendar", rulebook.id, first_fixed, as_of=then)
            fixed_weights = reader.results("weights", rulebook.id, first_fixed, as_of=then)
        end = last_day if rulebook.record_from else as_day(stored.progress.through)
        calculator = EquityCalculator(rulebook, stored.inputs.market(), end, results=stored.sources.results)
        calendar = calculator.calendar()["calendar"]
        calendar = calendar[calendar["implementation_date"] < as_day(first_fixed)]
        weights = (
            calculator.weights(calendar, calculator.universe(calendar)["universe"])["weights"]
            if len(calendar)
            else None
        )
        calendar = pd.concat([calendar, fixed_calendar], ignore_index=True)
        return calculator.levels(calendar, pd.concat([weights, fixed_weights], ignore_index=True), published=last_day)[
            "levels"
        ]

    def explain(
        self, history: History, variant: str, start: int, end: int, event_sources: Callable[[], pd.DataFrame]
    ) -> attribution.Explanation:
        return attribution.explain(history, variant, start, end, event_sources())

    def try_out(self, context: RunContext, rulebook: Rulebook, indices: Collection[str]) -> Counter[str]:
        self.require_base_date(context.inputs, rulebook)
        end = max(self.last_input_day(context.inputs), as_day(rulebook.base_date))
        task = Task(rulebook, end, context.warehouse, context.inputs)
        kinds = calculation_of(task, EARLIEST, end).all()["exceptions"]["kind"]
        return Counter(kinds[kinds.isin(FLAG_KINDS)])

    def columns_needed(self, rulebook: Rulebook) -> Mapping[str, list[str]]:
        return columns_needed(rulebook)

    def describe_needs(self, rulebook: Rulebook) -> list[str]:
        columns = columns_needed(rulebook)
        return [
            "Input columns that these rules need, beside each table's key:",
            *(f"  {column:36} {' '.join(', '.join(rules).split())}" for column, rules in columns.items()),
            "Load corporate_actions for every event, and fx for every other currency.",
            *(f"It also reads the results of its {role}, {name}." for name, role in rulebook.follows.items()),
        ]

    def unusual_needs(self, rulebook: Rulebook) -> list[str]:
        attributes = [
            column.removeprefix(ATTRIBUTE) for column in columns_needed(rulebook) if column.startswith(ATTRIBUTE)
        ]
        return ["a parent"] * bool(rulebook.follows) + attributes

    def notices(self, rulebook: Rulebook) -> list[str]:
        return list(correction_notices(rulebook))

    def earliest_start(self, home: Home, rulebook: Rulebook) -> dt.date | None:
        """It is no earlier than its parent's start. A few securities with long histories do not decide it."""
        with home.warehouse.reading() as reader:
            if (span := common_price_span(reader)) is None:
                return None
        first, last = map(as_day, span)
        others = [as_day(other.base_date) for name, other in registered(home).items() if name in rulebook.follows]
        # The next review's data date can be up to two months before it.
        start = max([first + (last - looks_back_to(rulebook, "universe", last)) + 62, *others])
        calendar = calendar_for(rulebook.calendar, year_of(first), year_of(last) + 1)
        return as_date(calendar.after(start - 1)) if start <= last else None


class _TablesOnRequest(Mapping[str, pd.DataFrame]):
    """Writes each table out when it is first asked for, as most callers want only the levels."""

    def __init__(self, table: Callable[[str], pd.DataFrame]) -> None:
        self._table = table

    def __getitem__(self, name: str) -> pd.DataFrame:
        if name not in TABLES:
            raise KeyError(name)
        return self._table(name)

    def __iter__(self) -> Iterator[str]:
        return iter(TABLES)

    def __len__(self) -> int:
        return len(TABLES)
