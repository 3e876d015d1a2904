"""The measures of Lloyd's syndicates: which of them count for an issuer, and the weights that their premiums give."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import format_number, significant
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Mask, as_day, as_days, positions
from index_pipelines.market.market import Market

# The shortest and longest period that counts as annual. The range allows for years of 52 or 53 weeks.
_ANNUAL_DAYS = (350, 380)


def syndicate_premium(context: ReviewContext, day: Day, among: Mask) -> tuple[Floats, dict[int, str]]:
    """Returns the net premium of the syndicates that count for each security's issuer.

    The second part of the result maps each security whose issuer does not qualify to the reason.
    """
    lloyds = _Lloyds.for_review(context)
    issuers = context.snapshot(day).measure("issuer_id")
    values = np.full(len(among), np.nan)
    blanks = {}
    for security in positions(among):
        reason = lloyds.shortfall(issuers[security], day)
        if reason:
            blanks[security] = reason
        else:
            values[security] = lloyds.at_lloyds(issuers[security], day)
    return values, blanks


def lloyds_premium(context: ReviewContext, day: Day, among: Mask) -> tuple[Floats, dict[int, str]]:
    """Returns each security's premium weight, and the reasons for the blanks (RISX 3.4.4).

    An issuer's value is the cube root of the product of three shares: its share of all the issuers' premium, the share
    of its premium that is written at Lloyd's, and its share of all the issuers' premium at Lloyd's. The value is
    divided equally among the issuer's securities.
    """
    values, blanks = syndicate_premium(context, day, among)
    rows = np.flatnonzero(values > 0)
    lloyds = _Lloyds.for_review(context)
    issuers, first_rows, issuer_codes, security_counts = np.unique(
        context.snapshot(day).measure("issuer_id")[rows], return_index=True, return_inverse=True, return_counts=True
    )
    at_lloyds = values[rows[first_rows]]
    total = np.array([lloyds.premium(issuer, day, issuer=True) for issuer in issuers])
    blend = np.cbrt(total / total.sum() * np.minimum(at_lloyds / total, 1) * at_lloyds / at_lloyds.sum())
    values[rows] = (blend / security_counts)[issuer_codes]
    return values, blanks


class _Lloyds:
    """The syndicates and their premiums at one review. `counted` has the syndicates that counted at the last review."""

    def __init__(self, context: ReviewContext, counted: set[str]) -> None:
        assert context.rules.syndicates
        self._rules = context.rules.syndicates
        self._index_market = context.index_market
        self._exception_log = context.exception_log
        self._review = context.review
        self._counted = counted

    @classmethod
    def for_review(cls, context: ReviewContext) -> "_Lloyds":
        """Returns the syndicates at a review, after working out which of them counted at each earlier review."""
        counted: set[str] = set()
        for earlier in context.earlier:
            if earlier.rules.syndicates and "syndicates" not in earlier.memory:
                lloyds = cls(earlier, counted)
                securities = earlier.index_market.market.securities
                issuers = securities.fact("issuer_id", earlier.selected, earlier.review.selection_date)
                earlier.memory["syndicates"] = {
                    syndicate for issuer in issuers for syndicate in lloyds._counting_syndicates(issuer)
                }
            counted = earlier.memory.get("syndicates", set())
        return cls(context, counted)

    def shortfall(self, issuer: str, day: Day) -> str | None:
        """Returns the reason why an issuer does not qualify, or None if it qualifies."""
        if not self._counting_syndicates(issuer):
            selection_date = self._review.selection_date
            reasons = []
            for syndicate in self._syndicates_by_issuer(selection_date).get(issuer, []):
                premium = self.premium(syndicate, selection_date)
                if math.isnan(premium):
                    reasons.append(f"{syndicate} has no annual net premium in financials")
                else:
                    threshold = self._threshold(syndicate)
                    reasons.append(
                        f"{syndicate} has net premium {format_number(premium)}, not above {format_number(threshold)}"
                    )
            return "; ".join(reasons) or f"{issuer} controls none in syndicate_control"
        if not self.at_lloyds(issuer, day) > 0:
            return "their latest net premiums add up to nothing above 0"
        if not self.premium(issuer, day, issuer=True) > 0:
            return f"{issuer} has no annual net premium above 0 in financials by {day}"
        return None

    def at_lloyds(self, issuer: str, day: Day) -> float:
        """Returns the total net premium of the syndicates that count for an issuer."""
        return float(np.nansum([self.premium(syndicate, day) for syndicate in self._counting_syndicates(issuer)]))

    def _threshold(self, syndicate: str) -> float:
        """Returns the premium that a syndicate must exceed: `stay_premium` if it counted before, or `entry_premium`."""
        return self._rules.stay_premium if syndicate in self._counted else self._rules.entry_premium

    def _counting_syndicates(self, issuer: str) -> list[str]:
        """Lists the syndicates that count for an issuer: those that it controls, and that exceed their threshold.

        At a rebalance, a syndicate that counted before is not tested again.
        """
        day = self._review.selection_date
        return [
            syndicate
            for syndicate in self._syndicates_by_issuer(day).get(issuer, [])
            if (syndicate in self._counted and not self._review.reconstitutes)
            or _exceeds(self.premium(syndicate, day), self._threshold(syndicate))
        ]

    def _syndicates_by_issuer(self, day: Day) -> dict[str, list[str]]:
        """Maps each issuer to the syndicates that it controls on a day."""

        def by_issuer() -> dict[str, list[str]]:
            rows = self._index_market.market.in_force("syndicate_control", day)
            rows = rows.drop_duplicates("syndicate_id", keep="last")
            return {str(issuer): sorted(syndicates) for issuer, syndicates in rows.groupby("issuer_id")["syndicate_id"]}

        return self._index_market.market.shared(("syndicates", day), by_issuer)

    def premium(self, entity: str, day: Day, *, issuer: bool = False) -> float:
        """Returns the latest annual net premium of a syndicate or an issuer in the index currency, or NaN.

        For an `issuer`, the total revenue is used instead if the premium is missing, or is below `revenue_share` of the
        revenue (RISX Appendix C).
        """
        market = self._index_market.market
        accounts = market.shared(("accounts", day), lambda: _latest_accounts(market, day))
        row = accounts.get(entity)
        if row is None:
            return math.nan
        premium = row["net_earned_premium"] if math.isnan(row["net_written_premium"]) else row["net_written_premium"]
        if issuer and row["total_revenue"] > 0:
            if math.isnan(premium):
                self._exception_log.add(
                    day, None, "assumed_value", f"{entity} discloses no net premium; took its total revenue."
                )
            if math.isnan(premium) or _exceeds(self._rules.revenue_share * row["total_revenue"], premium):
                premium = row["total_revenue"]
        if math.isnan(premium):
            return math.nan
        # Figures published before their year ends must not bring later rates into the review.
        start = as_day(row["period_start"])
        end = min(as_day(row["period_end"]), day)
        return float(premium * self._mean_rate(row["currency"], start, end, entity))

    def _mean_rate(self, currency: str, start: Day, end: Day, entity: str) -> float:
        """Returns the mean exchange rate over a financial year, without the carried rates (RISX 3.4.2)."""

        def mean() -> float:
            days = np.arange(start, end + ONE_DAY)
            rates, dates = self._index_market.market.fx.rate(currency, self._index_market.currency, days)
            if not (dates == days).any():
                raise DataError(
                    f"no {currency}/{self._index_market.currency} rate is dated from {start} to {end}, the "
                    f"financial year of {entity}. Load that year's rates into fx."
                )
            return float(rates[dates == days].mean())

        return self._index_market.market.shared(("mean rate", currency, self._index_market.currency, start, end), mean)


def _latest_accounts(market: Market, day: Day) -> dict[str, dict[Hashable, Any]]:
    """Maps each entity to its latest annual row of `financials` that was published by a day."""
    rows = market.table("financials")
    length = (rows["period_end"] - rows["period_start"]).dt.days + 1
    rows = rows[length.between(*_ANNUAL_DAYS) & (as_days(rows["published"]) <= day)]
    return {row["entity_id"]: row for row in rows.sort_values(["period_end", "published"]).to_dict("records")}


def _exceeds(value: float, limit: float) -> bool:
    """Says whether a value is above a limit by more than floating-point noise."""
    return bool(significant(np.array(value)) > significant(np.array(limit)))
