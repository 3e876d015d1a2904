"""Runs every data check: on an index's members, or on a whole market."""

from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.quality import closes, events, rates, share_counts
from index_pipelines.indices.equity.quality.scope import Scope
from index_pipelines.indices.equity.quality.sessions import check_closed_days
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.flags import Flag, keep_ids, note_flags
from index_pipelines.market.arrays import (
    EARLIEST,
    LATEST,
    ONE_DAY,
    AsOf,
    Day,
    Days,
    Ints,
    Mask,
    as_date,
    as_day,
    as_days,
    pick,
    year_of,
)
from index_pipelines.market.calendars import calendar_for
from index_pipelines.market.kinds import FINAL_EXIT_KINDS, RENAMES
from index_pipelines.market.market import Market
from index_pipelines.rulebook.currencies import major_currency
from index_pipelines.rulebook.data_checks import DataChecks
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.treatments import Treatment

FLAG_KINDS = (
    "price_scale",
    "split_without_move",
    "split_inverted",
    "move_without_event",
    "price_stale_for_days",
    "duplicate_event",
    "dividend_scale",
    "unknown_security",
    "share_count_jump",
    "identifier_returns",
    "fx_inverted",
    "fx_stale_for_days",
    "dividend_replaced",
    "prices_on_closed_day",
    "contradicts_holdings",
    "dividend_maybe_in_close",
    "thin_history",
)
"""The kinds of row in `exceptions` that are the flags of these checks."""


def index_flags(
    rulebook: Rulebook,
    index_market: IndexMarket,
    moves: pd.DataFrame,
    start: Day,
    end: Day,
    exception_log: ExceptionLog,
) -> list[Flag]:
    """Returns the flags on an index's members after `start`, and logs those up to `end` as exceptions.

    The flag on a duplicate event can lie just beyond `end`. `moves` has the `date`, `security_id`, `kind` and
    `shares_after` of each joining and leaving since the base date.
    """
    market = index_market.market
    base_day = as_day(rulebook.base_date)
    movers = market.securities.positions(moves["security_id"])
    dates = as_days(moves["date"])
    joins = moves["shares_after"].to_numpy() > 0
    latest_move = AsOf(movers, dates)

    def is_member(securities: Ints, days: Days) -> Mask:
        return pick(joins, latest_move.rows(securities, days), False)

    ever_held = np.unique(movers)
    members_at_start = ever_held[is_member(ever_held, np.full(len(ever_held), start))]
    members = np.union1d(members_at_start, movers[dates > start])
    scope = Scope(index_market, rulebook.checks, members, start, end, is_member, as_day(rulebook.record_from or LATEST))
    is_final_exit = ~joins & moves["kind"].isin(FINAL_EXIT_KINDS).to_numpy()
    _check_securities(scope, movers[is_final_exit], dates[is_final_exit], base_day)
    closes.check_stale(scope)
    check_closed_days(scope)
    _log_adjusted_closes(scope, moves, joins, exception_log)
    _log_new_ids(scope, exception_log)

    # A quote currency is checked from the day on which the first member that is quoted in it joins.
    quoted_in = market.quote_currencies.on(movers[joins], dates[joins])
    conversions = [
        (code, rulebook.currency, dates[joins][quoted_in == code].min()) for code in sorted(set(quoted_in) - {None})
    ]
    conversions += [(rulebook.currency, extra, base_day) for extra in rulebook.extra_currencies]
    for source, target, since in conversions:
        if major_currency(source) != major_currency(target):
            foreign = target if source == rulebook.currency else source
            rates.check_rates(replace(scope, start=max(start, since)), [foreign], [(source, target)], since + ONE_DAY)
    note_flags(keep_ids((flag for flag in scope.flags if flag.day <= end), market), exception_log)
    return scope.flags


def _log_adjusted_closes(scope: Scope, moves: pd.DataFrame, joins: Mask, exception_log: ExceptionLog) -> None:
    """Logs each member whose closes came from a file of adjusted prices. `joins` says which `moves` are joinings."""
    market = scope.index_market.market
    adjusted_rows = market.shared("adjusted closes", lambda: market.adjusted_closes().to_dict("records"))
    if not adjusted_rows:
        return
    first_joined = moves[joins].groupby("security_id")["date"].min().to_dict()
    for row in adjusted_rows:
        if row["security_id"] not in first_joined:
            continue
        day = as_day(max(row["date"], first_joined[row["security_id"]]))
        if day <= scope.end:
            test = market.tested_bases().get(
                int(market.securities.index.get_indexer(pd.Index([row["security_id"]]))[0])
            )
            detail = _describe_adjustment(row["adjusted_for"], test.basis if test else "nothing")
            exception_log.add(day, row["security_id"], "assumed_price", detail)


