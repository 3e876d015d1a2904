"""A seeded state machine over a home: no level on record changes, and no hold ends, without a cause in the audit log.

Each move that it makes has a word of its own, in its file's name or in its reason. After each run it compares the
levels and the holds with those before, and looks for an entry that has one of those words and says what changed.
"""

import datetime as dt
import os
import random
from collections import Counter
from contextlib import suppress

import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import IndexPipelinesError
from index_pipelines.governance import rulings
from index_pipelines.governance.audit_log import acts_of
from index_pipelines.governance.decisions import Override, accept_flags, enter_override
from index_pipelines.governance.withdrawing import withdraw
from index_pipelines.indices.causes import RECALCULATION
from index_pipelines.ingest.loading import load_paths
from index_pipelines.market.arrays import LATEST
from index_pipelines.rulebook.loader import build_rulebook
from index_pipelines.runner.committing import commit
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.registry import register
from index_pipelines.store.signature import Signature
from tests.record.five import COUNTS, RULES, closes, start

MONTHLY = RULES | {"schedule": RULES["schedule"] | {"reconstitution_months": list(range(2, 13))}}
FOLLOWER = {"id": "less", "underlying": "toy", "base_date": "2024-01-02", "base_value": 1000}
FOLLOWER |= {"record_from": "2024-01-02", "decrement": {"rate": 0.05}}
POLICIES = [{"policy": "restate"}, {"policy": "approval"}, {"policy": "limited", "within_days": 3}]
# For a wider search: AUDIT_SEEDS=40 pytest -m slow tests/record/test_audit_machine.py
SEEDS = range(1, 1 + int(os.environ.get("AUDIT_SEEDS", 2)))


