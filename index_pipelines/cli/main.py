"""The `index-pipelines` command: registers every subcommand, groups them in `--help`, and reports errors.

To add a command, write its function in a module beside this one, and list it under a heading in `_COMMANDS_BY_JOB`.
"""

import atexit
import gc
import io
import os
import sys
from collections.abc import Callable
from typing import Any

import typer
from typer.core import TyperGroup

from index_pipelines.cli import (
    acts,
    backtest,
    cluster,
    data,
    live,
    loading,
    operating,
    people,
    proposals,
    questions,
    rulebooks,
    running,
    transfers,
)
from index_pipelines.cli.options import notify
from index_pipelines.errors import IndexPipelinesError, describe_os_error

_Command = Callable[..., None] | typer.Typer
"""A command's function, or a Typer application that has subcommands."""

_COMMANDS_BY_JOB: dict[str, list[_Command]] = {
    "Get started": [running.demo, running.ui],
    "Write rules": [rulebooks.app, data.check, backtest.backtest, questions.compare],
    "Load and calculate": [loading.load, acts.loads, running.run, live.intraday],
    "Read results": [
        data.export,
        data.calendar,
        questions.explain,
        questions.why,
        questions.reconcile,
        questions.report,
    ],
    "Decide and correct": [
        acts.accept,
        acts.approve,
        acts.withdraw,
        acts.reopen,
        acts.retire,
        acts.override,
        acts.acts,
    ],
    "Work as a team": [
        people.app,
        people.token,
        proposals.proposals,
        proposals.confirm,
        proposals.reject,
        proposals.verify,
    ],
    "Connect": [transfers.fetch, transfers.deliver, transfers.transfers, live.live],
    "Operate": [
        operating.status,
        operating.publish,
        operating.replay,
        operating.backup,
        operating.restore,
        operating.archive,
    ],
    "Scale out": [cluster.cluster, cluster.worker],
}
"""Every command, under its heading and in the order in which `--help` lists it."""


def _name_of(command: _Command) -> str:
    return str(command.info.name) if isinstance(command, typer.Typer) else command.__name__


class _GroupedByJob(TyperGroup):
    """Lists the commands under headings. Typer has headings only with Rich, whose import would slow `--help` down."""

    # Click's classes are in a different module from one release of Typer to another, so they are not named here.
    def format_commands(self, ctx: Any, formatter: Any) -> None:
        """Writes a section for each job. A summary that is too long for the terminal is wrapped, and never cut."""
        name_width = max(len(name) for name in self.commands)
        for heading, commands in _COMMANDS_BY_JOB.items():
            names = [_name_of(command) for command in commands]
            rows = [(name.ljust(name_width), self.commands[name].get_short_help_str(sys.maxsize)) for name in names]
            with formatter.section(heading):
                formatter.write_dl(rows)


def _build_app() -> typer.Typer:
    """Returns the Typer application, with every command registered."""
    application = typer.Typer(
        cls=_GroupedByJob,
        help="Calculates equity indices from rulebooks and raw market data. Start with `index-pipelines demo`.",
        no_args_is_help=True,
        add_completion=False,
        pretty_exceptions_enable=False,
        rich_markup_mode=None,
        context_settings={"max_content_width": 120},
    )
    for commands in _COMMANDS_BY_JOB.values():
        for command in commands:
            if isinstance(command, typer.Typer):
                application.add_typer(command, name=_name_of(command))
            else:
                application.command()(command)
    return application


app = _build_app()


def main() -> None:
    """Runs a command. A fault that the user can mend is printed as one message, with exit status 2."""
    # A command keeps nearly every object that it makes, so frequent garbage collection would only waste time.
    gc.set_threshold(200_000, 20, 20)
    atexit.register(gc.freeze)
    # A bare service has no locale, and users' names must still be printed.
    if isinstance(sys.stdout, io.TextIOWrapper) and sys.stdout.encoding == "ascii":
        sys.stdout.reconfigure(encoding="utf-8")
    try:
        app(prog_name="index-pipelines")
    except IndexPipelinesError as error:
        notify(f"Error: {error}")
        sys.exit(2)
    except OSError as error:
        notify(f"Error: {describe_os_error(error)}")
        # Python would try once more to flush what could not be written.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(2)
