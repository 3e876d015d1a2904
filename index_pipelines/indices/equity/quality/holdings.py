"""Holds the loaded closes against the prices and the weights that a fund's holdings file states.

Closes in pence that are taken for pounds, or closes that are adjusted for a later split, move as the true closes do. No
check of the closes alone can find them, yet they give a member the wrong weight on every day.
"""

import numpy as np
import pandas as pd

from index_pipelines.indices.findings import Finding
from index_pipelines.indices.flags import Affects, Flag
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Mask, Objects, as_day, positions
from index_pipelines.market.market import Market
from index_pipelines.rulebook.currencies import major_currency, major_unit

OLDEST_CLOSE_DAYS = 5
"""A close that is more calendar days than this before the holdings is not tested."""
# A fund's file is often valued in one of these, whatever its shares are quoted in.
_USUAL_FUND_CURRENCIES = ("USD", "EUR", "GBP")
_PENCE_IN_A_POUND = 100


def holdings_flags(market: Market, index_id: str, day: Day, largest_gap: float) -> list[Flag]:
    """Returns a flag for each member whose close contradicts the composition that is in force on a day.

    A close contradicts it if it is off by more than the factor `largest_gap`. So must the close before be, because
    many files are dated a day after their prices.
    """
    rows = _composition(market, index_id, day)
    if rows is None:
        return []
    day = as_day(rows["date"].iloc[0])
    securities = market.securities.positions(rows["security_id"])
    rows, securities = rows[securities >= 0], securities[securities >= 0]
    latest, close_dates = market.prices.latest(securities, day)
    latest = np.where(close_dates >= day - OLDEST_CLOSE_DAYS, latest, np.nan)
    closes = np.array([latest, market.prices.latest(securities, day - ONE_DAY).values])
    if np.isnan(latest).all():
        return []
    quoted_in = market.quote_currencies.on(securities, day)
    major_currencies = [major_currency(code) for code in quoted_in]
    commonest = max(sorted(set(major_currencies)), key=major_currencies.count)
    rates = {
        currency: market.fx.rates(quoted_in, np.full(len(rows), currency, object), np.full(len(rows), day)).values
        for currency in dict.fromkeys([commonest, *_USUAL_FUND_CURRENCIES, *sorted(set(major_currencies))])
    }
    limit = np.log(largest_gap)

    def flag(row: int, finding: Finding, error: float, **facts: object) -> Flag:
        facts = {"close": float(latest[row]), "on": close_dates[row], **facts}
        return Flag(day, market.securities.ids[securities[row]], finding, facts, error, affects=Affects.WEIGHTS)

    price_gaps = _price_gaps(closes / rows["stated_price"].to_numpy(), quoted_in, list(rates.values()), limit)
    has_wrong_price = _beyond(price_gaps, limit)
    flags = [
        flag(row, Finding.PRICE_CONTRADICTED, abs(np.expm1(-gap)), implied=float(latest[row] * np.exp(-gap)))
        for row, gap in zip(positions(has_wrong_price), price_gaps[0, has_wrong_price], strict=True)
    ]
    values = closes * rates[commonest] * rows["index_shares"].to_numpy()
    weights = np.where(has_wrong_price, np.nan, rows["weight"].to_numpy())
    weight_gaps = _weight_gaps(values, weights)
    # A weight of 0.01% can stand for anything from 0.005% to 0.015%.
    rounding = np.log1p(_smallest_unit(weights) / np.where(weights > 0, weights, np.nan))
    for row in positions(_beyond(weight_gaps, limit + rounding)):
        gap = weight_gaps[0, row]
        facts = {"factor": float(np.exp(gap)), "weight": float(weights[row])}
        flags.append(flag(row, Finding.WEIGHT_CONTRADICTED, abs(np.expm1(-gap)), **facts))
    return flags


def _composition(market: Market, index_id: str, day: Day) -> pd.DataFrame | None:
    """Returns the members' rows of the composition in force on a day, or None if it states nothing to test."""

    def compositions_with_figures() -> dict[object, pd.DataFrame]:
        table = market.table("compositions")
        has_figures = table["stated_price"].notna() | (table["index_shares"].notna() & table["weight"].notna())
        rows = table[table["index_id"].isin(table["index_id"][has_figures].unique())]
        return dict(list(rows.groupby("index_id")))

    rows = market.shared("compositions with figures", compositions_with_figures).get(index_id)
    if rows is None:
        return None
    rows = rows[rows["date"] == rows["date"][rows["date"] <= day].max()]
    rows = rows[rows["index_shares"].fillna(rows["weight"]) > 0]
    return rows if len(rows) else None


def _beyond(gaps: Floats, limit: Floats | float) -> Mask:
    """Says for which members the latest close has a gap beyond the limit, and the close before has none within it."""
    return np.asarray((np.abs(gaps[0]) > limit) & ~(np.abs(gaps[1]) <= limit))


def _price_gaps(ratios: Floats, quoted_in: Objects, rates: list[Floats], limit: float) -> Floats:
    """Returns the logarithm of each close over its stated price, once both are in one currency.

    A file seldom says which currency its prices are in. So each of the currencies in `rates` is tried, and so is each
    share's own, and the one under which most prices agree is taken.
    """
    in_own_currency = [np.array([major_unit(code)[1] for code in quoted_in]), np.ones(len(quoted_in))]
    candidates = [np.log(ratios * conversion) for conversion in (*rates, *in_own_currency)]
    is_stated = ~np.isnan(ratios[0])

    def fit(gaps: Floats) -> tuple[int, float]:
        agreeing = np.abs(gaps[0])[np.abs(gaps[0]) <= limit]
        return len(agreeing), -float(np.median(agreeing)) if len(agreeing) else 0.0

    best = max(candidates, key=fit)
    tested = best[0][~np.isnan(best[0])]
    if 2 * fit(best)[0] >= len(tested) or is_stated.sum() == 1:
        return np.asarray(best)
    # Most prices agree in no currency. Either most closes are in the wrong unit, or the file is valued in a currency
    # whose rate is not loaded, and then all the gaps are that rate.
    fits_in_pence = [fit(np.abs(gaps) - np.log(_PENCE_IN_A_POUND)) for gaps in candidates]
    if 2 * max(fits_in_pence)[0] >= len(tested):
        return np.asarray(candidates[fits_in_pence.index(max(fits_in_pence))])
    return np.asarray(best - np.median(tested))


def _weight_gaps(values: Floats, weights: Floats) -> Floats:
    """Returns the logarithm of each member's value over its stated weight, against that of the median member."""
    gaps = np.log(values / np.where(weights > 0, weights, np.nan))
    medians = [np.median(row[~np.isnan(row)]) if not np.isnan(row).all() else np.nan for row in gaps]
    return np.asarray(gaps - np.array(medians)[:, None])


def _smallest_unit(weights: Floats) -> float:
    """Returns the unit to which some weights are rounded, such as 0.0001 for two decimals of a percent."""
    stated = weights[~np.isnan(weights)]
    return next((10.0**-digits for digits in range(2, 9) if np.allclose(stated, stated.round(digits), 0, 1e-12)), 0.0)
