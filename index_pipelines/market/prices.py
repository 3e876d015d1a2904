"""Raw closes and volumes, as arrays of dates by securities."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from index_pipelines.errors import DataError
from index_pipelines.market.arrays import DAY, EARLIEST, LATEST, Day, Days, Floats, Ints, Mask, as_days
from index_pipelines.market.securities import Securities


@dataclass(frozen=True)
class EarlierPrices:
    """What stands in for the prices before `start`, so that a daily run need not read them.

    `rows` has each security's `first_date`, `last_date`, `last_close` and `close_count`.
    """

    start: Day
    rows: pd.DataFrame


class Prices:
    """One row for each date on which anything traded. Row 0 has each security's last earlier close, if any."""

    @classmethod
    def from_rows(cls, rows: pd.DataFrame, securities: Securities, earlier: EarlierPrices | None = None) -> "Prices":
        """From the `prices` table."""
        date_codes, dates = pd.factorize(rows["date"], sort=True)
        owners = securities.positions(rows["security_id"])
        known = slice(None) if (owners >= 0).all() else owners >= 0
        ids = securities.index
        cells = ((date_codes + 1) * len(ids) + owners)[known]
        volumes = rows["volume"].to_numpy()

        def spread(values: Floats) -> Floats:
            matrix = np.full((len(dates) + 1, len(ids)), np.nan)
            matrix.ravel()[cells] = values[known]
            return matrix

        return cls(
            dates.to_numpy().astype(DAY), ids, spread(rows["close"].to_numpy()), lambda: spread(volumes), earlier
        )

    @classmethod
    def from_columns(cls, closes: pd.DataFrame, ids: pd.Index) -> "Prices":
        """From closes by date, in order, with a column for each security. Each date has at least one."""
        values = closes.reindex(columns=ids).to_numpy()
        # In the frame's own layout: to transpose it takes longer than the levels do.
        matrix = np.empty_like(values, shape=(len(closes) + 1, len(ids)))
        matrix[0], matrix[1:] = np.nan, values
        return cls(closes.index.to_numpy().astype(DAY), ids, matrix, lambda: np.full(matrix.shape, np.nan), None)

    def __init__(
        self, dates: Days, ids: pd.Index, close: Floats, volume: Callable[[], Floats], earlier: EarlierPrices | None
    ) -> None:
        self.dates: Days = np.concatenate([[EARLIEST], dates])
        self.close, self._volume = close, volume
        self._start = earlier.start if earlier else EARLIEST
        self.earlier_date: Days = np.full(len(ids), EARLIEST)
        self._earlier_first, self._earlier_count = np.full(len(ids), LATEST), np.zeros(len(ids))
        if earlier:
            summary = earlier.rows.set_index("security_id").reindex(ids)
            self.close[0] = summary["last_close"]
            self.earlier_date = as_days(summary["last_date"], blank=EARLIEST)
            self._earlier_first = as_days(summary["first_date"], blank=LATEST)
            self._earlier_count = summary["close_count"].fillna(0).to_numpy(dtype=float)
        self.close.flags.writeable = False

    def _require(self, day: Day) -> None:
        if day < self._start:
            raise DataError(f"the prices of {day} were not read.")

    @cached_property
    def volume(self) -> Floats:
        """Shares traded, NaN where unknown."""
        return self._volume()

    @cached_property
    def _latest_row(self) -> NDArray[np.int32]:
        rows = np.arange(len(self.dates), dtype=np.int32)[:, None] * ~np.isnan(self.close)
        return np.maximum.accumulate(rows, axis=0, out=rows)

    @cached_property
    def first_close_date(self) -> Days:
        """For each security; LATEST if it has no close."""
        rows = (~np.isnan(self.close)).argmax(axis=0)
        return np.where(rows > 0, self.dates[rows], self._earlier_first)

    def close_count(self, day: Day) -> Floats:
        """How many closes each security has had by a day."""
        return np.asarray(self._close_counts[self.row_of(day)] - self._close_counts[0] + self._earlier_count)

    @cached_property
    def _close_counts(self) -> NDArray[np.int32]:
        return np.cumsum(~np.isnan(self.close), axis=0, dtype=np.int32)

    def row_of(self, days: Days | Day) -> Ints:
        """The row of the last date on or before each day."""
        return np.asarray(self.dates.searchsorted(days, side="right") - 1)

    def rows_in(self, after: Day, through: Day) -> slice:
        """The rows dated after one day, up to and including another."""
        self._require(after)
        return slice(int(self.row_of(after)) + 1, int(self.row_of(through)) + 1)

    def latest(self, securities: Ints, days: Days | Day) -> tuple[Floats, Days]:
        """Each security's last close on or before its day, and that close's date (NaN and EARLIEST if none)."""
        rows: np.ndarray = np.broadcast_to(self.row_of(days), securities.shape)
        if np.isnan(self.close[rows, securities]).any():
            rows = self._latest_row[rows, securities]
        dates = np.where(rows > 0, self.dates[rows], self.earlier_date[securities])
        known = dates <= days
        return np.where(known, self.close[rows, securities], np.nan), np.where(known, dates, EARLIEST)

    def has_traded(self, security: int, after: Day, through: Day) -> bool | None:
        """Says whether a security has a close after one day, up to another. None if only unread prices could tell.

        A close with a volume of zero does not count, as vendors repeat the last price of a halted stock.
        """
        rows = slice(int(self.row_of(after)) + 1, int(self.row_of(through)) + 1)
        closed = ~np.isnan(self.close[rows, security])
        if closed.any() and (self.volume[rows, security][closed] != 0).any():
            return True
        return None if self.earlier_date[security] > after else False

    def next_close_date(self, security: int, day: Day) -> Day:
        """The date of a security's first close on or after a day; LATEST if there is none."""
        if day <= self.earlier_date[security]:
            return Day(self.earlier_date[security])
        start = int(self.dates.searchsorted(day))
        later = np.flatnonzero(~np.isnan(self.close[start:, security]))
        return Day(self.dates[start + later[0]]) if len(later) else LATEST

    def grid(self, days: Days, securities: Ints) -> tuple[Floats, Mask]:
        """The last close on or before each day for each (sorted) security, and where that is not the day's own.

        Where none is carried, the closes can be a read-only view.
        """
        self._require(days[0])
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
            day_at, column = np.nonzero(carried)
            closes[day_at, column] = self.latest(securities[column], days[day_at])[0]
        return closes, carried
