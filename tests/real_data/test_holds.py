"""How often `us-500` is held on record, and how many planted faults are. Run with -s to see the figures.

The closes, volumes, dividends and the ECB's rates are real. The planted splits are generated.
"""

import os
import random
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import DayError
from index_pipelines.governance.gate import decide
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.indices.equity.impacts import Membership, member_impacts
from index_pipelines.indices.equity.levels.holdings_table import holdings_in, holdings_rows_on
from index_pipelines.indices.equity.levels.state import Opening, Position
from index_pipelines.indices.publication import Proposal, Record
from index_pipelines.market.market import Market
from tests.desk import Desk
from tests.support import market_in, real_data, rulebook_of, table

pytestmark = pytest.mark.slow

SEED, EACH = int(os.environ.get("HOLDS_SEED", 0)), 50
SPLITS = [(3, 2), (2, 1), (2, 1), (2, 1), (3, 1), (4, 1), (5, 1), (10, 1), (20, 1), (1, 2), (1, 8)]


def rules(*lines):
    return "\n".join([(real_data("us-market") / "us-500.toml").read_text(), "record_from = 2021-09-17", *lines])


def test_few_days_are_held_and_one_act_releases_them(tmp_path):
    desk = Desk(tmp_path)
    (tmp_path / "us-500.toml").write_text(rules())
    desk.do("load", real_data("us-market") / "inputs")
    assert "is held" in desk.refused("run", tmp_path / "us-500.toml")
    holds = desk.export("holds", index="us-500")
    desk.act("accept", "us-500", "--through", holds["date"].max())
    days, flags = (
        len(desk.levels(index="us-500")),
        desk.export("exceptions", index="us-500").query("detail.str.contains('Check')"),
    )
    for row in holds.itertuples():
        print(row.date, row.security_id, row.kind, row.detail)
    held = holds["date"].nunique()
    print(
        f"us-500: held on {held} of {days} days ({held / days:.1%}), by {len(holds)} flags; {len(flags)} noted in all"
    )
    assert days == 699
    assert held <= 0.02 * days
    assert "matches" in desk.do("replay", "us-500").out


class Trial:
    """Publishes one day of the index, on top of the day before, from data that can be spoilt."""

    def __init__(self):
        whole = market_in(real_data("us-market") / "inputs")
        self.tables = {name: whole.table(name) for name in ("securities", "prices", "shares", "corporate_actions")}
        rates = table("fx", pd.read_csv(real_data("europe") / "inputs" / "fx.csv"))
        self.tables["fx"] = rates[(rates["base"] == "USD") | (rates["quote"] == "USD")]
        self.rulebook = rulebook_of(rules('extra_currencies = ["EUR"]'))
        self.clean = EquityCalculator(self.rulebook, self.market({}), whole.prices.dates[-1]).all()
        self.days = self.clean["levels"]["date"].drop_duplicates().tolist()
        held = set(self.clean["weights"]["security_id"])
        self.tables |= {
            name: rows[rows["security_id"].isin(held)] for name, rows in self.tables.items() if name != "fx"
        }

    def market(self, spoilt):
        tables = self.tables | spoilt
        return Market(lambda name: tables[name] if name in tables else table(name))

    def shares(self, variant, day):
        rows = holdings_rows_on(self.clean["holdings"], day, [variant])
        return rows[rows["index_shares"] > 0].set_index("security_id").sort_index()

    def prices(self, day):
        rows = self.tables["prices"]
        return rows[rows["date"].between(day - pd.Timedelta(days=60), day)].copy()

    def publish(self, day, spoilt):
        """Returns how far the fault moves any level of that day, in bp, and whether the day is held."""
        eve, levels = self.days[self.days.index(day) - 1], self.clean["levels"]
        calculator = EquityCalculator(
            self.rulebook, self.market({"prices": self.prices(day)} | spoilt), np.datetime64(day, "D")
        )
        shares, positions = {variant: self.shares(variant, eve) for variant in self.rulebook.variants}, {}
        for row in levels[(levels["date"] == eve) & (levels["currency"] == "USD")].itertuples():
            lines = holdings_in(shares[row.variant].reset_index(), calculator.market.securities)
            positions[row.variant] = Position(lines, row.level, row.divisor)
        moves = shares["price"]["index_shares"].rename("shares_after").reset_index()
        moves = moves.assign(date=self.days[0], kind="base")
        try:
            opening = Opening(np.datetime64(eve, "D"), positions)
            tables, flags = calculator.run_checks(
                calculator.levels(self.clean["calendar"], self.clean["weights"], opening), moves
            )
        except DayError:
            return np.inf, True
        members = Membership(calculator, tables)
        limit = self.rulebook.checks.hold_above_bp
        impacts = [impact for impact in member_impacts(calculator, members, flags) if impact.size_bp > limit]
        on_record = {"first_day": np.datetime64(self.rulebook.record_from), "last_published": opening.date}
        record = Record(self.rulebook.id, levels[:0], pd.DataFrame(), **on_record)
        proposal = Proposal(opening.date, calculator.end, lambda _: tables["levels"], impacts=impacts)
        both = tables["levels"].merge(levels, on=["date", "variant", "currency"])
        moved = (both["level_x"] / both["level_y"] - 1).abs().max() * 1e4
        return moved, bool(decide(record, proposal, lambda _: []).holds)


