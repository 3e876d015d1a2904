"""Commands that calculate."""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipelines.cli.options import HomeOption, notify, parse_date, progress
from index_pipelines.cli.terminal import print_table
from index_pipelines.errors import IndexPipelinesError, InputError
from index_pipelines.store.signature import Signature

if TYPE_CHECKING:
    import datetime as dt

    from index_pipelines.rulebook.model import IndexRules
    from index_pipelines.store.home import Home

ClusterOption = Annotated[bool, typer.Option("--cluster", help="Calculate on the workers of the home's cluster.toml.")]


def demo(home: HomeOption = None) -> None:
    """Generate a market, and run every shipped index on it."""
    with progress() as doing:
        doing("Generating a market")
        from index_pipelines.admin.reporting import OVERVIEW
        from index_pipelines.demo.install import install_demo
        from index_pipelines.store.home import Home

        place = Home.at(home)
        rulebooks = install_demo(place)
        failures = _run(place, rulebooks, None, doing)
    page = place.path / "reports" / OVERVIEW
    held = _summarise(place, rulebooks, failures)
    _fail(failures)
    option = f" --home {shlex.quote(str(home))}" if home else ""
    print(
        "\nThe market is generated, so these levels mean nothing. They are not official, and we are",
        "independent of the index owners."
        + "".join(f" A planted slip of a close holds the last day of {index_id}." for index_id in held)
        + " Next:\n",
        f"  Open {page.relative_to(Path.cwd()) if page.is_relative_to(Path.cwd()) else page} in a browser",
        f"  index-pipelines ui{option}",
        *(f"  index-pipelines status {index_id}{option}" for index_id in held),
        f"  index-pipelines export levels --index kix{option}",
        sep="\n",
    )


def run(
    indices: Annotated[
        list[str] | None,
        typer.Argument(metavar="[INDEX]...", help="Index ids or rulebook files. Default: all that are registered."),
    ] = None,
    to: Annotated[str | None, typer.Option(metavar="DATE", help="Default: the last date with prices.")] = None,
    home: HomeOption = None,
    cluster: ClusterOption = False,
    author: Annotated[str | None, typer.Option(help="Who changes the rules, for the audit log.")] = None,
    reason: Annotated[str | None, typer.Option(help="Why. Both are needed to loosen an index on record.")] = None,
) -> None:
    """Bring indices up to date. A rulebook file is registered under its id."""
    from index_pipelines.runner.retirement import has_ended
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import find_rulebook, registered, require_sources, with_sources
    from index_pipelines.store.shared import SharedWarehouse

    place, last = Home.at(home), parse_date(to, "--to") if to else None
    signature = None if author is None and reason is None else Signature(author or "", reason or "")
    chosen: dict[str, IndexRules] = {} if indices else registered(place)
    for name in indices or ():
        rulebook = find_rulebook(place, name)
        if chosen.setdefault(rulebook.id, rulebook) != rulebook:
            raise InputError(f"{name} has the id '{rulebook.id}', as an earlier argument does. Give each its own.")
    if not chosen:
        raise InputError(f"no rulebook is registered in {place.path}. Name an index or a rulebook file to run.")
    warehouse = SharedWarehouse.of(place.warehouse, chosen)
    if ended := [] if indices else [name for name, rules in chosen.items() if has_ended(warehouse, place, rules)]:
        notify(f"Retired, and not run: {', '.join(ended)}.")
    # Among all of a home, one whose series is gone must stop only itself and those that follow it.
    rulebooks = list(
        (require_sources if indices else with_sources)(
            place, (chosen[name] for name in chosen if name not in ended)
        ).values()
    )
    if not rulebooks:
        return
    with progress() as doing:
        failures = _run(place, rulebooks, last, doing, cluster=cluster, signature=signature)
    _fail(failures | _summarise(place, rulebooks, failures))


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="On 127.0.0.1.")] = 3000,
    home: HomeOption = None,
    cluster: ClusterOption = False,
) -> None:
    """Start the Dagster UI and daemon."""
    from index_pipelines.schedules.instance import open_instance
    from index_pipelines.schedules.services import serve
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import registered

    place = Home.at(home)
    notify(f"Starting Dagster for {len(registered(place))} indices in {place.path}")
    if cluster:
        from index_pipelines.cluster.instance import open_cluster_instance

        serve(place, port, open_cluster_instance(place), "index_pipelines.cluster.definitions", notify)
    else:
        serve(place, port, open_instance(place), "index_pipelines.definitions", notify)


def _run(
    home: Home,
    rulebooks: Sequence[IndexRules],
    to: dt.date | None,
    doing: Callable[[str], None],
    *,
    cluster: bool = False,
    signature: Signature | None = None,
) -> dict[str, str]:
    from index_pipelines.market.arrays import as_day
    from index_pipelines.schedules.runner import run_indices

    if cluster:
        from index_pipelines.cluster.runner import on_workers
    launch = on_workers(home) if cluster else None
    return run_indices(home, rulebooks, as_day(to) if to else None, notify, doing, launch, signature)


def _summarise(home: Home, rulebooks: Sequence[IndexRules], failures: dict[str, str]) -> dict[str, str]:
    """Prints a line for each index that has run, and says what holds any of them."""
    from index_pipelines.governance.holds import describe_holds
    from index_pipelines.publish.summary import summarise
    from index_pipelines.store.queries.record import stored_holds
    from index_pipelines.store.shared import SharedWarehouse

    rulebooks = [rulebook for rulebook in rulebooks if rulebook.id not in failures]
    with SharedWarehouse.of(home.warehouse, [rulebook.id for rulebook in rulebooks]).reading() as reader:
        found = [summarise(reader, rulebook) for rulebook in rulebooks]
        holds = stored_holds(reader)
    if summaries := [summary for summary in found if summary]:
        print_table(
            ["Index", "Members", "Variant", "Date", "Level", "Since start", "Exceptions"],
            [
                [
                    s.index_id,
                    s.members,
                    s.variant,
                    s.date,
                    f"{s.level:,.2f}",
                    "" if s.since_start is None else f"{s.since_start:+.1%}",
                    s.exceptions,
                ]
                for s in summaries
            ],
        )
    return {r.id: describe_holds(r.id, holds[r.id]) for r in rulebooks if r.id in holds}


def _fail(failures: dict[str, str]) -> None:
    if failures:
        raise IndexPipelinesError("\n".join(f"{index_id}: {reason}" for index_id, reason in failures.items()))
