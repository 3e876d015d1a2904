"""Calculates the levels of all of a family's segments, in every variant, with one sparse product a day.

The matrix has each segment's factor for each member. Multiplied by the members' closing values, opening values and
dividends, it gives each segment's totals V, O and C. The divisor then moves as the index's own does:

    divisor(t) = divisor(t-1) * O(t) / V(t-1) * V(t) / (V(t) + C(t))
    level(t)   = V(t) / divisor(t)

Whatever enters or leaves a segment does so at the previous close, and is in O(t), so it moves no level.
"""

from collections.abc import Sequence
from typing import get_args

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.equity.levels.levels import LevelHistory
from index_pipelines.indices.equity.review.dates import reviews_in
from index_pipelines.indices.equity.review.reviews import Reviews, Tables
from index_pipelines.indices.equity.segments.membership import SegmentMembership
from index_pipelines.indices.equity.segments.state import FamilyState
from index_pipelines.indices.equity.segments.valuing import DayValues, daily_values
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import Day, Floats, Ints, Mask
from index_pipelines.market.kinds import Action
from index_pipelines.rulebook.model import Variant

_START_TOLERANCE = 1e-11
"""How far, as a fraction, a segment's value may be from that of the stored close which a run starts from."""


class Family:
    """Calculates the segments day by day, from the index's holdings.

    `state` is the stored family at the close that the calculation starts from, or None if it starts at the base date.
    """

    def __init__(
        self,
        index: Reviews,
        calendar: pd.DataFrame,
        weights: pd.DataFrame,
        state: FamilyState | None,
        exception_log: ExceptionLog,
    ) -> None:
        self._rulebook = index.rulebook
        self._reviews = reviews_in(calendar)
        self._weights = weights
        self._exception_log = exception_log
        self._is_at_base = state is None
        self._membership = SegmentMembership(index, state)
        # These have a row for each variant and a column for each segment. A segment with no level yet has a level of 0.
        shape = (len(self._rulebook.variants), len(self._membership.catalogue))
        self._level, self._divisor, self._value = np.zeros((3, *shape))
        if state:
            numbers = self._membership.catalogue.numbers_of(state.closes["segment_id"])
            for row, variant in enumerate(self._rulebook.variants):
                self._level[row, numbers] = state.closes[variant]
                self._divisor[row, numbers] = state.closes[f"{variant}_divisor"]
        self._days: list[Day] = []
        self._active: list[Ints] = []
        self._closes: list[Floats] = []
        """For each of `_days`, the levels and then the divisors of the segments in `_active`."""

    def follow(self, eras: Sequence[LevelHistory]) -> Tables:
        """Returns the family's tables for the days of `eras`. Each era starts at the last close of the one before."""
        for era in eras:
            self._follow_era(era, is_first=era is eras[0])
        membership = self._membership
        return {
            "segments": membership.catalogue.table(),
            "segment_members": membership.changes(),
            "segment_levels": self._levels_table(),
        }

    def _follow_era(self, era: LevelHistory, *, is_first: bool) -> None:
        grid = era.grid
        matrix = self._membership.matrix(grid)
        # A review's members are first held at the close after its implementation date.
        first_days = grid.days.searchsorted([review.implementation_date for review in self._reviews[1:]], "right")
        review_by_day = {day: number for number, day in enumerate(first_days.tolist(), start=1) if day}
        is_base = is_first and self._is_at_base
        if is_base:
            review_by_day[0] = 0
        was_held = np.zeros(len(grid.securities), dtype=bool)
        for day, values in enumerate(daily_values(era)):
            if day in review_by_day or (day and (values.is_held != was_held).any()):
                try:
                    self._class_members(era, day, review_by_day.get(day), values.is_held, was_held)
                except DataError as error:
                    raise DayError(str(error), grid.date(day)) from None
                matrix = self._membership.matrix(grid)
            was_held = values.is_held
            # The first row is positive for a segment with members. The others have V, O and C, for each variant.
            sums = (matrix @ np.vstack(values).T.astype(float, order="C")).T
            totals = DayValues(sums[0] > 0, *np.split(sums[1:], 3))
            if day or is_base:
                self._chain(grid.days[day], totals)
            elif is_first:
                self._require_stored_close(grid.days[day], totals)
            self._value = totals.closing
            if day or is_first:
                self._keep_close(grid.days[day], np.flatnonzero(totals.is_held))

    def _class_members(self, era: LevelHistory, day: int, review: int | None, is_held: Mask, was_held: Mask) -> None:
        """Puts a day's new members into segments.

        If a review takes effect on the day, `review` is its position, and all its members are classed again.
        """
        grid = era.grid
        members = grid.securities[is_held]
        joiners = grid.securities[is_held & ~was_held]
        if review is not None:
            weights = self._weights[self._weights["implementation_date"] == self._reviews[review].implementation_date]
            weights = weights[weights["weight"] > 0].sort_values("security_id")
            self._membership.take_review(self._reviews[review], weights, grid.days[day], self._exception_log)
            joiners = np.setdiff1d(joiners, grid.index_market.market.securities.positions(weights["security_id"]))
        if len(joiners):
            spun_off_from = {
                int(grid.securities[gain.column]): int(grid.index_events.security[gain.row])
                for gain in next(iter(era.portfolios.values())).gains
                if grid.event_day[gain.row] == day
                and grid.index_events.action[gain.row] == Action.SPIN_OFF
                and not gain.before
            }
            self._membership.take_joiners(grid.days[day], joiners, members, spun_off_from)
        self._membership.close_day(grid, day, members)

    def _chain(self, day: Day, totals: DayValues) -> None:
        """Calculates a day's level and divisor for each segment that has members."""
        has_members, value, opening, cash = totals
        new_segment_count = len(has_members) - self._level.shape[1]
        level, divisor, previous_value = self._level, self._divisor, self._value
        if new_segment_count:
            new_columns = ((0, 0), (0, new_segment_count))
            level, divisor, previous_value = (np.pad(rows, new_columns) for rows in (level, divisor, previous_value))
        with np.errstate(all="ignore"):
            # A segment that was empty goes on from its last level.
            new_divisor = np.where(previous_value > 0, divisor * (opening / previous_value), opening / level)
            new_divisor *= np.where(cash > 0, value / (value + cash), 1.0)
            # A new segment starts at the base value. So does one that had fallen to zero, which cannot go on.
            start_level = np.where(level > 0, level, self._rulebook.base_value)
            starts = (level == 0) | (opening <= 0)
            new_divisor = np.where(starts, np.where(value > 0, value / start_level, 1.0), new_divisor)
            new_level = np.where(starts & (value > 0), start_level, value / new_divisor)
        restarts = has_members & (level[0] == 0) & (divisor[0] > 0) & (value[0] > 0)
        for number in np.flatnonzero(restarts).tolist():
            detail = f"{self._membership.catalogue.ids[number]} had fallen to zero, and starts again at the base value."
            self._exception_log.add(day, None, "segment_restarted", detail)
        self._level = np.where(has_members, new_level, level)
        self._divisor = np.where(has_members, new_divisor, divisor)

    def _require_stored_close(self, day: Day, totals: DayValues) -> None:
        """Checks that the data still gives the segments' values at the close that the calculation starts from."""
        stored = (self._level * self._divisor)[:, totals.is_held]
        if not np.allclose(totals.closing[:, totals.is_held], stored, rtol=_START_TOLERANCE, atol=0):
            raise DataError(f"the data no longer gives the segments' levels of {day} that the later ones start from.")

    def _keep_close(self, day: Day, active: Ints) -> None:
        self._days.append(day)
        self._active.append(active.astype(np.int32))
        self._closes.append(np.concatenate([self._level[:, active], self._divisor[:, active]]))

    def _levels_table(self) -> pd.DataFrame:
        """Returns `segment_levels`. A large family's takes gigabytes, so each day is freed once it is copied."""
        counts = [len(active) for active in self._active]
        figures = np.empty((2 * len(self._rulebook.variants), sum(counts)))
        stop = sum(counts)
        while self._closes:
            closes = self._closes.pop()
            figures[:, stop - closes.shape[1] : stop] = closes
            stop -= closes.shape[1]
        variants = self._rulebook.variants
        calculated = dict(zip([*variants, *(f"{variant}_divisor" for variant in variants)], figures, strict=True))
        blanks = np.broadcast_to(np.nan, sum(counts))
        ids = pd.Index(self._membership.catalogue.ids, dtype="str")
        columns = {
            "date": np.array(self._days, "datetime64[us]").repeat(counts),
            "segment_id": pd.Categorical.from_codes(np.concatenate(self._active), ids),
            **{
                name: calculated.get(name, blanks)
                for variant in get_args(Variant)
                for name in (variant, f"{variant}_divisor")
            },
        }
        return pd.DataFrame(columns, copy=False)
