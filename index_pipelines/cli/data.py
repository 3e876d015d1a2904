"""The commands that take tables out and inspect them: `export`, `calendar` and `check`.

`check` hands its indices to `admin.inspection`. `export` reads the warehouse directly.
"""

import io
import sys
from collections.abc import Iterable, Sequence
from dataclasses import asdict
from typing import Annotated, Any, TextIO

import typer

from index_pipelines.cli.options import (
    HomeOption,
    IndexArgument,
    JsonOption,
    family_or_index,
    notify,
    parse_date,
    parse_timestamp,
    progress,
)
from index_pipelines.cli.overviews import show_inspection
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.errors import InputError, suggestion
from index_pipelines.publish.csv_text import write_csv
from index_pipelines.store.tables import RESULT_KEYS


def export(
    table: Annotated[str, typer.Argument(metavar="TABLE", help=f"One of {', '.join(RESULT_KEYS)}.")],
    index: Annotated[str, typer.Option(metavar="ID", help="The index or segment whose rows to write.")],
    as_of: Annotated[
        str | None, typer.Option(metavar="TIMESTAMP", help="Write the table as it was at that time.")
    ] = None,
    on: Annotated[
        str | None, typer.Option(metavar="DATE", help="For holdings: only what was held at that day's close.")
    ] = None,
    raw: Annotated[bool, typer.Option("--raw", help="Put no ' before text that starts like a formula.")] = False,
    home: HomeOption = None,
) -> None:
    """Write a result table as CSV."""
    from index_pipelines.market.identifiers import Identifiers
    from index_pipelines.store.home import Home
    from index_pipelines.store.queries.exports import indices_run, result_rows
    from index_pipelines.store.queries.holdings import holdings_on
    from index_pipelines.store.queries.segments import family_of, segment_ids

    if table not in RESULT_KEYS:
        raise InputError(f"'{table}' is not a result table. {suggestion(table, RESULT_KEYS)}")
    if on and table != "holdings":
        raise InputError("--on is for the holdings table. Leave it out.")
    moment = parse_timestamp(as_of, "--as-of") if as_of else None
    close_date = parse_date(on, "--on") if on else None
    warehouse = Home.at(home).warehouse
    with warehouse.reading() as reader:
        known_ids = indices_run(reader)
        header = list(reader.column_types(table))
        rows: Iterable[Sequence[Any]]
        if index in known_ids and close_date:
            rows = holdings_on(reader, index, close_date, moment)
        elif index in known_ids:
            rows = result_rows(reader, table, index, moment)
        elif family_of(reader, index, moment):
            from index_pipelines.publish.segment_exports import segment_table

            rows = segment_table(warehouse, index, table, header, close_date, moment or reader.last_commit())
        else:
            hint = suggestion(index, [*known_ids, *segment_ids(reader, moment)])
            raise InputError(f"no index '{index}' has been run in this home. {hint}".rstrip())
        identifiers = Identifiers(reader.renames(moment))
    rows = identifiers.as_then_known(header, rows, RESULT_KEYS[table][1], close_date)
    write_csv(_utf8_stdout(), header, rows, raw=raw)


def calendar(
    index: IndexArgument,
    first: Annotated[int, typer.Option("--from", metavar="YEAR", min=1902, max=2200, help="The first year.")],
    last: Annotated[int, typer.Option("--to", metavar="YEAR", min=1902, max=2200, help="The last year.")],
    home: HomeOption = None,
) -> None:
    """Show an index's review dates.

    This needs no data.
    """
    from index_pipelines.indices.equity.review.dates import calendar_table, scheduled_reviews
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import find_rulebook, roots_of

    if first > last:
        raise InputError(f"--from {first} is after --to {last}. Swap them.")
    rulebook = find_rulebook(Home.at(home), family_or_index(home, index))
    roots = roots_of(Home.at(home), rulebook)
    if len(roots) > 1:
        raise InputError(
            f"{rulebook.id} has no reviews of its own. Ask about {' or '.join(root.id for root in roots)}."
        )
    reviews = calendar_table([review for root in roots for review in scheduled_reviews(root, first, last)])
    if reviews.empty:
        notify(f"{rulebook.id} has no scheduled reviews.")
    header = list(reviews.columns)
    rows = reviews.astype(str).to_numpy().tolist()
    if sys.stdout.isatty():
        print_table([name.removesuffix("_date") for name in header], rows)
    else:
        write_csv(_utf8_stdout(), ["index_id", *header], [[rulebook.id, *row] for row in rows])


def _utf8_stdout() -> TextIO:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8")
    return sys.stdout


def check(
    indices: Annotated[
        list[str] | None,
        typer.Argument(metavar="[INDEX]...", help="Index ids or rulebook files. Default: all that are registered."),
    ] = None,
    examples: Annotated[int, typer.Option(min=0, help="How many flags of each kind to show.")] = 5,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Look for suspicious data, and say what each index still lacks.

    The exit status is 1 if an index cannot run.
    """
    with progress() as show_stage:
        show_stage("Checking")
        from index_pipelines.admin.inspection import inspect
        from index_pipelines.store.home import Home
        from index_pipelines.store.registry import find_rulebook, registered, with_sources

        current_home = Home.at(home)
        rulebooks = (
            [find_rulebook(current_home, family_or_index(home, name)) for name in indices]
            if indices
            else registered(current_home).values()
        )
        flags, missing_inputs = inspect(current_home, list(with_sources(current_home, rulebooks).values()))
    if as_json:
        print_json({"flags": flags, "indices": [asdict(index) for index in missing_inputs]})
    else:
        show_inspection(flags, missing_inputs, examples)
    raise typer.Exit(1 if any(index.stops_at for index in missing_inputs) else 0)