class Machine:
    def __init__(self, desk, seed):
        self.desk, self.home, self.chance = desk, desk.home, random.Random(seed)
        self.rules, self.words, self.files, self.seen = MONTHLY, [], [], Counter()
        start(desk, "2024-02-12", MONTHLY)
        register(self.home, build_rulebook(FOLLOWER))
        self.run()

    # The state of the home

    def levels(self):
        rows = self.desk.query("SELECT index_id, date, level FROM levels WHERE on_record")
        return {(index_id, day): level for index_id, day, level in rows}

    def holds(self):
        return set(
            self.desk.query("""
                SELECT index_id, concat_ws(' ', date, security_id, kind) FROM holds
                UNION SELECT index_id, 'the correction' FROM corrections WHERE status <> 'forward'
            """)
        )

    def log(self):
        with self.home.warehouse.reading() as reader:
            return acts_of(reader)

    # The moves

    def word(self):
        """Returns a new word, by which the audit log's entry for one move can be recognised."""
        self.words.append(f"move{len(self.words):03}")
        return self.words[-1]

    def signature(self):
        return Signature("the committee", self.word())

    def last_price(self):
        return pd.Timestamp(self.desk.query("SELECT max(date) FROM prices")[0][0])

    def past_day(self, most=12):
        return (self.last_price() - pd.offsets.BDay(self.chance.randint(0, most))).date()

    def load(self, table, rows):
        path = self.desk.write(f"{table}_{self.word()}.csv", rows)
        load_paths(self.home, [path], print)
        self.files.append(path.name)

    def new_days(self):
        first = self.last_price() + pd.offsets.BDay()
        last = first + pd.offsets.BDay(self.chance.choice([0, 2, 8]))
        moved = {name: {f"{first:%Y-%m-%d}": round(self.chance.uniform(9, 11), 2)} for name in COUNTS}
        if self.chance.random() < 0.4:
            moved["A"][f"{last:%Y-%m-%d}"] = 1000
        self.load("prices", closes(first, last, **moved))

    def late_close(self):
        row = {"date": self.past_day(), "security_id": self.chance.choice("ABC")}
        self.load("prices", [row | {"close": self.chance.choice([8.5, 9.5, 11.5, 1000])}])

    def late_count(self):
        row = {"date": self.past_day(25), "security_id": self.chance.choice("CD")}
        self.load("shares", [row | {"shares_outstanding": self.chance.choice([240, 440, 30_000])}])

    def corrected_close(self):
        for day, name in self.desk.query("SELECT date, security_id FROM prices WHERE close = 1000"):
            self.load("prices", [{"date": day, "security_id": name, "close": 10}])

    def withdrawal(self):
        if self.files:
            withdraw(self.home, self.files.pop(self.chance.choice([-1, -1, 0])), self.signature())

    def acceptance(self):
        accept_flags(self.home, "toy", dt.date(2025, 1, 1), self.signature())
        self.files.append(str(self.desk.query("SELECT max(file_id) FROM files")[0][0]))

    def approval(self):
        for (index_id,) in self.desk.query("SELECT DISTINCT index_id FROM corrections WHERE status = 'held'"):
            rulings.approve(self.home, index_id, self.signature(), restate=self.chance.random() < 0.8)

    def override(self):
        action, day = self.chance.choice(["set_price", "remove", "exclude"]), self.past_day()
        terms = (day, 9.75) if action == "set_price" else (day + dt.timedelta(days=20), None)
        override = Override(self.chance.choice("BC"), action, day, *terms, None, None)
        enter_override(self.home, "toy", override, self.signature(), cancel=False)

    def reopening(self):
        days = self.desk.query("SELECT implementation_date FROM calendar WHERE release_date <= ?", self.last_price())
        rulings.reopen(self.home, "toy", max(days)[0], self.signature())

    def edit(self):
        amendment = {"effective": self.past_day() + dt.timedelta(days=25), "author": "the committee"}
        amendment |= {"reason": self.word(), "selection": {"count": self.chance.choice([2, 4])}}
        edits = [
            {"corrections": self.chance.choice(POLICIES)},
            {"corrections": self.chance.choice(POLICIES)},
            {"checks": {"hold_publication": self.chance.random() < 0.7}},
            {"selection": {"count": 4, "rank_by": "market_cap"}},
            {"amendments": [*self.rules.get("amendments", ()), amendment]},
        ]
        edited = self.rules | self.chance.choice(edits)
        register(self.home, build_rulebook(edited), self.chance.choice([self.signature(), self.signature(), None]))
        self.rules = edited

    def upgrade(self):
        """Leaves the home as an earlier release would have, had it got the last level wrong."""
        with self.home.warehouse.writing("an earlier release") as writer:
            writer.rows("UPDATE history.progress SET revision = 1")
            writer.rows("""
                UPDATE history.levels SET level = level * 1.001, divisor = divisor / 1.001 WHERE superseded_at IS NULL
                AND index_id = 'toy' AND date = (SELECT max(date) FROM levels WHERE index_id = 'toy')
            """)
            writer.changed = True

    def run(self, to=LATEST, again_from=LATEST):
        pipeline = Pipeline(self.home)
        # A run can be refused, as when a withdrawal has left a review with no prices. That must change nothing either.
        with suppress(IndexPipelinesError):
            for rulebook in map(pipeline.rulebook, ("toy", "less")):
                due = list(pipeline.outdated(rulebook, to)) or ["levels"] * bool(again_from < LATEST)
                for step in due:
                    with pipeline.sharing([rulebook.id]):
                        outcome = pipeline.calculate(rulebook, step, to, again_from)
                        assert outcome.passed, outcome.failures
                        commit(pipeline, [outcome], "test")

    def backfill(self):
        self.run(np.datetime64("2024-01-31"), np.datetime64("2024-01-01"))

    # The rules that must hold

    def play(self, moves):
        for move in moves:
            levels, holds, log = self.levels(), self.holds(), self.log()
            try:
                move()
            except IndexPipelinesError:
                self.seen["refusals"] += 1
            if move == self.upgrade:
                levels = self.levels()
            if move != self.backfill and self.chance.random() < 0.8:
                self.run()
            self.check(levels, holds, log)
        return self.seen

    def check(self, levels_before, holds_before, log_before):
        """Checks that the audit log has a cause for each level that a move restated, and each hold that it ended."""
        levels, log = self.levels(), self.log()
        news = [entry for entry in log if entry not in log_before]
        for index_id in {
            key[0] for key, level in levels_before.items() if levels.get(key) != pytest.approx(level, 1e-12)
        }:
            self.seen["restatements"] += 1
            self.require_cause([entry for entry in news if f" of {index_id} restated" in entry.changed])
        for index_id, hold in holds_before - self.holds():
            self.seen["holds ended"] += 1
            on_index = [entry for entry in log if entry.index_id in (None, index_id)]
            # An acceptance or an approval says what it releases before the run that does so.
            entries = [entry for entry in on_index if entry in news or entry.act in ("accept_flags", "approve")]
            self.require_cause(
                [
                    entry
                    for entry in entries
                    if f"released {hold}" in entry.changed or (hold == "the correction" and entry.act == "approve")
                ]
            )

    def require_cause(self, entries):
        assert entries
        for entry in entries:
            self.seen[entry.act] += 1
            is_ours = any(word in f"{entry.subject} {entry.reason}" for word in self.words)
            assert is_ours or entry.act in ("upgrade", "edit", "source", "standing"), entry
            assert RECALCULATION.text not in entry.subject, entry

    def random_moves(self, count):
        weights = {self.new_days: 4, self.late_close: 3, self.late_count: 1, self.withdrawal: 3, self.override: 1.5}
        weights |= {self.reopening: 1, self.edit: 2, self.upgrade: 0.7, self.backfill: 1}
        for _ in range(count):
            # What is held soon gets an answer, or the index would stand still for the rest of the game.
            answers = {self.acceptance: 4, self.approval: 6, self.corrected_close: 3} if self.holds() else {}
            yield self.chance.choices(list(weights | answers), (weights | answers).values())[0]


def test_a_short_game(desk):
    machine = Machine(desk, 0)
    seen = machine.play(machine.random_moves(24))
    assert seen["restatements"] >= 2
    assert seen["holds ended"] >= 2


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_long_games(desk, seed):
    machine = Machine(desk, seed)
    seen = machine.play(machine.random_moves(50))
    print(dict(seen))
    assert seen["restatements"] + seen["holds ended"] >= 3
