"""The commands that calculate: `demo`, `run` and `ui`.

`demo` and `run` choose the indices, hand them to `schedules.runner` for a Dagster run, and print a summary. `ui` starts
Dagster's servers through `schedules.services`.
"""

from __future__ import annotations

import shlex
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipelines.cli.options import HomeOption, family_or_index, notify, parse_date, progress
from index_pipelines.cli.terminal import print_table
from index_pipelines.errors import IndexPipelinesError, InputError, NeedsSecondPersonError
from index_pipelines.store.signature import Signature
from index_pipelines.wording import count_of

if TYPE_CHECKING:
    import datetime as dt

    from index_pipelines.rulebook.model import IndexRules
    from index_pipelines.store.home import Home

ClusterOption = Annotated[bool, typer.Option("--cluster", help="Calculate on the workers of the home's cluster.toml.")]


def demo(home: HomeOption = None) -> None:
    """Generate a market, and run every shipped index on it."""
    with progress() as show_stage:
        show_stage("Generating a market")
        from index_pipelines.admin.reporting import OVERVIEW
        from index_pipelines.demo.install import install_demo
        from index_pipelines.store.home import Home

        current_home = Home.at(home)
        rulebooks = install_demo(current_home)
        failures = _run(current_home, rulebooks, None, show_stage)
    page = current_home.path / "reports" / OVERVIEW
    held = _print_summary(current_home, rulebooks, failures)
    _raise_if_any(failures)
    if page.is_relative_to(Path.cwd()):
        page = page.relative_to(Path.cwd())
    option = f" --home {shlex.quote(str(home))}" if home else ""
    print("\nThe market is generated, so these levels mean nothing. They are not official, and we are")
    print("independent of the index owners.")
    for index_id in held:
        print(f"One price in {index_id} is wrong on purpose, so its last day is held for you to look at.")
    print("Next:\n")
    print(f"  Open {page} in a browser")
    print(f"  index-pipelines ui{option}   # then open the desk, at http://127.0.0.1:3000/desk")
    for index_id in held:
        print(f"  index-pipelines status {index_id}{option}")
    print(f"  index-pipelines export levels --index kix{option}")


def run(
    indices: Annotated[
        list[str] | None,
        typer.Argument(metavar="[INDEX]...", help="Index ids or rulebook files. Default: all that are registered."),
    ] = None,
    to: Annotated[
        str | None, typer.Option(metavar="DATE", help="The last day to calculate. Default: the last date with prices.")
    ] = None,
    home: HomeOption = None,
    cluster: ClusterOption = False,
    author: Annotated[str | None, typer.Option(help="Who changes the rules, for the audit log.")] = None,
    reason: Annotated[
        str | None,
        typer.Option(help="Why the rules change. Loosening an index on record needs both --author and --reason."),
    ] = None,
) -> None:
    """Calculate indices up to date, and write their client files.

    A rulebook file is registered in the home under its id, so that later runs can name the id.
    """
    from index_pipelines.runner.retirement import has_ended
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import find_rulebook, registered, require_sources, with_sources
    from index_pipelines.store.shared import SharedWarehouse

    current_home = Home.at(home)
    last = parse_date(to, "--to") if to else None
    signature = None if author is None and reason is None else Signature(author or "", reason or "")
    chosen: dict[str, IndexRules] = {} if indices else registered(current_home)
    for name in indices or ():
        rulebook = find_rulebook(current_home, family_or_index(home, name))
        rulebook = _unless_proposed(current_home, rulebook, signature)
        if chosen.setdefault(rulebook.id, rulebook) != rulebook:
            raise InputError(
                f"{name} has the id '{rulebook.id}', as an earlier argument does. Give each rulebook a different id."
            )
    if not chosen:
        raise InputError(f"no rulebook is registered in {current_home.path}. Name an index or a rulebook file to run.")
    warehouse = SharedWarehouse.of(current_home.warehouse, chosen)
    if indices:
        rulebooks = list(require_sources(current_home, chosen.values()).values())
    else:
        ended = [index_id for index_id, rules in chosen.items() if has_ended(warehouse, current_home, rules)]
        if ended:
            notify(f"Retired, and not run: {', '.join(ended)}.")
        # In a run of the whole home, an index whose series is gone must stop only itself and its followers.
        active = [rules for index_id, rules in chosen.items() if index_id not in ended]
        rulebooks = list(with_sources(current_home, active).values())
    if not rulebooks:
        return
    with progress() as show_stage:
        failures = _run(current_home, rulebooks, last, show_stage, cluster=cluster, signature=signature)
    held = _print_summary(current_home, rulebooks, failures)
    _raise_if_any(failures | held)


