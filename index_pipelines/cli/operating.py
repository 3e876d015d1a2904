"""The commands for the people who run a home: its status, past client files, replays, backups and archives.

They call `admin`, `publish.client_files` and `governance.replaying`.
"""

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
    family_or_index,
    notify,
    parse_date,
    parse_timestamp,
    progress,
)
from index_pipelines.cli.overviews import show_status
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.errors import InputError
from index_pipelines.wording import count_of


def status(
    index: Annotated[str | None, typer.Argument(metavar="[ID]", help="Show only this index, in more detail.")] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Show each index's last close and state, the inbox and the alerts."""
    from index_pipelines.admin.status import home_status
    from index_pipelines.store.home import Home

    current_home = Home.at(home)
    report = home_status(current_home, index and family_or_index(home, index), dt.datetime.now(dt.UTC))
    if as_json:
        print_json(asdict(report))
    else:
        # The default home depends on the folder, so a second terminal can easily show another one.
        notify(f"The home is {current_home.path}.")
        show_status(report, detailed=bool(index))


def publish(
    index: IdArgument,
    first: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day. Default: that of the first level.")
    ] = None,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day. Default: that of the last level.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Write the client files of past days.

    A run writes the files of only the new and the restated days.
    """
    from index_pipelines.publish.client_files import drafts_of
    from index_pipelines.publish.client_files import publish as write_files
    from index_pipelines.runner.pipeline import Pipeline
    from index_pipelines.store.home import Home
    from index_pipelines.store.queries.levels import publishable_days

    current_home = Home.at(home)
    start = parse_date(first, "--from") if first else dt.date.min
    end = parse_date(last, "--to") if last else dt.date.max
    with current_home.run_lock(notify), progress() as show_stage:
        pipeline = Pipeline(current_home)
        rulebook = pipeline.rulebook(family_or_index(home, index))
        with current_home.warehouse.reading() as reader:
            days = [day for day in publishable_days(reader, rulebook.id) if start <= day <= end]
        if not days:
            raise InputError(f"{rulebook.id} has no published level in that period. Run it, or change the dates.")
        show_stage(f"Writing {count_of(len(days), 'day')}")
        publication = write_files(pipeline, rulebook, drafts_of(pipeline, rulebook, days))
    for gap in publication.gaps:
        notify(gap)
    folder = current_home.published / rulebook.id
    print(f"Wrote {len(publication.folders):,} of {count_of(len(days), 'day')} to {folder}; any others were current.")


def replay(
    index: IdArgument,
    as_of: Annotated[
        str | None, typer.Option(metavar="TIMESTAMP", help="Replay the publication that was current at that time.")
    ] = None,
    date: Annotated[
        str | None, typer.Option(metavar="DATE", help="Replay the publication that first had this day's level.")
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Calculate a past publication again, to show that it can be reproduced.

    The replay uses the inputs and the rules of that time. By default it takes the latest publication. The exit status
    is 1 if the levels do not match.
    """
    from index_pipelines.governance import replaying
    from index_pipelines.store.home import Home

    moment = parse_timestamp(as_of, "--as-of") if as_of else None
    day = parse_date(date, "--date") if date else None
    index = family_or_index(home, index)
    result = replaying.replay(Home.at(home).warehouse, index, moment, day)
    mismatches = result.mismatches
    published_at = f"{result.published_at.isoformat()}Z"
    if as_json:
        counts = {"levels": len(result.levels), "left_standing": result.left_standing, "largest_gap": result.gaps.max()}
        print_json(
            {
                "index_id": index,
                "published_at": published_at,
                "matches": mismatches.empty,
                **counts,
                "mismatches": mismatches,
            }
        )
    elif mismatches.empty:
        print(
            f"The publication of {published_at} matches: {count_of(len(result.levels), 'level')}, "
            f"to within {result.gaps.max():.1g}."
        )
        if result.left_standing:
            print(
                f"{result.left_standing:,} of them were known to be wrong then, and match the correct levels in "
                "`corrections`."
            )
    else:
        print(
            f"The publication of {published_at} does not match, "
            f"in {len(mismatches):,} of {len(result.levels):,} levels:"
        )
        print_table(
            ["Date", "Variant", "Currency", "Published", "Replayed", "Segment"][: len(mismatches.columns)],
            mismatches.head(20).astype(str).to_numpy().tolist(),
        )
        if result.before_upgrade:
            print("An earlier release published it, and the calculation has been corrected since then.")
    raise typer.Exit(0 if mismatches.empty else 1)


def backup(
    file: Annotated[Path, typer.Argument(metavar="FILE.zip", help="The backup to write.")], home: HomeOption = None
) -> None:
    """Save the home in one file.

    The backup has the warehouse, the rulebooks, the client files and the archived input files.
    """
    from index_pipelines.admin.backups import back_up
    from index_pipelines.store.home import Home

    back_up(Home.at(home), file, notify)
    print(f"Wrote {file}.")


def archive(
    file: Annotated[Path, typer.Argument(metavar="FILE.zip", help="The archive to write.")],
    before: Annotated[str, typer.Option(metavar="DATE", help="The first day whose files stay in the home.")],
    home: HomeOption = None,
) -> None:
    """Move old constituent files out of the home, into a zip file.

    The manifests, levels and notices are copied to the zip file, and also stay in the home.
    """
    from index_pipelines.admin.archiving import archive_client_files
    from index_pipelines.store.home import Home

    count = archive_client_files(Home.at(home), file, parse_date(before, "--before"), notify)
    print(f"Wrote {count_of(count, 'revision')} to {file}, and took their constituent files out of the home.")


def restore(
    file: Annotated[Path, typer.Argument(metavar="FILE.zip", help="The backup to restore.")], home: HomeOption = None
) -> None:
    """Put the home back as it was in a backup.

    The warehouse and the rulebooks that the backup replaces are kept, in a new folder in the home.
    """
    from index_pipelines.admin import backups
    from index_pipelines.store.home import Home

    kept = backups.restore(Home.at(home), file, notify)
    print(f"Restored {file}." + (f" What it replaced is in {kept}." if kept else ""))
