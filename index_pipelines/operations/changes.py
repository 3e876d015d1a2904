"""The loads since a step last ran that can change its results, and from which date."""

import datetime as dt
from dataclasses import dataclass

from index_pipelines.market.kinds import Action, kinds_of
from index_pipelines.rulebook.measures import measure_info
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.needs import tables_read
from index_pipelines.warehouse.reader import Reader
from index_pipelines.warehouse.tables import INPUT_KEYS

_ALWAYS = "DATE '0001-01-01'"
_VALID_FROM = f"coalesce(valid_from, {_ALWAYS})"
# A stated exit price replaces the close before its date, which can be some days back.
_EVE = "{date} - CASE WHEN price IS NULL THEN 0 ELSE 7 END"
# A kept name's exit is put off, and a review before the decision may already have seen that exit coming.
_KEPT = """(
    SELECT min(ex_date) FROM corporate_actions a
    WHERE t.action = 'keep' AND a.security_id = t.security_id AND a.kind IN ('bankruptcy', 'listing_change')
)"""
# An event is taken back out of all the earlier closes that a vendor had adjusted for it.
_ADJUSTED = """(
    SELECT min(p.date) FROM history.prices p
    WHERE p.adjusted_for IS NOT NULL AND p.security_id = t.security_id AND p.adjusted_through >= t.ex_date
)"""
# How much of a dividend is in those closes depends on the close of its eve, and on the rate if it has a currency.
_WITH_DIVIDENDS = """least(date, (
    SELECT min(p.date) FROM history.prices p
    WHERE p.adjusted_for = 'dividends' AND p.adjusted_through >= t.date AND p.security_id {securities}
))"""
_PAYING_ABROAD = "IN (SELECT security_id FROM corporate_actions WHERE currency IS NOT NULL)"
# In a back-test, a line that moves off its exchange stays until its first close there, once it has one.
_MOVED = """(
    SELECT min(ex_date) FROM corporate_actions a
    WHERE kind = 'listing_change' AND a.security_id = t.security_id AND ex_date <= t.date AND t.date < DATE '{live}'
    AND NOT EXISTS (FROM prices p WHERE p.security_id = a.security_id AND p.date >= a.ex_date AND p.date < t.date)
)"""
# In a back-test, a security's first free float also serves the reviews before it.
_FIRST_FLOAT = """
    free_float IS NOT NULL
    AND NOT EXISTS (FROM shares s WHERE s.security_id = t.security_id AND s.date < t.date AND s.free_float IS NOT NULL)
    AND security_id IN (
        SELECT security_id FROM universe WHERE index_id = $index AND implementation_date < DATE '{live}'
    )
"""

_DATES = {
    **dict.fromkeys(["securities", "withholding_tax", "memberships", "syndicate_control", "disruptions"], _VALID_FROM),
    "corporate_actions": f"least({_EVE.format(date='ex_date')}, {_ADJUSTED})",
    "prices": _WITH_DIVIDENDS.format(securities="= t.security_id"),
    "fx": _WITH_DIVIDENDS.format(securities=_PAYING_ABROAD),
    "overrides": f"least({_EVE.format(date='valid_from')}, {_KEPT})",
    "financials": "published",
}
_LABELS = {
    "corporate_actions": "concat(kind, ' of ', security_id, ', ex ', ex_date, ', event ', event_id, "
    "CASE WHEN status = 'cancelled' THEN ', cancelled' END)",
    "prices": "concat('close of ', security_id, ' on ', date)",
    "overrides": "concat(action, ' ', security_id, ' by ', author, ': ', reason)",
    "disruptions": "concat(action, ' by ', author, ': ', reason)",
}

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

# A security's first row sets its currency for all time, but nothing about it matters before it has a price.
_SECURITY_DATE = f"""greatest(
    CASE WHEN EXISTS (
        FROM securities s WHERE s.security_id = t.security_id AND coalesce(s.valid_from, {_ALWAYS}) < t.valid_from
    ) THEN valid_from ELSE {_ALWAYS} END,
    least(
        (SELECT min(date) FROM prices p WHERE p.security_id = t.security_id),
        (SELECT min(ex_date) - 7 FROM corporate_actions a WHERE a.other_security_id = t.security_id),
        (SELECT min(ex_date) FROM corporate_actions a WHERE a.security_id = t.security_id)
    )
)"""


@dataclass(frozen=True)
class Change:
    """Something that changed, and the first day whose results it can change."""

    date: dt.date
    source: str
    text: str


def input_changes(
    reader: Reader, rulebook: Rulebook, step: str, since: dt.datetime, as_of: dt.datetime
) -> list[Change]:
    """One change for each table of each load or withdrawal between two times."""
    loads = reader.rows(
        "SELECT table_name, recorded_at, concat(string_agg(name, ', ' ORDER BY file_id), "
        "', withdrawn by ' || any_value(author) || ': ' || any_value(reason)) FROM files "
        "WHERE recorded_at > ? AND recorded_at <= ? GROUP BY ALL",
        since,
        as_of,
    )
    names = {(table, at): files for table, at, files in loads}
    changes = []
    for table in tables_read(rulebook, step):
        if any(table == loaded for loaded, _ in names):
            parameters = {"index": rulebook.id, "since": since, "as_of": as_of}
            for at, date, count, labels in reader.connection.execute(
                _query(rulebook, step, table), parameters
            ).fetchall():
                more = f" and {count - 3:,} more" if count > 3 else ""
                what = f": {'; '.join(labels)}{more}" if labels else ""
                changes.append(Change(date, table, f"{table} from {names[table, at]}{what}"))
    return changes


