"""Corporate actions that do not fit the other events, or the closes."""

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

# The dividends that a new one is held against.
_RECENT = 4


def check_duplicates(scope: Scope) -> None:
    """Flags an event whose terms another event of that security has too, on that day or a few before. Both apply."""
    events, reach = scope.index_market.market.events, 2 * scope.limits.twin_days + 2
    events = events.take(
        (events.ex_date > scope.start - reach)
        & (events.ex_date - reach <= scope.end)
        & (events.action != Action.NONE)
        & np.isin(events.security, scope.securities)
    )
    events = events.take(np.lexsort((events.ex_date, events.security)))
    near = (np.diff(events.security) == 0) & (np.diff(events.ex_date) <= reach)
    if not near.any():
        return
    events = events.take(np.append(near, False) | np.append(False, near))
    # A leaver is a member until its ex-date, and not on it.
    concerned = scope.matters(events.security, events.ex_date) | scope.matters(events.security, events.ex_date - 4)
    terms = {name: getattr(events, name) for name in ("security", "action", "other")}
    rows = pd.DataFrame(terms).assign(amount=events.amount.round(8), ratio=events.ratio.round(8))[concerned]
    for _, same in rows[rows.duplicated(keep=False)].groupby(list(rows.columns), dropna=False):
        own = events.take(same.index.to_numpy())
        scope.flags.extend(flag for flag in _copies(scope, own) if scope.start < flag.day)


def _copies(scope: Scope, events: Events) -> Iterator[Flag]:
    """The flags on one security's events with the same terms, which come in date order."""
    days, firsts = np.unique(events.ex_date, return_index=True)
    for day, row, earlier in zip(days, firsts.tolist(), [None, *firsts.tolist()], strict=False):
        if len(ids := sorted(events.event_id[events.ex_date == day])) > 1:
            yield _event_flag(scope, events, row, Finding.SAME_DAY_TWINS, events=" and ".join(ids))
        if (
            earlier is not None
            and events.kind[earlier] == events.kind[row]
            and 0 < scope.limits.twin_days >= np.busday_count(events.ex_date[earlier], day)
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
    """A flag whose error is all that the event does to the price."""
    index_events, security, day = scope.index_market.index_events, events.security[row], events.ex_date[row]
    before = scope.index_market.market.prices.latest(events.security[[row]], day - ONE_DAY)[0]
    own = np.flatnonzero((index_events.security == security) & (index_events.event_id == events.event_id[row]))
    after = index_events.prices_after(before, index_events.amount[own], own)[0] if len(own) else before[0]
    affects = Affects.TOTAL_RETURNS if events.action[row] == Action.ORDINARY_DIVIDEND else Affects.RETURNS
    error = float(np.nan_to_num(abs(after / before[0] - 1)))
    return Flag(day, scope.index_market.market.securities.ids[security], finding, facts, error, affects=affects)


def check_dividends(scope: Scope) -> None:
    """On record, flags a dividend that is far from the last few, or a large one that the close does not show."""
    if scope.record_from > scope.end:
        return
    index_events, limits, market = scope.index_market.index_events, scope.limits, scope.index_market.market
    paid = index_events.take((index_events.action <= Action.SPECIAL_DIVIDEND) & (index_events.amount > 0))
    paid = paid.take(np.isin(paid.security, scope.securities))
    paid = paid.take(np.lexsort((paid.ex_date, paid.security)))
    # Per share of one date, so that a split between two dividends is no jump.
    shares = market.shares.splits_to(paid.security, paid.ex_date - ONE_DAY)
    amounts, ordinary = pd.Series(paid.amount * shares), paid.action == Action.ORDINARY_DIVIDEND
    earlier = amounts[ordinary].groupby(paid.security[ordinary])
    recent = pd.concat([earlier.shift(back) for back in range(1, _RECENT + 1)], axis="columns").reindex(amounts.index)
    least, most = (recent.agg(end, axis="columns").to_numpy(float) / shares for end in ("min", "max"))
    last = recent.iloc[:, 0].to_numpy(float) / shares
    before = market.prices.latest(paid.security, paid.ex_date - ONE_DAY)[0]
    close = market.prices.latest(paid.security, paid.ex_date)[0] * paid.later_splits
    large = paid.amount >= limits.largest_dividend * before
    shown = large & (np.abs(before - close - paid.amount) < paid.amount / 2)
    jumps = (paid.amount >= most * limits.dividend_jump) | (paid.amount <= least / limits.dividend_jump)
    for row in positions(
        (large | jumps) & ~shown & (paid.ex_date >= scope.record_from) & scope.covers(paid.security, paid.ex_date)
    ):
        usual = last[row] if jumps[row] else 0.0
        facts = {"event": paid.event_id[row], "amount": paid.amount[row], "before": before[row]}
        if jumps[row]:
            finding, facts["usual"] = Finding.DIVIDEND_JUMP, usual
        else:
            finding, facts["close"] = Finding.DIVIDEND_NOT_IN_CLOSE, close[row]
        error, affects = (
            abs(paid.amount[row] - usual) / before[row],
            Affects.TOTAL_RETURNS if ordinary[row] else Affects.RETURNS,
        )
        security_id = market.securities.ids[paid.security[row]]
        scope.flags.append(Flag(paid.ex_date[row], security_id, finding, facts, error, affects=affects))


def check_replaced(scope: Scope) -> None:
    """Flags a dividend that has taken the place of another, unless the earlier amount has been loaded again.

    Most are corrections, so none holds a day.
    """
    market = scope.index_market.market
    if "replaced_amount" not in (table := market.table("corporate_actions")):
        return
    key = ["security_id", "ex_date", "kind"]
    live = table[table["status"] != "cancelled"]
    rows = table.dropna(subset="replaced_amount").merge(
        live[[*key, "amount"]].rename(columns={"amount": "replaced_amount"}), how="left_anti"
    )
    for row in rows[scope.covers(market.securities.positions(rows["security_id"]), as_days(rows["ex_date"]))].to_dict(
        "records"
    ):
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
    folded = {security_id.casefold(): security_id for security_id in market.securities.ids} if len(rows) else {}
    for day, security_id, event_id in zip(as_days(rows["ex_date"]), rows["security_id"], rows["event_id"], strict=True):
        if scope.start < day <= scope.end:
            if similar := folded.get(security_id.casefold()):
                flag = Flag(day, security_id, Finding.MISSPELT_SECURITY, {"event": event_id, "similar": similar})
            else:
                flag = Flag(day, security_id, Finding.UNKNOWN_SECURITY, {"event": event_id})
            scope.flags.append(flag)
