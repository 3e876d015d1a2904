"""Odd names, absurd numbers and awkward disks each get a right answer, or a message with the remedy."""

import csv
import io
import os
import shutil
import subprocess
from pathlib import Path

import pandas as pd
import pytest

from index_pipelines.errors import InputError, RulebookError
from index_pipelines.publish.csv_text import write_csv
from index_pipelines.publish.revisions import as_csv
from index_pipelines.rulebook.varying import variations
from tests.desk import TOY_LEVELS, command, read_csv
from tests.record.five import RULES
from tests.support import rulebook_of

pytestmark = pytest.mark.without_dagster

STRATEGY = {"id": "toy", "underlying": "series", "base_date": "2024-01-02", "base_value": 1000}


@pytest.mark.parametrize(
    ("name", "written"), [("A\r=1+1", "A\r=1+1"), ("A\r", "A\r"), ("\r=1", "'\r=1"), ("\n=1", "'\n=1")]
)
def test_a_line_break_in_a_name_splits_no_row(name, written):
    exported = io.StringIO()
    write_csv(exported, ["index_id", "name"], [["toy", name]])
    for text in (exported.getvalue(), as_csv("toy", pd.DataFrame({"name": [name]})).decode()):
        assert list(csv.reader(io.StringIO(text, newline=""))) == [["index_id", "name"], ["toy", written]]
        assert text.startswith("index_id,name\ntoy")


def test_too_many_variations_are_refused_before_any_is_built():
    counts = list(range(1, 1001))
    with pytest.raises(InputError, match="1,000,000,000 "):
        variations([rulebook_of(RULES)], dict.fromkeys(["selection.count", "base_value", "weighting.notional"], counts))


@pytest.mark.parametrize(
    ("rules", "field"),
    [
        (RULES | {"selection": RULES["selection"] | {"new_listing_months": 10**9}}, "new_listing_months"),
        (STRATEGY | {"leverage": {"factor": 1e308}}, "factor"),
        (STRATEGY | {"leverage": {"factor": 2, "rate_multiple": -1e308}}, "rate_multiple"),
        (STRATEGY | {"leverage": {"factor": 2, "day_count": 10**400}}, "day_count"),
        (STRATEGY | {"leverage": {"factor": 2, "reverse_split": {"below": 1e308, "ratio": 1e308}}}, "ratio"),
        (STRATEGY | {"decrement": {"points": 1e308}}, "points"),
        (STRATEGY | {"decrement": {"points": 1}, "checks": {"carry_days": 10**30}}, "carry_days"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_number_that_would_overflow_is_refused_by_name(rules, field):
    with pytest.raises(RulebookError, match=field):
        rulebook_of(rules)


@pytest.mark.parametrize(
    "table", [{"intraday": {"start": "09:30:00Z", "end": "16:00:00"}}, {"close": {"time": "18:00Z"}}]
)
def test_a_time_with_a_zone_is_refused(table):
    with pytest.raises(RulebookError, match="no Z or offset"):
        rulebook_of(RULES | table)


@pytest.mark.slow
def test_a_backup_and_an_archive_are_on_the_disk_before_anything_is_deleted(toy, monkeypatch):
    toy.run("--to", "2024-01-04")
    toy.run()
    happened, fsync, unlink = [], os.fsync, Path.unlink
    monkeypatch.setattr(os, "fsync", lambda file: (happened.append(os.fstat(file).st_ino), fsync(file)))
    monkeypatch.setattr(Path, "unlink", lambda path, **how: (happened.append(path.name), unlink(path, **how)))
    for name, words in (("backup", []), ("archive", ["--before", "2025-01-01"])):
        happened.clear()
        toy.do(name, target := toy.folder / f"{name}.zip", *words)
        last = happened.index("closing_constituents.csv") if name == "archive" else len(happened)
        assert {target.stat().st_ino, toy.folder.stat().st_ino} <= set(happened[:last])


@pytest.mark.slow
@pytest.mark.parametrize("file", ["history/runs.db", "history/runs/index.db", "schedules/schedules.db"])
@pytest.mark.with_dagster
def test_a_damaged_run_history_is_named_with_a_remedy_that_works(toy, file):
    toy.run("--to", "2024-01-04")
    for path in toy.home.dagster.glob(f"{file}*"):
        path.write_bytes(b"not a database" * 500)
    done = subprocess.run(command("run", "--home", toy.path), capture_output=True, text=True, check=False)
    assert (done.returncode, "move that folder away" in done.stderr) == (2, True), done.stderr
    toy.home.dagster.rename(toy.folder / "damaged")
    toy.run()
    assert toy.levels().tolist() == TOY_LEVELS


@pytest.mark.slow
def test_a_read_only_home_can_be_read(toy):
    toy.run()
    shutil.rmtree(toy.home.inbox)
    subprocess.run(["chmod", "-R", "a-w", toy.path], check=True)
    # Root may write anything, unless it gives up that right.
    as_reader = ["setpriv", "--bounding-set=-dac_override"] * (os.geteuid() == 0)

    def attempt(*words):
        words = [*as_reader, *command(*words, "--home", toy.path)]
        return subprocess.run(words, capture_output=True, text=True, check=False)

    try:
        levels = read_csv(attempt("export", "levels", "--index", "toy").stdout)
        assert levels.query("variant == 'price'")["level"].tolist() == TOY_LEVELS
        for words in (["status"], ["acts"], ["explain", "toy", "2024-01-03"], ["replay", "toy"]):
            assert (done := attempt(*words)).returncode == 0, done.stderr
        assert "Permission denied" in attempt("run").stderr
    finally:
        subprocess.run(["chmod", "-R", "u+w", toy.path], check=True)
