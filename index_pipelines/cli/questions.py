"""Commands that answer questions about an index."""

from __future__ import annotations

import sys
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
    from index_pipelines.api import Store

VariantOption = Annotated[str | None, typer.Option(metavar="V", help="price, gross or net. Default: the first.")]
TopOption = Annotated[int, typer.Option(min=1, help="How many lines of a long list to show.")]


def reconcile(
    index: IdArgument,
    file: Annotated[Path, typer.Argument(metavar="FILE", help="The published series: date and level.")],
    variant: VariantOption = None,
    tolerance_bp: Annotated[float, typer.Option(metavar="N", min=0, help="The gap that a day may have.")] = 1.0,
    column: Annotated[str | None, typer.Option(help="The levels' column, if the file has several.")] = None,
    rebase: Annotated[bool, typer.Option("--rebase", help="Scale ours to theirs on the first common day.")] = False,
    constituents: Annotated[Path | None, typer.Option(metavar="FILE", help="Their members, shares and prices.")] = None,
    date: Annotated[str | None, typer.Option(metavar="DATE", help="The close that those are of.")] = None,
    date_order: DateOrderOption = None,
    decimal: DecimalOption = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Compare levels with a published series, and explain each break. Exit 1 if they differ."""
    from index_pipelines.analytics.reconciliation.constituents import constituent_differences
    from index_pipelines.api import history_of
    from index_pipelines.ingest.constituents import read_constituents
    from index_pipelines.ingest.reading.cells import Conventions
    from index_pipelines.ingest.series import read_series

    conventions, ours = Conventions(date_order, decimal), _store(home).index(index)
    published = read_series(file, conventions, notify, column, history_of(ours).variant(variant))
    lines = read_constituents(constituents, conventions, notify) if constituents else None
    found = ours.reconcile(published, variant=variant, tolerance_bp=tolerance_bp, rebase=rebase)
    day, differences = None, None
    if lines is not None:
        stated = lines["date"].max().date() if lines["date"].notna().any() else None
        if not (day := parse_date(date, "--date") if date else stated):
            raise InputError(f"{constituents} has no date column. Say which close it is of with --date.")
        differences = constituent_differences(history_of(ours), found.variant, day, lines)
    if as_json:
        print_json(asdict(found) | {"constituents_date": day, "constituent_differences": differences})
    else:
        question_output.show_reconciliation(found)
        if differences is not None:
            question_output.show_differences(day, differences)
    raise typer.Exit(1 if found.days_outside or (differences is not None and len(differences)) else 0)


def explain(
    index: IdArgument,
    date: Annotated[str, typer.Argument(metavar="DATE", help="The day, or the first of a range.")],
    to: Annotated[str | None, typer.Argument(metavar="[TO]", help="The last day of a range.")] = None,
    variant: VariantOption = None,
    top: TopOption = 15,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Explain a move. It is split by security, and into price, currency and dividends, with each divisor change."""
    found = _store(home).index(index).explain(date, to, variant=variant)
    _answer(found, as_json, lambda: question_output.show_explanation(found, top))


def why(
    index: IdArgument,
    security: Annotated[
        str | None, typer.Argument(metavar="[SECURITY]", help="Without one: the coming review.")
    ] = None,
    date: Annotated[str | None, typer.Argument(metavar="[DATE]", help="Default: the last close.")] = None,
    coming: Annotated[bool, typer.Option("--coming", help="Ask about the coming review, on today's data.")] = False,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Show why a security is in or out. With none named, show who would join and leave at the coming review."""
    ours = _store(home).index(index)
    if security is None:
        outlook = ours.outlook()
        _answer(outlook, as_json, lambda: question_output.show_outlook(outlook))
    else:
        found = ours.why(security, date, coming=coming)
        _answer(found, as_json, lambda: question_output.show_why(found))


def compare(
    first: Annotated[str, typer.Argument(metavar="INDEX", help="An index id, or a rulebook file.")],
    second: Annotated[str, typer.Argument(metavar="OTHER", help="Another.")],
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="Default: their first common day.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Default: their last.")] = None,
    variant: VariantOption = None,
    top: TopOption = 10,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Try two rulebooks on the loaded data. Nothing is registered, stored or published."""
    with progress() as doing:
        doing("Calculating both")
        store = _store(home)
        found = store.calculate(first, to=end).compare(store.calculate(second, to=end), variant=variant, start=start)
    _answer(found, as_json, lambda: question_output.show_comparison(found, top))


def report(
    index: Annotated[str | None, typer.Argument(metavar="[ID]", help="Default: every index, with an overview.")] = None,
    output: Annotated[
        Path | None, typer.Option(metavar="PATH", help="An .html file, or a folder. Default: reports/ in the home.")
    ] = None,
    changed: Annotated[bool, typer.Option("--changed", help="Only those whose levels or state have changed.")] = False,
    home: HomeOption = None,
) -> None:
    """Write a factsheet: one HTML file that works offline."""
    from index_pipelines.admin.reporting import write_reports
    from index_pipelines.store.home import Home

    print(write_reports(Home.at(home), index, output, only_changed=changed))


def intraday(
    index: IdArgument,
    trades: Annotated[
        Path, typer.Argument(metavar="[TRADES]", help="time,security_id,price. Default: standard input.")
    ] = Path("-"),
    date: Annotated[str | None, typer.Option(metavar="DATE", help="Default: the day after the last close.")] = None,
    as_json: Annotated[bool, typer.Option("--json", help="One JSON object a line, not CSV.")] = False,
    home: HomeOption = None,
) -> None:
    """Turn a stream of trades into levels. They come at the rulebook's interval and hours."""
    import json

    from index_pipelines.publish.intraday import Session
    from index_pipelines.store.home import Home

    session, live = Session(Home.at(home), index, parse_date(date, "--date") if date else None), str(trades) == "-"
    with open(sys.stdin.fileno() if live else trades, "rb", closefd=not live) as stream:
        names = ["time", *session.index.variants]
        if not as_json:
            print(",".join(names), flush=True)
        for moment, levels in session.levels("standard input" if live else str(trades), stream, notify):
            row = [moment.isoformat(), *levels]
            print(json.dumps(dict(zip(names, row, strict=True))) if as_json else ",".join(map(str, row)), flush=live)


def _store(home: Path | None) -> Store:
    from index_pipelines.api import open_home
    from index_pipelines.store.home import Home

    return open_home(Home.at(home).path)


def _answer(found: Any, as_json: bool, show: Callable[[], None]) -> None:
    if as_json:
        print_json(asdict(found))
    else:
        show()
