"""When an index takes each event, and which events it ignores."""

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

# Whether each security meets the index's screens on some measures on its day. None: there are no screens.
Eligibility = Callable[[Ints, Days, Collection[str]], Mask] | None


def time_events(
    index_events: IndexEvents,
    events: Events,
    market: Market,
    calendar: Calendar,
    treatment: Treatment,
    eligible: Eligibility,
) -> None:
    """Sets each event's date in `index_events`, and turns those that change nothing into `Action.NONE`."""
    if treatment.buyback == "nothing":
        index_events.action[index_events.action == Action.BUYBACK] = Action.NONE
    if treatment.late_dividends == "pay_date":
        _defer_late_dividends(index_events, events, calendar)
    _time_bankruptcies(index_events, market, calendar, treatment)
    _time_suspensions(index_events, market, calendar, treatment)
    failures = index_events.kind == INELIGIBLE
    index_events.date[failures] = calendar.shifted(index_events.ex_date[failures], 1)
    moves = np.flatnonzero(index_events.kind == "listing_change")
    stays = (
        eligible(index_events.security[moves], index_events.ex_date[moves], ["mic"])
        if eligible
        else np.ones(len(moves), bool)
    )
    index_events.action[moves[stays]] = Action.NONE


def defer_exits(index_events: IndexEvents, market: Market, calendar: Calendar, before: Day) -> None:
    """ICE 2.3: in the back-test, a line that moves to OTC leaves at its first close there."""
    moves = (
        (index_events.kind == "listing_change")
        & index_events.leaves
        & (index_events.ex_date < before)
        & np.isnan(index_events.price)
    )
    for row in positions(moves):
        first_close = market.prices.next_close_date(index_events.security[row], index_events.ex_date[row])
        if first_close < before:
            index_events.date[row] = calendar.shifted(np.array([first_close]), 1)[0]


def keep_names(index_events: IndexEvents, calendar: Calendar, decisions: Sequence[Decision]) -> None:
    """While a committee keeps a name, no delisting, bankruptcy or suspension takes it out. It leaves after that."""
    for keep in (decision for decision in decisions if decision.action == DecisionKind.KEEP):
        exits = (
            (index_events.action == Action.REMOVAL)
            & (index_events.security == keep.security)
            & (index_events.kind != "override")
        )
        rows = np.flatnonzero(exits & (index_events.date >= keep.start) & (index_events.date <= keep.end))
        if keep.end < calendar.last:
            index_events.date[rows] = index_events.ex_date[rows] = keep.end + ONE_DAY
        else:
            index_events.action[rows] = Action.NONE


def _defer_late_dividends(index_events: IndexEvents, events: Events, calendar: Calendar) -> None:
    """R Risk-Based events 1, 3 and 4: terms that were unknown on the ex-date wait for the pay date."""
    steps = {"cash_dividend": -1, "capital_return_in_lieu": -1, "stock_dividend": 0, "optional_dividend": 0}
    for row in np.flatnonzero(events.announced_date > events.ex_date):
        if index_events.kind[row] not in steps:
            continue
        if np.isnat(events.pay_date[row]):
            index_events.problem[row] = "it was announced after its ex-date, so it needs a pay_date"
        else:
            due = calendar.shifted(events.pay_date[[row]], steps[index_events.kind[row]])[0]
            index_events.date[row] = max(due, index_events.ex_date[row])


def _time_bankruptcies(index_events: IndexEvents, market: Market, calendar: Calendar, treatment: Treatment) -> None:
    rows = np.flatnonzero(index_events.kind == "bankruptcy")
    last_day_in = calendar.shifted(index_events.ex_date[rows], treatment.bankruptcy_notice_days)
    index_events.date[rows] = calendar.shifted(last_day_in, 1)
    if treatment.bankruptcy_without_close == "zero" and len(rows):
        close_date = market.prices.latest(index_events.security[rows], last_day_in)[1]
        index_events.price[rows[(close_date < last_day_in) & np.isnan(index_events.price[rows])]] = 0.0


def _time_suspensions(index_events: IndexEvents, market: Market, calendar: Calendar, treatment: Treatment) -> None:
    rows = np.flatnonzero(index_events.kind == "suspension")
    if treatment.suspension_days is None or not len(rows):
        index_events.action[rows] = Action.NONE
        return
    for row in rows.tolist():
        security, halted_on = int(index_events.security[row]), index_events.ex_date[row]
        # R Risk-Based, event 15: a halt during a session counts from the next one.
        during_session = market.prices.has_traded(security, halted_on - ONE_DAY, halted_on)
        first_day = np.array([halted_on + ONE_DAY if during_session else halted_on])
        last_day_in = calendar.shifted(first_day, treatment.suspension_days - 1)
        index_events.date[row] = calendar.shifted(last_day_in, 1)[0]
        # Where the closes that would tell were not read, the suspension is too old to matter to this run.
        if market.suspension_has_ended(security, halted_on, last_day_in[0]) is not False:
            index_events.action[row] = Action.NONE
