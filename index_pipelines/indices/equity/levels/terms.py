"""Builds an index's events from the corporate actions that were loaded, and from the exits that its rules add."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from typing import Any

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.timing import Eligibility, apply_keep_overrides, defer_exits, time_events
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
    """Returns every event that can change the index, in order, with terms that need no further look-up.

    The helpers fill in `index_events` in place. Until the final sort, its rows match those of `events`, which keeps the
    terms as they were loaded.
    """
    events = _with_unannounced_redenominations(market, calendar)
    events = _with_removals(events, decisions)
    events = _with_screen_failures(events, screen_failures)
    copied_columns = {
        field.name: getattr(events, field.name).copy() for field in fields(IndexEvents) if hasattr(events, field.name)
    }
    index_events = IndexEvents(
        **copied_columns,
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
    apply_keep_overrides(index_events, calendar, decisions)
    previous_day = calendar.shifted(index_events.date, -1)
    _convert_money(index_events, events, market, previous_day)
    _value_children(index_events, events, market, previous_day)
    _check_redenominations(index_events, events, market)
    _decide_joiners(index_events, events, market, treatment, eligible)

    day = calendar.shifted(index_events.date)
    _rescale_around_splits(index_events, events, market, day)
    # A spin-off that changes the parent's shares comes after those that do not (R Risk-Based event 11).
    resizes_parent = (index_events.action == Action.SPIN_OFF) & (~index_events.joins | (index_events.amount > 0))
    # `lexsort` sorts by the last key first. The first keys only make the order independent of the order of loading.
    sort_keys = (
        index_events.ratio,
        index_events.amount,
        index_events.other,
        index_events.ex_date,
        index_events.security,
        resizes_parent,
        _count_earlier_mergers(index_events, day),
        index_events.action,
        day,
    )
    order = np.lexsort(sort_keys)
    return index_events.take(order[index_events.action[order] != Action.NONE])


def _count_earlier_mergers(index_events: IndexEvents, day: Days) -> Ints:
    """Counts, for each merger, the mergers of the same day that lead up to it.

    If U merges into T and T into A on one day, U's merger must come first, so that T has U's shares to pass on.
    """
    merger_rows = np.flatnonzero(index_events.action == Action.MERGER)
    links = np.zeros(len(index_events), dtype=np.intp)
    row_by_target = {(int(index_events.security[row]), day[row]): int(row) for row in merger_rows}
    for row in merger_rows.tolist():
        chain = [row]
        while True:
            acquirer = int(index_events.other[chain[-1]])
            next_row = row_by_target.get((acquirer, day[row]))
            if next_row is None or next_row in chain:
                break
            links[next_row] = max(int(links[next_row]), len(chain))
            chain.append(next_row)
    return links


def _with_unannounced_redenominations(market: Market, calendar: Calendar) -> Events:
    """Returns the market's events, with a redenomination for each quote currency that changes in `securities` alone.

    Such a redenomination takes the market's exchange rate of the session before.
    """
    events = market.events
    changes = [change for change in market.quote_currencies.changes if not change.by_event]
    if not changes:
        return events
    dates = np.array([change.date for change in changes], dtype=DAY)
    old_currencies = np.array([change.old for change in changes], dtype=object)
    new_currencies = np.array([change.new for change in changes], dtype=object)
    terms = {
        "security": np.array([change.security for change in changes]),
        "ex_date": dates,
        "action": Action.REDENOMINATION,
        "kind": "redenomination",
        "ratio": market.fx.rates(old_currencies, new_currencies, calendar.shifted(dates, -1)).values,
        "amount": 0.0,
        "other": -1,
        "currency": new_currencies,
    }
    return _with_more_events(events, len(changes), terms)


def _with_removals(events: Events, decisions: Sequence[Decision]) -> Events:
    """Returns the events, with an exit for each removal that a committee has decided."""
    removals = [decision for decision in decisions if decision.action == DecisionKind.REMOVE]
    terms = {
        "security": [removal.security for removal in removals],
        "ex_date": [removal.start for removal in removals],
        "price": [removal.price for removal in removals],
        "action": Action.REMOVAL,
        "kind": "override",
        "amount": 0.0,
        "other": -1,
    }
    return _with_more_events(events, len(removals), terms) if removals else events


def _with_screen_failures(events: Events, failures: Sequence[tuple[int, Day]]) -> Events:
    """Returns the events, with an exit for each day on which a security stops meeting a screen that is tested daily."""
    terms = {
        "security": [security for security, _ in failures],
        "ex_date": [day for _, day in failures],
        "action": Action.REMOVAL,
        "kind": INELIGIBLE,
        "amount": 0.0,
        "other": -1,
    }
    return _with_more_events(events, len(failures), terms) if failures else events


def _with_more_events(events: Events, count: int, terms: Mapping[str, Any]) -> Events:
    """Returns the events with `count` more rows. `terms` has the new rows' values by column, and the rest are blank."""
    columns = {}
    for field in fields(Events):
        column = getattr(events, field.name)
        columns[field.name] = np.concatenate([column, np.full(count, terms.get(field.name), dtype=column.dtype)])
    return Events(**columns)


