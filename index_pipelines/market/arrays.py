"""Days and arrays, in the forms that the calculation works on."""

import datetime as dt
from typing import Any, cast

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


def as_day(date: dt.date | Day) -> Day:
    """A date of any kind as a day."""
    return np.datetime64(cast(dt.date, date), "D")


def as_date(day: Day) -> dt.date:
    """A day as the standard library's date."""
    return cast(dt.date, as_day(day).item())


def as_days(dates: pd.Series, blank: Day | None = None) -> Days:
    """A date column as days."""
    days = dates.to_numpy().astype(DAY)
    return days if blank is None else np.where(np.isnat(days), blank, days)


def as_objects(values: pd.Series) -> Objects:
    """A text or flag column, with None for blanks."""
    objects, filled = np.full(len(values), None), ~np.asarray(values.array.isna())
    if filled.any():
        objects[filled] = np.asarray(values.array if filled.all() else values.array[filled], dtype=object)
    return objects


def columns_of(rows: pd.DataFrame) -> dict[str, NDArray[Any]]:
    """A table's columns as arrays."""
    return {str(name): column.to_numpy() for name, column in rows.items()}


def year_of(day: Day) -> int:
    """The calendar year of a day."""
    return int(day.astype("datetime64[Y]").astype(int)) + 1970


def months_before(day: Day, months: int) -> Day:
    """The same day of an earlier month, or that month's last day."""
    return as_day(pd.Timestamp(day) - pd.DateOffset(months=months))


def window_start(day: Day, window: str) -> Day:
    """The day before the first of a period such as `3 months` that ends on `day`."""
    count, unit = window.split()
    return months_before(day, int(count)) if unit.startswith("month") else day - int(count) * ONE_DAY


def positions(mask: Mask) -> list[int]:
    """Where a mask is true, to loop over."""
    return np.flatnonzero(mask).tolist()


def pick(values: NDArray[Any], rows: Ints, blank: Any) -> NDArray[Any]:
    """`values[rows]`, with `blank` where a row is -1."""
    if not len(values):
        return np.full(np.shape(rows), blank, dtype=values.dtype)
    return np.where(rows >= 0, values[rows], blank)


class AsOf:
    """Finds the row in force for a key on a day: its latest one dated on or before that day."""

    _SPAN = 1 << 23  # more days than lie between EARLIEST and LATEST

    def __init__(self, keys: Ints, days: Days) -> None:
        stamps = self._stamp(keys, days)
        self._order = np.argsort(stamps, kind="stable")
        # A first entry that is before every key spares each search a test for none.
        self._stamps = np.append(np.iinfo(np.int64).min, stamps[self._order])
        self._order = np.append(-1, self._order)

    def rows(self, keys: Ints, days: Days | Day) -> Ints:
        """The row for each key and day, or -1. Among rows of one day, the last wins."""
        at = np.maximum(self._stamps.searchsorted(self._stamp(keys, days), side="right") - 1, 0)
        return np.where(self._stamps[at] // self._SPAN == keys, self._order[at], -1)

    def _stamp(self, keys: Ints, days: Days | Day) -> NDArray[np.int64]:
        return keys.astype(np.int64) * self._SPAN + np.asarray(days - EARLIEST).astype(np.int64)
