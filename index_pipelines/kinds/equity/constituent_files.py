"""The client files that list an index's members: at the close, at the next open, and in a pro forma.

`EquityIndex.client_files` passes in a `PublishedDay`, and `publish.client_files` writes the resulting tables as CSV.
"""

import datetime as dt

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.kinds.equity.published_days import PublishedDay
from index_pipelines.kinds.equity.step import UPCOMING
from index_pipelines.kinds.equity.trade_file import trade_file
from index_pipelines.market.arrays import as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.market.renaming import as_then_known


def constituent_files(day: PublishedDay) -> dict[str, pd.DataFrame]:
    """Returns the tables of a published day, by the names of their files."""
    today = as_day(day.stored.day)
    calendar = day.stored.calendar
    tables = {"closing_constituents": day.close}
    if day.open is not None:
        tables["opening_constituents"] = day.open
    for name, rows in tables.items():
        _require_level(name, rows, day)

    released = (as_days(calendar["release_date"]) <= today) & (today <= as_days(calendar["implementation_date"]))
    if released.any():
        pro_forma = calendar.loc[released, ["implementation_date", "effective_date"]].merge(day.stored.announced)
        if len(pro_forma):
            tables["pro_forma"] = pro_forma.drop(columns=["volatility", "risk_contribution"])
            tables["trades"] = trade_file(day, pro_forma)

    events = day.market.shared(("upcoming", today), lambda: _upcoming_events(day.market, day.stored.day))
    listed_ids = set().union(*(rows["security_id"].tolist() for rows in tables.values()))
    is_listed = np.array([security_id in listed_ids for security_id in events["security_id"].tolist()], dtype=bool)
    tables = {
        name: as_then_known(
            _with_listings(rows, day), day.market.identifiers, day.stored.day if name == "pro_forma" else None
        )
        for name, rows in tables.items()
    }
    return tables | {"corporate_actions": as_then_known(events[is_listed], day.market.identifiers, day.stored.day)}


def _with_listings(rows: pd.DataFrame, day: PublishedDay) -> pd.DataFrame:
    """Adds each security's ISIN, ticker and exchange. They come last, so that no other column moves."""
    securities = day.market.securities
    positions = securities.positions(rows["security_id"])
    date = as_day(rows["date"].iloc[0] if "date" in rows else day.stored.day)
    columns = {"isin": "isin", "ticker": "ticker", "exchange": "mic"}
    return rows.assign(**{name: securities.fact(column, positions, date) for name, column in columns.items()})


def _upcoming_events(market: Market, day: dt.date) -> pd.DataFrame:
    """Returns the corporate actions that were known on a day, and that go ex within `UPCOMING` after it."""
    events = market.table("corporate_actions")
    today = pd.Timestamp(day)
    events = events[(events["ex_date"] > today) & (events["ex_date"] <= today + UPCOMING)]
    events = events[(events["status"] != "cancelled") & ~(events["announced_date"] > today)]
    return events.drop(columns=["status", "replaced_amount"], errors="ignore").sort_values(["ex_date", "event_id"])


def _require_level(name: str, rows: pd.DataFrame, day: PublishedDay) -> None:
    """Checks that a file's rows add up to the published level, so that a client can reproduce the level."""
    variants = rows["variant"].to_numpy(object)
    divisors = rows["divisor"].to_numpy()
    points = rows["market_value"].to_numpy() / divisors
    for variant, (level, _) in day.stored.closes.items():
        gap = abs(points[variants == variant].sum() / level - 1)
        if not gap < 1e-9 + 2 * day.rulebook.rounding.slack(level, divisors.min()):
            raise DataError(f"the {name} of {day.stored.day} do not give its level. Run the index from that day again.")
