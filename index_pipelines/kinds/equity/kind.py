"""`EquityIndex`, the kind of index that holds securities.

`kind_of` returns this class for an equity rulebook. The runner takes its steps from it, and the commands and reports
call its other methods. Each method is described in `IndexKind`, and most hand the work to a module beside this one.
"""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace

import pandas as pd

from index_pipelines.analytics import attribution
from index_pipelines.analytics.reconciliation.searches import SearchAmongMembers
from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.index_market import index_market_of
from index_pipelines.indices.equity.quality.flags import FLAG_KINDS
from index_pipelines.indices.equity.review.dates import scheduled_reviews
from index_pipelines.indices.equity.review.reviews import DecidedOn
from index_pipelines.indices.history import History
from index_pipelines.kinds.equity import reviews
from index_pipelines.kinds.equity.constituent_files import constituent_files
from index_pipelines.kinds.equity.coverage import readiness_of_members
from index_pipelines.kinds.equity.levels import Levels
from index_pipelines.kinds.equity.news import news_of
from index_pipelines.kinds.equity.published_days import PublishedDays
from index_pipelines.kinds.equity.resuming import first_day_read_by, first_price_day
from index_pipelines.kinds.equity.segment_files import segment_files
from index_pipelines.kinds.equity.step import calculator_for
from index_pipelines.kinds.interface import LONG_WEEKEND, DayFiles, IndexKind, TablesOnRequest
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
from index_pipelines.store.fixed_reviews import decided_on
from index_pipelines.store.home import Home
from index_pipelines.store.queries.inputs import common_price_span
from index_pipelines.store.registry import registered

_YEAR_OF_PRICES = 375
"""A year in calendar days, with a few to spare."""
_TWO_MONTHS = 62


