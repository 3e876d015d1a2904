"""Asks the timeline what a merger hands over, for the rules that must allow for one before it happens."""

import numpy as np

from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.levels.timeline import Timeline, follow
from index_pipelines.market.arrays import Day


def shares_for_each(index_market: IndexMarket, target: int, acquirer: int, eve: Day) -> float:
    """Gives the acquirer's shares that the treatment hands out for one share of the target at its last close."""
    pair = Holdings.uncapped(np.array([target, acquirer]), np.ones(2))
    portfolio = follow(index_market, pair, Timeline(), eve, index_market.calendar.after(eve), members_only=True)
    events = portfolio.grid.index_events
    gains = [gain for gain in portfolio.gains if events.leaves[gain.row] and events.security[gain.row] == target]
    return float(sum(gain.after - gain.before for gain in gains))
