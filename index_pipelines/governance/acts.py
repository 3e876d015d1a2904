"""Reads who did what, when and why, from the tables that the acts wrote to.

There is no separate table of acts. `stored_acts` gathers them from loads, rulings, decisions and rulebook versions, and
`audit_log.py` then adds what each act changed.
"""

import datetime as dt
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

from index_pipelines.indices.causes import CauseId
from index_pipelines.indices.publication import EffectKind
from index_pipelines.rulebook.edits import changed_fields, fields_with_results
from index_pipelines.rulebook.loosening import loosened_fields
from index_pipelines.store.origin import Origin
from index_pipelines.store.queries import audit
from index_pipelines.store.queries.loads import loads_of
from index_pipelines.store.queries.team import ActState, submissions
from index_pipelines.store.reader import Reader
from index_pipelines.store.rule_versions import first_registrations, registrations_of
from index_pipelines.store.seals import origins
from index_pipelines.wording import count_of

ACT_HEADER = ["When (UTC)", "Who", "Act", "Index", "What", "Why", "Changed", "Via"]
NOT_GIVEN = "not given"


@dataclass(frozen=True)
class Act:
    """One entry of the audit log. `index_id` is None for a withdrawal, which concerns every index."""

    made_at: dt.datetime
    act: str
    index_id: str | None
    subject: str
    author: str
    reason: str
    changed: str = ""
    via: str | None = None
    user: str | None = None
    """The user who was signed in. An act from the command line or the inbox has none."""
    confirmed_by: str | None = None
    system_user: str | None = None

    def cells(self) -> list[str]:
        """Returns the entry as a row of text under `ACT_HEADER`."""
        when = f"{self.made_at:%Y-%m-%d %H:%M:%S}"
        who = f"{self.author}, confirmed by {self.confirmed_by}" if self.confirmed_by else self.author
        origin = Origin(self.via, self.user, self.confirmed_by, self.system_user)
        return [when, who, self.act, self.index_id or "", self.subject, self.reason, self.changed, str(origin)]

    def coming_from(self, origin: Origin | None) -> "Act":
        """Returns the entry with who made its commit."""
        return replace(self, **origin._asdict()) if origin else self


class StoredAct(NamedTuple):
    """An act, with the ids under which the gate names it as a cause."""

    act: Act
    cause_ids: Sequence[CauseId]
    reach: audit.Reach | None = audit.Reach()
    signed_at: dt.datetime | None = None
    """The time of the commit that a person made, if the entry is dated at a later run."""

    def can_have_caused(self, effect: audit.StoredEffect) -> bool:
        """Says whether the act can have had an effect: it applied to the index by then, and reached a restated day."""
        if self.reach is None or self.reach.known_at > effect.made_at:
            return False
        return effect.kind is EffectKind.RELEASED or self.reach.first_day <= (effect.last_restated or dt.date.max)


def stored_acts(reader: Reader) -> list[StoredAct]:
    """Returns every act that a person has made, oldest first."""
    origin_at = origins(reader)
    acts = [
        stored_act._replace(
            act=stored_act.act.coming_from(origin_at.get(stored_act.signed_at or stored_act.act.made_at))
        )
        for read in (_withdrawals, _rulings, _decisions, _approvals, _amendments, _edits, _new_indices, _refusals)
        for stored_act in read(reader)
    ]
    return sorted(acts, key=lambda stored_act: stored_act.act.made_at)


def _withdrawals(reader: Reader) -> Iterator[StoredAct]:
    for load in loads_of(reader):
        made_at = load.withdrawn_at
        if made_at and load.author and load.reason:
            counts = {table: audit.rows_withdrawn(reader, table, made_at) for table in load.tables}
            changed = "; ".join(f"{table}: {out:,} rows out, {back:,} back" for table, (out, back) in counts.items())
            act = Act(made_at, "withdraw", None, f"load {load.number}, {load.name}", load.author, load.reason, changed)
            yield StoredAct(act, [CauseId.of_load(made_at, table) for table in load.tables])


def _rulings(reader: Reader) -> Iterator[StoredAct]:
    for made_at, action, index_id, day, author, reason in audit.stored_rulings(reader):
        if action == "retire":
            subject = f"on {day}"
            changed = f"no level after {day}"
        else:
            subject = f"the review of {day}"
            changed = _describe_reopening(*audit.weights_around_reopening(reader, index_id, day, made_at))
        yield StoredAct(Act(made_at, action, index_id, subject, author, reason, changed), [CauseId.of_ruling(made_at)])


