"""Small markets, and seeded rows that arrive after the days that they concern."""

import random
from functools import cache

import pandas as pd

from index_pipelines.demo.market import generate_market
from index_pipelines.market.kinds import ACTIONS, Action
from tests.support import TOY

BASE = pd.Timestamp("2023-12-15")
_IN_PARIS = TOY | {"currency": "EUR", "calendar": "XPAR"}
_FIRST_CLOSE = {"risk": "2022-11-01"}

# Each family has a pattern for its securities' ids, and its rules. The index can never hold some of those securities.
FAMILIES = {
    "kix": ("IN00[0-3]|US000[1-3]", {"extends": "kix"}),
    "risx": ("IN00[0-3]", {"extends": "risx", "extra_currencies": ["EUR"], "rebase_currencies": True}),
    "ice": ("US00[01]|US0120|EU000[12]", {"extends": "ice-us-3000", "selection": {"count": 12}}),
    "ice-backtest": (
        "US00[01]|US0120|EU000[12]",
        {"extends": "ice-us-3000", "selection": {"count": 12}, "live_date": "2024-06-24"},
    ),
    "banks": ("BK00[01]|EU000[1-3]", {"extends": "eurozone-banks-select"}),
    "risk": (
        "EU00[0-2]|US000[12]",
        {"extends": "r-risk-based-europe", "selection": {"count": 24}, "remove": ["caps"]},
    ),
    "supplied": ("EU00[01]", _IN_PARIS | {"treatment": "rbis"}),
    "own": (
        "EU00[01]",
        _IN_PARIS
        | {
            "composition": "reviews",
            "treatment": {"preset": "rbis", "suspension_days": 4, "bankruptcy_notice_days": 3},
            "schedule": {"reconstitution_months": [2, 4, 6, 8], "determination": {"day": 1}},
            "screens": {
                "quote": {"measure": "currency", "one_of": ["EUR", "CHF"]},
                "home": {"measure": "country", "none_of": ["FI"]},
                "venue": {"measure": "mic", "none_of": ["OTCM"]},
                "score": {"measure": "attributes.score", "min": 2},
            },
            "selection": {"count": 8, "rank_by": "market_cap"},
            "weighting": {"by": "float_market_cap"},
            "share_updates": {"threshold": 0.02},
        },
    ),
    "formulas": (
        "EU00[01]",
        _IN_PARIS
        | {
            "composition": "reviews",
            "schedule": {"reconstitution_months": [2, 4, 6, 8], "determination": {"day": 1}},
            "measures": {"yield": "dividends(3) / price", "trend": "total_return(3, 1) + lag(volatility(20), 1)"},
            "screens": {"spread": {"rule": "rank(fill(yield, 0) + attributes.score / 1e3, per=currency) <= 9"}},
            "selection": {"count": 7, "rank_by": "zscore(trend)", "exit_rank": 9, "replace_leavers": True},
            "weighting": {"by": "1 + share(yield) + abs(trend)"},
            "caps": {"stock": {"limit": "0.16 + share(market_cap) / 10", "floor": 0.13, "trigger": 0.18}},
        },
    ),
}

_generated = cache(generate_market)


@cache
def _market(family):
    tables = {
        name: rows[rows["security_id"].str.match(FAMILIES[family][0])] if "security_id" in rows else rows
        for name, rows in _generated().items()
    }
    prices = tables["prices"].astype({"security_id": str})
    tables["prices"] = prices[prices["date"] >= _FIRST_CLOSE.get(family, "2023-08-01")]
    ids = [name for name in tables["securities"]["security_id"] if not name.endswith("S")]
    tables["attributes"] = pd.DataFrame({"date": "2023-01-02", "security_id": ids, "score": range(len(ids), 0, -1)})
    tables["compositions"] = pd.DataFrame(
        {"index_id": "toy", "date": day, "security_id": name, "index_shares": 100.0 + number}
        for number, day in enumerate(["2023-12-13", "2024-02-16", "2024-04-19", "2024-06-21"])
        for name in ids[number : number + 10]
    )
    return tables


