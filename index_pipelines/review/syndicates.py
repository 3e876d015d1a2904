"""Lloyd's syndicates: which of them count for an issuer, and the weights that their premiums give."""

import math
from collections.abc import Iterable

import numpy as np

from index_pipelines.calculation.index_market import IndexMarket
from index_pipelines.calculation.notes import Notes
from index_pipelines.errors import DataError
from index_pipelines.market.arrays import ONE_DAY, Day, Floats, Objects, as_day, as_days
from index_pipelines.review.candidates import figure, significant
from index_pipelines.review.dates import Review
from index_pipelines.rulebook.weighting import Syndicates

# Wide enough for years of 52 or 53 weeks.
_ANNUAL_DAYS = (350, 380)


class Lloyds:
    """The syndicates at one review, and which of them counted at the `last` one."""

    def __init__(
        self, rules: Syndicates, index_market: IndexMarket, notes: Notes, last: "Lloyds | None" = None
    ) -> None:
        self._rules, self._index_market, self._notes = rules, index_market, notes
        rows = index_market.market.table("financials")
        length = (rows["period_end"] - rows["period_start"]).dt.days + 1
        rows = rows[length.between(*_ANNUAL_DAYS)].sort_values(["period_end", "published"])
        self._accounts, self._published = rows, as_days(rows["published"])
        self._counted: set[str] = last._counted if last else set()

    def shortfall(self, review: Review, issuer: str) -> str | None:
        """Why an issuer does not qualify, if it does not."""
        day = review.selection_date
        if not self._counting(review, issuer):
            limits = [
                f"{syndicate} has no annual net premium in financials"
                if math.isnan(premium := self._premium(syndicate, day))
                else f"{syndicate} has net premium {figure(premium)}, not above {figure(self._threshold(syndicate))}"
                for syndicate in self._controlled(day).get(issuer, [])
            ]
            return f"syndicates: {'; '.join(limits) or f'{issuer} controls none in syndicate_control'}"
        if not self._at_lloyds(review, issuer, day) > 0:
            return "syndicates: their latest net premiums add up to nothing above 0"
        if not self._premium(issuer, day, issuer=True) > 0:
            return f"syndicates: {issuer} has no annual net premium above 0 in financials by {day}"
        return None

    def sizes(self, review: Review, issuers: Objects) -> Floats:
        """RISX 3.4.4: the cube root of its share of all premium, Lloyd's share of that, and its share of Lloyd's."""
        day = review.determination_date
        distinct, line, lines = np.unique(issuers, return_inverse=True, return_counts=True)
        lloyds = np.array([self._at_lloyds(review, issuer, day) for issuer in distinct])
        total = np.array([self._premium(issuer, day, issuer=True) for issuer in distinct])
        for issuer in distinct[~((lloyds > 0) & (total > 0))][:1]:
            raise DataError(
                f"{issuer} cannot be weighted: it needs a net premium, and a syndicate that counts, by {day}."
            )
        blend = np.cbrt(total / total.sum() * np.minimum(lloyds / total, 1) * lloyds / lloyds.sum())
        return np.asarray((blend / lines)[line])

    def premiums(self, review: Review, issuer: str) -> dict[str, float]:
        """The net premium of each syndicate that an issuer controls."""
        day = review.selection_date
        return {syndicate: self._premium(syndicate, day) for syndicate in self._controlled(day).get(issuer, [])}

    def settle(self, review: Review, issuers: Iterable[str]) -> None:
        """Ends a review with its members' issuers."""
        self._counted = {syndicate for issuer in issuers for syndicate in self._counting(review, issuer)}

    def _at_lloyds(self, review: Review, issuer: str, day: Day) -> float:
        return float(np.nansum([self._premium(syndicate, day) for syndicate in self._counting(review, issuer)]))

    def _threshold(self, syndicate: str) -> float:
        return self._rules.stay_premium if syndicate in self._counted else self._rules.entry_premium

    def _counting(self, review: Review, issuer: str) -> list[str]:
        day = review.selection_date
        return [
            syndicate
            for syndicate in self._controlled(day).get(issuer, [])
            if (syndicate in self._counted and not review.reconstitutes)
            or _exceeds(self._premium(syndicate, day), self._threshold(syndicate))
        ]

    def _controlled(self, day: Day) -> dict[str, list[str]]:
        def by_issuer() -> dict[str, list[str]]:
            rows = self._index_market.market.in_force("syndicate_control", day).drop_duplicates(
                "syndicate_id", keep="last"
            )
            return {str(issuer): sorted(own) for issuer, own in rows.groupby("issuer_id")["syndicate_id"]}

        return self._index_market.market.shared(("syndicates", day), by_issuer)

    def _premium(self, entity: str, day: Day, *, issuer: bool = False) -> float:
        """Appendix C: the latest annual net premium, in the index currency; NaN if there is none."""
        latest = self._index_market.market.shared(
            ("accounts", day),
            lambda: {row["entity_id"]: row for row in self._accounts[self._published <= day].to_dict("records")},
        )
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


def _exceeds(value: float, limit: float) -> bool:
    return bool(significant(np.array(value)) > significant(np.array(limit)))
