"""Price coverage: whether enough members have a close for a day's level to be published.

There are two callers. Schedules and sensors ask `readiness_of_members`, through `EquityIndex.readiness`, before they
start a run. During a run, `proposed.py` asks `ready_through` how far the levels on record may go.
"""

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
_MOST_NAMED = 5


def readiness_of_members(context: RunContext, rulebook: Rulebook, now: dt.datetime) -> Readiness:
    """Returns how far the members of the last published close have their prices, over the days since."""
    last_price = context.inputs.price_span[1]
    with context.warehouse.reading() as reader:
        last_published = reader.last_level_date(rulebook.id)
        member_ids = members_at(reader, rulebook.id, last_published) if last_published else pd.Series()
    if last_published is None:
        # The members are known only after a first run, so that run stops a week short of the newest prices.
        through = max(last_price - _WEEK, as_day(rulebook.base_date))
        return Readiness(through, through + ONE_DAY, "its first run")
    if member_ids.empty:
        return Readiness(last_price, last_price + ONE_DAY, f"the closes after {last_price}")
    through = as_day(last_published)
    index_market = index_market_of(rulebook, context.inputs.market(through - MARGIN), max(last_price, through))
    members = np.sort(index_market.market.securities.positions(member_ids))
    if members[0] < 0:
        raise DataError(
            f"securities no longer has some members of the close of {last_published}. Load their rows again."
        )
    next_session = index_market.calendar.after(max(last_price, through))
    days = index_market.calendar.between(through + ONE_DAY, min(next_session + _WEEK, index_market.calendar.last))
    held = np.ones((len(days), len(members)), bool)
    return ready_through(rulebook, index_market, through, days, members, held, now)


def ready_through(
    rulebook: Rulebook, index_market: IndexMarket, through: Day, days: Days, members: Ints, held: Mask, now: dt.datetime
) -> Readiness:
    """Returns how far some days after `through` are ready to be published, and what the next day waits for.

    A day is ready when enough of each open exchange's members have a close. `held` says, by day and member, which
    securities the index holds.

    A day with too few closes is published once a later day is ready, because the missing securities evidently did not
    trade. A day with no closes at all stops every day after it: either its file is missing, or somebody has to declare
    the market closed.
    """
    traded, expected = _price_coverage(index_market, members, through, days)
    traded = traded & held
    expected = expected & held
    mics = index_market.market.securities.fact("mic", members, through).astype(str)
    exchanges = np.unique(mics, return_inverse=True)[1]
    # This names what the first day that is not ready lacks. A later day that is ready clears it.
    waiting_for = None
    for day, has_close, is_due, is_held in zip(days, traded, expected, held, strict=True):
        short_exchanges = [
            exchange
            for exchange in np.unique(exchanges[is_due])
            if has_close[is_due & (exchanges == exchange)].mean() < rulebook.close.coverage
        ]
        missing = index_market.market.securities.ids[members[is_due & ~has_close & np.isin(exchanges, short_exchanges)]]
        if not has_close.any():
            if len(missing):
                waiting_for = waiting_for or f"the closes of {day}"
                break
        elif len(missing):
            listing = ", ".join(missing[:_MOST_NAMED])
            if len(missing) > _MOST_NAMED:
                listing += f" and {len(missing) - _MOST_NAMED:,} more"
            waiting_for = waiting_for or f"the closes of {day} for {listing}"
        else:
            # Exchange rates are waited for only until the deadline. After that they are carried.
            can_wait = now < deadline(rulebook, as_date(day))
            late_currencies = _currencies_with_late_rates(index_market, members[is_held], day) if can_wait else ""
            if late_currencies:
                waiting_for = waiting_for or f"the {late_currencies} rates of {day}"
            else:
                through = day
                waiting_for = None
    later_trading_days = days[(days > through) & expected.any(axis=1)]
    next_day = next(iter(later_trading_days), index_market.calendar.after(through))
    return Readiness(through, next_day, waiting_for or f"the closes of {next_day}")


def _price_coverage(index_market: IndexMarket, members: Ints, since: Day, days: Days) -> tuple[Mask, Mask]:
    """Returns two masks by day and member: the members that have a close, and the members that should have one.

    A member should have a close if it traded when its exchange was last open, unless it has since been suspended, has
    left the market, or has its price set by an override.
    """
    traded = ~index_market.market.prices.grid(days, members).carried
    expected = np.zeros_like(traded)
    mics = index_market.market.securities.fact("mic", members, since)
    last_close = index_market.market.prices.latest(members, since).dates
    for mic in set(mics):
        on_exchange = mics == mic
        sessions = _sessions(index_market, mic, since, days[-1])
        last_session = sessions[max(int(sessions.searchsorted(since, "right")) - 1, 0)]
        trading = last_close[on_exchange] >= last_session
        # A whole exchange with no closes on the last published day lacked its file; it has not stopped trading.
        trading |= not trading.any()
        for day_number in np.flatnonzero(np.isin(days, sessions)):
            expected[day_number, on_exchange] = trading
            if traded[day_number, on_exchange].any():
                trading = traded[day_number, on_exchange]
    events = index_market.market.events
    events = events.take((events.ex_date > since) & np.isin(events.security, members))
    for row in np.flatnonzero(np.isin(events.kind, ["suspension", *FINAL_EXIT_KINDS])):
        expected[days >= events.ex_date[row], members.searchsorted(events.security[row])] = False
    for decision in index_market.decisions:
        if decision.action == DecisionKind.SET_PRICE and decision.security in members:
            expected[(days >= decision.start) & (days <= decision.end), members.searchsorted(decision.security)] = False
    return traded, expected


def _sessions(index_market: IndexMarket, mic: str | None, first: Day, last: Day) -> Days:
    """Returns an exchange's sessions, or the index's sessions if the exchange has no known calendar."""
    try:
        return calendar_for(mic or "", year_of(first) - 1, year_of(last)).between(first - 30, last)
    except RulebookError:
        return index_market.calendar.sessions


def _currencies_with_late_rates(index_market: IndexMarket, members: Ints, day: Day) -> str:
    """Lists, in one text, the currencies that had a rate on the session before a day and have none on the day."""
    previous_session = index_market.calendar.on_or_before(day, 1)
    carried = index_market.rates(np.array([previous_session, day]), members).carried
    newly_carried = members[carried[1] & ~carried[0]]
    return ", ".join(sorted(set(index_market.market.quote_currencies.on(newly_carried, day))))
