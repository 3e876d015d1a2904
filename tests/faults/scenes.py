"""A home at each point of its first two days, and what must hold of it after a fault."""

import hashlib
import json
import os
import shutil
import subprocess
import time
from dataclasses import dataclass

import duckdb
import numpy as np
import pandas as pd

from index_pipelines.schedules.instance import open_instance
from tests.desk import Desk, command, price_rows

# The scenes are in order: each starts from the home that the one before it left.
SCENES = ["first load", "first run", "later load", "later run"]


@dataclass(frozen=True)
class State:
    inputs: tuple
    levels: list
    restatements: int


def state_of(desk):
    tables = ("securities", "prices", "compositions", "corporate_actions", "files")
    return State(
        tuple(desk.query(f"SELECT count(*) FROM {table}")[0][0] for table in tables),
        desk.query("SELECT date, variant, level FROM levels ORDER BY ALL"),
        desk.query("SELECT count(*) FROM restatements")[0][0],
    )


def start(desk, *arguments, **options):
    """Starts a command as a process of its own. The process writes no bytecode, which a fault could cut short."""
    return subprocess.Popen(
        command(*arguments, "--home", desk.path),
        stdout=subprocess.DEVNULL,
        stderr=subprocess.PIPE,
        text=True,
        env=os.environ | {"PYTHONDONTWRITEBYTECODE": "1"},
        **options,
    )


def wait_for(path, process):
    """Returns once a process has made a file, or has ended."""
    while not path.exists() and process.poll() is None:
        time.sleep(0.001)


class Story:
    """Plays the scenes with no fault, and keeps the home before each scene and the state after it.

    The first load has forty securities for a year. The later load has five more days, and a split that restates the
    last weeks.
    """

    def __init__(self, folder):
        self.folder, desk = folder, Desk(folder)
        days = pd.bdate_range("2023-01-03", "2024-01-12").strftime("%Y-%m-%d")
        walks = 100 * np.exp(np.random.default_rng(4).normal(0, 0.01, (40, len(days))).cumsum(axis=1))
        closes = {f"S{number:02}": walk.round(2) for number, walk in enumerate(walks)}
        prices = price_rows(days, **closes)
        desk.write("first/securities.csv", [{"security_id": name, "currency": "USD"} for name in closes])
        desk.write("first/prices.csv", [row for row in prices if row["date"] < days[-5]])
        members = [{"index_id": "toy", "date": days[0], "security_id": name, "index_shares": 10} for name in closes]
        desk.write("first/compositions.csv", members)
        desk.write("later/prices.csv", [row for row in prices if row["date"] >= days[-5]])
        desk.write(
            "later/corporate_actions.csv", "security_id,ex_date,kind,new_shares,old_shares\nS01,2023-12-15,split,2,1"
        )
        run = ("run", desk.rulebook(base_date=days[0]))
        self.commands = dict(
            zip(SCENES, [("load", folder / "first"), run, ("load", folder / "later"), run], strict=True)
        )
        self.before, self.after, self.files = {}, {}, {}
        state = State((0,) * 5, [], 0)
        for scene in SCENES:
            if desk.path.exists():
                shutil.copytree(desk.path, folder / scene)
            desk.do(*self.commands[scene])
            self.before[scene], self.after[scene] = state, (state := state_of(desk))
            self.files[scene] = client_files(desk)
        assert state.restatements

    def set_up(self, desk, scene):
        """Gives a desk the home that a scene starts from: none at all for the first."""
        shutil.rmtree(desk.path, ignore_errors=True)
        if (self.folder / scene).exists():
            shutil.copytree(self.folder / scene, desk.path, ignore=shutil.ignore_patterns("*.lock"))

    def recover(self, desk, scene):
        """Checks a home after a fault, and repeats the command. Says whether the work had been committed."""
        # On a copy, so that the command is the first to meet whatever the fault left.
        copy = Desk(desk.folder / "copy")
        shutil.rmtree(copy.path, ignore_errors=True)
        shutil.copytree(desk.home.path, copy.path)
        state = state_of(copy)
        assert state in (self.before[scene], self.after[scene])
        client_files(copy)
        if copy.home.analytics.exists():
            with duckdb.connect(copy.home.analytics, read_only=True) as analyst:
                levels = analyst.sql("SELECT date, variant, level FROM levels ORDER BY ALL").fetchall()
            assert levels in (self.before[scene].levels, self.after[scene].levels)
        desk.do(*self.commands[scene])
        self.assert_undisturbed(desk, scene)
        return "committed" if state == self.after[scene] else "not committed"

    def assert_undisturbed(self, desk, scene):
        """Checks that the home is as if the scene had been played once, with no fault."""
        assert state_of(desk) == self.after[scene]
        assert client_files(desk) == self.files[scene]
        if scene.endswith("run"):
            assert_no_run_is_open(desk)


def client_files(desk):
    """Returns the checksums of every revision's files, after checking them against its manifest."""
    revisions = {}
    for folder in desk.home.published.glob("toy/????-??-??/*"):
        paths = [path for path in folder.iterdir() if path.name != "manifest.json"]
        sums = {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in paths}
        listed = json.loads((folder / "manifest.json").read_text())["files"]
        assert sums == {name: entry["sha256"] for name, entry in listed.items()}
        if (notice := folder / "restatements.csv").exists():
            # It has the time of the restatement, which differs from one run to the next.
            sums[notice.name] = pd.read_csv(notice).drop(columns="restated_at").to_csv()
        revisions[folder.parent.name, folder.name] = sums
    return revisions


def assert_no_run_is_open(desk):
    with open_instance(desk.home) as instance:
        statuses = {run.status.value for run in instance.get_runs()}
    assert "SUCCESS" in statuses
    assert statuses <= {"SUCCESS", "FAILURE"}
