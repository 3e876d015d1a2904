"""Finds the input rows that were loaded or withdrawn since a step last ran, and the first day that each can change.

A row usually changes results from its own date. A *reach* is a way in which it can change earlier ones, as an exit
price replaces the close before its ex-date. The rules declare which tables and reaches matter to them, and this module
says what each reach means in SQL.

In the SQL, `late` is the row being judged, and `$index` is the id of the index.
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
"""Two commit times. The period starts just after the first, and includes the second."""

_EARLIEST_DATE = "DATE '0001-01-01'"
# A table's rows are dated by the first of these columns that the table has.
_DATE_COLUMNS = ("date", "ex_date", "valid_from", "published")

# For each reach and table, the SQL for an earlier day that the row `late` can change, or NULL if there is none.
# `{live}` is replaced by the index's live date.
_REACHES: dict[tuple[Reach, str], str] = {
    # A stated exit price replaces the close before its date, which can be up to a week earlier.
    ("exit_price", "corporate_actions"): "CASE WHEN price IS NOT NULL THEN ex_date - 7 END",
    ("exit_price", "overrides"): "CASE WHEN price IS NOT NULL THEN valid_from - 7 END",
    # A `keep` override puts off a member's exit, and an earlier review may already have allowed for that exit.
    ("kept_exit", "overrides"): """
        SELECT min(ex_date) FROM corporate_actions events
        WHERE late.action = 'keep' AND events.security_id = late.security_id
        AND events.kind IN ('bankruptcy', 'listing_change')
    """,
    # An event is taken back out of all the earlier closes that a vendor had adjusted for it. The adjustment for a
    # dividend depends on the close before its ex-date, and on the exchange rate if the dividend states a currency.
    # A split is also taken back out of the earlier dividends that a vendor had restated for it.
    ("adjusted_closes", "corporate_actions"): f"""
        least((
            SELECT min(closes.date) FROM history.prices closes
            WHERE closes.adjusted_for IS NOT NULL AND closes.security_id = late.security_id
            AND closes.adjusted_through >= late.ex_date
        ), (
            SELECT min(dividends.ex_date) FROM history.corporate_actions dividends
            WHERE late.kind IN {tuple(kinds_of(Action.SPLIT))} AND dividends.security_id = late.security_id
            AND dividends.adjusted_through >= late.ex_date
        ))
    """,
    ("adjusted_closes", "prices"): """
        SELECT min(closes.date) FROM history.prices closes
        WHERE closes.adjusted_for <> 'splits' AND closes.adjusted_through >= late.date
        AND closes.security_id = late.security_id
    """,
    ("adjusted_closes", "fx"): """
        SELECT min(closes.date) FROM history.prices closes
        WHERE closes.adjusted_for = 'dividends' AND closes.adjusted_through >= late.date
        AND closes.security_id IN (SELECT security_id FROM corporate_actions WHERE currency IS NOT NULL)
    """,
    # In a back-test, a member that moves off its exchange stays until its first close after the move. So that close
    # changes the results from the day of the move.
    ("first_close_off_exchange", "prices"): """
        SELECT min(ex_date) FROM corporate_actions events
        WHERE kind = 'listing_change' AND events.security_id = late.security_id AND ex_date <= late.date
        AND late.date < DATE '{live}'
        AND NOT EXISTS (
            FROM prices closes
            WHERE closes.security_id = events.security_id AND closes.date >= events.ex_date AND closes.date < late.date
        )
    """,
    # In a back-test, a security's first free float also serves the reviews before it.
    ("first_float", "shares"): f"""
        CASE WHEN free_float IS NOT NULL AND NOT EXISTS (
            FROM shares earlier
            WHERE earlier.security_id = late.security_id AND earlier.date < late.date AND earlier.free_float IS NOT NULL
        ) AND security_id IN (
            SELECT security_id FROM universe WHERE index_id = $index AND implementation_date < DATE '{{live}}'
        ) THEN {_EARLIEST_DATE} END
    """,
    # After a change of identifier, the rows that the new id has before its first day belong to another security.
    ("renaming", "corporate_actions"): f"""
        CASE WHEN kind = '{RENAMES}' AND (
            EXISTS (FROM securities WHERE security_id = late.other_security_id AND coalesce(valid_from < ex_date, true))
            OR EXISTS (FROM prices closes WHERE closes.security_id = late.other_security_id AND closes.date < ex_date)
            OR EXISTS (
                FROM compositions supplied
                WHERE supplied.security_id = late.other_security_id AND supplied.date < ex_date
            )
        ) THEN {_EARLIEST_DATE} END
    """,
    # A security's first row sets its currency for all time.
    ("first_row", "securities"): f"""
        CASE WHEN NOT EXISTS (
            FROM securities earlier WHERE earlier.security_id = late.security_id
            AND coalesce(earlier.valid_from, {_EARLIEST_DATE}) < late.valid_from
        ) THEN {_EARLIEST_DATE} END
    """,
}
# The day of the first price or event of the security in `late`. Nothing about a member matters before that day.
_FIRST_PRICE_OR_EVENT = """least(
    (SELECT min(date) FROM prices closes WHERE closes.security_id = late.security_id),
    (SELECT min(ex_date) - 7 FROM corporate_actions events WHERE events.other_security_id = late.security_id),
    (SELECT min(ex_date) FROM corporate_actions events WHERE events.security_id = late.security_id)
)"""
# Every security that the index has selected, held or been told about, and the other securities in their events.
_HELD = """
    WITH held AS (
        SELECT security_id FROM universe WHERE index_id = $index AND selected
        UNION SELECT security_id FROM adjustments WHERE index_id = $index AND shares_before = 0
        UNION SELECT security_id FROM overrides WHERE index_id = $index
        UNION SELECT security_id FROM exceptions WHERE index_id = $index AND kind = 'unknown_security'
    )
    FROM held UNION SELECT other_security_id FROM corporate_actions WHERE security_id IN (FROM held)
