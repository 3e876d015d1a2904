"""What each security is on a given day. A security is known by its position in the sorted ids."""

from collections.abc import Mapping
from functools import cached_property
from itertools import repeat

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.market.arrays import EARLIEST, AsOf, Day, Days, Ints, Mask, Objects, as_days, as_objects, pick

_FEWEST_IDS_FOR_ARROW = 200


class Securities:
    """The `securities` table, with its defaults filled in."""

    def __init__(self, rows: pd.DataFrame, first_ids: Mapping[str, str] | None = None) -> None:
        self.index = pd.Index(sorted(set(rows["security_id"].tolist())), dtype="str")
        self.ids: Objects = self.index.to_numpy(dtype=object)
        self._positions = {security_id: position for position, security_id in enumerate(self.ids)}
        # A later id of a security leads to the same position as its first id.
        self._positions |= {
            later_id: self._positions[first_id]
            for later_id, first_id in (first_ids or {}).items()
            if first_id in self._positions
        }
        self._lookup = arrow.array(list(self._positions), arrow.large_string())
        # The extra last entry is what an unknown id, with the index -1, picks.
        self._lookup_positions = np.array([*self._positions.values(), -1], np.intp)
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
        """Returns the position of each id, or -1 for an id that the table lacks."""
        # Arrow hashes all the known ids on each call, which pays off only if many are looked up.
        if len(ids) < max(len(self.ids), _FEWEST_IDS_FOR_ARROW):
            return np.fromiter(map(self._positions.get, ids.tolist(), repeat(-1)), np.intp, len(ids))
        matches = pc.index_in(arrow.array(ids, self._lookup.type, from_pandas=True), self._lookup)
        return np.asarray(self._lookup_positions[np.asarray(matches.fill_null(-1))])

    def known(self, securities: Ints, days: Days | Day) -> Mask:
        """Says whether each security has a row in force on its day."""
        return self._as_of.rows(securities, days) >= 0

    def fact(self, column: str, securities: Ints, days: Days | Day) -> Objects:
        """Returns each security's value in a text or boolean column on its day, or None if it is blank."""
        if column not in self._columns:
            self._columns[column] = as_objects(self.rows[column])
        return pick(self._columns[column], self._as_of.rows(securities, days), None)

    def stated_listing_date(self, securities: Ints, days: Days | Day) -> Days:
        """Returns the `listing_date` in each security's row in force, or NaT if it is blank."""
        return pick(self._listing_dates, self._as_of.rows(securities, days), np.datetime64("NaT", "D"))

    @cached_property
    def _listing_dates(self) -> Days:
        return as_days(self.rows["listing_date"])
