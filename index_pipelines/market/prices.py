"""Raw closes and volumes, as arrays of dates by securities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import (
    DAY,
    EARLIEST,
    LATEST,
    DatedValues,
    Day,
    Days,
    Floats,
    Ints,
    MarkedValues,
    as_days,
)
from index_pipelines.market.securities import Securities


@dataclass(frozen=True)
class EarlierPrices:
    """A summary of the prices before `start`, so that a daily run need not read them.

    `rows` has each security's `first_date`, `last_date`, `last_close` and `close_count`.
    """

    start: Day
    rows: pd.DataFrame


class Prices:
    """The closes and volumes, with a column for each security and a row for each date on which anything traded.

    Row 0 has each security's last close from `EarlierPrices`, if there is one. A missing value is NaN.
    """

    @classmethod
    def from_rows(cls, rows: pd.DataFrame, securities: Securities, earlier: EarlierPrices | None = None) -> "Prices":
        """Builds the prices from rows of the `prices` table. Rows of unknown securities are left out."""
        date_codes, dates = pd.factorize(rows["date"], sort=True)
        row_securities = securities.positions(rows["security_id"])
        # A slice selects every row without copying, in the usual case that every security is known.
        known_rows = slice(None) if (row_securities >= 0).all() else row_securities >= 0
        ids = securities.index
        # Each row's position in the flattened matrix. The dates start at row 1, after the earlier closes.
        cells = ((date_codes + 1) * len(ids) + row_securities)[known_rows]
        volumes = rows["volume"].to_numpy()

        def as_matrix(values: Floats) -> Floats:
            matrix = np.full((len(dates) + 1, len(ids)), np.nan)
            matrix.ravel()[cells] = values[known_rows]
            return matrix

        closes = as_matrix(rows["close"].to_numpy())
        return cls(dates.to_numpy().astype(DAY), ids, closes, lambda: as_matrix(volumes), earlier)

    @classmethod
    def from_columns(cls, closes: pd.DataFrame, ids: pd.Index) -> "Prices":
        """Builds the prices from closes in date order, with a column for each security and a close on each date."""
        values = closes.reindex(columns=ids).to_numpy()
        # The matrix keeps the frame's memory layout, because transposing it takes longer than calculating the levels.
        matrix = np.empty_like(values, shape=(len(closes) + 1, len(ids)))
        matrix[0] = np.nan
        matrix[1:] = values
        return cls(closes.index.to_numpy().astype(DAY), ids, matrix, lambda: np.full(matrix.shape, np.nan), None)

    def __init__(
        self, dates: Days, ids: pd.Index, close: Floats, volume: Callable[[], Floats], earlier: EarlierPrices | None
    ) -> None:
        self.dates: Days = np.concatenate([[EARLIEST], dates])
        self.close = close
        self._volume = volume
        self._start = earlier.start if earlier else EARLIEST
        self.earlier_date: Days = np.full(len(ids), EARLIEST)
        """The date of each security's close in row 0, or EARLIEST if it has none."""
        self._earlier_first = np.full(len(ids), LATEST)
        self._earlier_count = np.zeros(len(ids))
        if earlier:
            summary = earlier.rows.set_index("security_id").reindex(ids)
            self.close[0] = summary["last_close"]
            self.earlier_date = as_days(summary["last_date"], blank=EARLIEST)
            self._earlier_first = as_days(summary["first_date"], blank=LATEST)
            self._earlier_count = summary["close_count"].fillna(0).to_numpy(dtype=float)
        self.close.flags.writeable = False

    def _check_was_read(self, day: Day) -> None:
        """Checks that a day is not before the first day whose prices were read.

        A run that resumes reads only recent prices. This error tells it to start again with all of them.
        """
        if day < self._start:
            raise DataError(f"the prices of {day} were not read.")

    @cached_property
    def volume(self) -> Floats:
        """Returns the matrix of shares traded, with NaN where the volume is unknown."""
        return self._volume()

    @cached_property
    def _latest_row(self) -> NDArray[np.int32]:
        """Returns, for each cell, the row of the security's latest close up to that date, or 0 if it has none."""
        rows = np.arange(len(self.dates), dtype=np.int32)[:, None] * ~np.isnan(self.close)
        return np.maximum.accumulate(rows, axis=0, out=rows)

    @cached_property
    def first_close_date(self) -> Days:
        """Returns the date of each security's first close, or LATEST if it has none."""
        rows = (~np.isnan(self.close)).argmax(axis=0)
        return np.where(rows > 0, self.dates[rows], self._earlier_first)

    def close_count(self, day: Day) -> Floats:
        """Returns how many closes each security has had by a day."""
        return np.asarray(self._close_counts[self.row_of(day)] - self._close_counts[0] + self._earlier_count)

    @cached_property
    def _close_counts(self) -> NDArray[np.int32]:
        return np.cumsum(~np.isnan(self.close), axis=0, dtype=np.int32)

    def row_of(self, days: Days | Day) -> Ints:
        """Returns the row of the last date on or before each day."""
        return np.asarray(self.dates.searchsorted(days, side="right") - 1)

    def rows_in(self, after: Day, through: Day) -> slice:
        """Returns the rows dated after one day, up to and including another."""
        self._check_was_read(after)
        return slice(int(self.row_of(after)) + 1, int(self.row_of(through)) + 1)

    def latest(self, securities: Ints, days: Days | Day) -> DatedValues:
        """Returns each security's last close on or before its day, and that close's date (NaN and EARLIEST if none)."""
        rows: np.ndarray = np.broadcast_to(self.row_of(days), securities.shape)
        if np.isnan(self.close[rows, securities]).any():
            rows = self._latest_row[rows, securities]
        dates = np.where(rows > 0, self.dates[rows], self.earlier_date[securities])
        is_known = dates <= days
        return DatedValues(
            np.where(is_known, self.close[rows, securities], np.nan), np.where(is_known, dates, EARLIEST)
        )

    def has_traded(self, security: int, after: Day, through: Day) -> bool | None:
        """Says whether a security has a close after one day, up to and including another.

        The answer is None if only prices that were not read could tell. A close with a volume of zero does not count,
        because vendors repeat the last price of a halted stock.
        """
        rows = slice(int(self.row_of(after)) + 1, int(self.row_of(through)) + 1)
        has_close = ~np.isnan(self.close[rows, security])
        if has_close.any() and (self.volume[rows, security][has_close] != 0).any():
            return True
        return None if self.earlier_date[security] > after else False

    def next_close_date(self, security: int, day: Day) -> Day:
        """Returns the date of a security's first close on or after a day, or LATEST if there is none."""
        if day <= self.earlier_date[security]:
            return Day(self.earlier_date[security])
        start = int(self.dates.searchsorted(day))
        offsets = np.flatnonzero(~np.isnan(self.close[start:, security]))
        return Day(self.dates[start + offsets[0]]) if len(offsets) else LATEST

    def grid(self, days: Days, securities: Ints) -> MarkedValues:
        """Returns each security's last close on or before each day, and a mask of the closes that are carried.

        `securities` must be sorted. If no close is carried, the closes can be a read-only view.
        """
        self._check_was_read(days[0])
        rows = self.row_of(days)
        # Slices and whole rows copy several times faster than single cells.
        closes = self.close[rows[0] : rows[-1] + 1]
        if len(securities) < closes.shape[1]:
            closes = closes.take(securities, axis=1)
        if (rows[1:] - rows[:-1] != 1).any():
            closes = closes[rows - rows[0]]
        carried = np.isnan(closes)
        carried[self.dates[rows] != days] = True
        if carried.any():
            closes = np.require(closes, requirements="W")
            day_rows, columns = np.nonzero(carried)
            closes[day_rows, columns] = self.latest(securities[columns], days[day_rows]).values
        return MarkedValues(closes, carried)
