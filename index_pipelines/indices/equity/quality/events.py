"""Checks for corporate actions that do not fit the other events, or the closes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.quality.scope import Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Affects, Flag
from index_pipelines.market.arrays import ONE_DAY, Day, as_day, as_days, positions
from index_pipelines.market.events import Events
from index_pipelines.market.kinds import Action

# The number of earlier dividends that a new dividend is compared with.
_RECENT_DIVIDENDS = 4


def check_duplicates(scope: Scope) -> None:
    """Flags an event that has the same terms as another event of its security, on that day or a few days before.

    The index applies both events.
    """
    events = scope.index_market.market.events
    # `twin_days` counts weekdays, so this many calendar days allow for weekends.
    reach = 2 * scope.limits.twin_days + 2
    events = events.take(
        (events.ex_date > scope.start - reach)
        & (events.ex_date - reach <= scope.end)
        & (events.action != Action.NONE)
        & np.isin(events.security, scope.securities)
    )
    events = events.take(np.lexsort((events.ex_date, events.security)))
    is_near_next = (np.diff(events.security) == 0) & (np.diff(events.ex_date) <= reach)
    if not is_near_next.any():
        return
    events = events.take(np.append(is_near_next, False) | np.append(False, is_near_next))
    # A leaver is a member before its ex-date but not on it, so also look back far enough to clear a long weekend.
    is_member = scope.is_of_concern(events.security, events.ex_date) | scope.is_of_concern(
        events.security, events.ex_date - 4
    )
    terms = {name: getattr(events, name) for name in ("security", "action", "other")}
    rows = pd.DataFrame(terms).assign(amount=events.amount.round(8), ratio=events.ratio.round(8))[is_member]
    for _, twin_rows in rows[rows.duplicated(keep=False)].groupby(list(rows.columns), dropna=False):
        twins = events.take(twin_rows.index.to_numpy())
        scope.flags.extend(flag for flag in _twin_flags(scope, twins) if scope.start < flag.day)


def _twin_flags(scope: Scope, events: Events) -> Iterator[Flag]:
    """Yields the flags on one security's events that have the same terms. The events must be in date order."""
    days, first_rows = np.unique(events.ex_date, return_index=True)
    # `row` is the first event of a day, and `earlier` is the first event of the previous day that has any.
    for day, row, earlier in zip(days, first_rows.tolist(), [None, *first_rows.tolist()], strict=False):
        ids = sorted(events.event_id[events.ex_date == day])
        if len(ids) > 1:
            yield _event_flag(scope, events, row, Finding.SAME_DAY_TWINS, events=" and ".join(ids))
        if (
            earlier is not None
            and events.kind[earlier] == events.kind[row]
            and scope.limits.twin_days > 0
            and np.busday_count(events.ex_date[earlier], day) <= scope.limits.twin_days
        ):
            flag = _event_flag(
                scope,
                events,
                row,
                Finding.NEAR_TWINS,
                first=events.event_id[earlier],
                first_date=events.ex_date[earlier],
                second=events.event_id[row],
                second_date=events.ex_date[row],
            )
            yield replace(flag, first_day=events.ex_date[earlier])


def _event_flag(scope: Scope, events: Events, row: int, finding: Finding, /, **facts: object) -> Flag:
    """Returns a flag on an event. The flag's error is the whole of the event's effect on the price."""
    index_events = scope.index_market.index_events
    security = events.security[row]
    day = events.ex_date[row]
    before = scope.index_market.market.prices.latest(events.security[[row]], day - ONE_DAY).values
    index_rows = np.flatnonzero((index_events.security == security) & (index_events.event_id == events.event_id[row]))
    after = (
        index_events.prices_after(before, index_events.amount[index_rows], index_rows)[0]
        if len(index_rows)
        else before[0]
    )
    affects = Affects.TOTAL_RETURNS if events.action[row] == Action.ORDINARY_DIVIDEND else Affects.RETURNS
    error = float(np.nan_to_num(abs(after / before[0] - 1)))
    return Flag(day, scope.index_market.market.securities.ids[security], finding, facts, error, affects=affects)


