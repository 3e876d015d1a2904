"""The commands for an operator's acts on the record, and the commands that list acts and loads.

Each act is recorded by a function in `governance`. `accept` and `approve` then run the index.
"""

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from index_pipelines.cli.options import HomeOption, IdArgument, JsonOption, index_behind, notify, parse_date
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.store.signature import Signature

if TYPE_CHECKING:
    from index_pipelines.store.home import Home

Author = Annotated[str, typer.Option(help="Who makes the decision, for the audit log.")]
Reason = Annotated[str, typer.Option(help="Why the decision is made, for the audit log.")]

_NEXT = "If `ui` is running, it applies this by itself. Otherwise, apply it with: index-pipelines run"


def withdraw(
    file: Annotated[
        str, typer.Argument(metavar="FILE", help="The file's path, its name, or its number in `index-pipelines loads`.")
    ],
    author: Author,
    reason: Reason,
    home: HomeOption = None,
) -> None:
    """Take back a loaded file.

    The rows that the file superseded become current again, and the next run recalculates the indices that it affected.
    """
    from index_pipelines.governance import withdrawing

    print(withdrawing.withdraw(_home(home), file, Signature(author, reason)))
    notify(_NEXT)


def accept(
    index: IdArgument,
    author: Author,
    reason: Reason,
    through: Annotated[
        str | None, typer.Option(metavar="DATE", help="Accept the flags up to this day. Default: the first held day.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Accept the flags that hold a day, and run the index.

    Look at the flags first with `index-pipelines status ID`.
    """
    from index_pipelines.governance.decisions import accept_flags

    last = parse_date(through, "--through") if through else None
    notify(accept_flags(_home(home), index, last, Signature(author, reason)))
    _run_what_is_ready(index, home)


def approve(
    index: IdArgument,
    author: Author,
    reason: Reason,
    forward: Annotated[
        bool, typer.Option("--forward", help="Leave the published levels as they are, and correct from the next day.")
    ] = False,
    home: HomeOption = None,
) -> None:
    """Decide on a correction that waits for approval, and run the index.

    The published levels are restated, unless you give --forward. Look at the correction first with `index-pipelines
    export corrections --index ID`.
    """
    from index_pipelines.governance import rulings

    notify(rulings.approve(_home(home), index, Signature(author, reason), restate=not forward))
    _run_what_is_ready(index, home)


def reopen(
    index: IdArgument,
    date: Annotated[str, typer.Argument(metavar="IMPLEMENTATION_DATE", help="The review's implementation date.")],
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
    on: Annotated[str, typer.Option(metavar="DATE", help="The day of the index's last level.")],
    author: Author,
    reason: Reason,
    home: HomeOption = None,
) -> None:
    """End an index, and the strategy indices that follow it.

    The history stays, and can still be exported.
    """
    from index_pipelines.governance import rulings

    print(rulings.retire(_home(home), index, parse_date(on, "--on"), Signature(author, reason)))


def override(
    index: IdArgument,
    action: Annotated[
        Literal["include", "exclude", "add", "remove", "keep", "set_price"],
        typer.Argument(help="What to do with the security."),
    ],
    security: Annotated[str, typer.Argument(metavar="SECURITY_ID", help="The security that the decision is about.")],
    first: Annotated[str, typer.Option("--from", metavar="DATE", help="The first day on which the override applies.")],
    author: Author,
    reason: Reason,
    last: Annotated[
        str | None, typer.Option("--to", metavar="DATE", help="The last day. Default: until it is cancelled.")
    ] = None,
    price: Annotated[float | None, typer.Option(help="The price for set_price, or the price to remove at.")] = None,
    index_shares: Annotated[float | None, typer.Option(help="For add: the index shares to hold.")] = None,
    weight: Annotated[float | None, typer.Option(help="For add: the weight to hold, in place of index shares.")] = None,
    cancel: Annotated[bool, typer.Option("--cancel", help="Cancel the override that starts on that day.")] = False,
    descendants: Annotated[
        bool, typer.Option("--descendants", help="Also enter it for the index's children by `parent`, and for theirs.")
    ] = False,
    home: HomeOption = None,
) -> None:
    """Enter a committee's decision on one security.

    include and exclude act at reviews. add and remove act between reviews. keep puts off an exit, and set_price
    replaces the security's close.
    """
    from index_pipelines.governance.decisions import Override, enter_override

    valid_from = parse_date(first, "--from")
    valid_to = parse_date(last, "--to") if last else None
    decision = Override(security, action, valid_from, valid_to, price, index_shares, weight)
    print(
        enter_override(_home(home), index, decision, Signature(author, reason), cancel=cancel, descendants=descendants)
    )
    notify(_NEXT)


def loads(as_json: JsonOption = False, home: HomeOption = None) -> None:
    """List the files that were loaded, and which are withdrawn."""
    from index_pipelines.store.queries.loads import LOAD_HEADER, loads_of

    with _home(home).warehouse.reading() as reader:
        all_loads = loads_of(reader)
    if as_json:
        print_json([{name: value for name, value in asdict(load).items() if name != "file_ids"} for load in all_loads])
    else:
        print_table(LOAD_HEADER, [load.cells() for load in all_loads])


def acts(
    index: Annotated[
        str | None,
        typer.Argument(metavar="[ID]", help="Only the withdrawals, and the acts on or affecting this index."),
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """List who did what, when and why, and what it changed."""
    from index_pipelines.governance.acts import ACT_HEADER
    from index_pipelines.governance.audit_log import acts_of
    from index_pipelines.store.registry import registered_rulebook

    if index:
        index = index_behind(home, index)
        # This raises an error if no such index is registered.
        registered_rulebook(_home(home), index)
    with _home(home).warehouse.reading() as reader:
        entries = acts_of(reader, index)
    if as_json:
        print_json([asdict(act) for act in entries])
    else:
        print_table(ACT_HEADER, [act.cells() for act in entries])


def _home(path: HomeOption) -> "Home":
    from index_pipelines.store.home import Home

    return Home.at(path)


def _run_what_is_ready(index: str, home: HomeOption) -> None:
    """Runs an index after an act, only as far as its data is complete."""
    import datetime as dt

    from index_pipelines.cli.running import run
    from index_pipelines.runner.pipeline import Pipeline
    from index_pipelines.runner.readiness import readiness
    from index_pipelines.store.registry import roots_of

    pipeline = Pipeline(_home(home))
    rulebook = pipeline.rulebook(index)
    # On record, a run waits for prices by itself.
    is_on_record = all(root.record_from for root in roots_of(pipeline.home, rulebook))
    to = None if is_on_record else str(readiness(pipeline, rulebook, dt.datetime.now(dt.UTC)).through)
    run([index], to, home)
