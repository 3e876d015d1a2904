"""A close of many indices in which one fails a check, and the process is killed inside the others' commit."""

import signal
import subprocess
import sys

import pytest

from tests.desk import TOY_CLOSES, TOY_DAYS, price_rows
from tests.faults.scenes import assert_no_run_is_open

pytestmark = pytest.mark.slow

# This run dies when the first hundred indices' levels are committed, and the second hundred's are only written.
KILLED = """
import os, signal
from index_pipelines.cli.main import main
from index_pipelines.store.writer import Writer
note, steps = Writer.note_progress, []
def note_or_die(writer, step, *rest):
    note(writer, step, *rest)
    steps.append(step)
    if steps.count("levels") == 2:
        os.kill(os.getpid(), signal.SIGKILL)
Writer.note_progress = note_or_die
main()
"""


def test_the_others_are_published_once_and_the_next_run_needs_no_clean_up(desk):
    ids, failing = [f"i{number:03}" for number in range(200)], "i007"
    desk.load_toy(TOY_DAYS[:3], {name: closes[:3] for name, closes in (TOY_CLOSES | {"C": [10] * 4}).items()})
    members = {name: "AC" if name == failing else "AB" for name in ids}
    desk.load(
        compositions=[
            {"index_id": name, "date": TOY_DAYS[0], "security_id": member, "index_shares": 10}
            for name in ids
            for member in members[name]
        ]
    )
    desk.do("run", *(desk.rulebook(id=name, checks={"hold_publication": True}) for name in ids))
    desk.load(prices=price_rows(TOY_DAYS[3:], A=[132], B=[90], C=[1000]))

    def published():
        sql = "SELECT index_id, level FROM history.levels WHERE date = ? AND variant = 'price' ORDER BY ALL"
        return desk.query(sql, TOY_DAYS[3])

    killed = subprocess.run([sys.executable, "-c", KILLED, "run", "--home", desk.path], check=False, cwd=desk.folder)
    assert killed.returncode == -signal.SIGKILL
    assert len(published()) == 99
    assert f"Error: {failing}: a check of the new levels failed" in desk.refused("run")
    others = [name for name in ids if name != failing]
    assert published() == [(name, pytest.approx((132 + 90) * 5)) for name in others]
    revisions = sorted(desk.home.published.glob(f"*/{TOY_DAYS[3]}/*"))
    assert revisions == [desk.home.published / name / TOY_DAYS[3] / "r001" for name in others]
    assert not desk.query("FROM restatements")
    assert_no_run_is_open(desk)
