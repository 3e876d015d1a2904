"""Takes one step of one index from stored inputs to stored results: calculate, check, and only then commit."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import dataclass, field, replace

import pandas as pd

from index_pipelines.errors import DataError, DayError, IndexPipelinesError
from index_pipelines.home import Home
from index_pipelines.market.arrays import EARLIEST, LATEST, Day, as_date, as_day
from index_pipelines.operations.bridging import bridged
from index_pipelines.operations.corrections import Verdict, judge
from index_pipelines.operations.holds import Hold, holds_in
from index_pipelines.operations.inputs import Inputs
from index_pipelines.operations.levels_step import LevelsStep
from index_pipelines.operations.registry import find_rulebook, root_of
from index_pipelines.operations.resuming import first_review, members_needed, prices_needed
from index_pipelines.operations.staleness import causes_of, outdating, require_same_past
from index_pipelines.operations.stored_record import retired_on, steps_for
from index_pipelines.quality.flags import FLAG_KINDS
from index_pipelines.quality.scope import flag_id
from index_pipelines.results.checks import checks_of
from index_pipelines.review.dates import Review, reviews_in
from index_pipelines.review.late_data import LATE_DATA
from index_pipelines.review.steps import DecrementSteps, Steps, Tables, marked_on_record, steps_of
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.warehouse.reader import Reader

FLAGS_CHECK = "suspicious_data"
FLAGGED_STEPS = ("weights", "levels")


@dataclass(frozen=True)
class Outcome:
    """A step's results from `since` to `end`, and the breaches that each check found in them."""

    rulebook: AnyRulebook
    step: str
    since: dt.date
    end: Day
    tables: Tables
    failures: dict[str, list[str]]
    opening_shares: Mapping[str, pd.Series] = field(default_factory=dict)
    flags: list[str] | None = None
    """Suspicious data that stops nothing."""
    verdict: Verdict | None = None
    notices: list[str] = field(default_factory=list)
    """What an operator should be told once."""

    @property
    def passed(self) -> bool:
        return not any(self.failures.values())

    @property
    def holds(self) -> list[Hold]:
        """What keeps later days of an index on record from being published."""
        return holds_in(self.tables["holds"]) if "holds" in self.tables else []

    @property
    def withheld(self) -> bool:
        """Whether a hold or a wait for approval leaves all of the step's results as they are."""
        return self.step not in self.tables or bool(self.verdict and self.verdict.hold)

    @property
    def warnings(self) -> list[str]:
        """What the command line says."""
        flags = (
            [f"{len(self.flags):,} suspicious, noted in exceptions. The last: {self.flags[-1]}"] if self.flags else []
        )
        return [f"{self.rulebook.id}: {text}" for text in [*flags, *self.notices]]


