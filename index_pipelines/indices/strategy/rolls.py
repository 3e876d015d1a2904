"""Works out a futures index's business days, and the contracts that it holds after each close.

A *roll* moves the holding from one contract to a later one. A monthly roll does so on some business days of each month,
and a daily roll moves a little at every close. A committee can defer a day's roll, and the next close then catches up.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from index_pipelines.errors import DataError, DayError
from index_pipelines.indices.strategy.data import StrategyData
from index_pipelines.indices.strategy.settlements import settlement_days, settlements_of
from index_pipelines.market.arrays import DAY, ONE_DAY, Day, Days, Floats, Mask, as_date, as_days, positions, year_of
from index_pipelines.market.calendars import Calendar, calendar_for, unscheduled_closures
from index_pipelines.market.decisions import Decision, DecisionKind, decisions_for, with_decided_sessions
from index_pipelines.rulebook.strategies.futures import MONTH_CODES, Futures

_MONTH = "datetime64[M]"


class Holdings(NamedTuple):
    """The number of each contract that is held after each day's close, with a row for each day."""

    days: Days
    contracts: list[str]
    numbers: Floats


def holdings_of(terms: Futures, data: StrategyData) -> Holdings:
    """Returns the holdings from the base date to the data's last day."""
    days = _business_days(terms, data)
    base = int(days.searchsorted(data.base_date))
    deferrals = [
        decision
        for decision in decisions_for(data.market, data.rulebook.id)
        if decision.action == DecisionKind.DEFER_ROLL
    ]
    is_deferred = np.zeros(len(days), dtype=bool)
    for deferral in deferrals:
        is_deferred |= _in_force(deferral, days)
    # If the base date's roll is deferred, the index starts with the holding of the last day whose roll was not.
    first = max(positions(~is_deferred[: base + 1]), default=0)
    _note_assumed_days(terms, data, days[first])
    if terms.held:
        days, contracts, scheduled = _monthly_roll(terms, data, days, first)
    else:
        days, contracts, scheduled = _daily_roll(terms, data, days[first:])
    held = scheduled.copy()
    for row in positions(is_deferred[first + 1 :]):
        held[row + 1] = held[row]
    for deferral in deferrals:
        _note_deferral(data, deferral, days, (held != scheduled).any(axis=1))
    return Holdings(days[base - first :], contracts, held[base - first :])


def _in_force(decision: Decision, days: Days) -> Mask:
    """Says on which of some days a decision applies."""
    return (days >= decision.start) & (days <= decision.end)


def _note_deferral(data: StrategyData, deferral: Decision, days: Days, is_behind: Mask) -> None:
    """Notes each day on which a decision defers the roll. `is_behind` marks the days whose holding is behind schedule.

    A day with no roll to defer is noted too, because the decision's date may be mistyped.
    """
    if deferral.end < data.base_date:
        return
    # A decision that covers no business day is noted on the next one.
    in_force = _in_force(deferral, days)
    for row in positions(in_force) or positions(days > deferral.end)[:1]:
        if days[row] >= max(data.since, data.base_date):
            if in_force[row] and is_behind[row]:
                detail = f"The day's roll waits: {deferral}"
            else:
                detail = f"No roll is due on {min(days[row], deferral.end)}, so this changes nothing: {deferral}"
            data.exception_log.add(days[row], None, "roll_deferred", detail)


def _note_assumed_days(terms: Futures, data: StrategyData, first_day: Day) -> None:
    """Records the assumption that weekdays are business days, for days that no calendar or settlement covers."""
    if data.rulebook.calendar:
        return
    first_settled = settlement_days(terms, data.market)[0]
    if terms.positions:
        weekdays = "every weekday up to an expiry"
    elif np.busday_count(first_day.astype(_MONTH).astype(DAY), first_settled) > 0:
        weekdays = f"every weekday before the first settlement, of {first_settled},"
    else:
        return
    data.assume("business_days", f"No calendar is named, so the roll counts {weekdays} as a business day.")


def _scheduled_calendar(data: StrategyData, last: Day) -> Calendar:
    """Returns the rulebook's calendar, or else weekdays, from the year before the base date to the one after `last`."""
    return calendar_for(data.rulebook.calendar or "weekdays", year_of(data.base_date) - 1, year_of(last) + 1)


def _with_decisions(data: StrategyData, calendar: Calendar) -> Calendar:
    """Returns a calendar with the sessions that a committee has added or closed."""
    return with_decided_sessions(calendar, decisions_for(data.market, data.rulebook.id))


