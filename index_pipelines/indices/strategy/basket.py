"""Baskets of indices.

With the weights w, each part's level P in the basket's currency, and m the last close of the period before:

    level(t) = level(m) * (1 + sum(w * (P(t)/P(m) - 1)))

It has a level on each day on which any part has one. A part on holiday stands at its last level, at the day's rate.
"""

from dataclasses import replace
from functools import reduce

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.strategy.chain import (
    Line,
    StrategyResult,
    chained,
    day_before,
    moved,
    period_before,
    return_of,
)
from index_pipelines.indices.strategy.closes import NO_CURRENCY, Closes
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.market.arrays import ONE_DAY, Days, Ints, positions
from index_pipelines.rulebook.strategies import Basket

_MONTHS = {"monthly": 1, "quarterly": 3}


def basket(terms: Basket, feed: Feed, variant: str) -> StrategyResult:
    """It goes up to the eve of the first day on which a part is due to have a level, and has none yet."""
    parts = [feed.closes(name, variant) for name in terms.weights]
    currency, first = _currency(feed, parts), max(part.days[0] for part in parts)
    last = min(feed.calendar(part.days[-1], part.id).shifted(part.days[-1:] + ONE_DAY)[0] - ONE_DAY for part in parts)
    days = reduce(np.union1d, (part.days[(part.days >= first) & (part.days <= last)] for part in parts))
    if not len(days):
        raise DataError(f"its parts share no days: one starts on {first}, and another ends by {last}.")
    days = days[feed.base_among(days, "the basket's parts") : days.searchsorted(feed.end, "right")]
    start = starts_of(terms, days)
    change, lines = np.zeros(len(days)), dict[str | None, Line]()
    for part in parts:
        feed.check(part.take(slice(int(part.days.searchsorted(days[0], "right")) - 1, None)))
        latest = part.take(part.days.searchsorted(days, "right") - 1)
        for at in positions((latest.days < days) & (days >= feed.since)):
            feed.exception_log.add(
                days[at], None, "stale_level", f"No level of {part.id}; carried that of {latest.days[at]}."
            )
        own, lines[part.id] = moved(feed.values(replace(latest, days=days), currency), start, terms.weights[part.id])
        change += own
    for line in lines.values():
        grown = line["exposure"] * (1 + return_of(line["underlying"], line["underlying_start"]))
        line["weight"] = np.divide(grown, 1 + change, out=np.zeros(len(days)), where=change > -1)
    level, limit = chained(feed.rulebook.base_value, change, start, feed.rulebook.rounding.level)
    return StrategyResult(currency, days, start, level, {None: {"limited": limit}, **lines})


def starts_of(terms: Basket, days: Days) -> Ints:
    """For each day, the position of the last reset before it."""
    return day_before(days) if terms.reset == "daily" else period_before(days, _MONTHS[terms.reset])


def _currency(feed: Feed, parts: list[Closes]) -> str:
    if feed.rulebook.currency or len({part.currency for part in parts}) == 1:
        return feed.rulebook.currency or parts[0].currency
    for part in (part for part in parts if part.currency == NO_CURRENCY):
        raise DataError(f"the series {part.id} states no currency, and other parts do. Load it with --currency.")
    feed.assume(
        "basket_currency",
        f"The parts differ in currency, and none is named. The levels are in the first's, {parts[0].currency}.",
    )
    return parts[0].currency
