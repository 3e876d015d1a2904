"""The options, argument parsers and progress display that the commands share.

Every command's module imports this one, so it must stay light for `--help` to start fast.
"""

import datetime as dt
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated

import typer

from index_pipelines.errors import InputError
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

HomeOption = Annotated[
    Path | None,
    typer.Option(
        "--home",
        metavar="DIR",
        help="The folder that holds all state. Default: $INDEX_PIPELINES_HOME, else ./index-home.",
    ),
]
IndexArgument = Annotated[str, typer.Argument(metavar="INDEX", help="An index id, or a rulebook file.")]
IdArgument = Annotated[str, typer.Argument(metavar="ID", help="An index that has been run in this home.")]
DateOrderOption = Annotated[DateOrder | None, typer.Option(help="How to read a date such as 03/04/2025.")]
DecimalOption = Annotated[DecimalMark | None, typer.Option(help="The decimal mark, for a number such as 1,234.")]
JsonOption = Annotated[bool, typer.Option("--json", help="Print the answer as JSON.")]


def notify(message: str) -> None:
    """Tells the user something that is not the command's result."""
    print(message, file=sys.stderr, flush=True)


@contextmanager
def progress() -> Iterator[Callable[[str], None]]:
    """Yields a function that shows the present stage: as a spinner in a terminal, and otherwise as a line."""
    if not sys.stderr.isatty():
        yield notify
        return
    from rich.console import Console
    from rich.text import Text

    with Console(stderr=True).status("Starting") as status:
        yield lambda stage: status.update(Text(stage))


def family_or_index(home: Path | None, name: str) -> str:
    """Returns the id of the family if `name` is a segment's, and tells the user so. Any other name comes back as it is.

    This serves the commands that work on a whole family, such as `run` and `status`.
    """
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import family_behind

    family = family_behind(Home.at(home), name)
    if family:
        notify(f"{name} is a segment of {family.id}, so this is about {family.id} and all its segments.")
    return family.id if family else name


def parse_date(text: str, name: str) -> dt.date:
    """Reads a date argument. `name` is the option or argument that an error should name."""
    try:
        return dt.date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{name} '{text}' is not a date. Write it as YYYY-MM-DD.") from None


def parse_timestamp(text: str, name: str) -> dt.datetime:
    """Reads a time argument, and returns it in UTC.

    A time with no zone is taken as local time, and a date with no time as the end of that day.
    """
    try:
        moment = dt.datetime.fromisoformat(text.strip())
        if len(text.strip()) <= len("YYYY-MM-DD"):
            moment = dt.datetime.combine(moment, dt.time.max)
        return moment.astimezone(dt.UTC).replace(tzinfo=None)
    except (ValueError, OverflowError):
        raise InputError(f"{name} '{text}' is not an ISO 8601 time. Write it as 2024-01-31T18:00:00Z.") from None
