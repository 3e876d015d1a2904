"""Checks for closes that do not fit the previous close, or the events between the two."""

import math
from functools import partial

import numpy as np

from index_pipelines.indices.equity.quality.scope import DAILY_MOVE, Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, Floats, Ints, positions
from index_pipelines.market.basis_tests import TELLING_SPLIT
from index_pipelines.market.kinds import Action

_COMMON_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
# The calendar days before a move that show how much a security usually trades, and how many must have a volume.
_USUAL_DAYS = 30
_FEWEST_USUAL_DAYS = 5
# An event can first show in a close this many calendar days after its ex-date, if the security did not trade.
_EVENT_LOOKBACK_DAYS = 40
# A smaller move than this, as a logarithm, needs a closer look only if the security has events.
_SMALLEST_LOG_MOVE = 0.28
# A value counts as stuck only if it moved on at least this fraction of the days before.
_MOVING_FRACTION = 0.8


def check_moves(scope: Scope) -> None:
    """Flags closes that are wrong by a factor of 100, splits that the closes do not show, and unexplained moves."""
    prices = scope.index_market.market.prices
    index_events = scope.index_market.index_events
    rows = prices.rows_in(scope.start, scope.end)
    closes = prices.close[rows.start - 1 : rows.stop, scope.securities]
    with np.errstate(invalid="ignore"):
        ratio = closes[1:] / closes[:-1]
    # Only large moves, first closes after a gap, and closes after an event need a closer look.
    is_small_move = (ratio > 0.75) & (ratio < 1.35)
    move_rows, move_columns = np.nonzero(~np.isnan(closes[1:]) & ~is_small_move)
    events = index_events.take(
        (index_events.action > Action.ORDINARY_DIVIDEND)
        & ~index_events.leaves
        & np.isin(index_events.security, scope.securities)
    )
    events = events.take((events.ex_date > scope.start - _EVENT_LOOKBACK_DAYS) & (events.ex_date <= scope.end))
    first_close_dates = [
        prices.next_close_date(security, day)
        for security, day in zip(events.security.tolist(), events.ex_date, strict=True)
    ]
    securities = np.concatenate([scope.securities[move_columns], events.security])
    days = np.concatenate([prices.dates[rows][move_rows], np.array(first_close_dates, dtype="datetime64[D]")])
    in_scope = scope.covers(securities, days)
    securities = securities[in_scope]
    days = days[in_scope]

    close = prices.latest(securities, days).values
    previous_close, previous_date = prices.latest(securities, days - ONE_DAY)
    is_large = np.abs(np.log(close / previous_close)) > _SMALLEST_LOG_MOVE
    has_events = np.isin(securities, index_events.security[index_events.action > Action.ORDINARY_DIVIDEND])
    for pair in positions((previous_date > EARLIEST) & (is_large | has_events)):
        _check_move(scope, int(securities[pair]), days[pair], close[pair], previous_date[pair], previous_close[pair])


def _check_move(scope: Scope, security: int, day: Day, close: float, previous_date: Day, previous_close: float) -> None:
    """Compares one close with what the previous close and the events since would give, and flags a suspicious gap."""
    key = (scope.index_market, "expected close", security, previous_date, day)
    expected, split = scope.index_market.market.shared(
        key, lambda: _expected_close(scope, security, previous_date, day, previous_close)
    )
    limits = scope.limits
    if not expected > 0:
        return
    log_move = math.log(close / expected)
    change = close / expected - 1
    flag = partial(
        scope.flag, day, security, error=abs(change), before=previous_close, since=previous_date, close=close
    )

    log_split = math.log(split)
    if abs(log_split) >= math.log(TELLING_SPLIT):
        new, old = (split, 1.0) if split > 1 else (1.0, 1 / split)
        # After a 2-for-1 split, a close that has not moved is twice the expected close.
        if abs(log_move - log_split) < abs(log_split) / 3:
            flag(Finding.SPLIT_WITHOUT_MOVE, new=new, old=old)
            return
        # If that split was really 1-for-2, the close is four times the expected close.
        if abs(log_move - 2 * log_split) < abs(log_split) / 3:
            flag(Finding.SPLIT_INVERTED, new=new, old=old)
            return

    factor = math.exp(abs(log_move))
    split_ratios = _COMMON_SPLITS[limits.smallest_split <= _COMMON_SPLITS]
    is_like_a_split = (np.abs(factor / split_ratios - 1) <= limits.split_tolerance).any()
    is_large_on_record = day >= scope.record_from and not -limits.largest_fall < change < limits.largest_rise
    # A factor of about 100 suggests a slip between units, such as pence and pounds.
    is_unit_slip = abs(math.log(factor / 100)) <= math.log1p(limits.scale_tolerance)
    is_huge = factor >= limits.largest_move
    if not (is_like_a_split or is_large_on_record or is_unit_slip or is_huge):
        return
    if _undoes_wrong_close(scope, security, previous_date, previous_close, log_move):
        return
    if is_unit_slip:
        flag(Finding.PRICE_SCALE)
    elif is_huge or not _is_news(scope, security, previous_date, day, close / previous_close):
        flag(Finding.MOVE_WITHOUT_EVENT, factor=factor)


