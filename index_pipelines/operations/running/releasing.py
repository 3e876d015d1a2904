"""How far the new levels of an index on record may go: to the eve of a day that lacks its prices, or has a flag."""

import datetime as dt
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.engine.doubts import Doubt, Membership
from index_pipelines.engine.on_record import StepsOnRecord
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, as_day, as_days
from index_pipelines.operations.decisions.corrections import differ
from index_pipelines.operations.decisions.holds import Hold
from index_pipelines.operations.running.attendance import Readiness, ready_through
from index_pipelines.quality.flags import FLAG_KINDS
from index_pipelines.quality.scope import flag_id
from index_pipelines.strategies.feed import STRATEGY_FLAGS
from index_pipelines.warehouse.reader import Reader


@dataclass(frozen=True)
class Published:
    """What has gone out, from the first day that a run calculates again."""

    last_day: Day
    levels: pd.DataFrame
    flags: frozenset[str]

    @classmethod
    def since(cls, reader: Reader, index_id: str, day: dt.date) -> "Published":
        source = "exceptions WHERE {own} AND date >= ? AND kind IN ?"
        noted = reader.own_rows(index_id, "security_id, kind, detail", source, day, [*FLAG_KINDS, *STRATEGY_FLAGS])
        last_day = as_day(reader.last_level_date(index_id) or dt.date.min)
        levels = reader.results("levels", index_id, day, where="on_record")
        return cls(last_day, levels, frozenset(flag_id(*row) for row in noted))

    def restated_by(self, levels: pd.DataFrame) -> Days:
        """The days on record that some new levels would change."""
        rows = self.levels.merge(levels, how="left", on=["date", "variant", "currency"], suffixes=("", "_new"))
        return as_days(rows["date"][differ(rows["level_new"], rows["level"])])


@dataclass(frozen=True)
class Release:
    """The last day that may be published; None if all that is published must stay as it is for now."""

    through: Day | None
    holds: list[Hold]
    waiting_for: str | None = None


def release(
    steps: StepsOnRecord, levels: pd.DataFrame, members: Membership, doubts: Sequence[Doubt], published: Published
) -> Release:
    """A day that is already published is looked at again only if its level would change."""
    restated = published.restated_by(levels)
    last, ready = members.days[-1], _readiness(steps, members, min([published.last_day + ONE_DAY, *restated]))
    if ready.next_day < published.last_day <= last:
        detail = f"It was published, and would now lack {ready.waiting_for}. Load them, or declare the market closed."
        return Release(None, [Hold(ready.next_day, None, None, "missing_prices", detail)])
    through = min(ready.through, last)
    holds = sorted(_holds(steps, doubts, published, max(restated, default=EARLIEST), through), key=Hold.order)
    if not holds:
        return Release(through, [], ready.waiting_for if ready.next_day <= steps.end else None)
    first = holds[0].day
    return Release(None if first <= max(published.last_day, members.days[0]) else first - ONE_DAY, holds)


def _readiness(steps: StepsOnRecord, members: Membership, first: Day) -> Readiness:
    rulebook, calendar = steps.rulebook, steps.index_market.calendar
    assert rulebook.record_from
    eve = min(max(first, as_day(rulebook.record_from)) - ONE_DAY, steps.end)
    start = max([members.days[0], *calendar.between(members.days[0], max(eve, members.days[0]))[-1:]])
    days = calendar.between(start + ONE_DAY, steps.end)
    if not len(days):
        return Readiness(start, calendar.after(start), "")
    held, now = members.shares(days) > 0, dt.datetime.now(dt.UTC)
    return ready_through(rulebook, steps.index_market, start, days, members.securities, held, now)


def _holds(
    steps: StepsOnRecord, doubts: Sequence[Doubt], published: Published, restated: Day, through: Day
) -> Iterator[Hold]:
    rulebook = steps.rulebook
    assert rulebook.record_from
    first_on_record = as_day(rulebook.record_from)
    accepted = [decision for decision in steps.index_market.decisions if decision.action == "accept_flags"]
    seen: set[str] = set()
    for doubt in sorted(doubts, key=lambda doubt: -doubt.size_bp):
        flag = doubt.flag
        if doubt.size_bp <= rulebook.checks.hold_above_bp or flag.id in seen:
            continue
        if any(decision.accepts(flag.id, flag.day, *doubt.days) for decision in accepted):
            continue
        if doubt.review is None:
            is_new, spoils = flag.id not in published.flags, restated
        else:
            # A review that is decided again would spoil its pro forma, or the levels since its implementation.
            is_new = doubt.review not in steps.fixed
            spoils = doubt.review if doubt.review >= published.last_day or doubt.review <= restated else EARLIEST
        for day in doubt.days:
            if first_on_record <= day <= through if day > published.last_day else is_new and day <= spoils:
                seen.add(flag.id)
                where = "" if doubt.review is None else f" It is in the data of the review of {doubt.review}."
                size = np.format_float_positional(doubt.size_bp, 2, fractional=False, trim="-")
                detail = f"{flag.detail}{where} If it is a fault, it moves the level by about {size} bp."
                yield Hold(day, flag.id, flag.security_id, flag.kind, detail)
                break
