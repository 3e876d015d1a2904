"""Holds the dates of a load's closes against the sessions of their exchanges."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError, RulebookError
from index_pipelines.ingest.files import InputFile, Notify
from index_pipelines.ingest.tables.cancellations import cancelling
from index_pipelines.market.arrays import ONE_DAY, Days, Mask, as_days, year_of
from index_pipelines.market.calendars import calendar_for
from index_pipelines.store.queries.loading import exchanges
from index_pipelines.store.reader import Reader
from index_pipelines.wording import count_of, listed

# Each exchange's calendar takes a moment to build, which a nightly load should not wait for. So a file with fewer days
# than this is tested only if it has a weekend. The run then flags closes on an index's holidays.
_FEWEST_DAYS_OF_A_HISTORY = 3
_DAYS_SHOWN = 5


def require_sessions(reader: Reader, files: Sequence[InputFile], notify: Notify) -> None:
    """Refuses closes that are all a day early or late, and gives notice of other closes on days with no session.

    A security with no known exchange is held against the weekdays, and is never refused, as some trade on Sundays.
    """
    faults = []
    mics = None
    for file in files:
        if file.table != "prices" or file.rows.empty:
            continue
        days = np.sort(as_days(file.rows["date"].drop_duplicates()))
        if len(days) < _FEWEST_DAYS_OF_A_HISTORY and np.is_busday(days).all():
            continue
        mics = exchanges(reader) if mics is None else mics
        ids_by_exchange: dict[str, list[str]] = {}
        for security_id in file.rows["security_id"].unique():
            ids_by_exchange.setdefault(mics.get(security_id, "weekdays"), []).append(security_id)
        for exchange, security_ids in ids_by_exchange.items():
            if not _is_closed(exchange, days).any():
                continue
            rows = file.rows[file.rows["security_id"].isin(security_ids) & ~cancelling(file.table, file.rows)]
            faults += _check_exchange(file.source, exchange, rows, days[_is_closed(exchange, days)], notify)
    if faults:
        raise InputError("\n".join([*faults, "Nothing was loaded."]))


def _check_exchange(source: str, exchange: str, rows: pd.DataFrame, closed_days: Days, notify: Notify) -> list[str]:
    """Returns the faults in the dates of one exchange's closes, or else gives notice of any on its `closed_days`."""
    on_closed_days = rows[np.isin(as_days(rows["date"]), closed_days)]
    if on_closed_days.empty:
        return []
    on_weekends = on_closed_days["security_id"][on_closed_days["date"].dt.day_of_week >= 5]
    suspects = rows[rows["security_id"].isin(on_weekends[on_weekends.duplicated()])]
    shifted: dict[str, list[str]] = {"early": [], "late": []}
    for security_id, dates in suspects.groupby("security_id")["date"]:
        for direction, shift in (("early", ONE_DAY), ("late", -ONE_DAY)):
            if not _is_closed(exchange, as_days(dates) + shift).any():
                shifted[direction].append(str(security_id))
    faults = [
        f"{source}, column date: the closes of {listed(security_ids)} look a day {direction}. Some are on weekends, "
        f"and all are on {'weekdays' if exchange == 'weekdays' else f'sessions of {exchange}'} when moved by a day. "
        "That happens when timestamps lose their time zone. Save the dates as they are at the exchange."
        for direction, security_ids in shifted.items()
        if security_ids
    ]
    if faults and exchange != "weekdays":
        return faults
    days = sorted({f"{day:%Y-%m-%d}" for day in on_closed_days["date"].drop_duplicates()})
    examples = ", ".join(days[:_DAYS_SHOWN]) + (" and later" if len(days) > _DAYS_SHOWN else "")
    when = "on weekends" if exchange == "weekdays" else f"on days when {exchange} has no session"
    closes = count_of(len(on_closed_days), "close")
    notify(
        "\n".join(faults) or f"{source}: has {closes} {when}: {examples}. Check the dates. They are loaded as given."
    )
    return []


def _is_closed(exchange: str, days: Days) -> Mask:
    """Says on which of some days an exchange has no session. Where its sessions are not known, weekends count."""
    try:
        calendar = calendar_for(exchange, year_of(days.min()), year_of(days.max()))
    except RulebookError:
        return ~np.is_busday(days)
    is_known = (days >= calendar.first) & (days <= calendar.last)
    return np.where(is_known, ~np.isin(days, calendar.sessions), ~np.is_busday(days))
