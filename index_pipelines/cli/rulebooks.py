"""The subcommands of `index-pipelines rulebook`, for writing rulebooks. None of them registers or runs an index."""

from __future__ import annotations

import datetime as dt
import re
import tomllib
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipelines.cli.options import HomeOption, IndexArgument, family_or_index, notify, parse_date
from index_pipelines.cli.terminal import print_table
from index_pipelines.errors import InputError, RulebookError
from index_pipelines.wording import listed

if TYPE_CHECKING:
    from index_pipelines.rulebook.model import IndexRules

app = typer.Typer(name="rulebook", help="Start, check and show rulebooks.", no_args_is_help=True, rich_markup_mode=None)

_SCHEMA = "rulebook.schema.json"


@app.command()
def new(
    index_id: Annotated[
        str | None, typer.Argument(metavar="[ID]", help="The new index's id. Default: the example's name.")
    ] = None,
    extends: Annotated[str | None, typer.Option(metavar="INDEX", help="An index to inherit the rules of.")] = None,
    base_date: Annotated[
        str | None,
        typer.Option(
            metavar="DATE",
            help="The index's first day. Default: today, or for an example the first day that the loaded data allows.",
        ),
    ] = None,
    home: HomeOption = None,
    example: Annotated[
        str | None, typer.Option(metavar="NAME", help="One of `rulebook examples` to start from.")
    ] = None,
    parent: Annotated[
        str | None, typer.Option(metavar="ID", help="The index whose members are the candidates.")
    ] = None,
    underlying: Annotated[
        str | None, typer.Option(metavar="ID", help="The index or series that a strategy example follows.")
    ] = None,
) -> None:
    """Start a rulebook as ID.toml in this folder.

    The JSON Schema that editors check a rulebook with is written beside it.
    """
    from index_pipelines.kinds.interface import kind_of
    from index_pipelines.rulebook.loader import SHIPPED, build_rulebook
    from index_pipelines.rulebook.section import ID_PATTERN
    from index_pipelines.rulebook.template import template
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import require_sources

    index_id = (index_id or example or "").removesuffix(".toml")
    if (example and extends) or not index_id:
        raise InputError("give the new index an ID, and at most one of --extends and --example.")
    for name in (index_id, parent):
        if name and not re.fullmatch(ID_PATTERN, name):
            raise InputError(f"'{name}' cannot be an id. Use up to 64 letters, digits, '-', '_' and '.'.")
    if extends and re.search(r"['\x00-\x1f\x7f]", extends):
        raise InputError("--extends holds a quote or a control character. Rename the file.")
    path = Path(f"{index_id}.toml")
    current_home = Home.at(home)
    if path.exists():
        raise InputError(f"{path} exists. Choose another id, or move that file.")
    start = parse_date(base_date, "--base-date") if base_date else dt.date.today()

    def drafted(start: dt.date, underlying: str | None) -> tuple[str, IndexRules]:
        text = template(index_id, start.isoformat(), extends, example, parent, underlying)
        return text, build_rulebook(tomllib.loads(text), str(path), Path(), current_home.rulebooks)

    if underlying and "underlying" not in drafted(start, None)[1].follows.values():
        raise InputError("--underlying needs a strategy on one index to start from, such as --example risk-control.")
    text, rulebook = drafted(start, underlying)
    if example and rulebook.underlyings and not underlying:
        try:
            require_sources(current_home, [rulebook])
        except RulebookError:
            notify(
                f"This example follows {listed(rulebook.follows)}, which only the demo's home has. Name an index of "
                "your own in the file, or with --underlying."
            )
    if example and not base_date:
        earliest = kind_of(rulebook).earliest_start(current_home, rulebook)
        if earliest:
            start = earliest
            text, _ = drafted(start, underlying)
        else:
            notify("The home has too little data for this example, so it starts today. Load more, or edit base_date.")
    path.write_text(f"#:schema {_SCHEMA}\n\n{text}", encoding="utf-8")
    Path(_SCHEMA).write_bytes((SHIPPED.parent / _SCHEMA).read_bytes())
    print(f"Wrote {path}, with base_date {start}. Edit it, then: index-pipelines rulebook check {path}")


