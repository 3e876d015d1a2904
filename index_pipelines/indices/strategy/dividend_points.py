"""The dividends of an index, in its own points.

With the index shares q, ordinary gross dividends D and rates fx of each ex-date, and that day's price divisor:

    level(t) = sum(q * D * fx / divisor), over the days since the close of the last reset month's third Friday
"""

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.levels.rounding import rounded_number
from index_pipelines.indices.strategy.chain import StrategyResult, day_before
from index_pipelines.indices.strategy.feed import Feed
from index_pipelines.indices.strategy.look_through import dividends_paid
from index_pipelines.market.arrays import DAY, Days, Ints, as_days
from index_pipelines.rulebook.strategies import DividendPoints


def dividend_points(terms: DividendPoints, feed: Feed, variant: str) -> StrategyResult:
    """The base date's level already has what was paid since the reset before it."""
    closes, base = feed.underlying("price" if feed.index(str(feed.rulebook.underlying)) else variant)
    history = feed.index(closes.id)
    if history is None or not history.rulebook.member_rules:
        raise DataError(f"{closes.id} has no members, so its dividends are not known. Name an index of securities.")
    periods = _resets_before(closes.days, terms.reset_months)
    days, rows = closes.days[base:], feed.earlier()
    rows = None if rows is None else rows[rows["variant"] == variant]
    # Stored days are read, as looking through needs the members' prices.
    if rows is not None and len(rows) and np.array_equal(as_days(rows["date"]), days[: len(rows)]):
        paid = np.append(rows["dividends"], dividends_paid(history, base + len(rows), len(closes.days) - 1))
        opening = [float(rows["start_level"].iloc[0])]
    else:
        first = int(periods.searchsorted(periods[base]))
        if first == 0:
            feed.assume(
                "first_sum",
                f"{closes.id} starts on {closes.days[0]}, so the first sum has only the dividends after that.",
            )
        paid = dividends_paid(history, first, len(closes.days) - 1)
        opening, paid = [float(paid[: base - first].sum())], paid[base - first :]
    if feed.rulebook.base_value:
        feed.assume("base_value", "Dividend points are a sum, so base_value is not used.")
    levels = []
    for points, goes_on in zip(paid.tolist(), np.append(np.diff(periods[base:]) == 0, False).tolist(), strict=True):
        levels.append(rounded_number(opening[-1] + points, feed.rulebook.rounding.level))
        opening.append(levels[-1] if goes_on else 0.0)
    line = {"start_level": np.array(opening[:-1]), "dividends": paid}
    return StrategyResult(closes.currency, days, day_before(days), np.array(levels), {None: line})


def _resets_before(days: Days, reset_months: tuple[int, ...]) -> Ints:
    months = np.arange(days[0].astype("datetime64[M]"), days[-1].astype("datetime64[M]") + 1)
    firsts = months[np.isin(months.astype(int) % 12 + 1, reset_months)].astype(DAY)
    return np.busday_offset(firsts, 2, roll="forward", weekmask="Fri").searchsorted(days)
