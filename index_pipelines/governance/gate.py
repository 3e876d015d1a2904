"""The one gate before publication. Every level of every kind of index goes through `decide`.

It reads nothing and stores nothing: the caller brings what has gone out so far, and the levels that it proposes.
"""

import datetime as dt
import math
from collections.abc import Iterator, Sequence
from functools import cache

import numpy as np

from index_pipelines.governance.corrections import apply_policy, causes_reaching
from index_pipelines.indices.causes import Change
from index_pipelines.indices.flags import FlagImpact
from index_pipelines.indices.holds import Hold
from index_pipelines.indices.publication import (
    Causes,
    CorrectionDecision,
    Effect,
    EffectKind,
    Proposal,
    Record,
    Release,
)
from index_pipelines.market.arrays import ONE_DAY, Day, as_date
from index_pipelines.market.decisions import Decision


def decide(record: Record, proposal: Proposal, causes: Causes) -> Release:
    """Says how far the proposed levels may go, what becomes of those already published, and what caused each change.

    The levels go up to the eve of the first held day. A hold on a published day stops them all. Where those that pass
    differ from the published ones, the correction policy restates them, leaves them standing, or waits for approval.
    """
    causes = cache(causes)
    holds = sorted([*_flag_holds(record, proposal), *proposal.faults], key=Hold.order)
    released = list(_ended_holds(record, holds, causes))
    if holds and holds[0].day <= max(record.last_published, proposal.first_day):
        return Release(None, [*holds, *record.later_holds], released)
    through = min(holds[0].day - ONE_DAY, proposal.last_day) if holds else proposal.last_day
    levels = proposal.levels_through(through)
    decision, restated = apply_policy(record, levels, causes)
    released += _ended_wait(record, decision, causes)
    return Release(through, [*holds, *record.later_holds], [*restated, *released], levels, decision)


def _ended_holds(record: Record, holds: Sequence[Hold], causes: Causes) -> Iterator[Effect]:
    """Gives the causes of each hold that stood, and that this run no longer finds."""
    standing = {(hold.day, hold.security_id, hold.kind) for hold in holds}
    for hold in record.holds:
        if (hold.day, hold.security_id, hold.kind) not in standing:
            yield from _released(record, as_date(hold.day), hold.subject, causes)


def _ended_wait(record: Record, decision: CorrectionDecision, causes: Causes) -> Iterator[Effect]:
    """Gives the causes if a correction no longer waits for approval, though nobody has decided on it."""
    if decision.hold or record.corrections.empty:
        return
    if len(waiting := record.corrections["date"][record.corrections["status"] == "held"]):
        first = waiting.min().date()
        yield from _released(record, first, f"the correction from {first}", causes)


def _released(record: Record, day: dt.date, subject: str, causes: Causes) -> Iterator[Effect]:
    def after_the_hold(changes: Sequence[Change]) -> list[Change]:
        # The load that brought the hold about is still among the causes if nothing has been published since.
        return [c for c in changes if c.cause and (c.cause.made_at or dt.datetime.max) > record.held_since]

    recent = after_the_hold(causes(None))
    found = (
        [change for change in recent if change.date <= day]
        # A backfill of earlier days takes up every load, and yet leaves the hold for a later run to end.
        or [change for change in after_the_hold(causes(record.held_since)) if change.date <= day]
        # A hold can also end through something that is dated after it, such as a ruling on the last day.
        or recent
        or [change for change in causes(None) if change.date <= day]
        or causes(None)
    )
    for cause in causes_reaching(dt.date.max, found):
        yield Effect(EffectKind.RELEASED, day, cause, subject=subject)


def _flag_holds(record: Record, proposal: Proposal) -> Iterator[Hold]:
    """Each open flag holds its first day that it can, at the largest size that it has."""
    seen: set[str] = set()
    for impact in sorted(proposal.impacts, key=lambda impact: -impact.size_bp):
        flag = impact.flag
        if flag.id in seen or _is_accepted(impact, record.acceptances):
            continue
        was_accepted = _is_accepted(impact, record.former_acceptances)
        for day in impact.days:
            is_published = bool(day <= record.last_published)
            if is_published:
                is_held = (was_accepted and day >= record.first_day) or _would_spoil(record, proposal, impact, day)
            else:
                is_held = record.first_day <= day <= proposal.last_day
            if is_held:
                seen.add(flag.id)
                yield Hold(day, flag.id, flag.security_id, flag.kind, _detail(impact, was_accepted and is_published))
                break


def _is_accepted(impact: FlagImpact, acceptances: Sequence[Decision]) -> bool:
    return any(decision.accepts(impact.flag.known_ids, impact.flag.day, *impact.days) for decision in acceptances)


def _would_spoil(record: Record, proposal: Proposal, impact: FlagImpact, day: Day) -> bool:
    """Says whether a flag on a published day is new, and comes with a change to something that has gone out."""
    if impact.review is None:
        return impact.flag.known_ids.isdisjoint(record.published_flags) and bool(day <= proposal.last_restated)
    # A review that is decided again would spoil its pro forma, or the levels since its implementation.
    has_effect = impact.review >= record.last_published or impact.review <= proposal.last_restated
    return impact.review not in proposal.fixed_reviews and bool(has_effect and day <= impact.review)


def _detail(impact: FlagImpact, is_acceptance_withdrawn: bool) -> str:
    sentences = [impact.flag.detail]
    if impact.review is not None:
        sentences.append(f"It is in the data of the review of {impact.review}.")
    if math.isfinite(impact.size_bp):
        size = np.format_float_positional(impact.size_bp, 2, fractional=False, trim="-")
        sentences.append(f"If it is a fault, it moves the level by about {size} bp.")
    if is_acceptance_withdrawn:
        sentences.append("That day is already published, under an acceptance that has been taken back.")
    return " ".join(sentences)
