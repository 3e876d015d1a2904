"""The steps that decide an index's reviews: when they are, who is in, and with what weight."""

import datetime as dt
from abc import abstractmethod
from collections.abc import Iterator

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.causes import Change
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.on_record import OnRecordCalculator
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.late_data import LATE_DATA
from index_pipelines.indices.equity.review.reviews import Reviews, Tables
from index_pipelines.indices.equity.review.screening import noted_once
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.holds import Fault
from index_pipelines.kinds.equity.checks import CHECKS
from index_pipelines.kinds.equity.resuming import members_needed, prices_needed
from index_pipelines.kinds.equity.step import UPCOMING, SecuritiesStep, calculation_of
from index_pipelines.kinds.equity.undecided import undecided_review
from index_pipelines.kinds.step import Outcome, PreparingStep, Task
from index_pipelines.market.arrays import EARLIEST, Day, as_date, as_day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.reviews import index_notes, stored_reviews
from index_pipelines.store.reader import Progress, Reader


class _ReviewStep(SecuritiesStep, PreparingStep[Rulebook]):
    def falls_due(self, review: Review, through: dt.date, end: dt.date) -> bool:
        """Whether the days after `through` bring work on a review."""
        return through < as_date(review.selection_date) <= end

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        through, end = progress.through, as_date(task.end)
        yield from self.late_rows(reader, task, progress)
        # An earlier end means that the later days were taken back.
        if end < through or end.year > through.year:
            yield Change(min(end, through) + dt.timedelta(days=1))
        # Not the stored ones: the next year's first review can fall due before the calendar has it.
        reviews = Reviews(task.rulebook, task.inputs.market(task.end), task.end).dates() if end > through else []
        yield from (Change(as_date(r.implementation_date)) for r in reviews if self.falls_due(r, through, end))


class Calendar(_ReviewStep):
    name, checks = "calendar", CHECKS["calendar"]
    description = "Review calendar: the selection, determination, release and implementation dates."

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return end + UPCOMING * ahead

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        return {}

    def calculate(self, task: Task[Rulebook], start: Day) -> Outcome:
        calculator = calculation_of(task, task.end, task.end)
        return self.checked(calculator, dt.date.min, task.end, calculator.calendar())


class _Deciding(_ReviewStep):
    data_date: str
    """The date of a review on which it can be made."""

    @abstractmethod
    def decide(
        self, calculator: EquityCalculator, calendar: pd.DataFrame, selected: pd.DataFrame, since: Day
    ) -> Tables:
        """The results of the reviews from `since`."""

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        made = [r for r in stored_reviews(reader, task.rulebook.id) if as_date(r.selection_date) <= end]
        return max((as_date(r.effective_date if ahead else r.selection_date) for r in made), default=end)

    def calculate(self, task: Task[Rulebook], start: Day) -> Outcome:
        rulebook = task.rulebook
        with task.warehouse.reading() as reader:
            calendar, reviews = reader.results("calendar", rulebook.id), stored_reviews(reader, rulebook.id)
            if blocked := undecided_review(reader, rulebook.id, self.after):
                calendar, reviews = (
                    blocked.before(calendar),
                    [r for r in reviews if r.implementation_date < blocked.day],
                )
            if failed := undecided_review(reader, rulebook.id, (self.name,)):
                start = min(start, failed.day)
            published = min(as_day(reader.last_level_date(rulebook.id) or EARLIEST), task.end)
            # At least the latest review that is due is made again.
            due = [review for review in reviews if getattr(review, self.data_date) <= task.end]
            first = next((at for at, review in enumerate(due) if review.effective_date >= start), len(due) - 1)
            since = min(start, reviews[first].implementation_date) if first > 0 else EARLIEST
            selected = members_needed(reader, rulebook, reviews, first)
            first_price = prices_needed(reader, rulebook, reviews, first)
            stored = [note for note in index_notes(reader, rulebook.id) if note.step == self.name]
        calculator = calculation_of(task, first_price, task.end)
        try:
            tables = self.decide(calculator, calendar, selected, since)
        except DataError as error:
            failing = [review for review in reviews[1:] if as_date(review.implementation_date) == error.review]
            # Only a calculation from the base date has read enough of the past to be sure that the review fails.
            if since > EARLIEST or not failing or not _can_wait(calculator, failing[0], published):
                raise
            tables = self._decide_before(
                calculation_of(task, first_price, task.end), calendar, selected, failing[0], error
            )
        said = noted_once(rulebook) & {note.finding_id for note in stored if note.review < as_date(since)}
        noted = tables["exceptions"] = tables["exceptions"][~tables["exceptions"]["finding_id"].isin(said)]
        untold = (noted["kind"] == LATE_DATA) & ~noted["finding_id"].isin({note.finding_id for note in stored})
        return self.checked(calculator, as_date(since), task.end, tables, noted["detail"][untold].tolist())

    def _decide_before(
        self,
        calculator: EquityCalculator,
        calendar: pd.DataFrame,
        selected: pd.DataFrame,
        review: Review,
        error: DataError,
    ) -> Tables:
        """Decides the reviews before one that fails, and notes that one."""
        exception_log = ExceptionLog()
        exception_log.review = review.implementation_date
        exception_log.add(getattr(review, self.data_date), None, Fault.NO_REVIEW.value, str(error))
        tables = self.decide(
            calculator, calendar[calendar["implementation_date"] < exception_log.review], selected, EARLIEST
        )
        return tables | {"exceptions": pd.concat([tables["exceptions"], exception_log.frame()], ignore_index=True)}


def _can_wait(calculator: EquityCalculator, review: Review, published: Day) -> bool:
    """Says whether a review can stay undecided, as nothing that has gone out rests on it."""
    is_fixed = isinstance(calculator, OnRecordCalculator) and review.implementation_date in calculator.fixed
    return not is_fixed and bool(review.implementation_date >= published)


class Universe(_Deciding):
    name, after, checks, data_date = "universe", ("calendar",), CHECKS["universe"], "selection_date"
    description = "Eligible universe: each review's candidates, and why each is in or out."
    screens_candidates = True

    def decide(
        self, calculator: EquityCalculator, calendar: pd.DataFrame, selected: pd.DataFrame, since: Day
    ) -> Tables:
        return calculator.universe(calendar, since, selected)


class Weights(_Deciding):
    name, after, checks, data_date = "weights", ("calendar", "universe"), CHECKS["weights"], "determination_date"
    description = "Target weights and index shares of each review, before and after capping."
    flags_data = True

    def falls_due(self, review: Review, through: dt.date, end: dt.date) -> bool:
        # Pro-forma shares follow the market until they are implemented.
        return as_date(review.determination_date) <= end and through < as_date(review.implementation_date)

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return super().last_day_read(reader, task, end, ahead=True)

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        yield from super().changes(reader, task, progress)
        # On record, this step tells what late data would do to a fixed review's members too.
        if task.rulebook.record_from:
            yield from Universe().late_rows(reader, task, progress)

    def decide(
        self, calculator: EquityCalculator, calendar: pd.DataFrame, selected: pd.DataFrame, since: Day
    ) -> Tables:
        return calculator.weights(calendar, selected, since)
