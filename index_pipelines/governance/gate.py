"""The one gate before publication. Every level of every kind of index goes through `decide`.

The gate reads nothing and stores nothing. `runner.releasing` brings the `Record` of what is published so far and a
step's `Proposal`. The gate returns a `Release`, which the step turns into the tables to commit.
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
    segment_changes = proposal.segment_changes() if proposal.segment_changes else None
    decision, restated = apply_policy(record, levels, causes, segment_changes)
    released += _ended_wait(record, decision, causes)
    return Release(through, [*holds, *record.later_holds], [*restated, *released], levels, decision)


def _ended_holds(record: Record, holds: Sequence[Hold], causes: Causes) -> Iterator[Effect]:
    """Yields an effect for each cause of each stored hold that this run no longer finds."""
    current = {(hold.day, hold.security_id, hold.kind) for hold in holds}
    for hold in record.holds:
        if (hold.day, hold.security_id, hold.kind) not in current:
            yield from _release_effects(record, as_date(hold.day), hold.subject, causes)


def _ended_wait(record: Record, decision: CorrectionDecision, causes: Causes) -> Iterator[Effect]:
    """Yields the causes if a correction no longer waits for approval, though nobody has decided on it."""
    if decision.hold or record.corrections.empty:
        return
    waiting = record.corrections["date"][record.corrections["status"] == "held"]
    if len(waiting):
        first = waiting.min().date()
        yield from _release_effects(record, first, f"the correction from {first}", causes)


def _release_effects(record: Record, day: dt.date, subject: str, causes: Causes) -> Iterator[Effect]:
    """Yields one effect for each cause of the end of a hold. `subject` names the hold in the audit log."""
    for cause in causes_reaching(dt.date.max, _changes_that_ended_hold(record, day, causes)):
        yield Effect(EffectKind.RELEASED, day, cause, subject=subject)


def _changes_that_ended_hold(record: Record, day: dt.date, causes: Causes) -> Sequence[Change]:
    """Returns the changes most likely to have ended a hold on a day. The search widens until it finds some."""

    def made_after_hold(changes: Sequence[Change]) -> list[Change]:
        # The load that brought the hold about is still among the causes if nothing has been published since.
        return [
            change
            for change in changes
            if change.cause and (change.cause.made_at or dt.datetime.max) > record.held_since
        ]

    def reaching_day(changes: Sequence[Change]) -> list[Change]:
        return [change for change in changes if change.date <= day]

    recent = made_after_hold(causes(None))
    if changes := reaching_day(recent):
        return changes
    # A backfill of earlier days takes up every load, and yet leaves the hold for a later run to end.
    if changes := reaching_day(made_after_hold(causes(record.held_since))):
        return changes
    # A hold can also end through something that is dated after it, such as a ruling on the last day.
    if recent:
        return recent
    return reaching_day(causes(None)) or causes(None)


def _flag_holds(record: Record, proposal: Proposal) -> Iterator[Hold]:
    """Yields one hold for each flag that nobody has accepted: on the first day that it can hold, at its largest size.

    A new day on record can always be held. A published day is held only if its acceptance has been taken back, or if
    the flag comes with a change to what is published.
    """
    seen: set[str] = set()
    for impact in sorted(proposal.impacts, key=lambda impact: -impact.size_bp):
        flag = impact.flag
        if flag.id in seen or _is_accepted(impact, record.acceptances):
            continue
        was_accepted = _is_accepted(impact, record.former_acceptances)
        for day in impact.days:
            is_published = bool(day <= record.last_published)
            if is_published:
                is_held = (was_accepted and day >= record.first_day) or _would_change_published(
                    record, proposal, impact, day
                )
            else:
                is_held = record.first_day <= day <= proposal.last_day
            if is_held:
                seen.add(flag.id)
                yield Hold(
                    day, flag.id, flag.security_id, flag.kind, _describe_hold(impact, was_accepted and is_published)
                )
                break


def _is_accepted(impact: FlagImpact, acceptances: Sequence[Decision]) -> bool:
    return any(decision.accepts(impact.flag.known_ids, impact.flag.day, *impact.days) for decision in acceptances)


def _would_change_published(record: Record, proposal: Proposal, impact: FlagImpact, day: Day) -> bool:
    """Says whether a flag on a published day is new, and comes with a change to something that is published."""
    if impact.review is None:
        return impact.flag.known_ids.isdisjoint(record.published_flags) and bool(day <= proposal.last_restated)
    # A review that is decided again would change its published pro forma, or the levels since its implementation.
    has_effect = impact.review >= record.last_published or impact.review <= proposal.last_restated
    return impact.review not in proposal.fixed_reviews and bool(has_effect and day <= impact.review)


def _describe_hold(impact: FlagImpact, is_acceptance_withdrawn: bool) -> str:
    """Writes the text that tells an operator why a flag holds a day."""
    sentences = [impact.flag.detail]
    if impact.review is not None:
        sentences.append(f"It is in the data of the review of {impact.review}.")
    if math.isfinite(impact.size_bp):
        size = np.format_float_positional(impact.size_bp, 2, fractional=False, trim="-")
        sentences.append(f"If it is a fault, it moves the level by about {size} bp.")
    if is_acceptance_withdrawn:
        sentences.append("That day is already published, under an acceptance that has been taken back.")
    return " ".join(sentences)
