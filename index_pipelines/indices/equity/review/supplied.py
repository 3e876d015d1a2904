"""Reviews whose members someone else decides, read from the `compositions` table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, suggestion
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.review.dates import Review, review_on
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.universe import universe_rows
from index_pipelines.indices.equity.review.weighting.pro_forma import carried, held_shares
from index_pipelines.indices.equity.review.weighting.weights import weight_rows
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.market.arrays import Day, Days, Floats, Ints, as_day, as_days
from index_pipelines.rulebook.model import Rulebook

# Published weights are rounded, and leave out a fund's cash.
WEIGHT_SUM_TOLERANCE = 0.01


class Supplied:
    """One index's compositions."""

    def __init__(self, rulebook: Rulebook, index_market: IndexMarket) -> None:
        self._rulebook, self._index_market = rulebook, index_market
        table = index_market.market.table("compositions")
        rows = table[table["index_id"] == rulebook.id]
        dates, members = as_days(rows["date"]), index_market.market.securities.positions(rows["security_id"])
        order = np.argsort(
            dates.astype(np.int64) * (len(index_market.market.securities.ids) + 1) + members, kind="stable"
        )
        dates, self._members = dates[order], members[order]
        starts = np.flatnonzero(np.diff(dates.astype(np.int64), prepend=np.iinfo(np.int32).min))
        self._dates, self._bounds = dates[starts], [*starts.tolist(), len(dates)]
        self._ids, self._order = rows["security_id"], order
        self._values = {name: rows[name].to_numpy()[order] for name in ("index_shares", "weight")}
        shares, weights = self._values.values()
        self._held = np.where(np.isnan(shares), weights, shares) > 0
        self._base = as_day(rulebook.base_date)
        if rows.empty:
            hint = suggestion(rulebook.id, table["index_id"].unique())
            raise DataError(f"compositions has no rows with index_id '{rulebook.id}'. Load them. {hint}".rstrip())
        if self._dates.min() > self._base:
            raise DataError(
                f"the first composition is dated {self._dates.min()}, after base_date {self._base}. "
                f"Load one for the base date, or set base_date = {self._dates.min()}."
            )

    def reviews(self, end: Day) -> list[Review]:
        """One on the base date, and one for each later composition."""
        later = self._dates[(self._dates > self._base) & (self._dates <= end)]
        return [review_on(day, self._index_market.calendar) for day in (self._base, *later)]

    def universe(self, reviews: Sequence[Review]) -> pd.DataFrame:
        """The `universe` table: the members alone."""
        found = [self._members_on(review.implementation_date) for review in reviews]
        counts, members = [len(own) for _, own in found], np.concatenate([own for _, own in found])
        reasons = pd.array([f"selected: in the composition of {dated}" for dated, _ in found], dtype="str")
        days, ids = _days_of(reviews, counts), self._index_market.market.securities.index[members]
        return universe_rows(days, ids, np.ones(len(ids), dtype=bool), reasons.repeat(counts))

    def weights(self, reviews: Sequence[Review], exception_log: ExceptionLog) -> pd.DataFrame:
        """The `weights` table."""
        index_market, days = self._index_market, np.array([review.implementation_date for review in reviews])
        closes, is_carried = index_market.closes(days, index_market.market.securities.all)
        traded = np.where(is_carried, np.nan, closes) * index_market.rates(days, index_market.market.securities.all)[0]
        weighed = [self._weigh(day, own, exception_log) for day, own in zip(days, traded, strict=True)]
        members, weights, shares = map(np.concatenate, zip(*weighed, strict=True))
        counts = [len(own) for own, _, _ in weighed]
        return weight_rows(index_market, _days_of(reviews, counts), members, weights, weights, shares)

    def _composition(self, day: Day) -> tuple[Day, Ints, str, Floats]:
        """The latest composition up to a day: its date, its members, and their shares or weights."""
        at = int(self._dates.searchsorted(day, "right")) - 1
        dated, first, last = self._dates[at], self._bounds[at], self._bounds[at + 1]
        rows = first + self._held[first:last].nonzero()[0]
        column = next((name for name, values in self._values.items() if not np.isnan(values[rows]).any()), None)
        if column is None or not len(rows):
            raise DataError(f"the composition of {dated} must give all its members index_shares, or all a weight.")
        members = self._members[rows]
        if members[0] < 0:
            unknown = sorted(self._ids.iloc[self._order[rows[members < 0]]])
            raise DataError(
                f"the composition of {dated} holds {', '.join(unknown[:20])}, which securities does not. "
                "Load them with their currency, or correct the ids."
            )
        values = self._values[column][rows]
        if column == "weight" and abs(values.sum() - 1) > WEIGHT_SUM_TOLERANCE + 1e-12:
            raise DataError(f"the weights of {dated} sum to {values.sum():.6g}, not 1. Load the whole composition.")
        return dated, members, column, values

    def _weigh(self, day: Day, traded: Floats, exception_log: ExceptionLog) -> tuple[Ints, Floats, Floats]:
        """A review's members, with their weights and index shares. `traded` has the prices that are the day's own."""
        index_market, exception_log.review = self._index_market, day
        dated, members, column, shares = self._composition(day)
        if dated < day:
            exception_log.add(day, None, "assumed_value", f"Carried the composition of {dated} to the base date.")
        if column == "weight":
            total = shares.sum()
            if abs(total - 1) > 1e-9:
                exception_log.add(
                    day, None, "assumed_value", f"The supplied weights sum to {total:.10g}; scaled them to 1."
                )
            then = self._prices(members, day, traded) if dated == day else self._first_prices(members, dated, day)
            staying = total if dated == day else shares[np.isin(members, self._members_on(day)[1])].sum()
            shares = shares / staying * self._rulebook.weighting.notional / then
        if dated < day:
            held = carried(index_market, Holdings.uncapped(members, shares), dated, day)
            members, shares = held.securities, held.shares
        shares = held_shares(index_market, members, shares)
        values = shares * self._prices(members, day, traded)
        return members, values / values.sum(), shares

    def _prices(self, members: Ints, day: Day, traded: Floats) -> Floats:
        prices = traded[members]
        return snapshot_of(self._index_market, day).prices_of(members, None) if np.isnan(prices).any() else prices

    def _first_prices(self, members: Ints, dated: Day, day: Day) -> Floats:
        """Gives the prices of an earlier composition's own date. A name that leaves by `day` need not have one."""
        snapshot = snapshot_of(self._index_market, dated)
        snapshot.prices_of(self._members_on(day)[1], None)
        return np.asarray(np.nan_to_num(snapshot.measure("price")[members], nan=np.inf))

    def _members_on(self, day: Day) -> tuple[Day, Ints]:
        """Gives the date of the composition in force after a close, and those of its members that have not left."""
        (dated, members, _, _), leavers = self._composition(day), self._index_market.leavers
        gone = leavers.security[(leavers.date > dated) & (leavers.date <= day)]
        return dated, members[~np.isin(members, gone)] if len(gone) else members


def _days_of(reviews: Sequence[Review], counts: Sequence[int]) -> Days:
    return np.repeat(np.array([review.implementation_date for review in reviews], "datetime64[us]"), counts)
