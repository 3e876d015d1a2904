"""The rows loaded or withdrawn since a step last ran, and the first day that each can change.

Which tables and which reaches count is declared by the rules. This only says what each reach means, in SQL.
"""

import datetime as dt
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from index_pipelines.indices.causes import Cause, CauseId, Change
from index_pipelines.indices.rejections import CommonRule, screen_rule
from index_pipelines.market.kinds import RENAMES, Action, kinds_of
from index_pipelines.rulebook.measures import MEASURES
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.need import EVERY_EVENT, Need, Reach
from index_pipelines.store.reader import Reader
from index_pipelines.store.tables import INPUT_KEYS

Period = tuple[dt.datetime, dt.datetime]
_ALWAYS = "DATE '0001-01-01'"
_DATED_BY = ("date", "ex_date", "valid_from", "published")

# Each is the SQL for an earlier day that the row `t` can change, or NULL.
_REACHES: dict[tuple[Reach, str], str] = {
    # A stated exit price replaces the close before its date, which can be some days back.
    ("exit_price", "corporate_actions"): "CASE WHEN price IS NOT NULL THEN ex_date - 7 END",
    ("exit_price", "overrides"): "CASE WHEN price IS NOT NULL THEN valid_from - 7 END",
    # A kept name's exit is put off, and a review before the decision may already have seen that exit coming.
    ("kept_exit", "overrides"): """
        SELECT min(ex_date) FROM corporate_actions a
        WHERE t.action = 'keep' AND a.security_id = t.security_id AND a.kind IN ('bankruptcy', 'listing_change')
    """,
    # An event is taken back out of all the earlier closes that a vendor had adjusted for it. How much of a dividend
    # is in those depends on the close of its eve, and on the rate if it has a currency.
    ("adjusted_closes", "corporate_actions"): """
        SELECT min(p.date) FROM history.prices p
        WHERE p.adjusted_for IS NOT NULL AND p.security_id = t.security_id AND p.adjusted_through >= t.ex_date
    """,
    ("adjusted_closes", "prices"): """
        SELECT min(p.date) FROM history.prices p
        WHERE p.adjusted_for <> 'splits' AND p.adjusted_through >= t.date AND p.security_id = t.security_id
    """,
    ("adjusted_closes", "fx"): """
        SELECT min(p.date) FROM history.prices p WHERE p.adjusted_for = 'dividends' AND p.adjusted_through >= t.date
        AND p.security_id IN (SELECT security_id FROM corporate_actions WHERE currency IS NOT NULL)
    """,
    # In a back-test, a line that moves off its exchange stays until its first close there, once it has one.
    ("first_close_off_exchange", "prices"): """
        SELECT min(ex_date) FROM corporate_actions a
        WHERE kind = 'listing_change' AND a.security_id = t.security_id AND ex_date <= t.date AND t.date < DATE '{live}'
        AND NOT EXISTS (FROM prices p WHERE p.security_id = a.security_id AND p.date >= a.ex_date AND p.date < t.date)
    """,
    # In a back-test, a security's first free float also serves the reviews before it.
    ("first_float", "shares"): f"""
        CASE WHEN free_float IS NOT NULL AND NOT EXISTS (
            FROM shares s WHERE s.security_id = t.security_id AND s.date < t.date AND s.free_float IS NOT NULL
        ) AND security_id IN (
            SELECT security_id FROM universe WHERE index_id = $index AND implementation_date < DATE '{{live}}'
        ) THEN {_ALWAYS} END
    """,
    # Whatever was loaded under a new id before its first day becomes another security's.
    ("renaming", "corporate_actions"): f"""
        CASE WHEN kind = '{RENAMES}' AND (
            EXISTS (FROM securities WHERE security_id = t.other_security_id AND coalesce(valid_from < ex_date, true))
            OR EXISTS (FROM prices p WHERE p.security_id = t.other_security_id AND p.date < ex_date)
            OR EXISTS (FROM compositions c WHERE c.security_id = t.other_security_id AND c.date < ex_date)
        ) THEN {_ALWAYS} END
    """,
    # A security's first row sets its currency for all time.
    ("first_row", "securities"): f"""
        CASE WHEN NOT EXISTS (
            FROM securities s WHERE s.security_id = t.security_id AND coalesce(s.valid_from, {_ALWAYS}) < t.valid_from
        ) THEN {_ALWAYS} END
    """,
}
# Nothing about a member matters before it has a price or an event.
_FIRST_MATTERS = """least(
    (SELECT min(date) FROM prices p WHERE p.security_id = t.security_id),
    (SELECT min(ex_date) - 7 FROM corporate_actions a WHERE a.other_security_id = t.security_id),
    (SELECT min(ex_date) FROM corporate_actions a WHERE a.security_id = t.security_id)
)"""
# Every security that the index has selected or held, and those that their events hand out.
_HELD = """
    WITH own AS (
        SELECT security_id FROM universe WHERE index_id = $index AND selected
        UNION SELECT security_id FROM adjustments WHERE index_id = $index AND shares_before = 0
        UNION SELECT security_id FROM overrides WHERE index_id = $index
        UNION SELECT security_id FROM exceptions WHERE index_id = $index AND kind = 'unknown_security'
    )
    FROM own UNION SELECT other_security_id FROM corporate_actions WHERE security_id IN (FROM own)
"""
_RENAMED = f"""security_id IN (
    SELECT unnest([security_id, other_security_id]) FROM history.corporate_actions WHERE kind = '{RENAMES}'
)"""
_CHANGED = """
    WITH t AS (
        SELECT *, recorded_at AS changed_at FROM history.{0} WHERE recorded_at > $1 AND recorded_at <= $2
        UNION ALL SELECT *, superseded_at FROM history.{0} WHERE superseded_at > $1 AND superseded_at <= $2
    )
"""
_LABELS = {
    "corporate_actions": "concat(kind, ' of ', security_id, ', ex ', ex_date, ', event ', event_id, "
    "CASE WHEN status = 'cancelled' THEN ', cancelled' END)",
    "prices": "concat('close of ', security_id, ' on ', date)",
    "overrides": "concat(action, ' ', security_id, ' by ', author, ': ', reason)",
    "disruptions": "concat(action, ' by ', author, ': ', reason)",
}