def _describe_reopening(before: dict[str, float], after: dict[str, float]) -> str:
    """Describes how a reopened review changed, from each security's weight before and after."""
    if not (before and after):
        return "not yet decided again" if before else "it was not fixed"
    moved = [
        security_id for security_id in before.keys() & after if abs(after[security_id] - before[security_id]) > 1e-12
    ]
    ids_by_verb = {"joined": after.keys() - before, "left": before.keys() - after}
    changes = [f"{', '.join(sorted(ids))} {verb}" for verb, ids in ids_by_verb.items() if ids]
    return "; ".join([*changes, f"{len(moved):,} other weights changed"])


def _decisions(reader: Reader) -> Iterator[StoredAct]:
    for row in audit.stored_decisions(reader):
        accepted = audit.holds_of_flags(reader, row.index_id, row.flags.split()) if row.flags else []
        changed = "; ".join(f"released {subject}" for subject in accepted)
        act = Act(row.made_at, row.action, row.index_id, row.subject, row.author, row.reason, changed)
        yield StoredAct(act, [CauseId.of_load(row.made_at, row.table)], row.reach)


def _approvals(reader: Reader) -> Iterator[StoredAct]:
    for made_at, status, index_id, first, count, author, reason in audit.stored_approvals(reader):
        changed = (
            f"{count_of(count, 'level')} left standing, and corrected going forward" if status == "declined" else ""
        )
        act = Act(made_at, "approve", index_id, f"the correction from {first}", author, reason, changed)
        yield StoredAct(act, [CauseId.of_approval(index_id)])


def _amendments(reader: Reader) -> Iterator[StoredAct]:
    """Yields each amendment of a rulebook, dated at the first run that had the amendment."""
    registered_at = {
        (new.id, amendment.effective, amendment.reason): made_at
        for made_at, old, new, _ in registrations_of(reader)
        for amendment in new.dated_changes
        if amendment not in old.dated_changes
    }
    for made_at, index_id, rules, rules_before in audit.rules_with_amendments(reader):
        earlier_amendments = tomllib.loads(rules_before).get("amendments", ())
        for amendment in tomllib.loads(rules).get("amendments", ()):
            if amendment not in earlier_amendments:
                day, author, reason = (amendment.pop(name) for name in ("effective", "author", "reason"))
                changed = ", ".join([*amendment.pop("remove", ()), *amendment])
                act = Act(made_at, "amend", index_id, f"the rules from {day}", author, reason, changed)
                signed_at = registered_at.get((index_id, day, reason))
                yield StoredAct(act, [CauseId.of_amendment(index_id, day)], signed_at=signed_at)


def _edits(reader: Reader) -> Iterator[StoredAct]:
    """Yields each change of a registered rulebook, other than a new amendment. Only a loosening needs an author."""
    for made_at, old, new, signature in registrations_of(reader):
        old_dates = {amendment.effective for amendment in old.dated_changes}
        new_dates = {amendment.effective for amendment in new.dated_changes}
        dropped_dates = sorted(old_dates - new_dates)
        changes = list(changed_fields(old, new))
        changes += [f"the amendment of {day} is taken out" for day in dropped_dates]
        if not changes:
            continue
        action = "loosen" if old.record_from and loosened_fields(old, new) else "edit"
        author = signature.author if signature else NOT_GIVEN
        reason = signature.reason if signature else NOT_GIVEN
        act = Act(made_at, action, new.id, "the rulebook", author, reason, "; ".join(changes))
        cause_ids = [CauseId.of_edit(new.id)] if fields_with_results(old, new) else []
        cause_ids += [CauseId.of_amendment(new.id, day) for day in dropped_dates]
        yield StoredAct(act, cause_ids)


def _new_indices(reader: Reader) -> Iterator[StoredAct]:
    for made_at, index_id, author, reason in first_registrations(reader):
        yield StoredAct(Act(made_at, "register", index_id, "the rulebook", author, reason), [])


def _refusals(reader: Reader) -> Iterator[StoredAct]:
    """Yields each proposal that was rejected or taken back. One that was confirmed is in the log as the act itself."""
    actions = {ActState.REJECTED: "reject", ActState.TAKEN_BACK: "take back"}
    for proposal in submissions(reader):
        if proposal.state in actions and proposal.decided_at:
            subject = f"proposal {proposal.id}, by {proposal.author}: {proposal.summary}"
            signature = (proposal.decided_by or NOT_GIVEN, proposal.remark or NOT_GIVEN)
            yield StoredAct(
                Act(proposal.decided_at, actions[proposal.state], proposal.index_id, subject, *signature), []
            )
