"""An index that follows another's levels, less a decrement."""

import datetime as dt
from collections.abc import Iterator

from index_pipelines.calculation.decrement import decrement_levels
from index_pipelines.engine.securities import marked_on_record
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Day, as_date
from index_pipelines.operations.decisions.corrections import judged
from index_pipelines.operations.kinds.step import Causes, Change, Outcome, Step, Task
from index_pipelines.results.checks import FOLLOWER_CHECKS
from index_pipelines.rulebook.model import DecrementRulebook
from index_pipelines.warehouse.reader import Progress, Reader


class DecrementLevels(Step[DecrementRulebook]):
    """Its one step. It is so quick that it always starts from the first day."""

    name, checks, publishes = "levels", FOLLOWER_CHECKS, True
    description = "Closing levels and divisors: the underlying's, less the decrement."

    def sources(self, rulebook: DecrementRulebook) -> list[tuple[str, str]]:
        return [(rulebook.underlying, "levels")]

    def causes(self, reader: Reader, task: Task[DecrementRulebook], progress: Progress) -> Iterator[Change]:
        underlying = task.rulebook.underlying
        sql = (
            "SELECT min(date), cause FROM restatements WHERE index_id = ? AND restated_at > ? GROUP BY ALL ORDER BY ALL"
        )
        for date, cause in reader.rows(sql, underlying, progress.recorded_at):
            yield Change(date, f"{underlying} was restated: {cause}")

    def calculate(self, task: Task[DecrementRulebook], start: Day, causes: Causes) -> Outcome:
        rulebook = task.rulebook
        with task.warehouse.reading() as reader:
            rows = reader.results("levels", rulebook.underlying, through=as_date(task.end))
        followed = rows[(rows["currency"] == task.currency) & rows["variant"].isin(rulebook.variants)]
        tables = {"levels": marked_on_record(decrement_levels(rulebook, followed), rulebook.record_from)}
        on_record = tables["levels"]["date"][tables["levels"]["on_record"]]
        if (followed["date"].isin(on_record) & ~followed["on_record"]).any():
            raise DataError(
                f"it is on record from {rulebook.record_from}, when {rulebook.underlying} is a back-test, which "
                f"nothing holds or fixes. Give {rulebook.underlying} a record_from that is no later."
            )
        outcome = Outcome(rulebook, self.name, dt.date.min, task.end, tables, self.failures(followed, tables))
        return judged(task, outcome, causes)