"""
# The test for a security whose id is the old or the new one in a change of identifier.
_RENAMED = f"""security_id IN (
    SELECT unnest([security_id, other_security_id]) FROM history.corporate_actions WHERE kind = '{RENAMES}'
)"""
# Defines `late`: the rows of a table that were recorded or superseded in the period from $1 to $2. A row to which
# both happened is there twice.
_WITH_LATE_ROWS = """
    WITH late AS (
        SELECT *, recorded_at AS changed_at FROM history.{table} WHERE recorded_at > $1 AND recorded_at <= $2
        UNION ALL SELECT *, superseded_at FROM history.{table} WHERE superseded_at > $1 AND superseded_at <= $2
    )
"""
# The SQL that describes a row in the cause of a restatement. A row of any other table is described by its key.
_LABELS = {
    "corporate_actions": "concat(kind, ' of ', security_id, ', ex ', ex_date, ', event ', event_id, "
    "CASE WHEN status = 'cancelled' THEN ', cancelled' END)",
    "prices": "concat('close of ', security_id, ' on ', date)",
    "futures_prices": "concat('settlement of ', root, ' ', contract, ' on ', date)",
    "overrides": "concat(action, ' ', security_id, ' by ', author, ': ', reason)",
    "disruptions": "concat(action, ' by ', author, ': ', reason)",
}
_LABELS_SHOWN = 3


def late_rows(
    reader: Reader,
    rulebook: Rulebook,
    needs: Sequence[Need],
    period: Period,
    last_day: Callable[[str], dt.date],
    *,
    of_candidates: bool,
) -> Iterator[Change]:
    """Yields a change for each table of each load or withdrawal in a period that affects a step's stored results.

    `needs` is what the step reads. `last_day` returns, for a table, the last date that the step reads from it: a
    change that starts later is left out. `of_candidates` is true for a step that reads the rows of every candidate, and
    false for one that reads only those of members.
    """
    for table in _tables_loaded(reader, [need.table for need in needs], period):
        first_day = _first_day_sql(reader, rulebook, table, needs, of_candidates)
        # Most nights bring nothing for the days that are done, and all indices share the query that shows it.
        if "$index" not in first_day:
            sql = f"{_WITH_LATE_ROWS.format(table=table)} SELECT min({first_day}) FROM late"
            earliest = reader.value(sql, *period)
            if earliest is None or earliest > last_day(table):
                continue
        relevant = _relevance_sql(rulebook, table, needs, of_candidates)
        for change in _changes(reader, table, period, first_day, relevant, rulebook.id):
            if change.date <= last_day(table):
                yield change


def late_dated_rows(
    reader: Reader, tables: Sequence[str], period: Period, wanted: Mapping[str, Collection[str]]
) -> Iterator[Change]:
    """Yields changes as `late_rows` does, for tables whose rows can change only their own date and later ones.

    `wanted` narrows a table to the ids of some indices, series or rates. That is done outside the SQL, so that one
    query serves every index of a run.
    """
    for table in _tables_loaded(reader, tables, period):
        first_day = f"coalesce({_date_column(reader, table)}, {_EARLIEST_DATE})"
        if table not in wanted:
            yield from _changes(reader, table, period, first_day)
        elif wanted[table]:
            yield from _changes(reader, table, period, first_day, owner=INPUT_KEYS[table][0], owners=wanted[table])


def late_member_events(reader: Reader, index_id: str, period: Period) -> Iterator[Change]:
    """Yields changes as `late_rows` does, for the corporate actions of every security that an index has held."""
    for table in _tables_loaded(reader, ["corporate_actions"], period):
        yield from _changes(reader, table, period, "ex_date", f"security_id IN ({_HELD}) OR {_RENAMED}", index_id)


def _date_column(reader: Reader, table: str) -> str:
    """Returns the name of the column that dates a table's rows, or NULL if they hold for all time."""
    return next((name for name in _DATE_COLUMNS if name in reader.column_types(table)), "NULL")


