"""Who did what, when and why, and what it changed. All of it is read from the tables that the acts wrote to."""

import datetime as dt
import tomllib
from collections.abc import Iterator
from dataclasses import dataclass, replace

from index_pipelines.governance.withdrawing import loads_of
from index_pipelines.rulebook.edits import changed_fields
from index_pipelines.rulebook.loosening import loosened_fields
from index_pipelines.store.reader import Reader
from index_pipelines.store.rule_versions import registrations_of

ACT_HEADER = ["When (UTC)", "Who", "Act", "Index", "What", "Why", "Changed"]


@dataclass(frozen=True)
class Act:
    """One act. `index_id` is None for a withdrawal, which concerns every index."""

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


def acts_of(reader: Reader, index_id: str | None = None) -> list[Act]:
    """The acts on an index, or on all, oldest first."""
    decisions = dict(_decisions(reader))
    acts = [*_withdrawals(reader), *_rulings(reader), *decisions, *_approvals(reader), *_amendments(reader)]
    acts += _edits(reader)
    # The first publication after an act is the one that takes it up.
    restated = reader.rows("""
        SELECT index_id, restated_at, (
            SELECT max(recorded_at) FROM history.progress p
            WHERE p.index_id = r.index_id AND step = 'levels' AND p.recorded_at < r.restated_at
        ), count(*), min(date), list(DISTINCT cause) FROM restatements r GROUP BY index_id, restated_at ORDER BY 2, 1
    """)

    def completed(act: Act) -> Act:
        effects = [
            f"{count:,} levels of {name} restated, from {first}" + ", with other changes" * (" | " in "".join(causes))
            for name, at, before, count, first, causes in restated
            if decisions.get(act, True)
            and before < act.made_at <= at
            and any(f"by {act.author}: {act.reason}" in cause for cause in causes)
        ]
        return replace(act, changed="; ".join(filter(None, [act.changed, *effects])) or "no published level")

    own = [act for act in acts if index_id is None or act.index_id in (None, index_id)]
    return [completed(act) for act in sorted(own, key=lambda act: act.made_at)]


def _withdrawals(reader: Reader) -> Iterator[Act]:
    for load in loads_of(reader):
        if load.withdrawn_at and load.author and load.reason:
            counts = "SELECT count(*) FILTER (superseded_at = $1), count(*) FILTER (recorded_at = $1) FROM history."
            changed = "; ".join(
                f"{table}: {out:,} rows out, {back:,} back"
                for table in load.tables
                for out, back in reader.rows(counts + table, load.withdrawn_at)
            )
            subject = f"load {load.number}, {load.name}"
            yield Act(load.withdrawn_at, "withdraw", None, subject, load.author, load.reason, changed)


def _rulings(reader: Reader) -> Iterator[Act]:
    for at, action, index_id, day, author, reason in reader.rows(
        "SELECT made_at, action, index_id, date, author, reason FROM rulings"
    ):
        if action == "retire":
            yield Act(at, action, index_id, f"on {day}", author, reason, f"no level after {day}")
        else:
            yield Act(
                at, action, index_id, f"the review of {day}", author, reason, _decided_again(reader, index_id, day, at)
            )


def _decided_again(reader: Reader, index_id: str, day: dt.date, reopened: dt.datetime) -> str:
    own = "FROM history.fixed_weights WHERE index_id = $1 AND implementation_date = $2"
    before, after = (
        dict(reader.rows(f"SELECT security_id, weight {own} AND {when}", index_id, day, reopened))
        for when in ("superseded_at = $3", f"recorded_at = (SELECT min(recorded_at) {own} AND recorded_at > $3)")
    )
    if not (before and after):
        return "not yet decided again" if before else "it was not fixed"
    moved = sum(abs(after[name] - before[name]) > 1e-12 for name in before.keys() & after)
    names = {"joined": after.keys() - before, "left": before.keys() - after}
    return "; ".join(
        [
            *(f"{', '.join(sorted(ids))} {verb}" for verb, ids in names.items() if ids),
            f"{moved:,} other weights changed",
        ]
    )


def _decisions(reader: Reader) -> Iterator[tuple[Act, bool]]:
    """Gives the rows of `overrides` and `disruptions`, each with whether it can have moved a level.

    They come from a file or are typed in. One that a withdrawal restored is no act.
    """
    rows = reader.rows("""
        SELECT recorded_at, concat(CASE WHEN status = 'cancelled' THEN 'cancel ' END, action), index_id,
            concat_ws(' ', security_id, 'from', valid_from, 'to ' || valid_to, 'at ' || price), author, reason, flags,
            CASE WHEN action IN ('include', 'exclude') THEN EXISTS (
                FROM history.weights w WHERE (w.index_id, w.security_id) = (d.index_id, d.security_id)
                AND greatest(w.recorded_at, w.superseded_at) > d.recorded_at
            ) ELSE security_id IS NULL OR EXISTS (
                FROM history.holdings h WHERE (h.index_id, h.security_id) = (d.index_id, d.security_id)
            ) END
        FROM (FROM history.overrides UNION ALL BY NAME FROM history.disruptions) d
        WHERE recorded_at NOT IN (SELECT recorded_at FROM files WHERE withdraws IS NOT NULL) ORDER BY ALL
    """)
    for at, action, index_id, subject, author, reason, flags, can_restate in rows:
        released = (
            reader.rows(
                "SELECT DISTINCT concat_ws(' ', date, security_id, kind) FROM history.holds "
                "WHERE index_id = ? AND list_contains(string_split(?, ' '), flag) ORDER BY ALL",
                *(index_id, flags),
            )
            if flags
            else []
        )
        changed = "; ".join(f"released {text}" for (text,) in released)
        yield Act(at, action, index_id, subject, author, reason, changed), can_restate


def _approvals(reader: Reader) -> Iterator[Act]:
    for at, status, index_id, first, count, author, reason in reader.rows(
        "SELECT recorded_at, status, index_id, min(date), count(*), author, reason FROM history.corrections "
        "WHERE status IN ('approved', 'declined') GROUP BY ALL"
    ):
        left = f"{count:,} levels left standing, and corrected going forward" if status == "declined" else ""
        yield Act(at, "approve", index_id, f"the correction from {first}", author, reason, left)


def _amendments(reader: Reader) -> Iterator[Act]:
    """Each at the first run that had it."""
    seen = set()
    sql = "SELECT recorded_at, index_id, rules FROM history.rulebooks WHERE contains(rules, 'effective') ORDER BY 1"
    for at, index_id, rules in reader.rows(sql):
        for amendment in tomllib.loads(rules).get("amendments", ()):
            if (key := (index_id, repr(amendment))) not in seen:
                seen.add(key)
                day, author, reason = (amendment.pop(name) for name in ("effective", "author", "reason"))
                changed = ", ".join([*amendment.pop("remove", ()), *amendment])
                yield Act(at, "amend", index_id, f"the rules from {day}", author, reason, changed)


def _edits(reader: Reader) -> Iterator[Act]:
    """Gives each change of a registered rulebook, other than an amendment. Only a loosening needs an author."""
    for at, old, new, signature in registrations_of(reader):
        if changed := changed_fields(old, new):
            act = "loosen" if old.record_from and loosened_fields(old, new) else "edit"
            author, reason = (signature.author, signature.reason) if signature else ("not given", "not given")
            yield Act(at, act, new.id, "the rulebook", author, reason, "; ".join(changed))
