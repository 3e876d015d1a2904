"""Reads the sources of the audit log: the tables that acts write to, and the effects that the gate recorded."""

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
    """The number of causes that the restatement had."""

    @property
    def outcome(self) -> tuple[object, ...]:
        """Returns the values that all the causes of one restatement, or of the end of one hold, have in common."""
        return self.index_id, self.made_at, self.kind, self.subject


def stored_effects(reader: Reader) -> Iterator[StoredEffect]:
    """Yields every row of `effects`, oldest first."""
    # The window counts the causes that an index has for one kind of effect at one time. An approval is not a cause.
    # The join adds the dates and the number of the levels that were restated at that time.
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
    [(taken_out, brought_back)] = reader.rows(sql, at)
    return taken_out, brought_back


def stored_rulings(reader: Reader) -> list[tuple[dt.datetime, str, str, dt.date, str, str]]:
    """Returns the time, action, index, day, author and reason of each reopening and retirement."""
    return reader.rows("SELECT made_at, action, index_id, date, author, reason FROM rulings")


def weights_around_reopening(
    reader: Reader, index_id: str, day: dt.date, reopened_at: dt.datetime
) -> tuple[dict[str, float], dict[str, float]]:
    """Returns a review's fixed weights by security, before it was reopened and once it was fixed again."""
    review = "FROM history.fixed_weights WHERE index_id = $1 AND implementation_date = $2"

    def weights_where(condition: str) -> dict[str, float]:
        return dict(reader.rows(f"SELECT security_id, weight {review} AND {condition}", index_id, day, reopened_at))

    before = weights_where("superseded_at = $3")
    after = weights_where(f"recorded_at = (SELECT min(recorded_at) {review} AND recorded_at > $3)")
    return before, after


class Reach(NamedTuple):
    """The first day whose level a decision can have moved, and the time at which that day was first calculated."""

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
    """What the decision can have changed. None if the index has never selected or held the security."""


def stored_decisions(reader: Reader) -> list[StoredDecision]:
    """Returns every decision that was loaded or typed in, except rows that a withdrawal brought back."""
    # The last column is the decision's reach, as a day and a time. `include` and `exclude` act at reviews, so theirs
    # comes from the security's weights that changed after the decision. Any other action's comes from the security's
    # first row in `holdings`.
    rows = reader.rows("""
        SELECT recorded_at, CASE WHEN security_id IS NULL THEN 'disruptions' ELSE 'overrides' END,
            concat(CASE WHEN status = 'cancelled' THEN 'cancel ' END, action), index_id,
            concat_ws(' ', security_id, 'from', valid_from, 'to ' || valid_to, 'at ' || price), author, reason, flags,
            CASE WHEN action IN ('include', 'exclude') THEN (
                SELECT (
                    min(implementation_date),
                    min(if(targets.recorded_at > decision.recorded_at, targets.recorded_at, targets.superseded_at))
                )
                FROM history.weights targets
                WHERE (targets.index_id, targets.security_id) = (decision.index_id, decision.security_id)
                AND greatest(targets.recorded_at, targets.superseded_at) > decision.recorded_at
            ) ELSE (
                SELECT (min(held.date), min(held.recorded_at))
                FROM history.holdings held
                WHERE (held.index_id, held.security_id) = (decision.index_id, decision.security_id)
            ) END
        FROM (FROM history.overrides UNION ALL BY NAME FROM history.disruptions) decision
        WHERE recorded_at NOT IN (SELECT recorded_at FROM files WHERE withdraws IS NOT NULL) ORDER BY 1, 3, 4, 5
    """)
    decisions = []
    for *fields, day_and_time in rows:
        reach = Reach(*day_and_time) if day_and_time and day_and_time[0] else None
        decision = StoredDecision._make([*fields, reach])
        if decision.table == "disruptions":
            # A disruption concerns the whole index, so it can have moved any level.
            decision = decision._replace(reach=Reach())
        decisions.append(decision)
    return decisions


def holds_of_flags(reader: Reader, index_id: str, flag_ids: list[str]) -> list[str]:
    """Describes each hold that an index has ever had for some flags, by its day, security and kind."""
    sql = "SELECT DISTINCT concat_ws(' ', date, security_id, kind) FROM history.holds WHERE index_id = ? AND flag IN ?"
    return sorted(subject for (subject,) in reader.rows(sql, index_id, flag_ids))


def stored_approvals(reader: Reader) -> list[tuple[dt.datetime, str, str, dt.date, int, str, str]]:
    """Returns the time, status, index, first day, number of levels, author and reason of each decided correction."""
    return reader.rows(
        "SELECT recorded_at, status, index_id, min(date), count(*), author, reason FROM history.corrections "
        "WHERE status IN ('approved', 'declined') GROUP BY ALL"
    )


def rules_with_amendments(reader: Reader) -> list[tuple[dt.datetime, str, str, str]]:
    """Returns each version of a rulebook that may have an amendment, oldest first.

    A tuple has the time, the index, the version's TOML, and the TOML of the version before it, which is empty for the
    first.
    """
    return reader.rows(
        "SELECT recorded_at, index_id, rules, lag(rules, 1, '') OVER (PARTITION BY index_id ORDER BY recorded_at) "
        "FROM history.rulebooks QUALIFY contains(rules, 'effective') ORDER BY 1"
    )