def _query(rulebook: Rulebook, step: str, table: str) -> str:
    date, relevant = _first_day(rulebook, step, table), _relevant(rulebook, step, table)
    key = ", ".join(INPUT_KEYS[table])
    name = _LABELS.get(table) or f"concat_ws(' ', {key})"
    label = f"concat({name}, CASE WHEN changed_at > recorded_at THEN ', taken out' END)"
    return f"""
        WITH t AS (
            SELECT *, recorded_at AS changed_at FROM history.{table}
            WHERE recorded_at > $since AND recorded_at <= $as_of
            UNION ALL
            SELECT *, superseded_at FROM history.{table} WHERE superseded_at > $since AND superseded_at <= $as_of
        ), changed AS (
            SELECT *, {date} AS first_day, {label} AS label,
            row_number() OVER (PARTITION BY changed_at, {key} ORDER BY recorded_at DESC) = 1 AS is_last
            FROM t WHERE {relevant}
        )
        SELECT changed_at, min(first_day), count(*) FILTER (is_last), arg_min(label, first_day, 3) FILTER (is_last)
        FROM changed GROUP BY changed_at ORDER BY changed_at
    """


def _first_day(rulebook: Rulebook, step: str, table: str) -> str:
    """The SQL for the first day whose results a row can change."""
    backtest, live = rulebook.backtest, rulebook.live_date
    if table == "securities" and not _reads_candidates(rulebook, step):
        return _SECURITY_DATE
    if table == "shares" and step != "levels" and backtest.first_float_serves and live:
        return f"CASE WHEN {_FIRST_FLOAT.format(live=live)} THEN {_ALWAYS} ELSE date END"
    if table == "prices" and backtest.exit_at_first_close and live and rulebook.base_date < live:
        return f"least({_DATES[table]}, {_MOVED.format(live=live)})"
    return _DATES.get(table, "date")


def _relevant(rulebook: Rulebook, step: str, table: str) -> str:
    """The SQL test for a row that a step can have read. It always names `$index`, as DuckDB wants it used."""
    if "index_id" in INPUT_KEYS[table]:
        return "index_id = $index"
    if table == "corporate_actions":
        if _reads_candidates(rulebook, step):
            return f"$index IS NOT NULL AND ({_ADJUSTED} IS NOT NULL OR {_moves_a_candidate(rulebook)})"
        # A member that takes over an outsider has no weekly update until its next share count.
        mergers = tuple(kinds_of(Action.MERGER))
        unknown = "security_id NOT IN (SELECT security_id FROM securities)" if step == "levels" else "false"
        return f"security_id IN ({_HELD}) OR {unknown} OR (kind IN {mergers} AND other_security_id IN ({_HELD}))"
    if table in ("securities", "prices", "shares", "attributes") and not _reads_candidates(rulebook, step):
        return f"security_id IN ({_HELD})"
    return "$index IS NOT NULL"


def _reads_candidates(rulebook: Rulebook, step: str) -> bool:
    """Whether a step reads more securities than the members."""
    by_company = any(rules.weighting.by == "company_market_cap" for _, rules in rulebook.eras)
    return rulebook.composition == "reviews" and (step == "universe" or (step == "weights" and by_company))


def _moves_a_candidate(rulebook: Rulebook) -> str:
    """The SQL test for an event that a review could see.

    An ordinary dividend shows only in a carried close. And to a security that fails on what it is, such as its
    industry, an event matters only if it decides an exit or a currency, or adds to a company's market cap.
    """
    dividends = tuple(kinds_of(Action.ORDINARY_DIVIDEND))
    closed = "EXISTS (FROM prices p WHERE p.security_id = t.security_id AND p.date = t.ex_date)"
    test = f"(kind NOT IN {dividends} OR announced_date > ex_date OR NOT {closed})"
    if rulebook.amendments or "company_market_cap" in rulebook.model_dump_json():
        return test
    decisive = [*kinds_of(Action.MERGER, Action.REMOVAL, Action.REDENOMINATION), "resumption"]
    decisive += ["spin_off"] * (rulebook.treatment.child_joins == "if_eligible")
    facts = [name for name, screen in rulebook.screens.items() if measure_info(screen.measure).type != "number"]
    quoted = ", ".join(f"'{name}'" for name in ["exit", *facts] if name.isidentifier() and name != "selected")
    return f"""{test} AND (kind IN {tuple(decisive)} OR EXISTS (
        FROM universe u WHERE u.index_id = $index AND u.security_id = t.security_id
        AND u.implementation_date >= t.ex_date AND split_part(u.reason, ':', 1) NOT IN ({quoted})
    ))"""
