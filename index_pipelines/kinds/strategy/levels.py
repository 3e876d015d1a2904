"""The one step of a strategy index."""

import datetime as dt
import math
from collections.abc import Iterator, Sequence

import pandas as pd

from index_pipelines.errors import DayError
from index_pipelines.governance.corrections import judged
from index_pipelines.governance.gate import Proposal, Release, release
from index_pipelines.governance.holds import Hold, holds_table
from index_pipelines.indices.equity.impacts import FlagImpact
from index_pipelines.indices.equity.levels.judgment import last_publishable
from index_pipelines.indices.equity.quality.scope import Flag
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.strategy.levels import strategy_tables
from index_pipelines.kinds.checks import STRATEGY_CHECKS
from index_pipelines.kinds.step import Causes, Change, Outcome, Step, Task
from index_pipelines.kinds.strategy.feed import stored_feed
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.market.decisions import Decision, decisions_for
from index_pipelines.rulebook.model import AnyRulebook, StrategyRulebook
from index_pipelines.runner.releasing import Published
from index_pipelines.store.queries.late_rows import late_strategy_rows
from index_pipelines.store.reader import Progress, Reader
from index_pipelines.store.rule_versions import stored_rulebook

_Task = Task[StrategyRulebook]


class StrategyLevels(Step[StrategyRulebook]):
    name, checks = "levels", STRATEGY_CHECKS
    description = "Closing levels, from those of other indices, with the workings behind them."
    flags_data = publishes = True

    def sources(self, rulebook: StrategyRulebook) -> list[tuple[str, str]]:
        return [(name, "levels") for name in rulebook.follows]

    def tables_read(self, rulebook: StrategyRulebook) -> list[str]:
        converts = rulebook.currency or rulebook.basket or rulebook.terms.looks_through
        return [*rulebook.terms.tables, *["fx"] * bool(converts)]

    def changes(self, reader: Reader, task: _Task, progress: Progress) -> Iterator[Change]:
        yield from super().changes(reader, task, progress)
        yield from self._late_rows(reader, task, progress)
        # A decrement that was stored before there were workings.
        if not reader.own_value(task.rulebook.id, "min(date)", "workings WHERE {own} GROUP BY ALL"):
            yield Change(dt.date.min)
        if task.rulebook.terms.looks_through:
            yield from _changes_within(reader, task.rulebook, progress.recorded_at)

    def causes(self, reader: Reader, task: _Task, progress: Progress) -> Iterator[Change]:
        source = "restatements WHERE {own} AND restated_at > ? GROUP BY ALL ORDER BY 1, 2, 3"
        for name in task.rulebook.follows:
            for date, cause in reader.own_rows(name, "min(date), cause", source, progress.recorded_at):
                yield Change(date, f"{name} was restated: {cause}")
        if task.rulebook.terms.looks_through:
            yield from (own for own in _changes_within(reader, task.rulebook, progress.recorded_at) if own.cause)
        # A decrement runs backwards from its base date.
        for change in self._late_rows(reader, task, progress):
            yield change._replace(date=dt.date.min) if change.date <= task.rulebook.base_date else change

    def _late_rows(self, reader: Reader, task: _Task, progress: Progress) -> Iterator[Change]:
        tables, period = (
            ["index_levels", "disruptions", *self.tables_read(task.rulebook)],
            (progress.inputs_as_of, task.inputs.as_of),
        )
        last_day = max(as_date(task.end), progress.through)
        return (own for own in late_strategy_rows(reader, task.rulebook, tables, period) if own.date <= last_day)

    def calculate(self, task: _Task, start: Day, causes: Causes) -> Outcome:
        rulebook = task.rulebook
        with task.warehouse.reading() as reader:
            last = as_day(reader.last_level_date(rulebook.id) or dt.date.min)
        # A day that was waiting lies before the day that ends its wait.
        since = min(start, last + ONE_DAY)
        since = since if since > as_day(rulebook.base_date) else EARLIEST
        decisions = decisions_for(task.inputs.tables_only(), rulebook.id)
        end = max(last_publishable(decisions, task.end), min(last, task.end), as_day(rulebook.base_date))
        feed = stored_feed(task.warehouse, task.inputs, rulebook, end, since)
        feed, tables, faults = _to_a_fault(feed, last)
        notices = [
            f"has the days of what it follows, so its {own.action} of {own.start} does nothing. Enter it for that "
            "index."
            for own in decisions
            if own.action.endswith("_market") and own.end >= since
        ]
        flags = list({flag.id: flag for flag in sorted(feed.flags, key=lambda flag: flag.day)[::-1]}.values())[::-1]
        if rulebook.record_from and (flags or faults):
            allowed = _release(task, feed, tables["levels"], flags, faults, decisions)
            if allowed.through is None:
                return Outcome(rulebook, self.name, as_date(since), task.end, {"holds": holds_table(allowed.holds)}, {})
            if allowed.holds:
                tables |= {
                    name: tables[name][tables[name]["date"] <= allowed.through] for name in ("levels", "workings")
                }
                tables["holds"] = holds_table(allowed.holds)
        accepted = [own for own in decisions if own.action == "accept_flags"]
        flags = [flag for flag in flags if not any(own.accepts(flag.id, flag.day) for own in accepted)]
        tables["exceptions"].insert(4, "step", self.name)
        told = [] if rulebook.holds_publication else [f"{flag.day} - {flag.kind}: {flag.detail}" for flag in flags]
        outcome = Outcome(
            rulebook, self.name, as_date(since), task.end, tables, self.failures(feed, tables), told, notices=notices
        )
        return judged(task, outcome, causes)