class EquityIndex(IndexKind[Rulebook]):
    """An index that holds securities, which its reviews choose or someone else supplies."""

    steps = (reviews.Calendar(), reviews.Universe(), reviews.Weights(), Levels())
    break_search = SearchAmongMembers
    files_show_next_open = True

    def requirements(self, rulebook: Rulebook) -> list[str]:
        return list(dict.fromkeys(table for step in self.steps for table in step.tables_read(rulebook)))

    def calculate(self, rulebook: Rulebook, market: Market, end: Day, sources: Sources) -> Mapping[str, pd.DataFrame]:
        dates = market.prices.dates[1:]
        base = as_day(rulebook.base_date)
        if not len(dates) or not dates[0] <= base <= min(dates[-1] + LONG_WEEKEND, end):
            span = f"run from {dates[0]} to {min(dates[-1], end)}" if len(dates) else "are missing"
            raise DataError(f"base_date is {base}, and the prices {span}. Set a base_date that they reach.")
        calculator = EquityCalculator(rulebook, market, max(min(end, dates[-1]), base), results=sources.results)
        return TablesOnRequest(calculator.table_names, calculator.on_request())

    def later_start(self, rulebook: Rulebook, first: Day, last: Day) -> str:
        """Writes rulebook lines that start the index at the first review with a year of prices behind it.

        If no review has that much history, the index starts at the last review that the prices reach.
        """
        scheduled = scheduled_reviews(rulebook, year_of(first), year_of(last))
        within_prices = [
            review for review in scheduled if review.selection_date >= first and review.implementation_date <= last
        ]
        with_history = [review for review in within_prices if review.selection_date > first + _YEAR_OF_PRICES]
        if with_history:
            start = with_history[0].implementation_date
        elif within_prices:
            start = within_prices[-1].implementation_date
        else:
            start = first
        return super().later_start(rulebook, start, last)

    def calendar(self, context: RunContext, rulebook: Rulebook, through: Day) -> Calendar:
        return index_market_of(rulebook, context.inputs.tables_only(), through).calendar

    def readiness(self, context: RunContext, rulebook: Rulebook, now: dt.datetime) -> Readiness:
        return readiness_of_members(context, rulebook, now)

    def client_files(self, context: RunContext, rulebook: Rulebook) -> Callable[[dt.date], DayFiles]:
        published_days = PublishedDays(context.warehouse, context.inputs)

        def read(day: dt.date) -> DayFiles:
            published = published_days.read(rulebook.id, day)
            facts = {"no_next_open": published.problem} if published.problem else {}
            tables = constituent_files(published) | segment_files(published)
            with context.warehouse.reading() as reader:
                adjustments = reader.results("adjustments", rulebook.id, day, day)
            return DayFiles(tables, facts, news_of(published, tables, adjustments))

        return read

    def history(self, stored: StoredPublication[Rulebook], history: History) -> History:
        def market_since(day: Day) -> Market:
            with stored.warehouse.reading() as reader:
                first_price = first_price_day(reader, stored.rulebook, day)
            return stored.inputs.market(first_price)

        return replace(history, decided_on=_fixed_data(stored), market_since=market_since)

    def replay(self, stored: StoredPublication[Rulebook], last_day: Day) -> Mapping[str, pd.DataFrame]:
        """Calculates a publication's levels again.

        Reviews on record are read as facts, and earlier ones are recalculated.
        """
        rulebook = stored.rulebook
        published_at = stored.progress.recorded_at
        first_fixed = rulebook.record_from or dt.date.max
        with stored.warehouse.reading() as reader:
            fixed_calendar = reader.results("calendar", rulebook.id, first_fixed, as_of=published_at)
            fixed_weights = reader.results("weights", rulebook.id, first_fixed, as_of=published_at)
        end = last_day if rulebook.record_from else as_day(stored.progress.through)
        calculator = EquityCalculator(
            rulebook, stored.inputs.market(), end, results=stored.sources.results, decided_on=_fixed_data(stored)
        )
        calendar = calculator.calendar()["calendar"]
        calendar = calendar[calendar["implementation_date"] < as_day(first_fixed)]
        weights = None
        if len(calendar):
            universe = calculator.universe(calendar)["universe"]
            weights = calculator.weights(calendar, universe)["weights"]
        all_reviews = pd.concat([calendar, fixed_calendar], ignore_index=True)
        all_weights = pd.concat([weights, fixed_weights], ignore_index=True)
        return calculator.levels(all_reviews, all_weights, published=last_day)

    def explain(
        self, history: History, variant: str, start: int, end: int, event_sources: Callable[[], pd.DataFrame]
    ) -> attribution.Explanation:
        return attribution.explain(history, variant, start, end, event_sources())

    def try_out(self, context: RunContext, rulebook: Rulebook, indices: Collection[str]) -> Counter[str]:
        self.require_base_date(context.inputs, rulebook)
        end = max(self.last_input_day(context.inputs), as_day(rulebook.base_date))
        task = Task(rulebook, end, context.warehouse, context.inputs)
        kinds = calculator_for(task, EARLIEST, end).all()["exceptions"]["kind"]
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
        roles = rulebook.follows.values()
        others = ["a parent"] if "parent" in roles else []
        return [*others, *(["another index"] if set(roles) - {"parent"} else []), *attributes]

    def notices(self, rulebook: Rulebook) -> list[str]:
        return list(correction_notices(rulebook))

    def earliest_start(self, home: Home, rulebook: Rulebook) -> dt.date | None:
        """Returns the first session with enough prices behind it, and no earlier than a parent's base date.

        The span of prices is the one that most securities have, so a few long histories do not decide the answer.
        """
        with home.warehouse.reading() as reader:
            if (span := common_price_span(reader)) is None:
                return None
        first, last = map(as_day, span)
        followed_starts = [
            as_day(other.base_date) for index_id, other in registered(home).items() if index_id in rulebook.follows
        ]
        history_needed = last - first_day_read_by(rulebook, "universe", last)
        # A review can read data that is dated up to two months before the review.
        start = max([first + history_needed + _TWO_MONTHS, *followed_starts])
        calendar = calendar_for(rulebook.calendar, year_of(first), year_of(last) + 1)
        return as_date(calendar.after(start - 1)) if start <= last else None


def _fixed_data(stored: StoredPublication[Rulebook]) -> DecidedOn:
    """Returns the look-up of the data behind each review that was fixed by the time of a publication."""
    return decided_on(
        stored.warehouse, stored.rulebook.id, lambda time: stored.inputs_at(time).market(), stored.progress.recorded_at
    )
