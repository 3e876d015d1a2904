"""One review of one index, with all that its rules can ask about."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.review.dates import Review, review_on
from index_pipelines.indices.equity.review.snapshot import Snapshot, review_snapshot
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.results import Results
from index_pipelines.market.arrays import Day, Ints, Mask
from index_pipelines.rulebook.model import Rulebook

Members = dict[Day, Ints]
"""The securities that reviews selected, by implementation date."""


@dataclass(frozen=True, eq=False)
class ReviewContext:
    """Its rules, the market as they see it, and the reviews before it."""

    rules: Rulebook
    index_market: IndexMarket
    review: Review
    earlier: Sequence["ReviewContext"]
    selections: Members
    members: Mask
    """The incumbents."""
    results: Results
    exception_log: ExceptionLog
    memory: dict[str, Any] = field(default_factory=dict)
    """What a measure keeps of this review for the later ones."""
    exits_by: Day | None = None
    """An earlier close than its own, to ask what it would have decided before the exits after that."""
    snapshots: Mapping[Day, Snapshot] = field(default_factory=dict)
    """The data dates on which it counts more shares than the market has reported."""

    @property
    def day(self) -> Day:
        """The implementation date."""
        return self.review.implementation_date

    @property
    def rulebook(self) -> Rulebook:
        """The index's rules with all their amendments. Those of the first review are the base date's."""
        return self.earlier[0].rules if self.earlier else self.rules

    @property
    def selected(self) -> Ints:
        """Whom it selected, once it has."""
        return self.selections.get(self.day, np.array([], dtype=np.intp))

    @property
    def sees_exits_by(self) -> Day:
        """A name whose last close in the index is this one, or an earlier one, is out."""
        return self.day if self.exits_by is None else self.exits_by

    def snapshot(self, day: Day) -> Snapshot:
        """The market on one of its data dates."""
        if day in self.snapshots:
            return self.snapshots[day]
        return review_snapshot(self.rules, self.index_market, self.review, day, self.sees_exits_by)


def context_on(rules: Rulebook, index_market: IndexMarket, results: Results, day: Day, held: Mask) -> ReviewContext:
    """Makes a review with all its dates on one close, for a rule that acts between the scheduled ones."""
    return ReviewContext(
        rules, index_market, review_on(day, index_market.calendar), (), {}, held.copy(), results, ExceptionLog()
    )
