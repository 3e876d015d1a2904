"""The commands for proposals, and the command that verifies the audit log."""

from __future__ import annotations

from dataclasses import asdict
from typing import TYPE_CHECKING, Annotated

import typer

from index_pipelines.cli.acts import NEXT, Author, Reason
from index_pipelines.cli.options import HomeOption, JsonOption, notify
from index_pipelines.cli.terminal import print_json, print_table
from index_pipelines.store.signature import Signature
from index_pipelines.wording import count_of, listed

if TYPE_CHECKING:
    from index_pipelines.team.effects import IndexEffect

Number = Annotated[int, typer.Argument(metavar="NUMBER", help="The proposal's number.")]


def proposals(
    number: Annotated[
        int | None, typer.Argument(metavar="[NUMBER]", help="Show this proposal, with its effect.")
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """List the proposals that wait for a second person, or show what one would change."""
    from pydantic_core import to_jsonable_python

    from index_pipelines.store.home import Home
    from index_pipelines.store.queries.team import ActState, submissions
    from index_pipelines.team.proposals import assess, find_submission
    from index_pipelines.team.views import submission_view

    current_home = Home.at(home)
    with current_home.warehouse.reading() as reader:
        found = submissions(reader, state=ActState.PROPOSED) if number is None else [find_submission(reader, number)]
    if number is None:
        if as_json:
            print_json(to_jsonable_python([submission_view(proposal) for proposal in found]))
        else:
            rows = [[row.id, f"{row.made_at:%Y-%m-%d %H:%M}", row.author, row.summary, row.reason] for row in found]
            print_table(["Number", "Proposed (UTC)", "By", "Act", "Why"], rows)
        return
    [proposal] = found
    assessment = assess(current_home, proposal)
    if as_json:
        print_json(to_jsonable_python(submission_view(proposal, assessment)))
        return
    print(f"{proposal.summary} ({proposal.state})\nBy {proposal.author}: {proposal.reason}")
    if assessment.effect:
        print(assessment.effect.rows, end="")
        for effect in assessment.effect.indices:
            _show_effect(effect)
        if not assessment.effect.indices:
            print("\nNo level or member changes, on the data that is loaded so far.")
    if proposal.state is ActState.PROPOSED:
        print(
            f"\nTo confirm it: index-pipelines confirm {number} --author NAME --data-version {assessment.data_version}"
        )


def _show_effect(effect: IndexEffect) -> None:
    shown = f", of which these {len(effect.levels)} change most" * (effect.level_count > len(effect.levels))
    segments = f", and those of {count_of(effect.segment_count, 'segment')}" * bool(effect.segment_count)
    print(f"\n{effect.index_id}: {count_of(effect.level_count, 'level')}{segments}{shown}")
    rows = [
        [
            level.date,
            level.variant,
            level.currency,
            *("" if figure is None else f"{figure:,.2f}" for figure in (level.old_level, level.new_level)),
            "" if level.basis_points is None else f"{level.basis_points:+,.2f}",
            "would wait for approval" * level.needs_approval,
        ]
        for level in effect.levels
    ]
    if rows:
        print_table(["Date", "Variant", "Currency", "Old", "New", "bp", ""], rows)
    for change in effect.members:
        print(f"At {change.where}, in: {listed(change.joiners) or 'none'}; out: {listed(change.leavers) or 'none'}")
    for line in (*effect.rules, *effect.problems):
        print(line)


def confirm(
    number: Number,
    author: Annotated[str, typer.Option(help="The approver. It cannot be the person who proposed the act.")],
    data_version: Annotated[
        str | None, typer.Option(help="The version that `proposals NUMBER` shows, if the data has changed since.")
    ] = None,
    home: HomeOption = None,
) -> None:
    """Confirm another person's proposal.

    Look at its effect first with `index-pipelines proposals NUMBER`.
    """
    from index_pipelines.store.home import Home
    from index_pipelines.team import proposals as team_proposals

    print(team_proposals.confirm(Home.at(home), number, author, data_version).message)
    notify(NEXT)


def reject(number: Number, author: Author, reason: Reason, home: HomeOption = None) -> None:
    """Reject a proposal, or take back your own."""
    from index_pipelines.store.home import Home
    from index_pipelines.team import proposals as team_proposals

    print(team_proposals.reject(Home.at(home), number, Signature(author, reason)).message)


def verify(
    expect: Annotated[
        str | None, typer.Option(metavar="HASH", help="A hash that this command printed earlier, kept elsewhere.")
    ] = None,
    as_json: JsonOption = False,
    home: HomeOption = None,
) -> None:
    """Check that no entry of the audit log was changed, added or removed.

    The exit status is 1 if one was. Keep the hash that it prints outside the home: only with --expect can it tell that
    the latest entries were cut off, or that the whole chain was written anew.
    """
    from index_pipelines.store import seals
    from index_pipelines.store.home import Home

    with Home.at(home).warehouse.reading() as reader:
        result = seals.verify(reader, expect)
    if as_json:
        print_json(asdict(result))
    elif result.faults:
        print("The audit log has been altered:", *result.faults, sep="\n  ")
    else:
        print(f"The audit log is whole, with {count_of(result.seals, 'seal')}. Its hash is {result.hash or 'empty'}.")
    raise typer.Exit(1 if result.faults else 0)
