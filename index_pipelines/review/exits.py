"""Securities that a review must do without."""

from collections.abc import Mapping

import numpy as np

from index_pipelines.calculation.index_market import IndexMarket
from index_pipelines.market.arrays import Day
from index_pipelines.market.kinds import FINAL_EXIT_KINDS


def exits(index_market: IndexMarket, since: Day, data_date: Day, implementation_date: Day) -> Mapping[int, str]:
    """Each security that exits by the implementation date, with why. It is all that a review sees ahead.

    A merger, delisting or bankruptcy is final, unless the security is listed anew by the data date.
    Other ways out count only after `since`: the screens judge what became of earlier ones.
    """
    key = (index_market, "exits", since, data_date, implementation_date)
    return index_market.market.shared(key, lambda: _exits(index_market, since, data_date, implementation_date))


def _exits(index_market: IndexMarket, since: Day, data_date: Day, implementation_date: Day) -> Mapping[int, str]:
    leavers = index_market.market.shared(
        (index_market, "leavers"), lambda: index_market.index_events.take(index_market.index_events.leaves)
    )
    when = np.where(leavers.kind == "suspension", leavers.date, leavers.ex_date)
    listed = index_market.market.securities.stated_listing_date(leavers.security, data_date)
    final = np.isin(leavers.kind, FINAL_EXIT_KINDS) & ~((listed > when) & (listed <= data_date))
    rows = np.flatnonzero((when <= implementation_date) & (final | (when > since)))[::-1]
    limit, days = f"by the implementation date {implementation_date}", np.datetime_as_string(when[rows]).tolist()
    exiting = zip(leavers.security[rows].tolist(), leavers.kind[rows], days, strict=True)
    return {security: f"exit: {kind} on {day}, {limit}" for security, kind, day in exiting}
