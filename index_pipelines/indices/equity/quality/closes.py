"""Closes that do not fit the one before, or the events between them."""

import math
from functools import partial

import numpy as np

from index_pipelines.indices.equity.quality.scope import DAILY_MOVE, Scope
from index_pipelines.indices.findings import Finding
from index_pipelines.market.arrays import EARLIEST, ONE_DAY, Day, Days, Floats, Ints, positions
from index_pipelines.market.kinds import Action
from index_pipelines.market.unadjusting import TELLING_SPLIT

_COMMON_SPLITS = np.array([1.5, 2, 3, 4, 5, 6, 7, 8, 10, 12, 15, 20, 25, 30, 40, 50])
_USUAL_DAYS = 30


def check_moves(scope: Scope) -> None:
    """Flags slips of a hundredfold, splits that the closes do not show, and moves that no split explains."""
    prices, index_events = scope.index_market.market.prices, scope.index_market.index_events
    rows = prices.rows_in(scope.start, scope.end)
    closes = prices.close[rows.start - 1 : rows.stop, scope.securities]
    with np.errstate(invalid="ignore"):
        ratio = closes[1:] / closes[:-1]
    # Only large moves, first closes after a gap, and closes after an event need a closer look.
    at, column = np.nonzero(~np.isnan(closes[1:]) & ~((ratio > 0.75) & (ratio < 1.35)))
    events = index_events.take(
        (index_events.action > Action.ORDINARY_DIVIDEND)
        & ~index_events.leaves
        & np.isin(index_events.security, scope.securities)
    )
    events = events.take((events.ex_date > scope.start - 40) & (events.ex_date <= scope.end))
    shown = [
        prices.next_close_date(security, day)
        for security, day in zip(events.security.tolist(), events.ex_date, strict=True)
    ]
    securities = np.concatenate([scope.securities[column], events.security])
    days = np.concatenate([prices.dates[rows][at], np.array(shown, dtype="datetime64[D]")])
    inside = scope.covers(securities, days)
    securities, days = securities[inside], days[inside]
    close, (before, since) = prices.latest(securities, days)[0], prices.latest(securities, days - ONE_DAY)
    telling = (since > EARLIEST) & (
        (np.abs(np.log(close / before)) > 0.28)
        | np.isin(securities, index_events.security[index_events.action > Action.ORDINARY_DIVIDEND])
    )
    for pair in positions(telling):
        _judge(scope, int(securities[pair]), days[pair], close[pair], since[pair], before[pair])


def _judge(scope: Scope, security: int, day: Day, close: float, since: Day, before: float) -> None:
    key = (scope.index_market, "expected close", security, since, day)
    expected, split = scope.index_market.market.shared(key, lambda: _expected(scope, security, since, day, before))
    limits = scope.limits
    if not expected > 0:
        return None
    move = math.log(close / expected)
    flag = partial(scope.flag, day, security, error=abs(close / expected - 1), before=before, since=since, close=close)
    if abs(size := math.log(split)) >= math.log(TELLING_SPLIT):
        new, old = (split, 1.0) if split > 1 else (1.0, 1 / split)
        if abs(move - size) < abs(size) / 3:
            return flag(Finding.SPLIT_WITHOUT_MOVE, new=new, old=old)
        if abs(move - 2 * size) < abs(size) / 3:
            return flag(Finding.SPLIT_INVERTED, new=new, old=old)
    factor, ratios = math.exp(abs(move)), _COMMON_SPLITS[limits.smallest_split <= _COMMON_SPLITS]
    like_a_split = (np.abs(factor / ratios - 1) <= limits.split_tolerance).any() or (
        day >= scope.record_from and not -limits.largest_fall < close / expected - 1 < limits.largest_rise
    )
    slipped = abs(math.log(factor / 100)) <= math.log1p(limits.scale_tolerance)
    if not (like_a_split or slipped or factor >= limits.largest_move) or _undoes(scope, security, since, before, move):
        return None
    if slipped:
        flag(Finding.PRICE_SCALE)
    elif factor >= limits.largest_move or not _is_news(scope, security, since, day, close / before):
        flag(Finding.MOVE_WITHOUT_EVENT, factor=factor)
    return None


def _expected(scope: Scope, security: int, since: Day, day: Day, before: float) -> tuple[float, float]:
    """A close after the events up to the next one, and what one share became in the splits among them."""
    index_events = scope.index_market.index_events
    order, owners = scope.index_market.market.shared(
        (scope.index_market, "by security"),
        lambda: (at := np.argsort(index_events.security, kind="stable"), index_events.security[at]),
    )
    own = order[owners.searchsorted(security) : owners.searchsorted(security, "right")]
    price, split = np.array([before]), 1.0
    for row in own[(index_events.ex_date[own] > since) & (index_events.ex_date[own] <= day)]:
        price = index_events.prices_after(price, index_events.amount[[row]], np.array([row]))
        split *= index_events.ratio[row] if index_events.action[row] == Action.SPLIT else 1.0
    return float(price[0]), split