def _convert_money(index_events: IndexEvents, events: Events, market: Market, previous_day: Days) -> None:
    """Converts each event's amount and prices into the security's quote currency, at the previous session's rate."""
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
    """Returns the exchange rate for each of the events in `rows`.

    A missing rate is recorded as the event's problem, and a carried rate as an assumption.
    """
    rates, dates = market.fx.rates(sources, targets, days)
    for position in positions(dates < days):
        pair = f"{sources[position]}/{targets[position]}"
        if np.isnan(rates[position]):
            index_events.problem[rows[position]] = f"no {pair} rate is known by {days[position]}. Load one into fx"
        else:
            _add_assumption(index_events, rows[position], f"Converted at the {pair} rate of {dates[position]}.")
    return rates


def _add_assumption(index_events: IndexEvents, row: int, sentence: str) -> None:
    """Adds a sentence to the record of what was assumed for an event."""
    index_events.assumed[row] = f"{index_events.assumed[row] or ''} {sentence}".strip()


def _value_children(index_events: IndexEvents, events: Events, market: Market, previous_day: Days) -> None:
    """Values each spun-off child that has no `other_price` at its previous close, in the parent's currency."""
    for row in positions((index_events.action == Action.SPIN_OFF) & np.isnan(events.other_price)):
        rows = np.array([row])
        child = index_events.other[[row]]
        close, close_date = market.prices.latest(child, previous_day[rows])
        if child[0] < 0 or np.isnan(close[0]):
            index_events.problem[row] = f"{events.other_id[row]} has no close before the ex-date. Give other_price"
            continue
        sources = market.quote_currencies.on(child, close_date)
        targets = market.quote_currencies.on(index_events.security[rows], previous_day[rows])
        rates = _rates_for(index_events, rows, market, sources, targets, previous_day[rows])
        index_events.other_price[rows] = close * rates
        _add_assumption(index_events, row, f"Valued {events.other_id[row]} at its close of {close_date[0]}.")


def _check_redenominations(index_events: IndexEvents, events: Events, market: Market) -> None:
    """Records a problem for each redenomination that cannot be applied, and an assumption for each unannounced one."""
    rows = np.flatnonzero(index_events.action == Action.REDENOMINATION)
    old_currencies = market.quote_currencies.on(index_events.security[rows], index_events.ex_date[rows] - ONE_DAY)
    for row, old in zip(rows.tolist(), old_currencies, strict=True):
        new = events.currency[row]
        if old == new:
            index_events.problem[row] = f"it was quoted in {new} already. Give the old currency in securities"
        elif np.isnan(index_events.ratio[row]):
            index_events.problem[row] = f"its quote changes from {old} to {new}. Load a redenomination, or an fx rate"
        elif index_events.event_id[row] is None:
            _add_assumption(
                index_events, row, f"The quote changes from {old} to {new} with no event: took the market's rate."
            )


def _decide_joiners(
    index_events: IndexEvents, events: Events, market: Market, treatment: Treatment, eligible: Eligibility
) -> None:
    """Sets `joins` for the spun-off children and the newly listed acquirers that the treatment admits.

    Under `if_eligible`, the spin-off of a parent that fails the listing screens becomes that parent's removal.
    """
    other_is_known = index_events.other >= 0
    spin_offs = np.flatnonzero(index_events.action == Action.SPIN_OFF)
    if treatment.child_joins == "always":
        index_events.joins[spin_offs] = other_is_known[spin_offs]
    elif treatment.child_joins == "if_eligible" and eligible:
        days = index_events.ex_date[spin_offs]
        parent_stays = eligible(index_events.security[spin_offs], days, LISTING_MEASURES)
        child_is_eligible = eligible(index_events.other[spin_offs], days, LISTING_MEASURES)
        index_events.joins[spin_offs] = parent_stays & other_is_known[spin_offs] & child_is_eligible
        leavers = spin_offs[~parent_stays]
        index_events.action[leavers] = Action.REMOVAL
        index_events.price[leavers] = np.nan
        index_events.problem[leavers] = None
    if treatment.child_joins != "never":
        for row in spin_offs[~other_is_known[spin_offs]].tolist():
            child_id = events.other_id[row] or "unnamed"
            _add_assumption(index_events, row, f"The child ({child_id}) is not in securities, so it stays out.")
    if treatment.new_name_joins:
        has_terms = (index_events.ratio > 0) | (index_events.other_price > 0)
        rows = np.flatnonzero((index_events.action == Action.MERGER) & other_is_known & has_terms)
        listing_dates = market.listing_date(index_events.other[rows], index_events.ex_date[rows])
        index_events.joins[rows] = listing_dates >= index_events.ex_date[rows]


def _rescale_around_splits(index_events: IndexEvents, events: Events, market: Market, day: Days) -> None:
    """Rescales the terms of each event that shares its day with a split, to one share as held when the event applies.

    An event that applies before the split needs terms per old share, and a later event needs them per new share. For
    example, a dividend of 1 per new share on the day of a 2-for-1 split becomes 2 per old share.
    """
    splits = np.flatnonzero(index_events.action == Action.SPLIT)
    # Each stamp is one number for a pair of a day and a security.
    stamps = day.astype(np.int64) * len(market.securities.ids) + index_events.security
    rows_with_split = np.flatnonzero(np.isin(stamps, stamps[splits]) & (index_events.action != Action.SPLIT))
    for row in rows_with_split:
        # A close after the split, on a day that the index did not calculate, is on the new basis too.
        close_date = market.prices.latest(index_events.security[[row]], index_events.ex_date[row] - ONE_DAY).dates[0]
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
