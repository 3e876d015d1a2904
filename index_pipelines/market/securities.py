"""What each security is on a given day. A security is known by its position in the sorted ids."""

from collections.abc import Mapping
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.market.arrays import EARLIEST, AsOf, Day, Days, Ints, Mask, Objects, as_days, as_objects, pick


class Securities:
    """The `securities` table, with its defaults filled in."""

    def __init__(self, rows: pd.DataFrame, first_ids: Mapping[str, str] | None = None) -> None:
        self.index = pd.Index(sorted(set(rows["security_id"].tolist())), dtype="str")
        self.ids: Objects = self.index.to_numpy(dtype=object)
        self._positions = {name: at for at, name in enumerate(self.ids)}
        # An id that a security has taken since finds it too.
        self._positions |= {
            new: self._positions[old] for new, old in (first_ids or {}).items() if old in self._positions
        }
        self._lookup = arrow.array(list(self._positions), arrow.large_string())
        self._found = np.array([*self._positions.values(), -1], np.intp)
        self.all: Ints = np.arange(len(self.ids))
        self.rows = rows.assign(
            issuer_id=rows["issuer_id"].fillna(rows["security_id"]),
            country_of_incorporation=rows["country_of_incorporation"].fillna(rows["country"]),
        )
        self.row_security = self.positions(rows["security_id"])
        self.row_start = as_days(rows["valid_from"], blank=EARLIEST)
        self._as_of = AsOf(self.row_security, self.row_start)
        self._columns: dict[str, Objects] = {}

    def positions(self, ids: pd.Series | pd.Index) -> Ints:
        """The position of each id, or -1 for one that the table lacks."""
        # Arrow hashes every id that there is on each call, which pays only for many.
        if len(ids) < max(len(self.ids), 200):
            return np.fromiter(map(self._positions.get, ids.tolist(), repeat(-1)), np.intp, len(ids))
        found = pc.index_in(arrow.array(ids, self._lookup.type, from_pandas=True), self._lookup)
        return np.asarray(self._found[np.asarray(found.fill_null(-1))])

    def known(self, securities: Ints, days: Days | Day) -> Mask:
        """Whether each security has a row in force on its day."""
        return self._as_of.rows(securities, days) >= 0

    def fact(self, column: str, securities: Ints, days: Days | Day) -> Objects:
        """A text or flag column for each security on its day; None if blank."""
        if column not in self._columns:
            self._columns[column] = as_objects(self.rows[column])
        return pick(self._columns[column], self._as_of.rows(securities, days), None)

    def stated_listing_date(self, securities: Ints, days: Days | Day) -> Days:
        """The `listing_date` of each security's row in force; NaT if blank."""
        return pick(self._listing_dates, self._as_of.rows(securities, days), np.datetime64("NaT", "D"))

    @cached_property
    def _listing_dates(self) -> Days:
        return as_days(self.rows["listing_date"])
