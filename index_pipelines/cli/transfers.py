"""The commands that fetch data and deliver client files, and the command that lists what they have done."""

from __future__ import annotations

from concurrent.futures import ThreadPoolExecutor
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipelines.cli.options import HomeOption, JsonOption, notify, parse_date
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.errors import IndexPipelinesError, InputError
from index_pipelines.wording import count_of

if TYPE_CHECKING:
    from index_pipelines.store.transfers import Kind

Names = Annotated[list[str] | None, typer.Argument(metavar="[NAME]...", help="Their names. Default: all of them.")]
_MOST_AT_ONCE = 32


def fetch(names: Names = None, home: HomeOption = None) -> None:
    """Load whatever is new at the feeds in settings.toml."""
    # Feeds go in the order written, so that a feed of securities can come before their prices.
    _attempt_each("feed", names, home, at_once=1)


def deliver(
    names: Names = None,
    again: Annotated[
        str | None, typer.Option(metavar="DATE", help="Send this day's revisions once more, to the clients named.")
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="DATE", help="With --again, the last of several days.")] = None,
    home: HomeOption = None,
) -> None:
    """Send each client in settings.toml the files that it has not had yet."""
    from index_pipelines.store.home import Home
    from index_pipelines.transfers.attempts import find_delivery
    from index_pipelines.transfers.deliveries import ask_to_send_again

    if (to and not again) or (again and not names):
        raise InputError("sending again needs a delivery's name and --again DATE. Give both.")
    for name in names or () if again else ():
        days = (parse_date(again or "", "--again"), parse_date(to or again or "", "--to"))
        count = ask_to_send_again(Home.at(home), find_delivery(Home.at(home), name), *days)
        notify(f"{name}: sending {count_of(count, 'revision')} again.")
    _attempt_each("delivery", names, home, at_once=_MOST_AT_ONCE)


def _attempt_each(kind: Kind, names: list[str] | None, path: HomeOption, at_once: int) -> None:
    from index_pipelines.store.home import Home
    from index_pipelines.store.settings import settings_of
    from index_pipelines.transfers.attempts import attempt, find_connection

    home = Home.at(path)
    connections = (
        [find_connection(home, kind, name) for name in names] if names else settings_of(home).connections(kind)
    )
    if not connections:
        notify(f"{home.settings} has no {kind}, so there is nothing to do.")

    def show(line: str) -> None:
        print(f"{line}\n", end="", flush=True)

    with ThreadPoolExecutor(at_once) as threads:
        errors = list(threads.map(lambda connection: attempt(home, connection, show, notify), connections))
    if failed := [
        f"{connection.name}: {error}" for connection, error in zip(connections, errors, strict=True) if error
    ]:
        raise IndexPipelinesError("\n".join(failed))


def transfers(
    name: Annotated[str | None, typer.Argument(metavar="[NAME]", help="Only this feed or delivery.")] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """List what each feed has fetched, and what has reached each client."""
    from index_pipelines.store.home import Home
    from index_pipelines.store.transfers import TransferLog

    entries = TransferLog(Home.at(home)).entries(name=name)
    if as_json:
        print_json([entry._asdict() for entry in entries])
    else:
        print_table(
            ["When (UTC)", "Name", "Item", "Outcome", "Detail", "Asked by"], [entry.cells() for entry in entries]
        )
