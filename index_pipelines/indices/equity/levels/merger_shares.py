"""Works out how many shares a merger hands over, for the rules that must allow for a merger before it happens."""

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import Timeline, follow
from index_pipelines.market.arrays import Day


def merger_exchange_ratio(index_market: IndexMarket, target: int, acquirer: int, eve: Day) -> float:
    """Returns the acquirer's shares that the index gains for one share of the target, under its treatment.

    `eve` is the target's last close in the index. The answer comes from following a trial portfolio with one share of
    each security through the merger, so it always agrees with the levels.
    """
    pair = Holdings.uncapped(np.array([target, acquirer]), np.ones(2))
    portfolio = follow(index_market, pair, Timeline(), eve, index_market.calendar.after(eve), members_only=True)
    events = portfolio.grid.index_events
    gains = [gain for gain in portfolio.gains if events.leaves[gain.row] and events.security[gain.row] == target]
    return float(sum(gain.after - gain.before for gain in gains))
