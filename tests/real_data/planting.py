"""Plants one fault at a time in real data.

Each fault returns the setup behind the published levels, our faulty setup, and the security at fault if there is one.
"""

import tomllib
from dataclasses import dataclass, field, replace
from functools import cache

import pandas as pd

from index_pipelines import calculate
from tests.support import real_data


@dataclass(frozen=True)
class Setup:
    rules: dict
    tables: dict = field(repr=False)

    def under(self, **rules):
        return replace(self, rules=self.rules | rules)

    def given(self, **tables):
        return replace(self, tables=self.tables | tables)

    def with_event(self, **event):
        return self.given(corporate_actions=pd.concat([self.events, pd.DataFrame([event])], ignore_index=True))

    @property
    def events(self):
        return self.tables["corporate_actions"]

    def index(self):
        return calculate(self.rules, **self.tables)


@cache
def clean(name):
    """Returns a data set's setup for the net variant, and its index. The Dow is given generated dividends."""
    folder = real_data(name)
    tables = {path.stem: pd.read_csv(path) for path in (folder / "inputs").glob("*.csv")}
    for table, column in (("prices", "date"), ("corporate_actions", "ex_date"), ("compositions", "date")):
        if table in tables:
            tables[table][column] = pd.to_datetime(tables[table][column])
    rules = tomllib.loads(next(folder.glob("*.toml")).read_text()) | {"variants": ["net"]}
    if name == "dow":
        prices = tables["prices"].sort_values(["security_id", "date"])
        offset = prices.groupby("security_id").ngroup() * 2
        paid = prices[((prices.groupby("security_id").cumcount() + offset) % 126 == 125)]
        dividends = pd.DataFrame(
            {
                "security_id": paid["security_id"],
                "ex_date": paid["date"],
                "kind": "cash_dividend",
                "amount": (paid["close"] * 0.012).round(2),
            }
        )
        tables["corporate_actions"] = pd.concat([tables["corporate_actions"], dividends], ignore_index=True)
        tables["securities"] = tables["securities"].assign(country="US")
        tables["withholding_tax"] = pd.DataFrame({"country": ["US"], "rate": [0.3]})
    setup = Setup(rules, tables)
    return setup, setup.index()


def a_member(rng, index):
    day = index.levels().index[rng.integers(30, len(index.levels()) - 30)]
    return day, rng.choice(index.constituents(day)["security_id"])


def a_dividend(rng, setup, index):
    taken = index.table("adjustments").query("kind == 'cash_dividend'").iloc[3:-3]
    row = taken.iloc[rng.integers(len(taken))]
    events = setup.events
    return events.index[
        (events["security_id"] == row["security_id"])
        & (events["ex_date"] == row["date"])
        & (events["kind"] == "cash_dividend")
    ][0]


def with_split(rng, setup, index):
    """Adds a generated split of a real member, and shows it in the later closes and dividends."""
    (day, name), ratio = a_member(rng, index), rng.choice([1.5, 2, 3, 4, 0.2])
    prices, events = setup.tables["prices"].copy(), setup.events.copy()
    day = prices["date"][(prices["security_id"] == name) & (prices["date"] >= day)].min()
    prices.loc[(prices["security_id"] == name) & (prices["date"] >= day), "close"] /= ratio
    later = (events["security_id"] == name) & (events["ex_date"] > day)
    for money in {"amount", "other_price"} & set(events.columns):
        events.loc[later, money] /= ratio
    split = setup.given(prices=prices, corporate_actions=events).with_event(
        security_id=name, ex_date=day, kind="split", new_shares=ratio, old_shares=1
    )
    return split, split.events.index[-1]


