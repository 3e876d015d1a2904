"""Drives the command line as a user does: in this process for speed, or as a process of its own."""

import hashlib
import io
import json
import re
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
    """Returns rows of `prices`, given each security's closes on `days`. A close of None gets no row."""
    return [
        {"date": day, "security_id": security_id, "close": close}
        for security_id, series in closes.items()
        for day, close in zip(days, series, strict=True)
        if close is not None
    ]


def command(*arguments):
    """Returns the arguments that start a command as a process of its own."""
    return [sys.executable, "-m", "index_pipelines", *map(str, arguments)]


def read_csv(text):
    """Reads CSV text, and keeps identifiers as text."""
    texts = dict.fromkeys(["index_id", "security_id", "event_id"], str)
    return pd.read_csv(io.StringIO(text), dtype=texts, keep_default_na=False, na_values=[""])


def values_in(text, *names):
    """Lists the values in a message, in order, so that a test need not match the English around them.

    A value is a date, a number, an id in capitals, a name with an underscore or a full stop in it, or one of `names`.
    For example, "2 levels of toy restated, from 2024-01-08" has the values "2", "toy" (if named) and "2024-01-08".
    """
    words = re.findall(r"\w+(?:(?:[-./]|,(?=\d))\w+)*%?", text)
    return [word for word in words if word in names or word.isupper() or re.search(r"[\d_.]", word)]


@dataclass
class Answer:
    """The exit status, the standard output and the standard error of one command."""

    status: int
    out: str
    err: str


_PLAYED = tempfile.TemporaryDirectory(prefix="index-pipelines-tests-")


def played_once(opening):
    """Decorates a function that sets up a desk, so that each distinct call does its work only once.

    A later test whose desk is still empty gets a copy of the folder that the first call left.
    """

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
    """Returns Dagster's folder as a first run sets it up. Copying it is far quicker than making its tables again."""
    from index_pipelines.schedules.instance import open_instance

    home = Home.at(Path(_PLAYED.name, "no-runs"))
    open_instance(home).dispose()
    return home.dagster


class Desk:
    """A user's folder with a home in it, and the commands that the user would type.

    With `capsys`, the commands run in this process. Without it, each command is a process of its own.
    """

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
        """Runs a command that must fail with no traceback, and returns its message."""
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
        """Writes a rulebook into the user's folder, with `fields` in place of those of `base`. Returns its path."""
        rules = base | fields
        path = self.folder / f"{rules['id']}.toml"
        path.write_text(tomli_w.dumps(rules), encoding="utf-8")
        return path

    def load(self, **tables):
        """Writes each table as a CSV file of that name, and loads the files in one command."""
        return self.do("load", *(self.write(f"{name}.csv", rows) for name, rows in tables.items()))

    @played_once
    def load_toy(self, days=TOY_DAYS, closes=TOY_CLOSES):
        """Writes toy.toml, and loads a market in which the toy index holds ten shares of each US security."""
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
        """Returns one variant's levels, by ISO date."""
        rows = self.export("levels", *options, index=index)
        return rows[rows["variant"] == variant].set_index("date")["level"]

    def json(self, *arguments):
        """Runs a command that must succeed with `--json`, and returns what it printed, parsed."""
        return json.loads(self.do(*arguments, "--json").out)

    def states(self):
        """Returns the state that `status` reports for each index, by id."""
        return {entry["index_id"]: entry["standing"]["state"] for entry in self.json("status")["indices"]}

    def holds(self, index="toy"):
        """Lists the date, the security and the kind of each of an index's holds."""
        return self.query("SELECT date::TEXT, security_id, kind FROM holds WHERE index_id = ? ORDER BY ALL", index)

    def restatement_causes(self, index="toy"):
        """Lists the kind and the key of each stored cause of an index's restatements, oldest first.

        The time is left out of a key, so a load's key is the name of its table and a ruling's key is empty.
        """
        sql = "SELECT cause_kind, cause_key FROM effects WHERE index_id = ? AND effect = 'restated' ORDER BY made_at, 2"
        return [(kind, re.sub(r"^\d{4}-\S+ ?", "", key)) for kind, key in self.query(sql, index)]

    def query(self, sql, *parameters):
        with self.home.warehouse.reading() as reader:
            return reader.rows(sql, *parameters)

    def now(self):
        """Returns a time for --as-of that is after all commits so far, and before all later ones."""
        return f"{self.query('SELECT max(recorded_at) FROM commits')[0][0].isoformat()}Z"

    def step(self, to=None, index="toy", *, registered=False):
        """Calculates and commits an index's outdated steps, and returns their outcomes by step.

        This is what a run does, but without Dagster it is ten times faster. The rulebook in the user's folder is
        registered first, unless `registered` is true.
        """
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
        """Writes an index's client files without Dagster, and returns the result of that step."""
        [done] = run_work_items(Pipeline(self.home), Executor(), [WorkItem(index, "client_files", LATEST)], "test")
        assert not done.stops_the_index, done.result
        return done.result

    def files(self, day, index="toy"):
        """Returns the tables in the latest revision of a day's client files, by name."""
        folder = max((self.home.published / index / day).iterdir())
        return {path.stem: read_csv(path.read_text(encoding="utf-8")) for path in folder.glob("*.csv")}

    def decide(self, table, **row):
        """Loads one row of `overrides` or `disruptions` for the toy index."""
        self.load(**{table: [{"index_id": "toy", "reason": "a ruling", "author": "the committee"} | row]})

    def act(self, *arguments, reason="a ruling"):
        """Runs a command that needs an author and a reason, and that must succeed."""
        return self.do(*arguments, "--author", "the committee", "--reason", reason)