def _changes_within(reader: Reader, rulebook: AnyRulebook, since: dt.datetime) -> Iterator[Change]:
    """Members, their values and a calendar can all change while the levels stay as they are."""
    for name in (name for name in rulebook.follows if reader.progress(name, "levels")):
        yield from map(
            Change, filter(None, (reader.first_change(table, name, since) for table in ("adjustments", "workings")))
        )
        if day := reader.first_change("corrections", name, since):
            yield Change(day, f"the data of {name} changed from {day}, and its levels are left standing")
        if reader.own_value(name, "recorded_at", "history.rulebooks WHERE {own} AND superseded_at IS NULL") > since:
            yield Change(dt.date.min, f"the rulebook of {name} changed")
        if isinstance(followed := stored_rulebook(reader, name), StrategyRulebook):
            yield from _changes_within(reader, followed, since)


def _to_a_fault(feed: Feed, published: Day) -> tuple[Feed, Tables, list[Hold]]:
    """On record, the days before one that cannot be calculated are still published."""
    try:
        return feed, strategy_tables(feed), []
    except DayError as error:
        if not feed.rulebook.record_from or (day := as_day(error.day)) <= max(published, feed.base_date):
            raise
        feed, tables, earlier = _to_a_fault(feed.again(end=day - ONE_DAY), published)
        return feed, tables, earlier or [Hold(day, None, None, "no_level", str(error))]


def _release(
    task: _Task, feed: Feed, levels: pd.DataFrame, flags: list[Flag], faults: list[Hold], decisions: Sequence[Decision]
) -> Release:
    """Puts the levels to the gate. A strategy index's flags are not sized, so each one on record can hold its day."""
    with task.warehouse.reading() as reader:
        published = Published.since(reader, task.rulebook, as_date(feed.since), decisions)
    doubts = [
        FlagImpact(flag, (flag.day,), math.inf)
        for flag in flags
        if task.rulebook.holds_publication and flag.day >= published.record.first_day
    ]
    restated = max(published.restated_by(levels), default=EARLIEST)
    return release(published.record, Proposal(feed.base_date, task.end, restated, doubts, faults))
