"""Reads what the audit log is made from: the tables that acts wrote to, and what the gate found that they did."""

import datetime as dt
from collections.abc import Iterator
from typing import NamedTuple

from index_pipelines.indices.causes import CauseId, CauseKind
from index_pipelines.indices.publication import EffectKind
from index_pipelines.store.reader import Reader


class StoredEffect(NamedTuple):
    """One cause of one restatement, or of the end of one hold."""

    index_id: str
    made_at: dt.datetime
    kind: EffectKind
    cause_id: CauseId
    cause: str
    on_record: bool
    subject: str | None
    """The hold that has ended."""
    first_restated: dt.date | None
    last_restated: dt.date | None
    levels_restated: int | None
    cause_count: int
    """How many causes the restatement had."""

    @property
    def outcome(self) -> tuple[object, ...]:
        """What all the causes of one restatement, or of the end of one hold, have in common."""
        return self.index_id, self.made_at, self.kind, self.subject


def stored_effects(reader: Reader) -> Iterator[StoredEffect]:
    """Gives every effect, oldest first."""
    rows = reader.rows("""
        SELECT index_id, made_at, effect, cause_kind, cause_key, cause, on_record, subject, first, last, levels,
            count(*) FILTER (cause_kind <> 'approval') OVER (PARTITION BY index_id, made_at, effect)
        FROM effects LEFT JOIN (
            SELECT index_id, restated_at AS made_at, min(date) AS first, max(date) AS last, count(*) AS levels
            FROM restatements GROUP BY ALL
        ) USING (index_id, made_at) ORDER BY made_at, index_id, effect DESC, subject, date, cause_key
    """)
    for index_id, made_at, effect, kind, key, *rest in rows:
        yield StoredEffect(index_id, made_at, EffectKind(effect), CauseId(CauseKind(kind), key), *rest)


def rows_withdrawn(reader: Reader, table: str, at: dt.datetime) -> tuple[int, int]:
    """Counts the rows that a withdrawal took out of a table, and those that it brought back."""
    sql = f"SELECT count(*) FILTER (superseded_at = $1), count(*) FILTER (recorded_at = $1) FROM history.{table}"
    [(out, back)] = reader.rows(sql, at)
    return out, back


def stored_rulings(reader: Reader) -> list[tuple[dt.datetime, str, str, dt.date, str, str]]:
    """Gives the time, action, index, day, author and reason of each reopening and retirement."""
    return reader.rows("SELECT made_at, action, index_id, date, author, reason FROM rulings")


def weights_around_reopening(
    reader: Reader, index_id: str, day: dt.date, reopened_at: dt.datetime
) -> tuple[dict[str, float], dict[str, float]]:
    """Gives a review's fixed weights by security, before it was reopened and once it was fixed again."""
    review = "FROM history.fixed_weights WHERE index_id = $1 AND implementation_date = $2"
    before, after = (
        dict(reader.rows(f"SELECT security_id, weight {review} AND {when}", index_id, day, reopened_at))
        for when in ("superseded_at = $3", f"recorded_at = (SELECT min(recorded_at) {review} AND recorded_at > $3)")
    )
    return before, after


class Reach(NamedTuple):
    """The first day whose level a decision can have moved, and the time at which that was first calculated."""

    first_day: dt.date = dt.date.min
    known_at: dt.datetime = dt.datetime.min


class StoredDecision(NamedTuple):
    """A row of `overrides` or `disruptions`, as it was entered."""

    made_at: dt.datetime
    table: str
    action: str
    index_id: str
    subject: str
    author: str
    reason: str
    flags: str | None
    reach: Reach | None
    """It has none if it names a security that the index has had nothing to do with."""


def stored_decisions(reader: Reader) -> list[StoredDecision]:
    """Gives every decision that came from a file or was typed in. One that a withdrawal restored is left out."""
    rows = reader.rows("""
        SELECT recorded_at, CASE WHEN security_id IS NULL THEN 'disruptions' ELSE 'overrides' END,
            concat(CASE WHEN status = 'cancelled' THEN 'cancel ' END, action), index_id,
            concat_ws(' ', security_id, 'from', valid_from, 'to ' || valid_to, 'at ' || price), author, reason, flags,
            CASE WHEN action IN ('include', 'exclude') THEN (
                SELECT (
                    min(implementation_date), min(if(w.recorded_at > d.recorded_at, w.recorded_at, w.superseded_at))
                )
                FROM history.weights w WHERE (w.index_id, w.security_id) = (d.index_id, d.security_id)
                AND greatest(w.recorded_at, w.superseded_at) > d.recorded_at
            ) ELSE (
                SELECT (min(h.date), min(h.recorded_at))
                FROM history.holdings h WHERE (h.index_id, h.security_id) = (d.index_id, d.security_id)
            ) END
        FROM (FROM history.overrides UNION ALL BY NAME FROM history.disruptions) d
        WHERE recorded_at NOT IN (SELECT recorded_at FROM files WHERE withdraws IS NOT NULL) ORDER BY 1, 3, 4, 5
    """)
    decisions = []
    for *fields, found in rows:
        decision = StoredDecision._make([*fields, Reach(*found) if found and found[0] else None])
        decisions.append(decision._replace(reach=Reach()) if decision.table == "disruptions" else decision)
    return decisions


def holds_of_flags(reader: Reader, index_id: str, flag_ids: list[str]) -> list[str]:
    """Describes each hold that an index has ever had for some flags, by its day, security and kind."""
    sql = "SELECT DISTINCT concat_ws(' ', date, security_id, kind) FROM history.holds WHERE index_id = ? AND flag IN ?"
    return sorted(subject for (subject,) in reader.rows(sql, index_id, flag_ids))


def stored_approvals(reader: Reader) -> list[tuple[dt.datetime, str, str, dt.date, int, str, str]]:
    """Gives the time, status, index, first day, number of levels, author and reason of each decided correction."""
    return reader.rows(
        "SELECT recorded_at, status, index_id, min(date), count(*), author, reason FROM history.corrections "
        "WHERE status IN ('approved', 'declined') GROUP BY ALL"
    )


def rules_with_amendments(reader: Reader) -> list[tuple[dt.datetime, str, str, str]]:
    """Gives the time, index and TOML of each version of a rulebook that can have an amendment, oldest first.

    Each comes with the TOML of the version before it, which is empty for the first.
    """
    return reader.rows(
        "SELECT recorded_at, index_id, rules, lag(rules, 1, '') OVER (PARTITION BY index_id ORDER BY recorded_at) "
        "FROM history.rulebooks QUALIFY contains(rules, 'effective') ORDER BY 1"
    )
