"""Checks for days that the calendar may wrongly have as holidays."""

import numpy as np

from index_pipelines.errors import RulebookError
from index_pipelines.indices.equity.quality.scope import Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Flag
from index_pipelines.market.arrays import ONE_DAY, Day, year_of
from index_pipelines.market.calendars import calendar_for
from index_pipelines.market.decisions import DecisionKind


def check_closed_days(scope: Scope) -> None:
    """Flags a supposed holiday on which at least half of the members have a changed close.

    A member whose own exchange was open on that day does not count.
    """
    index_market = scope.index_market
    market = index_market.market
    days = market.prices.dates[market.prices.rows_in(scope.start, scope.end)]
    closures = [decision for decision in index_market.decisions if decision.action == DecisionKind.CLOSE_MARKET]
    for day in days[~np.isin(days, index_market.calendar.between(scope.start, scope.end))]:
        if any(closure.in_force_on(day) for closure in closures):
            continue
        members = scope.securities[scope.is_of_concern(scope.securities, np.full(len(scope.securities), day))]
        # Some vendors repeat the last close on a holiday.
        movers = members[
            market.prices.latest(members, day).values != market.prices.latest(members, day - ONE_DAY).values
        ]
        mics = market.securities.fact("mic", movers, day)
        open_mics = [mic for mic in set(mics) if mic and _is_open(mic, day)]
        count = int((~np.isin(mics, open_mics)).sum())
        if count * 2 >= max(len(members), 1):
            facts = {"count": count, "members": len(members), "calendar": index_market.calendar.name, "on": day}
            scope.flags.append(Flag(day, None, Finding.PRICES_ON_CLOSED_DAY, facts))


def _is_open(mic: str, day: Day) -> bool:
    """Says whether an exchange has a session on a day. An exchange with no known calendar counts as closed."""
    try:
        return bool(len(calendar_for(mic, year_of(day), year_of(day)).between(day, day)))
    except RulebookError:
        return False
