"""The NumPy types of days and arrays that the calculation works on, and helpers that convert to them."""

import datetime as dt
from typing import Any, NamedTuple, cast

import numpy as np
import pandas as pd
from numpy.typing import NDArray

Day = np.datetime64
Days = NDArray[np.datetime64]
Floats = NDArray[np.float64]
Ints = NDArray[np.intp]
Mask = NDArray[np.bool_]
Objects = NDArray[np.object_]

DAY = "datetime64[D]"
ONE_DAY = np.timedelta64(1, "D")
EARLIEST = np.datetime64("0001-01-01")
LATEST = np.datetime64("9999-12-31")
NO_SECURITIES: Ints = np.array([], dtype=np.intp)


class DatedValues(NamedTuple):
    """Closes or rates, each with the date that it is from, which is earlier than the day asked for if it is carried."""

    values: Floats
    dates: Days


class MarkedValues(NamedTuple):
    """Closes or rates by day and security, with a mask of those that are carried from an earlier day."""

    values: Floats
    carried: Mask


def as_day(date: dt.date | Day) -> Day:
    """Converts a date of any kind to a NumPy day."""
    return np.datetime64(cast(dt.date, date), "D")


def as_date(day: Day) -> dt.date:
    """Converts a NumPy day to the standard library's date."""
    return cast(dt.date, as_day(day).item())


def as_days(dates: pd.Series, blank: Day | None = None) -> Days:
    """Converts a date column to an array of days. If `blank` is given, it replaces each missing date."""
    days = dates.to_numpy().astype(DAY)
    return days if blank is None else np.where(np.isnat(days), blank, days)


def as_objects(values: pd.Series) -> Objects:
    """Converts a column of text or booleans to an array of objects, with None for each blank."""
    objects = np.full(len(values), None)
    filled = ~np.asarray(values.array.isna())
    if filled.any():
        objects[filled] = np.asarray(values.array if filled.all() else values.array[filled], dtype=object)
    return objects


def columns_of(rows: pd.DataFrame) -> dict[str, NDArray[Any]]:
    """Returns a table's columns as arrays, by name."""
    return {str(name): column.to_numpy() for name, column in rows.items()}


def year_of(day: Day) -> int:
    """Returns the calendar year of a day."""
    return int(day.astype("datetime64[Y]").astype(int)) + 1970


def months_before(day: Day, months: int) -> Day:
    """Returns the same day of an earlier month, or that month's last day if the month is too short."""
    return as_day(pd.Timestamp(day) - pd.DateOffset(months=months))


def window_start(day: Day, window: str) -> Day:
    """Returns the day before the first day of a period, such as `3 months`, that ends on `day`."""
    count, unit = window.split()
    return months_before(day, int(count)) if unit.startswith("month") else day - int(count) * ONE_DAY


def positions(mask: Mask) -> list[int]:
    """Returns the positions at which a mask is true, as a list to loop over."""
    return np.flatnonzero(mask).tolist()


def pick(values: NDArray[Any], rows: Ints, blank: Any) -> NDArray[Any]:
    """Returns `values[rows]`, with `blank` wherever a row is -1."""
    if not len(values):
        return np.full(np.shape(rows), blank, dtype=values.dtype)
    return np.where(rows >= 0, values[rows], blank)


class AsOf:
    """Finds the row in force for a key on a day: the key's latest row that is dated on or before that day."""

    # Each key and day are packed into one sortable number, key * _SPAN + day, so that one binary search finds a row.
    _SPAN = 1 << 23  # This is more days than lie between EARLIEST and LATEST.

    def __init__(self, keys: Ints, days: Days) -> None:
        stamps = self._stamp(keys, days)
        order = np.argsort(stamps, kind="stable")
        # A sentinel that sorts before every key lets each search land on some entry, with no special case.
        self._stamps = np.append(np.iinfo(np.int64).min, stamps[order])
        self._order = np.append(-1, order)

    def rows(self, keys: Ints, days: Days | Day) -> Ints:
        """Returns the row in force for each key and day, or -1. Among rows of one day, the last wins."""
        position = np.maximum(self._stamps.searchsorted(self._stamp(keys, days), side="right") - 1, 0)
        return np.where(self._stamps[position] // self._SPAN == keys, self._order[position], -1)

    def _stamp(self, keys: Ints, days: Days | Day) -> NDArray[np.int64]:
        return keys.astype(np.int64) * self._SPAN + np.asarray(days - EARLIEST).astype(np.int64)
