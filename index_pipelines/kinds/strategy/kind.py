"""`StrategyIndex`, the kind of index that is calculated from the levels of others.

`kind_of` returns this class for a strategy rulebook. The runner takes its one step from it, and the commands and
reports call its other methods, each of which is described in `IndexKind`.
"""

import datetime as dt
from collections import Counter
from collections.abc import Callable, Collection, Mapping
from dataclasses import replace
from functools import cache, partial
from typing import cast

import numpy as np
import pandas as pd

from index_pipelines.analytics import attribution
from index_pipelines.analytics.reconciliation.searches import SearchAmongTerms
from index_pipelines.errors import DataError
from index_pipelines.indices.history import History
from index_pipelines.indices.strategy.closes import calendars_behind, joint_calendar
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.levels import CALCULATIONS, strategy_table_builders, strategy_tables
from index_pipelines.kinds.interface import DayFiles, IndexKind, TablesOnRequest, kind_of
from index_pipelines.kinds.sources import Sources, StoredPublication
from index_pipelines.kinds.strategy.data import stored_data
from index_pipelines.kinds.strategy.levels import StrategyLevels
from index_pipelines.kinds.timetable import Readiness
from index_pipelines.market.arrays import DAY, LATEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.decisions import decisions_for, with_decided_sessions
from index_pipelines.market.market import Market
from index_pipelines.rulebook.loader import SHIPPED, rulebooks_in
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.store.context import RunContext
from index_pipelines.store.home import Home
from index_pipelines.store.inputs import Inputs
from index_pipelines.store.queries.inputs import series_dates
from index_pipelines.store.queries.levels import level_dates
from index_pipelines.store.registry import chain_of, registered


