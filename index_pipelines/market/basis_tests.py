"""Tests what closes of an unknown basis are adjusted for, by how they move on the ex-dates of the loaded events."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from index_pipelines.market.arrays import Days, Floats, Ints
from index_pipelines.market.events import Events
from index_pipelines.market.kinds import Action

# A split with a smaller ratio cannot be told from an ordinary day's move.
TELLING_SPLIT = 1.2
# A move shows a split if it is within this fraction of the split's size, in logarithms, of a whole multiple.
_SPLIT_TOLERANCE = 1 / 3
# The odds that settle the test of dividends. Closes are usually as quoted, so it takes more to overturn that.
_ODDS_FOR_QUOTED = 20
_ODDS_FOR_ADJUSTED = 1000
# A larger log return is news, which would drown the dividends. A smaller one is rounding.
_LARGEST_RETURN = 0.2
_SMALLEST_RETURN = 1e-4


@dataclass(frozen=True)
class TestedBasis:
    """What one security's closes of an unknown basis are taken to be adjusted for."""

    basis: Literal["nothing", "splits", "dividends"]
    doubtful: Events
    """The dividends that the closes may or may not hold. They are taken not to, and each is flagged."""
    doubtful_yields: Floats
    """Each doubtful dividend as a fraction of the close before it."""


def split_shown(move: Floats, ratio: Floats) -> Floats:
    """Says how each log move of a close reflects its split: 1 if it does, 0 if not, -1 if inverted, NaN if unclear.

    Across a 2-for-1 split from a close of 100, a close of 50 gives 1, one of 100 gives 0, and one of 200 gives -1.
    """
    with np.errstate(all="ignore"):
        log_ratio = np.log(ratio)
        multiple = np.round(-move / log_ratio)
        is_clear = (
            (np.abs(log_ratio) >= np.log(TELLING_SPLIT) - 1e-12)
            & (np.abs(multiple + move / log_ratio) < _SPLIT_TOLERANCE)
            & (np.abs(multiple) <= 1)
        )
    return np.where(is_clear, multiple, np.nan)


def basis_of(events: Events, amounts: Floats, dates: Days, through: Days, close: Floats) -> TestedBasis:
    """Tests one security's closes, which are in date order, against its splits and dividends.

    `amounts` has each dividend in the quote currency. For each close, `through` is the last day whose events a vendor
    can have applied to it.
    """
    rows_after = dates.searchsorted(events.ex_date)
    is_testable = (rows_after > 0) & (rows_after < len(dates)) & (through[rows_after - 1] >= events.ex_date)
    is_split = is_testable & (events.action == Action.SPLIT)
    returns = np.diff(np.log(close))
    shown = split_shown(returns[rows_after[is_split] - 1], events.ratio[is_split])
    unmoved, moved = (shown == 0).sum(), (shown == 1).sum()
    basis: Literal["nothing", "splits"] = "splits" if unmoved > moved else "nothing"

    quoted = close.copy()
    for row, ratio in zip(rows_after[is_split], events.ratio[is_split], strict=True):
        if basis == "splits":
            quoted[:row] *= ratio
        else:
            returns[row - 1] += np.log(ratio)
    yields = amounts / quoted[np.clip(rows_after - 1, 0, None)]
    # No vendor adjusts for dividends and not for splits, so closes that fall on their splits hold no dividend.
    is_dividend = is_testable & (events.action != Action.SPLIT) & (yields > 0) & (yields < 1) & ~(moved > unmoved)
    if is_dividend.any():
        # Closes after the file's last day are left out, so that a later load does not change the answer.
        return_count = int(dates.searchsorted(through[rows_after[is_dividend] - 1].max(), "right")) - 1
        log_odds = _log_odds_of_adjustment(returns, return_count, rows_after[is_dividend] - 1, yields[is_dividend])
        if log_odds > np.log(_ODDS_FOR_ADJUSTED):
            return TestedBasis("dividends", events.take(rows_after[:0]), yields[:0])
        is_dividend &= log_odds > -np.log(_ODDS_FOR_QUOTED)
    return TestedBasis(basis, events.take(is_dividend), yields[is_dividend])


def _log_odds_of_adjustment(returns: Floats, count: int, ex_rows: Ints, yields: Floats) -> float:
    """Returns the log odds that closes are adjusted for their dividends, from the first `count` of their log returns.

    A quoted close falls by the dividend on its ex-date, and an adjusted close does not. So the question is whether the
    returns are smaller with the dividends added back or without. For normal returns of an unknown volatility, the
    ratio of the two likelihoods is that of the sums of squares, to the power of half the count.
    """
    with_dividends = returns.copy()
    np.add.at(with_dividends, ex_rows, -np.log1p(-yields))
    count = max(count, int(ex_rows.max()) + 1)
    squares_if_quoted, squares_if_adjusted = (
        np.square(np.clip(np.abs(series[:count]), _SMALLEST_RETURN, _LARGEST_RETURN)).sum()
        for series in (with_dividends, returns)
    )
    return float(count / 2 * np.log(squares_if_quoted / squares_if_adjusted))
