"""Over random loads, withdrawals, runs and kills, only an act changes a fixed review, and every publication replays."""

import os
import random
import subprocess
import time
from collections import Counter
from contextlib import suppress
from unittest import mock

import numpy as np
import pandas as pd
import pytest

from index_pipelines.errors import DataError
from index_pipelines.governance import rulings
from index_pipelines.governance.replaying import replay
from index_pipelines.governance.withdrawing import withdraw
from index_pipelines.indices.equity.calculator import EquityCalculator
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.signature import Signature
from index_pipelines.store.writer import Writer
from tests.desk import command
from tests.operations.late_news import FAMILIES, News
from tests.operations.test_late_data import CALCULATED, assert_same, stored
from tests.record.five import COUNTS, RULES, closes, start

SIGNED = Signature("the committee", "a ruling")
MONTHLY = RULES | {"schedule": RULES["schedule"] | {"reconstitution_months": list(range(2, 13))}}
# For a wider search: RECORD_SEEDS=50 pytest -m slow tests/record/test_random_histories.py
SEEDS = range(1, 1 + int(os.environ.get("RECORD_SEEDS", 3)))


class KilledError(BaseException):
    pass


def cut_short(desk, chance):
    """Runs the index, and stops the run after one of its writes, while that transaction is open."""
    writes, put = iter(range(chance.randrange(4), -1, -1)), Writer.note_progress

    def failing(writer, *arguments, **row):
        put(writer, *arguments, **row)
        if not next(writes):
            raise KilledError

    with mock.patch.object(Writer, "note_progress", failing), suppress(KilledError, DataError):
        desk.step()


def killed(desk, chance):
    """Starts a real run, and kills it some time after it has begun to commit."""
    path = desk.home.warehouse.path
    before, words = path.stat().st_mtime_ns, command("run", "--home", desk.path)
    with subprocess.Popen(words, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL) as process:
        while path.stat().st_mtime_ns == before and process.poll() is None:
            time.sleep(0.005)
        time.sleep(chance.uniform(0, 2))
        process.kill()


