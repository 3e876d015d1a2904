"""Who did what, when and why. All of it is read from the tables that the acts wrote to."""

import datetime as dt
import tomllib
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from index_pipelines.indices.causes import CauseId
from index_pipelines.indices.publication import EffectKind
from index_pipelines.rulebook.edits import changed_fields, fields_with_results
from index_pipelines.rulebook.loosening import loosened_fields
from index_pipelines.store.queries import audit
from index_pipelines.store.queries.loads import loads_of
from index_pipelines.store.reader import Reader
from index_pipelines.store.rule_versions import registrations_of

ACT_HEADER = ["When (UTC)", "Who", "Act", "Index", "What", "Why", "Changed"]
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

    def cells(self) -> list[str]:
        """As a row under `ACT_HEADER`."""
        when = f"{self.made_at:%Y-%m-%d %H:%M:%S}"
        return [when, self.author, self.act, self.index_id or "", self.subject, self.reason, self.changed]


class FoundAct(NamedTuple):
    """An act, with the ids under which the gate names it as a cause."""

    act: Act
    cause_ids: Sequence[CauseId]
    reach: audit.Reach | None = audit.Reach()

    def can_have(self, effect: audit.StoredEffect) -> bool:
        """Says whether the act had come to bear on the index by then, and on any day that was restated."""
        if self.reach is None or self.reach.known_at > effect.made_at:
            return False
        return effect.kind is EffectKind.RELEASED or self.reach.first_day <= (effect.last_restated or dt.date.max)


def stored_acts(reader: Reader) -> list[FoundAct]:
    """Gives every act of a person, oldest first."""
    readers = (_withdrawals, _rulings, _decisions, _approvals, _amendments, _edits)
    return sorted((found for read in readers for found in read(reader)), key=lambda found: found.act.made_at)


def _withdrawals(reader: Reader) -> Iterator[FoundAct]:
    for load in loads_of(reader):
        if (at := load.withdrawn_at) and load.author and load.reason:
            counts = {table: audit.rows_withdrawn(reader, table, at) for table in load.tables}
            changed = "; ".join(f"{table}: {out:,} rows out, {back:,} back" for table, (out, back) in counts.items())
            act = Act(at, "withdraw", None, f"load {load.number}, {load.name}", load.author, load.reason, changed)
            yield FoundAct(act, [CauseId.of_load(at, table) for table in load.tables])


def _rulings(reader: Reader) -> Iterator[FoundAct]:
    for at, action, index_id, day, author, reason in audit.stored_rulings(reader):
        if action == "retire":
            subject, changed = f"on {day}", f"no level after {day}"
        else:
            subject = f"the review of {day}"
            changed = _decided_again(*audit.weights_around_reopening(reader, index_id, day, at))
        yield FoundAct(Act(at, action, index_id, subject, author, reason, changed), [CauseId.of_ruling(at)])


def _decided_again(before: dict[str, float], after: dict[str, float]) -> str:
    if not (before and after):
        return "not yet decided again" if before else "it was not fixed"
    moved = sum(abs(after[name] - before[name]) > 1e-12 for name in before.keys() & after)
    names = {"joined": after.keys() - before, "left": before.keys() - after}
    changes = [f"{', '.join(sorted(ids))} {verb}" for verb, ids in names.items() if ids]
    return "; ".join([*changes, f"{moved:,} other weights changed"])


def _decisions(reader: Reader) -> Iterator[FoundAct]:
    for row in audit.stored_decisions(reader):
        accepted = audit.holds_of_flags(reader, row.index_id, row.flags.split()) if row.flags else []
        changed = "; ".join(f"released {subject}" for subject in accepted)
        act = Act(row.made_at, row.action, row.index_id, row.subject, row.author, row.reason, changed)
        yield FoundAct(act, [CauseId.of_load(row.made_at, row.table)], row.reach)


def _approvals(reader: Reader) -> Iterator[FoundAct]:
    for at, status, index_id, first, count, author, reason in audit.stored_approvals(reader):
        left = f"{count:,} levels left standing, and corrected going forward" if status == "declined" else ""
        act = Act(at, "approve", index_id, f"the correction from {first}", author, reason, left)
        yield FoundAct(act, [CauseId.of_approval(index_id)])


def _amendments(reader: Reader) -> Iterator[FoundAct]:
    """Gives each amendment at the first run that had it."""
    for at, index_id, rules, rules_before in audit.rules_with_amendments(reader):
        known = tomllib.loads(rules_before).get("amendments", ())
        for amendment in tomllib.loads(rules).get("amendments", ()):
            if amendment not in known:
                day, author, reason = (amendment.pop(name) for name in ("effective", "author", "reason"))
                changed = ", ".join([*amendment.pop("remove", ()), *amendment])
                act = Act(at, "amend", index_id, f"the rules from {day}", author, reason, changed)
                yield FoundAct(act, [CauseId.of_amendment(index_id, day)])


def _edits(reader: Reader) -> Iterator[FoundAct]:
    """Gives each change of a registered rulebook, other than a new amendment. Only a loosening needs an author."""
    for at, old, new, signature in registrations_of(reader):
        dropped = sorted({a.effective for a in old.dated_changes} - {a.effective for a in new.dated_changes})
        if changed := [*changed_fields(old, new), *(f"the amendment of {day} is taken out" for day in dropped)]:
            name = "loosen" if old.record_from and loosened_fields(old, new) else "edit"
            author, reason = (signature.author, signature.reason) if signature else (NOT_GIVEN, NOT_GIVEN)
            act = Act(at, name, new.id, "the rulebook", author, reason, "; ".join(changed))
            cause_ids = [CauseId.of_edit(new.id)] if fields_with_results(old, new) else []
            yield FoundAct(act, [*cause_ids, *(CauseId.of_amendment(new.id, day) for day in dropped)])
