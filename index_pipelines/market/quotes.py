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
    """A new quote currency. `by_event` is false where only a `securities` row tells of it."""

    security: int
    date: Day
    old: str
    new: str
    by_event: bool


class QuoteCurrencies:
    """A security's first currency holds from the start. A redenomination, or a later row, changes it."""

    def __init__(self, securities: Securities, events: Events) -> None:
        order = np.lexsort((securities.row_start, securities.row_security))
        owner, start = securities.row_security[order], securities.row_start[order]
        currency = as_objects(securities.rows["currency"])[order]
        first = np.diff(owner, prepend=-1) != 0
        self.first: Objects = currency[first]
        self.first_code, self.first_currencies = pd.factorize(self.first)

        restated = np.flatnonzero(~first & (currency != np.roll(currency, 1)))
        redenominations = events.take(events.action == Action.REDENOMINATION)
        news = [(int(owner[at]), start[at], True, currency[at]) for at in restated] + [
            (int(security), date, False, new)
            for security, date, new in zip(
                redenominations.security, redenominations.ex_date, redenominations.currency, strict=True
            )
        ]
        self.changes: list[CurrencyChange] = []
        current = self.first.copy()
        for security, date, by_row, new in sorted(news):
            if new != current[security]:
                self.changes.append(CurrencyChange(security, date, current[security], new, not by_row))
                current[security] = new

        self._currencies = np.append(self.first, np.array([change.new for change in self.changes], dtype=object))
        self._as_of = AsOf(
            np.append(securities.all, np.array([change.security for change in self.changes], dtype=np.intp)),
            np.append(np.full(len(self.first), EARLIEST), np.array([change.date for change in self.changes], DAY)),
        )

    def on(self, securities: Ints, days: Days | Day) -> Objects:
        """Each security's quote currency on its day."""
        if not self.changes:
            return self.first[securities]
        return pick(self._currencies, self._as_of.rows(securities, days), None)

    def units(self, securities: Ints, closes: pd.DataFrame) -> tuple[Floats, Objects, Mask]:
        """For closes with a `date` and `currency`: the factor to the quote currency, that, and where there is none."""
        stated, quoted_in = as_objects(closes["currency"]), np.full(len(closes), None)
        known = np.flatnonzero((securities >= 0) & closes["currency"].notna().to_numpy())
        quoted_in[known] = self.on(securities[known], as_days(closes["date"])[known])
        scale, differing = np.ones(len(closes)), known[stated[known] != quoted_in[known]]
        for source, target in set(zip(stated[differing], quoted_in[differing], strict=True)):
            (major, unit), (quoted_major, quoted_unit) = major_unit(source), major_unit(target)
            own = differing[(stated[differing] == source) & (quoted_in[differing] == target)]
            scale[own] = unit / quoted_unit if major == quoted_major else np.nan
        return scale, quoted_in, np.isnan(scale)
