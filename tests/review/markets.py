"""Builds markets for review tests: every security is flat and eligible until a test says otherwise."""

import re
from collections import defaultdict
from functools import cache
from typing import NamedTuple

import exchange_calendars
import pandas as pd

from tests.support import OnRequest, assert_has_values, market_of


@cache
def sessions(calendar, first, last):
    """Returns a calendar's sessions from `first` to `last`, as ISO dates."""
    if calendar == "weekdays":
        return pd.bdate_range(first, last).strftime("%Y-%m-%d")
    days = _all_sessions(calendar)
    assert days[0] <= pd.Timestamp(first) <= pd.Timestamp(last) <= days[-1]
    return days[(days >= first) & (days <= last)].strftime("%Y-%m-%d")


@cache
def _all_sessions(calendar):
    # The library takes as long to build a month as to build decades. It caches its last calendar, so asking for the
    # same years as the product does saves building a second one.
    return exchange_calendars.get_calendar(calendar, start="1990-01-01", end="2039-12-31").sessions


class MarketBuilder:
    """Builds the input tables from `first` to `last`. `facts` are the `securities` columns that every security starts
    with.

    Dates are ISO text, and periods include both ends. None is a blank cell.
    """

    def __init__(self, first, last, calendar="XNYS", **facts):
        self.days = sessions(calendar, first, last)
        self._defaults = {"currency": "USD", "security_type": "common", "mic": "XNYS", "country": "US"} | facts
        self._facts = {}
        self._quotes = {}
        self._rows = defaultdict(list)

    def add(self, security_id, market_cap, close=50.0, volume=1e6, free_float=1.0, **facts):
        """Lists a security, or replaces it. `market_cap` is in the quote currency; None gives no share count."""
        for rows in self._rows.values():
            rows[:] = [row for row in rows if row.get("security_id") != security_id]
        self._facts[security_id] = self._defaults
        self._quotes[security_id] = pd.DataFrame({"close": float(close), "volume": float(volume)}, index=self.days)
        self.change(security_id, None, **facts)
        if market_cap is not None:
            self.shares(security_id, self.days[0], market_cap / close, free_float=free_float)

    def change(self, security_id, since, **facts):
        """Changes some facts from a day on. Call it in date order."""
        self._facts[security_id] = self._facts[security_id] | facts
        self.row("securities", security_id=security_id, valid_from=since, **self._facts[security_id])

    def quote(self, security_id, since=None, until=None, **values):
        """Sets the `close` or `volume` over a period."""
        for column, value in values.items():
            self._quotes[security_id].loc[since:until, column] = value

    def halt(self, security_id, since=None, until=None):
        """Leaves a period without prices."""
        self.quote(security_id, since, until, close=float("nan"))

    def shares(self, security_id, date, outstanding, **more):
        self.row("shares", date=date, security_id=security_id, shares_outstanding=outstanding, **more)

    def event(self, security_id, ex_date, kind, **terms):
        """Adds a corporate action. The prices stay as they are."""
        self.row("corporate_actions", security_id=security_id, ex_date=ex_date, kind=kind, **terms)

    def split(self, security_id, ex_date, new, old=1):
        """Adds a split, and shows it in the prices."""
        self.event(security_id, ex_date, "split", new_shares=new, old_shares=old)
        self._quotes[security_id].loc[ex_date:, "close"] *= old / new

    def override(self, index_id, security_id, action, since, until=None, reason="a decision"):
        decision = {"action": action, "valid_from": since, "valid_to": until, "reason": reason, "author": "committee"}
        self.row("overrides", index_id=index_id, security_id=security_id, **decision)

    def row(self, table, **cells):
        """Adds a row to any input table but `prices`."""
        self._rows[table].append(cells)

    def tables(self):
        prices = pd.concat(self._quotes, names=["security_id", "date"]).dropna(subset="close").reset_index()
        return {name: pd.DataFrame(rows) for name, rows in self._rows.items()} | {"prices": prices}

    def run(self, rules, to=None):
        return OnRequest(rules, market_of(**self.tables()), to)


def review_rows(results, table, day):
    """Returns one review's rows of a table such as `universe` or `weights`, by security."""
    rows = results[table]
    rows = rows[rows["implementation_date"] == day].set_index("security_id").sort_index()
    assert len(rows), f"{table} has no review implemented on {day}"
    return rows


def members(results, day):
    """Returns the ids of the securities that a review selected."""
    selected = review_rows(results, "universe", day)["selected"]
    return set(selected.index[selected])


def rejection(results, day, security_id):
    """Returns the `universe` row of a security that a review left out, which has the `rule` and the `reason`."""
    row = review_rows(results, "universe", day).loc[security_id]
    assert not row["selected"], f"{security_id} was selected on {day}: {row['reason']}"
    return row


def assert_rejected(results, day, security_id, rule, *values):
    """Asserts that `rule` kept a security out at a review, and that the reason has these values in this order."""
    row = rejection(results, day, security_id)
    assert row["rule"] == rule, row["reason"]
    assert_has_values(row["reason"], *values)


class Shortfall(NamedTuple):
    """What a `CappingError` reports when there are too few members, or too few groups, to meet the caps."""

    review: str | None
    needed: int
    present: int


def shortfall_of(error):
    """Returns the review and the two counts of a `CappingError`. The test fails if the error has no such counts."""
    message = str(error)
    review = error.review and str(error.review)
    if review:
        assert_has_values(message, review)
    counts = re.findall(r"(?<![\w.-])\d+(?![\w-]|\.\d)", message)
    assert len(counts) == 2, message
    return Shortfall(review, *map(int, counts))
