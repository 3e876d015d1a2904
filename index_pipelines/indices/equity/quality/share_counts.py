"""Share counts that do not fit the ones before them."""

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
    inside = scope.covers(securities, days)
    scope.flags.extend(
        share_jumps(scope.index_market.market, securities[inside], days[inside], scope.limits.share_jump)
    )


def share_jumps(market: Market, securities: Ints, days: Days, limit: float) -> list[Flag]:
    """Flags each count of a day that is too far from the one before it, after splits, with no event to explain it."""
    shares, events = market.shares, market.events
    since = shares.dated(securities, days - ONE_DAY)
    now, before = shares.outstanding(securities, days), shares.outstanding(securities, days, known_on=days - ONE_DAY)
    # A count that only comes back from a wrong one is no new jump.
    comes_back = np.abs(np.log(now / shares.outstanding(securities, days, known_on=since - ONE_DAY))) < np.log(1.1)
    jumps = positions((np.abs(np.log(now / before)) > np.log(limit) + 1e-12) & ~comes_back)
    if not jumps:
        return []
    issues = events.take(
        np.isin(events.action, [Action.RIGHTS, Action.BUYBACK, Action.SPIN_OFF, Action.MERGER, Action.NONE])
    )
    dates = np.tile(issues.ex_date, 2)
    last_issue = pick(
        dates, AsOf(np.concatenate([issues.security, issues.other]), dates).rows(securities, days), EARLIEST
    )
    flags = []
    for at in (at for at in jumps if last_issue[at] < min(since[at], days[at] - _REPORTING_DAYS)):
        security_id, change = market.securities.ids[securities[at]], now[at] / before[at] - 1
        facts = {"before": before[at], "since": since[at], "count": now[at]}
        flags.append(Flag(days[at], security_id, Finding.SHARE_COUNT_JUMP, facts, change, affects=Affects.WEIGHTS))
    return flags
