"""Exchange rates between any two currencies, from whichever pairs were loaded."""

from collections.abc import Iterator
from itertools import pairwise

import numpy as np
import pandas as pd

from index_pipelines.market.arrays import EARLIEST, DatedValues, Days, Floats, Objects, as_days, pick
from index_pipelines.rulebook.currencies import major_unit

# A cross rate may chain this many loaded pairs, as SEK to EUR to USD to JPY does.
_MOST_LEGS = 3


class Rates:
    """The exchange rates of the `fx` table, with the inverses, crosses and minor units that follow from them.

    The rate of a day is the latest one on or before that day.
    """

    def __init__(self, rows: pd.DataFrame) -> None:
        # Each pair of currencies has series of three parts: whether it is as quoted, its dates, and its rates.
        series_by_pair: dict[tuple[str, str], list[tuple[bool, Days, Floats]]] = {}
        loaded_pairs = rows.groupby(["base", "quote"]) if len(rows) else ()
        for (base, quote), pair_rows in loaded_pairs:
            base, base_unit = major_unit(str(base))
            quote, quote_unit = major_unit(str(quote))
            rates = pair_rows["rate"].to_numpy() * (quote_unit / base_unit)
            series_by_pair.setdefault((base, quote), []).append((True, as_days(pair_rows["date"]), rates))
            series_by_pair.setdefault((quote, base), []).append((False, as_days(pair_rows["date"]), 1 / rates))
        self._series: dict[tuple[str, str], tuple[Days, Floats]] = {}
        self._neighbours: dict[str, list[str]] = {}
        for (base, quote), pair_series in sorted(series_by_pair.items()):
            # On a day with both, the rate as quoted comes last, and so wins over the inverse.
            pair_series.sort(key=lambda series: series[0])
            all_dates = np.concatenate([dates for _, dates, _ in pair_series])
            all_rates = np.concatenate([rates for _, _, rates in pair_series])
            order = np.argsort(all_dates, kind="stable")
            self._series[base, quote] = (all_dates[order], all_rates[order])
            self._neighbours.setdefault(base, []).append(quote)

    @property
    def currencies(self) -> list[str]:
        """Lists the currencies that have any rate."""
        return list(self._neighbours)

    def rate(self, source: str, target: str, days: Days) -> DatedValues:
        """Returns each day's units of `target` for one of `source` (NaN if unknown), and the oldest rate's date.

        Each day takes the route whose oldest rate is the most recent, and among such routes the shortest.
        """
        source, source_unit = major_unit(source)
        target, target_unit = major_unit(target)
        if source == target:
            return DatedValues(np.full(len(days), source_unit / target_unit), days)
        best_rates = np.full(len(days), np.nan)
        best_dates = np.full(len(days), EARLIEST)
        for route in self._routes(source, target):
            stale_rows = np.flatnonzero(best_dates < days)
            if not len(stale_rows):
                break
            rates, dates = self._rates_along(route, days[stale_rows])
            is_fresher = dates > best_dates[stale_rows]
            best_rates[stale_rows[is_fresher]] = rates[is_fresher]
            best_dates[stale_rows[is_fresher]] = dates[is_fresher]
        return DatedValues(best_rates * (source_unit / target_unit), best_dates)

    def rates(self, sources: Objects, targets: Objects, days: Days) -> DatedValues:
        """Returns what `rate` does, but with a separate pair of currencies for each entry of `days`."""
        rates = np.ones(len(days))
        dates = days.copy()
        differing = np.flatnonzero(sources != targets)
        for source, target in set(zip(sources[differing], targets[differing], strict=True)):
            pair_rows = differing[(sources[differing] == source) & (targets[differing] == target)]
            rates[pair_rows], dates[pair_rows] = self.rate(source, target, days[pair_rows])
        return DatedValues(rates, dates)

    def _routes(self, source: str, target: str) -> Iterator[tuple[str, ...]]:
        """Yields each chain of currencies from `source` to `target` through loaded pairs, shortest first."""
        routes: list[tuple[str, ...]] = [(source,)]
        for _ in range(_MOST_LEGS):
            routes = [
                (*route, currency)
                for route in routes
                for currency in self._neighbours.get(route[-1], [])
                if currency not in route
            ]
            yield from (route for route in routes if route[-1] == target)
            routes = [route for route in routes if route[-1] != target]

    def _rates_along(self, route: tuple[str, ...], days: Days) -> tuple[Floats, Days]:
        """Returns each day's product of the rates along a route, and the date of the oldest of those rates."""
        rates = np.ones(len(days))
        oldest_dates = days
        for leg in pairwise(route):
            leg_dates, leg_rates = self._series[leg]
            rows = leg_dates.searchsorted(days, side="right") - 1
            rates = rates * pick(leg_rates, rows, np.nan)
            oldest_dates = np.minimum(oldest_dates, pick(leg_dates, rows, EARLIEST))
        return rates, oldest_dates