def plant(trial, kind, chance):
    """Returns a day, and the tables with one fault planted on that day."""
    events = trial.tables["corporate_actions"]
    if kind.startswith("dividend"):
        paid = trial.clean["adjustments"].query("kind == 'cash_dividend'")
        if kind == "dividend over 100":
            # Only the largest are worth 1 bp, so the draw is among those.
            paid = paid[(1 - paid["divisor_after"] / paid["divisor_before"]) > 0.9e-4]
        row, factor = paid.iloc[chance.randrange(len(paid))], 100 if kind == "dividend times 100" else 0.01
        amounts = events["amount"].mask(events["event_id"] == row["event_id"], events["amount"] * factor)
        return row["date"], {"corporate_actions": events.assign(amount=amounts)}
    day = chance.choice(trial.days[1:])
    if kind == "inverted rate":
        rates = trial.tables["fx"]
        return day, {"fx": rates.assign(rate=rates["rate"].mask(rates["date"] == day, 1 / rates["rate"]))}
    name, prices = chance.choice(trial.shares("price", day).index), trial.prices(day)
    cell = (prices["date"] == day) & (prices["security_id"] == name)
    if kind == "unit slip":
        prices.loc[cell, "close"] *= chance.choice([100, 0.01])
        return day, {"prices": prices}
    new, old = chance.choice(SPLITS)
    prices.loc[cell, ["close", "volume"]] *= [old / new, new / old]
    recorded = {"missed split": [], "doubled split": [(new, old)] * 2, "inverted split": [(old, new)]}[kind]
    rows = [
        {
            "event_id": f"planted {number}",
            "security_id": name,
            "ex_date": day,
            "kind": "split",
            "new_shares": n,
            "old_shares": o,
        }
        for number, (n, o) in enumerate(recorded)
    ]
    return day, {"prices": prices, "corporate_actions": pd.concat([events, table("corporate_actions", rows)])}


def test_planted_faults_are_held():
    trial, chance, counted, caught = Trial(), random.Random(SEED), Counter(), Counter()
    kinds = ["unit slip", "missed split", "doubled split", "inverted split", "inverted rate"]
    for kind in [*kinds, "dividend times 100", "dividend over 100"]:
        while counted[kind] < EACH:
            day, spoilt = plant(trial, kind, chance)
            moved, held = trial.publish(day, spoilt)
            # A day that is held anyway would count as a catch.
            if moved > 1 and not trial.publish(day, {})[1]:
                counted[kind] += 1
                caught[kind] += held
                if not held:
                    print(f"  not held: {kind} on {day:%Y-%m-%d}, {moved:.1f} bp")
        print(f"{kind}: {caught[kind]} of {counted[kind]} held")
    print(f"all: {caught.total()} of {counted.total()} held ({caught.total() / counted.total():.1%})")
    assert caught.total() >= 0.95 * counted.total()
