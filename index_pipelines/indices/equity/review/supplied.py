"""Reads the reviews of an index whose members someone else decides, from the `compositions` table."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError, suggestion
from index_pipelines.indices.equity.levels.index_market import IndexMarket
from index_pipelines.indices.equity.levels.state import Holdings
from index_pipelines.indices.equity.quality.holdings import holdings_flags
from index_pipelines.indices.equity.review.dates import Review, review_on
from index_pipelines.indices.equity.review.snapshot import snapshot_of
from index_pipelines.indices.equity.review.universe import universe_rows
from index_pipelines.indices.equity.review.weighting.pro_forma import carry_holdings, held_shares
from index_pipelines.indices.equity.review.weighting.weights import weight_rows
from index_pipelines.indices.exception_log import ExceptionLog
from index_pipelines.indices.flags import keep_ids, note_flags
from index_pipelines.market.arrays import Day, Days, Floats, Ints, as_day, as_days
from index_pipelines.rulebook.model import Rulebook
from index_pipelines.wording import listed

# How far supplied weights may sum from 1. Published weights are rounded, and leave out a fund's cash.
WEIGHT_SUM_TOLERANCE = 0.01


class Supplied:
    """The supplied compositions of one index, each of which counts as a review."""

    def __init__(self, rulebook: Rulebook, index_market: IndexMarket) -> None:
        self._rulebook = rulebook
        self._index_market = index_market
        securities = index_market.market.securities
        table = index_market.market.table("compositions")
        rows = table[table["index_id"] == rulebook.id]
        dates = as_days(rows["date"])
        members = securities.positions(rows["security_id"])
        # The rows are sorted by date and then by security, with any unknown security (-1) first.
        order = np.argsort(dates.astype(np.int64) * (len(securities.ids) + 1) + members, kind="stable")
        dates = dates[order]
        self._members = members[order]
        starts = np.flatnonzero(np.diff(dates.astype(np.int64), prepend=np.iinfo(np.int32).min))
        self._dates = dates[starts]
        """The date of each composition."""
        self._bounds = [*starts.tolist(), len(dates)]
        """The first sorted row of each composition, and one past the last row."""
        self._ids = rows["security_id"]
        self._order = order
        self._values = {name: rows[name].to_numpy()[order] for name in ("index_shares", "weight")}
        shares, weights = self._values.values()
        self._is_held = np.where(np.isnan(shares), weights, shares) > 0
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
        """Returns a review on the base date, and one for each later composition up to `end`."""
        later_dates = self._dates[(self._dates > self._base) & (self._dates <= end)]
        return [review_on(day, self._index_market.calendar) for day in (self._base, *later_dates)]

    def universe(self, reviews: Sequence[Review]) -> pd.DataFrame:
        """Returns the `universe` table, which has only the members."""
        compositions = [self._members_on(review.implementation_date) for review in reviews]
        counts = [len(members) for _, members in compositions]
        all_members = np.concatenate([members for _, members in compositions])
        reasons = pd.array([f"selected: in the composition of {date}" for date, _ in compositions], dtype="str")
        days = _days_of(reviews, counts)
        ids = self._index_market.market.securities.index[all_members]
        return universe_rows(days, ids, np.ones(len(ids), dtype=bool), reasons.repeat(counts))

    def weights(self, reviews: Sequence[Review], exception_log: ExceptionLog) -> pd.DataFrame:
        """Returns the `weights` table."""
        index_market = self._index_market
        all_securities = index_market.market.securities.all
        days = np.array([review.implementation_date for review in reviews])
        closes, is_carried = index_market.closes(days, all_securities)
        fresh_prices = np.where(is_carried, np.nan, closes) * index_market.rates(days, all_securities).values
        parts = [self._weigh(day, prices, exception_log) for day, prices in zip(days, fresh_prices, strict=True)]
        member_parts, weight_parts, share_parts = zip(*parts, strict=True)
        members = np.concatenate(member_parts)
        weights = np.concatenate(weight_parts)
        shares = np.concatenate(share_parts)
        counts = [len(review_members) for review_members in member_parts]
        return weight_rows(index_market, _days_of(reviews, counts), members, weights, weights, shares)

    def _composition(self, day: Day) -> tuple[Day, Ints, str, Floats]:
        """Returns the latest composition up to a day, after checking it.

        The parts are its date, its members, the column that it fills (`index_shares` or `weight`), and that column's
        values.
        """
        position = int(self._dates.searchsorted(day, "right")) - 1
        composition_date = self._dates[position]
        first_row = self._bounds[position]
        end_row = self._bounds[position + 1]
        rows = first_row + self._is_held[first_row:end_row].nonzero()[0]
        column = next((name for name, values in self._values.items() if not np.isnan(values[rows]).any()), None)
        if column is None or not len(rows):
            raise DataError(
                f"the composition of {composition_date} must give all its members index_shares, or all a weight."
            )
        members = self._members[rows]
        if members[0] < 0:
            unknown_ids = sorted(self._ids.iloc[self._order[rows[members < 0]]])
            raise DataError(
                f"the composition of {composition_date} holds {listed(unknown_ids)}, "
                "which securities does not. Load them with their currency, or correct the ids."
            )
        values = self._values[column][rows]
        if column == "weight" and abs(values.sum() - 1) > WEIGHT_SUM_TOLERANCE + 1e-12:
            raise DataError(
                f"the weights of {composition_date} sum to {values.sum():.6g}, not 1. Load the whole composition."
            )
        return composition_date, members, column, values

    def _weigh(self, day: Day, fresh_prices: Floats, exception_log: ExceptionLog) -> tuple[Ints, Floats, Floats]:
        """Returns a review's members, their weights and their index shares.

        `fresh_prices` has the day's price of every security in the index currency, with NaN where the close is carried.
        """
        index_market = self._index_market
        exception_log.review = day
        composition_date, members, column, shares = self._composition(day)
        market = index_market.market
        contradictions = holdings_flags(market, self._rulebook.id, day, self._rulebook.checks.holdings_gap)
        note_flags(keep_ids(contradictions, market), exception_log)
        if composition_date < day:
            exception_log.add(
                day, None, "assumed_value", f"Carried the composition of {composition_date} to the base date."
            )
        if column == "weight":
            total = shares.sum()
            if abs(total - 1) > 1e-9:
                exception_log.add(
                    day, None, "assumed_value", f"The supplied weights sum to {total:.10g}; scaled them to 1."
                )
            if composition_date == day:
                prices = self._prices(members, day, fresh_prices)
                staying_weight = total
            else:
                prices = self._composition_prices(members, composition_date, day)
                staying_weight = shares[np.isin(members, self._members_on(day)[1])].sum()
            # Until here, `shares` has held the weights.
            shares = shares / staying_weight * self._rulebook.weighting.notional / prices
        if composition_date < day:
            holdings = carry_holdings(index_market, Holdings.uncapped(members, shares), composition_date, day)
            members = holdings.securities
            shares = holdings.shares
        shares = held_shares(index_market, members, shares)
        values = shares * self._prices(members, day, fresh_prices)
        return members, values / values.sum(), shares

    def _prices(self, members: Ints, day: Day, fresh_prices: Floats) -> Floats:
        """Returns the members' prices on a day. The slower snapshot is used only if a member has no fresh price."""
        prices = fresh_prices[members]
        return snapshot_of(self._index_market, day).prices_of(members, None) if np.isnan(prices).any() else prices

    def _composition_prices(self, members: Ints, composition_date: Day, day: Day) -> Floats:
        """Returns the members' prices on the date of a composition that is earlier than `day`.

        A security that leaves by `day` need not have a price. It then gets an infinite price, and so no shares.
        """
        snapshot = snapshot_of(self._index_market, composition_date)
        snapshot.prices_of(self._members_on(day)[1], None)  # This raises an error if a member that stays has no price.
        return np.asarray(np.nan_to_num(snapshot.measure("price")[members], nan=np.inf))

    def _members_on(self, day: Day) -> tuple[Day, Ints]:
        """Returns the date of the composition in force after a close, and those of its members that have not left."""
        composition_date, members, _, _ = self._composition(day)
        leavers = self._index_market.leavers
        gone = leavers.security[(leavers.date > composition_date) & (leavers.date <= day)]
        return composition_date, members[~np.isin(members, gone)] if len(gone) else members


def _days_of(reviews: Sequence[Review], counts: Sequence[int]) -> Days:
    """Returns each review's implementation date, repeated for each of its members."""
    return np.repeat(np.array([review.implementation_date for review in reviews], "datetime64[us]"), counts)
