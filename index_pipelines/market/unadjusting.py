"""Takes the known events back out of closes and dividends that a vendor has adjusted, so that each applies once."""

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, Days, Floats, as_days
from index_pipelines.market.basis_tests import TestedBasis, basis_of
from index_pipelines.market.events import Events, read_events
from index_pipelines.market.fx import Rates
from index_pipelines.market.kinds import Action
from index_pipelines.market.quotes import QuoteCurrencies
from index_pipelines.market.securities import Securities


def as_quoted(
    rows: pd.DataFrame, securities: Securities, events: Events, quotes: QuoteCurrencies, fx: Rates
) -> tuple[pd.DataFrame, dict[int, TestedBasis]]:
    """Returns the `prices` rows as they were quoted on the day, and by security the test of any unknown basis.

    A vendor multiplies the closes before an ex-date by old shares / new shares for a split, and by
    1 - dividend / previous close for a dividend. This function undoes both.
    """
    row_securities = securities.positions(rows["security_id"])
    dates = as_days(rows["date"])
    close = rows["close"].to_numpy(copy=True)
    volume = rows["volume"].to_numpy(copy=True)
    is_adjusted = rows["adjusted_for"].notna().to_numpy()
    through = as_days(rows["adjusted_through"])
    with_dividends = (rows["adjusted_for"] == "dividends").to_numpy(copy=True)
    has_unknown_basis = (rows["adjusted_for"] == "unknown").to_numpy()
    # Only splits and dividends are undone, from the latest back.
    events = events.take((events.action == Action.SPLIT) | (events.action <= Action.SPECIAL_DIVIDEND))
    events = events.take(np.lexsort((events.action, events.ex_date))[::-1])
    order = np.lexsort((dates, row_securities))
    sorted_securities = row_securities[order]
    tests = {}
    for security in np.intersect1d(row_securities[is_adjusted], events.security):
        security_rows = order[
            sorted_securities.searchsorted(security) : sorted_securities.searchsorted(security, "right")
        ]
        security_events = events.take(events.security == security)
        amounts = _dividends_in_quote_currency(security_events, quotes, fx)
        unknown_rows = security_rows[has_unknown_basis[security_rows]]
        if len(unknown_rows):
            test = basis_of(security_events, amounts, dates[unknown_rows], through[unknown_rows], close[unknown_rows])
            tests[int(security)] = test
            with_dividends[unknown_rows] = test.basis == "dividends"
            if test.basis == "nothing":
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
    return rows.assign(close=close, volume=volume), tests


def as_paid(rows: pd.DataFrame, securities: Securities) -> pd.DataFrame:
    """Returns the `corporate_actions` rows with each dividend as it was paid, and without `adjusted_through`.

    A vendor divides a dividend by the splits on or after its ex-date, so 4.00 before a 2-for-1 split is given as 2.00.
    """
    through = as_days(rows["adjusted_through"])
    rows = rows.drop(columns="adjusted_through")
    if np.isnat(through).all():
        return rows
    events = read_events(rows, securities)
    splits = events.take(events.action == Action.SPLIT)
    row_securities = securities.positions(rows["security_id"])
    ex_dates = as_days(rows["ex_date"])
    amounts = rows["amount"].to_numpy(copy=True)
    for security, split_date, ratio in zip(splits.security, splits.ex_date, splits.ratio, strict=True):
        amounts[(row_securities == security) & (ex_dates <= split_date) & (split_date <= through)] *= ratio
    return rows.assign(amount=amounts)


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
