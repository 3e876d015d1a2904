"""A small market in a short notation, shared by the calculation tests.

Closes read `A 100 97 -; X - 42 47`: one value a day from the base date, with `-` for no close.
Events read `split new_shares=2 old_shares=1; delisting day=2 security_id=B`: by default on A, on day 1.
A, B and C are members with ten shares each. Everything is American, in dollars and taxed at 15%, unless a test differs.
"""

import pytest

from index_pipelines.market.market import Market
from tests.support import TOY, calculate, levels_of, table

DAYS = ["2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05", "2024-01-08", "2024-01-09"]
MEMBERS = ("A", "B", "C")
TREATMENTS = ("ice", "kbw", "morningstar-cap", "morningstar-non-cap", "rbis", "price-weighted")
VARIANTS = ("price", "gross", "net")


def by_first_word(text):
    return {words[0]: words[1:] for words in map(str.split, text.split(";")) if words}


def event_rows(text, days=DAYS):
    rows = []
    for kind, *terms in filter(None, map(str.split, text.split(";"))):
        row = {"security_id": "A", "kind": kind} | dict(term.split("=") for term in terms)
        rows.append({"ex_date": days[int(row.pop("day", 1))]} | row)
    return rows


def toy_tables(closes, events="", days=DAYS, quoted=None):
    """Returns the input tables. `quoted` has the currency of each security that is not quoted in USD."""
    series = by_first_word(closes)
    return {
        "securities": [
            {"security_id": name, "currency": (quoted or {}).get(name, "USD"), "country": "US", "mic": "XNYS"}
            for name in series
        ],
        "prices": [
            {"date": days[day], "security_id": name, "close": close}
            for name, values in series.items()
            for day, close in enumerate(values)
            if close != "-"
        ],
        "compositions": [
            {"index_id": "toy", "date": days[0], "security_id": name, "index_shares": 10}
            for name in series
            if name in MEMBERS
        ],
        "corporate_actions": event_rows(events, days),
        "withholding_tax": [{"country": "US", "rate": 0.15}],
    }


def quick_market(**tables):
    """Returns a market of these tables, each of which is read when it is first needed."""
    return Market(lambda name: table(name, tables.get(name)))


def run(closes, events="", *, days=DAYS, quoted=None, rules=None, treatment="ice", **tables):
    """Returns the toy index's results. Tables that are given by name replace the toy's."""
    rules = TOY | {"base_date": days[0], "treatment": treatment} | (rules or {})
    return calculate(rules, quick_market(**toy_tables(closes, events, days, quoted) | tables))


def fx_rows(base, quote, rates, days=DAYS):
    return [
        {"date": days[day], "base": base, "quote": quote, "rate": rate}
        for day, rate in enumerate(rates)
        if rate is not None
    ]


def levels(results, variant="price", currency=None):
    return levels_of(results, variant, currency).tolist()


def exactly(expected):
    """Returns a value that equals `expected` but for floating-point rounding."""
    return pytest.approx(expected, rel=1e-11)


def rows_of(table, *columns):
    """Returns some columns of a table as tuples, with `date` in ISO form."""
    if "date" in table:
        table = table.assign(date=table["date"].dt.strftime("%Y-%m-%d"))
    return list(table[list(columns)].itertuples(index=False, name=None))