def event_fault(rng, setup, index, how, noun):
    truth, label = (setup, a_dividend(rng, setup, index)) if noun == "dividend" else with_split(rng, setup, index)
    event, days = truth.events.loc[label].to_dict(), index.levels().index
    without = truth.given(corporate_actions=truth.events.drop(label))
    ours = {
        "missed": without,
        "doubled": truth.with_event(**event | {"event_id": "a second copy"}),
        "misdated": without.with_event(
            **event | {"ex_date": days[days.searchsorted(event["ex_date"]) + rng.choice([-2, -1, 1, 2])]}
        ),
    }
    return truth, ours[how], event["security_id"]


def either_side(rng, right, wrong, security_id=None):
    return (right, wrong, security_id) if rng.random() < 0.5 else (wrong, right, security_id)


def treatment(rng, setup, index):
    if setup.rules["id"] == "dow":
        return either_side(
            rng,
            setup,
            setup.under(treatment={"preset": "price-weighted", rng.choice(["split", "spin_off"]): "keep_value"}),
        )
    day, name = a_member(rng, index)
    price = index.constituents(day).set_index("security_id")["price"][name]
    rights = setup.with_event(
        security_id=name, ex_date=day, kind="rights_issue", new_shares=1, old_shares=2, price=price * 0.6
    )
    return either_side(
        rng,
        rights,
        rights.under(treatment={"preset": "morningstar-cap", "rights": rng.choice(["divisor", "keep_value"])}),
    )


def tax_rate(rng, setup, index):
    rates = setup.tables["withholding_tax"].copy()
    rates.loc[rng.integers(len(rates)), "rate"] = rng.choice([0.0, 0.1, 0.45])
    return setup, setup.given(withholding_tax=rates), None


def stale_price(rng, setup, index):
    (day, name), prices = a_member(rng, index), setup.tables["prices"].sort_values("date").copy()
    before, stale = prices.index[(prices["security_id"] == name) & (prices["date"] <= day)][-2:]
    prices.loc[stale, "close"] = prices.loc[before, "close"]
    return either_side(rng, setup, setup.given(prices=prices), name)


def stale_fx(rng, setup, index):
    """Drops one day's rate from the banks, calculated in dollars at the ECB's rates."""
    rates = (
        pd.read_csv(real_data("europe") / "inputs" / "fx.csv")
        .query("base == 'USD' or quote == 'USD'")
        .sort_values("date")
    )
    dollars = setup.under(currency="USD").given(fx=rates)
    day = rng.choice(rates.index[rates["date"].between("2021-08-01", "2024-05-01")])
    return either_side(rng, dollars, dollars.given(fx=rates.drop(day)))


def review_day(rng, setup, index):
    if setup.rules["id"] == "dow":
        rows, days = setup.tables["compositions"], index.levels().index
        day = rng.choice(sorted(rows["date"].unique())[1:])
        # Later, as a joiner's closes start when it joins.
        return either_side(
            rng,
            setup,
            setup.given(compositions=rows.assign(date=rows["date"].replace(day, days[days.searchsorted(day) + 1]))),
        )
    start = index.table("calendar")["implementation_date"].iloc[rng.integers(1, 10)] - pd.Timedelta(days=10)
    early = {"implementation": {"day": "third friday", "days_before": 1}}
    change = {"reason": "a fault", "author": "a test"}
    amendments = [
        change | {"effective": start.date(), "schedule": early},
        change
        | {
            "effective": (start + pd.Timedelta(days=30)).date(),
            "schedule": {"implementation": {"day": "third friday"}},
        },
    ]
    return either_side(rng, setup, setup.under(amendments=amendments))


def variant(rng, setup, index):
    theirs, ours = rng.choice(["price", "gross", "net"], 2, replace=False).tolist()
    return setup.under(variants=[theirs]), setup.under(variants=[ours]), None


FAULTS = {
    f"{how}_{noun}": lambda *arguments, how=how, noun=noun: event_fault(*arguments, how, noun)
    for noun in ("dividend", "split")
    for how in ("missed", "doubled", "misdated")
} | {plant.__name__: plant for plant in (treatment, tax_rate, stale_price, stale_fx, review_day, variant)}