class History:
    def __init__(self, desk, seed, kill):
        self.desk, self.chance, self.kill = desk, random.Random(seed), kill
        self.files, self.announced, self.done = [], {}, Counter()
        start(desk, "2024-02-12", MONTHLY)
        self.check()

    def run(self):
        """Runs the index. If a withdrawal has left a review with no prices, it loads them again first."""
        try:
            self.desk.step()
        except DataError:
            self.desk.load(prices=closes("2024-02-13", self.last_price()))
            self.desk.step()

    def last_price(self):
        return pd.Timestamp(self.desk.query("SELECT max(date) FROM prices")[0][0])

    def load(self, table, rows):
        self.done[table] += 1
        path = self.desk.write(f"{table}_{self.done.total()}.csv", rows)
        self.desk.do("load", path)
        self.files.append(path)

    def past_day(self):
        return (self.last_price() - pd.offsets.BDay(self.chance.randint(0, 25))).date()

    def more_days(self):
        first = self.last_price() + pd.offsets.BDay()
        moved = {name: {f"{first:%Y-%m-%d}": round(self.chance.uniform(9, 11), 2)} for name in COUNTS}
        self.load("prices", closes(first, first + pd.offsets.BDay(self.chance.choice([0, 2, 7, 20])), **moved))

    def late_count(self):
        row = {"date": self.past_day(), "security_id": self.chance.choice("BCD")}
        self.load("shares", [row | {"shares_outstanding": self.chance.randint(240, 440)}])

    def late_close(self):
        row = {"date": self.past_day(), "security_id": self.chance.choice("ABCD")}
        self.load("prices", [row | {"close": self.chance.choice([8.5, 9.5, 11.5, 1000])}])

    def withdrawal(self):
        if self.files:
            path = self.files.pop(self.chance.choice([-1, -1, self.chance.randrange(len(self.files))]))
            withdraw(self.desk.home, path.name, SIGNED)
            self.done["withdrawal"] += 1

    def reopening(self):
        if self.announced:
            del self.announced[day := self.chance.choice(list(self.announced))]
            rulings.reopen(self.desk.home, "toy", day, SIGNED)

    def check(self):
        """Checks that no announced review has changed, and notes the reviews that have been announced since."""
        rows = self.desk.query("""
            SELECT implementation_date, list_sort(list([security_id, weight::VARCHAR, index_shares::VARCHAR])),
                any_value(release_date) <= (SELECT max(date) FROM levels),
                implementation_date IN (SELECT implementation_date FROM fixed_reviews)
            FROM weights JOIN calendar USING (implementation_date) GROUP BY implementation_date
        """)
        lines_by_day = {day: lines for day, lines, *_ in rows}
        assert {day: lines_by_day.get(day) for day in self.announced} == self.announced
        for day, lines, released, fixed in rows:
            assert fixed or not released or self.desk.query("FROM rulings WHERE date = ?", day)
            if fixed:
                self.announced[day] = lines

    def play(self, count):
        news = {self.more_days: 4, self.late_count: 4, self.late_close: 2, self.withdrawal: 3, self.reopening: 0.5}
        for _ in range(count):
            for happen in self.chance.choices(list(news), news.values(), k=self.chance.randint(1, 2)):
                happen()
            if self.chance.random() < 0.3:
                self.kill(self.desk, self.chance)
                self.done["kill"] += 1
            else:
                self.run()
            self.check()
        self.run()
        self.check()
        publications = self.desk.query("SELECT recorded_at FROM history.progress WHERE step = 'levels'")
        warehouse = self.desk.home.warehouse
        assert [
            published_at for (published_at,) in publications if len(replay(warehouse, "toy", published_at).mismatches)
        ] == []
        notice_count = self.desk.query("SELECT count(*) FROM history.exceptions WHERE kind = 'late_data'")[0][0]
        print(
            f"{dict(self.done)}: {len(self.announced)} reviews stood, {notice_count} notes, {len(publications)} replays"
        )
        return notice_count


def test_a_short_history(desk):
    history = History(desk, 0, cut_short)
    assert history.play(8)
    assert history.done["withdrawal"]
    assert history.done["kill"]


@pytest.mark.slow
@pytest.mark.parametrize("seed", SEEDS)
def test_long_histories_with_real_kills(desk, seed):
    assert History(desk, seed, killed if seed % 3 == 1 else cut_short).play(25)


def family_on_record(desk, family, seed):
    news = News(family, seed)
    desk.rulebook(news.rules | {"record_from": news.rules["base_date"], "checks": {"hold_publication": False}})
    return news


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_with_nothing_late_the_record_is_the_back_test(desk, family):
    news = family_on_record(desk, family, 0)
    desk.load(**news.tables)
    for day in pd.bdate_range("2024-02-26", "2024-07-01", freq="7B"):
        desk.step(day.date())
    pipeline, actual = Pipeline(desk.home), stored(desk)
    expected = EquityCalculator(pipeline.rulebook("toy"), pipeline.inputs.market(), np.datetime64(day.date())).all()
    assert len(actual["fixed_reviews"]) > 2
    for table in CALCULATED:
        assert_same(table, actual[table], expected[table])


@pytest.mark.slow
@pytest.mark.parametrize("family", FAMILIES)
def test_whatever_comes_late_each_publication_replays(desk, family):
    news = family_on_record(desk, family, SEEDS[-1])
    desk.load(**news.first_load())
    desk.step()
    for number in range(8):
        table, rows = news.next(stored(desk)["calendar"])
        desk.do("load", desk.write(name := f"{table}_{number}.csv", rows))
        try:
            desk.step()
        except DataError:
            withdraw(desk.home, name, SIGNED)
            desk.step()
        desk.publish()
        assert replay(desk.home.warehouse, "toy").mismatches.empty
