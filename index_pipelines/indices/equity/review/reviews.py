"""An index's reviews, from its rules and a market."""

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


@dataclass(frozen=True)
class Reviews:
    """The reviews from its base date to `end`. Each step gives its result tables by name."""

    rulebook: Rulebook
    market: Market
    end: Day
    results: Results = field(default_factory=Results, kw_only=True)
    """Those of the indices that it follows, and its own from before the reviews in hand."""

    @cached_property
    def index_market(self) -> IndexMarket:
        return index_market_of(self.rulebook, self.market, self.end)

    @cached_property
    def _supplied(self) -> Supplied | None:
        return Supplied(self.rulebook, self.index_market) if self.rulebook.composition == "supplied" else None

    def dates(self) -> list[Review]:
        """Indices with one schedule share them."""
        rulebook, calendar = self.rulebook, self.index_market.calendar
        if self._supplied:
            return self._supplied.reviews(self.end)
        key = ("reviews", calendar, self.end, *((since, rules.schedule) for since, rules in rulebook.eras))
        return self.market.shared(key, lambda: reviews_from_base(rulebook, calendar, self.end))

    def calendar(self) -> Tables:
        """The reviews' dates."""
        return {"calendar": calendar_table(self.dates())}

    def universe(self, calendar: pd.DataFrame, since: Day = EARLIEST, earlier: pd.DataFrame | None = None) -> Tables:
        """The members of each review from `since` whose selection date has passed. `earlier` has those before."""
        return self._decide(
            calendar, since, {} if earlier is None or self._supplied else members_in(earlier, self.market)
        )()

    def chosen(self, calendar: pd.DataFrame) -> tuple[pd.DataFrame, Callable[[], Tables]]:
        """As much of `universe` as the weights need, and what gives all that step's tables."""
        tables = cache(self._decide(calendar, EARLIEST, members := Members()))
        days = np.array(list(members), "datetime64[us]").repeat([len(own) for own in members.values()])
        ids = self.market.securities.index[np.concatenate([np.array([], np.intp), *members.values()])]
        return pd.DataFrame({"implementation_date": days, "security_id": ids, "selected": True}), tables

    def _decide(self, calendar: pd.DataFrame, since: Day, members: Members) -> Callable[[], Tables]:
        reviews, exception_log = [r for r in reviews_in(calendar) if r.selection_date <= self.end], ExceptionLog()
        if supplied := self._supplied:
            due, rest = (
                [r for r in reviews if r.implementation_date >= since],
                {"measures": NO_MEASURES, "reserves": NO_RESERVES},
            )
            return lambda: {"universe": supplied.universe(due), **rest, "exceptions": exception_log.frame()}
        with _naming_the_review(exception_log):
            tables = select_universes(self.contexts(reviews, since, members, exception_log))
        return lambda: tables() | {"exceptions": exception_log.frame()}

    def contexts(
        self, reviews: Sequence[Review], since: Day, selected: Members, exception_log: ExceptionLog
    ) -> Iterator[ReviewContext]:
        """Some reviews in order, from `since`. `selected` has the members of those before."""
        return contexts(self.rulebook, self.market, reviews, self.end, since, selected, self.results, exception_log)

    def weights(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day = EARLIEST) -> Tables:
        """The weights of each review from `since` whose determination date has passed."""
        tables = self.weights_with_basis(calendar, universe, since)
        return tables | {"weights": tables["weights"].drop(columns=BASIS, errors="ignore")}

    def weights_with_basis(self, calendar: pd.DataFrame, universe: pd.DataFrame, since: Day) -> Tables:
        """The same, with what the index shares are worked out from, unless they are supplied."""
        reviews, exception_log = [r for r in reviews_in(calendar) if r.determination_date <= self.end], ExceptionLog()
        if self._supplied:
            weights = self._supplied.weights([r for r in reviews if r.implementation_date >= since], exception_log)
            tables = {"weights": weights, "measures": NO_MEASURES}
        else:
            members = members_in(universe, self.market)
            with _naming_the_review(exception_log):
                tables = weigh_reviews(self.contexts(reviews, since, members, exception_log), self.end)
        return tables | {"exceptions": exception_log.frame()}


@contextmanager
def _naming_the_review(exception_log: ExceptionLog) -> Iterator[None]:
    """Marks an error with the review in hand, so that a home can still publish the days before that one."""
    try:
        yield
    except DataError as error:
        error.review = None if np.isnat(exception_log.review) else as_date(exception_log.review)
        raise
