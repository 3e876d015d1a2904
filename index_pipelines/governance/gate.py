"""Decides which days of an index on record may be published. It is the same for every kind of index.

It reads nothing: the caller brings the flags, the acceptances, and what has gone out so far.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from index_pipelines.governance.holds import Hold
from index_pipelines.indices.equity.impacts import FlagImpact
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day
from index_pipelines.market.decisions import Decision


@dataclass(frozen=True)
class Record:
    """What an index has published, and what people have decided about its flags."""

    first_day: Day
    """The rulebook's `record_from`."""
    last_published: Day = EARLIEST
    published_flags: frozenset[str] = frozenset()
    """The ids of the flags that went out with the published days."""
    fixed_reviews: frozenset[Day] = frozenset()
    acceptances: Sequence[Decision] = ()
    former_acceptances: Sequence[Decision] = ()
    """Those that have been withdrawn, cancelled or replaced."""


@dataclass(frozen=True)
class Proposal:
    """The levels that a run has calculated, as far as the gate needs to know them."""

    first_day: Day
    last_day: Day
    last_restated: Day = EARLIEST
    """The last published day on record whose level would change."""
    doubts: Sequence[FlagImpact] = ()
    """The flags that are large enough to hold a day."""
    faults: Sequence[Hold] = ()
    """What stops the calculation itself. Nobody can accept these."""


@dataclass(frozen=True)
class Release:
    """The last day that may be published, or None if all that is published must stay as it is for now."""

    through: Day | None
    holds: list[Hold]


def release(record: Record, proposal: Proposal) -> Release:
    """Lets the levels through up to the eve of the first held day. A hold on a published day stops them all."""
    holds = sorted([*_holds(record, proposal), *proposal.faults], key=Hold.order)
    if not holds:
        return Release(proposal.last_day, [])
    if holds[0].day <= max(record.last_published, proposal.first_day):
        return Release(None, holds)
    return Release(min(holds[0].day - ONE_DAY, proposal.last_day), holds)


def _holds(record: Record, proposal: Proposal) -> Iterator[Hold]:
    """Each open flag holds its first day that it can, at the largest size that it has."""
    seen: set[str] = set()
    for doubt in sorted(proposal.doubts, key=lambda doubt: -doubt.size_bp):
        flag = doubt.flag
        if flag.id in seen or _is_accepted(doubt, record.acceptances):
            continue
        was_accepted = _is_accepted(doubt, record.former_acceptances)
        for day in doubt.days:
            is_published = bool(day <= record.last_published)
            if is_published:
                is_held = (was_accepted and day >= record.first_day) or _would_spoil(record, proposal, doubt, day)
            else:
                is_held = record.first_day <= day <= proposal.last_day
            if is_held:
                seen.add(flag.id)
                yield Hold(day, flag.id, flag.security_id, flag.kind, _detail(doubt, was_accepted and is_published))
                break


def _is_accepted(doubt: FlagImpact, acceptances: Sequence[Decision]) -> bool:
    return any(decision.accepts(doubt.flag.id, doubt.flag.day, *doubt.days) for decision in acceptances)


def _would_spoil(record: Record, proposal: Proposal, doubt: FlagImpact, day: Day) -> bool:
    """Says whether a flag on a published day is new, and comes with a change to something that has gone out."""
    if doubt.review is None:
        return doubt.flag.id not in record.published_flags and bool(day <= proposal.last_restated)
    # A review that is decided again would spoil its pro forma, or the levels since its implementation.
    has_effect = doubt.review >= record.last_published or doubt.review <= proposal.last_restated
    return doubt.review not in record.fixed_reviews and bool(has_effect and day <= doubt.review)


def _detail(doubt: FlagImpact, is_acceptance_withdrawn: bool) -> str:
    sentences = [doubt.flag.detail]
    if doubt.review is not None:
        sentences.append(f"It is in the data of the review of {doubt.review}.")
    if math.isfinite(doubt.size_bp):
        size = np.format_float_positional(doubt.size_bp, 2, fractional=False, trim="-")
        sentences.append(f"If it is a fault, it moves the level by about {size} bp.")
    if is_acceptance_withdrawn:
        sentences.append("That day is already published, under an acceptance that has been taken back.")
    return " ".join(sentences)
