"""The command `load`, which hands its files and options to `ingest`."""

from __future__ import annotations

from dataclasses import astuple
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from index_pipelines.cli.options import DateOrderOption, DecimalOption, HomeOption, notify, parse_date, progress
from index_pipelines.cli.terminal import print_table
from index_pipelines.errors import NeedsSecondPersonError

if TYPE_CHECKING:
    from index_pipelines.ingest.preview import Preview


def load(
    paths: Annotated[list[Path], typer.Argument(metavar="PATH...", help="Files, or folders of them.")],
    table: Annotated[str | None, typer.Option(help="The table, if a file's name does not start with it.")] = None,
    security: Annotated[str | None, typer.Option(metavar="ID", help="The security, if a file does not say.")] = None,
    index: Annotated[
        str | None, typer.Option(metavar="ID", help="The index, for holdings, a composition or levels.")
    ] = None,
    adjusted_for: Annotated[
        Literal["nothing", "splits", "dividends"] | None,
        typer.Option(help="What the closes are adjusted for; dividends means both. Default: what the vendor does."),
    ] = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    home: HomeOption = None,
    variant: Annotated[
        str | None, typer.Option(help="The variant of the levels, such as gross, if a file does not say.")
    ] = None,
    currency: Annotated[
        str | None, typer.Option(metavar="CODE", help="The currency of the levels or the fund, if a file does not say.")
    ] = None,
    column: Annotated[str | None, typer.Option(help="The column of levels, if a file has several.")] = None,
    rate_id: Annotated[str | None, typer.Option(metavar="ID", help="What to call an interest rate.")] = None,
    unit: Annotated[
        list[str] | None,
        typer.Option(
            metavar="[OURS=]UNIT",
            help="The unit of some numbers: percent, fraction, basis-points, thousands, millions or billions.",
        ),
    ] = None,
    date: Annotated[str | None, typer.Option("--date", metavar="DATE", help="The date of a fund's holdings.")] = None,
    mapping: Annotated[
        list[str] | None,
        typer.Option("--map", metavar="OURS=HEADER", help="Read a header as one of our columns, as in close=Last."),
    ] = None,
    ignore: Annotated[list[str] | None, typer.Option(metavar="HEADER", help="A column to leave out.")] = None,
    save_as: Annotated[
        str | None, typer.Option(metavar="NAME", help="Keep these options for later files with the same columns.")
    ] = None,
    where: Annotated[
        list[str] | None,
        typer.Option(metavar="HEADER=VALUE", help="Keep only the rows with this value. Repeat it for more values."),
    ] = None,
    timezone: Annotated[
        str | None, typer.Option(metavar="ZONE", help="The exchange's time zone, for timestamps that are in another.")
    ] = None,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Show how each column would be read and what would change. Store nothing.")
    ] = False,
) -> None:
    """Load input files, such as prices, shares and corporate actions.

    If any file is refused, none is loaded.
    """
    from index_pipelines.store.home import Home

    single = {
        "--table": table,
        "--security": security,
        "--index": index,
        "--adjusted-for": adjusted_for,
        "--date-order": date_order,
        "--decimal": decimal,
        "--variant": variant,
        "--currency": currency,
        "--column": column,
        "--rate-id": rate_id,
        "--date": date and parse_date(date, "--date"),
        "--timezone": timezone,
    }
    repeated = {"--map": mapping, "--ignore": ignore, "--where": where, "--unit": unit}
    options = [(option, str(value)) for option, value in single.items() if value]
    options += [(option, value) for option, values in repeated.items() for value in values or ()]
    elsewhere = [(option, str(value)) for option, value in (("--save-as", save_as), ("--home", home)) if value]
    current_home = Home.at(home)
    with progress() as show_stage, current_home.load_lock():
        show_stage("Loading")
        from index_pipelines.ingest.loading import FileLoad
        from index_pipelines.ingest.options import require_choice

        if variant:
            require_choice("--variant", variant)
        file_load = FileLoad.of_command(current_home, paths, notify, tuple(options), tuple(elsewhere), save_as)
        try:
            loaded, preview = file_load.preview() if dry_run else (file_load.store(), None)
        except NeedsSecondPersonError as refusal:
            from index_pipelines.team.files import propose_file

            print(propose_file(current_home, paths[0], tuple(options), refusal).message)
            return
    if preview:
        _show_reading(preview)
    print(*loaded, sep="\n")
    if preview:
        _show_changes(preview)


def _show_reading(preview: Preview) -> None:
    """Prints what each column would be read as, and the first row of each table."""
    rows = [[column.source, column.label, ", ".join(column.uses) or "(not read)"] for column in preview.columns]
    print_table(["File", "Column", "Read as"], rows)
    print()
    if preview.first_rows:
        print_table(["File", "Table", "First row"], preview.first_rows)
        print()


def _show_changes(preview: Preview) -> None:
    """Prints the first stored values that would change."""
    if preview.changes:
        print()
        rows = [astuple(change) for change in preview.changes]
        print_table(["Table", "First amended rows", "Column", "Stored", "In the file"], rows)
    print("\nThis was a dry run, so nothing was stored.")
