"""Prints the answers of the `status` and `check` commands, which `admin` gathers."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from index_pipelines.cli.terminal import percent, print_table
from index_pipelines.wording import count_of

if TYPE_CHECKING:
    import pandas as pd

    from index_pipelines.admin.alerts import Alert
    from index_pipelines.admin.inspection import MissingInputs
    from index_pipelines.admin.status import HomeStatus


def show_status(report: HomeStatus, *, detailed: bool) -> None:
    """Prints a line for each index, then the inbox and the alerts. `detailed` adds holds, the review and exceptions."""
    rows: list[list[Any]] = []
    for entry in report.indices:
        last = entry.summary
        figures: list[Any] = [None] * 6
        if last:
            level = f"{last.level:,.{last.decimals}f}"
            figures = [last.date, level, percent(last.change), last.members, last.next_review, last.exceptions_today]
        rows.append([entry.index_id, *figures, str(entry.standing)])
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
        ("Feeds and deliveries", [f"{link.name}: {link.state}. {link.detail}" for link in report.connections]),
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


def show_inspection(flags: pd.DataFrame, missing_inputs: Sequence[MissingInputs], examples: int) -> None:
    """Prints the last `examples` flags of each kind, and whether each index can run."""
    hint = " The latest of each kind follow; --json gives all." if len(flags) else ""
    print(f"The data checks raise {count_of(len(flags), 'flag')} in the loaded data.{hint}")
    for kind, rows in flags.groupby("kind"):
        print(f"\n{kind}: {len(rows):,}")
        for row in rows.tail(examples).fillna("").to_dict("records"):
            print(f"  {row['date']:%Y-%m-%d}  {row['security_id']}  {row['detail']}")
    for index in missing_inputs:
        if index.stops_at:
            print(f"\n{index.index_id}: cannot run: {index.stops_at}")
        else:
            counts = ", ".join(f"{count:,} {kind}" for kind, count in index.flags.items()) or "none"
            title = "Flags on its members" if index.has_members else "Flags"
            print(f"\n{index.index_id}: can run. {title}: {counts}.")
        for column, rules in index.empty_columns.items():
            print(f"  lacks {column}, for {', '.join(rules)}")
