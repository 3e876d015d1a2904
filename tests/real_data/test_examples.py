"""The examples on the real US market, and three of them against plain pandas."""

import contextlib
from functools import cache

import numpy as np
import pandas as pd
import pytest

from index_pipelines.kinds.interface import kind_of
from index_pipelines.rulebook.loader import load_rulebook, rulebooks_in
from index_pipelines.rulebook.template import EXAMPLES
from tests.desk import Desk
from tests.review.markets import sessions
from tests.support import real_data

pytestmark = pytest.mark.slow

RULEBOOKS = [load_rulebook(path) for path in rulebooks_in(EXAMPLES).values()]
NAMES = [rules.id for rules in RULEBOOKS if set(kind_of(rules).unusual_needs(rules)) <= {"a parent"}]


@pytest.fixture(scope="module")
def desk(tmp_path_factory):
    folder, desk = real_data("us-market"), Desk(tmp_path_factory.mktemp("examples"))
    desk.do("load", folder / "inputs")
    desk.do("run", folder / "us-500.toml")
    with contextlib.chdir(desk.folder):
        for name in NAMES:
            parent = ["--parent", "us-500"] if load_rulebook(EXAMPLES / f"{name}.toml").parent else []
            desk.do("rulebook", "new", "--example", name, *parent)
        print(desk.do("run", *(f"{name}.toml" for name in NAMES)).out)
    return desk


class Plain:
    """The input files as tables of days by stocks."""

    def __init__(self):
        folder, read = real_data("us-market") / "inputs", {"keep_default_na": False, "na_values": [""]}
        self.facts = pd.read_csv(folder / "securities.csv", **read).set_index("security_id").sort_index()
        self.events = pd.read_csv(folder / "corporate_actions.csv", parse_dates=["ex_date"], **read)
        self.days = pd.to_datetime(sessions("XNYS", "2021-01-04", "2024-06-28"))
        self.closes = self.wide(pd.read_parquet(folder / "prices.parquet"), "date", "close")
        splits = self.events.query("kind == 'split'").eval("ratio = new_shares / old_shares")
        ratios = self.wide(splits, "ex_date", "ratio").fillna(1)
        special = self.wide(self.events.query("kind == 'special_dividend'"), "ex_date", "amount").fillna(0)
        units = ratios.cumprod()
        # In each stock's first shares, less the dividends that go ex while it has no close.
        paid = special + self.wide(self.events.query("kind == 'cash_dividend'"), "ex_date", "amount").fillna(0)
        paid = (paid * units.shift(fill_value=1)).cumsum()
        first = (self.closes * units).ffill() - (paid - paid.where(self.closes.notna()).ffill())
        self.returns = first / (first.shift() - special * units.shift()) - 1
        counts = pd.read_parquet(folder / "shares.parquet").astype({"date": "datetime64[us]", "security_id": str})
        self.caps = first * (self.wide(counts, "date", "shares_outstanding") / units).ffill()

    def wide(self, rows, date, value):
        days = self.days[np.minimum(self.days.searchsorted(pd.to_datetime(rows[date])), len(self.days) - 1)]
        table = rows.assign(day=days, security_id=rows["security_id"].astype(str)).pivot_table(
            value, "day", "security_id", "last"
        )
        return table.reindex(index=self.days, columns=self.facts.index)

    def candidates(self, day, effective):
        gone = self.events.query("kind == 'delisting' and ex_date <= @effective")["security_id"]
        common = (self.facts["country"] == "US") & (self.facts["security_type"] == "common")
        caps = self.caps.loc[day][common & self.closes.loc[:day].tail(10).notna().any() & ~self.facts.index.isin(gone)]
        return caps.dropna().sort_values(ascending=False, kind="stable")

    def volatility(self, day):
        return self.returns.loc[:day].tail(252).std(skipna=False) * np.sqrt(252)

    def price_return(self, day, months):
        first, last = (self.days[self.days <= day - pd.DateOffset(months=count)][-1] for count in (months, 1))
        return (1 + self.returns.loc[first:last][1:]).prod(skipna=False) - 1


plain = cache(Plain)


def low_volatility(day, caps, _):
    return 1 / plain().volatility(day)[caps.index[:500]].dropna().nsmallest(100)


def momentum(day, caps, members):
    def z(values):
        return (values - values.mean()) / values.std(ddof=0)

    caps = caps[:600]
    risk = plain().volatility(day)[caps.index]
    score = (
        z(sum(z(plain().price_return(day, months)[caps.index] / risk) for months in (7, 13)))
        .dropna()
        .sort_values(ascending=False)
    )
    order = [*score.index[:62], *(name for name in score.index[:187] if name in members), *score.index]
    score = score[list(dict.fromkeys(order))[:125]].clip(-3, 3)
    weights = (1 + score).where(score > 0, 1 / (1 - score)) * caps[score.index]
    issuers = plain().facts["issuer_id"][weights.index]
    totals = weights.groupby(issuers).sum() / weights.sum()
    capped = totals.copy()
    while capped.max() > 0.05 + 1e-15:
        full = capped >= 0.05
        capped = (totals * (1 - 0.05 * full.sum()) / totals[~full].sum()).mask(full, 0.05)
    return weights * issuers.map(capped / totals)


def size_band(_, caps, members):
    above, buffer = (caps.cumsum() - caps) / caps.sum(), 0.02 * caps.index.isin(members)
    return caps[(above >= 0.70 - buffer) & (above < 0.85 + buffer)]


def test_those_that_need_no_scores_run_to_the_end(desk):
    assert len(NAMES) == 13
    assert desk.query("SELECT count(DISTINCT index_id) FROM levels WHERE date = '2024-06-28'") == [(14,)]


@pytest.mark.parametrize("rule", [low_volatility, momentum, size_band])
def test_the_weights_equal_a_plain_calculation(desk, rule):
    index_id, members, gaps = rule.__name__.replace("_", "-"), [], []
    stored_weights = desk.export("weights", index=index_id).set_index(["implementation_date", "security_id"])["weight"]
    for review in desk.export("calendar", index=index_id).query("determination_date <= '2024-06-28'").itertuples():
        day = pd.Timestamp(review.determination_date)
        sizes = rule(day, plain().candidates(day, review.effective_date), members)
        ours, members = stored_weights[review.implementation_date], list(sizes.index)
        assert sorted(ours.index) == sorted(members), review.implementation_date
        gaps.append((ours / (sizes / sizes.sum()) - 1).abs().max())
    print(f"{index_id}: {len(gaps)} reviews, worst relative gap {max(gaps):.1e}")
    assert len(gaps) >= 5
    assert max(gaps) < 1e-10
