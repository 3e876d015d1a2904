"""Follows a page of the manual as a reader does, in a real shell, and compares what it prints with what the page shows.

The pages keep to these conventions:

- A block of `sh` has a command on each line. A block of `console` has `$ command` lines, each followed by its output.
  If no output is shown, only the exit status is checked.
- Shown output must have every line of standard output, and may have lines of standard error. `...` stands for any
  text, and on a line of its own for any number of lines. Spacing is ignored.
- A command must succeed, unless it ends in a comment such as `# exits with 2`.
- A block of any other language follows the words "Save this as `NAME`:" or "Add this to `NAME`:", or is `pycon`, which
  runs as a doctest.
- `ui`, `cluster` and `worker` keep running until the page ends. While `ui` runs, `status` is repeated until it agrees.
"""

import doctest
import os
import re
import shutil
import subprocess
import sys
import time
from contextlib import ExitStack, chdir
from dataclasses import dataclass
from pathlib import Path
from unittest import mock

from index_pipelines.runner.cluster.broker import broker_for
from index_pipelines.runner.cluster.settings import read_settings
from tests.servers import free_port, serving, wait_for
from tests.support import ROOT

PAGES_TO_FOLLOW = [
    ROOT / "README.md",
    *sorted(ROOT.glob("docs/tutorials/*.md")),
    *sorted(ROOT.glob("docs/guides/*.md")),
]
# The tests themselves run in the environment that these two commands make.
_INSTALLATION = ("make install", "source .venv/bin/activate")
_READY_WHEN_IT_SAYS = {"ui": "The UI is at", "cluster": "are up", "worker": "Starting"}
_SECONDS_FOR_THE_DAEMON = 300


@dataclass
class Command:
    line: str
    shown: str = ""

    @property
    def status(self):
        stated = re.search(r"# exits with (\d)$", self.line)
        return int(stated[1]) if stated else 0


@dataclass
class FileToWrite:
    name: str
    text: str
    is_addition: bool


@dataclass
class PythonSession:
    text: str


def steps_of(page):
    """Returns what a page asks its reader to do, in order. A block that fits no convention is an error."""
    steps = []
    for prose, language, block in re.findall(r"(?ms)(.*?)^```(\w*)\n(.*?)^```$", page):
        if language == "sh":
            steps += map(Command, block.splitlines())
        elif language == "console":
            assert block.startswith("$ "), block
            steps += [Command(*found) for found in re.findall(r"(?m)^\$ (.*)\n((?:(?!\$ ).*\n)*)", block)]
        elif language == "pycon":
            steps.append(PythonSession(block))
        else:
            request = re.search(r"(Save this as|Add this to) `(\S+)`:$", " ".join(prose.split()))
            assert request, f"the page does not say where this block goes:\n{block}"
            steps.append(FileToWrite(request[2], block, is_addition=request[1] == "Add this to"))
    return steps


def agrees(shown, out, err=""):
    """Says whether a command's standard output and standard error are what a page shows."""
    notices = [" ".join(line.split()) for line in err.splitlines()]
    expected = []
    for line in filter(str.strip, shown.splitlines()):
        line = " ".join(line.split())
        pattern = ".*".join(map(re.escape, line.split("...")))
        if line == "...":
            expected.append(r"(?:.*\n)*")
        elif not any(re.fullmatch(pattern, notice) for notice in notices):
            expected.append(pattern + r"\n")
    printed = "".join(" ".join(line.split()) + "\n" for line in out.splitlines() if line.strip())
    return re.fullmatch("".join(expected), printed) is not None


class Reader:
    """Someone who starts in a folder that has the samples, as the project's folder does."""

    def __init__(self, folder):
        shutil.copytree(ROOT / "samples", folder / "samples")
        self.folder = folder
        self._servers = ExitStack()
        self._has_daemon = False
        self._port = 3000
        self._python_names = {}
        self._environment = {name: value for name, value in os.environ.items() if "INDEX_PIPELINES" not in name}
        self._environment["no_proxy"] = "127.0.0.1"
        self._environment["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"

    def follow(self, page):
        with self._servers:
            for step in steps_of(page.read_text(encoding="utf-8")):
                if isinstance(step, FileToWrite):
                    self._write(step)
                elif isinstance(step, PythonSession):
                    self._try_python(step, page.name)
                elif step.line not in _INSTALLATION:
                    self._give(step)

    def shell(self, line):
        words = ["bash", "-c", self._at_our_port(line)]
        return subprocess.run(
            words, cwd=self.folder, env=self._environment, capture_output=True, text=True, check=False
        )

    def _at_our_port(self, text):
        return text.replace("127.0.0.1:3000", f"127.0.0.1:{self._port}")

    def _write(self, file):
        path = self.folder / file.name
        earlier = path.read_text(encoding="utf-8") + "\n" if file.is_addition else ""
        path.write_text(earlier + file.text, encoding="utf-8")

    def _try_python(self, session, name):
        examples = doctest.DocTestParser().get_doctest(
            self._at_our_port(session.text), self._python_names, name, None, 0
        )
        with chdir(self.folder), mock.patch.dict(os.environ, no_proxy="127.0.0.1"):
            result = doctest.DocTestRunner().run(examples, clear_globs=False)
        assert (result.failed, result.attempted > 0) == (0, True)
        self._python_names = examples.globs

    def _give(self, command):
        program, name, *_ = command.line.split()
        if program == "index-pipelines" and name in _READY_WHEN_IT_SAYS:
            self._serve(command.line, name)
            return
        deadline = time.monotonic() + (_SECONDS_FOR_THE_DAEMON if self._has_daemon and name == "status" else 0)
        while True:
            answer = self.shell(f"set -o pipefail; {command.line}")
            assert answer.returncode == command.status, f"{command.line}\n{answer.stdout}{answer.stderr}"
            if not command.shown.strip() or agrees(command.shown, answer.stdout, answer.stderr):
                break
            if time.monotonic() > deadline:
                self._report_difference(command, answer)
                break
            time.sleep(2)
        if moved := re.search(r"&& cd (\S+)$", command.line):
            self.folder /= moved[1]

    def _report_difference(self, command, answer):
        raise AssertionError(f"{command.line}\nshows:\n{command.shown}\nbut prints:\n{answer.stderr}{answer.stdout}")

    def _serve(self, line, name):
        if name == "ui":
            # The usual port may be in use on the machine that runs the tests.
            self._port = free_port()
            line += f" --port {self._port}"
            self._has_daemon = True
        if name == "cluster":
            # Under root, PostgreSQL's files are outside the home.
            link = self.folder / "index-home" / "cluster" / "postgres"
            self._servers.callback(lambda: shutil.rmtree(link.resolve(), ignore_errors=True))
        words = ["bash", "-c", f"exec {line}"]
        server = serving(words, _READY_WHEN_IT_SAYS[name], self.folder / f"{name}.log", self.folder, self._environment)
        process = self._servers.enter_context(server)
        if name == "worker":
            broker = broker_for(read_settings(self.folder / line.split()[-1]))
            # A worker's name has its process id. It cannot stop cleanly until it answers.
            wait_for("the worker", lambda: f"-{process.pid}@" in str(broker.app.control.ping()))
