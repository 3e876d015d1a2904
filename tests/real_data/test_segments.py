"""Families on the real European and US markets, against a plain calculation from the index's own holdings."""

import tomllib

import numpy as np
import pandas as pd
import pytest

from tests.real_data.test_false_alarms import market
from tests.support import calculate, real_data

pytestmark = pytest.mark.slow

EUROPE = {
    "id": "europe",
    "currency": "EUR",
    "calendar": "weekdays",
    "base_date": "2015-03-20",
    "base_value": 1000,
    "treatment": "ice",
    "schedule": {"reconstitution_months": [3, 6, 9, 12]},
    "selection": {"count": 400, "rank_by": "market_cap"},
    "weighting": {"by": "market_cap"},
}


def by_day(rows, column, days, date="date"):
    """Returns a column as a table of days by securities. A row on a day with no session counts on the next."""
    rows = rows[rows[date] <= days[-1]].sort_values(date)
    return (
        rows.assign(day=days[days.searchsorted(rows[date])])
        .pivot_table(column, "day", "security_id", "last")
        .reindex(days)
    )


def plain_values(name, results, variant):
    """Returns each member's closing value and opening value by day, in the index currency.

    The closes and rates are the input files', carried forward. The index shares and adjusted closes are the index's.
    """
    inputs = real_data(name) / "inputs"
    days = pd.DatetimeIndex(results["levels"]["date"].unique())
    shares = by_day(results["holdings"].query("variant == @variant"), "index_shares", days).ffill().fillna(0)
    prices = pd.read_parquet(inputs / "prices.parquet").astype({"security_id": "str", "date": "datetime64[us]"})
    quoted = prices.pivot(index="date", columns="security_id", values="close").reindex(columns=shares.columns)
    closes = quoted.ffill().reindex(days, method="ffill")
    adjustments = results["adjustments"].query("variant == @variant and price_after != price_before")
    # A member with no close on its ex-date is carried at the price that the gross dividend or the split leaves.
    carried = (
        results["adjustments"]
        .query("price_after != price_before")
        .groupby(["date", "security_id"])["price_after"]
        .min()
    )
    for (day, security_id), price in carried.items():
        if pd.isna(quoted[security_id].get(day)):
            next_close = quoted[security_id][day:].first_valid_index() or pd.Timestamp.max
            closes.loc[(days >= day) & (days < next_close), security_id] = price
    rates = 1.0
    if (inputs / "fx.csv").exists():
        per_euro = pd.read_csv(inputs / "fx.csv", parse_dates=["date"]).pivot(
            index="date", columns="quote", values="rate"
        )
        per_euro = per_euro.ffill().reindex(days, method="ffill").assign(EUR=1.0, GBX=lambda rows: rows["GBP"] * 100)
        currencies = pd.read_csv(inputs / "securities.csv").set_index("security_id")["currency"]
        rates = 1 / per_euro[currencies[shares.columns]].set_axis(shares.columns, axis="columns")
    previous = closes.shift()
    if len(adjustments):
        previous.update(
            by_day(
                adjustments.sort_values("sequence").drop_duplicates(["date", "security_id"], keep="last"),
                "price_after",
                days,
            )
        )
    previous_rates = rates.shift() if isinstance(rates, pd.DataFrame) else rates
    return (shares * closes * rates).fillna(0), (shares * previous * previous_rates).fillna(0)


@pytest.mark.parametrize(
    ("name", "measures"), [("europe", ["country", "industry"]), ("us-market", ["mic", "industry"])]
)
def test_segments_equal_a_plain_calculation_and_add_up_to_the_index(name, measures):
    rules = EUROPE if name == "europe" else tomllib.loads((real_data(name) / "us-3000.toml").read_text())
    cuts = [measures[:1], measures[1:], measures]
    tables = [
        {"id": "-".join([f"cut{number}", *(f"{{{measure}}}" for measure in cut)])} for number, cut in enumerate(cuts)
    ]
    results = calculate(rules | {"segments": tables}, market(name))
    facts = pd.read_csv(real_data(name) / "inputs" / "securities.csv", keep_default_na=False).set_index("security_id")
    slugs = (
        facts[measures]
        .apply(lambda texts: texts.str.lower().str.findall("[a-z0-9]+").str.join("-"))
        .replace("", "unclassified")
    )
    rows = results["segment_levels"].astype({"segment_id": "str"})
    worst_level = worst_total = 0
    for variant in results["levels"]["variant"].unique():
        closing, opening = plain_values(name, results, variant)
        ours = rows.pivot(index="date", columns="segment_id", values=variant)
        values = ours * rows.pivot(index="date", columns="segment_id", values=f"{variant}_divisor")
        index_values = results["levels"].query("variant == @variant").set_index("date")["market_value"]
        for number, cut in enumerate(cuts):
            ids = f"cut{number}-" + slugs.loc[closing.columns, cut].agg("-".join, axis="columns")
            closed, opened = (table.T.groupby(ids).sum().T for table in (closing, opening))
            is_live = closed > 0
            has_started = is_live.cummax().shift(fill_value=False)
            expected = 1000 * (closed / opened).where(is_live & has_started, 1.0).cumprod().where(is_live)
            assert ours[expected.columns].notna().equals(is_live.rename_axis(index="date", columns="segment_id"))
            worst_level = max(worst_level, np.nanmax((ours[expected.columns] / expected - 1).abs()))
            worst_total = max(
                worst_total, (values[expected.columns].sum(axis="columns") / index_values - 1).abs().max()
            )
    print(
        f"{name}: {ours.shape[1]} segments, {len(ours)} days; levels within {worst_level:.1e}, totals {worst_total:.1e}"
    )
    assert max(worst_level, worst_total) < 1e-12
