"""The calculator of an index on record, which reads each fixed review from the record and decides only the others."""

import datetime as dt
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import groupby

import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.indices.equity.review.dates import Review, calendar_table, postponed, reviews_in
from index_pipelines.indices.equity.review.fixed import FixedReview, MarketAt, overrides_of
from index_pipelines.indices.equity.review.late_data import LATE_DATA, differences, late_data_id
from index_pipelines.indices.equity.review.reviews import Tables
from index_pipelines.indices.equity.review.screening import assumptions_logged_once
from index_pipelines.indices.equity.review.universe import stack_tables
from index_pipelines.indices.equity.review.weighting.merger_records import recorded_mergers
from index_pipelines.indices.equity.review.weighting.pro_forma import BASIS, rolled_forward
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.model import Rulebook

# A newer list of holidays can move a scheduled review by this many days. It is still the review that was fixed.
_SAME_REVIEW_DAYS = 7


@dataclass(frozen=True)
class OnRecordCalculator(EquityCalculator):
    """Calculates an index on record, whose announced reviews do not change when data arrives late.

    `record` has the reviews that are fixed. `market` has the data as of the time `as_of`, and `market_at` returns the
    data as of any other time.
    """

    record: Sequence[FixedReview]
    as_of: dt.datetime
    market_at: MarketAt
    _current_reviews: dict[Day, FixedReview] = field(default_factory=dict, init=False)
    """A cache of what `_up_to_date` returns, by implementation date."""

    @cached_property
    def fixed(self) -> dict[Day, FixedReview]:
        """Returns the fixed reviews by implementation date. A closure of the market can still postpone that date."""
        calendar = self.index_market.calendar
        by_date = {}
        for fixed_review in self.record:
            announced_for = fixed_review.announced_for
            review = replace(
                fixed_review.review, implementation_date=announced_for, effective_date=calendar.after(announced_for)
            )
            # A base date, or the date of a supplied composition, need not be a session.
            keeps_date = self.rulebook.composition == "supplied" or announced_for == as_day(self.rulebook.base_date)
            if not keeps_date:
                review = postponed(review, calendar)
            by_date[review.implementation_date] = replace(fixed_review, review=review)
        return by_date

    def calendar(self) -> Tables:
        """Returns the `calendar` table: the fixed reviews' dates as announced, and the others' as the rules say."""
        base_day = as_day(self.rulebook.base_date)
        tolerance = _SAME_REVIEW_DAYS if self.rulebook.composition == "reviews" else 0
        unfixed = reviews_in(super().calendar()["calendar"])
        # Each fixed review takes the place of the nearest scheduled review, if that is near enough to be the same.
        for day in self.fixed:
            gap_by_position = {}
            for position, review in enumerate(unfixed):
                gap = int(abs(day - review.implementation_date) / ONE_DAY)
                largest_gap = 0 if base_day in (day, review.implementation_date) else tolerance
                if gap <= largest_gap:
                    gap_by_position[position] = gap
            if gap_by_position:
                del unfixed[min(gap_by_position, key=gap_by_position.__getitem__)]
        reviews = unfixed + [fixed_review.review for fixed_review in self.fixed.values()]
        return {"calendar": calendar_table(sorted(reviews, key=lambda review: as_date(review.implementation_date)))}

    def universe(self, calendar: pd.DataFrame, since: Day = EARLIEST, earlier: pd.DataFrame | None = None) -> Tables:
        """Returns the tables of the universe step.

        Each review starts from the members that the record has before it.
        """
        parts: list[Tables] = []
        selected = None if earlier is None else earlier[earlier["implementation_date"] < since]
        batches = self._batches(calendar, since, lambda review: review.selection_date)
        for first_day, calendar_so_far, fixed_review in batches:
            if fixed_review:
                fixed_review = self._up_to_date(fixed_review, calendar_so_far, selected)
                recorded = {
                    "universe": _recorded_rows(fixed_review, "universe").astype({"selected": bool}),
                    "reserves": _recorded_rows(fixed_review, "reserves"),
                }
                self.results.decide(self.rulebook.id, first_day, recorded)
                measures = _recorded_measures(fixed_review, "universe")
                exceptions = _recorded_exceptions(fixed_review, "universe")
                parts.append(recorded | {"measures": measures, "exceptions": exceptions})
            else:
                parts.append(super().universe(calendar_so_far, first_day, selected))
            selected = pd.concat([selected, parts[-1]["universe"].query("selected")], ignore_index=True)
        return _join_batches(self.rulebook, parts)

    def selected_members(self, calendar: pd.DataFrame) -> tuple[pd.DataFrame, Callable[[], Tables]]:
        """Returns the whole `universe` table, and a function that returns all the tables of the universe step."""
        tables = self.universe(calendar)
        return tables["universe"], lambda: tables

    def weights(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day = EARLIEST) -> Tables:
        """Returns the tables of the weights step.

        A fixed review is also decided afresh, but only to report how the present data would change it.
        """
        parts: list[Tables] = []
        batches = self._batches(calendar, since, lambda review: review.determination_date)
        for first_day, calendar_so_far, fixed_review in batches:
            if fixed_review:
                fixed_review = self._up_to_date(fixed_review, calendar_so_far, universe)
                weights = self._rolled_weights(fixed_review).drop(columns=BASIS)
                late_data = self._late_data_notice(fixed_review.review, weights, calendar_so_far, universe)
                recorded = {"weights": weights, "measures": _recorded_measures(fixed_review, "weights")}
                self.results.decide(self.rulebook.id, first_day, recorded)
                exceptions = pd.concat([_recorded_exceptions(fixed_review, "weights"), late_data])
                parts.append(recorded | {"exceptions": exceptions})
            else:
                parts.append(super().weights(calendar_so_far, universe, first_day))
        return _join_batches(self.rulebook, parts)

    def released(self, calendar: pd.DataFrame, since: Day) -> list[Review]:
        """Lists the reviews on record from `since` that are released by `end`, or that are fixed already."""
        assert self.rulebook.record_from
        return [
            review
            for review in reviews_in(calendar)
            if review.implementation_date >= max(since, as_day(self.rulebook.record_from))
            and (review.release_date <= self.end or review.implementation_date in self.fixed)
        ]

    def fix(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day) -> Tables:
        """Returns the record as it will be once the levels are published up to `end`.

        `fixed_reviews` has all the fixed reviews, and `fixed_weights` has the weights of the reviews that `released`
        lists for `since`. If it lists none, no tables are returned.
        """
        record = dict(self.fixed)
        weights = []
        for review in self.released(calendar, since):
            day = review.implementation_date
            calendar_so_far = calendar[calendar["implementation_date"] <= day]
            through = min(self.end, day)
            if day in record:
                fixed_review = self._up_to_date(record[day], calendar_so_far, universe)
                weights.append(self._rolled_weights(fixed_review))
            else:
                weights.append(_weights_to_fix(self, calendar_so_far, universe, day)["weights"])
                _, index_market = self._rules_and_market(review)
                fixed_review = FixedReview(
                    review=review,
                    announced_for=day,
                    through=through,
                    inputs_as_of=self.as_of,
                    revised_as_of=None,
                    overrides=overrides_of(index_market, review),
                    table=Tables().__getitem__,  # The review has no stored rows yet.
                    results=self.results,
                )
            record[day] = replace(fixed_review, through=through)
        if not weights:
            return {}
        return {
            "fixed_reviews": _fixed_reviews_table(list(record.values())),
            "fixed_weights": pd.concat(weights, ignore_index=True),
        }

    def _batches(
        self, calendar: pd.DataFrame, since: Day, data_date: Callable[[Review], Day]
    ) -> Iterator[tuple[Day, pd.DataFrame, FixedReview | None]]:
        """Yields the reviews that are due from `since` in batches: each fixed review alone, and the others in runs.

        A review is due once its `data_date` has passed. Each batch is its first implementation date, the calendar up to
        its last review, and its fixed review or None.
        """
        due_days = [review.implementation_date for review in reviews_in(calendar) if data_date(review) <= self.end]
        due_days = [day for day in due_days if day >= since]
        for _, days in groupby(due_days, lambda day: day if day in self.fixed else None):
            batch = list(days)
            yield batch[0], calendar[calendar["implementation_date"] <= batch[-1]], self.fixed.get(batch[0])

    def _rules_and_market(self, review: Review) -> tuple[Rulebook, IndexMarket]:
        """Returns the rules in force for a review, and the market as those rules see it."""
        rules = self.rulebook.on(as_date(review.implementation_date))
        return rules, index_market_of(rules, self.market, self.end)

    def _up_to_date(
        self, fixed_review: FixedReview, calendar: pd.DataFrame, universe: pd.DataFrame | None
    ) -> FixedReview:
        """Returns a fixed review, decided again on the data of its time if an exit or an override calls for that."""
        day = fixed_review.review.implementation_date
        rules, index_market = self._rules_and_market(fixed_review.review)
        if day not in self._current_reviews and fixed_review.is_overtaken(rules, index_market, self.market_at):
            fixed_review = replace(
                fixed_review, revised_as_of=self.as_of, overrides=overrides_of(index_market, fixed_review.review)
            )
            market = fixed_review.market(self.rulebook.id, self.market_at)
            end = max(fixed_review.through, fixed_review.review.release_date)
            results = self._results_behind(fixed_review).trial()

            @cache
            def revised_tables() -> Tables:
                calculator = EquityCalculator(self.rulebook, market, end, results=results)
                return _decide_afresh(calculator, calendar, universe, day)

            fixed_review = replace(fixed_review, table=lambda name: revised_tables()[name])
        return self._current_reviews.setdefault(day, fixed_review)

    def _results_behind(self, fixed_review: FixedReview) -> Results:
        """Returns the stored results on which to decide a fixed review again.

        They are the results of the review's time, unless the index's parent is on record. The present results of such a
        parent include the same exits, and none of the late data.
        """
        parent = self.rulebook.parent
        record = self.results.between(parent, "fixed_reviews") if parent else None
        return fixed_review.results if record is None or record.empty else self.results

    def _rolled_weights(self, fixed_review: FixedReview) -> pd.DataFrame:
        """Returns a fixed review's weights, with the index shares of its pro forma brought up to `end`."""
        rows = _recorded_rows(fixed_review, "fixed_weights")
        unknown_ids = rows["security_id"][self.market.securities.positions(rows["security_id"]) < 0]
        if len(unknown_ids):
            security_id = unknown_ids.iloc[0]
            raise DataError(
                f"the review of {fixed_review.review.implementation_date} is fixed with {security_id}, which "
                "securities no longer has. Load its row again, or reopen that review."
            )
        if self.rulebook.composition == "supplied":
            return rows
        rules, index_market = self._rules_and_market(fixed_review.review)
        mergers = recorded_mergers(index_market, fixed_review.table("measures")) if rules.share_updates else []
        return rolled_forward(rules, index_market, fixed_review.review, rows, mergers, fixed_review.through, self.end)

    def _late_data_notice(
        self, review: Review, weights: pd.DataFrame, calendar: pd.DataFrame, universe: pd.DataFrame
    ) -> pd.DataFrame:
        """Returns a row of `exceptions` that says how the present data would change a fixed review, if it would."""
        exception_log = ExceptionLog()
        day = review.implementation_date
        fresh_weights = None
        try:
            calculator = EquityCalculator(self.rulebook, self.market, self.end, results=self.results.trial())
            fresh_weights = _decide_afresh(calculator, calendar, universe, day)["fixed_weights"]
            changes = differences(weights, fresh_weights)
        except DataError as error:
            changes = f"it could not be decided: {str(error).splitlines()[0].rstrip('.')}"
        if changes:
            exception_log.review = day
            remedy = f"`index-pipelines reopen {self.rulebook.id} {day}` decides it again."
            detail = f"The review of {day} is fixed, and stands. On the present data, {changes}. {remedy}"
            exception_log.add(review.release_date, None, LATE_DATA, detail, late_data_id(day, fresh_weights))
        return exception_log.frame()