def late_rows(
    reader: Reader,
    rulebook: Rulebook,
    needs: Sequence[Need],
    period: Period,
    last_day: Callable[[str], dt.date],
    *,
    of_candidates: bool,
) -> Iterator[Change]:
    """One change for each table of each load or withdrawal in a period, if it reaches that table's `last_day`."""
    for table in _loaded(reader, [need.table for need in needs], period):
        first_day = _first_day(reader, rulebook, table, needs, of_candidates)
        # Most nights bring nothing for the days that are done, and all indices share the query that shows it.
        if "$index" not in first_day:
            earliest = reader.value(f"{_CHANGED.format(table)} SELECT min({first_day}) FROM t", *period)
            if earliest is None or earliest > last_day(table):
                continue
        relevant = _relevant(rulebook, table, needs, of_candidates)
        yield from (
            own
            for own in _changes(reader, table, period, first_day, relevant, rulebook.id)
            if own.date <= last_day(table)
        )


def late_dated_rows(
    reader: Reader, tables: Sequence[str], period: Period, wanted: Mapping[str, Collection[str]]
) -> Iterator[Change]:
    """The same, for tables whose rows can change only their own date and later ones.

    `wanted` narrows a table to some indices, series or rates. One query then serves every index of a run.
    """
    for table in _loaded(reader, tables, period):
        first_day = f"coalesce({_dated_by(reader, table)}, {_ALWAYS})"
        if table not in wanted:
            yield from _changes(reader, table, period, first_day)
        elif wanted[table]:
            yield from _changes(reader, table, period, first_day, owner=INPUT_KEYS[table][0], owners=wanted[table])


def late_member_events(reader: Reader, index_id: str, period: Period) -> Iterator[Change]:
    """The same, for the corporate actions of everything that an index has held."""
    for table in _loaded(reader, ["corporate_actions"], period):
        yield from _changes(reader, table, period, "ex_date", f"security_id IN ({_HELD}) OR {_RENAMED}", index_id)


def _dated_by(reader: Reader, table: str) -> str:
    return next(name for name in _DATED_BY if name in reader.column_types(table))


class _Load(NamedTuple):
    """The names of the files of one load, and who withdrew them and why, if this is their withdrawal."""

    files: str
    author: str | None
    reason: str | None

    def cause(self, table: str, made_at: dt.datetime, rows: str) -> Cause:
        withdrawn = f", withdrawn by {self.author}: {self.reason}" if self.author else ""
        text, without_files = f"{table} from {self.files}{withdrawn}: {rows}", f"{table}{withdrawn}: {rows}"
        return Cause(CauseId.of_load(made_at, table), text, without_files, made_at)


def _loads(reader: Reader, period: Period) -> dict[tuple[str, dt.datetime], _Load]:
    loads = reader.rows(
        "SELECT table_name, recorded_at, string_agg(name, ', ' ORDER BY file_id), any_value(author), any_value(reason) "
        "FROM files WHERE recorded_at > ? AND recorded_at <= ? GROUP BY ALL",
        *period,
    )
    return {(table, at): _Load(*facts) for table, at, *facts in loads}


def _loaded(reader: Reader, tables: Sequence[str], period: Period) -> list[str]:
    loaded = {table for table, _ in _loads(reader, period)}
    return [table for table in dict.fromkeys(tables) if table in loaded]


