"""The `weights` table in the form that the engine takes."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipelines.calculation.price_grid import Composition
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import Day, as_days
from index_pipelines.market.securities import Securities
from index_pipelines.review.dates import Review, reviews_in


class Compositions:
    """An index's reviews, with the members and index shares of each."""

    def __init__(self, calendar: pd.DataFrame, weights: pd.DataFrame, securities: Securities) -> None:
        self.reviews: Sequence[Review] = reviews_in(calendar)
        dates = as_days(weights["implementation_date"])
        order = np.argsort(dates.astype(np.int64), kind="stable")
        self._dates, self.members = dates[order], securities.positions(weights["security_id"])[order]
        self._shares = weights["index_shares"].to_numpy()[order]
        self._capping = (weights["weight"] / weights["uncapped_weight"]).to_numpy()[order]

    def between(self, start: Day, end: Day) -> list[Composition]:
        """The review behind the close of `start`, and those implemented from then until the eve of `end`."""
        days = np.array([review.implementation_date for review in self.reviews])
        in_force = max(int(days.searchsorted(start)) - 1, 0)
        days = days[in_force : max(int(days.searchsorted(end)), in_force + 1)]
        firsts, lasts = self._dates.searchsorted(days), self._dates.searchsorted(days, "right")
        compositions = []
        for day, first, last in zip(days, firsts, lasts, strict=True):
            if first == last:
                raise DataError(f"the review of {day} has no weights. Materialise those first.")
            rows = slice(first, last)
            compositions.append(Composition(day, self.members[rows], self._shares[rows], self._capping[rows]))
        return compositions
