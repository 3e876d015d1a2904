"""A slow reference for the levels of a supplied index: one day, one event and one security at a time.

It follows the written rules, and shares no code and no settings with the engine. Tables are lists of dicts with ISO
dates. It leaves out screens, late dividends and redenominations, which have worked cases instead.
"""

from dataclasses import dataclass, field
from math import prod

ORDINARY = ("cash_dividend", "optional_dividend", "capital_return_in_lieu")
SPECIAL = ("special_dividend", "capital_return")
SPLITS = ("split", "consolidation", "stock_dividend", "bonus")
MERGERS = ("merger", "takeover", "acquisition")
REMOVALS = ("delisting", "bankruptcy", "suspension")
ORDER = (ORDINARY, SPECIAL, ("spin_off",), ("rights_issue",), ("buyback",), SPLITS, MERGERS, REMOVALS)


@dataclass
class Morning:
    """A day's holdings while its events apply. Prices and cash are in each security's quote currency."""

    shares: dict
    prices: dict
    cash: dict = field(default_factory=dict)

    def reprice(self, name, price, keep_value):
        if keep_value:
            self.shares[name] *= self.prices[name] / price
        self.prices[name] = price


def ratio_of(event):
    return event["new_shares"] / event["old_shares"] if "new_shares" in event else 0


def split_factor(event):
    return ratio_of(event) + (event["kind"] in ("stock_dividend", "bonus"))


