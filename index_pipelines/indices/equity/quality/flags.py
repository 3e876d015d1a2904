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
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.data_checks import DataChecks
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.rulebook.treatments import Treatment

FLAG_KINDS = (
    *("price_scale", "split_without_move", "split_inverted", "move_without_event", "price_stale_for_days"),
    *("duplicate_event", "dividend_scale", "unknown_security", "share_count_jump", "identifier_returns"),
    *("fx_inverted", "fx_stale_for_days", "dividend_replaced", "prices_on_closed_day"),
)


def index_flags(
    rulebook: Rulebook,
    index_market: IndexMarket,
    moves: pd.DataFrame,
    start: Day,
    end: Day,
    exception_log: ExceptionLog,
) -> list[Flag]:
    """The flags on an index's members after a day. Those up to `end` are noted; a twin can lie just beyond it.

    `moves` has the `date`, `security_id`, `kind` and `shares_after` of each joining and leaving since the base date.
    """
    market, base = index_market.market, as_day(rulebook.base_date)
    owners, dates, joins = (
        market.securities.positions(moves["security_id"]),
        as_days(moves["date"]),
        moves["shares_after"].to_numpy() > 0,
    )
    timeline = AsOf(owners, dates)

    def is_member(securities: Ints, days: Days) -> Mask:
        return pick(joins, timeline.rows(securities, days), False)

    known = np.unique(owners)
    members = np.union1d(known[is_member(known, np.full(len(known), start))], owners[dates > start])
    scope = Scope(index_market, rulebook.checks, members, start, end, is_member, as_day(rulebook.record_from or LATEST))
    final = ~joins & moves["kind"].isin(FINAL_EXIT_KINDS).to_numpy()
    _check_securities(scope, owners[final], dates[final], base)
    closes.check_stale(scope)
    check_closed_days(scope)
    adjusted = market.shared("adjusted closes", lambda: market.adjusted_closes().to_dict("records"))
    joined = moves[joins].groupby("security_id")["date"].min().to_dict() if adjusted else {}
    for row in adjusted:
        if row["security_id"] in joined and (day := as_day(max(row["date"], joined[row["security_id"]]))) <= end:
            what = "splits and dividends" if row["adjusted_for"] == "dividends" else "splits"
            detail = (
                f"Its closes are adjusted for {what}. Those that are loaded were taken back out; any others are in "
                "the price."
            )
            if row["adjusted_for"] == "unknown":
                detail = (
                    "Its file did not say what its closes are adjusted for. They count as quoted, unless they stand "
                    "still across the splits that are loaded."
                )
            exception_log.add(day, row["security_id"], "assumed_price", detail)
    _note_new_ids(scope, exception_log)
    # From the day on which the first member that is quoted in it joins.
    quoted_in = market.quote_currencies.on(owners[joins], dates[joins])
    needs = [
        (code, rulebook.currency, dates[joins][quoted_in == code].min()) for code in sorted(set(quoted_in) - {None})
    ]
    for source, target, since in [*needs, *((rulebook.currency, extra, base) for extra in rulebook.extra_currencies)]:
        if major_unit(source)[0] != major_unit(target)[0]:
            foreign = target if source == rulebook.currency else source
            rates.check_rates(replace(scope, start=max(start, since)), [foreign], [(source, target)], since + ONE_DAY)
    note_flags(keep_ids((flag for flag in scope.flags if flag.day <= end), market), exception_log)
    return scope.flags


def _note_new_ids(scope: Scope, exception_log: ExceptionLog) -> None:
    market = scope.index_market.market
    changes = market.events.take(market.events.kind == RENAMES)
    changes = changes.take(scope.covers(changes.security, changes.ex_date))
    for first, day, new in zip(market.securities.ids[changes.security], changes.ex_date, changes.other_id, strict=True):
        exception_log.add(day, first, RENAMES, f"{market.identifiers.on(first, as_date(day - ONE_DAY))} is now {new}.")


def market_flags(market: Market, limits: DataChecks) -> pd.DataFrame:
    """The flags on all that is loaded. The days are those on which anything has a close."""
    dates, table = market.prices.dates[1:], market.table("fx")
    first, last = (dates[0], dates[-1]) if len(dates) else (Day("2000-01-01"),) * 2
    weekdays = calendar_for("weekdays", year_of(first) - 1, year_of(last) + 1)
    calendar = weekdays.without(np.setdiff1d(weekdays.between(first, last), dates))
    index_market = IndexMarket(market, calendar, "USD", Treatment.model_validate("rbis"), None, None, ())
    scope = Scope(
        index_market,
        limits,
        market.securities.all,
        first - ONE_DAY,
        last,
        lambda _, days: np.ones(len(days), dtype=bool),
    )
    exits = market.events.take(np.isin(market.events.kind, FINAL_EXIT_KINDS))
    _check_securities(scope, exits.security, exits.ex_date, EARLIEST)
    # Closes that ended long ago for good are a name that left the feed. An index that holds it flags that itself.
    last_close = market.prices.latest(scope.securities, last)[1]
    closes.check_stale(replace(scope, matters=lambda own, days: (last_close[own] >= days) | (days > last - 30)))
    # Events can be dated before the first close, or announced for after the last.
    always = replace(scope, start=EARLIEST + 30, end=LATEST)
    events.check_duplicates(always)
    events.check_unknown(always, EARLIEST)
    current = table[table["date"] >= first].drop_duplicates(["base", "quote"])
    rates.check_rates(scope, set(table["base"]), list(zip(current["base"], current["quote"], strict=True)), first)
    return note_flags(scope.flags, ExceptionLog()).frame()


def _check_securities(scope: Scope, leavers: Ints, exits: Days, since: Day) -> None:
    closes.check_moves(scope)
    closes.check_returns(scope, leavers, exits)
    events.check_duplicates(scope)
    events.check_unknown(scope, since)
    events.check_dividends(scope)
    events.check_replaced(scope)
    share_counts.check_share_counts(scope)
