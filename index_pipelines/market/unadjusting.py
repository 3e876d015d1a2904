"""Takes the known events back out of closes that a vendor has adjusted, so that each applies exactly once."""

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, Days, Floats, as_days
from index_pipelines.market.events import Events
from index_pipelines.market.fx import Rates
from index_pipelines.market.kinds import Action
from index_pipelines.market.quotes import QuoteCurrencies
from index_pipelines.market.securities import Securities

# A split with a smaller ratio cannot be told from an ordinary day's move.
TELLING_SPLIT = 1.2
# A move shows a split if it is within this fraction of the split's size, in logarithms, of a whole multiple.
_SPLIT_TOLERANCE = 1 / 3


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


def as_quoted(
    rows: pd.DataFrame, securities: Securities, events: Events, quotes: QuoteCurrencies, fx: Rates
) -> pd.DataFrame:
    """Returns the `prices` rows with their closes and volumes as they were quoted on the day.

    A vendor multiplies the closes before an ex-date by old shares / new shares for a split, and by
    1 - dividend / previous close for a dividend. This function undoes both.
    """
    row_securities = securities.positions(rows["security_id"])
    dates = as_days(rows["date"])
    close = rows["close"].to_numpy(copy=True)
    volume = rows["volume"].to_numpy(copy=True)
    is_adjusted = rows["adjusted_for"].notna().to_numpy()
    through = as_days(rows["adjusted_through"])
    with_dividends = (rows["adjusted_for"] == "dividends").to_numpy()
    has_unknown_basis = (rows["adjusted_for"] == "unknown").to_numpy()
    # Only splits and dividends are undone, from the latest back.
    events = events.take((events.action == Action.SPLIT) | (events.action <= Action.SPECIAL_DIVIDEND))
    events = events.take(np.lexsort((events.action, events.ex_date))[::-1])
    order = np.lexsort((dates, row_securities))
    sorted_securities = row_securities[order]
    for security in np.intersect1d(row_securities[is_adjusted], events.security):
        security_rows = order[
            sorted_securities.searchsorted(security) : sorted_securities.searchsorted(security, "right")
        ]
        security_events = events.take(events.security == security)
        amounts = _dividends_in_quote_currency(security_events, quotes, fx)
        unknown_rows = security_rows[has_unknown_basis[security_rows]]
        if len(unknown_rows) and not _look_split_adjusted(
            security_events, dates[unknown_rows], through[unknown_rows], close[unknown_rows]
        ):
            # These closes are as quoted already, so no event is taken out of them.
            through[unknown_rows] = EARLIEST
        close[security_rows], volume[security_rows] = _undo_adjustments(
            security_events,
            amounts,
            dates[security_rows],
            through[security_rows],
            with_dividends[security_rows],
            close[security_rows],
            volume[security_rows],
        )
    return rows.assign(close=close, volume=volume)


def _dividends_in_quote_currency(events: Events, quotes: QuoteCurrencies, fx: Rates) -> Floats:
    """Returns the amount of each of one security's events, in its quote currency at the previous day's rate."""
    quoted_in = quotes.on(events.security, events.ex_date)
    paid_in = np.where(events.currency.astype(bool), events.currency, quoted_in)
    rates, _ = fx.rates(paid_in, quoted_in, events.ex_date - 1)
    amounts = events.amount * rates
    # The split of a day is undone first, so that day's dividend must be per old share.
    for split in np.flatnonzero(events.action == Action.SPLIT):
        amounts[events.new_basis & (events.ex_date == events.ex_date[split])] *= events.ratio[split]
    return amounts


def _look_split_adjusted(events: Events, dates: Days, through: Days, close: Floats) -> bool:
    """Says whether closes of an unknown basis look adjusted: more splits leave them unmoved than show in them."""
    splits = events.take((events.action == Action.SPLIT) & (events.ex_date > dates[0]) & (events.ex_date <= dates[-1]))
    rows_after = dates.searchsorted(splits.ex_date)
    moves = np.log(close[rows_after] / close[rows_after - 1])
    shown = split_shown(moves, splits.ratio)[through[rows_after - 1] >= splits.ex_date]
    return bool((shown == 0).sum() > (shown == 1).sum())


def _undo_adjustments(
    events: Events,
    amounts: Floats,
    dates: Days,
    through: Days,
    with_dividends: np.ndarray,
    close: Floats,
    volume: Floats,
) -> tuple[Floats, Floats]:
    """Takes one security's events, latest first, out of its closes and volumes, which are in date order.

    For each close, `through` is the last day whose events the vendor has applied, and `with_dividends` says whether
    dividends were among them.
    """
    for action, ex_date, ratio, amount in zip(events.action, events.ex_date, events.ratio, amounts, strict=True):
        is_adjusted = (dates < ex_date) & (through >= ex_date)
        if action == Action.SPLIT:
            close[is_adjusted] *= ratio
            volume[is_adjusted] /= ratio
            continue
        is_adjusted &= with_dividends
        if is_adjusted.any():
            previous_row = int(dates.searchsorted(ex_date)) - 1
            quoted_close = close[previous_row] + (amount if is_adjusted[previous_row] else 0.0)
            close[is_adjusted] *= quoted_close / (quoted_close - amount)
    return close, volume
