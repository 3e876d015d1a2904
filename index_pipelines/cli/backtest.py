"""The command that tries several rulebooks side by side."""

import tomllib
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Any

import typer

from index_pipelines.cli.options import HomeOption, JsonOption, notify, progress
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
        typer.Option(metavar="FIELD=A,B", help="Values to try, as in selection.count=30,50. Repeatable."),
    ] = None,
    against: Annotated[
        str | None, typer.Option(metavar="INDEX", help="For tracking error. Default: the parent, or else the first.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="DATE", help="Default: their first common day.")
    ] = None,
    end: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Default: their last.")] = None,
    variant: VariantOption = None,
    chart: Annotated[Path | None, typer.Option(metavar="FILE", help="Also draw them: a .png, .svg or .pdf.")] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Try several rulebooks, or values of a field, side by side. Nothing is registered, stored or published."""
    if chart and (chart.suffix.lower() not in _CHARTS or not chart.parent.is_dir()):
        raise InputError(f"--chart needs a file that ends in {', '.join(_CHARTS)}, in a folder that exists.")
    fields = dict(map(_field_and_values, vary or ()))
    if len(fields) < len(vary or ()):
        raise InputError("--vary names a field twice. Give all its values at once, with commas between.")
    with progress() as doing:
        doing("Calculating")
        from index_pipelines.api import open_home
        from index_pipelines.store.home import Home

        place = Home.at(home)
        found = open_home(place.path).backtest(
            *indices, vary=fields, against=against, variant=variant, start=start, to=end
        )
    with place.warehouse.reading() as reader:
        generated = reader.is_generated()
    if as_json:
        print_json(asdict(found) | {"levels": found.levels.reset_index()})
    else:
        print(
            f"{found.variant.capitalize()} levels from {found.start} to {found.end}{', on generated data' * generated}."
        )
        print(f"Tracking error is against {found.against}.\n")
        rows = [
            [row["label"], *(percent(row[name], "") for name in _FIGURES)] for row in found.figures.to_dict("records")
        ]
        print_table(["", *_FIGURES.values()], rows)
    if chart:
        from index_pipelines.publish.reports.charts import backtest_chart

        backtest_chart(found.levels, f"Back-test, {found.variant} levels{' on generated data' * generated}", chart)
        notify(f"Wrote {chart}.")


def _field_and_values(text: str) -> tuple[str, list[Any]]:
    """Each value is read as TOML if it is that, and else as text. A comma in brackets or quotes belongs to it."""
    field, _, rest = text.partition("=")
    values, depth, quote = [""], 0, ""
    for sign in rest:
        quote = "" if sign == quote else quote or sign * (sign in "\"'")
        depth += 0 if quote else (sign in "([{") - (sign in ")]}")
        if sign == "," and not depth and not quote:
            values.append("")
        else:
            values[-1] += sign
    if not field.strip() or not all(value.strip() for value in values):
        raise InputError(f"--vary '{text}' should be a field and its values, as in selection.count=30,50.")
    return field.strip(), [_value(value.strip()) for value in values]


def _value(text: str) -> Any:
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (tomllib.TOMLDecodeError, RecursionError):
        return text
