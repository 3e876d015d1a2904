"""The currency that each security is quoted in, through time."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import (
    DAY,
    EARLIEST,
    AsOf,
    Day,
    Days,
    Floats,
    Ints,
    Mask,
    Objects,
    as_days,
    as_objects,
    pick,
)
from index_pipelines.market.events import Events
from index_pipelines.market.kinds import Action
from index_pipelines.market.securities import Securities
from index_pipelines.rulebook.currencies import major_unit


@dataclass(frozen=True)
class CurrencyChange:
    """A change of a security's quote currency. `by_event` is false if only a row of `securities` reports it."""

    security: int
    date: Day
    old: str
    new: str
    by_event: bool


class QuoteCurrencies:
    """The quote currency of every security on every day.

    A security's first currency holds from the start. A redenomination, or a later row of `securities`, changes it.
    """

    def __init__(self, securities: Securities, events: Events) -> None:
        order = np.lexsort((securities.row_start, securities.row_security))
        row_securities = securities.row_security[order]
        row_starts = securities.row_start[order]
        row_currencies = as_objects(securities.rows["currency"])[order]
        is_first_row = np.diff(row_securities, prepend=-1) != 0
        self.first: Objects = row_currencies[is_first_row]
        """Each security's first quote currency."""
        self.first_code, self.first_currencies = pd.factorize(self.first)

        # Each report of a new currency is (security, date, whether a row of `securities` reports it, currency). On one
        # day, an event therefore sorts before a row.
        changed_rows = np.flatnonzero(~is_first_row & (row_currencies != np.roll(row_currencies, 1)))
        reports = [(int(row_securities[row]), row_starts[row], True, row_currencies[row]) for row in changed_rows]
        redenominations = events.take(events.action == Action.REDENOMINATION)
        for security, date, currency in zip(
            redenominations.security, redenominations.ex_date, redenominations.currency, strict=True
        ):
            reports.append((int(security), date, False, currency))
        self.changes: list[CurrencyChange] = []
        current = self.first.copy()
        for security, date, by_row, currency in sorted(reports):
            if currency != current[security]:
                self.changes.append(CurrencyChange(security, date, current[security], currency, not by_row))
                current[security] = currency

        self._currencies = np.append(self.first, np.array([change.new for change in self.changes], dtype=object))
        self._as_of = AsOf(
            np.append(securities.all, np.array([change.security for change in self.changes], dtype=np.intp)),
            np.append(np.full(len(self.first), EARLIEST), np.array([change.date for change in self.changes], DAY)),
        )

    def on(self, securities: Ints, days: Days | Day) -> Objects:
        """Returns each security's quote currency on its day."""
        if not self.changes:
            return self.first[securities]
        return pick(self._currencies, self._as_of.rows(securities, days), None)

    def units(self, securities: Ints, closes: pd.DataFrame) -> tuple[Floats, Objects, Mask]:
        """Works out how to convert some closes, each with a `date` and a `currency`, to their quote currencies.

        Returns the factor for each close (100 from pounds to pence), its security's quote currency, and a mask of the
        closes that have no factor because they are in another currency altogether.
        """
        stated_in = as_objects(closes["currency"])
        quoted_in = np.full(len(closes), None)
        known_rows = np.flatnonzero((securities >= 0) & closes["currency"].notna().to_numpy())
        quoted_in[known_rows] = self.on(securities[known_rows], as_days(closes["date"])[known_rows])
        scale = np.ones(len(closes))
        differing = known_rows[stated_in[known_rows] != quoted_in[known_rows]]
        for source, target in set(zip(stated_in[differing], quoted_in[differing], strict=True)):
            stated_major, stated_unit = major_unit(source)
            quoted_major, quoted_unit = major_unit(target)
            pair_rows = differing[(stated_in[differing] == source) & (quoted_in[differing] == target)]
            scale[pair_rows] = stated_unit / quoted_unit if stated_major == quoted_major else np.nan
        return scale, quoted_in, np.isnan(scale)
