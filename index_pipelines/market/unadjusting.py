"""Takes the known events back out of closes that a vendor has adjusted, so that each applies exactly once."""

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, Days, Floats, as_days
from index_pipelines.market.events import Events
from index_pipelines.market.fx import Rates
from index_pipelines.market.kinds import Action
from index_pipelines.market.quotes import QuoteCurrencies
from index_pipelines.market.securities import Securities

# A smaller split is lost in an ordinary day's move.
TELLING_SPLIT = 1.2


def split_shown(move: Floats, ratio: Floats) -> Floats:
    """How often each log move of a close shows its split: 1, 0, or -1 for the opposite. NaN if that is not clear."""
    with np.errstate(all="ignore"):
        size = np.log(ratio)
        times = np.round(-move / size)
        is_clear = (
            (np.abs(size) >= np.log(TELLING_SPLIT) - 1e-12)
            & (np.abs(times + move / size) < 1 / 3)
            & (np.abs(times) <= 1)
        )
    return np.where(is_clear, times, np.nan)


def as_quoted(
    rows: pd.DataFrame, securities: Securities, events: Events, quotes: QuoteCurrencies, fx: Rates
) -> pd.DataFrame:
    """The `prices` rows with their closes and volumes as they were on the day.

    A vendor multiplies the closes before an ex-date by O/N for a split, and by 1 - dividend / previous close.
    """
    own = securities.positions(rows["security_id"])
    dates, close, volume = as_days(rows["date"]), rows["close"].to_numpy(copy=True), rows["volume"].to_numpy(copy=True)
    adjusted, through = rows["adjusted_for"].notna().to_numpy(), as_days(rows["adjusted_through"])
    with_dividends, unknown = ((rows["adjusted_for"] == basis).to_numpy() for basis in ("dividends", "unknown"))
    events = events.take((events.action == Action.SPLIT) | (events.action <= Action.SPECIAL_DIVIDEND))
    events = events.take(np.lexsort((events.action, events.ex_date))[::-1])
    order = np.lexsort((dates, own))
    sorted_own = own[order]
    for security in np.intersect1d(own[adjusted], events.security):
        at = order[sorted_own.searchsorted(security) : sorted_own.searchsorted(security, "right")]
        mine = events.take(events.security == security)
        quoted_in = quotes.on(mine.security, mine.ex_date)
        rates = fx.rates(np.where(mine.currency.astype(bool), mine.currency, quoted_in), quoted_in, mine.ex_date - 1)[0]
        amounts = mine.amount * rates
        # The split of a day is undone first, so that day's dividend must be per old share.
        for split in np.flatnonzero(mine.action == Action.SPLIT):
            amounts[mine.new_basis & (mine.ex_date == mine.ex_date[split])] *= mine.ratio[split]
        if len(doubted := at[unknown[at]]) and not _hold_splits(mine, dates[doubted], through[doubted], close[doubted]):
            through[doubted] = EARLIEST
        close[at], volume[at] = _undone(
            mine, amounts, dates[at], through[at], with_dividends[at], close[at], volume[at]
        )
    return rows.assign(close=close, volume=volume)


def _hold_splits(events: Events, dates: Days, through: Days, close: Floats) -> bool:
    """Whether closes of an unknown basis stand still across more of the splits than they fall on."""
    splits = events.take((events.action == Action.SPLIT) & (events.ex_date > dates[0]) & (events.ex_date <= dates[-1]))
    after = dates.searchsorted(splits.ex_date)
    shown = split_shown(np.log(close[after] / close[after - 1]), splits.ratio)[through[after - 1] >= splits.ex_date]
    return bool((shown == 0).sum() > (shown == 1).sum())


def _undone(
    events: Events,
    amounts: Floats,
    dates: Days,
    through: Days,
    with_dividends: np.ndarray,
    close: Floats,
    volume: Floats,
) -> tuple[Floats, Floats]:
    """One security's closes in date order, against its events from the latest back."""
    for action, ex_date, ratio, amount in zip(events.action, events.ex_date, events.ratio, amounts, strict=True):
        holds_it = (dates < ex_date) & (through >= ex_date)
        if action == Action.SPLIT:
            close[holds_it] *= ratio
            volume[holds_it] /= ratio
        elif (holds_it := holds_it & with_dividends).any():
            eve = int(dates.searchsorted(ex_date)) - 1
            quoted = close[eve] + (amount if holds_it[eve] else 0.0)
            close[holds_it] *= quoted / (quoted - amount)
    return close, volume