def check_dividends(scope: Scope) -> None:
    """Flags a dividend that is far from the last few, or a large dividend that the close does not show.

    Only the days on record are checked.
    """
    if scope.record_from > scope.end:
        return
    index_events = scope.index_market.index_events
    market = scope.index_market.market
    limits = scope.limits
    dividends = index_events.take((index_events.action <= Action.SPECIAL_DIVIDEND) & (index_events.amount > 0))
    dividends = dividends.take(np.isin(dividends.security, scope.securities))
    dividends = dividends.take(np.lexsort((dividends.ex_date, dividends.security)))

    # The amounts are compared per share of one date, so that a split between two dividends is not a jump.
    split_factors = market.shares.splits_to(dividends.security, dividends.ex_date - ONE_DAY)
    amounts = pd.Series(dividends.amount * split_factors)
    is_ordinary = dividends.action == Action.ORDINARY_DIVIDEND
    by_security = amounts[is_ordinary].groupby(dividends.security[is_ordinary])
    earlier_amounts = [by_security.shift(back) for back in range(1, _RECENT_DIVIDENDS + 1)]
    recent = pd.concat(earlier_amounts, axis="columns").reindex(amounts.index)
    smallest = recent.agg("min", axis="columns").to_numpy(float) / split_factors
    largest = recent.agg("max", axis="columns").to_numpy(float) / split_factors
    latest = recent.iloc[:, 0].to_numpy(float) / split_factors

    previous_close = market.prices.latest(dividends.security, dividends.ex_date - ONE_DAY).values
    close = market.prices.latest(dividends.security, dividends.ex_date).values * dividends.later_splits
    is_large = dividends.amount >= limits.largest_dividend * previous_close
    shows_in_close = is_large & (np.abs(previous_close - close - dividends.amount) < dividends.amount / 2)
    is_jump = (dividends.amount >= largest * limits.dividend_jump) | (
        dividends.amount <= smallest / limits.dividend_jump
    )
    in_scope = (dividends.ex_date >= scope.record_from) & scope.covers(dividends.security, dividends.ex_date)
    for row in positions((is_large | is_jump) & ~shows_in_close & in_scope):
        usual_amount = latest[row] if is_jump[row] else 0.0
        facts = {"event": dividends.event_id[row], "amount": dividends.amount[row], "before": previous_close[row]}
        if is_jump[row]:
            finding = Finding.DIVIDEND_JUMP
            facts["usual"] = usual_amount
        else:
            finding = Finding.DIVIDEND_NOT_IN_CLOSE
            facts["close"] = close[row]
        error = abs(dividends.amount[row] - usual_amount) / previous_close[row]
        affects = Affects.TOTAL_RETURNS if is_ordinary[row] else Affects.RETURNS
        security_id = market.securities.ids[dividends.security[row]]
        scope.flags.append(Flag(dividends.ex_date[row], security_id, finding, facts, error, affects=affects))


def check_unknown_bases(scope: Scope) -> None:
    """Flags each dividend that closes of an unknown basis may already hold, as it would then count twice."""
    market = scope.index_market.market
    for security, test in market.tested_bases().items():
        dividends = test.doubtful
        for row in positions(scope.covers(dividends.security, dividends.ex_date)):
            facts = {"event": dividends.event_id[row]}
            error = float(test.doubtful_yields[row])
            scope.flag(dividends.ex_date[row], security, Finding.DIVIDEND_MAYBE_IN_CLOSE, error, **facts)


def check_replaced(scope: Scope) -> None:
    """Flags a dividend that has taken the place of another, unless the earlier amount has been loaded again.

    Most replacements are corrections, so these flags have no error and hold no day.
    """
    market = scope.index_market.market
    table = market.table("corporate_actions")
    if "replaced_amount" not in table:
        return
    key = ["security_id", "ex_date", "kind"]
    live_events = table[table["status"] != "cancelled"]
    live_amounts = live_events[[*key, "amount"]].rename(columns={"amount": "replaced_amount"})
    rows = table.dropna(subset="replaced_amount").merge(live_amounts, how="left_anti")
    in_scope = scope.covers(market.securities.positions(rows["security_id"]), as_days(rows["ex_date"]))
    for row in rows[in_scope].to_dict("records"):
        facts = {"event": row["event_id"], "old": row["replaced_amount"], "new": row["amount"]}
        scope.flags.append(Flag(as_day(row["ex_date"]), row["security_id"], Finding.DIVIDEND_REPLACED, facts))


def check_unknown(scope: Scope, since: Day) -> None:
    """Flags the first event after `since` of each id that `securities` lacks. Such events are ignored."""
    market = scope.index_market.market
    table = market.table("corporate_actions")
    rows = market.shared("unknown ids", lambda: table[market.securities.positions(table["security_id"]) < 0])
    if rows.empty:
        return
    rows = rows[(rows["status"] != "cancelled") & (rows["ex_date"] > since)]
    rows = rows.sort_values(["ex_date", "event_id"]).drop_duplicates("security_id")
    ids_by_casefold = (
        {security_id.casefold(): security_id for security_id in market.securities.ids} if len(rows) else {}
    )
    for day, security_id, event_id in zip(as_days(rows["ex_date"]), rows["security_id"], rows["event_id"], strict=True):
        if scope.start < day <= scope.end:
            similar_id = ids_by_casefold.get(security_id.casefold())
            if similar_id:
                flag = Flag(day, security_id, Finding.MISSPELT_SECURITY, {"event": event_id, "similar": similar_id})
            else:
                flag = Flag(day, security_id, Finding.UNKNOWN_SECURITY, {"event": event_id})
            scope.flags.append(flag)
