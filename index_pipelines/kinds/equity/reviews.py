"""The three steps that decide an index's reviews: their dates, their members and their weights.

The runner calls `changes` to learn whether a step is out of date, and then `calculate`. Each step reads the stored
results of the steps before it, calls the `EquityCalculator`, and returns an `Outcome` for the runner to commit.
"""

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
from index_pipelines.indices.equity.review.screening import assumptions_logged_once
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.holds import Fault
from index_pipelines.kinds.equity.checks import CHECKS
from index_pipelines.kinds.equity.resuming import first_price_day_of_reviews, members_needed
from index_pipelines.kinds.equity.step import UPCOMING, EquityStep, calculator_for
from index_pipelines.kinds.equity.undecided import undecided_review
from index_pipelines.kinds.step import Outcome, PreparingStep, Task
from index_pipelines.market.arrays import EARLIEST, Day, as_date, as_day
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.queries.reviews import index_notes, stored_reviews
from index_pipelines.store.reader import Progress, Reader


class _ReviewStep(EquityStep, PreparingStep[Rulebook]):
    """A step that is out of date when a review falls due, or when late data reaches a review."""

    def falls_due(self, review: Review, through: dt.date, end: dt.date) -> bool:
        """Says whether the days after `through`, up to `end`, bring work on a review."""
        return through < as_date(review.selection_date) <= end

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        through = progress.through
        end = as_date(task.end)
        yield from self.late_rows(reader, task, progress)
        # An earlier end means that the later days were taken back.
        if end < through or end.year > through.year:
            yield Change(min(end, through) + dt.timedelta(days=1))
        if end > through:
            # The stored calendar will not do: next year's first review can fall due before that calendar has it.
            for review in Reviews(task.rulebook, task.inputs.market(task.end), task.end).dates():
                if self.falls_due(review, through, end):
                    yield Change(as_date(review.implementation_date))


class Calendar(_ReviewStep):
    """The step that lists the dates of every review. It is quick, so it always starts from the base date."""

    name = "calendar"
    checks = CHECKS["calendar"]
    description = "Review calendar: the selection, determination, release and implementation dates."

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return end + UPCOMING if ahead else end

    def follows(self, rulebook: Rulebook) -> dict[str, str]:
        return {}

    def calculate(self, task: Task[Rulebook], start: Day) -> Outcome:
        calculator = calculator_for(task, task.end, task.end)
        return self.checked_outcome(calculator, dt.date.min, task.end, calculator.calendar())