@app.command()
def examples(home: HomeOption = None) -> None:
    """List the examples that `new --example` starts from."""
    from index_pipelines.kinds.interface import kind_of
    from index_pipelines.rulebook.loader import load_rulebook, rulebooks_in
    from index_pipelines.rulebook.template import EXAMPLES

    rulebooks = [load_rulebook(path) for path in rulebooks_in(EXAMPLES).values()]
    rows = [[rules.id, rules.name, ", ".join(kind_of(rules).unusual_needs(rules))] for rules in rulebooks]
    print_table(["Example", "Name", "Needs"], rows)


@app.command()
def check(index: IndexArgument, home: HomeOption = None) -> None:
    """Check a rulebook's fields, formulas, calendar and schedule.

    This needs no data.
    """
    from index_pipelines.kinds.interface import kind_of
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import require_may_replace

    rulebook = _checked_rulebook(index, home)
    require_may_replace(Home.at(home), rulebook)
    for notice in kind_of(rulebook).notices(rulebook):
        notify(f"{rulebook.id}: {notice}")
    print(f"{rulebook.id} is valid.")


@app.command()
def show(index: IndexArgument, home: HomeOption = None) -> None:
    """Show the rules in full, and the inputs that they need.

    The rules are written as TOML. The input columns follow as comments.
    """
    from index_pipelines.kinds.interface import kind_of
    from index_pipelines.rulebook.loader import as_toml

    rulebook = _checked_rulebook(index, home)
    print(as_toml(rulebook))
    for line in kind_of(rulebook).describe_needs(rulebook):
        print(f"# {line}")


@app.command()
def document(
    index: IndexArgument,
    output: Annotated[
        Path | None, typer.Option(metavar="FILE", help="An .html or .md file. Default: Markdown on standard output.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Write a methodology that a client can read, from the rules themselves."""
    from index_pipelines.publish.branding import branding_of
    from index_pipelines.publish.documents import as_html, as_text
    from index_pipelines.publish.methodology import methodology
    from index_pipelines.store.home import Home

    rulebook = _checked_rulebook(index, home)
    today = dt.date.today()
    write = as_html if output and output.suffix.lower() in (".html", ".htm") else as_text
    title = f"{rulebook.name or rulebook.id}: methodology, as of {today}"
    text = write(title, methodology(rulebook, today), branding_of(Home.at(home), rulebook))
    if output:
        output.write_text(text, encoding="utf-8")
    print(f"Wrote {output}." if output else text.rstrip())


def _checked_rulebook(index: str, home: Path | None) -> IndexRules:
    """Finds a rulebook, and checks that its sources exist and that its calendar and review dates can be worked out."""
    from index_pipelines.indices.equity.review.dates import scheduled_reviews
    from index_pipelines.market.arrays import as_day
    from index_pipelines.market.calendars import calendar_for
    from index_pipelines.store.home import Home
    from index_pipelines.store.registry import find_rulebook, require_sources, roots_of

    rulebook = find_rulebook(Home.at(home), family_or_index(home, index))
    require_sources(Home.at(home), [rulebook])
    try:
        today = dt.date.today()
        calendar = calendar_for(rulebook.calendar or "weekdays", today.year, today.year + 1)
        if calendar_notice := calendar.ending(as_day(today)):
            notify(f"{index}: {calendar_notice}")
        for root in roots_of(Home.at(home), rulebook):
            scheduled_reviews(root, root.base_date.year, max(root.base_date.year, dt.date.today().year))
    except RulebookError as error:
        raise RulebookError(f"{index}: {error}") from None
    return rulebook
