"""The levels step of an index of securities: from a stored close, and on record only as far as may be published."""

import datetime as dt
from collections.abc import Mapping, Sequence
from dataclasses import replace

import pandas as pd

from index_pipelines.calculation.notes import Notes
from index_pipelines.errors import DayError
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, as_day
from index_pipelines.operations.holds import Hold, holds_table
from index_pipelines.operations.inputs import Inputs
from index_pipelines.operations.releasing import Published, release
from index_pipelines.operations.resuming import StoredClose, members_needed, prices_from, prices_needed, resume_date
from index_pipelines.operations.stored_record import steps_for
from index_pipelines.publication.holdings import joinings_and_leavings
from index_pipelines.quality.scope import Flag, note_flags
from index_pipelines.review.dates import Review
from index_pipelines.review.holds import Doubt, Membership, member_doubts, review_doubts
from index_pipelines.review.on_record import StepsOnRecord
from index_pipelines.review.steps import Tables
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.warehouse.store import Warehouse


class LevelsStep:
    """`tables` are the results from `since`. They are only `holds` if nothing may be published."""

    def __init__(
        self,
        warehouse: Warehouse,
        inputs: Inputs,
        rulebook: Rulebook,
        reviews: Sequence[Review],
        start: Day,
        end: Day,
        fault: DayError | None,
    ) -> None:
        self._warehouse, self._reviews, index_id = warehouse, reviews, rulebook.id
        self.through, self.notices = end, list[str]()
        with warehouse.reading() as reader:
            self._published = as_day(reader.last_level_date(index_id) or dt.date.min)
            day = resume_date(reader, index_id, start)
            self.since = day + dt.timedelta(days=1) if day else dt.date.min
            self._close = StoredClose(reader, rulebook, day) if day else None
            if self._close and day:
                self._calendar, self._weights = self._close.calendar, self._close.weights
                self._moves: pd.DataFrame | None = joinings_and_leavings(reader, index_id, rulebook.variants[0], day)
                first_price = prices_from(reader, index_id, as_day(day))
            else:
                self._calendar, self._weights = (reader.results(name, index_id) for name in ("calendar", "weights"))
                self._moves, first_price = None, EARLIEST
            self._first_review = next(
                (at for at, review in enumerate(reviews) if review.implementation_date >= as_day(day or dt.date.min)),
                None,
            )
            if (
                rulebook.record_from
                and self._first_review is not None
                and reviews[self._first_review].selection_date <= end
            ):
                first_price = min(first_price, prices_needed(reader, rulebook, reviews, self._first_review))
        self.steps = steps_for(warehouse, inputs, rulebook, first_price, as_day(fault.day) - ONE_DAY if fault else end)
        self.tables, flags = self._calculate()
        self.opening_shares: Mapping[str, pd.Series]
        if self._close:
            self.opening_shares = dict(self._close.holdings.items())
        else:
            base = self.tables["base_shares"].set_index("security_id")["index_shares"]
            self.opening_shares = dict.fromkeys(rulebook.variants, base)
        if rulebook.record_from:
            self._put_on_record(flags, fault)

    def _calculate(self) -> tuple[Tables, list[Flag]]:
        opening = self._close.opening(self.steps.market) if self._close else None
        return self.steps.flagged(
            self.steps.levels(self._calendar, self._weights, opening, self._published), self._moves
        )

    def _put_on_record(self, flags: Sequence[Flag], fault: DayError | None) -> None:
        """Cuts the levels off where they must stop, and fixes the reviews that they reach."""
        steps, since = self.steps, as_day(self.since)
        assert isinstance(steps, StepsOnRecord)
        rulebook, doubts = steps.rulebook, list[Doubt]()
        first_on_record = rulebook.record_from
        assert first_on_record
        members = Membership(steps, self.tables, self.opening_shares[rulebook.variants[0]])
        if rulebook.holds_publication:
            doubts += member_doubts(steps, members, flags)
            for review in steps.released(self._calendar, max(since, self._published + ONE_DAY)):
                doubts += review_doubts(steps, self._calendar, self._weights, review)
        with self._warehouse.reading() as reader:
            published = Published.since(reader, rulebook.id, self.since)
        allowed = release(steps, self.tables["levels"], members, doubts, published)
        holds = allowed.holds
        if not rulebook.holds_publication and published.levels.empty and members.days[-1] >= as_day(first_on_record):
            self.notices.append("goes on record with hold_publication = false, so no flag will hold a day.")
        if allowed.waiting_for:
            self.notices.append(f"waits for {allowed.waiting_for}.")
            self.through = allowed.through or self.through
        elif fault:
            holds = [*holds, Hold(as_day(fault.day), None, None, "no_level", str(fault))]
        if allowed.through is None:
            self.tables = {"holds": holds_table(holds)}
            return
        if allowed.through < members.days[-1]:
            self.steps = replace(steps, end=allowed.through)
            self.tables = self._calculate()[0]
            held = {hold.flag for hold in holds}
            noted = note_flags((flag for flag in flags if flag.id in held and flag.day > allowed.through), Notes())
            self.tables["exceptions"] = pd.concat([self.tables["exceptions"], noted.frame()], ignore_index=True)
        self.tables["holds"] = holds_table(holds)
        steps = replace(steps, end=as_day(self.tables["levels"]["date"].max()))
        if self._first_review is not None and steps.released(self._calendar, since):
            with self._warehouse.reading() as reader:
                universe = members_needed(reader, rulebook, self._reviews, self._first_review)
            self.tables |= steps.fix(self._calendar, universe, since)
