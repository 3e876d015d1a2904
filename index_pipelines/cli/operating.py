"""Commands for the people who run a home."""

from __future__ import annotations

import datetime as dt
from dataclasses import asdict
from pathlib import Path
from typing import Annotated

import typer

from index_pipelines.cli.options import (
    HomeOption,
    IdArgument,
    JsonOption,
    notify,
    parse_date,
    parse_timestamp,
    progress,
)
from index_pipelines.cli.overviews import show_status
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.errors import InputError


def status(
    index: Annotated[str | None, typer.Argument(metavar="[ID]", help="One index, in more detail.")] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Show each index's last close and what it waits for. The inbox and recent alerts follow."""
    from index_pipelines.admin.status import home_status
    from index_pipelines.store.home import Home

    report = home_status(Home.at(home), index, dt.datetime.now(dt.UTC))
    if as_json:
        print_json(asdict(report))
    else:
        show_status(report, detailed=bool(index))


def publish(
    index: IdArgument,
    first: Annotated[str | None, typer.Option("--from", metavar="DATE", help="Default: the first level.")] = None,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Default: the last level.")] = None,
    home: HomeOption = None,
) -> None:
    """Write the client files of past days. A run writes only new and restated ones."""
    from index_pipelines.publish.client_files import drafts_of
    from index_pipelines.publish.client_files import publish as write_files
    from index_pipelines.runner.pipeline import Pipeline
    from index_pipelines.store.home import Home
    from index_pipelines.store.queries.levels import publishable_days

    place = Home.at(home)
    start, end = (
        parse_date(first, "--from") if first else dt.date.min,
        parse_date(last, "--to") if last else dt.date.max,
    )
    with place.run_lock(notify), progress() as doing:
        pipeline = Pipeline(place)
        rulebook = pipeline.rulebook(index)
        with place.warehouse.reading() as reader:
            days = [day for day in publishable_days(reader, rulebook.id) if start <= day <= end]
        if not days:
            raise InputError(f"{rulebook.id} has no published level in that period. Run it, or change the dates.")
        doing(f"Writing {len(days):,} days")
        publication = write_files(pipeline, rulebook, drafts_of(pipeline, rulebook, days))
    for gap in publication.gaps:
        notify(gap)
    print(
        f"Wrote {len(publication.folders):,} of {len(days):,} days to {place.published / rulebook.id}; any others "
        "were current."
    )


def replay(
    index: IdArgument,
    as_of: Annotated[str | None, typer.Option(metavar="TIMESTAMP", help="The publication that stood then.")] = None,
    date: Annotated[str | None, typer.Option(metavar="DATE", help="The one that first had this day's level.")] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Calculate a past publication again. It takes the inputs and rules of its time. Exit 1 if it does not match."""
    from index_pipelines.governance import replaying
    from index_pipelines.store.home import Home

    moment, day = parse_timestamp(as_of, "--as-of") if as_of else None, parse_date(date, "--date") if date else None
    result = replaying.replay(Home.at(home).warehouse, index, moment, day)
    wrong, when = result.mismatches, f"{result.published_at.isoformat()}Z"
    if as_json:
        counts = {"levels": len(result.levels), "left_standing": result.standing, "largest_gap": result.gaps.max()}
        print_json({"index_id": index, "published_at": when, "matches": wrong.empty, **counts, "mismatches": wrong})
    elif wrong.empty:
        print(f"The publication of {when} matches: {len(result.levels):,} levels, to within {result.gaps.max():.1g}.")
        if result.standing:
            print(
                f"{result.standing:,} of them were known to be wrong then, and match the correct levels in "
                "`corrections`."
            )
    else:
        print(f"The publication of {when} does not match, in {len(wrong):,} of {len(result.levels):,} levels:")
        print_table(
            ["Date", "Variant", "Currency", "Published", "Replayed"], wrong.head(20).astype(str).to_numpy().tolist()
        )
        if result.before_upgrade:
            print("An earlier release published it, and the calculation has been corrected since then.")
    raise typer.Exit(0 if wrong.empty else 1)


def backup(file: Annotated[Path, typer.Argument(metavar="FILE.zip")], home: HomeOption = None) -> None:
    """Save the home in one file. It has the warehouse, rulebooks, client files and archive."""
    from index_pipelines.admin.backups import back_up
    from index_pipelines.store.home import Home

    back_up(Home.at(home), file, notify)
    print(f"Wrote {file}.")


def archive(
    file: Annotated[Path, typer.Argument(metavar="FILE.zip")],
    before: Annotated[str, typer.Option(metavar="DATE", help="The first day that stays.")],
    home: HomeOption = None,
) -> None:
    """Move old client files out of the home. Manifests, levels and notices also stay in it."""
    from index_pipelines.admin.archiving import archive_client_files
    from index_pipelines.store.home import Home

    count = archive_client_files(Home.at(home), file, parse_date(before, "--before"), notify)
    print(f"Wrote {count:,} revisions to {file}, and took their constituent files out of the home.")


def restore(file: Annotated[Path, typer.Argument(metavar="FILE.zip")], home: HomeOption = None) -> None:
    """Go back to a backup. The warehouse and rulebooks that it replaces are kept."""
    from index_pipelines.admin import backups
    from index_pipelines.store.home import Home

    kept = backups.restore(Home.at(home), file, notify)
    print(f"Restored {file}." + (f" What it replaced is in {kept}." if kept else ""))