def _decide_afresh(
    calculator: EquityCalculator, calendar: pd.DataFrame, universe: pd.DataFrame | None, day: Day
) -> Tables:
    """Decides a calendar's last review afresh, and returns the tables that a fixed review has.

    `day` is that review's implementation date, and `universe` has the members of the reviews before it.
    """
    earlier = None if universe is None else universe[universe["implementation_date"] < day]
    universe_tables = calculator.universe(calendar, day, earlier)
    universe_so_far = pd.concat([earlier, universe_tables["universe"]], ignore_index=True)
    weights_tables = _weights_to_fix(calculator, calendar, universe_so_far, day)
    steps = {"universe": universe_tables, "weights": weights_tables}
    of_both_steps = {
        name: pd.concat([tables[name].assign(step=step) for step, tables in steps.items()])
        for name in ("exceptions", "measures")
    }
    return universe_tables | of_both_steps | {"fixed_weights": weights_tables["weights"]}


def _weights_to_fix(calculator: EquityCalculator, calendar: pd.DataFrame, universe: pd.DataFrame, day: Day) -> Tables:
    """Returns the tables of the weights step from `day`, with the columns of `fixed_weights` in `weights`."""
    tables = calculator.weights_with_basis(calendar, universe, day)
    if calculator.rulebook.composition == "supplied":
        rows = tables["weights"]
        tables["weights"] = rows.assign(
            value=float("nan"), struck_shares=rows["index_shares"], struck_on=rows["implementation_date"]
        )
    return tables


