"""Builds an index's events from those that were loaded."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.timing import Eligibility, defer_exits, keep_names, time_events
from index_pipelines.market.arrays import DAY, ONE_DAY, Day, Days, Floats, Ints, Objects, positions
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.decisions import Decision, DecisionKind
from index_pipelines.market.events import Events
from index_pipelines.market.kinds import INELIGIBLE, Action
from index_pipelines.market.market import Market
from index_pipelines.rulebook.measures import LISTING_MEASURES
from index_pipelines.rulebook.treatments import Treatment


def index_events_of(
    market: Market,
    calendar: Calendar,
    treatment: Treatment,
    eligible: Eligibility,
    late_exits_before: Day | None,
    decisions: Sequence[Decision],
    screen_failures: Sequence[tuple[int, Day]],
) -> IndexEvents:
    """Every event that can change the index, with terms that need no further look-up."""
    events = _with_removals(_with_unannounced_redenominations(market, calendar), decisions)
    events = _with_failures(events, screen_failures)
    copied = {f.name: getattr(events, f.name).copy() for f in fields(IndexEvents) if hasattr(events, f.name)}
    index_events = IndexEvents(
        **copied,
        date=events.ex_date.copy(),
        joins=np.zeros(len(events), dtype=bool),
        later_splits=np.ones(len(events)),
        problem=np.full(len(events), None),
        assumed=np.full(len(events), None),
    )
    index_events.ratio[(index_events.action == Action.MERGER) & (np.isnan(index_events.ratio))] = 0.0
    time_events(index_events, events, market, calendar, treatment, eligible)
    if late_exits_before is not None:
        defer_exits(index_events, market, calendar, late_exits_before)
    keep_names(index_events, calendar, decisions)
    previous_day = calendar.shifted(index_events.date, -1)
    _convert_money(index_events, events, market, previous_day)
    _value_children(index_events, events, market, previous_day)
    _check_redenominations(index_events, events, market)
    _decide_joiners(index_events, events, market, treatment, eligible)

    day = calendar.shifted(index_events.date)
    _restate_per_share(index_events, events, market, day)
    # A spin-off that changes the parent's shares comes after those that do not (R Risk-Based event 11).
    resizes = (index_events.action == Action.SPIN_OFF) & (~index_events.joins | (index_events.amount > 0))
    keys = (
        index_events.ratio,
        index_events.amount,
        index_events.other,
        index_events.ex_date,
        index_events.security,
        resizes,
        _links_before(index_events, day),
        index_events.action,
        day,
    )
    order = np.lexsort(keys)
    return index_events.take(order[index_events.action[order] != Action.NONE])


def _links_before(index_events: IndexEvents, day: Days) -> Ints:
    """Counts the mergers of the same day that lead up to each one.

    If U merges into T and T into A on one day, U's must come first, so that T has U's shares to pass on.
    """
    rows, links = np.flatnonzero(index_events.action == Action.MERGER), np.zeros(len(index_events), dtype=np.intp)
    by_target = {(int(index_events.security[row]), day[row]): int(row) for row in rows}
    for row in rows.tolist():
        chain = [row]
        while (later := by_target.get((int(index_events.other[chain[-1]]), day[row]), row)) not in chain:
            links[later] = max(int(links[later]), len(chain))
            chain.append(later)
    return links


def _with_unannounced_redenominations(market: Market, calendar: Calendar) -> Events:
    """A quote currency that changes in `securities` alone is a redenomination at the market's rate."""
    events = market.events
    changes = [change for change in market.quote_currencies.changes if not change.by_event]
    if not changes:
        return events
    dates = np.array([change.date for change in changes], dtype=DAY)
    old, new = (np.array([getattr(change, side) for change in changes], dtype=object) for side in ("old", "new"))
    stated = {
        "security": np.array([change.security for change in changes]),
        "ex_date": dates,
        "action": Action.REDENOMINATION,
        "kind": "redenomination",
        "ratio": market.fx.rates(old, new, calendar.shifted(dates, -1))[0],
        "amount": 0.0,
        "other": -1,
        "currency": new,
    }
    return _extended(events, len(changes), stated)


def _with_removals(events: Events, decisions: Sequence[Decision]) -> Events:
    """A committee's removal is an exit like any other."""
    removals = [decision for decision in decisions if decision.action == DecisionKind.REMOVE]
    stated = {
        "security": [removal.security for removal in removals],
        "ex_date": [removal.start for removal in removals],
        "price": [removal.price for removal in removals],
        "action": Action.REMOVAL,
        "kind": "override",
        "amount": 0.0,
        "other": -1,
    }
    return _extended(events, len(removals), stated) if removals else events


def _with_failures(events: Events, failures: Sequence[tuple[int, Day]]) -> Events:
    """So is the day on which a security stops meeting a screen that is tested daily."""
    stated = {
        "security": [security for security, _ in failures],
        "ex_date": [day for _, day in failures],
        "action": Action.REMOVAL,
        "kind": INELIGIBLE,
        "amount": 0.0,
        "other": -1,
    }
    return _extended(events, len(failures), stated) if failures else events


def _extended(events: Events, count: int, stated: Mapping[str, Any]) -> Events:
    columns = {}
    for field in fields(Events):
        column = getattr(events, field.name)
        columns[field.name] = np.concatenate([column, np.full(count, stated.get(field.name), dtype=column.dtype)])
    return Events(**columns)


