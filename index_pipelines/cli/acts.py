"""Commands that act on the record, and those that list it."""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from index_pipelines.cli.options import HomeOption, IdArgument, JsonOption, notify, parse_date
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.store.signature import Signature

if TYPE_CHECKING:
    from index_pipelines.store.home import Home

Author = Annotated[str, typer.Option(help="Who decides.")]
Reason = Annotated[str, typer.Option(help="Why.")]

_NEXT = "The daemon takes this up by itself. Without it: index-pipelines run"


def withdraw(
    file: Annotated[str, typer.Argument(metavar="FILE", help="Its path, its name, or its number in `loads`.")],
    author: Author,
    reason: Reason,
    home: HomeOption = None,
) -> None:
    """Take back a loaded file. The rows that it superseded stand again."""
    from index_pipelines.governance import withdrawing

    print(withdrawing.withdraw(_home(home), file, Signature(author, reason)))
    notify(_NEXT)


def accept(
    index: IdArgument,
    author: Author,
    reason: Reason,
    through: Annotated[str | None, typer.Option(metavar="DATE", help="Default: the first held day.")] = None,
    home: HomeOption = None,
) -> None:
    """Accept the flags that hold a day, and run the index. `status ID` shows them first."""
    from index_pipelines.governance.decisions import accept_flags

    last = parse_date(through, "--through") if through else None
    notify(accept_flags(_home(home), index, last, Signature(author, reason)))
    _run_what_is_ready(index, home)


def approve(
    index: IdArgument,
    author: Author,
    reason: Reason,
    forward: Annotated[bool, typer.Option("--forward", help="Leave history, and correct from the next day.")] = False,
    home: HomeOption = None,
) -> None:
    """Decide on a correction that is held, and run the index. `export corrections` shows it first."""
    from index_pipelines.governance import rulings

    notify(rulings.approve(_home(home), index, Signature(author, reason), restate=not forward))
    _run_what_is_ready(index, home)


def reopen(
    index: IdArgument,
    date: Annotated[str, typer.Argument(metavar="IMPLEMENTATION_DATE", help="The review.")],
    author: Author,
    reason: Reason,
    home: HomeOption = None,
) -> None:
    """Have the next run decide a fixed review again, on the present data."""
    from index_pipelines.governance import rulings

    print(rulings.reopen(_home(home), index, parse_date(date, "IMPLEMENTATION_DATE"), Signature(author, reason)))
    notify(_NEXT)


def retire(
    index: IdArgument,
    on: Annotated[str, typer.Option(metavar="DATE", help="The day of its last level.")],
    author: Author,
    reason: Reason,
    home: HomeOption = None,
) -> None:
    """End an index, and those that follow it. Its history stays."""
    from index_pipelines.governance import rulings

    print(rulings.retire(_home(home), index, parse_date(on, "--on"), Signature(author, reason)))


def override(
    index: IdArgument,
    action: Annotated[Literal["include", "exclude", "add", "remove", "keep", "set_price"], typer.Argument()],
    security: Annotated[str, typer.Argument(metavar="SECURITY_ID")],
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day that it holds.")],
    author: Author,
    reason: Reason,
    last: Annotated[str | None, typer.Option("--to", metavar="DATE", help="Default: until it is cancelled.")] = None,
    price: Annotated[float | None, typer.Option(help="For set_price, or to remove at.")] = None,
    index_shares: Annotated[float | None, typer.Option(help="For add.")] = None,
    weight: Annotated[float | None, typer.Option(help="For add, in place of index shares.")] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Cancel the override that starts on that day.")] = False,
    home: HomeOption = None,
) -> None:
    """Enter a committee's decision on one security."""
    from index_pipelines.governance.decisions import Override, enter_override

    period = parse_date(first, "--from"), parse_date(last, "--to") if last else None
    decision = Override(security, action, *period, price, index_shares, weight)
    print(enter_override(_home(home), index, decision, Signature(author, reason), cancel=cancel))
    notify(_NEXT)


def loads(as_json: JsonOption = False, home: HomeOption = None) -> None:
    """List the files that were loaded, and which are withdrawn."""
    from index_pipelines.store.queries.loads import LOAD_HEADER, loads_of

    with _home(home).warehouse.reading() as reader:
        found = loads_of(reader)
    if as_json:
        print_json([{name: value for name, value in asdict(load).items() if name != "file_ids"} for load in found])
    else:
        print_table(LOAD_HEADER, [load.cells() for load in found])


def acts(
    index: Annotated[str | None, typer.Argument(metavar="[ID]", help="One index. Withdrawals concern all.")] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """List who did what, when and why, and what it changed."""
    from index_pipelines.governance.acts import ACT_HEADER
    from index_pipelines.governance.audit_log import acts_of
    from index_pipelines.store.registry import registered_rulebook

    if index:
        registered_rulebook(_home(home), index)
    with _home(home).warehouse.reading() as reader:
        found = acts_of(reader, index)
    if as_json:
        print_json([asdict(act) for act in found])
    else:
        print_table(ACT_HEADER, [act.cells() for act in found])


def _home(path: HomeOption) -> "Home":
    from index_pipelines.store.home import Home

    return Home.at(path)


def _run_what_is_ready(index: str, home: HomeOption) -> None:
    import datetime as dt

    from index_pipelines.cli.running import run
    from index_pipelines.runner.pipeline import Pipeline
    from index_pipelines.runner.readiness import readiness
    from index_pipelines.store.registry import roots_of

    pipeline = Pipeline(_home(home))
    rulebook = pipeline.rulebook(index)
    # On record, a run waits for prices by itself.
    waits = all(root.record_from for root in roots_of(pipeline.home, rulebook))
    to = None if waits else str(readiness(pipeline, rulebook, dt.datetime.now(dt.UTC)).through)
    run([index], to, home)
