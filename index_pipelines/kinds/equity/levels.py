"""The step that gives the levels of an index of securities: when they are out of date, and why."""

import datetime as dt
from collections.abc import Iterator

from index_pipelines.indices.causes import Change, source_changed
from index_pipelines.indices.holds import Hold
from index_pipelines.kinds.equity.checks import CHECKS
from index_pipelines.kinds.equity.proposed import ProposedEquityLevels
from index_pipelines.kinds.equity.reviews import Universe, Weights
from index_pipelines.kinds.equity.step import UPCOMING, SecuritiesStep
from index_pipelines.kinds.step import LevelsStep, ProposedLevels, Task
from index_pipelines.market.arrays import Day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.reviews import undecided_since
from index_pipelines.store.reader import Progress, Reader


class Levels(SecuritiesStep, LevelsStep[Rulebook]):
    after, checks = ("calendar", "weights"), CHECKS["levels"]
    description = "Closing levels and divisors, with the adjustments and exceptions behind them."

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return end + UPCOMING * ahead

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        return rulebook.follows if any(rules.changes_between_reviews for _, rules in rulebook.eras) else {}

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        due = list(super().changes(reader, task, progress))
        yield from due
        if day := undecided_since(reader, task.rulebook.id, progress.recorded_at):
            yield Change(min(day, progress.through))
        if any(rules.selection.replace_leavers for _, rules in task.rulebook.eras):
            yield from map(
                Change, filter(None, [reader.first_change("reserves", task.rulebook.id, progress.recorded_at)])
            )
        # New days are calculated anyway, so then only the rows that reach the old ones count.
        yield from self.late_rows(reader, task, progress, progress.through if due else dt.date.max)

    def causes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        index_id, since = task.rulebook.id, progress.recorded_at
        loads = list(self.late_rows(reader, task, progress))
        reviews_changed = any(reader.first_change(name, index_id, since) for name in (*self.after, "reserves"))
        if reviews_changed or undecided_since(reader, index_id, since):
            for step in (Weights(), Universe()):
                named = {change.cause.id for change in loads if change.cause}
                found = step.late_rows(reader, task, progress)
                loads += [change for change in found if change.cause and change.cause.id not in named]
        yield from loads
        for name, role in task.rulebook.follows.items():
            changes = [reader.first_change(table, name, since) for table in ("weights", "levels")]
            if (first := min(filter(None, changes), default=dt.date.max)) <= progress.through:
                yield Change(first, source_changed(name, f"its {role}, {name}, changed from {first}"))

    def propose(self, task: Task[Rulebook], start: Day, fault: Hold | None) -> ProposedLevels:
        return ProposedEquityLevels(self, task, start, fault)
