"""The steps of an index on record: a fixed review is read from the record, and only the others are decided."""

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
from index_pipelines.indices.equity.review.screening import noted_once
from index_pipelines.indices.equity.review.universe import stacked
from index_pipelines.indices.equity.review.weighting.merger_records import recorded_mergers
from index_pipelines.indices.equity.review.weighting.pro_forma import BASIS, rolled_forward
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_date, as_day
from index_pipelines.rulebook.model import Rulebook

# A newer list of holidays can move a scheduled review by this many days. It is still the one that was fixed.
_SAME_REVIEW = 7


@dataclass(frozen=True)
class OnRecordCalculator(EquityCalculator):
    """`record` has the reviews that are fixed. The market is that of `as_of`."""

    record: Sequence[FixedReview]
    as_of: dt.datetime
    market_at: MarketAt
    _standing: dict[Day, FixedReview] = field(default_factory=dict, init=False)

    @cached_property
    def fixed(self) -> dict[Day, FixedReview]:
        """The fixed reviews by implementation date, which a closure of the market can still put off."""
        calendar, moved = self.index_market.calendar, []
        for own in self.record:
            review = replace(
                own.review, implementation_date=own.announced_for, effective_date=calendar.after(own.announced_for)
            )
            # A base date, or that of a supplied composition, need not be a calculation day.
            stays = self.rulebook.composition == "supplied" or own.announced_for == as_day(self.rulebook.base_date)
            moved.append(replace(own, review=review if stays else postponed(review, calendar)))
        return {own.review.implementation_date: own for own in moved}

    def calendar(self) -> Tables:
        """The fixed reviews' dates as they were announced, and the others' as the rules give them."""
        base, reach = as_day(self.rulebook.base_date), _SAME_REVIEW * (self.rulebook.composition == "reviews")
        others = reviews_in(super().calendar()["calendar"])
        for day in self.fixed:
            gaps = [int(abs(day - review.implementation_date) / ONE_DAY) for review in others]
            same = [
                at
                for at, review in enumerate(others)
                if gaps[at] <= reach * (base not in (day, review.implementation_date))
            ]
            if same:
                del others[min(same, key=gaps.__getitem__)]
        reviews = [*others, *(own.review for own in self.fixed.values())]
        return {"calendar": calendar_table(sorted(reviews, key=lambda review: as_date(review.implementation_date)))}

    def universe(self, calendar: pd.DataFrame, since: Day = EARLIEST, earlier: pd.DataFrame | None = None) -> Tables:
        """Each review starts from the members that the record has before it."""
        parts: list[Tables] = []
        selected = None if earlier is None else earlier[earlier["implementation_date"] < since]
        for first, dates, own in self._runs(calendar, since, lambda review: review.selection_date):
            if own:
                own = self._as_it_stands(own, dates, selected)
                kept = {
                    "universe": _dated(own, "universe").astype({"selected": bool}),
                    "reserves": _dated(own, "reserves"),
                }
                self.results.decide(self.rulebook.id, first, kept)
                parts.append(
                    kept | {"measures": _measures(own, "universe"), "exceptions": _exceptions(own, "universe")}
                )
            else:
                parts.append(super().universe(dates, first, selected))
            selected = pd.concat([selected, parts[-1]["universe"].query("selected")], ignore_index=True)
        return _joined(self.rulebook, parts)

    def chosen(self, calendar: pd.DataFrame) -> tuple[pd.DataFrame, Callable[[], Tables]]:
        tables = self.universe(calendar)
        return tables["universe"], lambda: tables

    def weights(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day = EARLIEST) -> Tables:
        """A fixed review is also decided afresh, but only to say how the present data would change it."""
        parts: list[Tables] = []
        for first, dates, own in self._runs(calendar, since, lambda review: review.determination_date):
            if own:
                own = self._as_it_stands(own, dates, universe)
                weights = self._rolled(own).drop(columns=BASIS)
                late = self._late_data(own.review, weights, dates, universe)
                kept = {"weights": weights, "measures": _measures(own, "weights")}
                self.results.decide(self.rulebook.id, first, kept)
                parts.append(kept | {"exceptions": pd.concat([_exceptions(own, "weights"), late])})
            else:
                parts.append(super().weights(dates, universe, first))
        return _joined(self.rulebook, parts)

    def released(self, calendar: pd.DataFrame, since: Day) -> list[Review]:
        """The reviews on record that are released by the end, or once were, and are implemented from a day."""
        assert self.rulebook.record_from
        return [
            review
            for review in reviews_in(calendar)
            if review.implementation_date >= max(since, as_day(self.rulebook.record_from))
            and (review.release_date <= self.end or review.implementation_date in self.fixed)
        ]

    def fix(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day) -> Tables:
        """The record once the levels are published up to the end: all its reviews, and the weights that this moves."""
        record, weights = dict(self.fixed), []
        for review in self.released(calendar, since):
            day = review.implementation_date
            dates, through = calendar[calendar["implementation_date"] <= day], min(self.end, day)
            if day in record:
                own = self._as_it_stands(record[day], dates, universe)
                weights.append(self._rolled(own))
            else:
                weights.append(_weighed(self, dates, universe, day)["weights"])
                overrides = overrides_of(self._rules(review)[1], review)
                own = FixedReview(review, day, through, self.as_of, None, overrides, Tables().__getitem__, self.results)
            record[day] = replace(own, through=through)
        if not weights:
            return {}
        return {
            "fixed_reviews": _table_of(list(record.values())),
            "fixed_weights": pd.concat(weights, ignore_index=True),
        }

    def _runs(
        self, calendar: pd.DataFrame, since: Day, data_date: Callable[[Review], Day]
    ) -> Iterator[tuple[Day, pd.DataFrame, FixedReview | None]]:
        """The reviews that are due from `since`: each fixed one alone, and the others in runs.

        Gives the first implementation date of each, and the calendar up to its last.
        """
        due = [r.implementation_date for r in reviews_in(calendar) if data_date(r) <= self.end]
        for _, days in groupby((day for day in due if day >= since), lambda day: day if day in self.fixed else None):
            run = list(days)
            yield run[0], calendar[calendar["implementation_date"] <= run[-1]], self.fixed.get(run[0])

    def _rules(self, review: Review) -> tuple[Rulebook, IndexMarket]:
        rules = self.rulebook.on(as_date(review.implementation_date))
        return rules, index_market_of(rules, self.market, self.end)

    def _as_it_stands(self, own: FixedReview, calendar: pd.DataFrame, universe: pd.DataFrame | None) -> FixedReview:
        """A fixed review, decided again on the data of its time if an exit or an override calls for that."""
        day, (rules, index_market) = own.review.implementation_date, self._rules(own.review)
        if day not in self._standing and own.is_overtaken(rules, index_market, self.market_at):
            own = replace(own, revised_as_of=self.as_of, overrides=overrides_of(index_market, own.review))
            market = own.market(self.rulebook.id, self.market_at)
            end, then = max(own.through, own.review.release_date), self._results_behind(own).trial()
            decided = cache(
                lambda: _decided(EquityCalculator(self.rulebook, market, end, results=then), calendar, universe, day)
            )
            own = replace(own, table=lambda name: decided()[name])
        return self._standing.setdefault(day, own)

    def _results_behind(self, own: FixedReview) -> Results:
        """Gives the results to decide a fixed review again on: those of its time, unless its parent is on record.

        Such a parent has taken in the same exits, and none of the late data.
        """
        parent = self.rulebook.parent
        record = self.results.between(parent, "fixed_reviews") if parent else None
        return own.results if record is None or record.empty else self.results

    def _rolled(self, own: FixedReview) -> pd.DataFrame:
        rows = _dated(own, "fixed_weights")
        for security_id in rows["security_id"][self.market.securities.positions(rows["security_id"]) < 0][:1]:
            raise DataError(
                f"the review of {own.review.implementation_date} is fixed with {security_id}, which securities no "
                "longer has. Load its row again, or reopen that review."
            )
        if self.rulebook.composition == "supplied":
            return rows
        rules, index_market = self._rules(own.review)
        mergers = recorded_mergers(index_market, own.table("measures")) if rules.share_updates else []
        return rolled_forward(rules, index_market, own.review, rows, mergers, own.through, self.end)

    def _late_data(
        self, review: Review, weights: pd.DataFrame, calendar: pd.DataFrame, universe: pd.DataFrame
    ) -> pd.DataFrame:
        exception_log, day, fresh = ExceptionLog(), review.implementation_date, None
        try:
            calculator = EquityCalculator(self.rulebook, self.market, self.end, results=self.results.trial())
            fresh = _decided(calculator, calendar, universe, day)["fixed_weights"]
            told = differences(weights, fresh)
        except DataError as error:
            told = f"it could not be decided: {str(error).splitlines()[0].rstrip('.')}"
        if told:
            exception_log.review = day
            remedy = f"`index-pipelines reopen {self.rulebook.id} {day}` decides it again."
            detail = f"The review of {day} is fixed, and stands. On the present data, {told}. {remedy}"
            exception_log.add(review.release_date, None, LATE_DATA, detail, late_data_id(day, fresh))
        return exception_log.frame()


