"""Weekly updates of index shares to the companies' own counts (ICE 4.1)."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from index_pipelines.indices.equity.levels.portfolio import Portfolio
from index_pipelines.indices.equity.levels.timeline import Stage
from index_pipelines.market.arrays import NO_SECURITIES, Day, Days, Floats, Ints, Mask, as_day
from index_pipelines.market.calendars import Calendar
from index_pipelines.market.market import Market
from index_pipelines.rulebook.model import Rulebook


@dataclass(frozen=True)
class ShareUpdate:
    """Gives a member its latest count, times its capping factor, if that is far enough from its index shares.

    It does not matter how the member joined. A count from before a merger that gave it shares lacks those, and waits.
    """

    date: Day
    rules: Rulebook
    stage: ClassVar[Stage] = Stage.SHARE_UPDATE
    may_buy: ClassVar[Ints] = NO_SECURITIES

    def apply(self, portfolio: Portfolio, day: int) -> None:
        assert self.rules.share_updates
        grid = portfolio.grid
        counts, dated = latest_counts(self.rules, grid.index_market.market, grid.securities, self.date)
        latest = counts * portfolio.capping
        due = differs(portfolio.shares, latest, self.rules.share_updates.threshold) & (dated >= portfolio.merged_on)
        if due.any():
            portfolio.trade(day, "share_update", np.where(due, latest, portfolio.shares))


def weekly_updates(
    rules: Rulebook, calendar: Calendar, start: Day, end: Day, pauses: Sequence[tuple[Day, Day]]
) -> list[ShareUpdate]:
    """Lists an update for each live week, but for the `pauses` in which a review's pro forma takes them instead."""
    start = max(start, as_day(rules.live_date or rules.base_date))
    if rules.share_updates is None or start >= end:
        return []
    days = week_ends(calendar, start, end)
    for first, last in pauses:
        days = days[(days < first) | (days > last)]
    return [ShareUpdate(day, rules) for day in days]


def week_ends(calendar: Calendar, start: Day, end: Day) -> Days:
    """Lists the last session of each week between two days."""
    sessions = calendar.between(start, end)
    # A week starts on Sunday, as it does on the exchanges that trade then.
    sundays = [np.busday_offset(days, 0, "backward", "Sun") for days in (sessions, calendar.shifted(sessions, 1))]
    return np.asarray(sessions[sundays[0] != sundays[1]])


def differs(held: Floats, latest: Floats, threshold: float) -> Mask:
    """Finds the holdings that are further from the latest count than a fraction of themselves."""
    return (held > 0) & (latest > 0) & (np.abs(latest - held) > (threshold + 1e-12) * held)


def latest_counts(rules: Rulebook, market: Market, securities: Ints, day: Day) -> tuple[Floats, Days]:
    """Gives the shares that the weighting would count for each security on a day, and the date of that count."""
    floated = rules.weighting.by == "float_market_cap"

    def of_all() -> tuple[Floats, Days]:
        everyone = market.securities.all
        counts = market.shares.outstanding(everyone, day)
        return counts * market.shares.free_float(everyone, day) if floated else counts, market.shares.dated(
            everyone, day
        )

    counts, dated = market.shared(("latest counts", floated, day), of_all)
    return counts[securities], dated[securities]