def _is_news(scope: Scope, security: int, since: Day, day: Day, change: float) -> bool:
    """Whether a move came with a surge in trading: over the day before, or on record over a usual day too."""
    prices, surge = scope.index_market.market.prices, scope.limits.news_trading
    before, now = prices.volume[prices.row_of(np.array([since, day])), security]
    if since > day - 7 and before > 0 and now * min(change, 1) > surge * before:
        return True
    # Trading is often up already on the eve of bad news.
    rows = prices.rows_in(day - _USUAL_DAYS, since) if day >= scope.record_from else slice(0)
    shares, closes = prices.volume[rows, security], prices.close[rows, security]
    known = shares > 0
    return bool(
        known.sum() >= 5
        and now > surge * np.median(shares[known])
        and now * closes[known][-1] * change > surge * np.median((shares * closes)[known])
    )


def _undoes(scope: Scope, security: int, since: Day, before: float, move: float) -> bool:
    """Whether a move only comes back from a wrong close that was flagged itself."""
    earlier, earlier_date = scope.index_market.market.prices.latest(np.array([security]), since - ONE_DAY)
    if not (since - 30 < earlier_date[0] and abs(move) > math.log(scope.limits.largest_move)):
        return False
    expected = _expected(scope, security, earlier_date[0], since, earlier[0])[0]
    inside = scope.matters(np.array([security]), np.array([since]))[0]
    return bool(inside and expected > 0 and abs(math.log(before / expected) + move) < 0.2)


def check_stale(scope: Scope) -> None:
    """Flags the day on which a close has been missing, or has stopped moving, for too long."""
    index_market, limits, market = scope.index_market, scope.limits, scope.index_market.market
    days = index_market.calendar.between(scope.start + ONE_DAY, scope.end)
    if not len(days):
        return
    at, column = np.nonzero(market.prices.grid(days, scope.securities)[1])
    securities, dates = scope.securities[column], days[at]
    since = market.prices.latest(securities, dates)[1]
    sessions = index_market.calendar.sessions
    due = np.flatnonzero(
        (sessions.searchsorted(dates, "right") - sessions.searchsorted(since, "right") == limits.stale_days)
        & (since > EARLIEST)
    )
    halts = market.events.take(
        (market.events.kind == "suspension")
        | (market.events.action == Action.MERGER)
        | np.isin(market.events.kind, ["delisting", "bankruptcy"])
    )
    for pair in due[scope.covers(securities[due], dates[due])].tolist():
        if not (
            (halts.security == securities[pair]) & (halts.ex_date >= since[pair] - 7) & (halts.ex_date <= dates[pair])
        ).any():
            error = DAILY_MOVE * math.sqrt(limits.stale_days)
            scope.flag(
                dates[pair], securities[pair], Finding.CLOSE_MISSING, error, days=limits.stale_days, since=since[pair]
            )

    rows = market.prices.rows_in(scope.start, scope.end)
    first = max(rows.start - 2 * limits.unchanged_days - 1, 1)
    at, column = stuck(market.prices.close[first : rows.stop, scope.securities], limits.unchanged_days)
    securities, dates = scope.securities[column], market.prices.dates[first + at]
    for pair in positions(scope.covers(securities, dates)):
        error = DAILY_MOVE * math.sqrt(limits.unchanged_days)
        scope.flag(
            dates[pair], securities[pair], Finding.CLOSE_STUCK, error, days=limits.unchanged_days, on=dates[pair]
        )


def stuck(values: Floats, days: int) -> tuple[Ints, Ints]:
    """The rows and columns at which a value has stood still for `days`, after moving on most of the days before."""
    same = values[1:] == values[:-1]
    row, column = (
        np.nonzero(same[days:] & ~same[days - 1 : -1]) if len(same) >= 2 * days else (np.array([], dtype=np.intp),) * 2
    )
    row, column = row[row + 2 * days <= len(same)] + days, column[row + 2 * days <= len(same)]
    still = same[row[:, None] + np.arange(days), column[:, None]].all(axis=1)
    row, column = row[still], column[still]
    moved = (
        np.abs(
            values[row[:, None] - np.arange(days), column[:, None]]
            - values[row[:, None] - np.arange(days) - 1, column[:, None]]
        )
        > 0
    )
    lively = moved.mean(axis=1) >= 0.8
    return row[lively] + days, column[lively]


def check_returns(scope: Scope, securities: Ints, exits: Days) -> None:
    """Flags a close that follows a break in trading after an exit: its id may now be another company's."""
    prices, calendar = scope.index_market.market.prices, scope.index_market.calendar
    for security, out in zip(securities.tolist(), exits, strict=True):
        day = prices.next_close_date(security, out + ONE_DAY)
        if scope.start < day <= scope.end:
            last = prices.latest(np.array([security]), day - ONE_DAY)[1][0]
            if last > EARLIEST and calendar.shifted(np.array([last + ONE_DAY]))[0] < day:
                scope.flag(day, security, Finding.IDENTIFIER_RETURNS, left=out, last=last)
