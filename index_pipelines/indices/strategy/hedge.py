"""Indices that are hedged with one-month forwards.

With m the last close of the month before, U the underlying in the hedge currency, and for each other currency its
weight w after that close, and its spot S and forward F per unit of the hedge currency:

    level(t) = level(m) * (U(t)/U(m) + ratio * sum(w * S(m) * (1/F(m) - 1/G(t))))
    G        = S + (F - S) * (days left to the month's last calculation day) / (days in the month)

With a fixing lag, w and S(m) are of the earlier close f, and the sum is multiplied by level(f) / level(m).
"""

from collections import defaultdict

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded
from index_pipelines.indices.strategy.chain import Line, StrategyResult, moved, period_before
from index_pipelines.indices.strategy.closes import NO_CURRENCY, calendars_behind
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.strategy.look_through import currency_weights
from index_pipelines.market.arrays import DAY, Days, Floats, Ints, as_days
from index_pipelines.rulebook.strategies import Hedge


def hedge(terms: Hedge, feed: Feed, variant: str) -> StrategyResult:
    """The first hedge is struck at the base date's close, and has no lag."""
    closes, base = feed.underlying(variant)
    if closes.currency == NO_CURRENCY:
        raise DataError(
            f"{closes.id} states no currency, so there is nothing to hedge. Load its levels with --currency."
        )
    closes = closes.take(slice(base, None))
    days, start = closes.days, period_before(closes.days, 1)
    fixing = np.maximum(start - terms.fixing_lag_days, 0)
    change, own = moved(feed.values(closes, terms.currency), start, 1.0)
    left, lines = _part_of_month_left(feed, days), dict[str | None, Line]()
    for currency, weight in sorted(_weights(terms, feed, variant, days, start, fixing).items()):
        on = np.flatnonzero(weight)
        pair, today = (terms.currency, currency), days[on]
        spot, forward = feed.spot(*pair, today), feed.forward(*pair, today)
        columns = {
            "weight": weight[on],
            "spot_start": feed.spot(*pair, days[fixing[on]], today),
            "forward_start": feed.forward(*pair, days[start[on]], today),
            "spot": spot,
            "forward": forward,
            "interpolated_forward": spot + (forward - spot) * left[on],
        }
        gain = columns["spot_start"] * (1 / columns["forward_start"] - 1 / columns["interpolated_forward"])
        lines[currency] = {name: np.full(len(days), np.nan) for name in (*columns, "hedge_result")}
        for name, values in (columns | {"hedge_result": terms.ratio * weight[on] * gain}).items():
            lines[currency][name][on] = values
    level = np.full(len(days), feed.rulebook.base_value)
    for month in np.split(np.arange(1, len(days)), np.flatnonzero(np.diff(start[1:])) + 1) if len(days) > 1 else ():
        opening = level[start[month[0]]]
        for line in lines.values():
            line["hedge_result"][month] *= level[fixing[month[0]]] / opening if opening else 0.0
            change[month] += np.nan_to_num(line["hedge_result"][month])
        alive = np.logical_and.accumulate(change[month] > -1)
        level[month] = rounded(np.where(alive, opening * (1 + change[month]), 0.0), feed.rulebook.rounding.level)
    own["limited"] = np.where(level == 0, -1 - change, 0.0)
    return StrategyResult(terms.currency, days, start, level, {None: own, **lines})


def _part_of_month_left(feed: Feed, days: Days) -> Floats:
    """By the calendar, and never by which days turn out to have a level: that would restate the month."""
    first, following = ((days.astype("datetime64[M]") + months).astype(DAY) for months in (0, 1))
    calendar = feed.calendar(days[-1])
    if None in calendars_behind(feed.rulebook, feed.rules_of):
        feed.assume(
            "month_end", "No calendar is named, so a month's last calculation day is taken to be its last weekday."
        )
    return np.asarray(np.maximum((calendar.shifted(following, -1) - days) / (following - first), 0))


def _weights(terms: Hedge, feed: Feed, variant: str, days: Days, start: Ints, fixing: Ints) -> dict[str, Floats]:
    """By currency and day. Those of a month that is stored are read, as looking through needs the members' prices."""
    known: dict[int, dict[str, float]] = defaultdict(dict)
    if (rows := feed.earlier()) is not None:
        rows = rows[(rows["variant"] == variant) & (rows["start_date"] < rows["date"])].drop_duplicates(
            ["start_date", "part"]
        )
        for at, part, weight in zip(
            days.searchsorted(as_days(rows["start_date"])).tolist(), rows["part"], rows["weight"], strict=True
        ):
            known[at] |= {part: weight} if isinstance(part, str) else {}
    weights: dict[str, Floats] = defaultdict(lambda: np.zeros(len(days)))
    for roll in np.unique(start[1:]).tolist() if terms.ratio else ():
        month = np.flatnonzero(start[1:] == roll) + 1
        if roll not in known:
            known[roll] = currency_weights(
                feed, str(feed.rulebook.underlying), variant, days[fixing[month[0]]], days[month[0]]
            )
        for currency, weight in known[roll].items():
            if currency != terms.currency and weight:
                weights[currency][month] = weight
    return weights
