"""The commands that answer questions about an index.

Most call the Python API and pass its answer to `question_output.py`, or print the answer as JSON.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from index_pipelines.cli import question_output
from index_pipelines.cli.options import (
    DateOrderOption,
    DecimalOption,
    HomeOption,
    IdArgument,
    JsonOption,
    notify,
    parse_date,
    progress,
)
from index_pipelines.cli.terminal import print_json
from index_pipelines.errors import InputError

if TYPE_CHECKING:
    from index_pipelines.api import Index, Store

VariantOption = Annotated[
    str | None, typer.Option(metavar="V", help="The variant: price, gross or net. Default: the index's first.")
]
TopOption = Annotated[int, typer.Option(min=1, help="How many lines of a long list to show.")]


def reconcile(
    index: IdArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The published series, with a date and a level a row.")],
    variant: VariantOption = None,
    tolerance_bp: Annotated[
        float, typer.Option(metavar="N", min=0, help="The largest gap that a day may have, in basis points.")
    ] = 1.0,
    column: Annotated[str | None, typer.Option(help="The column of levels, if the file has several.")] = None,
    rebase: Annotated[
        bool, typer.Option("--rebase", help="Scale our levels to the file's on the first common day.")
    ] = False,
    constituents: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also compare a file of published members, shares and prices.")
    ] = None,
    date: Annotated[
        str | None,
        typer.Option(metavar="DATE", help="The date of the constituents' close. Default: their file's last."),
    ] = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Compare levels with a published series, and explain each break.

    The exit status is 1 if the levels differ by more than the tolerance, or if the constituents differ.
    """
    from index_pipelines.analytics.reconciliation.constituents import constituent_differences
    from index_pipelines.api import history_of
    from index_pipelines.ingest.constituents import read_constituents
    from index_pipelines.ingest.reading.cells import Conventions
    from index_pipelines.ingest.series import read_series

    conventions = Conventions(date_order, decimal)
    ours = _stored_index(home, index)
    published = read_series(file, conventions, notify, column, history_of(ours).variant(variant), ours.id)
    their_constituents = read_constituents(constituents, conventions, notify) if constituents else None
    result = ours.reconcile(published, variant=variant, tolerance_bp=tolerance_bp, rebase=rebase)
    day = None
    differences = None
    if their_constituents is not None:
        date_in_file = their_constituents["date"].max().date() if their_constituents["date"].notna().any() else None
        day = parse_date(date, "--date") if date else date_in_file
        if not day:
            raise InputError(f"{constituents} has no date column. Say which close it is of with --date.")
        differences = constituent_differences(history_of(ours), result.variant, day, their_constituents)
    if as_json:
        print_json(asdict(result) | {"constituents_date": day, "constituent_differences": differences})
    else:
        question_output.show_reconciliation(result)
        if differences is not None:
            question_output.show_differences(day, differences)
    raise typer.Exit(1 if result.days_outside or (differences is not None and len(differences)) else 0)


def explain(
    index: IdArgument,
    date: Annotated[str, typer.Argument(metavar="DATE", help="The day, or the first of a range.")],
    to: Annotated[str | None, typer.Argument(metavar="[TO]", help="The last day of a range.")] = None,
    variant: VariantOption = None,
    top: TopOption = 15,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Explain why an index moved on a day, or over a range of days.

    The move is split by security, and into price, currency and dividends. Each change of the divisor is listed.
    """
    from index_pipelines.api import history_of

    ours = _stored_index(home, index)
    explanation = ours.explain(date, to, variant=variant)
    decimals = history_of(ours).rulebook.decimals_shown
    _print_answer(explanation, as_json, lambda: question_output.show_explanation(explanation, top, decimals))


def why(
    index: IdArgument,
    security: Annotated[
        str | None,
        typer.Argument(metavar="[SECURITY]", help="A security's id. Leave it out to see the coming review."),
    ] = None,
    date: Annotated[
        str | None, typer.Argument(metavar="[DATE]", help="The day to ask about. Default: the last close.")
    ] = None,
    coming: Annotated[bool, typer.Option("--coming", help="Ask about the coming review, on today's data.")] = False,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Show why a security is in or out of an index.

    With no security named, show which securities would join and leave at the coming review.
    """
    ours = _stored_index(home, index)
    if security is None:
        outlook = ours.outlook()
        _print_answer(outlook, as_json, lambda: question_output.show_outlook(outlook))
    else:
        answer = ours.why(security, date, coming=coming)
        _print_answer(answer, as_json, lambda: question_output.show_why(answer))


def compare(
    first: Annotated[str, typer.Argument(metavar="INDEX", help="An index id, or a rulebook file.")],
    second: Annotated[
        str, typer.Argument(metavar="OTHER", help="The index, rulebook file or loaded series to compare it with.")
    ],
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day. Default: the first common day.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day. Default: the last common day.")
    ] = None,
    variant: VariantOption = None,
    top: TopOption = 10,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Compare two rulebooks' returns and members on the loaded data.

    Nothing is registered, stored or published.
    """
    with progress() as show_stage:
        show_stage("Calculating both")
        store = _open_store(home)
        comparison = store.calculate(first, to=end).compare(
            store.calculate(second, to=end), variant=variant, start=start
        )
    question_output.warn_of_flags(comparison.flags)
    _print_answer(comparison, as_json, lambda: question_output.show_comparison(comparison, top))


def report(
    index: Annotated[str | None, typer.Argument(metavar="[ID]", help="Default: every index, with an overview.")] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="PATH", help="An .html file, or a folder. Default: reports/ in the home.")
    ] = None,
    changed: Annotated[
        bool, typer.Option("--changed", help="Write only the factsheets whose levels or state have changed.")
    ] = False,
    home: HomeOption = None,
) -> None:
    """Write a factsheet: one HTML file that works offline."""
    from index_pipelines.admin.reporting import write_reports
    from index_pipelines.store.home import Home

    print(write_reports(Home.at(home), index, output, only_changed=changed))


def _open_store(home: Path | None) -> Store:
    from index_pipelines.api import open_home
    from index_pipelines.store.home import Home

    return open_home(Home.at(home).path)


def _stored_index(home: Path | None, index_id: str) -> Index:
    """Returns an index as it was last run, with a notice if a load or an edit since then may change its levels."""
    from index_pipelines.api import history_of
    from index_pipelines.rulebook.loader import rulebooks_in
    from index_pipelines.runner.pipeline import Pipeline
    from index_pipelines.store.home import Home

    index = _open_store(home).index(index_id)
    pipeline = Pipeline(Home.at(home))
    index_id = (history_of(index).family or history_of(index)).rulebook.id
    if index_id in rulebooks_in(pipeline.home.rulebooks):
        with pipeline.warehouse.reading() as reader:
            last_level = reader.last_level_date(index_id)
        outdated_from = pipeline.outdated(pipeline.rulebook(index_id)).get("levels")
        if outdated_from and last_level and outdated_from <= last_level:
            notify(
                f"The data or the rules of {index_id} have changed since its levels were stored, and this answer does "
                f"not show that. `index-pipelines run {index_id}` brings them up to date."
            )
    return index


def _print_answer(answer: Any, as_json: bool, show: Callable[[], None]) -> None:
    if as_json:
        print_json(asdict(answer))
    else:
        show()