def _convert_money(index_events: IndexEvents, events: Events, market: Market, previous_day: Days) -> None:
    quoted_in = market.quote_currencies.on(index_events.security, previous_day)
    quoted_on_ex_date = market.quote_currencies.on(index_events.security, index_events.ex_date)
    stated_in = np.where(events.currency.astype(bool), events.currency, quoted_on_ex_date)
    has_money = (index_events.amount > 0) | (index_events.price > 0) | (index_events.other_price > 0)
    rows = np.flatnonzero((stated_in != quoted_in) & has_money & (index_events.action != Action.REDENOMINATION))
    rates = _rates_for(index_events, rows, market, stated_in[rows], quoted_in[rows], previous_day[rows])
    for money in (index_events.amount, index_events.price, index_events.other_price):
        money[rows] *= rates


def _rates_for(
    index_events: IndexEvents, rows: Ints, market: Market, sources: Objects, targets: Objects, days: Days
) -> Floats:
    rates, dates = market.fx.rates(sources, targets, days)
    for at in positions(dates < days):
        pair = f"{sources[at]}/{targets[at]}"
        if np.isnan(rates[at]):
            index_events.problem[rows[at]] = f"no {pair} rate is known by {days[at]}. Load one into fx"
        else:
            _assume(index_events, rows[at], f"Converted at the {pair} rate of {dates[at]}.")
    return rates


def _assume(index_events: IndexEvents, row: int, sentence: str) -> None:
    index_events.assumed[row] = f"{index_events.assumed[row] or ''} {sentence}".strip()


def _value_children(index_events: IndexEvents, events: Events, market: Market, previous_day: Days) -> None:
    for row in positions((index_events.action == Action.SPIN_OFF) & np.isnan(events.other_price)):
        rows, child = np.array([row]), index_events.other[[row]]
        close, close_date = market.prices.latest(child, previous_day[rows])
        if child[0] < 0 or np.isnan(close[0]):
            index_events.problem[row] = f"{events.other_id[row]} has no close before the ex-date. Give other_price"
            continue
        sources = market.quote_currencies.on(child, close_date)
        targets = market.quote_currencies.on(index_events.security[rows], previous_day[rows])
        index_events.other_price[rows] = close * _rates_for(
            index_events, rows, market, sources, targets, previous_day[rows]
        )
        _assume(index_events, row, f"Valued {events.other_id[row]} at its close of {close_date[0]}.")


def _check_redenominations(index_events: IndexEvents, events: Events, market: Market) -> None:
    rows = np.flatnonzero(index_events.action == Action.REDENOMINATION)
    before = market.quote_currencies.on(index_events.security[rows], index_events.ex_date[rows] - ONE_DAY)
    for row, old in zip(rows.tolist(), before, strict=True):
        new = events.currency[row]
        if old == new:
            index_events.problem[row] = f"it was quoted in {new} already. Give the old currency in securities"
        elif np.isnan(index_events.ratio[row]):
            index_events.problem[row] = f"its quote changes from {old} to {new}. Load a redenomination, or an fx rate"
        elif index_events.event_id[row] is None:
            _assume(index_events, row, f"The quote changes from {old} to {new} with no event: took the market's rate.")


def _decide_joiners(
    index_events: IndexEvents, events: Events, market: Market, treatment: Treatment, eligible: Eligibility
) -> None:
    known = index_events.other >= 0
    spin_offs = np.flatnonzero(index_events.action == Action.SPIN_OFF)
    if treatment.child_joins == "always":
        index_events.joins[spin_offs] = known[spin_offs]
    elif treatment.child_joins == "if_eligible" and eligible:
        days = index_events.ex_date[spin_offs]
        stays = eligible(index_events.security[spin_offs], days, LISTING_MEASURES)
        index_events.joins[spin_offs] = (
            stays & known[spin_offs] & eligible(index_events.other[spin_offs], days, LISTING_MEASURES)
        )
        leavers = spin_offs[~stays]
        index_events.action[leavers], index_events.price[leavers], index_events.problem[leavers] = (
            Action.REMOVAL,
            np.nan,
            None,
        )
    if treatment.child_joins != "never":
        for row in spin_offs[~known[spin_offs]].tolist():
            _assume(
                index_events,
                row,
                f"The child ({events.other_id[row] or 'unnamed'}) is not in securities, so it stays out.",
            )
    if treatment.new_name_joins:
        rows = np.flatnonzero(
            (index_events.action == Action.MERGER) & known & ((index_events.ratio > 0) | (index_events.other_price > 0))
        )
        index_events.joins[rows] = (
            market.listing_date(index_events.other[rows], index_events.ex_date[rows]) >= index_events.ex_date[rows]
        )


def _restate_per_share(index_events: IndexEvents, events: Events, market: Market, day: Days) -> None:
    """Puts the terms of events that share a day with a split per share as held when each applies."""
    splits = np.flatnonzero(index_events.action == Action.SPLIT)
    stamps = day.astype(np.int64) * len(market.securities.ids) + index_events.security
    sharing = np.flatnonzero(np.isin(stamps, stamps[splits]) & (index_events.action != Action.SPLIT))
    for row in sharing:
        # A close after the split, on a day that the index did not calculate, is on the new basis too.
        close_date = market.prices.latest(index_events.security[[row]], index_events.ex_date[row] - ONE_DAY)[1][0]
        for split in splits[stamps[splits] == stamps[row]]:
            ratio = index_events.ratio[split]
            new_basis = events.new_basis[row] or close_date >= index_events.date[split]
            if index_events.action[row] < Action.SPLIT:
                index_events.later_splits[row] *= ratio
                scale = ratio if new_basis else 1.0
            else:
                scale = 1.0 if new_basis else 1 / ratio
            index_events.amount[row] *= scale
            if index_events.action[row] in (Action.SPIN_OFF, Action.MERGER):
                index_events.ratio[row] *= scale
            elif index_events.action[row] in (Action.RIGHTS, Action.BUYBACK):
                index_events.price[row] *= scale