class PlainIndex:
    """An index in USD from 1000. Every `fx` row is quoted in USD."""

    def __init__(self, tables, days, treatment):
        self.tables, self.days, self.treatment = tables, days, treatment
        self.securities = {row["security_id"]: row for row in tables["securities"]}
        self.tax = {row["country"]: row["rate"] for row in tables["withholding_tax"]}
        self.closes = {name: {} for name in self.securities}
        for row in tables["prices"]:
            self.closes[row["security_id"]][row["date"]] = row["close"]
        self.events = [
            (self.day_of(event), event)
            for kinds in ORDER
            for event in tables["corporate_actions"]
            if event["kind"] in kinds and event.get("status") != "cancelled"
        ]

    def levels(self, variant):
        levels = [1000]
        for values in self.daily_values(variant):
            opening, closing = map(sum, zip(*values.values(), strict=True))
            levels.append(levels[-1] * closing / opening)
        return levels

    def daily_values(self, variant):
        """Yields, for each day after the first, each member's opening value, and its closing value with its cash."""
        shares = self.composition(0)
        prices = {name: closes[self.days[0]] for name, closes in self.closes.items() if self.days[0] in closes}
        for t in range(1, len(self.days)):
            morning = Morning(dict(shares), dict(prices))
            for event in self.events_on(t):
                if event["security_id"] in morning.shares:
                    self.apply(event, morning, variant, t)
            prices = self.closing_prices(prices, morning, t)
            values = {}
            for name, held in morning.shares.items():
                currency = self.currency(name)
                opening = held * morning.prices[name] * self.usd(currency, t - 1)
                values[name] = (opening, (held * prices[name] + morning.cash.get(name, 0)) * self.usd(currency, t))
            yield values
            shares = self.composition(t) or morning.shares

    def composition(self, t):
        rows = self.tables["compositions"]
        return {row["security_id"]: row["index_shares"] for row in rows if row["date"] == self.days[t]}

    def currency(self, name):
        return self.securities[name]["currency"]

    def usd(self, currency, t):
        if currency == "USD":
            return 1
        if currency == "GBX":
            return self.usd("GBP", t) / 100
        known = [row for row in self.tables["fx"] if row["base"] == currency and row["date"] <= self.days[t]]
        return max(known, key=lambda row: row["date"])["rate"]

    def money(self, event, term, t, name=None):
        """Returns a term of an event in the quote currency of `name`, which defaults to the event's security."""
        source = event.get("currency", self.currency(event["security_id"]))
        target = self.currency(name or event["security_id"])
        return event.get(term, 0) * self.usd(source, t - 1) / self.usd(target, t - 1)

    def day_of(self, event):
        """Returns the day on which an event changes the holdings. For a removal, that is the first day out."""
        t = sum(day < event["ex_date"] for day in self.days)
        if event["kind"] == "bankruptcy":
            return t + (2 if self.treatment == "rbis" else 1)
        if event["kind"] == "suspension":
            if self.treatment != "rbis" or t + 11 >= len(self.days):
                return None
            traded = any(event["ex_date"] <= day <= self.days[t + 10] for day in self.closes[event["security_id"]])
            return None if traded else t + 11
        return t

    def events_on(self, t):
        return [event for day, event in self.events if day == t]

    def split_since_close(self, event, t):
        """Returns the factor of the day's splits that came after the close before the event.

        That close can be on a holiday.
        """
        name = event["security_id"]
        closed = max(day for day in self.closes[name] if day < event["ex_date"])
        since_close = [
            other for other in self.events_on(t) if other["security_id"] == name and other["ex_date"] > closed
        ]
        return prod(split_factor(other) for other in since_close if other["kind"] in SPLITS)

    def dividend(self, event, t):
        """Returns the gross dividend for each share that was held at the previous close."""
        amount = self.money(event, "amount", t)
        return amount * self.split_since_close(event, t) if event.get("amount_basis") == "new" else amount

    def price_after(self, event, price, t):
        kind, ratio = event["kind"], ratio_of(event)
        if kind in ORDINARY + SPECIAL:
            return price - self.dividend(event, t)
        if kind == "spin_off":
            return price - ratio * self.money(event, "other_price", t) - self.money(event, "amount", t)
        if kind == "rights_issue" and self.money(event, "price", t) < price:
            return (price + ratio * self.money(event, "price", t)) / (1 + ratio)
        if kind == "buyback" and self.treatment == "rbis":
            return (price - ratio * self.money(event, "price", t)) / (1 - ratio)
        if kind in SPLITS:
            return price / split_factor(event)
        return price

    def closing_prices(self, previous, morning, t):
        prices = {}
        for name, closes in self.closes.items():
            dated = max((day for day in closes if self.days[t - 1] < day <= self.days[t]), default="")
            price = closes[dated] if dated else previous.get(name, morning.prices.get(name))
            if price is None:
                continue
            for event in self.events_on(t):
                if event["security_id"] == name and dated < event["ex_date"]:
                    price = self.price_after(event, price, t)
            prices[name] = price
        for event in self.events_on(t + 1):
            name = event["security_id"]
            if event["kind"] in MERGERS + REMOVALS and "price" in event:
                prices[name] = event["price"]
            elif event["kind"] == "bankruptcy" and self.days[t] not in self.closes[name] and self.treatment != "kbw":
                prices[name] = 0
        return prices

    def apply(self, event, morning, variant, t):
        kind, name = event["kind"], event["security_id"]
        if kind in ORDINARY + SPECIAL:
            self.pay(event, morning, variant, t)
            return
        if kind in MERGERS + REMOVALS:
            held = morning.shares.pop(name)
            if kind in MERGERS:
                # Terms are per share held at the previous close, and the day's split has already applied.
                self.merge(event, held / self.split_since_close(event, t), morning, t)
            return
        before = morning.prices[name]
        after = self.price_after(event, before, t)
        if kind in SPLITS:
            morning.reprice(name, after, keep_value=self.treatment != "price-weighted")
            if self.treatment == "price-weighted" and name in morning.cash:
                morning.cash[name] /= split_factor(event)
            return
        morning.reprice(name, after, keep_value=self.treatment in ("morningstar-non-cap", "rbis"))
        if self.treatment == "morningstar-cap" and kind == "rights_issue" and after < before:
            morning.shares[name] *= 1 + ratio_of(event)
        if self.treatment == "morningstar-cap" and kind == "spin_off" and "other_security_id" in event:
            child = event["other_security_id"]
            morning.shares[child] = morning.shares[name] * ratio_of(event)
            morning.prices[child] = self.money(event, "other_price", t, child)

    def pay(self, event, morning, variant, t):
        name, ordinary = event["security_id"], event["kind"] in ORDINARY
        if ordinary and variant == "price":
            return
        amount = self.dividend(event, t)
        if variant == "net" and not event["kind"].startswith("capital_return") and event.get("taxable", True):
            amount *= 1 - self.tax[self.securities[name]["country"]]
        if ordinary and self.treatment not in ("ice", "rbis"):
            morning.cash[name] = morning.cash.get(name, 0) + morning.shares[name] * amount
        else:
            morning.reprice(name, morning.prices[name] - amount, keep_value=self.treatment == "rbis")

    def merge(self, event, held, morning, t):
        acquirer = event.get("other_security_id")
        if acquirer is None:
            return
        if self.treatment == "rbis" and min(self.closes[acquirer]) >= event["ex_date"]:
            morning.shares[acquirer] = 0
            morning.prices[acquirer] = self.money(event, "other_price", t, acquirer)
        if acquirer not in morning.shares:
            return
        if self.treatment in ("ice", "morningstar-cap", "rbis"):
            morning.shares[acquirer] += held * ratio_of(event)
        if self.treatment == "rbis":
            morning.shares[acquirer] += held * self.money(event, "amount", t, acquirer) / morning.prices[acquirer]
