"""Decides on which day an index applies each event, and which events the index ignores."""

from collections.abc import Callable, Collection, Sequence

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.market.arrays import ONE_DAY, Day, Days, Ints, Mask, positions
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.decisions import Decision, DecisionKind
from index_pipelines.market.events import Events
from index_pipelines.market.kinds import INELIGIBLE, Action
from index_pipelines.market.market import Market
from index_pipelines.rulebook.treatments import Treatment

Eligibility = Callable[[Ints, Days, Collection[str]], Mask] | None
"""A function that says whether each security passes, on its day, the index's screens on the given measures.

It is None for an index that has no screens because its composition is supplied.
"""


def time_events(
    index_events: IndexEvents,
    events: Events,
    market: Market,
    calendar: Calendar,
    treatment: Treatment,
    eligible: Eligibility,
) -> None:
    """Sets each event's date in `index_events`, and turns the events that change nothing into `Action.NONE`."""
    if treatment.buyback == "nothing":
        index_events.action[index_events.action == Action.BUYBACK] = Action.NONE
    if treatment.late_dividends == "pay_date":
        _defer_late_dividends(index_events, events, calendar)
    _time_bankruptcies(index_events, market, calendar, treatment)
    _time_suspensions(index_events, market, calendar, treatment)
    failures = index_events.kind == INELIGIBLE
    index_events.date[failures] = calendar.shifted(index_events.ex_date[failures], 1)
    listing_changes = np.flatnonzero(index_events.kind == "listing_change")
    if eligible:
        stays = eligible(index_events.security[listing_changes], index_events.ex_date[listing_changes], ["mic"])
    else:
        stays = np.ones(len(listing_changes), bool)
    index_events.action[listing_changes[stays]] = Action.NONE


def defer_exits(index_events: IndexEvents, market: Market, calendar: Calendar, before: Day) -> None:
    """Delays the exit of a security that moves to OTC trading until its first close there (ICE 2.3).

    The rule applies only in the back-test, which ends on the day before `before`.
    """
    is_move = (
        (index_events.kind == "listing_change")
        & index_events.leaves
        & (index_events.ex_date < before)
        & np.isnan(index_events.price)
    )
    for row in positions(is_move):
        first_close = market.prices.next_close_date(index_events.security[row], index_events.ex_date[row])
        if first_close < before:
            index_events.date[row] = calendar.shifted(np.array([first_close]), 1)[0]


def apply_keep_overrides(index_events: IndexEvents, calendar: Calendar, decisions: Sequence[Decision]) -> None:
    """Postpones the removals of each security that a committee keeps, until the `keep` override ends.

    Until then, no delisting, bankruptcy or suspension takes the security out.
    """
    for keep in decisions:
        if keep.action != DecisionKind.KEEP:
            continue
        exits = (
            (index_events.action == Action.REMOVAL)
            & (index_events.security == keep.security)
            & (index_events.kind != "override")
        )
        rows = np.flatnonzero(exits & (index_events.date >= keep.start) & (index_events.date <= keep.end))
        if keep.end < calendar.last:
            index_events.date[rows] = keep.end + ONE_DAY
            index_events.ex_date[rows] = keep.end + ONE_DAY
        else:
            index_events.action[rows] = Action.NONE


def _defer_late_dividends(index_events: IndexEvents, events: Events, calendar: Calendar) -> None:
    """Moves each dividend that was announced after its ex-date to its pay date (R Risk-Based events 1, 3 and 4).

    A cash dividend applies one session before its pay date.
    """
    sessions_from_pay_date = {
        "cash_dividend": -1,
        "capital_return_in_lieu": -1,
        "stock_dividend": 0,
        "optional_dividend": 0,
    }
    for row in np.flatnonzero(events.announced_date > events.ex_date):
        if index_events.kind[row] not in sessions_from_pay_date:
            continue
        if np.isnat(events.pay_date[row]):
            index_events.problem[row] = "it was announced after its ex-date, so it needs a pay_date"
        else:
            due_date = calendar.shifted(events.pay_date[[row]], sessions_from_pay_date[index_events.kind[row]])[0]
            index_events.date[row] = max(due_date, index_events.ex_date[row])


def _time_bankruptcies(index_events: IndexEvents, market: Market, calendar: Calendar, treatment: Treatment) -> None:
    """Dates each bankruptcy's exit after the notice days, at zero if the treatment says so for a missing close."""
    rows = np.flatnonzero(index_events.kind == "bankruptcy")
    last_day_in = calendar.shifted(index_events.ex_date[rows], treatment.bankruptcy_notice_days)
    index_events.date[rows] = calendar.shifted(last_day_in, 1)
    if treatment.bankruptcy_without_close == "zero" and len(rows):
        close_date = market.prices.latest(index_events.security[rows], last_day_in).dates
        index_events.price[rows[(close_date < last_day_in) & np.isnan(index_events.price[rows])]] = 0.0


def _time_suspensions(index_events: IndexEvents, market: Market, calendar: Calendar, treatment: Treatment) -> None:
    """Turns each suspension that lasts for the treatment's `suspension_days` into an exit, and ignores the others."""
    rows = np.flatnonzero(index_events.kind == "suspension")
    if treatment.suspension_days is None or not len(rows):
        index_events.action[rows] = Action.NONE
        return
    for row in rows.tolist():
        security = int(index_events.security[row])
        halted_on = index_events.ex_date[row]
        # R Risk-Based, event 15: a halt during a session counts from the next one.
        during_session = market.prices.has_traded(security, halted_on - ONE_DAY, halted_on)
        first_day = np.array([halted_on + ONE_DAY if during_session else halted_on])
        last_day_in = calendar.shifted(first_day, treatment.suspension_days - 1)
        index_events.date[row] = calendar.shifted(last_day_in, 1)[0]
        # The answer is None if the closes that would tell were not read. The suspension is then too old to matter.
        if market.suspension_has_ended(security, halted_on, last_day_in[0]) is not False:
            index_events.action[row] = Action.NONE
