"""Drives the command line as a user does: in this process for speed, or as a process of its own."""

import hashlib
import io
import shutil
import subprocess
import sys
import tempfile
from dataclasses import dataclass
from functools import cache, wraps
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
import tomli_w
import typer.main

from index_pipelines.cli.main import main
from index_pipelines.market.arrays import LATEST
from index_pipelines.rulebook.loader import load_rulebook
from index_pipelines.runner.closing import run_work_items
from index_pipelines.runner.committing import commit
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.runner.work import Executor, WorkItem
from index_pipelines.store.home import Home
from index_pipelines.store.registry import register
from tests.support import TOY, as_csv

TOY_DAYS = ["2024-01-02", "2024-01-03", "2024-01-04", "2024-01-05"]
TOY_CLOSES = {"A": [100, 110, 120, 130], "B": [100, 100, 90, 80]}
TOY_LEVELS = [1000, 1050, 1050, 1050]


def price_rows(days, **closes):
    return [
        {"date": day, "security_id": security_id, "close": close}
        for security_id, series in closes.items()
        for day, close in zip(days, series, strict=True)
        if close is not None
    ]


def command(*arguments):
    return [sys.executable, "-m", "index_pipelines", *map(str, arguments)]


def read_csv(text):
    """CSV with identifiers as text and floats exact."""
    texts = dict.fromkeys(["index_id", "security_id", "event_id"], str)
    return pd.read_csv(io.StringIO(text), dtype=texts, keep_default_na=False, na_values=[""])


@dataclass
class Answer:
    status: int
    out: str
    err: str


_PLAYED = tempfile.TemporaryDirectory(prefix="index-pipelines-tests-")


def played_once(opening):
    """For what many tests start with: an empty desk gets a copy of what the same call gave the first."""

    @wraps(opening)
    def play(desk, *arguments, **options):
        saved = Path(_PLAYED.name, hashlib.sha256(repr((opening, arguments, options)).encode()).hexdigest())
        if any(desk.folder.glob("*")):
            opening(desk, *arguments, **options)
        elif saved.exists():
            shutil.copytree(saved, desk.folder, dirs_exist_ok=True)
        else:
            opening(desk, *arguments, **options)
            shutil.copytree(desk.folder, saved)

    return play


# Typer builds every command anew for each call, which takes longer than most commands do.
_built_once = cache(typer.main.get_command)


@cache
def _empty_run_history():
    """Dagster's folder as a first run sets it up. Copying it is far quicker than making its tables again."""
    from index_pipelines.schedules.instance import open_instance

    home = Home.at(Path(_PLAYED.name, "no-runs"))
    open_instance(home).dispose()
    return home.dagster


class Desk:
    def __init__(self, folder, capsys=None):
        self.folder, self._capsys = folder, capsys
        self.path = folder / "home"

    @property
    def home(self):
        return Home.at(self.path)

    def attempt(self, *arguments):
        """Runs a command, whatever its status."""
        arguments = [*map(str, arguments), "--home", str(self.path)]
        if self._capsys is None:
            done = subprocess.run(command(*arguments), capture_output=True, text=True, check=False)
            return Answer(done.returncode, done.stdout, done.stderr)
        if arguments[0] in ("run", "accept", "approve") and self._has_never_run():
            shutil.copytree(_empty_run_history(), self.home.dagster, dirs_exist_ok=True)
        self._capsys.readouterr()
        status = 0
        with (
            mock.patch.object(sys, "argv", ["index-pipelines", *arguments]),
            mock.patch.object(typer.main, "get_command", _built_once),
        ):
            try:
                main()
            except SystemExit as stop:
                status = stop.code or 0
        return Answer(status, *self._capsys.readouterr())

    def _has_never_run(self):
        folder = self.path / "dagster"
        return folder.is_dir() and not any(folder.iterdir())

    def do(self, *arguments):
        """Runs a command that must succeed."""
        answer = self.attempt(*arguments)
        assert answer.status == 0, answer.err
        return answer

    def refused(self, *arguments):
        """Runs a command that must fail, and gives its message."""
        answer = self.attempt(*arguments)
        assert answer.status != 0, answer.out
        assert "Traceback" not in answer.err
        return answer.err

    def write(self, name, rows):
        path = self.folder / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(as_csv(rows), encoding="utf-8")
        return path

    def rulebook(self, base=TOY, **fields):
        rules = base | fields
        path = self.folder / f"{rules['id']}.toml"
        path.write_text(tomli_w.dumps(rules), encoding="utf-8")
        return path

    def load(self, **tables):
        return self.do("load", *(self.write(f"{name}.csv", rows) for name, rows in tables.items()))

    @played_once
    def load_toy(self, days=TOY_DAYS, closes=TOY_CLOSES):
        """Ten shares each of some US stocks."""
        self.rulebook(base_date=days[0])
        self.load(
            securities=[{"security_id": name, "currency": "USD", "country": "US"} for name in closes],
            prices=price_rows(days, **closes),
            compositions=[
                {"index_id": "toy", "date": days[0], "security_id": name, "index_shares": 10} for name in closes
            ],
            withholding_tax=[{"country": "US", "rate": 0.15}],
        )

    def run(self, *options, index="toy"):
        return self.do("run", self.folder / f"{index}.toml", *options)

    def export(self, table, *options, index="toy"):
        return read_csv(self.do("export", table, "--index", index, *options).out)

    def levels(self, *options, index="toy", variant="price"):
        rows = self.export("levels", *options, index=index)
        return rows[rows["variant"] == variant].set_index("date")["level"]

    def query(self, sql, *parameters):
        with self.home.warehouse.reading() as reader:
            return reader.rows(sql, *parameters)

    def now(self):
        """A time for --as-of that is after all commits so far, and before all later ones."""
        return f"{self.query('SELECT max(recorded_at) FROM commits')[0][0].isoformat()}Z"

    def step(self, to=None, index="toy", *, registered=False):
        """Does what a run does, without Dagster: ten times faster, for tests that need many. Gives the outcomes."""
        pipeline, outcomes = Pipeline(self.home), {}
        path, end = self.folder / f"{index}.toml", np.datetime64(to) if to else LATEST
        if not registered:
            register(self.home, load_rulebook(path, self.home.rulebooks))
        rulebook = pipeline.rulebook(index)
        with pipeline.sharing([index]):
            for step in pipeline.outdated(rulebook, end):
                outcomes[step] = pipeline.calculate(rulebook, step, end)
                assert outcomes[step].passed, outcomes[step].failures
                commit(pipeline, [outcomes[step]], "test")
        return outcomes

    def publish(self, index="toy"):
        [done] = run_work_items(Pipeline(self.home), Executor(), [WorkItem(index, "client_files", LATEST)], "test")
        assert not done.stops_the_index, done.result
        return done.result

    def files(self, day, index="toy"):
        """The tables of a day's latest client files."""
        folder = max((self.home.published / index / day).iterdir())
        return {path.stem: read_csv(path.read_text(encoding="utf-8")) for path in folder.glob("*.csv")}

    def decide(self, table, **row):
        """Loads one row of `overrides` or `disruptions` for the toy index."""
        self.load(**{table: [{"index_id": "toy", "reason": "a ruling", "author": "the committee"} | row]})

    def act(self, *arguments, reason="a ruling"):
        """Gives a command that needs an author and a reason."""
        return self.do(*arguments, "--author", "the committee", "--reason", reason)
