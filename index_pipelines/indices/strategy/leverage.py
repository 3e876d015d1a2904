"""Leveraged and short indices.

With the underlying's return R, the factor k, the rate r and its multiple m, the cost c, and d calendar days:

    level(t) = level(t-1) * (1 + k*R + (m*r - c) * d/day_count)

A day loses no more than the loss limit, financing included.
"""

import numpy as np

from index_pipelines.errors import DayError
from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.strategy.chain import StrategyResult, day_before, moved, years_between
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.market.arrays import as_date, positions
from index_pipelines.rulebook.strategies import Leverage


def leverage(terms: Leverage, feed: Feed, variant: str) -> StrategyResult:
    """A reverse split lowers the divisor, so that the market value runs on through it."""
    closes, base = feed.underlying(variant)
    closes, currency = closes.take(slice(base, None)), feed.rulebook.currency or closes.currency
    days, start, rate = closes.days, day_before(closes.days), feed.interest(terms, closes.days)
    multiple = 1 - terms.factor if terms.rate_multiple is None else terms.rate_multiple
    accrual = (multiple * np.nan_to_num(rate) - terms.cost) * years_between(days, terms.day_count)
    change, line = moved(feed.values(closes, currency), start, terms.factor)
    change += accrual
    kept = np.maximum(change, -(terms.loss_limit or 1.0))
    if not (terms.floor_at_zero or terms.loss_limit):
        for at in positions(change < -1)[:1]:
            raise DayError(
                f"the loss of {days[at]} is more than the whole level, and floor_at_zero is false.", as_date(days[at])
            )
    levels, split, rule, due = [feed.rulebook.base_value], np.ones(len(days)), terms.reverse_split, -1
    for at, growth in enumerate((1 + kept[1:]).tolist(), start=1):
        level = rounded_number(levels[-1] * growth, feed.rulebook.rounding.level)
        if rule and due < at and 0 < level < rule.below:
            due = at + rule.after_days
        if rule and due == at and level:
            split[at], level = (
                rule.ratio,
                rounded_number(levels[-1] * growth * rule.ratio, feed.rulebook.rounding.level),
            )
            feed.exception_log.add(days[at], None, "reverse_split", f"The level is multiplied by {rule.ratio:g}.")
        if kept[at] > change[at] and levels[-1]:
            feed.exception_log.add(
                days[at], None, "loss_limited", f"A loss of {-change[at]:.2%} is limited to {-kept[at]:.2%}."
            )
        levels.append(level)
    line |= {"rate": rate, "accrual": accrual, "limited": kept - change, "split": split}
    return StrategyResult(currency, days, start, np.array(levels), {None: line}, 1 / np.cumprod(split))