def _decided(calculator: EquityCalculator, calendar: pd.DataFrame, universe: pd.DataFrame | None, day: Day) -> Tables:
    """A calendar's last review, decided afresh on a market, in the tables of a fixed one."""
    earlier = None if universe is None else universe[universe["implementation_date"] < day]
    chosen = calculator.universe(calendar, day, earlier)
    weighed = _weighed(calculator, calendar, pd.concat([earlier, chosen["universe"]], ignore_index=True), day)
    both = (("universe", chosen), ("weights", weighed))
    noted = {
        name: pd.concat([tables[name].assign(step=step) for step, tables in both])
        for name in ("exceptions", "measures")
    }
    return chosen | noted | {"fixed_weights": weighed["weights"]}


def _weighed(calculator: EquityCalculator, calendar: pd.DataFrame, universe: pd.DataFrame, day: Day) -> Tables:
    tables = calculator.weights_with_basis(calendar, universe, day)
    if calculator.rulebook.composition == "supplied":
        rows = tables["weights"]
        tables["weights"] = rows.assign(
            value=float("nan"), struck_shares=rows["index_shares"], struck_on=rows["implementation_date"]
        )
    return tables


def _dated(own: FixedReview, table: str) -> pd.DataFrame:
    return own.table(table).assign(implementation_date=own.review.implementation_date.astype("datetime64[us]"))


