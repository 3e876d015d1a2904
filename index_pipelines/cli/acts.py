"""The commands for an operator's acts on the record, and the commands that list acts and loads.

Each act goes to `team.proposals`, which does it or proposes it. `accept` and `approve` then run the index.
"""

from collections.abc import Callable
from dataclasses import asdict
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Literal

import typer

from index_pipelines.cli.options import HomeOption, IdArgument, JsonOption, family_or_index, notify, parse_date
from index_pipelines.cli.terminal import print_json, print_table

if TYPE_CHECKING:
    from index_pipelines.store.home import Home

Author = Annotated[str, typer.Option(help="Who makes the decision, for the audit log.")]
Reason = Annotated[str, typer.Option(help="Why the decision is made, for the audit log.")]

NEXT = "If `ui` is running, it applies this by itself. Otherwise, apply it with: index-pipelines run"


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
    from index_pipelines.ingest.inbox import digest

    if _submit(home, "withdraw", print, file=file, sha256=digest(Path(file)), author=author, reason=reason):
        notify(NEXT)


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
    last = parse_date(through, "--through") if through else None
    if _submit(home, "accept", notify, index_id=index, through=last, author=author, reason=reason):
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
    if _submit(home, "approve", notify, index_id=index, forward=forward, author=author, reason=reason):
        _run_what_is_ready(index, home)


def reopen(
    index: IdArgument,
    date: Annotated[str, typer.Argument(metavar="IMPLEMENTATION_DATE", help="The review's implementation date.")],
    author: Author,
    reason: Reason,
    home: HomeOption = None,
) -> None:
    """Have the next run decide a fixed review again, on the present data."""
    day = parse_date(date, "IMPLEMENTATION_DATE")
    if _submit(home, "reopen", print, index_id=index, implementation_date=day, author=author, reason=reason):
        notify(NEXT)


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
    _submit(home, "retire", print, index_id=index, on=parse_date(on, "--on"), author=author, reason=reason)


def override(
    index: IdArgument,
    action: Annotated[
        Literal["include", "exclude", "add", "remove", "keep", "set_price"],
        typer.Argument(help="What to do with the security."),
    ],
    security: Annotated[
        str,
        typer.Argument(metavar="SECURITY_ID", help="The security that the decision is about, or a futures contract."),
    ],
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
    replaces the security's close, or a contract's settlement.
    """
    terms = {
        "action": action,
        "security_id": security,
        "valid_from": parse_date(first, "--from"),
        "valid_to": parse_date(last, "--to") if last else None,
        "price": price,
        "index_shares": index_shares,
        "weight": weight,
        "cancel": cancel,
        "descendants": descendants,
    }
    if _submit(home, "override", print, index_id=index, author=author, reason=reason, **terms):
        notify(NEXT)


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
        index = family_or_index(home, index)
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


def _submit(home: HomeOption, act: str, show: Callable[[str], None], /, **fields: Any) -> bool:
    """Does or proposes an act, and says whether it is done. `show` gets the message of an act that is."""
    from index_pipelines.store.queries.team import ActState
    from index_pipelines.team.acts import read_decision
    from index_pipelines.team.proposals import submit

    receipt = submit(_home(home), read_decision(act, fields))
    is_done = receipt.state is ActState.DONE
    (show if is_done else print)(receipt.message)
    return is_done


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