def ui(
    port: Annotated[int, typer.Option(min=1, max=65535, help="The port to listen on.")] = 3000,
    home: HomeOption = None,
    cluster: ClusterOption = False,
    host: Annotated[
        str, typer.Option(metavar="ADDRESS", help="The address to listen on. Another needs users, and TLS or a proxy.")
    ] = "127.0.0.1",
    tls_cert: Annotated[Path | None, typer.Option(metavar="FILE", help="The TLS certificate chain, as PEM.")] = None,
    tls_key: Annotated[Path | None, typer.Option(metavar="FILE", help="The certificate's private key, as PEM.")] = None,
    proxy: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="The IP address or network of a proxy that does the TLS.")
    ] = None,
) -> None:
    """Serve the desk's pages, the API and the Dagster UI, and run the indices unattended."""
    from index_pipelines.schedules.instance import open_instance
    from index_pipelines.schedules.services import serve
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import registered
    from index_pipelines.web.listening import Listening

    current_home = Home.at(home)
    listening = Listening(host, port, tls_cert and tls_cert.resolve(), tls_key and tls_key.resolve(), proxy)
    listening.require_safe(current_home)
    notify(f"Starting Dagster for {count_of(len(registered(current_home)), 'index', 'indices')} in {current_home.path}")
    if cluster:
        from index_pipelines.cluster.instance import open_cluster_instance

        serve(
            current_home, listening, open_cluster_instance(current_home), "index_pipelines.cluster.definitions", notify
        )
    else:
        serve(current_home, listening, open_instance(current_home), "index_pipelines.definitions", notify)


def _unless_proposed(home: Home, rulebook: IndexRules, signature: Signature | None) -> IndexRules:
    """Returns a rulebook to run. If it needs a second person, it is proposed, and the registered one is returned."""
    from index_pipelines.store.registry import registered_rulebook, require_second_person

    if not home.settings.exists():
        return rulebook
    try:
        with home.warehouse.reading() as reader:
            require_second_person(home, reader, rulebook, signature)
    except NeedsSecondPersonError as refusal:
        from index_pipelines.team.files import propose_rulebook

        print(propose_rulebook(home, rulebook, refusal).message)
        return registered_rulebook(home, rulebook.id)
    return rulebook


def _run(
    home: Home,
    rulebooks: Sequence[IndexRules],
    to: dt.date | None,
    show_stage: Callable[[str], None],
    *,
    cluster: bool = False,
    signature: Signature | None = None,
) -> dict[str, str]:
    """Runs some indices, here or on a cluster, and returns the reason for each failure by the index's id."""
    from index_pipelines.market.arrays import as_day
    from index_pipelines.schedules.runner import run_indices

    launch = None
    if cluster:
        from index_pipelines.cluster.runner import on_workers

        launch = on_workers(home)
    return run_indices(home, rulebooks, as_day(to) if to else None, notify, show_stage, launch, signature)


def _print_summary(home: Home, rulebooks: Sequence[IndexRules], failures: dict[str, str]) -> dict[str, str]:
    """Prints a line for each index that has run, and returns a description of each index's holds, by id."""
    from index_pipelines.governance.holds import describe_holds
    from index_pipelines.publish.summary import summarise
    from index_pipelines.store.queries.record import stored_holds
    from index_pipelines.store.queries.segments import segment_count
    from index_pipelines.store.shared import SharedWarehouse

    rulebooks = [rulebook for rulebook in rulebooks if rulebook.id not in failures]
    with SharedWarehouse.of(home.warehouse, [rulebook.id for rulebook in rulebooks]).reading() as reader:
        summaries = [summarise(reader, rulebook) for rulebook in rulebooks]
        holds = stored_holds(reader)
        families = {rules.id: segment_count(reader, rules.id) for rules in rulebooks if rules.segment_tables}
    rows = [
        [
            summary.index_id,
            summary.members,
            summary.variant,
            summary.date,
            f"{summary.level:,.{summary.decimals}f}",
            "" if summary.since_start is None else f"{summary.since_start:+.1%}",
            summary.exceptions,
        ]
        for summary in summaries
        if summary
    ]
    if rows:
        print_table(["Index", "Members", "Variant", "Date", "Level", "Since start", "Exceptions"], rows)
    for index_id, count in families.items():
        command = f"index-pipelines export segments --index {index_id}"
        print(f"{index_id} has {count_of(count, 'segment')}, which `{command}` lists.")
    held_ids = [rulebook.id for rulebook in rulebooks if rulebook.id in holds]
    return {index_id: describe_holds(index_id, holds[index_id]) for index_id in held_ids}


def _raise_if_any(failures: dict[str, str]) -> None:
    if failures:
        raise IndexPipelinesError("\n".join(f"{index_id}: {reason}" for index_id, reason in failures.items()))
