"""The context of a review, which is passed to every rule that takes part in the review."""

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
    """Holds one review of one index, with everything that its rules can ask about."""

    rules: Rulebook
    """The rules in force at this review."""
    index_market: IndexMarket
    review: Review
    earlier: Sequence["ReviewContext"]
    """The contexts of the reviews before this one, in date order."""
    selections: Members
    """The members that each review has selected so far. All the contexts of an index share this mapping."""
    members: Mask
    """The securities that are members when the review starts, as a mask over all securities."""
    results: Results
    exception_log: ExceptionLog
    memory: dict[str, Any] = field(default_factory=dict)
    """What measures have worked out for this review and keep for later use, by this review or by later reviews."""
    exits_by: Day | None = None
    """If set, the review ignores the exits after this close. That shows what it would have selected without them."""
    snapshots: Mapping[Day, Snapshot] = field(default_factory=dict)
    """Snapshots that include a merger's new shares, by data date. `snapshot` prefers them to the market's own."""

    @property
    def day(self) -> Day:
        """Returns the implementation date."""
        return self.review.implementation_date

    @property
    def rulebook(self) -> Rulebook:
        """Returns the whole rulebook, with its amendments. `rules` is only the version in force at this review."""
        return self.earlier[0].rules if self.earlier else self.rules

    @property
    def selected(self) -> Ints:
        """Returns the securities that this review selected, or none if it has not been decided yet."""
        return self.selections.get(self.day, np.array([], dtype=np.intp))

    @property
    def sees_exits_by(self) -> Day:
        """Returns the close up to which the review sees exits.

        A security is left out if its last close in the index is this close or an earlier one.
        """
        return self.day if self.exits_by is None else self.exits_by

    def snapshot(self, day: Day) -> Snapshot:
        """Returns the market on one of the review's data dates."""
        if day in self.snapshots:
            return self.snapshots[day]
        return review_snapshot(self.rules, self.index_market, self.review, day, self.sees_exits_by)


def context_on(rules: Rulebook, index_market: IndexMarket, results: Results, day: Day, members: Mask) -> ReviewContext:
    """Makes the context of a review with all its dates on one close, for a rule that acts between scheduled reviews."""
    return ReviewContext(
        rules,
        index_market,
        review_on(day, index_market.calendar),
        earlier=(),
        selections={},
        members=members.copy(),
        results=results,
        exception_log=ExceptionLog(),
    )