class _DecidingStep(_ReviewStep):
    """A step that decides one part of each review: the members, or the weights."""

    data_date: str
    """The name of the `Review` field that has the date on which this step can decide the review."""

    @abstractmethod
    def decide(
        self, calculator: EquityCalculator, calendar: pd.DataFrame, selected: pd.DataFrame, since: Day
    ) -> Tables:
        """Returns the result tables of the reviews from `since` on. `selected` has the members already chosen."""

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        begun = [review for review in stored_reviews(reader, task.rulebook.id) if as_date(review.selection_date) <= end]
        last_days = (as_date(review.effective_date if ahead else review.selection_date) for review in begun)
        return max(last_days, default=end)

    def calculate(self, task: Task[Rulebook], start: Day) -> Outcome:
        """Decides the reviews that take effect from `start` on. A review that fails may be left undecided."""
        rulebook = task.rulebook
        with task.warehouse.reading() as reader:
            calendar = reader.results("calendar", rulebook.id)
            reviews = stored_reviews(reader, rulebook.id)
            if undecided_earlier := undecided_review(reader, rulebook.id, self.after):
                calendar = undecided_earlier.before(calendar)
                reviews = [review for review in reviews if review.implementation_date < undecided_earlier.day]
            if undecided_here := undecided_review(reader, rulebook.id, (self.name,)):
                start = min(start, undecided_here.day)
            last_published = min(as_day(reader.last_level_date(rulebook.id) or EARLIEST), task.end)
            # At least the latest review that is due is decided again.
            due = [review for review in reviews if getattr(review, self.data_date) <= task.end]
            first = next((number for number, review in enumerate(due) if review.effective_date >= start), len(due) - 1)
            since = min(start, reviews[first].implementation_date) if first > 0 else EARLIEST
            selected = members_needed(reader, rulebook, reviews, first)
            first_price = first_price_day_of_reviews(reader, rulebook, reviews, first)
            stored_notes = [note for note in index_notes(reader, rulebook.id) if note.step == self.name]

        calculator = calculator_for(task, first_price, task.end)
        try:
            tables = self.decide(calculator, calendar, selected, since)
        except DataError as error:
            failing = [review for review in reviews[1:] if as_date(review.implementation_date) == error.review]
            # Only a calculation from the base date has read enough of the past to be sure that the review fails.
            if since > EARLIEST or not failing or not _can_wait(calculator, failing[0], last_published):
                raise
            fresh_calculator = calculator_for(task, first_price, task.end)
            tables = self._decide_before(fresh_calculator, calendar, selected, failing[0], error)

        # Some findings are recorded only once, and an earlier review may already have them.
        already_noted = assumptions_logged_once(rulebook) & {
            note.finding_id for note in stored_notes if note.review < as_date(since)
        }
        exceptions = tables["exceptions"][~tables["exceptions"]["finding_id"].isin(already_noted)]
        tables["exceptions"] = exceptions
        stored_ids = {note.finding_id for note in stored_notes}
        is_new_late_data = (exceptions["kind"] == LATE_DATA) & ~exceptions["finding_id"].isin(stored_ids)
        notices = exceptions["detail"][is_new_late_data].tolist()
        return self.checked_outcome(calculator, as_date(since), task.end, tables, notices)

    def _decide_before(
        self,
        calculator: EquityCalculator,
        calendar: pd.DataFrame,
        selected: pd.DataFrame,
        review: Review,
        error: DataError,
    ) -> Tables:
        """Decides the reviews before a review that fails, and records the failure in `exceptions`."""
        exception_log = ExceptionLog()
        exception_log.review = review.implementation_date
        exception_log.add(getattr(review, self.data_date), None, Fault.NO_REVIEW.value, str(error))
        earlier_reviews = calendar[calendar["implementation_date"] < exception_log.review]
        tables = self.decide(calculator, earlier_reviews, selected, EARLIEST)
        return tables | {"exceptions": pd.concat([tables["exceptions"], exception_log.frame()], ignore_index=True)}


def _can_wait(calculator: EquityCalculator, review: Review, published: Day) -> bool:
    """Says whether a review can stay undecided, because nothing that is published depends on it."""
    is_fixed = isinstance(calculator, OnRecordCalculator) and review.implementation_date in calculator.fixed
    return not is_fixed and bool(review.implementation_date >= published)


class Universe(_DecidingStep):
    """The step that screens each review's candidates and selects the members."""

    name = "universe"
    after = ("calendar",)
    checks = CHECKS["universe"]
    data_date = "selection_date"
    description = "Eligible universe: each review's candidates, and why each is in or out."
    screens_candidates = True

    def decide(
        self, calculator: EquityCalculator, calendar: pd.DataFrame, selected: pd.DataFrame, since: Day
    ) -> Tables:
        return calculator.universe(calendar, since, selected)


class Weights(_DecidingStep):
    """The step that weights and caps each review's members, and sets their index shares."""

    name = "weights"
    after = ("calendar", "universe")
    checks = CHECKS["weights"]
    data_date = "determination_date"
    description = "Target weights and index shares of each review, before and after capping."
    flags_data = True

    def falls_due(self, review: Review, through: dt.date, end: dt.date) -> bool:
        # Pro-forma shares follow the market until they are implemented.
        return as_date(review.determination_date) <= end and through < as_date(review.implementation_date)

    def last_day_read(self, reader: Reader, task: Task[Rulebook], end: dt.date, *, ahead: bool) -> dt.date:
        return super().last_day_read(reader, task, end, ahead=True)

    def changes(self, reader: Reader, task: Task[Rulebook], progress: Progress) -> Iterator[Change]:
        yield from super().changes(reader, task, progress)
        # On record, this step also reports what late data would do to a fixed review's members.
        if task.rulebook.record_from:
            yield from Universe().late_rows(reader, task, progress)

    def decide(
        self, calculator: EquityCalculator, calendar: pd.DataFrame, selected: pd.DataFrame, since: Day
    ) -> Tables:
        return calculator.weights(calendar, selected, since)