def _business_days(terms: Futures, data: StrategyData) -> Days:
    """Returns the business days up to the last settlement or the data's end, after checking the base date.

    They start a year or more before the base date, because a roll counts the days of its month, and can be deferred
    from an earlier one. With no calendar, a weekday on which no contract settled is a holiday.
    """
    dates = settlement_days(terms, data.market)
    base_date = data.base_date
    if not dates[0] <= base_date <= dates[-1]:
        raise DataError(
            f"base_date {base_date} is outside the settlements of {terms.root}, which run from {dates[0]} to "
            f"{dates[-1]}. Load more of them, or choose a day within them."
        )
    calendar = _with_decisions(data, _scheduled_calendar(data, dates[-1]))
    days = calendar.between(min(calendar.first, base_date), dates[-1])
    if not data.rulebook.calendar:
        days = days[(days < dates[0]) | np.isin(days, dates)]
    if base_date not in days:
        reason = f"a business day of {calendar.name}" if data.rulebook.calendar else "a weekday with a settlement"
        usable = days[days >= dates[0]]
        nearest = [*usable[usable < base_date][-1:], *usable[usable > base_date][:1]]
        examples = f", such as {' or '.join(map(str, nearest))}" if nearest else ""
        raise DataError(f"base_date {base_date} is not {reason}. Choose one that is{examples}.")
    if not data.rulebook.calendar:
        data.check_days(terms.root, days[days >= base_date])
    return days[days <= data.end]


def _monthly_roll(terms: Futures, data: StrategyData, days: Days, start: int) -> Holdings:
    """Returns the holdings of a monthly roll, from the day at position `start`."""
    assert terms.held
    assert terms.roll_days
    months = days.astype(_MONTH).astype(int)
    day_of_month = np.arange(len(days)) - months.searchsorted(months) + 1
    first, last = terms.roll_days
    # This is the fraction of the holding that has moved to the new contract by each close.
    rolled = np.clip((day_of_month - first + 1) / (last - first + 1), 0, 1)[start:]
    # A code stands for the next month of that name: the H of December is the following March.
    months_ahead = np.array([(MONTH_CODES.index(code) - month) % 12 for month, code in enumerate(terms.held)])
    # A contract is known here by its month. Each day rolls out of this month's contract, and into next month's.
    this_month = months[start:]
    old = this_month + months_ahead[this_month % 12]
    new = this_month + 1 + months_ahead[(this_month + 1) % 12]
    contracts = np.union1d(old, new)
    held = np.zeros((len(old), len(contracts)))
    rows = np.arange(len(old))
    held[rows, contracts.searchsorted(old)] = 1 - rolled
    held[rows, contracts.searchsorted(new)] += rolled
    is_cut_short = (np.diff(this_month) > 0) & (old != new)[:-1] & (rolled[:-1] < 1)
    for day in days[start + 1 :][is_cut_short & (days[start + 1 :] >= max(data.since, data.base_date))]:
        detail = "Last month had too few business days for its roll, so the rest moves at this close."
        data.exception_log.add(day, None, "roll_deferred", detail)
    return Holdings(days[start:], contracts.astype(_MONTH).astype(str).tolist(), held)


def _daily_roll(terms: Futures, data: StrategyData, days: Days) -> Holdings:
    """Returns the holdings of a daily roll, which moves from the first of `terms.positions` to the last.

    Position 1 is the *front* contract, which is the next to expire. The positions in between are held in full.
    """
    assert terms.positions
    first, last = terms.positions
    table = data.market.table("futures_contracts")
    listed = table[table["root"] == terms.root].sort_values("expiry")
    expiries = as_days(listed["expiry"])
    calendar = _scheduled_calendar(data, days[-1])
    # The exchange spreads the roll over the days that it has scheduled, even if it then has to stay shut on some.
    scheduled = np.union1d(calendar.sessions, unscheduled_closures(calendar))
    # Past the end of a calendar, the sessions that a committee has added are the schedule.
    decided = _with_decisions(data, calendar)
    scheduled = np.union1d(scheduled, decided.sessions[decided.sessions > calendar.last])
    next_days = replace(decided, sessions=scheduled).shifted(days + ONE_DAY)
    front = expiries.searchsorted(next_days, "right")
    # No level uses the holding after the last close yet, so that holding needs no contracts and is left empty.
    needed = slice(max(len(days) - 1, 1))
    lacks_an_expiry = (front == 0) | (front + last > len(expiries))
    for row in positions(lacks_an_expiry[needed]):
        missing = "the last expiry on or before" if front[row] == 0 else f"{last} expiries after"
        raise DayError(
            f"futures_contracts lacks {missing} {next_days[row]} for {terms.root}. Load more contracts.",
            as_date(days[min(row + 1, len(days) - 1)]),
        )
    front = front[needed]
    # A contract with no expiry would silently shift every later position by one, so it is refused.
    for contract in settlements_of(data.market, terms.root).columns.difference(listed["contract"].tolist()):
        place = (listed["contract"] < contract).sum()
        for row in positions((front <= place) & (place < front + last)):
            raise DayError(
                f"{terms.name_of(contract)} has settlements, and no expiry in futures_contracts. Load it.",
                as_date(days[min(row + 1, len(days) - 1)]),
            )
    # This raises an error if the calendar ends before the last expiry up to which days are counted.
    decided.on_or_before(expiries[front[-1]])
    ends = scheduled.searchsorted(expiries[front])
    days_left = ends - scheduled.searchsorted(next_days[needed])
    days_between_expiries = ends - scheduled.searchsorted(expiries[front - 1])
    fraction_left = days_left / days_between_expiries
    number_by_position = {first: fraction_left, last: 1 - fraction_left}
    held = np.zeros((len(days), len(expiries)))
    for position in range(first, last + 1):
        held[np.arange(len(front)), front + position - 1] = number_by_position.get(position, 1.0)
    return Holdings(days, listed["contract"].tolist(), held)
