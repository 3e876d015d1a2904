"""Builds a few days of made-up series, which span a weekend and a month's end and include a negative rate."""

import pandas as pd

from index_pipelines import calculate

# Thursday, Friday, Monday the 31st, Tuesday and Wednesday.
DAYS = ["2021-05-27", "2021-05-28", "2021-05-31", "2021-06-01", "2021-06-02"]
LEVELS = [100, 110, 99, 108.9, 108.9]
RATES = [0.036, -0.012, 0.072, 0.0, 0.05]


def series(levels=LEVELS, days=DAYS, name="under", currency="USD"):
    rows = pd.DataFrame({"index_id": name, "date": days, "level": levels, "currency": currency})
    return rows.dropna(subset="level")


def rates(values=RATES, days=DAYS, name="overnight"):
    return pd.DataFrame({"rate_id": name, "date": days, "rate": values}).dropna()


def pair(values, days=DAYS, base="EUR", quote="USD"):
    return pd.DataFrame({"date": days, "base": base, "quote": quote, "rate": values}).dropna()


def rules(**fields):
    followed = {} if "basket" in fields else {"underlying": "under"}
    return {"id": "mine", "base_date": DAYS[0], "base_value": 1000} | followed | fields


def strategy(tables=(), **fields):
    return calculate(rules(**fields), **{"index_levels": series(), "interest_rates": rates()} | dict(tables))


def levels(tables=(), **fields):
    return strategy(tables, **fields).levels().tolist()