def _expected_close(
    scope: Scope, security: int, previous_date: Day, day: Day, previous_close: float
) -> tuple[float, float]:
    """Returns the previous close adjusted for the events up to `day`, and what one share became in their splits."""
    index_events = scope.index_market.index_events

    def sort_by_security() -> tuple[Ints, Ints]:
        order = np.argsort(index_events.security, kind="stable")
        return order, index_events.security[order]

    order, securities = scope.index_market.market.shared((scope.index_market, "by security"), sort_by_security)
    rows = order[securities.searchsorted(security) : securities.searchsorted(security, "right")]
    price = np.array([previous_close])
    split = 1.0
    for row in rows[(index_events.ex_date[rows] > previous_date) & (index_events.ex_date[rows] <= day)]:
        price = index_events.prices_after(price, index_events.amount[[row]], np.array([row]))
        if index_events.action[row] == Action.SPLIT:
            split *= index_events.ratio[row]
    return float(price[0]), split


def _is_news(scope: Scope, security: int, previous_date: Day, day: Day, price_ratio: float) -> bool:
    """Says whether a move came with a surge in both the shares and the money traded.

    The surge is measured against the day of the previous close, if that is less than a week ago. On record, a surge
    against a usual day counts too. `price_ratio` is the close divided by the previous close.
    """
    prices = scope.index_market.market.prices
    surge = scope.limits.news_trading
    previous_volume, volume = prices.volume[prices.row_of(np.array([previous_date, day])), security]
    if previous_date > day - 7 and previous_volume > 0 and volume * min(price_ratio, 1) > surge * previous_volume:
        return True
    # Trading is often up already on the eve of bad news.
    rows = prices.rows_in(day - _USUAL_DAYS, previous_date) if day >= scope.record_from else slice(0)
    volumes = prices.volume[rows, security]
    closes = prices.close[rows, security]
    has_volume = volumes > 0
    return bool(
        has_volume.sum() >= _FEWEST_USUAL_DAYS
        and volume > surge * np.median(volumes[has_volume])
        and volume * closes[has_volume][-1] * price_ratio > surge * np.median((volumes * closes)[has_volume])
    )


def _undoes_wrong_close(
    scope: Scope, security: int, previous_date: Day, previous_close: float, log_move: float
) -> bool:
    """Says whether a move only comes back from a wrong previous close, which was flagged itself."""
    prices = scope.index_market.market.prices
    earlier_close, earlier_date = prices.latest(np.array([security]), previous_date - ONE_DAY)
    is_recent = previous_date - 30 < earlier_date[0]
    if not (is_recent and abs(log_move) > math.log(scope.limits.largest_move)):
        return False
    expected = _expected_close(scope, security, earlier_date[0], previous_date, earlier_close[0])[0]
    was_checked = scope.is_of_concern(np.array([security]), np.array([previous_date]))[0]
    # The two moves must cancel, to within about 20%.
    return bool(was_checked and expected > 0 and abs(math.log(previous_close / expected) + log_move) < 0.2)


def check_stale(scope: Scope) -> None:
    """Flags the day on which a close has been missing, or has stopped moving, for too long."""
    days = scope.index_market.calendar.between(scope.start + ONE_DAY, scope.end)
    if len(days):
        _check_missing_closes(scope, days)
        _check_stuck_closes(scope)