def _recorded_rows(fixed_review: FixedReview, table: str) -> pd.DataFrame:
    """Returns a fixed review's rows of a table, with the review's present implementation date."""
    return fixed_review.table(table).assign(
        implementation_date=fixed_review.review.implementation_date.astype("datetime64[us]")
    )


def _recorded_measures(fixed_review: FixedReview, step: str) -> pd.DataFrame:
    """Returns the rows of `measures` that one step of a fixed review recorded."""
    rows = _recorded_rows(fixed_review, "measures")
    return rows[rows["step"] == step].drop(columns="step")


def _recorded_exceptions(fixed_review: FixedReview, step: str) -> pd.DataFrame:
    """Returns the rows of `exceptions` that one step of a fixed review recorded, without notices of late data."""
    rows = fixed_review.table("exceptions")
    rows = rows[(rows["step"] == step) & (rows["kind"] != LATE_DATA)].drop(columns="step")
    return rows.assign(review=fixed_review.review.implementation_date.astype("datetime64[us]"))


def _join_batches(rulebook: Rulebook, parts: Sequence[Tables]) -> Tables:
    """Joins the tables of several batches of reviews."""
    tables = stack_tables(parts)
    # What is assumed for the whole index is logged only at the first review that assumes it.
    exceptions = tables["exceptions"]
    ids = exceptions["finding_id"]
    is_repeat = ids.isin(assumptions_logged_once(rulebook)) & ids.duplicated()
    return tables | {"exceptions": exceptions[~is_repeat]}


def _fixed_reviews_table(record: Sequence[FixedReview]) -> pd.DataFrame:
    """Returns fixed reviews as the `fixed_reviews` table."""
    times = {
        name: pd.Series([getattr(fixed_review, name) for fixed_review in record], dtype="datetime64[us]")
        for name in ("announced_for", "through", "inputs_as_of", "revised_as_of")
    }
    overrides = pd.Series([fixed_review.overrides or None for fixed_review in record], dtype="str")
    return (
        calendar_table([fixed_review.review for fixed_review in record])
        .drop(columns="effective_date")
        .assign(**times, overrides=overrides)
    )
