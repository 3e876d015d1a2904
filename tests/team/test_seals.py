"""`verify` finds each way of altering the audit log."""

import hashlib
import json

import duckdb
import pytest

from tests.desk import played_once
from tests.team.conftest import HELD_DAY, hold_a_day

pytestmark = pytest.mark.without_dagster

LAST = "(SELECT max(recorded_at) FROM seals)"


@played_once
def act_twice(desk):
    hold_a_day(desk)
    desk.act("accept", "toy")
    desk.act("retire", "other", "--on", HELD_DAY)


def alter(desk, sql):
    with duckdb.connect(desk.home.warehouse.path) as warehouse:
        warehouse.execute(sql)


@pytest.mark.parametrize(
    "sql",
    [
        "UPDATE history.disruptions SET author = 'someone else'",
        "UPDATE files SET sha256 = 'another' WHERE file_id = 2",
        "UPDATE history.registrations SET rules = rules || ' '",
        "DELETE FROM history.rulings",
        "DELETE FROM history.effects",
        "INSERT INTO history.rulings SELECT * REPLACE (TIMESTAMP '2024-01-01' AS recorded_at) FROM history.rulings",
        "UPDATE seals SET system_user = 'someone else' WHERE recorded_at = (SELECT min(recorded_at) FROM seals)",
        "DELETE FROM seals WHERE recorded_at IN (SELECT recorded_at FROM files WHERE file_id = 5); "
        "DELETE FROM files WHERE file_id = 5",
    ],
)
def test_an_altered_log_is_found(desk, sql):
    act_twice(desk)
    desk.do("verify")
    alter(desk, sql)
    assert desk.attempt("verify").status == 1


def test_a_log_that_is_cut_short_is_found_with_a_hash_that_was_kept(desk):
    act_twice(desk)
    kept = desk.json("verify")["hash"]
    desk.act("retire", "toy", "--on", HELD_DAY)
    later = desk.json("verify", "--expect", kept)["hash"]
    alter(
        desk,
        "; ".join(
            f"DELETE FROM {name} WHERE recorded_at = {LAST}" for name in ("history.rulings", "act_events", "seals")
        ),
    )
    assert [desk.attempt("verify", "--expect", expected).status for expected in (kept, later)] == [0, 1]


def test_the_chain_is_as_the_manual_describes_it(desk):
    act_twice(desk)
    previous = ""
    for recorded_at, *fields, stored in desk.query("FROM seals ORDER BY recorded_at"):
        previous = hashlib.sha256(json.dumps([previous, str(recorded_at), *fields]).encode()).hexdigest()
        assert stored == previous
    assert desk.json("verify")["hash"] == previous