def _describe_adjustment(adjusted_for: str, tested_basis: str) -> str:
    """Returns the text of the exception for a security whose closes were loaded as adjusted, or as unknown."""
    if adjusted_for == "unknown" and tested_basis == "nothing":
        return (
            "Its file did not say what its closes are adjusted for. They count as quoted, unless they stand "
            "still across the splits that are loaded."
        )
    if adjusted_for == "unknown":
        return (
            f"Its file did not say what its closes are adjusted for. They do not fall on the {tested_basis} that are "
            "loaded, so those were taken back out."
        )
    adjustments = "splits and dividends" if adjusted_for == "dividends" else "splits"
    return (
        f"Its closes are adjusted for {adjustments}. Those that are loaded were taken back out; any others are in "
        "the price."
    )


def _log_new_ids(scope: Scope, exception_log: ExceptionLog) -> None:
    """Logs each change of a member's identifier, under the first id that the security had."""
    market = scope.index_market.market
    changes = market.events.take(market.events.kind == RENAMES)
    changes = changes.take(scope.covers(changes.security, changes.ex_date))
    first_ids = market.securities.ids[changes.security]
    for first_id, day, new_id in zip(first_ids, changes.ex_date, changes.other_id, strict=True):
        old_id = market.identifiers.on(first_id, as_date(day - ONE_DAY))
        exception_log.add(day, first_id, RENAMES, f"{old_id} is now {new_id}.")


def market_flags(market: Market, limits: DataChecks) -> pd.DataFrame:
    """Returns the flags on all the data that is loaded, as rows of `exceptions`.

    No index is involved, so the sessions are the weekdays on which any security has a close.
    """
    dates = market.prices.dates[1:]
    fx_rows = market.table("fx")
    if len(dates):
        first_day, last_day = dates[0], dates[-1]
    else:
        first_day = last_day = Day("2000-01-01")  # Any day serves for a market with no prices.
    weekdays = calendar_for("weekdays", year_of(first_day) - 1, year_of(last_day) + 1)
    calendar = weekdays.without(np.setdiff1d(weekdays.between(first_day, last_day), dates))
    treatment = Treatment.model_validate("rbis")
    index_market = IndexMarket(
        market, calendar, "USD", treatment, listing_screens=None, late_exits_before=None, decisions=()
    )
    scope = Scope(
        index_market,
        limits,
        market.securities.all,
        start=first_day - ONE_DAY,
        end=last_day,
        is_of_concern=lambda _, days: np.ones(len(days), dtype=bool),
    )
    exits = market.events.take(np.isin(market.events.kind, FINAL_EXIT_KINDS))
    _check_securities(scope, exits.security, exits.ex_date, EARLIEST)
    last_close_date = market.prices.latest(scope.securities, last_day).dates

    def is_still_in_feed(securities: Ints, days: Days) -> Mask:
        # A security whose closes ended for good over 30 days ago has left the feed. An index that holds it flags it.
        return np.asarray((last_close_date[securities] >= days) | (days > last_day - 30))

    closes.check_stale(replace(scope, is_of_concern=is_still_in_feed))
    # Events can be dated before the first close, or announced for after the last.
    all_time = replace(scope, start=EARLIEST + 30, end=LATEST)
    events.check_duplicates(all_time)
    events.check_unknown(all_time, EARLIEST)
    pair_rows = fx_rows[fx_rows["date"] >= first_day].drop_duplicates(["base", "quote"])
    pairs = list(zip(pair_rows["base"], pair_rows["quote"], strict=True))
    rates.check_rates(scope, set(fx_rows["base"]), pairs, first_day)
    return note_flags(scope.flags, ExceptionLog()).frame()


def _check_securities(scope: Scope, leavers: Ints, exits: Days, since: Day) -> None:
    """Runs the checks that an index and a whole market have in common.

    `exits` has the date of the final exit of each of the `leavers`. Events of unknown ids are flagged after `since`.
    """
    closes.check_moves(scope)
    closes.check_reused_ids(scope, leavers, exits)
    events.check_duplicates(scope)
    events.check_unknown(scope, since)
    events.check_dividends(scope)
    events.check_replaced(scope)
    events.check_unknown_bases(scope)
    share_counts.check_share_counts(scope)