def _measures(own: FixedReview, step: str) -> pd.DataFrame:
    rows = _dated(own, "measures")
    return rows[rows["step"] == step].drop(columns="step")


def _exceptions(own: FixedReview, step: str) -> pd.DataFrame:
    rows = own.table("exceptions")
    rows = rows[(rows["step"] == step) & (rows["kind"] != LATE_DATA)].drop(columns="step")
    return rows.assign(review=own.review.implementation_date.astype("datetime64[us]"))


def _joined(rulebook: Rulebook, parts: Sequence[Tables]) -> Tables:
    tables = stacked(parts)
    # What is assumed for the whole index is noted at the first review that assumes it.
    noted, ids = tables["exceptions"], tables["exceptions"]["finding_id"]
    return tables | {"exceptions": noted[~(ids.isin(noted_once(rulebook)) & ids.duplicated())]}


def _table_of(record: Sequence[FixedReview]) -> pd.DataFrame:
    times = {
        name: pd.Series([getattr(own, name) for own in record], dtype="datetime64[us]")
        for name in ("announced_for", "through", "inputs_as_of", "revised_as_of")
    }
    overrides = pd.Series([own.overrides or None for own in record], dtype="str")
    return (
        calendar_table([own.review for own in record])
        .drop(columns="effective_date")
        .assign(**times, overrides=overrides)
    )