class News:
    """One seed's market, and a source of late rows.

    The rows cluster on a few securities and days, so that they interact.
    """

    def __init__(self, family, seed):
        self.random = random.Random(f"{family} {seed}")
        self.rules = FAMILIES[family][1] | {"id": "toy", "base_date": str(BASE.date()), "base_value": 1000}
        self.tables = dict(_market(family))
        self.ids = self.tables["securities"]["security_id"].tolist()
        self.focus = [*self.random.sample(self.ids[2:10], 3), self.random.choice(self.ids)]
        self.end = pd.Timestamp(self.random.choice(["2024-03-08", "2024-04-26", "2024-06-12", "2024-07-29"]))
        self.marks, self.sent = [], []
        self._halt()
        if seed % 4 == 3:
            prices = self.tables["prices"]
            adjusted = (prices["security_id"] == self.focus[1]) & (prices["date"] <= self.end)
            marked = prices[adjusted].assign(adjusted_for="dividends", adjusted_through=self.end)
            self.tables["prices"] = pd.concat([prices[~adjusted], marked])

    def _halt(self):
        prices, self.halts = self.tables["prices"], []
        for name in self.focus[::2]:
            last = self.end - pd.Timedelta(days=self.random.randint(-5, 60))
            first = max(last - pd.Timedelta(days=self.random.choice([3, 12, 25, 90])), BASE + pd.Timedelta(days=3))
            prices = prices[(prices["security_id"] != name) | ~prices["date"].between(first, last)]
            self.halts += [first, last]
        self.tables["prices"] = prices

    def first_load(self):
        """Returns every table, with the prices up to `end`."""
        prices = self.tables["prices"]
        return {
            name: rows
            for name, rows in (self.tables | {"prices": prices[prices["date"] <= self.end]}).items()
            if len(rows)
        }

    def next(self, calendar):
        """Returns the name of a table and some late rows for it, given the calendar of the reviews so far."""
        days = pd.concat([calendar[f"{name}_date"] for name in ("selection", "determination", "implementation")])
        self.marks = sorted(days[days.between(self.end - pd.Timedelta(days=100), self.end + pd.Timedelta(days=25))])
        makers = {self._event: 10, self._amended: 4, self._more_days: 3, self._price: 4, self._security: 3}
        makers |= {self._override: 4, self._disruption: 1, self._shares: 2, self._fx: 1, self._tax: 1}
        makers_by_parent = {
            "risx": [self._accounts, self._control],
            "eurozone-banks-select": [self._membership],
            None: [self._attribute if self.rules.get("schedule") else self._composition],
        }
        makers |= dict.fromkeys(makers_by_parent.get(self.rules.get("extends"), []), 3)
        table, rows = self.random.choices(list(makers), makers.values())[0]()
        if isinstance(rows, dict):
            self.sent.append((table, rows))
            rows = [rows]
        return table, rows

    def _name(self):
        return self.random.choice(self.focus if self.random.random() < 0.8 else self.ids)

    def _day(self, latest=None):
        holidays = pd.to_datetime(["2024-01-01", "2024-03-29", "2024-05-27"]).tolist()
        groups = [self.marks, self.marks, self.halts, holidays, [self.end], [BASE]]
        mark = self.random.choice(self.random.choices(groups, [3, 3, 3, 1, 2, 0.5])[0] or [self.end])
        day = mark + pd.Timedelta(days=self.random.choice([0, 0, 1, 1, -1, 2, -2, 3, -4, 6, -9, -15]))
        return min(day, latest or day).date()

    def _until(self, day):
        days = self.random.choice([None, 0, 2, 10, 70])
        return None if days is None else day + pd.Timedelta(days=days)

    def _close(self, name, day):
        prices = self.tables["prices"].query("security_id == @name")
        return float(prices["close"].iloc[(prices["date"] - pd.Timestamp(day)).abs().argmin()])

    def _more_days(self):
        prices, after = self.tables["prices"], self.end
        self.end += pd.offsets.BDay(self.random.choice([2, 3, 8, 30]))
        return "prices", prices[prices["date"].between(after, self.end, inclusive="right")]

    def _event(self):
        exits = ["merger", "delisting", "listing_change", "bankruptcy", "suspension", "resumption", "spin_off"]
        kind = self.random.choice(self.random.choice([list(ACTIONS), exits]))
        name, day, action, maybe = self._name(), self._day(), ACTIONS[kind], lambda v: self.random.choice([v, None])
        close, other = (
            self._close(name, day),
            self.random.choice([i for i in [*self.focus, *self.ids[:3]] if i != name]),
        )
        row = {"event_id": f"late-{len(self.sent)}", "security_id": name, "ex_date": day, "kind": kind}
        if action <= Action.SPECIAL_DIVIDEND:
            announced, paid = (day + pd.Timedelta(days=days) for days in (2, self.random.choice([3, 20, 60])))
            row |= {"amount": close / 20, "announced_date": maybe(announced), "pay_date": paid}
        elif action == Action.SPLIT:
            row |= {"new_shares": 1 if kind == "consolidation" else 3, "old_shares": 2}
        elif action in (Action.RIGHTS, Action.BUYBACK):
            row |= {"new_shares": 1, "old_shares": 5, "price": close * (0.7 if action == Action.RIGHTS else 1.2)}
        elif action == Action.SPIN_OFF:
            worth = self._close(other, day)
            row |= {"new_shares": close / 10, "old_shares": worth, "other_price": maybe(worth)}
            row |= {"other_security_id": other}
        elif action == Action.MERGER:
            row |= {"new_shares": 1, "old_shares": 2, "other_security_id": other, "price": maybe(close * 1.1)}
        elif action == Action.REMOVAL:
            row |= {"price": self.random.choice([None, None, 0, close / 2])}
        elif action == Action.REDENOMINATION:
            row |= {"new_shares": 1, "old_shares": 1, "currency": self.random.choice(["CHF", "SEK"])}
        elif kind == "identifier_change":
            row |= {"other_security_id": f"RENAMED{len(self.sent)}"}
        return "corporate_actions", row

    def _amended(self):
        earlier = [sent for sent in self.sent if sent[0] in ("corporate_actions", "overrides", "disruptions")]
        if not earlier or self.random.random() < 0.2:
            events = self.tables["corporate_actions"]
            row = self.random.choice(events[events["ex_date"].between(BASE, self.end)].to_dict("records"))
            row |= {"ex_date": row["ex_date"].date()}
            earlier = [("corporate_actions", row | {"event_id": "{security_id}:{ex_date}:{kind}".format(**row)})]
        table, row = self.random.choice(earlier)
        if self.random.random() < 0.5:
            return table, row | {"status": "cancelled"}
        if table == "corporate_actions":
            return table, row | {"ex_date": self._day(), "announced_date": None, "pay_date": None, "status": None}
        return table, row | {"valid_to": row["valid_from"] + pd.Timedelta(days=1), "status": None}

    def _price(self):
        name, day = self._name(), self._day(self.end)
        close = self._close(name, day) * self.random.choice([0.5, 1.03, 2])
        return "prices", {"date": day, "security_id": name, "close": close, "volume": self.random.choice([0, 9e8])}

    def _security(self):
        row = self.tables["securities"].set_index("security_id", drop=False).loc[self._name()].to_dict()
        changes = [
            *({"mic": "OTCM"}, {"country": "GR"}, {"country": "US"}, {"industry": "Life Insurance"}),
            *({"currency": "CHF"}, {"issuer_id": self._name()}, {"security_type": "spac"}, {"has_options": None}),
            *({"listing_date": self._day()}, {"listing_date": None}, {"security_id": "NEW"}),
        ]
        row |= {
            "listing_date": row["listing_date"].date(),
            "valid_from": self.random.choice([None, *[self._day()] * 4]),
        }
        return "securities", row | self.random.choice(changes)

    def _decision(self, action):
        day = self._day()
        return {"index_id": "toy", "action": action, "valid_from": day, "reason": "a ruling", "author": "a committee"}

    def _override(self):
        row = self._decision(self.random.choice(["include", "exclude", "add", "remove", "keep", "keep", "set_price"]))
        name = self._name()
        price = self._close(name, row["valid_from"]) * 0.9
        terms = {
            "add": self.random.choice([{"weight": 0.05}, {"index_shares": 50}]),
            "remove": self.random.choice([{}, {"price": price}]),
            "set_price": {"price": price},
        }
        row |= {"security_id": name, "valid_to": self._until(row["valid_from"])}
        return "overrides", row | terms.get(row["action"], {})

    def _disruption(self):
        row = self._decision(self.random.choice(["close_market", "close_market", "suspend_publication"]))
        # A suspension that is still in force keeps what was published, which a fresh calculation would not give.
        if row["action"] == "suspend_publication":
            row["valid_from"] = self._day(self.end - pd.Timedelta(days=12))
        return "disruptions", row | {"valid_to": row["valid_from"] + pd.Timedelta(days=self.random.choice([0, 1, 9]))}

    def _shares(self):
        name = self._name()
        count = self.tables["shares"].query("security_id == @name")["shares_outstanding"].iloc[0]
        row = {"date": self._day(), "security_id": name, "shares_outstanding": count * self.random.choice([0.1, 1.3])}
        return "shares", row | {"free_float": self.random.choice([None, 0.1, 0.8])}

    def _fx(self):
        quote, rate = self.random.choice([("USD", 1.2), ("GBP", 0.8), ("CHF", 1.1)])
        return "fx", {"date": self._day(), "base": "EUR", "quote": quote, "rate": rate}

    def _tax(self):
        row = {"country": self.random.choice(["US", "FR", "DE", "GB"]), "rate": self.random.random() / 2}
        return "withholding_tax", row | {"valid_from": self.random.choice([None, self._day()])}

    def _accounts(self):
        entity = self.random.choice([self._name(), f"SYN{self.random.randint(1, 30):02}A"])
        row = {"entity_id": entity, "period_start": "2022-11-01", "period_end": "2023-10-31", "currency": "GBP"}
        return "financials", row | {
            "published": self._day(),
            "net_written_premium": self.random.choice([1e6, 14e6, 2e9]),
        }

    def _control(self):
        day = self._day()
        row = {"syndicate_id": f"SYN{self.random.randint(1, 30):02}A", "issuer_id": self._name()}
        return "syndicate_control", row | {"valid_from": self.random.choice([None, day]), "valid_to": self._until(day)}

    def _membership(self):
        day, row = self._day(), {"universe_id": "eurozone-large-mid", "security_id": self._name()}
        return "memberships", row | {"valid_from": self.random.choice([None, day]), "valid_to": self._until(day)}

    def _attribute(self):
        return "attributes", {"date": self._day(), "security_id": self._name(), "score": self.random.choice([0, 9])}

    def _composition(self):
        day = self.random.choice([*self.tables["compositions"]["date"].unique(), self._day()])
        names = self.random.sample(self.ids[:11], 4)
        return "compositions", [
            {"index_id": "toy", "date": day, "security_id": name, "index_shares": 70 * number}
            for number, name in enumerate(names)
        ]