class Pipeline:
    """One run's view of a home. Its indices share one state of the inputs, and all that is worked out from it."""

    def __init__(self, home: Home, inputs: Inputs | None = None) -> None:
        self.home = home
        self.inputs = inputs or Inputs(home.warehouse)
        self.warnings: list[str] = []
        self._rulebooks: dict[str, AnyRulebook] = {}

    def rulebook(self, index_id: str) -> AnyRulebook:
        """An index's rules as they were when this run first asked, so that all its steps follow the same ones."""
        if index_id not in self._rulebooks:
            self._rulebooks[index_id] = find_rulebook(self.home, index_id)
        return self._rulebooks[index_id]

    def outdated(self, rulebook: AnyRulebook, to: Day = LATEST) -> dict[str, dt.date]:
        """The steps that a run must take, each with the first date that is missing or out of date."""
        try:
            end, last_level = (self._end(rulebook, step, to) for step in ("calendar", "levels"))
            with self.home.warehouse.reading() as reader:
                reviews = reviews_in(reader.results("calendar", rulebook.id))
            # The next year's first review can fall due before the stored calendar has it.
            if isinstance(rulebook, Rulebook) and reviews:
                reviews = reviews_in(Steps(rulebook, self.inputs.market(end), end).calendar()["calendar"])
        except IndexPipelinesError:
            return dict.fromkeys(steps_of(rulebook), dt.date.min)
        stale: dict[str, dt.date] = {}
        with self.home.warehouse.reading() as reader:
            for step in steps_of(rulebook):
                changes = outdating(
                    reader, rulebook, step, reviews, last_level if step == "levels" else end, self.inputs.as_of
                )
                if dates := [*stale.values(), *(change.date for change in changes)]:
                    stale[step] = min(dates)
        return stale

    def calculate(self, rulebook: AnyRulebook, step: str, to: Day = LATEST, again_from: Day = LATEST) -> Outcome:
        """Calculates what is missing or out of date, and all from `again_from`, up to a day or the last prices."""
        self.inputs.require_base_date(rulebook)
        end, as_of = self._end(rulebook, step, to), self.inputs.as_of
        with self.home.warehouse.reading() as reader:
            require_same_past(reader, rulebook)
            for name in (name for name in steps_of(rulebook)[step] if not reader.progress(rulebook.id, name)):
                raise DataError(f"there is no {name} yet. Materialise that first.")
            reviews = reviews_in(reader.results("calendar", rulebook.id))
            changes = outdating(reader, rulebook, step, reviews, end, as_of)
            causes = causes_of(reader, rulebook, changes, as_of) if step == "levels" else []
        start = min([again_from, *(as_day(change.date) for change in changes)])
        outcome = self._resumed_or_whole(rulebook, step, reviews, start, end)
        if step != "levels" or not outcome.passed or outcome.withheld:
            return outcome
        if "fixed_reviews" in outcome.tables and (stale := self.outdated(rulebook, to).keys() - {"levels"}):
            raise DataError(f"a review is to be fixed, and the {min(stale)} is out of date. Materialise that first.")
        with self.home.warehouse.reading() as reader:
            currency = root_of(self.home, rulebook).currency
            verdict = judge(reader, rulebook, currency, outcome.tables["levels"], outcome.since, causes)
            tables = dict(outcome.tables)
            if verdict.frozen and isinstance(rulebook, Rulebook):
                tables["adjustments"] = bridged(
                    reader, rulebook, tables["levels"], tables["adjustments"], outcome.opening_shares, verdict.frozen
                )
        return replace(outcome, tables=tables, verdict=verdict)

    def _end(self, rulebook: AnyRulebook, step: str, to: Day) -> Day:
        """Only retirement, or prices that are withdrawn, cut short what is stored; and never a fixed review.

        Levels can have stopped before the day that a run went up to.
        """
        with self.home.warehouse.reading() as reader:
            stored, last, fixed = reader.last_level_date(rulebook.id), retired_on(reader, rulebook.id), None
            if step != "levels":
                stored = reader.value("SELECT max(through) FROM progress WHERE index_id = ?", rulebook.id)
                fixed = reader.value("SELECT max(release_date) FROM fixed_reviews WHERE index_id = ?", rulebook.id)
        end = min(max(to, as_day(stored or dt.date.min)), self.inputs.price_span[1], as_day(last or dt.date.max))
        return max(end, as_day(rulebook.base_date), as_day(fixed or dt.date.min))

    def _resumed_or_whole(
        self, rulebook: AnyRulebook, step: str, reviews: list[Review], start: Day, end: Day
    ) -> Outcome:
        fault: DayError | None = None
        while True:
            try:
                return self._attempt(rulebook, step, reviews, start, end, fault)
            except DataError as error:
                if start > as_day(rulebook.base_date):
                    # It may only be that this needs more of the past than was read. If not, the error comes again.
                    start = EARLIEST
                elif step == "levels" and isinstance(error, DayError) and self._spares_a_day(rulebook, error, fault):
                    fault = error
                else:
                    raise

    def _spares_a_day(self, rulebook: AnyRulebook, error: DayError, earlier: DayError | None) -> bool:
        """On record, the days before one that cannot be calculated are still published."""
        with self.home.warehouse.reading() as reader:
            first = max(reader.last_level_date(rulebook.id) or rulebook.base_date, rulebook.base_date)
        return bool(rulebook.record_from) and first < error.day < (earlier.day if earlier else dt.date.max)

    def _attempt(
        self, rulebook: AnyRulebook, step: str, reviews: list[Review], start: Day, end: Day, fault: DayError | None
    ) -> Outcome:
        steps: Steps | DecrementSteps
        since, notices = dt.date.min, list[str]()
        shares: Mapping[str, pd.Series] = {}
        if not isinstance(rulebook, Rulebook):
            with self.home.warehouse.reading() as reader:
                underlying = reader.results("levels", rulebook.underlying, through=as_date(end))
            steps = DecrementSteps(
                rulebook, underlying[underlying["currency"] == root_of(self.home, rulebook).currency]
            )
            tables = steps.levels()
        elif step == "calendar":
            steps = steps_for(self.home.warehouse, self.inputs, rulebook, end, end)
            tables = steps.calendar()
        elif step == "levels":
            run = LevelsStep(self.home.warehouse, self.inputs, rulebook, reviews, start, end, fault)
            steps, since, tables, shares, notices = run.steps, run.since, run.tables, run.opening_shares, run.notices
            end = run.through
            if "levels" not in tables:
                return Outcome(rulebook, step, since, end, tables, {})
        else:
            steps, since, tables, notices = self._reviews(rulebook, step, reviews, start, end)
        if "levels" in tables:
            tables["levels"] = marked_on_record(tables["levels"], rulebook.record_from)
        if "exceptions" in tables:
            noted = tables["exceptions"]
            tables["exceptions"] = noted.assign(step=pd.Series(step, noted.index, "str"))[
                [*noted.columns[:-1], "step", "review"]
            ]
        failures = {check.name: check.failures(steps, tables) for check in checks_of(rulebook, step)}
        flags = None
        if isinstance(steps, Steps) and step in FLAGGED_STEPS:
            holding, on_record = steps.rulebook.holds_publication, bool(rulebook.record_from)
            # On record, the flags that matter are in `holds`.
            flags = [] if holding and on_record else _open_flags(steps, tables["exceptions"], since)
            if holding and not on_record:
                remedy = (
                    "The rulebook holds publication: correct the data, or load an accept_flags row into disruptions."
                )
                failures[FLAGS_CHECK], flags = [*flags[:20], remedy] if flags else [], None
        return Outcome(rulebook, step, since, end, tables, failures, shares, flags, notices=notices)

    def _reviews(
        self, rulebook: Rulebook, step: str, reviews: list[Review], start: Day, end: Day
    ) -> tuple[Steps, dt.date, Tables, list[str]]:
        first = first_review(reviews, step, start, end)
        since = min(start, reviews[first].implementation_date) if first > 0 else EARLIEST
        with self.home.warehouse.reading() as reader:
            calendar, selected = (
                reader.results("calendar", rulebook.id),
                members_needed(reader, rulebook, reviews, first),
            )
            said = _said_once(reader, rulebook.id, step, as_date(since))
            told = reader.results("exceptions", rulebook.id, where=f"kind = '{LATE_DATA}'")["detail"]
            first_price = prices_needed(reader, rulebook, reviews, first)
        steps = steps_for(self.home.warehouse, self.inputs, rulebook, first_price, end)
        tables = (
            steps.universe(calendar, since, selected)
            if step == "universe"
            else steps.weights(calendar, selected, since)
        )
        noted = tables["exceptions"] = tables["exceptions"][~tables["exceptions"]["detail"].isin(said)]
        news = noted["detail"][(noted["kind"] == LATE_DATA) & ~noted["detail"].isin(told)]
        return steps, as_date(since), tables, news.tolist()


def _open_flags(steps: Steps, exceptions: pd.DataFrame, since: dt.date) -> list[str]:
    """The flags of the days or reviews that a step has just calculated, less those that someone has accepted."""
    accepted = [decision for decision in steps.view.decisions if decision.action == "accept_flags"]
    rows = exceptions[
        exceptions["kind"].isin(FLAG_KINDS) & (exceptions["review"].fillna(exceptions["date"]) >= pd.Timestamp(since))
    ]
    return [
        f"{row['date']:%Y-%m-%d} {row['security_id'] or '-'} {row['kind']}: {row['detail']}"
        for row in rows.fillna({"security_id": ""}).to_dict("records")
        if not any(
            d.accepts(flag_id(row["security_id"], row["kind"], row["detail"]), as_day(row["date"])) for d in accepted
        )
    ]


def _said_once(reader: Reader, index_id: str, step: str, since: dt.date) -> list[str]:
    """The blank screens that earlier reviews have noted, which are not noted again."""
    sql = "SELECT detail FROM exceptions WHERE index_id = ? AND step = ? AND review < ? AND detail LIKE 'A blank %'"
    return [detail for (detail,) in reader.rows(sql, index_id, step, since)]