class _Load(NamedTuple):
    """The names of the files of one load. For a withdrawal, it also has the author and the reason."""

    files: str
    author: str | None
    reason: str | None

    def cause(self, table: str, made_at: dt.datetime, rows: str) -> Cause:
        """Returns this load as the cause of a change. `rows` describes the rows that changed."""
        withdrawn = f", withdrawn by {self.author}: {self.reason}" if self.author else ""
        text = f"{table} from {self.files}{withdrawn}: {rows}"
        without_files = f"{table}{withdrawn}: {rows}"
        return Cause(CauseId.of_load(made_at, table), text, without_files, made_at)


def _loads(reader: Reader, period: Period) -> dict[tuple[str, dt.datetime], _Load]:
    """Returns the loads and withdrawals of a period, by table and time."""
    loads = reader.rows(
        "SELECT table_name, recorded_at, string_agg(name, ', ' ORDER BY file_id), any_value(author), any_value(reason) "
        "FROM files WHERE recorded_at > ? AND recorded_at <= ? GROUP BY ALL",
        *period,
    )
    return {(table, recorded_at): _Load(*facts) for table, recorded_at, *facts in loads}


def _tables_loaded(reader: Reader, tables: Sequence[str], period: Period) -> list[str]:
    """Returns those of `tables` that had a load or a withdrawal in a period."""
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
    """Yields a change for each load or withdrawal that changed relevant rows of a table in a period.

    `first_day`, `relevant` and `owner` are SQL expressions on the row `late`, and can use `$index`. Rows are grouped by
    the value of `owner`, and only the groups in `owners` are yielded.
    """
    key = ", ".join(INPUT_KEYS[table])
    label = _LABELS.get(table) or f"concat_ws(' ', {key})"
    # An amended row is in `late` twice, as its old and its new version. Both can set the first day, but only the one
    # with `is_last` is counted and described.
    sql = f"""{_WITH_LATE_ROWS.format(table=table)}, labelled AS (
            SELECT changed_at, {owner} AS whose, {first_day} AS first_day,
                concat({label}, CASE WHEN changed_at > recorded_at THEN ', taken out' END) AS label,
                row_number() OVER (PARTITION BY changed_at, {key} ORDER BY recorded_at DESC) = 1 AS is_last
            FROM late WHERE $index IS NOT NULL AND ({relevant})
        )
        SELECT changed_at, whose, min(first_day), count(*) FILTER (is_last),
            arg_min(label, first_day, {_LABELS_SHOWN}) FILTER (is_last)
        FROM labelled GROUP BY ALL ORDER BY 1, 2
    """
    for changed_at, owner_id, date, count, labels in reader.rows(sql.replace("$index", "$3"), *period, index_id):
        if owner_id in owners:
            more = f" and {count - _LABELS_SHOWN:,} more" if count > _LABELS_SHOWN else ""
            load = _loads(reader, period)[table, changed_at]
            yield Change(date, load.cause(table, changed_at, "; ".join(labels) + more))


