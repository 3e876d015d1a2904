"""Explains why a security is in or out at a review, and what a coming review would decide on the latest data."""

import datetime as dt
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.analytics.review_explainer import near_the_edge, rule_outcomes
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
    """Why one security is in or out at one review.

    `preview` is true if the review's selection date is still to come, so that the latest data was used instead.
    """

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
    """The changes that a review makes to the previous review's members. Each table has `security_id` and a `reason`."""

    index_id: str
    implementation_date: dt.date
    data_date: dt.date
    preview: bool
    joiners: pd.DataFrame
    leavers: pd.DataFrame
    near_the_edge: pd.DataFrame


class ReviewExplainer:
    """Answers questions about one review, by setting it up again on the data that it was decided on.

    The review is the one in force on `day`, or the latest for None. If `coming` is true or `day` is after the last
    level, it is a future review instead, which is previewed on the data of the last close.
    """

    def __init__(self, history: History, day: Day | None, *, coming: bool) -> None:
        self._history = history
        calculator = history.calculator
        rulebook = calculator.rulebook
        today = calculator.end
        reviews = reviews_in(history.table("calendar"))
        if coming or (day is not None and day > today):
            reviews += [
                scheduled
                for scheduled in scheduled_reviews(rulebook, year_of(today), year_of(today) + 1)
                if scheduled.implementation_date > reviews[-1].implementation_date
            ]
            future_reviews = [review for review in reviews if review.implementation_date > today]
            if not future_reviews:
                raise InputError(f"{rulebook.id} has no scheduled review to look ahead to.")
            review = _first_review_from(future_reviews, day)
        else:
            review = _review_in_force(reviews, today if day is None else day)
        # A fixed review is explained on the data that it was fixed on, even if that has been corrected since.
        market, results = history.decided_on(review.implementation_date) or (calculator.market, calculator.results)
        self._calculator = replace(calculator, market=market, results=results.trial())
        self.preview = bool(review.selection_date > today)
        self.review: Review = replace(
            review,
            selection_date=min(review.selection_date, today),
            determination_date=min(review.determination_date, today),
        )
        self._earlier_reviews = [
            earlier
            for earlier in reviews
            if earlier.implementation_date < review.implementation_date and earlier.selection_date <= today
        ]
        self._selected = members_in(history.table("universe"), self._calculator.market)

    @cached_property
    def _universe(self) -> pd.DataFrame:
        """Returns the review's rows of `universe` by security: as stored, or newly calculated for a preview."""
        rows = self._history.table("universe")
        if self.preview:
            rows = select_universes(self._contexts(self._selected))()["universe"]
        return rows[rows["implementation_date"] == self.review.implementation_date].set_index("security_id")

    @cached_property
    def _weights(self) -> pd.DataFrame:
        """Returns the review's rows of `weights` by security: as stored, or else calculated on the latest data."""
        rows = self._history.table("weights")
        day = self.review.implementation_date
        if not (rows["implementation_date"] == day).any():
            selected = self._selected | members_in(self._universe.reset_index(), self._calculator.market)
            try:
                rows = weigh_reviews(self._contexts(selected), self._calculator.end)["weights"]
            except DataError:
                # Caps that today's data cannot meet do not change which securities would be selected.
                return rows[:0].set_index("security_id")
        return rows[rows["implementation_date"] == day].set_index("security_id")

    @cached_property
    def _candidates(self) -> CandidateUniverse | None:
        """Returns the review's candidates, or None for a supplied composition, which has no rules to explain."""
        if self._calculator.rulebook.composition == "supplied":
            return None
        return CandidateUniverse(next(self._contexts(self._selected)))

    def _contexts(self, selected: Members) -> Iterator[ReviewContext]:
        """Returns an iterator over the context of this review, given the members that each review selected."""
        return self._calculator.contexts(
            [*self._earlier_reviews, self.review], self.review.implementation_date, dict(selected), ExceptionLog()
        )

    @cached_property
    def _eligible(self) -> tuple[Candidates, Ranking | None]:
        """Returns the candidates after the screens, and their ranking.

        If the selection ranks nothing, the securities are ranked by the measure that weights them.
        """
        assert self._candidates
        universe = self._candidates
        rules = universe.rulebook
        eligible, ranking = universe.eligible(ExceptionLog(), afresh=universe.looks_afresh)
        if not ranking and rules.weighting.measure:
            ranking = rank_candidates(
                rules.selection, universe.evaluator(eligible), rules.terms["weighting.by"], eligible.remaining
            )
        return eligible, ranking

    @property
    def _ranking(self) -> Ranking | None:
        return self._eligible[1] if self._candidates else None

    def _measures(self, security: int) -> pd.DataFrame:
        """Returns a security's named measures as each rule saw them. Those of the weighting come once it is decided."""
        securities = self._calculator.market.securities
        day = self.review.implementation_date
        rows = self._history.table("measures")
        rows = rows[rows["implementation_date"] == day]
        if self.preview and self._candidates:
            eligible, _ = self._eligible
            rows = measure_rows(securities, {day: eligible.measured})
        security_rows: pd.DataFrame = rows[rows["security_id"] == securities.ids[security]]
        return security_rows[["rule", "measure", "value", "text"]].reset_index(drop=True)

    def _later_entry_note(self, security_id: str) -> str:
        """Returns a sentence to add to the reason if the security joined between this review and the next, or ""."""
        adjustments = self._history.table("adjustments")
        day = self.review.implementation_date
        later_effective_dates = [
            review.effective_date
            for review in reviews_in(self._history.table("calendar"))
            if review.implementation_date > day
        ]
        next_effective_date = min(later_effective_dates, default=LATEST)
        is_between_reviews = (adjustments["date"] > day) & (adjustments["date"] < next_effective_date)
        rows = adjustments[(adjustments["security_id"] == security_id) & is_between_reviews]
        entries = rows[rows["kind"].isin(["replacement", "fast_entry"])]
        if entries.empty:
            return ""
        entry = entries.iloc[0]
        return f". It then joined on {entry['date']:%Y-%m-%d}, by {entry['kind'].replace('_', ' ')}"

    def why(self, security_id: str) -> Why:
        """Returns how one security fares under every rule, and not only the first rule that it fails."""
        securities = self._calculator.market.securities
        security = int(securities.positions(pd.Series([security_id]))[0])
        if security < 0:
            hint = suggestion(security_id, securities.ids)
            raise InputError(f"no security has the id '{security_id}'. {hint}".rstrip())
        # The tables know a security by its first id, and the answer uses the id that was asked for.
        first_id = securities.ids[security]
        candidates = self._candidates
        if first_id in self._universe.index:
            selected, reason = self._universe.loc[first_id, ["selected", "reason"]]
        else:
            selected = False
            reason = "not in the composition" if candidates is None else "securities has no row for it on the data date"
        uncapped_weight = None
        weight = None
        if first_id in self._weights.index:
            weights = self._weights.loc[[first_id], ["uncapped_weight", "weight"]]
            uncapped_weight, weight = weights.to_numpy()[0].tolist()
        rank = None
        if self._ranking:
            # A rank of 0 means that the security was not ranked.
            rank = int(self._ranking.rank[security]) or None
        outcomes = rule_outcomes(candidates, self._ranking, security, rank, bool(selected)) if candidates else []
        return Why(
            index_id=self._calculator.rulebook.id,
            security_id=security_id,
            implementation_date=as_date(self.review.implementation_date),
            data_date=as_date(self.review.selection_date),
            preview=self.preview,
            selected=bool(selected),
            reason=str(reason) + self._later_entry_note(first_id),
            rules=pd.DataFrame(outcomes, columns=["rule", "measure", "value", "limit", "outcome"]),
            rank=rank,
            uncapped_weight=uncapped_weight,
            weight=weight,
            measures=self._measures(security),
        )

    def outlook(self) -> Outlook:
        """Returns the securities that join, those that leave, and those close to a limit or to the last place."""
        ids = self._calculator.market.securities.ids
        rows = self._universe
        last_review_date = self._earlier_reviews[-1].implementation_date if self._earlier_reviews else EARLIEST
        previous_members = self._selected.get(last_review_date, np.array([], dtype=np.intp))
        was_member = rows.index.isin(ids[previous_members])
        joiners = rows.loc[rows["selected"] & ~was_member, ["reason"]].reset_index()
        leavers = rows.loc[~rows["selected"] & was_member, ["reason"]].reset_index()
        close_calls = near_the_edge(self._candidates, self._ranking, rows) if self._candidates else []
        near = pd.DataFrame(
            [(ids[security], text) for security, text in close_calls], columns=["security_id", "reason"]
        )
        near.insert(1, "selected", near["security_id"].map(rows["selected"]))
        return Outlook(
            index_id=self._calculator.rulebook.id,
            implementation_date=as_date(self.review.implementation_date),
            data_date=as_date(self.review.selection_date),
            preview=self.preview,
            joiners=joiners,
            leavers=leavers,
            near_the_edge=near,
        )


def _first_review_from(reviews: list[Review], day: Day | None) -> Review:
    """Returns the first review that is implemented on or after a day, or else the last. For None, it is the first."""
    return next((review for review in reviews if day is None or review.implementation_date >= day), reviews[-1])


def _review_in_force(reviews: list[Review], day: Day) -> Review:
    """Returns the last review that was implemented on or before a day, or else the first review."""
    return next((review for review in reversed(reviews) if review.implementation_date <= day), reviews[0])
