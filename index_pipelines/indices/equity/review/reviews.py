"""Runs an index's reviews on a market, in three steps: the calendar, the universe and the weights."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from functools import cache, cached_property

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.indices.equity.review.context import Members, ReviewContext
from index_pipelines.indices.equity.review.dates import Review, calendar_table, reviews_from_base, reviews_in
from index_pipelines.indices.equity.review.measuring.recording import NO_MEASURES
from index_pipelines.indices.equity.review.sequence import contexts
from index_pipelines.indices.equity.review.supplied import Supplied
from index_pipelines.indices.equity.review.universe import NO_RESERVES, members_in, select_universes
from index_pipelines.indices.equity.review.weighting.pro_forma import BASIS
from index_pipelines.indices.equity.review.weighting.weights import weigh_reviews
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import EARLIEST, Day, as_date
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook

Tables = dict[str, pd.DataFrame]
"""Result tables by their names."""
DecidedOn = Callable[[Day], tuple[Market, Results] | None]
"""Returns the market and the results on which the review of an implementation date was decided, if it is fixed."""


@dataclass(frozen=True)
class Reviews:
    """Calculates an index's reviews from its base date to `end`. Each step returns its result tables by name."""

    rulebook: Rulebook
    market: Market
    end: Day
    results: Results = field(default_factory=Results, kw_only=True)
    """The stored results of the indices that this index follows, and of this index's earlier reviews."""
    decided_on: DecidedOn = field(default=lambda _: None, kw_only=True)

    @cached_property
    def index_market(self) -> IndexMarket:
        """Returns the market as the index sees it under the rules of its base date."""
        return index_market_of(self.rulebook, self.market, self.end)

    @cached_property
    def _supplied(self) -> Supplied | None:
        """Returns the index's supplied compositions, or None if its reviews choose the members."""
        return Supplied(self.rulebook, self.index_market) if self.rulebook.composition == "supplied" else None

    def dates(self) -> list[Review]:
        """Returns the dates of the reviews. Indices with the same schedule share the result."""
        rulebook = self.rulebook
        calendar = self.index_market.calendar
        if self._supplied:
            return self._supplied.reviews(self.end)
        key = ("reviews", calendar, self.end, *((since, rules.schedule) for since, rules in rulebook.eras))
        return self.market.shared(key, lambda: reviews_from_base(rulebook, calendar, self.end))

    def calendar(self) -> Tables:
        """Returns the `calendar` table, which has the reviews' dates."""
        return {"calendar": calendar_table(self.dates())}

    def universe(self, calendar: pd.DataFrame, since: Day = EARLIEST, earlier: pd.DataFrame | None = None) -> Tables:
        """Chooses the members of each review that is implemented from `since`, and whose selection date has passed.

        `earlier` has the `universe` rows of the reviews before `since`.
        """
        members = {} if earlier is None or self._supplied else members_in(earlier, self.market)
        build_tables = self._decide(calendar, since, members)
        return build_tables()

    def selected_members(self, calendar: pd.DataFrame) -> tuple[pd.DataFrame, Callable[[], Tables]]:
        """Decides every review, but puts off the slow work of wording each security's reason.

        Returns the selected rows of `universe`, with only the columns that the weights need, and a function that builds
        all the tables of the universe step.
        """
        members = Members()
        build_tables = cache(self._decide(calendar, EARLIEST, members))
        counts = [len(securities) for securities in members.values()]
        days = np.array(list(members), "datetime64[us]").repeat(counts)
        ids = self.market.securities.index[np.concatenate([np.array([], np.intp), *members.values()])]
        return pd.DataFrame({"implementation_date": days, "security_id": ids, "selected": True}), build_tables

    def _decide(self, calendar: pd.DataFrame, since: Day, members: Members) -> Callable[[], Tables]:
        """Decides the reviews from `since`, and adds them to `members`. Returns a function that builds the tables."""
        reviews = [review for review in reviews_in(calendar) if review.selection_date <= self.end]
        exception_log = ExceptionLog()
        supplied = self._supplied
        if supplied:
            due_reviews = [review for review in reviews if review.implementation_date >= since]
            return lambda: {
                "universe": supplied.universe(due_reviews),
                "measures": NO_MEASURES,
                "reserves": NO_RESERVES,
                "exceptions": exception_log.frame(),
            }
        with _marking_errors_with_review(exception_log):
            build_tables = select_universes(self.contexts(reviews, since, members, exception_log))
        return lambda: build_tables() | {"exceptions": exception_log.frame()}

    def contexts(
        self, reviews: Sequence[Review], since: Day, selected: Members, exception_log: ExceptionLog
    ) -> Iterator[ReviewContext]:
        """Yields the context of each review from `since`, in order.

        `selected` has the members of the earlier reviews.
        """
        return contexts(self.rulebook, self.market, reviews, self.end, since, selected, self.results, exception_log)

    def weights(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day = EARLIEST) -> Tables:
        """Weights the members of each review from `since` whose determination date has passed."""
        tables = self.weights_with_basis(calendar, universe, since)
        return tables | {"weights": tables["weights"].drop(columns=BASIS, errors="ignore")}

    def weights_with_basis(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day) -> Tables:
        """Returns the same tables as `weights`, with the `BASIS` columns too, unless the composition is supplied."""
        reviews = [review for review in reviews_in(calendar) if review.determination_date <= self.end]
        exception_log = ExceptionLog()
        if self._supplied:
            due_reviews = [review for review in reviews if review.implementation_date >= since]
            weights = self._supplied.weights(due_reviews, exception_log)
            tables = {"weights": weights, "measures": NO_MEASURES}
        else:
            members = members_in(universe, self.market)
            with _marking_errors_with_review(exception_log):
                tables = weigh_reviews(self.contexts(reviews, since, members, exception_log), self.end)
        return tables | {"exceptions": exception_log.frame()}


@contextmanager
def _marking_errors_with_review(exception_log: ExceptionLog) -> Iterator[None]:
    """Marks a data error with the review being decided, so that a home can still publish the days before it."""
    try:
        yield
    except DataError as error:
        error.review = None if np.isnat(exception_log.review) else as_date(exception_log.review)
        raise
