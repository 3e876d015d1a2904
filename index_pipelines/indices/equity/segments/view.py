"""Derives one segment's result tables from its family's, so that commands can treat the segment as an index."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from index_pipelines.indices.equity.review.dates import reviews_in
from index_pipelines.indices.equity.segments.state import FAMILY_TABLES
from index_pipelines.market.arrays import Floats
from index_pipelines.rulebook.model import Rulebook

TableByName = Callable[[str], pd.DataFrame]


def with_currencies(
    rulebook: Rulebook, closes: pd.DataFrame, index_levels: pd.DataFrame, first_days: pd.Series
) -> pd.DataFrame:
    """Turns rows of `segment_levels` into rows like those of `levels`, in every variant and currency.

    `index_levels` has the index's own levels, whose market values give the exchange rates. It must cover the days of
    `closes` and, if the currencies are rebased, each segment's first day. `first_days` has those, by segment.
    """
    of_one_variant = index_levels[index_levels["variant"] == rulebook.variants[0]]
    values = of_one_variant.pivot(index="date", columns="currency", values="market_value")
    rates = values.div(values[rulebook.currency], axis="index")
    on_record = of_one_variant.groupby("date")["on_record"].first().reindex(closes["date"]).to_numpy(bool)
    segment_ids = closes["segment_id"].astype("str")
    parts = []
    for variant in rulebook.variants:
        level = closes[variant].to_numpy()
        divisor = closes[f"{variant}_divisor"].to_numpy()
        for currency in rulebook.currencies:
            rate = rates[currency].reindex(closes["date"]).to_numpy()
            scale: Floats | float = 1.0
            if rulebook.rebase_currencies:
                scale = rates[currency].reindex(segment_ids.map(first_days)).to_numpy()
            labels = {"segment_id": segment_ids, "date": closes["date"], "variant": variant, "currency": currency}
            figures = {
                "level": level * (rate / scale),
                "divisor": divisor * scale,
                "market_value": level * divisor * rate,
            }
            parts.append(pd.DataFrame(labels | figures | {"on_record": on_record}))
    return pd.concat(parts, ignore_index=True)


@dataclass(frozen=True)
class SegmentView:
    """Derives a segment's result tables.

    Given a table's name, `of_index` returns the whole index's table, and `of_segment` returns this segment's rows of a
    table that only a family has, or of `restatements`.
    """

    family_rules: Rulebook
    segment_id: str
    of_index: TableByName
    of_segment: TableByName

    @cached_property
    def rulebook(self) -> Rulebook:
        """Returns the family's rules under the segment's id, name and first day."""
        row = self.of_segment("segments").sort_values("date").iloc[0]
        fields = {"id": self.segment_id, "name": row["name"], "base_date": row["date"].date(), "segments": None}
        return self.family_rules.model_copy(update=fields)

    def table(self, name: str) -> pd.DataFrame:
        """Returns one of the segment's result tables. The calendar and the holds are the index's."""
        if name in FAMILY_TABLES or name == "restatements":
            return self.of_segment(name)
        # A table that has to be derived has a method of its name below, such as `_levels`.
        derive: Callable[[], pd.DataFrame] | None = getattr(self, f"_{name}", None)
        if derive:
            return derive().reset_index(drop=True)
        rows = self.of_index(name)
        if "security_id" in rows and name != "holds":
            return rows[rows["security_id"].isna() | rows["security_id"].isin(self._members["security_id"])]
        return rows

    @cached_property
    def _members(self) -> pd.DataFrame:
        return self.of_segment("segment_members").sort_values("date", kind="stable")

    def factors(self, days: pd.Series, security_ids: pd.Series, *, before: bool = False) -> Floats:
        """Returns each security's factor at the close of its day, or with `before`, at the previous close.

        The factor is 0 if the security is not in the segment then.
        """
        return self._last_known(self._members, "factor", days, security_ids.to_frame(), before=before)

    @staticmethod
    def _last_known(rows: pd.DataFrame, column: str, days: pd.Series, keys: pd.DataFrame, *, before: bool) -> Floats:
        """Returns a column's latest value for each day and key, or 0. `rows` must be in date order."""
        asked = keys.reset_index(drop=True).assign(date=days.to_numpy("datetime64[us]")).sort_values("date")
        known = rows[[*keys.columns, "date", column]].astype(asked.dtypes.to_dict())
        found = pd.merge_asof(asked, known, on="date", by=list(keys.columns), allow_exact_matches=not before)
        return np.asarray(found[column].set_axis(asked.index).sort_index().fillna(0.0), dtype=float)

    def _levels(self) -> pd.DataFrame:
        closes = self.of_segment("segment_levels")
        first_days = pd.Series({self.segment_id: closes["date"].min()})
        rows = with_currencies(self.family_rules, closes, self.of_index("levels"), first_days)
        return rows.drop(columns="segment_id").sort_values(["date", "variant", "currency"])

    @cached_property
    def _index_holdings(self) -> pd.DataFrame:
        """Returns the index's rows of `holdings` for the securities that have ever been in the segment."""
        rows = self.of_index("holdings")
        return rows[rows["security_id"].isin(self._members["security_id"])].sort_values("date", kind="stable")

    def _in_each_variant(self, rows: pd.DataFrame) -> pd.DataFrame:
        return rows.merge(pd.DataFrame({"variant": list(self.family_rules.variants)}), how="cross")

    def _holdings(self) -> pd.DataFrame:
        """Returns a row for each day on which the index's holding changes, or the segment's factor does."""
        key = ["date", "variant", "security_id"]
        index_rows = self._index_holdings
        days = pd.concat([index_rows[key], self._in_each_variant(self._members)[key]]).drop_duplicates()
        rows = pd.merge_asof(days.sort_values("date", kind="stable"), index_rows, on="date", by=key[1:])
        factors = self.factors(rows["date"], rows["security_id"])
        was_member = self.factors(rows["date"], rows["security_id"], before=True) > 0
        rows[["index_shares", "capping_factor"]] = rows[["index_shares", "capping_factor"]].mul(factors, axis="index")
        held: pd.DataFrame = rows[(factors > 0) | was_member]
        return held.sort_values(key)

    def _base_shares(self) -> pd.DataFrame:
        rows = self._holdings()
        is_first = (rows["date"] == rows["date"].min()) & (rows["variant"] == self.family_rules.variants[0])
        first_rows: pd.DataFrame = rows.loc[is_first, ["date", "security_id", "index_shares"]]
        return first_rows

    def _adjustments(self) -> pd.DataFrame:
        """Returns the segment's adjustments: each day's changes of class, and then the index's for its members."""
        rows = self.of_index("adjustments")
        rows = rows[rows["security_id"].isin(self._members["security_id"])]
        # The row of a security that leaves the index is scaled by the factor that the security had the day before.
        factors = np.where(
            self._index_shares(rows) > 0,
            self.factors(rows["date"], rows["security_id"]),
            self.factors(rows["date"], rows["security_id"], before=True),
        )
        scaled = {name: rows[name] * factors for name in ("shares_before", "shares_after", "cash")}
        rows = pd.concat([self._reclassifications(), rows.assign(**scaled)[factors > 0]], ignore_index=True)
        rows = rows[rows["date"] > pd.Timestamp(self.rulebook.base_date)].sort_values(["date", "variant", "sequence"])
        return self._with_divisors(rows)[list(self.of_index("adjustments").columns)]

    def _index_shares(self, rows: pd.DataFrame, *, before: bool = False) -> Floats:
        """Returns the index's shares in each row's security and variant, at its day's close or the one `before`."""
        keys = rows[["variant", "security_id"]]
        return self._last_known(self._index_holdings, "index_shares", rows["date"], keys, before=before)

    def _reclassifications(self) -> pd.DataFrame:
        """Returns an adjustment for each change of factor of a security that stays in the index."""
        moves = self._in_each_variant(self._members)
        shares = self._index_shares(moves, before=True)
        rows = moves[["date", "variant", "security_id", "fx_rate"]].assign(
            kind="review",
            price_before=moves["price"],
            price_after=moves["price"],
            shares_before=shares * self.factors(moves["date"], moves["security_id"], before=True),
            shares_after=shares * moves["factor"],
            sequence=0,
            cash=0.0,
        )
        stays = (shares > 0) & (self._index_shares(moves) > 0)
        return rows[stays & (rows["shares_after"] != rows["shares_before"])]

    def _with_divisors(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Numbers each day's adjustments, and works out the segment's divisor before and after each."""
        levels = self._levels()
        levels = levels[levels["currency"] == self.family_rules.currency]
        keys = rows[["variant"]]
        level = self._last_known(levels, "level", rows["date"], keys, before=False)
        previous_level = self._last_known(levels, "level", rows["date"], keys, before=True)
        value_change = rows["shares_after"] * rows["price_after"] - rows["shares_before"] * rows["price_before"]
        value_change = (value_change * rows["fx_rate"]).where(rows["kind"] != "redenomination")
        with np.errstate(all="ignore"):
            change = (value_change / previous_level).fillna(0.0) - (rows["cash"] / level).fillna(0.0)
        change = change.where(np.isfinite(change), 0.0)
        # Each day's changes end at its closing divisor, which is 0 on the day that a segment becomes empty.
        closing = rows[["date", "variant"]].merge(levels, how="left")["divisor"].fillna(0.0).to_numpy()
        by_day = change.groupby([rows["date"], rows["variant"]])
        after = closing - (by_day.transform("sum") - by_day.cumsum())
        return rows.assign(sequence=by_day.cumcount() + 1, divisor_before=after - change, divisor_after=after)

    def _review_factors(self, rows: pd.DataFrame) -> Floats:
        """Returns the factor of each row's security under the row's review, or NaN if that has not taken effect."""
        reviews = reviews_in(self.of_index("calendar"))
        first_closes = {
            pd.Timestamp(review.implementation_date): pd.Timestamp(review.effective_date) for review in reviews
        }
        first_closes[pd.Timestamp(reviews[0].implementation_date)] = pd.Timestamp(self.family_rules.base_date)
        days = rows["implementation_date"].map(first_closes)
        has_taken_effect = days <= self.of_index("levels")["date"].max()
        return np.where(has_taken_effect, self.factors(days, rows["security_id"]), np.nan)

    def _weights(self) -> pd.DataFrame:
        return self._weights_within(self.of_index("weights"))

    def _fixed_weights(self) -> pd.DataFrame:
        return self._weights_within(self.of_index("fixed_weights"))

    def _weights_within(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Returns the segment's members at each review that has taken effect, with their weights within the segment."""
        rows = rows[rows["security_id"].isin(self._members["security_id"])]
        if rows.empty:
            return rows
        factors = self._review_factors(rows)
        scaled = {
            name: rows[name] * factors for name in ("weight", "index_shares", "value", "struck_shares") if name in rows
        }
        rows = rows.assign(**scaled, risk_contribution=np.nan)[factors > 0]
        by_review = rows.groupby("implementation_date")
        return rows.assign(
            **{name: rows[name] / by_review[name].transform("sum") for name in ("uncapped_weight", "weight")}
        )

    def _universe(self) -> pd.DataFrame:
        rows = self.of_index("universe")
        factors = self._review_factors(rows)
        is_elsewhere = rows["selected"].to_numpy(bool) & (factors == 0)
        rows = rows.assign(
            selected=rows["selected"] & ~is_elsewhere,
            reason=rows["reason"].mask(is_elsewhere, f"a member of {self.family_rules.id}, but not of this segment"),
            rule=rows["rule"].mask(is_elsewhere, "segments"),
        )
        return rows[~np.isnan(factors)]

    def _corrections(self) -> pd.DataFrame:
        """Returns this segment's corrections. The other rows have the index's or other segments' levels."""
        rows = self.of_index("corrections")
        return rows[rows["segment_id"] == self.segment_id]
