"""Calculates levels through the day: an equity index's from the latest prices, and a strategy index's from others'."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from index_pipelines.indices.equity.levels.rounding import rounded, rounded_number
from index_pipelines.market.arrays import Floats, Ints
from index_pipelines.rulebook.currencies import major_unit
from index_pipelines.rulebook.rounding import Rounding

RateOf = Callable[[str, str], float]
"""Returns the live units of the second currency for one of the first, or NaN if no rate has come today."""


@dataclass(frozen=True)
class SegmentsAtOpen:
    """A family's segments for one session."""

    ids: Sequence[str]
    members: pd.DataFrame
    """The `segment_id`, `security_id` and `factor` of each member."""
    last_levels: Floats
    """Each segment's last close, with a column for each variant."""
    scales: Floats
    """What each segment's converted level is divided by, with a column for each currency. It is 1 unless rebased."""


class LiveIndex:
    """Values one equity index, with its segments and other currencies, from its constituents at the open.

    `levels` returns an array by series, variant and currency. The first series is the index, and its segments follow.
    """

    def __init__(
        self,
        opening: pd.DataFrame,
        currency: str,
        rounding: Rounding,
        conversions: Mapping[str, tuple[float, float]] | None = None,
        segments: SegmentsAtOpen | None = None,
    ) -> None:
        """`conversions` has each further currency's rate at the last close, and the scale of the index's level."""
        self.variants: list[str] = list(opening["variant"].unique())
        self.currencies = [currency, *(conversions or {})]
        self.segment_ids = list(segments.ids) if segments else []
        members = opening.drop_duplicates("security_id")
        self.security_ids: list[str] = members["security_id"].tolist()
        self.opening_prices: Floats = members["price"].to_numpy()
        self._rounding = rounding
        self._currency, self._currency_unit = major_unit(currency)
        self._conversions = dict(conversions or {})

        def by_member_and_variant(column: str) -> Floats:
            table = opening.pivot(index="security_id", columns="variant", values=column)
            return table.loc[self.security_ids, self.variants].fillna(0.0).to_numpy()

        self._shares, self._dividends, self._adjusted_closes = map(
            by_member_and_variant, ("index_shares", "dividend", "price")
        )
        codes, units = zip(*map(major_unit, members["currency"]), strict=True)
        self._quote_numbers, quoted_in = pd.factorize(np.array(codes, object))
        self.quote_currencies: list[str] = quoted_in.tolist()
        # A quote unit is 0.01 for pence, and 1 for most currencies.
        self._units = np.array(units)
        self._opening_rates: Floats = members["fx_rate"].to_numpy()
        self._divisors = opening.groupby("variant")["divisor"].first()[self.variants].to_numpy()[None, :]
        self._scales = np.array([[1.0, *(scale for _, scale in self._conversions.values())]])
        self._factors: Any = None
        if segments:
            rows = pd.Index(self.segment_ids).get_indexer(pd.Index(segments.members["segment_id"]))
            columns = pd.Index(self.security_ids).get_indexer(pd.Index(segments.members["security_id"]))
            shape = (len(self.segment_ids), len(self.security_ids))
            self._factors = sparse.csr_array((segments.members["factor"].to_numpy(), (rows, columns)), shape)
            opening_values = self._factors @ (self._shares * self._adjusted_closes * self._opening_rates[:, None])
            self._divisors = np.vstack([self._divisors, opening_values / segments.last_levels])
            self._scales = np.vstack([self._scales, segments.scales])

    def levels(self, prices: Floats, rate_of: RateOf) -> Floats:
        """Returns the levels, given each member's latest price, which is NaN if it has not traded.

        A member's dividend counts from its first trade of the day, because that is the first price without it.
        """
        traded = rounded(prices, self._rounding.prices)[:, None] + self._dividends
        by_currency = [
            np.nan if code == self._currency else rate_of(code, self._currency) for code in self.quote_currencies
        ]
        rates = (rounded(np.array(by_currency), self._rounding.rates) / self._currency_unit)[
            self._quote_numbers
        ] * self._units
        rates = np.where(np.isnan(rates), self._opening_rates, rates)
        values = self._shares * np.where(np.isnan(traded), self._adjusted_closes, traded) * rates[:, None]
        totals = values.sum(axis=0, keepdims=True)
        levels = (totals if self._factors is None else np.vstack([totals, self._factors @ values])) / self._divisors
        levels[0] = rounded(levels[0], self._rounding.level)
        conversions = [1.0]
        for currency, (last_rate, _) in self._conversions.items():
            rate = rounded_number(rate_of(self.currencies[0], currency), self._rounding.rates)
            conversions.append(last_rate if np.isnan(rate) else rate)
        converted: Floats = levels[:, :, None] * (np.array(conversions) / self._scales)[:, None, :]
        converted[0] = rounded(converted[0], self._rounding.level)
        return converted


@dataclass(frozen=True)
class Exposure:
    """One underlying or part of a strategy index, as the day's row of `workings` has it if nothing moves."""

    source_id: str
    source_variant: str
    source_currency: str
    exposure: float
    start: float
    unmoved: float
    """The value in the strategy's currency at the last level and the last rate, which are the next two fields."""
    last_level: float
    last_rate: float


@dataclass(frozen=True)
class HedgedCurrency:
    """One currency that a hedged index has sold forward."""

    currency: str
    amount: float
    """The amount sold, as a fraction of the month's start level."""
    forward_start: float
    last_spot: float
    last_forward: float
    month_left: float


@dataclass(frozen=True)
class LiveStrategy:
    """One variant of a strategy index for one day. All but the underlyings and the rates is known at the open."""

    currency: str
    start_level: float
    accrual: float
    trading_cost: float
    """The fraction of the start level that the last trades cost."""
    split: float
    most_lost: float
    exposures: Sequence[Exposure]
    hedges: Sequence[HedgedCurrency]
    level_decimals: int | None
    underlying_decimals: int | None

    def level(self, source_levels: Sequence[float], rate_of: RateOf, forward_of: RateOf) -> float:
        """Returns the level by the formula of `strategy.chain`. A source whose market is shut has NaN for its level."""
        change = self.accrual
        for part, level in zip(self.exposures, source_levels, strict=True):
            moved = 1.0
            if part.last_level and not np.isnan(level):
                moved = rounded_number(level, self.underlying_decimals) / rounded_number(
                    part.last_level, self.underlying_decimals
                )
            rate = np.nan if part.source_currency == self.currency else rate_of(part.source_currency, self.currency)
            moved *= 1.0 if np.isnan(rate) else rate / part.last_rate
            change += part.exposure * (part.unmoved * moved / part.start - 1) if part.start else 0.0
        for hedge in self.hedges:
            spot = float(np.nan_to_num(rate_of(self.currency, hedge.currency), nan=hedge.last_spot))
            # With no live forward, it is taken to stay as far from the spot as it was at the last close.
            carried = spot + hedge.last_forward - hedge.last_spot
            forward = float(np.nan_to_num(forward_of(self.currency, hedge.currency), nan=carried))
            change += hedge.amount * (1 / hedge.forward_start - 1 / (spot + (forward - spot) * hedge.month_left))
        change -= self.trading_cost * max(1 + change, 0)
        return rounded_number(self.start_level * (1 + max(change, -self.most_lost)) * self.split, self.level_decimals)


def slots_of(ids: Sequence[str], slots_by_id: Mapping[str, int]) -> Ints:
    """Returns the slot of each id, or -1 for one that has none."""
    return np.array([slots_by_id.get(name, -1) for name in ids], dtype=np.int64)
