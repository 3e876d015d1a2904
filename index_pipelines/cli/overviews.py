"""How the state of a home reads in a terminal."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from index_pipelines.cli.terminal import percent, print_table

if TYPE_CHECKING:
    import pandas as pd

    from index_pipelines.admin.alerts import Alert
    from index_pipelines.admin.inspection import MissingInputs
    from index_pipelines.admin.status import HomeStatus


def show_status(report: HomeStatus, *, detailed: bool) -> None:
    """A line for each index. `detailed` adds its last review and exceptions."""
    rows: list[list[Any]] = []
    for entry in report.indices:
        last, state = entry.summary, str(entry.standing)
        figures = (
            [
                last.date,
                f"{last.level:,.2f}",
                percent(last.change),
                last.members,
                last.next_review,
                last.exceptions_today,
            ]
            if last
            else [None] * 6
        )
        rows.append([entry.index_id, *figures, state])
    if rows:
        print_table(["Index", "Close", "Level", "Change", "Members", "Next review", "Exceptions", "State"], rows)
    else:
        print("No index is registered. Run one, or drop its rulebook into the inbox.")
    for entry in report.indices if detailed else ():
        if entry.held:
            print(f"\n{entry.held}")
        if review := entry.review:
            print(f"\nReview of {review.implementation_date}, turnover {review.turnover_text}")
            print(f"Joiners: {', '.join(review.joiners) or 'none'}\nLeavers: {', '.join(review.leavers) or 'none'}\n")
            print_table(["Top weights", ""], [[name, percent(weight, "")] for name, weight in review.top_weights])
        if entry.exceptions:
            print()
            print_table(["Latest exceptions", "", "", ""], entry.exceptions)
    closed = [alert for alert in report.alerts if alert not in report.open_alerts]
    for title, lines in (
        ("In the inbox", report.inbox),
        ("Set aside", report.rejected),
        ("Open alerts", [_alert_lines(alert) for alert in report.open_alerts]),
        ("Closed alerts", [_alert_lines(alert).splitlines()[0] for alert in closed]),
    ):
        if lines:
            print(f"\n{title}:", *lines, sep="\n  ")
    if report.generated:
        print("\nThe market is generated.")


def _alert_lines(alert: Alert) -> str:
    return f"{alert.raised_at} {alert.text}".replace("\n", "\n    ")


def show_inspection(flags: pd.DataFrame, lacks: Sequence[MissingInputs], examples: int) -> None:
    """The flags by kind, and whether each index can run."""
    print(
        f"{len(flags):,} flags in the loaded data."
        + " The latest of each kind follow; --json gives all." * bool(len(flags))
    )
    for kind, rows in flags.groupby("kind"):
        print(f"\n{kind}: {len(rows):,}")
        for row in rows.tail(examples).fillna("").to_dict("records"):
            print(f"  {row['date']:%Y-%m-%d}  {row['security_id']}  {row['detail']}")
    for index in lacks:
        counts = ", ".join(f"{count:,} {kind}" for kind, count in index.flags.items()) or "none"
        print(
            f"\n{index.index_id}: "
            + (
                f"cannot run: {index.stops_at}"
                if index.stops_at
                else f"can run. Flags{' on its members' * index.has_members}: {counts}."
            )
        )
        for column, rules in index.empty_columns.items():
            print(f"  lacks {column}, for {', '.join(rules)}")