def _first_day_sql(reader: Reader, rulebook: Rulebook, table: str, needs: Sequence[Need], of_candidates: bool) -> str:
    """Returns the SQL for the first day whose results a row can change."""
    row_date = f"coalesce({_date_column(reader, table)}, {_EARLIEST_DATE})"
    reaches = dict.fromkeys(need.reach for need in needs if need.table == table and need.reach)
    earlier_days = [f"({_REACHES[reach, table].format(live=rulebook.live_date)})" for reach in reaches]
    day = f"least({', '.join([row_date, *earlier_days])})"
    if table == "securities" and not of_candidates:
        return f"greatest({day}, {_FIRST_PRICE_OR_EVENT})"
    return day


def _relevance_sql(rulebook: Rulebook, table: str, needs: Sequence[Need], of_candidates: bool) -> str:
    """Returns the SQL test for a row that a step can have read."""
    if "index_id" in INPUT_KEYS[table]:
        return "index_id = $index"
    if "security_id" in INPUT_KEYS[table] or table == "corporate_actions":
        return f"{_RENAMED} OR ({_security_relevance_sql(rulebook, table, needs, of_candidates)})"
    return "true"


def _security_relevance_sql(rulebook: Rulebook, table: str, needs: Sequence[Need], of_candidates: bool) -> str:
    """Returns the SQL test for a row about a security that matters to a step, as a candidate or a member."""
    if table == "corporate_actions":
        if of_candidates and any(need.column == EVERY_EVENT for need in needs):
            return "true"
        if of_candidates:
            return f"({_REACHES['adjusted_closes', table]}) IS NOT NULL OR {_candidate_event_sql(rulebook, needs)}"
        # A member that takes over a non-member has no weekly update until its next share count, so that merger counts.
        return (
            f"security_id IN ({_HELD}) OR security_id NOT IN (SELECT security_id FROM securities) "
            f"OR (kind IN {tuple(kinds_of(Action.MERGER))} AND other_security_id IN ({_HELD}))"
        )
    return "true" if of_candidates else f"security_id IN ({_HELD})"


def _candidate_event_sql(rulebook: Rulebook, needs: Sequence[Need]) -> str:
    """Returns the SQL test for an event that could change a review.

    An ordinary dividend shows only in a carried close. If a security fails a screen on a fact such as its industry, its
    event matters only if it decides an exit or a currency, or adds to another security's value.
    """
    dividends = tuple(kinds_of(Action.ORDINARY_DIVIDEND))
    has_close = "EXISTS (FROM prices closes WHERE closes.security_id = late.security_id AND closes.date = late.ex_date)"
    test = f"(kind NOT IN {dividends} OR announced_date > ex_date OR NOT {has_close})"
    if rulebook.amendments or any(need.beyond_members for need in needs):
        return test
    decisive_kinds = [*kinds_of(Action.MERGER, Action.REMOVAL, Action.REDENOMINATION), "resumption"]
    if rulebook.treatment.child_joins == "if_eligible":
        decisive_kinds.append("spin_off")
    fact_screens = [
        name
        for name, screen in rulebook.screens.items()
        if screen.measure in MEASURES and MEASURES[screen.measure].type != "number"
    ]
    # A screen's name is the user's text, so only a plain one goes into the SQL.
    rules = [CommonRule.EXIT, *(screen_rule(name) for name in fact_screens if name.isidentifier())]
    quoted_rules = ", ".join(f"'{rule}'" for rule in rules)
    # Any other kind of event matters only if a later review did not reject the security by one of those rules.
    return f"""{test} AND (kind IN {tuple(decisive_kinds)} OR EXISTS (
        FROM universe candidates WHERE candidates.index_id = $index AND candidates.security_id = late.security_id
        AND candidates.implementation_date >= late.ex_date AND coalesce(candidates.rule, '') NOT IN ({quoted_rules})
    ))"""