def _changes(
    reader: Reader,
    table: str,
    period: Period,
    first_day: str,
    relevant: str = "true",
    index_id: str = "",
    *,
    owner: str = "''",
    owners: Collection[str] = ("",),
) -> Iterator[Change]:
    """`first_day`, `relevant` and `owner` are SQL on the row `t`, and can name `$index`."""
    key = ", ".join(INPUT_KEYS[table])
    label = _LABELS.get(table) or f"concat_ws(' ', {key})"
    sql = f"""{_CHANGED.format(table)}, own AS (
            SELECT changed_at, {owner} AS whose, {first_day} AS first_day,
                concat({label}, CASE WHEN changed_at > recorded_at THEN ', taken out' END) AS label,
                row_number() OVER (PARTITION BY changed_at, {key} ORDER BY recorded_at DESC) = 1 AS is_last
            FROM t WHERE $index IS NOT NULL AND ({relevant})
        )
        SELECT changed_at, whose, min(first_day), count(*) FILTER (is_last),
            arg_min(label, first_day, 3) FILTER (is_last)
        FROM own GROUP BY ALL ORDER BY 1, 2
    """
    for at, whose, date, count, labels in reader.rows(sql.replace("$index", "$3"), *period, index_id):
        if whose in owners:
            more = f" and {count - 3:,} more" if count > 3 else ""
            yield Change(date, _loads(reader, period)[table, at].cause(table, at, "; ".join(labels) + more))


def _first_day(reader: Reader, rulebook: Rulebook, table: str, needs: Sequence[Need], of_candidates: bool) -> str:
    """The SQL for the first day whose results a row can change."""
    dated_by = _dated_by(reader, table)
    reaches = dict.fromkeys(need.reach for need in needs if need.table == table and need.reach)
    earlier = [f"({_REACHES[reach, table].format(live=rulebook.live_date)})" for reach in reaches]
    day = f"least({', '.join([f'coalesce({dated_by}, {_ALWAYS})', *earlier])})"
    return f"greatest({day}, {_FIRST_MATTERS})" if table == "securities" and not of_candidates else day


def _relevant(rulebook: Rulebook, table: str, needs: Sequence[Need], of_candidates: bool) -> str:
    """The SQL test for a row that a step can have read."""
    if "index_id" in INPUT_KEYS[table]:
        return "index_id = $index"
    if "security_id" in INPUT_KEYS[table] or table == "corporate_actions":
        return f"{_RENAMED} OR ({_concerns_a_security(rulebook, table, needs, of_candidates)})"
    return "true"


def _concerns_a_security(rulebook: Rulebook, table: str, needs: Sequence[Need], of_candidates: bool) -> str:
    if table == "corporate_actions":
        if of_candidates and any(need.column == EVERY_EVENT for need in needs):
            return "true"
        if of_candidates:
            return f"({_REACHES['adjusted_closes', table]}) IS NOT NULL OR {_moves_a_candidate(rulebook, needs)}"
        # A member that takes over an outsider has no weekly update until its next share count.
        return (
            f"security_id IN ({_HELD}) OR security_id NOT IN (SELECT security_id FROM securities) "
            f"OR (kind IN {tuple(kinds_of(Action.MERGER))} AND other_security_id IN ({_HELD}))"
        )
    return "true" if of_candidates else f"security_id IN ({_HELD})"


def _moves_a_candidate(rulebook: Rulebook, needs: Sequence[Need]) -> str:
    """The SQL test for an event that a review could see.

    An ordinary dividend shows only in a carried close. And to a security that fails on what it is, such as its
    industry, an event matters only if it decides an exit or a currency, or adds to another security's value.
    """
    dividends = tuple(kinds_of(Action.ORDINARY_DIVIDEND))
    closed = "EXISTS (FROM prices p WHERE p.security_id = t.security_id AND p.date = t.ex_date)"
    test = f"(kind NOT IN {dividends} OR announced_date > ex_date OR NOT {closed})"
    if rulebook.amendments or any(need.beyond_members for need in needs):
        return test
    decisive = [*kinds_of(Action.MERGER, Action.REMOVAL, Action.REDENOMINATION), "resumption"]
    decisive += ["spin_off"] * (rulebook.treatment.child_joins == "if_eligible")
    facts = [
        name
        for name, screen in rulebook.screens.items()
        if screen.measure in MEASURES and MEASURES[screen.measure].type != "number"
    ]
    # A screen's name is the user's text, so only a plain one goes into the SQL.
    rules = [CommonRule.EXIT, *(screen_rule(name) for name in facts if name.isidentifier())]
    quoted = ", ".join(f"'{rule}'" for rule in rules)
    return f"""{test} AND (kind IN {tuple(decisive)} OR EXISTS (
        FROM universe u WHERE u.index_id = $index AND u.security_id = t.security_id
        AND u.implementation_date >= t.ex_date AND coalesce(u.rule, '') NOT IN ({quoted})
    ))"""
