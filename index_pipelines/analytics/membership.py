"""Why a security is in or out at a review, and what a coming review would decide on today's data."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.analytics.review_explainer import near_the_edge, rules_of
from index_pipelines.errors import DataError, InputError, suggestion
from index_pipelines.indices.equity.review.candidates import Candidates
from index_pipelines.indices.equity.review.context import Members, ReviewContext
from index_pipelines.indices.equity.review.dates import Review, reviews_in, scheduled_reviews
from index_pipelines.indices.equity.review.eligibility import CandidateUniverse
from index_pipelines.indices.equity.review.measuring.recording import measure_rows
from index_pipelines.indices.equity.review.selection import Ranking, rank_candidates
from index_pipelines.indices.equity.review.universe import members_in, select_universes
from index_pipelines.indices.equity.review.weighting.weights import weigh_reviews
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.history import History
from index_pipelines.market.arrays import EARLIEST, LATEST, Day, as_date, year_of


@dataclass(frozen=True)
class Why:
    """One security at one review. A `preview` is of a review whose data date is still to come."""

    index_id: str
    security_id: str
    implementation_date: dt.date
    data_date: dt.date
    preview: bool
    selected: bool
    reason: str
    rules: pd.DataFrame
    """Each `rule` with the security's `value`, the `limit`, and whether it `passes`, `fails` or is `not tested`."""
    rank: int | None
    uncapped_weight: float | None
    weight: float | None
    measures: pd.DataFrame
    """Each named `measure` with the `value` or `text` that a `rule` saw, and the security's bounds under each cap."""


@dataclass(frozen=True)
class Outlook:
    """What a review changes, against the members before it. Each table has `security_id` and a `reason`."""

    index_id: str
    implementation_date: dt.date
    data_date: dt.date
    preview: bool
    joiners: pd.DataFrame
    leavers: pd.DataFrame
    near_the_edge: pd.DataFrame


