"""The `backtest` command, which prints what the Python API's `backtest` returns."""

import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from index_pipelines.cli.options import HomeOption, JsonOption, notify, progress
from index_pipelines.cli.question_output import warn_of_flags
from index_pipelines.cli.questions import VariantOption
from index_pipelines.cli.terminal import percent, print_json, print_table
from index_pipelines.errors import InputError

_FIGURES = {
    "total_return": "Return",
    "annual_return": "A year",
    "volatility": "Volatility",
    "worst_drawdown": "Drawdown",
    "annual_turnover": "Turnover a year",
    "tracking_error": "Tracking error",
}
_CHARTS = (".png", ".svg", ".pdf")


def backtest(
    indices: Annotated[list[str], typer.Argument(metavar="INDEX...", help="Index ids or rulebook files.")],
    vary: Annotated[
        list[str] | None,
        typer.Option(
            metavar="FIELD=A,B",
            help="Values or formulas to try, as in selection.count=30,50. If it is repeated, every combination is "
            "tried, up to 500.",
        ),
    ] = None,
    against: Annotated[
        str | None,
        typer.Option(
            metavar="INDEX", help="The index to measure tracking error against. Default: the parent, or else the first."
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="The first day. Default: the first common day.")
    ] = None,
    end: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day. Default: the last common day.")
    ] = None,
    variant: VariantOption = None,
    chart: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Also draw the levels in a .png, .svg or .pdf file.")
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Try several rulebooks, or several values of a field, side by side.

    Nothing is registered, stored or published.
    """
    if chart and (chart.suffix.lower() not in _CHARTS or not chart.parent.is_dir()):
        raise InputError(f"--chart needs a file that ends in {', '.join(_CHARTS)}, in a folder that exists.")
    fields = dict(map(_field_and_values, vary or ()))
    if len(fields) < len(vary or ()):
        raise InputError("--vary names a field twice. Give all its values at once, with commas between.")
    with progress() as show_stage:
        show_stage("Calculating")
        from index_pipelines.api import open_home
        from index_pipelines.store.home import Home

        current_home = Home.at(home)
        result = open_home(current_home.path).backtest(
            *indices, vary=fields, against=against, variant=variant, start=start, to=end
        )
    with current_home.warehouse.reading() as reader:
        generated = reader.is_generated()
    warn_of_flags(result.flags)
    if as_json:
        print_json(asdict(result) | {"levels": result.levels.reset_index()})
    else:
        data_note = ", on generated data" if generated else ""
        print(f"{result.variant.capitalize()} levels from {result.start} to {result.end}{data_note}.")
        print(f"Tracking error is measured against {result.against}.\n")
        rows = [
            [row["label"], *(percent(row[name], "") for name in _FIGURES)] for row in result.figures.to_dict("records")
        ]
        print_table(["", *_FIGURES.values()], rows)
    if chart:
        from index_pipelines.publish.reports.charts import backtest_chart

        data_note = " on generated data" if generated else ""
        backtest_chart(result.levels, f"Back-test, {result.variant} levels{data_note}", chart)
        notify(f"Wrote {chart}.")


def _field_and_values(text: str) -> tuple[str, list[Any]]:
    """Splits one `--vary` into its field and values. A comma inside brackets or quotes is part of a value."""
    field, _, rest = text.partition("=")
    values = [""]
    depth = 0
    open_quote = ""
    for character in rest:
        if open_quote:
            if character == open_quote:
                open_quote = ""
        elif character in "\"'":
            open_quote = character
        elif character in "([{":
            depth += 1
        elif character in ")]}":
            depth -= 1
        if character == "," and not depth and not open_quote:
            values.append("")
        else:
            values[-1] += character
    if not field.strip() or not all(value.strip() for value in values):
        raise InputError(f"--vary '{text}' should be a field and its values, as in selection.count=30,50.")
    return field.strip(), [_parse_value(value.strip()) for value in values]


def _parse_value(text: str) -> Any:
    """Reads a value as TOML if it is valid TOML, and otherwise as plain text."""
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
