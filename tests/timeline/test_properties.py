"""Seeded markets with random events on every day around a review, under every treatment.

The review is determined on 5 June 2024, released on the 7th and implemented on the 12th. A second follows on the 21st.
"""

from random import Random

import pandas as pd
import pytest

from index_pipelines.ingest.frames import market_of
from index_pipelines.rulebook.treatments import PRESETS
from tests.support import calculate, levels_of
from tests.timeline.scenes import held

DAYS = pd.bdate_range("2024-05-28", "2024-06-26").strftime("%Y-%m-%d").tolist()
BASE, IMPLEMENTED, EFFECTIVE = "2024-05-29", "2024-06-12", "2024-06-13"
AROUND = [day for day in DAYS if "2024-06-03" <= day <= "2024-06-17"]
RULES = {
    "id": "toy",
    "currency": "USD",
    "calendar": "weekdays",
    "base_date": BASE,
    "base_value": 1000,
    "schedule": {
        "reconstitution_dates": [IMPLEMENTED],
        "rebalance_dates": ["2024-06-21"],
        "determination": {"day": "implementation", "days_before": 5},
        "release": {"day": "implementation", "days_before": 3},
    },
    "weighting": {"by": "float_market_cap"},
}
EXITS = ("merger", "cash takeover", "delisting", "bankruptcy")
EVERY_KIND = (*EXITS, "split", "cash_dividend", "special_dividend", "rights_issue", "spin_off", "suspension", "count")

pytestmark = pytest.mark.parametrize("treatment", PRESETS)


class FlatMarket:
    """A market whose closes move only by what each event takes out of them.

    `expected` tracks each security's floating shares, independently of the product.
    """

    def __init__(self, treatment, day, kinds, names=14):
        self.random, self.treatment = Random(f"{treatment} {day}"), PRESETS[treatment]
        self.alive = [f"S{number:02}" for number in range(names)]
        self.closes = pd.DataFrame({name: float(self.random.randint(20, 200)) for name in self.alive}, DAYS)
        self.counts, self.events = [], []
        for name in self.alive:
            self._count(name, DAYS[0], self.random.choice([1, 2, 3, 20]) * 1e6 / self.closes[name].iloc[0])
        self.expected = {row["security_id"]: row["shares_outstanding"] * row["free_float"] for row in self.counts}
        days = sorted([day, day, *self.random.sample(AROUND, 3)])
        for position, ex_date in enumerate(days):
            # No name takes part in two events of one day, so that the hand calculation needs no order within it.
            self._busy = self._busy if position and ex_date == days[position - 1] else set()
            self._happen(self.random.choice(kinds), self._pick(), ex_date)

    def _pick(self):
        name = self.random.choice([name for name in self.alive if name not in self._busy])
        self._busy.add(name)
        return name

    def _count(self, name, day, shares):
        floating = self.random.choice([0.5, 0.8, 1.0])
        self.counts.append({"date": day, "security_id": name, "shares_outstanding": shares, "free_float": floating})

    def _happen(self, kind, name, day):
        close, terms, after = self.closes[name][day], {}, 1.0
        if kind == "count":
            self._count(name, day, self.random.choice([1, 5]) * 1e6 / close)
            return
        if kind == "split":
            terms, after = {"new_shares": 3, "old_shares": 2}, 2 / 3
            self.expected[name] *= 1.5
        elif kind.endswith("dividend"):
            terms, after = {"amount": close / 10}, 0.9
        elif kind == "rights_issue":
            terms, after = {"new_shares": 1, "old_shares": 4, "price": close / 2}, 0.9
        elif kind == "spin_off":
            child = f"CHILD{len(self.events)}"
            self.closes.loc[day:, child] = close / 5
            terms, after = {"other_security_id": child, "new_shares": 1, "old_shares": 1, "other_price": close / 5}, 0.8
            self._count(child, day, 1e3)
        elif kind == "merger":
            terms = self._merge(name, self._pick(), day)
        elif kind == "cash takeover":
            kind, terms = "takeover", {"amount": close}
        if kind in (*EXITS, "takeover", "suspension"):
            self.alive.remove(name)
            self.expected.pop(name)
            # A bankrupt name goes on trading, so that it leaves at its close and not at zero.
            after = 1.0 if kind == "bankruptcy" else float("nan")
        self.closes.loc[day:, name] *= after
        self.events.append({"security_id": name, "ex_date": day, "kind": kind, **terms})

    def _merge(self, target, acquirer, day):
        ratio, cash = self.random.choice([0.5, 1, 2]), self.random.choice([0, 7])
        if self.treatment["merger"] != "target_leaves":
            bought = cash / self.closes[acquirer][day] if self.treatment["merger"].endswith("cash") else 0
            self.expected[acquirer] += self.expected[target] * (ratio + bought)
        return {"other_security_id": acquirer, "new_shares": ratio, "old_shares": 1, "amount": cash or None}

    def run(self, rules):
        tables = {
            "securities": pd.DataFrame({"security_id": self.closes.columns, "currency": "USD"}),
            "prices": self.closes.set_axis(pd.DatetimeIndex(DAYS)),
            "shares": pd.DataFrame(self.counts).drop_duplicates(["date", "security_id"], keep="last"),
            "corporate_actions": pd.DataFrame(self.events),
        }
        return calculate(rules, market_of({name: rows for name, rows in tables.items() if len(rows)}, print))


def test_flat_prices_never_move_a_level(treatment):
    for day in AROUND:
        market = FlatMarket(treatment, day, EVERY_KIND)
        chance = market.random
        features = {
            "selection": {"count": 9, "replace_leavers": chance.random() < 0.6},
            "weighting": {"by": "float_market_cap", "spread_days": chance.choice([1, 3])},
            "caps": {"stock": {"limit": 0.3, "trigger": 0.31}},
            "share_updates": {"threshold": 0.05},
            "fast_entry": {"after_days": 2, "rule": "market_cap > 0"},
        }
        results = market.run(RULES | features | {"treatment": treatment, "variants": ["gross"]})
        assert levels_of(results, "gross").tolist() == pytest.approx([1000] * 21, rel=1e-12), market.events
        # The stored holdings give each day's market value.
        closes, values = market.closes.ffill(), results["levels"].set_index("date")["market_value"]
        for close in (day, EFFECTIVE, DAYS[-1]):
            shares = pd.Series(held(results, close, "gross", unit=1))
            assert shares @ closes.loc[close, shares.index] == pytest.approx(values[close], rel=1e-12)


def test_caps_hold_for_the_members_that_really_start(treatment):
    for day in AROUND:
        market = FlatMarket(treatment, day, EXITS)
        results = market.run(RULES | {"treatment": treatment, "caps": {"stock": {"limit": 0.12}}})
        shares = pd.Series(held(results, EFFECTIVE))
        values = shares * market.closes.loc[IMPLEMENTED, shares.index]
        assert values.max() / values.sum() == pytest.approx(0.12, rel=1e-12), market.events


def test_a_review_keeps_the_shares_that_a_merger_gave(treatment):
    # Under price weighting a split leaves the index's shares alone, which is news to the next review.
    kinds = ("merger", "merger", "merger", "split" if PRESETS[treatment]["split"] == "keep_value" else "delisting")
    for day in AROUND:
        market = FlatMarket(treatment, day, kinds)
        updates = {"share_updates": {"threshold": 0.05}} if market.random.random() < 0.5 else {}
        results = market.run(RULES | updates | {"treatment": treatment})
        for close in ("2024-06-18", DAYS[-1]):
            assert held(results, close, unit=1) == pytest.approx(market.expected, rel=1e-12), market.events
