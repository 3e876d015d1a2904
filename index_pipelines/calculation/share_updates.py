"""Weekly updates of index shares to the companies' own counts (ICE 4.1)."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from index_pipelines.calculation.index_market import IndexMarket
from index_pipelines.calculation.price_grid import Composition, PriceGrid
from index_pipelines.market.arrays import EARLIEST, AsOf, Day, Days, Floats, Ints, Mask, as_day, pick
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.kinds import Action
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class ShareUpdate:
    """The shares that each column of a price grid takes after a day's close, if they differ by enough."""

    date: Day
    shares: Floats
    threshold: float


def week_ends(calendar: Calendar, start: Day, end: Day) -> Days:
    """The last session of each week, between two days."""
    sessions = calendar.between(start, end)
    mondays = [np.busday_offset(days, 0, "backward", "Mon") for days in (sessions, calendar.shifted(sessions, 1))]
    return np.asarray(sessions[mondays[0] != mondays[1]])


def is_due(held: Floats, latest: Floats, threshold: float) -> Mask:
    """Which holdings are further from the latest count than the threshold."""
    return (held > 0) & (latest > 0) & (np.abs(latest - held) > (threshold + 1e-12) * held)


def market_shares(rulebook: Rulebook, index_market: IndexMarket, securities: Ints, day: Day) -> Floats:
    """The shares that the weighting would give each security. NaN where its count predates its last merger."""
    market, floated = index_market.market, rulebook.weighting.by == "float_market_cap"
    return market.shared(("market shares", floated, day), lambda: _all_shares(market, day, floated))[securities]


def _all_shares(market: Market, day: Day, floated: bool) -> Floats:
    securities = market.securities.all
    shares = market.shares.outstanding(securities, day)
    if floated:
        shares = shares * market.shares.free_float(securities, day)

    def mergers() -> tuple[AsOf, Days]:
        events = market.events.take((market.events.action == Action.MERGER) & (market.events.other >= 0))
        return AsOf(events.other, events.ex_date), events.ex_date

    as_of, ex_dates = market.shared("acquirers", mergers)
    last_merger = pick(ex_dates, as_of.rows(securities, day), EARLIEST)
    return np.where(market.shares.dated(securities, day) >= last_merger, shares, np.nan)


def weekly_updates(
    rulebook: Rulebook, grid: PriceGrid, compositions: Sequence[Composition], releases: Sequence[tuple[Day, Day]]
) -> list[ShareUpdate]:
    """An update for each live week, but for those from a review's release through its implementation."""
    if rulebook.share_updates is None:
        return []
    start = max(grid.days[0], as_day(rulebook.live_date or rulebook.base_date))
    days = week_ends(grid.index_market.calendar, start, grid.days[-1]) if start < grid.days[-1] else grid.days[:0]
    for release, implementation in releases:
        days = days[(days < release) | (days > implementation)]
    dates = np.array([composition.date for composition in compositions])
    updates = []
    for day in days:
        composition = compositions[max(int(dates.searchsorted(day, "right")) - 1, 0)]
        shares = np.full(len(grid.securities), np.nan)
        latest = market_shares(rulebook, grid.index_market, composition.securities, day)
        shares[grid.columns(composition.securities)] = latest * composition.capping
        updates.append(ShareUpdate(day, shares, rulebook.share_updates.threshold))
    return updates
