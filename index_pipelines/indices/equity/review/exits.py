"""Finds the securities that a review must leave out, because they exit before it takes effect."""

from collections.abc import Mapping

import numpy as np

from index_pipelines.indices.equity.levels.index_events import IndexEvents
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.market.arrays import ONE_DAY, Day, Days
from index_pipelines.market.kinds import FINAL_EXIT_KINDS


def exits(index_market: IndexMarket, since: Day, data_date: Day, implementation_date: Day) -> Mapping[int, str]:
    """Maps each security whose last close in the index is the implementation close, or earlier, to its reason.

    Exits are the only data after its data date that a review sees. It does not see an exit that is announced after the
    implementation close. `exits_up_to` explains `since` and `data_date`.
    """

    def word_reasons() -> Mapping[int, str]:
        leavers = seen_exits(index_market, since, data_date, implementation_date)
        exit_days = np.datetime_as_string(_exit_dates(leavers)).tolist()
        last_day = str(implementation_date)
        reasons = {}
        # In reverse order, a security's earliest exit is written last, and so is the one that is kept.
        for security, kind, day in reversed(list(zip(leavers.security.tolist(), leavers.kind, exit_days, strict=True))):
            timing = "by" if day <= last_day else "just after"
            reasons[security] = f"exit: {kind} on {day}, {timing} the implementation date {last_day}"
        return reasons

    return index_market.market.shared((index_market, "exits", since, data_date, implementation_date), word_reasons)


def seen_exits(index_market: IndexMarket, since: Day, data_date: Day, implementation_date: Day) -> IndexEvents:
    """Returns the events behind `exits`, in order."""
    effective_date = index_market.calendar.shifted(np.array([implementation_date + ONE_DAY]))[0]
    leavers = exits_up_to(index_market, since, data_date, effective_date)
    return leavers.take(~(leavers.announced_date > implementation_date))


def exits_up_to(index_market: IndexMarket, since: Day, data_date: Day, day: Day) -> IndexEvents:
    """Returns the events that have taken their security out of the index by the morning of a day, in order.

    A merger, delisting or bankruptcy is final, unless the security is listed anew by the data date. Other exits count
    only after `since`, because the screens judge what has become of a security that left earlier.
    """
    leavers = index_market.leavers
    exit_dates = _exit_dates(leavers)
    listing_dates = index_market.market.securities.stated_listing_date(leavers.security, data_date)
    is_listed_anew = (listing_dates > exit_dates) & (listing_dates <= data_date)
    is_final = np.isin(leavers.kind, FINAL_EXIT_KINDS) & ~is_listed_anew
    return leavers.take((leavers.date <= day) & (is_final | (exit_dates > since)))


def _exit_dates(leavers: IndexEvents) -> Days:
    """Returns each exit's date: the ex-date, or for a suspension the day on which it has lasted long enough."""
    return np.where(leavers.kind == "suspension", leavers.date, leavers.ex_date)
