"""Weekly updates of index shares to the share counts that companies report (ICE 4.1)."""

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
    """The timeline's step for a weekly update of shares.

    A member gets its latest share count times its capping factor, if that is far enough from its index shares. It does
    not matter how the member joined. A count from before a merger that gave the member shares lacks those shares, so
    the update waits for a newer count.
    """

    date: Day
    rules: Rulebook
    stage: ClassVar[Stage] = Stage.SHARE_UPDATE
    may_buy: ClassVar[Ints] = NO_SECURITIES

    def apply(self, portfolio: Portfolio, day: int) -> None:
        assert self.rules.share_updates
        grid = portfolio.grid
        counts, count_dates = latest_counts(self.rules, grid.index_market.market, grid.securities, self.date)
        latest_shares = counts * portfolio.capping
        is_due = exceeds_threshold(portfolio.shares, latest_shares, self.rules.share_updates.threshold) & (
            count_dates >= portfolio.merged_on
        )
        if is_due.any():
            portfolio.trade(day, "share_update", np.where(is_due, latest_shares, portfolio.shares))


def weekly_updates(
    rules: Rulebook, calendar: Calendar, start: Day, end: Day, pauses: Sequence[tuple[Day, Day]]
) -> list[ShareUpdate]:
    """Lists an update for each week in which the index is live.

    Each of the `pauses` is a first and a last day. Weeks that end in a pause get no update, because a review's pro
    forma takes the new counts instead.
    """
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
    week_start = np.busday_offset(sessions, 0, "backward", "Sun")
    week_start_of_next = np.busday_offset(calendar.shifted(sessions, 1), 0, "backward", "Sun")
    return np.asarray(sessions[week_start != week_start_of_next])


def exceeds_threshold(held: Floats, latest: Floats, threshold: float) -> Mask:
    """Says which holdings differ from the latest count by more than `threshold`, as a fraction of the holding."""
    # The margin keeps a change of exactly the threshold from passing through floating-point noise.
    return (held > 0) & (latest > 0) & (np.abs(latest - held) > (threshold + 1e-12) * held)


def latest_counts(rules: Rulebook, market: Market, securities: Ints, day: Day) -> tuple[Floats, Days]:
    """Returns the shares that the weighting would count for each security on a day, and the date of each count."""
    uses_free_float = rules.weighting.by == "float_market_cap"

    def counts_of_all_securities() -> tuple[Floats, Days]:
        all_securities = market.securities.all
        counts = market.shares.outstanding(all_securities, day)
        if uses_free_float:
            counts = counts * market.shares.free_float(all_securities, day)
        return counts, market.shares.dated(all_securities, day)

    counts, count_dates = market.shared(("latest counts", uses_free_float, day), counts_of_all_securities)
    return counts[securities], count_dates[securities]
