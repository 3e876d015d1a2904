"""Whether the prices of some days are in."""

import datetime as dt

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, RulebookError
from index_pipelines.indices.equity.levels.index_market import IndexMarket, index_market_of
from index_pipelines.kinds.timetable import Readiness, deadline
from index_pipelines.market.arrays import ONE_DAY, Day, Days, Ints, Mask, as_date, as_day, year_of
from index_pipelines.market.calendars import calendar_for
from index_pipelines.market.decisions import DecisionKind
from index_pipelines.market.kinds import FINAL_EXIT_KINDS
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.store.context import RunContext
from index_pipelines.store.inputs import MARGIN
from index_pipelines.store.queries.holdings import members_at

_WEEK = 7 * ONE_DAY


def readiness_of_members(context: RunContext, rulebook: Rulebook, now: dt.datetime) -> Readiness:
    """Looks at the members of the last published close, over the days since."""
    last_price = context.inputs.price_span[1]
    with context.warehouse.reading() as reader:
        published = reader.last_level_date(rulebook.id)
        held = members_at(reader, rulebook.id, published) if published else pd.Series()
    if published is None:
        # Whose closes to wait for is known only after a first run, so that one stops short of the newest prices.
        through = max(last_price - _WEEK, as_day(rulebook.base_date))
        return Readiness(through, through + ONE_DAY, "its first run")
    if held.empty:
        return Readiness(last_price, last_price + ONE_DAY, f"the closes after {last_price}")
    through = as_day(published)
    index_market = index_market_of(rulebook, context.inputs.market(through - MARGIN), max(last_price, through))
    members = np.sort(index_market.market.securities.positions(held))
    if members[0] < 0:
        raise DataError(f"securities no longer has some members of the close of {published}. Load their rows again.")
    following = index_market.calendar.after(max(last_price, through))
    days = index_market.calendar.between(through + ONE_DAY, min(following + _WEEK, index_market.calendar.last))
    return ready_through(rulebook, index_market, through, days, members, np.ones((len(days), len(members)), bool), now)


def ready_through(
    rulebook: Rulebook, index_market: IndexMarket, through: Day, days: Days, members: Ints, held: Mask, now: dt.datetime
) -> Readiness:
    """A day is ready when enough of each open exchange's members have a close. `held` is by day and member.

    A day with only some of them goes once a later day is ready, as those names did not trade. A day with none
    stops everything after it: its file is missing, or somebody has to declare the market closed.
    """
    traded, expected = (mask & held for mask in _attendance(index_market, members, through, days))
    venues = np.unique(index_market.market.securities.fact("mic", members, through).astype(str), return_inverse=True)[1]
    waiting_for = None
    for day, present, due, own in zip(days, traded, expected, held, strict=True):
        short = [
            mic for mic in np.unique(venues[due]) if present[due & (venues == mic)].mean() < rulebook.close.coverage
        ]
        absent = index_market.market.securities.ids[members[due & ~present & np.isin(venues, short)]]
        if len(absent):
            named = ", ".join(absent[:5]) + (f" and {len(absent) - 5:,} more" if len(absent) > 5 else "")
            waiting_for = waiting_for or f"the closes of {day}{f' for {named}' if present.any() else ''}"
            if not present.any():
                break
        elif not present.any():
            continue
        elif now < deadline(rulebook, as_date(day)) and (late_rates := _late_rates(index_market, members[own], day)):
            waiting_for = waiting_for or f"the {late_rates} rates of {day}"
        else:
            through, waiting_for = day, None
    next_day = next(iter(days[(days > through) & expected.any(axis=1)]), index_market.calendar.after(through))
    return Readiness(through, next_day, waiting_for or f"the closes of {next_day}")


def _attendance(index_market: IndexMarket, members: Ints, since: Day, days: Days) -> tuple[Mask, Mask]:
    """By day and member: who has a close, and who should, having traded when its exchange was last open."""
    traded = ~index_market.market.prices.grid(days, members)[1]
    expected = np.zeros_like(traded)
    venues = index_market.market.securities.fact("mic", members, since)
    last_close = index_market.market.prices.latest(members, since)[1]
    for mic in set(venues):
        own, sessions = venues == mic, _sessions(index_market, mic, since, days[-1])
        trading = last_close[own] >= sessions[max(int(sessions.searchsorted(since, "right")) - 1, 0)]
        # A whole exchange with no closes on the last published day lacked its file; it has not stopped trading.
        trading |= not trading.any()
        for at in np.flatnonzero(np.isin(days, sessions)):
            expected[at, own] = trading
            trading = traded[at, own] if traded[at, own].any() else trading
    events = index_market.market.events
    stopping = np.isin(events.kind, ["suspension", *FINAL_EXIT_KINDS])
    for row in np.flatnonzero(stopping & (events.ex_date > since) & np.isin(events.security, members)):
        expected[days >= events.ex_date[row], members.searchsorted(events.security[row])] = False
    for decision in index_market.decisions:
        if decision.action == DecisionKind.SET_PRICE and decision.security in members:
            expected[(days >= decision.start) & (days <= decision.end), members.searchsorted(decision.security)] = False
    return traded, expected


def _sessions(index_market: IndexMarket, mic: str | None, first: Day, last: Day) -> Days:
    """An exchange's sessions, or the index's own if they are not known."""
    try:
        return calendar_for(mic or "", year_of(first) - 1, year_of(last)).between(first - 30, last)
    except RulebookError:
        return index_market.calendar.sessions


def _late_rates(index_market: IndexMarket, members: Ints, day: Day) -> str:
    """The currencies that had a rate on the session before a day, and have none on it."""
    carried = index_market.rates(np.array([index_market.calendar.on_or_before(day, 1), day]), members)[1]
    return ", ".join(sorted(set(index_market.market.quote_currencies.on(members[carried[1] & ~carried[0]], day))))
