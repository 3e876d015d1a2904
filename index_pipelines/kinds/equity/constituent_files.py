"""The client files that list an index's members: at the close, at the next open, and in a pro forma."""

import datetime as dt

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.kinds.equity.published_days import PublishedDay
from index_pipelines.kinds.equity.step import UPCOMING
from index_pipelines.market.arrays import as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.market.renaming import as_then_known


def constituent_files(day: PublishedDay) -> dict[str, pd.DataFrame]:
    """Gives the tables of a published day by the names of their files."""
    today, calendar = as_day(day.stored.day), day.stored.calendar
    tables = {"closing_constituents": day.close} | ({} if day.open is None else {"opening_constituents": day.open})
    for name, rows in tables.items():
        _require_level(name, rows, day)
    released = (as_days(calendar["release_date"]) <= today) & (today <= as_days(calendar["implementation_date"]))
    if released.any():
        pro_forma = calendar.loc[released, ["implementation_date", "effective_date"]].merge(day.stored.announced)
        tables |= {"pro_forma": pro_forma.drop(columns=["volatility", "risk_contribution"])} if len(pro_forma) else {}
    events = day.market.shared(("upcoming", today), lambda: _upcoming(day.market, day.stored.day))
    listed = set().union(*(rows["security_id"].tolist() for rows in tables.values()))
    concerned = np.array([name in listed for name in events["security_id"].tolist()], dtype=bool)
    tables = {
        name: as_then_known(rows, day.market.identifiers, day.stored.day if name == "pro_forma" else None)
        for name, rows in tables.items()
    }
    return tables | {"corporate_actions": as_then_known(events[concerned], day.market.identifiers, day.stored.day)}


def _upcoming(market: Market, day: dt.date) -> pd.DataFrame:
    events, today = market.table("corporate_actions"), pd.Timestamp(day)
    events = events[(events["ex_date"] > today) & (events["ex_date"] <= today + UPCOMING)]
    events = events[(events["status"] != "cancelled") & ~(events["announced_date"] > today)]
    return events.drop(columns=["status", "replaced_amount"], errors="ignore").sort_values(["ex_date", "event_id"])


def _require_level(name: str, rows: pd.DataFrame, day: PublishedDay) -> None:
    """No file goes out that would give a client another level."""
    variants, divisors = rows["variant"].to_numpy(object), rows["divisor"].to_numpy()
    points = rows["market_value"].to_numpy() / divisors
    for variant, (level, _) in day.stored.closes.items():
        gap = abs(points[variants == variant].sum() / level - 1)
        if not gap < 1e-9 + 2 * day.rulebook.rounding.slack(level, divisors.min()):
            raise DataError(f"the {name} of {day.stored.day} do not give its level. Run the index from that day again.")
