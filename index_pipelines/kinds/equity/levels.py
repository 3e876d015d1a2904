"""The `levels` step of an equity index: when its stored levels are out of date, and why.

The runner asks `changes` from which day to calculate, and `propose` for the levels, which `proposed.py` calculates. If
a published level moves, the gate asks `causes` for the loads and restatements behind the move.
"""

import datetime as dt
from collections.abc import Iterator

from index_pipelines.indices.causes import Change, source_changed
from index_pipelines.indices.holds import Hold
from index_pipelines.kinds.equity.checks import CHECKS
from index_pipelines.kinds.equity.proposed import ProposedEquityLevels
from index_pipelines.kinds.equity.reviews import Universe, Weights
from index_pipelines.kinds.equity.step import UPCOMING, EquityStep
from index_pipelines.kinds.step import LevelsStep, ProposedLevels, Task
from index_pipelines.market.arrays import Day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.reviews import undecided_since
from index_pipelines.store.reader import Progress, Reader


class Levels(EquityStep, LevelsStep[Rulebook]):
    """The last step of an equity index, which turns the reviews' weights into daily levels."""

    after = ("calendar", "weights")
    checks = CHECKS["levels"]
    description = "Closing levels and divisors, with the adjustments and exceptions behind them."

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return end + UPCOMING if ahead else end

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        """Returns the followed indices only if a segment, or a rule that acts between reviews, may read them."""
        may_read = rulebook.segments or any(rules.changes_between_reviews for _, rules in rulebook.eras)
        return rulebook.follows if may_read else {}

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        due = list(super().changes(reader, task, progress))
        yield from due
        if day := undecided_since(reader, task.rulebook.id, progress.recorded_at):
            yield Change(min(day, progress.through))
        if any(rules.selection.replace_leavers for _, rules in task.rulebook.eras):
            first_changed = reader.first_change("reserves", task.rulebook.id, progress.recorded_at)
            if first_changed:
                yield Change(first_changed)
        # If new days are due, they are calculated anyway, so only the rows that reach the stored days count.
        yield from self.late_rows(reader, task, progress, progress.through if due else dt.date.max)

    def causes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        """Yields the loads that reach the levels or their reviews, and the changes in followed indices."""
        index_id = task.rulebook.id
        since = progress.recorded_at
        loads = list(self.late_rows(reader, task, progress))
        reviews_changed = any(reader.first_change(table, index_id, since) for table in (*self.after, "reserves"))
        if reviews_changed or undecided_since(reader, index_id, since):
            # A load can also move the levels by changing a review.
            for step in (Weights(), Universe()):
                known_causes = {change.cause.id for change in loads if change.cause}
                review_loads = step.late_rows(reader, task, progress)
                loads += [change for change in review_loads if change.cause and change.cause.id not in known_causes]
        yield from loads
        for followed_id, role in task.rulebook.follows.items():
            changed_days = [reader.first_change(table, followed_id, since) for table in ("weights", "levels")]
            first = min(filter(None, changed_days), default=dt.date.max)
            if first <= progress.through:
                yield Change(first, source_changed(followed_id, f"its {role}, {followed_id}, changed from {first}"))

    def propose(self, task: Task[Rulebook], start: Day, fault: Hold | None) -> ProposedLevels:
        return ProposedEquityLevels(self, task, start, fault)
