"""Securities that a review must do without."""

from collections.abc import Mapping

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.market.arrays import ONE_DAY, Day, Days
from index_pipelines.market.kinds import FINAL_EXIT_KINDS


def exits(index_market: IndexMarket, since: Day, data_date: Day, implementation_date: Day) -> Mapping[int, str]:
    """Gives each security whose last close in the index is the implementation close or an earlier one, with why.

    This is all that a review sees ahead, and it does not see an exit that is announced after that close.
    """

    def worded() -> Mapping[int, str]:
        leavers = seen_exits(index_market, since, data_date, implementation_date)
        days, last = np.datetime_as_string(_dates(leavers)), str(implementation_date)
        # The earliest exit of a security comes last, and so stands.
        exiting = reversed(list(zip(leavers.security.tolist(), leavers.kind, days.tolist(), strict=True)))
        return {
            security: f"exit: {kind} on {day}, {'by' if day <= last else 'just after'} the implementation date {last}"
            for security, kind, day in exiting
        }

    return index_market.market.shared((index_market, "exits", since, data_date, implementation_date), worded)


def seen_exits(index_market: IndexMarket, since: Day, data_date: Day, implementation_date: Day) -> IndexEvents:
    """Gives the events behind `exits`, in order."""
    effective_date = index_market.calendar.shifted(np.array([implementation_date + ONE_DAY]))[0]
    leavers = out_by(index_market, since, data_date, effective_date)
    return leavers.take(~(leavers.announced_date > implementation_date))


def out_by(index_market: IndexMarket, since: Day, data_date: Day, day: Day) -> IndexEvents:
    """Gives the events that have taken their security out of the index by the morning of a day, in order.

    A merger, delisting or bankruptcy is final, unless the security is listed anew by the data date.
    Other ways out count only after `since`: the screens judge what became of earlier ones.
    """
    leavers = index_market.leavers
    when, listed = _dates(leavers), index_market.market.securities.stated_listing_date(leavers.security, data_date)
    final = np.isin(leavers.kind, FINAL_EXIT_KINDS) & ~((listed > when) & (listed <= data_date))
    return leavers.take((leavers.date <= day) & (final | (when > since)))


def _dates(leavers: IndexEvents) -> Days:
    """A suspension becomes an exit only when it has lasted. Any other exit is known by its ex-date."""
    return np.where(leavers.kind == "suspension", leavers.date, leavers.ex_date)