class ReviewExplainer:
    """One review, opened again to be asked about."""

    def __init__(self, history: History, day: Day | None, *, coming: bool) -> None:
        self._history, self._calculator = history, history.calculator
        rulebook, today = self._calculator.rulebook, self._calculator.end
        reviews = reviews_in(history.table("calendar"))
        if coming or (day is not None and day > today):
            reviews += [
                r
                for r in scheduled_reviews(rulebook, year_of(today), year_of(today) + 1)
                if r.implementation_date > reviews[-1].implementation_date
            ]
            later = [r for r in reviews if r.implementation_date > today]
            if not later:
                raise InputError(f"{rulebook.id} has no scheduled review to look ahead to.")
            review = next((r for r in later if day is None or r.implementation_date >= day), later[-1])
        else:
            review = next(
                (r for r in reversed(reviews) if r.implementation_date <= (today if day is None else day)), reviews[0]
            )
        market, results = history.decided_on(review.implementation_date) or (
            self._calculator.market,
            self._calculator.results,
        )
        self._calculator = replace(self._calculator, market=market, results=results.trial())
        self.preview = bool(review.selection_date > today)
        self.review: Review = replace(
            review,
            selection_date=min(review.selection_date, today),
            determination_date=min(review.determination_date, today),
        )
        self._earlier = [
            r for r in reviews if r.implementation_date < review.implementation_date and r.selection_date <= today
        ]
        self._selected = members_in(history.table("universe"), self._calculator.market)

    @cached_property
    def _universe(self) -> pd.DataFrame:
        rows, day = self._history.table("universe"), self.review.implementation_date
        if self.preview:
            rows = select_universes(self._contexts(self._selected))()["universe"]
        return rows[rows["implementation_date"] == day].set_index("security_id")

    @cached_property
    def _weights(self) -> pd.DataFrame:
        rows, calculator, day = self._history.table("weights"), self._calculator, self.review.implementation_date
        if not (rows["implementation_date"] == day).any():
            selected = self._selected | members_in(self._universe.reset_index(), calculator.market)
            try:
                rows = weigh_reviews(self._contexts(selected), calculator.end)["weights"]
            except DataError:
                # Caps that today's data cannot meet do not change who would be selected.
                return rows[:0].set_index("security_id")
        return rows[rows["implementation_date"] == day].set_index("security_id")

    @cached_property
    def _field(self) -> CandidateUniverse | None:
        return (
            None
            if self._calculator.rulebook.composition == "supplied"
            else CandidateUniverse(next(self._contexts(self._selected)))
        )

    def _contexts(self, selected: Members) -> Iterator[ReviewContext]:
        return self._calculator.contexts(
            [*self._earlier, self.review], self.review.implementation_date, dict(selected), ExceptionLog()
        )

    @cached_property
    def _eligible(self) -> tuple[Candidates, Ranking | None]:
        """With no ranking of its own, an index is ranked on what it weights by."""
        assert self._field
        field, rules = self._field, self._field.rulebook
        candidates, ranking = field.eligible(ExceptionLog(), afresh=field.looks_afresh)
        if not ranking and rules.weighting.measure:
            ranking = rank_candidates(
                rules.selection, field.evaluator(candidates), rules.terms["weighting.by"], candidates.remaining
            )
        return candidates, ranking

    @property
    def _ranking(self) -> Ranking | None:
        return self._eligible[1] if self._field else None

    def _measures(self, security: int) -> pd.DataFrame:
        """The named measures as each rule saw them; for the weights, only once those are decided."""
        securities, day = self._calculator.market.securities, self.review.implementation_date
        rows = self._history.table("measures")
        rows = rows[rows["implementation_date"] == day]
        if self.preview and self._field:
            rows = measure_rows(securities, {day: self._eligible[0].measured})
        own: pd.DataFrame = rows[rows["security_id"] == securities.ids[security]]
        return own[["rule", "measure", "value", "text"]].reset_index(drop=True)

    def _joined_since(self, security_id: str) -> str:
        """How it came in after the review, if it did."""
        rows, day = self._history.table("adjustments"), self.review.implementation_date
        later = [
            review.effective_date
            for review in reviews_in(self._history.table("calendar"))
            if review.implementation_date > day
        ]
        rows = rows[
            (rows["security_id"] == security_id) & (rows["date"] > day) & (rows["date"] < min(later, default=LATEST))
        ]
        joins = rows[rows["kind"].isin(["replacement", "fast_entry"])][["date", "kind"]].to_numpy()[:1]
        return "".join(f". It then joined on {date:%Y-%m-%d}, by {kind.replace('_', ' ')}" for date, kind in joins)

    def why(self, security_id: str) -> Why:
        """Every rule for one security, not only the first that it fails."""
        securities = self._calculator.market.securities
        security = int(securities.positions(pd.Series([security_id]))[0])
        if security < 0:
            raise InputError(f"securities has no '{security_id}'. {suggestion(security_id, securities.ids)}".rstrip())
        asked, security_id = security_id, securities.ids[security]
        absent = "not in the composition" if self._field is None else "securities has no row for it on the data date"
        selected, reason = (
            self._universe.loc[security_id, ["selected", "reason"]]
            if security_id in self._universe.index
            else (False, absent)
        )
        weights = (
            self._weights.loc[[security_id], ["uncapped_weight", "weight"]].to_numpy()[0].tolist()
            if security_id in self._weights.index
            else [None] * 2
        )
        rank = int(self._ranking.rank[security]) or None if self._ranking else None
        rules = pd.DataFrame(
            rules_of(self._field, self._ranking, security, rank, bool(selected)) if self._field else [],
            columns=["rule", "measure", "value", "limit", "outcome"],
        )
        dates = as_date(self.review.implementation_date), as_date(self.review.selection_date)
        return Why(
            self._calculator.rulebook.id,
            asked,
            *dates,
            self.preview,
            bool(selected),
            str(reason) + self._joined_since(security_id),
            rules,
            rank,
            weights[0],
            weights[1],
            measures=self._measures(security),
        )

    def outlook(self) -> Outlook:
        """Who joins, who leaves, and who is close to a limit or to the last place."""
        ids, rows = self._calculator.market.securities.ids, self._universe
        last = self._earlier[-1].implementation_date if self._earlier else EARLIEST
        before = self._selected.get(last, np.array([], dtype=np.intp))
        was_in = rows.index.isin(ids[before])
        joiners, leavers = (
            rows.loc[mask, ["reason"]].reset_index()
            for mask in (rows["selected"] & ~was_in, ~rows["selected"] & was_in)
        )
        close = near_the_edge(self._field, self._ranking, rows) if self._field else []
        near = pd.DataFrame([(ids[at], text) for at, text in close], columns=["security_id", "reason"])
        near.insert(1, "selected", near["security_id"].map(rows["selected"]))
        dates = as_date(self.review.implementation_date), as_date(self.review.selection_date)
        return Outlook(self._calculator.rulebook.id, *dates, self.preview, joiners, leavers, near)
