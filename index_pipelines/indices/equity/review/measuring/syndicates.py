"""The measures of Lloyd's syndicates: which of them count for an issuer, and the weights that their premiums give."""

import math
from collections.abc import Hashable
from typing import Any

import numpy as np

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.review.candidates import figure, significant
from index_pipelines.indices.equity.review.context import ReviewContext
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Mask, as_day, as_days, positions
from index_pipelines.market.market import Market

# Wide enough for years of 52 or 53 weeks.
_ANNUAL_DAYS = (350, 380)


def syndicate_premium(context: ReviewContext, day: Day, among: Mask) -> tuple[Floats, dict[int, str]]:
    """The net premium of the syndicates that count for each issuer, or why it does not qualify."""
    lloyds, issuers = _Lloyds.at(context), context.snapshot(day).measure("issuer_id")
    values, blanks = np.full(len(among), np.nan), {}
    for at in positions(among):
        if reason := lloyds.shortfall(issuers[at], day):
            blanks[at] = reason
        else:
            values[at] = lloyds.at_lloyds(issuers[at], day)
    return values, blanks


def lloyds_premium(context: ReviewContext, day: Day, among: Mask) -> tuple[Floats, dict[int, str]]:
    """RISX 3.4.4: the cube root of its share of all premium, Lloyd's share of that, and its share of Lloyd's."""
    values, blanks = syndicate_premium(context, day, among)
    rows, accounts = np.flatnonzero(values > 0), _Lloyds.at(context)
    issuers = context.snapshot(day).measure("issuer_id")[rows]
    distinct, first, line, lines = np.unique(issuers, return_index=True, return_inverse=True, return_counts=True)
    lloyds, total = values[rows[first]], np.array([accounts.premium(issuer, day, issuer=True) for issuer in distinct])
    blend = np.cbrt(total / total.sum() * np.minimum(lloyds / total, 1) * lloyds / lloyds.sum())
    values[rows] = (blend / lines)[line]
    return values, blanks


class _Lloyds:
    """The syndicates at one review, given those that counted at the last."""

    def __init__(self, context: ReviewContext, counted: set[str]) -> None:
        assert context.rules.syndicates
        self._rules, self._index_market, self._notes = (
            context.rules.syndicates,
            context.index_market,
            context.exception_log,
        )
        self._review, self._counted = context.review, counted

    @classmethod
    def at(cls, context: ReviewContext) -> "_Lloyds":
        counted: set[str] = set()
        for own in context.earlier:
            if own.rules.syndicates and "syndicates" not in own.memory:
                then, securities = cls(own, counted), own.index_market.market.securities
                issuers = securities.fact("issuer_id", own.selected, own.review.selection_date)
                own.memory["syndicates"] = {syndicate for issuer in issuers for syndicate in then._counting(issuer)}
            counted = own.memory.get("syndicates", set())
        return cls(context, counted)

    def shortfall(self, issuer: str, day: Day) -> str | None:
        """Why an issuer does not qualify, if it does not."""
        if not self._counting(issuer):
            selected_on = self._review.selection_date
            limits = [
                f"{syndicate} has no annual net premium in financials"
                if math.isnan(premium := self.premium(syndicate, selected_on))
                else f"{syndicate} has net premium {figure(premium)}, not above {figure(self._threshold(syndicate))}"
                for syndicate in self._controlled(selected_on).get(issuer, [])
            ]
            return "; ".join(limits) or f"{issuer} controls none in syndicate_control"
        if not self.at_lloyds(issuer, day) > 0:
            return "their latest net premiums add up to nothing above 0"
        if not self.premium(issuer, day, issuer=True) > 0:
            return f"{issuer} has no annual net premium above 0 in financials by {day}"
        return None

    def at_lloyds(self, issuer: str, day: Day) -> float:
        return float(np.nansum([self.premium(syndicate, day) for syndicate in self._counting(issuer)]))

    def _threshold(self, syndicate: str) -> float:
        return self._rules.stay_premium if syndicate in self._counted else self._rules.entry_premium

    def _counting(self, issuer: str) -> list[str]:
        day = self._review.selection_date
        return [
            syndicate
            for syndicate in self._controlled(day).get(issuer, [])
            if (syndicate in self._counted and not self._review.reconstitutes)
            or _exceeds(self.premium(syndicate, day), self._threshold(syndicate))
        ]

    def _controlled(self, day: Day) -> dict[str, list[str]]:
        def by_issuer() -> dict[str, list[str]]:
            rows = self._index_market.market.in_force("syndicate_control", day).drop_duplicates(
                "syndicate_id", keep="last"
            )
            return {str(issuer): sorted(own) for issuer, own in rows.groupby("issuer_id")["syndicate_id"]}

        return self._index_market.market.shared(("syndicates", day), by_issuer)

    def premium(self, entity: str, day: Day, *, issuer: bool = False) -> float:
        """Appendix C: the latest annual net premium, in the index currency; NaN if there is none."""
        market = self._index_market.market
        latest = market.shared(("accounts", day), lambda: _latest_accounts(market, day))
        if (row := latest.get(entity)) is None:
            return math.nan
        premium = row["net_earned_premium"] if math.isnan(row["net_written_premium"]) else row["net_written_premium"]
        if issuer and row["total_revenue"] > 0:
            if math.isnan(premium):
                self._notes.add(
                    day, None, "assumed_value", f"{entity} discloses no net premium; took its total revenue."
                )
            if math.isnan(premium) or _exceeds(self._rules.revenue_share * row["total_revenue"], premium):
                premium = row["total_revenue"]
        if math.isnan(premium):
            return math.nan
        # Figures published before their year ends must not bring later rates into the review.
        start, end = as_day(row["period_start"]), min(as_day(row["period_end"]), day)
        return float(premium * self._mean_rate(row["currency"], start, end, entity))

    def _mean_rate(self, currency: str, start: Day, end: Day, entity: str) -> float:
        """3.4.2: the mean over the financial year, of the days that have a rate of their own."""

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
    rows = market.table("financials")
    length = (rows["period_end"] - rows["period_start"]).dt.days + 1
    rows = rows[length.between(*_ANNUAL_DAYS) & (as_days(rows["published"]) <= day)]
    return {row["entity_id"]: row for row in rows.sort_values(["period_end", "published"]).to_dict("records")}


def _exceeds(value: float, limit: float) -> bool:
    return bool(significant(np.array(value)) > significant(np.array(limit)))
