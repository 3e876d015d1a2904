"""Keeps track of which segments each security is in, and writes each change as a row of `segment_members`."""

import numpy as np
import pandas as pd
from scipy.sparse import csr_array

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.ledger import Rows
from index_pipelines.indices.equity.levels.price_grid import PriceGrid
from index_pipelines.indices.equity.review.dates import Review
from index_pipelines.indices.equity.review.reviews import Reviews
from index_pipelines.indices.equity.segments.catalogue import Catalogue
from index_pipelines.indices.equity.segments.classes import Classes, Classifier
from index_pipelines.indices.equity.segments.state import FamilyState
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import Day, Ints
from index_pipelines.rulebook.segments import SegmentTable

_NO_SEGMENT = -1


class SegmentMembership:
    """Holds each security's segment and factor, in arrays with a row for each table and a column for each security."""

    def __init__(self, index: Reviews, state: FamilyState | None) -> None:
        self._index = index
        self._tables = index.rulebook.segment_tables
        securities = index.market.securities
        self.catalogue = Catalogue(index.rulebook, state.segments if state else None)
        self._segment = np.full((len(self._tables), len(securities.ids)), _NO_SEGMENT)
        self._factor = np.ones(self._segment.shape)
        if state:
            numbers = self.catalogue.numbers_of(state.members["segment_id"])
            cells = (self.catalogue.tables_of(numbers), securities.positions(state.members["security_id"]))
            if min(numbers.min(initial=0), *(positions.min(initial=0) for positions in cells)) < 0:
                raise DataError("the stored segments do not fit the rulebook. Run the index from its base date.")
            self._segment[cells] = numbers
            self._factor[cells] = state.members["factor"]
        self._logged = (self._segment.copy(), self._factor.copy())
        self._changes: list[Rows] = []

    def take_review(self, review: Review, weights: pd.DataFrame, day: Day, exception_log: ExceptionLog) -> None:
        """Classes a review's members afresh. `weights` has their weights, and `day` is their first close."""
        classifier = Classifier.of_review(self._index, review, weights["security_id"])
        members = self._index.market.securities.positions(weights["security_id"])
        for row, table in enumerate(self._tables):
            classes = classifier.at_review(table, weights["weight"].to_numpy(), exception_log)
            self._segment[row, members] = self._numbers(table, classes, day)
            self._factor[row, members] = classes.factors

    def take_joiners(self, day: Day, joiners: Ints, members: Ints, spun_off_from: dict[int, int]) -> None:
        """Classes the securities that join between reviews. `members` are all the securities that the day ends with.

        A spun-off company that stays in its former owner's segment gets that owner's factor, because the segment
        receives the new shares in proportion to those that it holds of the owner.
        """
        classifier = Classifier.of_joiners(self._index, day, joiners, members)
        for row, table in enumerate(self._tables):
            classes = classifier.classes(table)
            if table.min_members > 1:
                classes = self._only_in_active_segments(row, table, classes)
            self._segment[row, joiners] = self._numbers(table, classes, day)
            self._factor[row, joiners] = 1.0
        for joiner, owner in spun_off_from.items():
            is_together = self._segment[:, joiner] == self._segment[:, owner]
            self._factor[is_together, joiner] = self._factor[is_together, owner]

    def _only_in_active_segments(self, row: int, table: SegmentTable, classes: Classes) -> Classes:
        """Leaves a joiner out of a segment that has no members, as only a review can start that segment."""
        ids = self.catalogue.ids
        active_ids = {ids[number] for number in np.unique(self._segment[row]).tolist() if number != _NO_SEGMENT}
        is_active = [
            table.id_for(dict(zip(table.placeholders, values, strict=True))) in active_ids for values in classes.values
        ]
        return classes._replace(
            codes=np.where(np.array([*is_active, False])[classes.codes], classes.codes, _NO_SEGMENT)
        )

    def _numbers(self, table: SegmentTable, classes: Classes, day: Day) -> Ints:
        """Returns the segment of each classed member. A class whose members were all left out starts no segment."""
        numbers = np.full(len(classes.values) + 1, _NO_SEGMENT)
        for code in np.unique(classes.codes[classes.codes != _NO_SEGMENT]).tolist():
            numbers[code] = self.catalogue.number_for(table, classes.values[code], day)
        return numbers[classes.codes]

    def close_day(self, grid: PriceGrid, day: int, members: Ints) -> None:
        """Takes the securities that are not `members` out of their segments, and logs the day's changes."""
        is_member = np.zeros(self._segment.shape[1], dtype=bool)
        is_member[members] = True
        self._segment[:, ~is_member] = _NO_SEGMENT
        old_segment, old_factor = self._logged
        has_moved = self._segment != old_segment
        leaves = has_moved & (old_segment != _NO_SEGMENT)
        joins_or_changes = (self._segment != _NO_SEGMENT) & (has_moved | (self._factor != old_factor))
        securities = np.concatenate([leaves.nonzero()[1], joins_or_changes.nonzero()[1]])
        columns = grid.columns(securities)
        blanks = np.full(len(columns), np.nan)
        self._changes.append(
            {
                "date": np.full(len(columns), grid.days[day], "datetime64[us]"),
                "segment_id": np.concatenate([old_segment[leaves], self._segment[joins_or_changes]]),
                "security_id": securities,
                "factor": np.concatenate([np.zeros(leaves.sum()), self._factor[joins_or_changes]]),
                "price": grid.close[day - 1, columns] if day else blanks,
                "fx_rate": grid.fx[day - 1, columns] if day else blanks,
            }
        )
        self._logged = (self._segment.copy(), self._factor.copy())

    def matrix(self, grid: PriceGrid) -> csr_array:
        """Returns the factors as a sparse matrix, with a row for each segment and a column for each grid security."""
        segments = self._segment[:, grid.securities]
        is_in = segments != _NO_SEGMENT
        cells = (segments[is_in], is_in.nonzero()[1])
        return csr_array((self._factor[:, grid.securities][is_in], cells), (len(self.catalogue), len(grid.securities)))

    def changes(self) -> pd.DataFrame:
        """Returns the rows of `segment_members` that have been logged."""
        none = np.array([], dtype=np.intp)
        empty: Rows = {"date": none.astype("datetime64[us]"), "segment_id": none, "security_id": none}
        empty |= dict.fromkeys(["factor", "price", "fx_rate"], none.astype(float))
        rows = {name: np.concatenate([empty[name], *(change[name] for change in self._changes)]) for name in empty}
        labels = {
            "segment_id": pd.array(self.catalogue.ids, dtype="str").take(rows["segment_id"]),
            "security_id": self._index.market.securities.index.array.take(rows["security_id"]),
        }
        return pd.DataFrame({**rows, **labels}, copy=False)
