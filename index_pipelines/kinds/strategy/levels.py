"""The one step of a strategy index.

The runner calls it as it calls any `WholeHistoryLevels`. The step builds a data in `data.py`, and hands it to the
formulas in `indices.strategy`.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping

from index_pipelines.indices.causes import Change, source_changed
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.kinds.step import Task
from index_pipelines.kinds.strategy.checks import STRATEGY_CHECKS
from index_pipelines.kinds.strategy.data import stored_data
from index_pipelines.kinds.whole_history import CalculatedTables, WholeHistoryLevels
from index_pipelines.market.arrays import Day, as_date
from index_pipelines.market.decisions import DecisionKind, decisions_for
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.rulebook.strategy_model import StrategyRulebook
from index_pipelines.store.queries.late_rows import late_member_events
from index_pipelines.store.queries.levels import has_workings
from index_pipelines.store.queries.segments import family_of
from index_pipelines.store.reader import Progress, Reader
from index_pipelines.store.rule_versions import rules_stored_at, stored_rulebook

_Task = Task[StrategyRulebook]
_OF_PUBLICATION = (DecisionKind.SUSPEND_PUBLICATION, DecisionKind.ACCEPT_FLAGS)


class StrategyLevels(WholeHistoryLevels[StrategyRulebook]):
    """The step that calculates a strategy index's levels, and the workings behind them."""

    checks = STRATEGY_CHECKS
    description = "Closing levels, from those of other indices, with the workings behind them."

    def tables_read(self, rulebook: StrategyRulebook) -> list[str]:
        converts = (rulebook.currency and rulebook.follows) or rulebook.basket or rulebook.terms.looks_through
        tables = list(rulebook.terms.tables)
        if converts:
            tables.append("fx")
        if rulebook.terms.takes_decisions:
            tables.append("overrides")
        return tables

    def rows_read(self, rulebook: StrategyRulebook) -> Mapping[str, Collection[str]]:
        # The only corporate actions that matter are those of the underlying's members, which `late_rows` adds.
        narrowed = {"corporate_actions": [], "overrides": [rulebook.id]}
        return {**super().rows_read(rulebook), **rulebook.terms.rows_read, **narrowed}

    def late_rows(self, reader: Reader, task: _Task, progress: Progress) -> Iterator[Change]:
        yield from super().late_rows(reader, task, progress)
        if "corporate_actions" in self.tables_read(task.rulebook):
            period = (progress.inputs_as_of, task.inputs.as_of)
            last_day = max(as_date(task.end), progress.through)
            underlying = str(task.rulebook.underlying)
            events = late_member_events(reader, family_of(reader, underlying) or underlying, period)
            yield from (change for change in events if change.date <= last_day)

    def changes(self, reader: Reader, task: _Task, progress: Progress) -> Iterator[Change]:
        yield from super().changes(reader, task, progress)
        # A decrement index in a home of an older format has no stored workings.
        if not has_workings(reader, task.rulebook.id):
            yield Change(dt.date.min)
        if task.rulebook.terms.looks_through:
            yield from _changes_within(reader, task.rulebook, progress.recorded_at)

    def causes(self, reader: Reader, task: _Task, progress: Progress) -> Iterator[Change]:
        yield from super().causes(reader, task, progress)
        if task.rulebook.terms.looks_through:
            yield from (
                change for change in _changes_within(reader, task.rulebook, progress.recorded_at) if change.cause
            )

    def calculate_tables(self, task: _Task, since: Day, end: Day) -> CalculatedTables:
        data = stored_data(task.warehouse, task.inputs, task.rulebook, end, since)
        tables = strategy_tables(data)
        return CalculatedTables(tables, data.flags, data, list(_idle_decisions(data)))


def _idle_decisions(data: StrategyData) -> Iterator[str]:
    """Yields a notice for each decision on the days being calculated that this kind of index cannot act on."""
    rulebook = data.rulebook
    for decision in decisions_for(data.market, rulebook.id):
        is_of_a_futures_market = rulebook.terms.takes_decisions and decision.security < 0
        if decision.action in _OF_PUBLICATION or is_of_a_futures_market or decision.end < data.since:
            continue
        idle = f"its {decision.action} of {decision.start} does nothing"
        if rulebook.follows:
            yield f"has the days and the holdings of what it follows, so {idle}. Enter it for that index."
        else:
            yield f"is a {rulebook.kind} index, so {idle}. Cancel it."


def _changes_within(reader: Reader, rulebook: IndexRules, since: dt.datetime) -> Iterator[Change]:
    """Finds changes inside the underlyings. Members, their values and a calendar can change while no level does."""
    names = (family_of(reader, name) or name for name in rulebook.underlyings)
    for name in (name for name in names if reader.progress(name, "levels")):
        for table in ("adjustments", "workings", "segment_members"):
            if day := reader.first_change(table, name, since):
                yield Change(day)
        if day := reader.first_change("corrections", name, since):
            text = f"the data of {name} changed from {day}, and its levels are left standing"
            yield Change(day, source_changed(name, text))
        if rules_stored_at(reader, name) > since:
            yield Change(dt.date.min, source_changed(name, f"the rulebook of {name} changed"))
        yield from _changes_within(reader, stored_rulebook(reader, name), since)