class StrategyIndex(IndexKind[StrategyRulebook]):
    """An index that is calculated from the levels of other indices, or of loaded series."""

    steps = (StrategyLevels(),)
    break_search = SearchAmongTerms

    def requirements(self, rulebook: StrategyRulebook) -> list[str]:
        return self.steps[0].tables_read(rulebook)

    def calculate(
        self, rulebook: StrategyRulebook, market: Market, end: Day, sources: Sources
    ) -> Mapping[str, pd.DataFrame]:
        # Nothing is published here, so its underlying need not be on record.
        back_test = rulebook.model_copy(update={"record_from": None})
        data = StrategyData(back_test, market, sources.index, max(end, as_day(rulebook.base_date)))
        builders = strategy_table_builders(data)
        return TablesOnRequest(builders, cache(lambda name: builders[name]()))

    def market(self, inputs: Inputs) -> Market:
        return inputs.tables_only()

    def last_input_day(self, inputs: Inputs) -> Day:
        return inputs.last_day

    def require_base_date(self, inputs: Inputs, rulebook: StrategyRulebook) -> None:
        """Checks the base date of an index that runs backwards against the prices, if it rests on them.

        Such an index is moved to a later start together with its underlying. Any other is told by its calculation which
        dates its underlying has.
        """
        if rulebook.runs_backwards and rulebook.underlying not in inputs.series_ends:
            has_only_prices = not (inputs.series_ends or inputs.dated_input_ends)
            if has_only_prices or rulebook.underlying in rulebooks_in(SHIPPED):
                super().require_base_date(inputs, rulebook)

    def later_start(self, rulebook: StrategyRulebook, first: Day, last: Day) -> str:
        return f'base_date = {last}\nbase_value = 1000\nunderlying = "my-{rulebook.underlying}"'

    def calendar(self, context: RunContext, rulebook: StrategyRulebook, through: Day) -> Calendar:
        """Returns the joint calendar of all the underlyings.

        With a single root index, its market closures count too.
        """
        chain = chain_of(context.home, rulebook)
        if len(chain) > 1 and all(len(link.underlyings) <= 1 for link in chain.values()):
            root = list(chain.values())[-1]
            return kind_of(root).calendar(context, root, through)
        first = min(as_day(rulebook.base_date), through)
        calendar = joint_calendar(calendars_behind(rulebook, chain.get), first, through)
        if rulebook.terms.takes_decisions:
            return with_decided_sessions(calendar, decisions_for(context.inputs.tables_only(), rulebook.id))
        return calendar

    def readiness(self, context: RunContext, rulebook: StrategyRulebook, now: dt.datetime) -> Readiness:
        """Says that the index is ready up to the eve of the first day that any underlying is waiting for."""
        days_with_data = CALCULATIONS[rulebook.kind].days_with_data
        if days_with_data and rulebook.terms.days_from:
            last = days_with_data(rulebook.terms, context.inputs.tables_only())[-1]
            due = self.calendar(context, rulebook, last).after(last)
            return Readiness(last, due, f"the {rulebook.terms.days_from.noun} of {due}")
        chain = chain_of(context.home, rulebook)
        sources: list[Readiness] = []
        for link in chain.values():
            if not link.underlyings:
                with context.warehouse.reading() as reader:
                    key = "readiness", link.id, reader.last_level_date(link.id), now
                find_readiness = partial(kind_of(link).readiness, context, link, now)
                sources.append(context.inputs.tables_only().shared(key, find_readiness))
            for series in (name for name in link.underlyings if name not in chain):
                last = context.inputs.series_ends.get(series, as_day(link.base_date))
                due = joint_calendar({link.calendar}, last, last).after(last)
                sources.append(Readiness(last, due, f"the level of {series} of {due}"))
        first_to_wait = min(sources, key=lambda source: source.next_day)
        furthest = max(source.through for source in sources)
        return replace(first_to_wait, through=min(furthest, first_to_wait.next_day - ONE_DAY))

    def client_files(self, context: RunContext, rulebook: StrategyRulebook) -> Callable[[dt.date], DayFiles]:
        terms = rulebook.model_dump(mode="json", include={"underlying", rulebook.kind, "rounding"}, exclude_none=True)

        def read(day: dt.date) -> DayFiles:
            with context.warehouse.reading() as reader:
                return DayFiles({"workings": reader.results("workings", rulebook.id, day, day)}, {"terms": terms})

        return read

    def history(self, stored: StoredPublication[StrategyRulebook], history: History) -> History:
        sources = stored.sources

        @cache
        def table(name: str) -> pd.DataFrame:
            rows = history.table(name)
            # A decrement index in a home of an older format has no stored workings.
            if name == "workings" and rows.empty:
                return self.calculate(stored.rulebook, history.market(), history.days[-1], sources)[name]
            return rows

        return replace(history, table=table, followed=sources.index)

    def explain(
        self, history: History, variant: str, start: int, end: int, event_sources: Callable[[], pd.DataFrame]
    ) -> attribution.Explanation:
        return attribution.explain_strategy(
            history, cast(StrategyRulebook, history.rulebook).terms, variant, start, end
        )

    def try_out(self, context: RunContext, rulebook: StrategyRulebook, indices: Collection[str]) -> Counter[str]:
        """Tries the index on its underlyings' stored levels. It finds nothing until the underlyings have been run."""
        data = stored_data(context.warehouse, context.inputs, rulebook, LATEST)
        if all(data.index(name) or name not in indices for name in rulebook.follows):
            strategy_tables(data)
        return Counter({flag.id: flag.kind for flag in data.flags}.values())

    def describe_needs(self, rulebook: StrategyRulebook) -> list[str]:
        tables = [name for name in rulebook.terms.tables if rulebook.terms.rows_read.get(name, True)]
        levels = [f"the levels of {name}" for name in rulebook.follows]
        return [f"It needs no input but {' and '.join([*levels, *tables])}."]

    def unusual_needs(self, rulebook: StrategyRulebook) -> list[str]:
        if not rulebook.follows:
            return [name for name in rulebook.terms.tables if rulebook.terms.rows_read[name]]
        return list(rulebook.terms.further_needs)

    def earliest_start(self, home: Home, rulebook: StrategyRulebook) -> dt.date | None:
        """Returns the first day with enough history among the days that all the underlyings have.

        An underlying index that has not been run has no days, and the result is then None.
        """
        calculation = CALCULATIONS[rulebook.kind]
        if calculation.days_with_data:
            try:
                return as_date(calculation.days_with_data(rulebook.terms, Inputs(home.warehouse).tables_only())[0])
            except DataError:
                return None
        indices = registered(home)
        with home.warehouse.reading() as reader:
            days = [
                level_dates(reader, name) if name in indices else series_dates(reader, name)
                for name in rulebook.follows
            ]
        common_days = np.array(sorted(set.intersection(*days)), DAY)
        row = calculation.first_base_row(rulebook.terms, common_days)
        return as_date(common_days[row]) if row < len(common_days) else None
