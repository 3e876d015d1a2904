"""Checks for share counts that do not fit the previous count."""

import numpy as np

from index_pipelines.indices.equity.quality.scope import Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Affects, Flag
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, AsOf, Days, Ints, pick, positions
from index_pipelines.market.kinds import Action
from index_pipelines.market.market import Market

# A new count can be published this long after the event that caused it.
_REPORTING_DAYS = 120


def check_share_counts(scope: Scope) -> None:
    """Flags the share counts that jump."""
    securities, days = scope.index_market.market.shares.every_row()
    in_scope = scope.covers(securities, days)
    scope.flags.extend(
        share_jumps(scope.index_market.market, securities[in_scope], days[in_scope], scope.limits.share_jump)
    )


def share_jumps(market: Market, securities: Ints, days: Days, limit: float) -> list[Flag]:
    """Returns a flag for each share count that is too far from the previous count, with no event to explain it.

    `days` has the date of each security's count. The counts are compared after splits, and `limit` is the largest
    factor, up or down, that is not flagged.
    """
    shares = market.shares
    events = market.events
    previous_date = shares.dated(securities, days - ONE_DAY)
    count = shares.outstanding(securities, days)
    previous_count = shares.outstanding(securities, days, known_on=days - ONE_DAY)
    # A count that only comes back from a wrong count, to within 10% of the one before that, is not a new jump.
    count_before_previous = shares.outstanding(securities, days, known_on=previous_date - ONE_DAY)
    comes_back = np.abs(np.log(count / count_before_previous)) < np.log(1.1)
    jumps = positions((np.abs(np.log(count / previous_count)) > np.log(limit) + 1e-12) & ~comes_back)
    if not jumps:
        return []

    # These events can change the share count of either of their two securities.
    issues = events.take(
        np.isin(events.action, [Action.RIGHTS, Action.BUYBACK, Action.SPIN_OFF, Action.MERGER, Action.NONE])
    )
    issue_dates = np.tile(issues.ex_date, 2)
    latest_issue = AsOf(np.concatenate([issues.security, issues.other]), issue_dates)
    last_issue_date = pick(issue_dates, latest_issue.rows(securities, days), EARLIEST)
    flags = []
    for row in jumps:
        if last_issue_date[row] < min(previous_date[row], days[row] - _REPORTING_DAYS):
            security_id = market.securities.ids[securities[row]]
            change = count[row] / previous_count[row] - 1
            facts = {"before": previous_count[row], "since": previous_date[row], "count": count[row]}
            flags.append(Flag(days[row], security_id, Finding.SHARE_COUNT_JUMP, facts, change, affects=Affects.WEIGHTS))
    return flags
