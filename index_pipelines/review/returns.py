"""Daily total returns, built from raw closes and events."""

from dataclasses import replace

import numpy as np

from index_pipelines.calculation.event_effects import chains, price_chain
from index_pipelines.calculation.index_market import IndexMarket
from index_pipelines.calculation.price_grid import describe_event, unpriced_error
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Day, Days, Floats, Ints
from index_pipelines.market.kinds import Action


def return_window(index_market: IndexMarket, day: Day, count: int) -> Days:
    """The calculation days of `count` returns that end on a day: one more than there are returns."""
    return index_market.calendar.between(index_market.calendar.on_or_before(day, count), day)


def log_returns(index_market: IndexMarket, members: Ints, day: Day, count: int) -> Floats:
    """Returns in the index currency, by day and (sorted) member. Each is against the adjusted previous close."""
    # A price falls on the ex-date, whenever the index takes the dividend and whether or not the name was eligible.
    treatment = index_market.treatment.model_copy(update={"late_dividends": "ex_date"})
    on_ex_dates = replace(index_market, treatment=treatment, listing_screens=None)
    index_market = index_market.market.shared(on_ex_dates, lambda: on_ex_dates)
    days = return_window(index_market, day, count)
    closes = index_market.closes(days, members)[0]
    values = closes * index_market.rates(days, members)[0]
    for at, column in np.argwhere(np.isnan(values))[:1].tolist():
        raise unpriced_error(index_market, members[column], days[at])
    returns: Floats = np.diff(np.log(values), axis=0)

    index_events = index_market.index_events
    known = (index_events.date > days[0]) & (index_events.date <= days[-1]) & ~(index_events.announced_date > day)
    rows = np.flatnonzero(known & (index_events.action <= Action.SPLIT))
    index_events = index_events.take(rows[np.isin(index_events.security[rows], members)])
    event_day, columns = days.searchsorted(index_events.date), members.searchsorted(index_events.security)
    before, after = price_chain(
        index_events, chains(index_events, event_day), closes[event_day - 1, columns], index_events.amount
    )
    for row in np.flatnonzero(~(after > 0))[:1].tolist():
        problem = (
            index_events.problem[row] or "it distributes at least the price. Check its terms, and the previous close"
        )
        raise DataError(f"{describe_event(index_events, row, index_market)}: {problem}.")
    np.add.at(returns, (event_day - 1, columns), np.log(before / after))
    return returns
