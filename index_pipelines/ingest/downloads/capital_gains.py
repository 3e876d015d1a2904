"""Takes a fund's capital gains out of a dividend column that already includes them.

Yahoo reports some distributions so: a dividend of 2 and a capital gain of 6 come as `Dividends` 8 and `Capital Gains` 6
(yfinance's issue 2666). Paying both would pay 14.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.price_basis import with_previous_close
from index_pipelines.wording import listed

# A gain below this fraction of the price is lost in an ordinary day's move, so the closes say nothing about it.
_TELLING_GAIN = 0.02


def without_gains_twice(
    source: str, events: pd.DataFrame, closes: pd.DataFrame | None, basis: str, notify: Callable[[str], None]
) -> pd.DataFrame:
    """Returns a price file's events, with each capital gain taken out of a dividend that includes it.

    A dividend that is at least as large as its day's gain includes it, unless the closes fall by the two together.
    `closes` has the file's `security_id`, `date`, `close` and `adjusted`, and `basis` is what they are adjusted for.
    """
    key = ["security_id", "ex_date"]
    gains = events.loc[events["kind"] == "special_dividend", [*key, "amount"]].rename(columns={"amount": "gain"})
    is_dividend = (events["kind"] == "cash_dividend").to_numpy()
    rows = events[[*key, "amount"]].assign(position=np.arange(len(events)))[is_dividend].merge(gains)
    rows = rows[rows["amount"] >= rows["gain"]]
    if rows.empty:
        return events
    rows = rows.assign(change=np.nan, eve=np.nan) if closes is None else _with_price_changes(rows, closes)
    is_telling = rows["gain"] >= _TELLING_GAIN * rows["eve"]
    if basis == "dividends":
        _require_gains_taken_once(source, rows[is_telling])
        # Adjusted closes that do not jump were adjusted for exactly what was paid.
        rows = rows[~is_telling]
    else:
        rows = rows[~(is_telling & (-rows["change"] > rows["amount"] + rows["gain"] / 2))]
    if rows.empty:
        return events
    cases = (f"{row['security_id']} on {row['ex_date']:%Y-%m-%d}" for row in rows.to_dict("records"))
    notify(f"{source}: its dividends are taken to include its capital gains, which are paid once, for {listed(cases)}.")
    amounts = events["amount"].to_numpy(copy=True)
    amounts[rows["position"]] = (rows["amount"] - rows["gain"]).round(10)
    return events.assign(amount=amounts)


def _with_price_changes(rows: pd.DataFrame, closes: pd.DataFrame) -> pd.DataFrame:
    """Returns the rows with the close before each ex-date, as `eve`, and the `change` from it."""
    closes = with_previous_close(closes).rename(columns={"date": "ex_date"})
    changes = closes.assign(change=closes["close"] - closes["eve"])[["security_id", "ex_date", "eve", "change"]]
    return rows.merge(changes, how="left")


def _require_gains_taken_once(source: str, rows: pd.DataFrame) -> None:
    """Refuses adjusted closes that rise by a capital gain on its ex-date, as they were adjusted for it twice."""
    twice = rows[rows["change"] > rows["gain"] / 2]
    if len(twice):
        days = listed(f"{day:%Y-%m-%d}" for day in twice["ex_date"])
        raise InputError(
            f"{source}, column Capital Gains: the closes rise by the gain on {days}, so they were adjusted for it "
            "twice. Download closes that are not adjusted for dividends, as yfinance gives with auto_adjust=False."
        )