def _check_missing_closes(scope: Scope, days: Days) -> None:
    """Flags the session on which a close has been missing for `stale_days`, unless an event explains the gap."""
    market = scope.index_market.market
    stale_days = scope.limits.stale_days
    rows, columns = np.nonzero(market.prices.grid(days, scope.securities).carried)
    securities = scope.securities[columns]
    dates = days[rows]
    close_dates = market.prices.latest(securities, dates).dates
    sessions = scope.index_market.calendar.sessions
    sessions_missed = sessions.searchsorted(dates, "right") - sessions.searchsorted(close_dates, "right")
    stale_pairs = np.flatnonzero((sessions_missed == stale_days) & (close_dates > EARLIEST))
    if not len(stale_pairs):
        return
    halts = market.events.take(
        (market.events.kind == "suspension")
        | (market.events.action == Action.MERGER)
        | np.isin(market.events.kind, ["delisting", "bankruptcy"])
    )
    for pair in stale_pairs[scope.covers(securities[stale_pairs], dates[stale_pairs])].tolist():
        security = securities[pair]
        # An event up to a week before the last close explains the gap too.
        explains = (
            (halts.security == security) & (halts.ex_date >= close_dates[pair] - 7) & (halts.ex_date <= dates[pair])
        )
        if not explains.any():
            error = DAILY_MOVE * math.sqrt(stale_days)
            scope.flag(dates[pair], security, Finding.CLOSE_MISSING, error, days=stale_days, since=close_dates[pair])


def _check_stuck_closes(scope: Scope) -> None:
    """Flags the day on which a close that used to move has stayed the same for `unchanged_days`."""
    prices = scope.index_market.market.prices
    unchanged_days = scope.limits.unchanged_days
    scope_rows = prices.rows_in(scope.start, scope.end)
    first_row = max(scope_rows.start - 2 * unchanged_days - 1, 1)
    rows, columns = find_stuck_values(prices.close[first_row : scope_rows.stop, scope.securities], unchanged_days)
    securities = scope.securities[columns]
    dates = prices.dates[first_row + rows]
    for pair in positions(scope.covers(securities, dates)):
        error = DAILY_MOVE * math.sqrt(unchanged_days)
        scope.flag(dates[pair], securities[pair], Finding.CLOSE_STUCK, error, days=unchanged_days, on=dates[pair])


def find_stuck_values(values: Floats, days: int) -> tuple[Ints, Ints]:
    """Returns the rows and columns at which a value that used to move has stayed the same for `days`."""
    same_as_next = values[1:] == values[:-1]
    if len(same_as_next) >= 2 * days:
        # These are the starts of the runs of equal values.
        rows, columns = np.nonzero(same_as_next[days:] & ~same_as_next[days - 1 : -1])
    else:
        rows = columns = np.array([], dtype=np.intp)
    has_room = rows + 2 * days <= len(same_as_next)
    rows = rows[has_room] + days
    columns = columns[has_room]

    is_unchanged = same_as_next[rows[:, None] + np.arange(days), columns[:, None]].all(axis=1)
    rows = rows[is_unchanged]
    columns = columns[is_unchanged]

    rows_before = rows[:, None] - np.arange(days)
    changes_before = values[rows_before, columns[:, None]] - values[rows_before - 1, columns[:, None]]
    used_to_move = (np.abs(changes_before) > 0).mean(axis=1) >= _MOVING_FRACTION
    return rows[used_to_move] + days, columns[used_to_move]


def check_reused_ids(scope: Scope, securities: Ints, exits: Days) -> None:
    """Flags a close that follows a break in trading after an exit, as the id may belong to another company by then.

    `exits` has the exit date of each of `securities`.
    """
    prices = scope.index_market.market.prices
    calendar = scope.index_market.calendar
    for security, exit_date in zip(securities.tolist(), exits, strict=True):
        day = prices.next_close_date(security, exit_date + ONE_DAY)
        if scope.start < day <= scope.end:
            last_close_date = prices.latest(np.array([security]), day - ONE_DAY).dates[0]
            if last_close_date > EARLIEST and calendar.shifted(np.array([last_close_date + ONE_DAY]))[0] < day:
                scope.flag(day, security, Finding.IDENTIFIER_RETURNS, left=exit_date, last=last_close_date)
