"""Commands for writing rulebooks."""

from __future__ import annotations

import datetime as dt
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipelines.cli.options import HomeOption, IndexArgument, parse_date
from index_pipelines.errors import InputError, RulebookError

if TYPE_CHECKING:
    from index_pipelines.rulebook.model import AnyRulebook

app = typer.Typer(help="Start, check and show rulebooks.", no_args_is_help=True, rich_markup_mode=None)

_SCHEMA = "rulebook.schema.json"


@app.command()
def new(
    index_id: Annotated[str, typer.Argument(metavar="ID", help="The new index's id.")],
    extends: Annotated[str | None, typer.Option(metavar="INDEX", help="An index to inherit the rules of.")] = None,
    base_date: Annotated[str | None, typer.Option(metavar="DATE", help="Default: today.")] = None,
    home: HomeOption = None,
) -> None:
    """Write ID.toml in this folder, and beside it the JSON Schema that editors check it with."""
    from index_pipelines.home import Home
    from index_pipelines.rulebook.loader import SHIPPED, build_rulebook
    from index_pipelines.rulebook.model import ID_PATTERN
    from index_pipelines.rulebook.template import template

    index_id = index_id.removesuffix(".toml")
    if not re.fullmatch(ID_PATTERN, index_id):
        raise InputError(f"'{index_id}' cannot be an id. Use up to 64 letters, digits, '-', '_' and '.'.")
    if extends and re.search(r"['\x00-\x1f\x7f]", extends):
        raise InputError("--extends holds a quote or a control character. Rename the file.")
    path = Path(f"{index_id}.toml")
    if path.exists():
        raise InputError(f"{path} exists. Choose another id, or move that file.")
    start = parse_date(base_date, "--base-date") if base_date else dt.date.today()
    text = template(index_id, start.isoformat(), extends, _SCHEMA)
    build_rulebook(tomllib.loads(text), str(path), Path(), Home.at(home).rulebooks)
    path.write_text(text, encoding="utf-8")
    Path(_SCHEMA).write_bytes((SHIPPED.parent / _SCHEMA).read_bytes())
    print(f"Wrote {path}, with base_date {start}. Edit it, then: index-pipelines rulebook check {path}")


@app.command()
def check(index: IndexArgument, home: HomeOption = None) -> None:
    """Check a rulebook's fields, calendar and schedule. This needs no data."""
    from index_pipelines.home import Home
    from index_pipelines.operations.registry import require_may_replace

    require_may_replace(Home.at(home), rulebook := _checked(index, home))
    print(f"{rulebook.id} is valid.")


@app.command()
def show(index: IndexArgument, home: HomeOption = None) -> None:
    """Show the rules in full as TOML, and the input columns that they need."""
    from index_pipelines.rulebook.loader import as_toml
    from index_pipelines.rulebook.model import Rulebook
    from index_pipelines.rulebook.needs import columns_needed

    rulebook = _checked(index, home)
    print(as_toml(rulebook))
    if isinstance(rulebook, Rulebook):
        print("# Input columns that these rules need, beside each table's key:")
        for column, rules in columns_needed(rulebook).items():
            print(f"#   {column:36} {' '.join(', '.join(rules).split())}")
        print("# Load corporate_actions for every event, and fx for every other currency.")
    else:
        print(f"# It needs no input but the levels of {rulebook.underlying}.")


def _checked(index: str, home: Path | None) -> AnyRulebook:
    from index_pipelines.home import Home
    from index_pipelines.operations.registry import find_rulebook, root_of
    from index_pipelines.review.dates import scheduled_reviews

    rulebook = find_rulebook(Home.at(home), index)
    root = root_of(Home.at(home), rulebook)
    try:
        scheduled_reviews(root, root.base_date.year, max(root.base_date.year, dt.date.today().year))
    except RulebookError as error:
        raise RulebookError(f"{index}: {error}") from None
    return rulebook
