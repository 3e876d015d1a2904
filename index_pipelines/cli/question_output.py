"""Prints the answers of `reconcile`, `explain`, `why` and `compare` as text. The commands are in `questions.py`."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from index_pipelines.cli.options import notify
from index_pipelines.cli.terminal import percent, print_table
from index_pipelines.wording import count_of

if TYPE_CHECKING:
    import pandas as pd

    from index_pipelines.analytics.attribution import Explanation
    from index_pipelines.analytics.comparison import Comparison
    from index_pipelines.analytics.membership import Outlook, Why
    from index_pipelines.analytics.reconciliation.breaks import Reconciliation


def show_reconciliation(result: Reconciliation) -> None:
    """Prints a reconciliation. Only the breaks' dates are in ISO form, so that a script can pick them out."""
    print(
        f"{result.index_id} {result.variant}, {count_of(result.days, 'day')} "
        f"from {result.start:%d %b %Y} to {result.end:%d %b %Y}"
    )
    matching_days = count_of(result.matching_days, "day")
    print(f"Equal to {result.decimals} decimals: {matching_days}, {result.matching_days / result.days:.2%}")
    print(f"Worst gap: {result.worst_gap_bp:,.2f} bp, on {result.worst_date:%d %b %Y}")
    days_outside = count_of(result.days_outside, "day")
    print(f"Outside {result.tolerance_bp:g} bp: {days_outside}, in {count_of(len(result.breaks), 'break')}")
    for side, days in (("they", result.only_theirs), ("we", result.only_ours)):
        if days:
            print(
                f"Not compared: {count_of(len(days), 'day')} on which only {side} have a level, "
                f"the first {days[0]:%d %b %Y}"
            )
    for gap in result.breaks:
        length = "still open"
        if gap.days is not None:
            length = f"for {count_of(gap.days, 'day')}"
        print(
            f"\n{gap.date}  {gap.size_bp:+,.2f} bp, {length}: ours {gap.ours:,.{result.decimals}f}, theirs "
            f"{gap.theirs:,.{result.decimals}f}"
        )
        if gap.certain:
            print(f"  Cause: {gap.causes[0].text}.")
        elif gap.causes:
            print(
                "  The evidence does not single out one cause. Candidates, with the part of the gap that each removes:"
            )
            print(*(f"    {cause.removes:4.0%}  {cause.text}" for cause in gap.causes), sep="\n")
        else:
            print("  No cause was found. If you have their constituents, compare them with --constituents.")


def show_differences(day: Any, rows: pd.DataFrame) -> None:
    """Prints the rows of someone else's constituent file that differ from ours."""
    differences = count_of(len(rows), "difference") if len(rows) else "no differences"
    print(f"\nConstituents at the close of {day:%d %b %Y}: {differences}")
    cells = []
    for security_id, field, *values in rows.to_numpy().tolist():
        if field == "member":
            texts = ["in" if is_member else "out" for is_member in values]
        else:
            texts = [_figure(value) for value in values]
        cells.append([security_id, field, *texts])
    if cells:
        print_table(["Security", "Field", "Ours", "Theirs"], cells)


def show_explanation(explanation: Explanation, top: int, decimals: int) -> None:
    """Prints a move and its parts, in basis points of the first level unless the index is a sum of points.

    The levels have `decimals` places.
    """
    is_return = explanation.unit == "return"
    format_move = _bp if is_return else _points
    unit = "bp" if is_return else explanation.unit
    print(
        f"{explanation.index_id} {explanation.variant}: {explanation.start_level:,.{decimals}f} on {explanation.start} "
        f"to {explanation.end_level:,.{decimals}f} on {explanation.end}, {format_move(explanation.total)} {unit}"
    )
    parts = dict(explanation.parts)
    if abs(explanation.unexplained) > 1e-10:
        parts["rounding or corrections"] = explanation.unexplained
    print("Of which " + ", ".join(f"{name} {format_move(value)}" for name, value in parts.items()) + "\n")
    if len(explanation.contributions):
        _show_contributions(explanation.contributions, top)
        _show_divisor_changes(explanation.divisor_changes, top)
    else:
        _show_last_working(explanation)


def _show_last_working(explanation: Explanation) -> None:
    """Prints the working of a strategy index's last level. The column of parts is left out if it is empty."""
    from index_pipelines.indices.workings import last_working

    lines = last_working(explanation.workings) if len(explanation.workings) else []
    first_column = 0 if any(part for part, _, _ in lines) else 1
    header = ["Part", f"Working of {explanation.end}", "Value"]
    print_table(header[first_column:], [line[first_column:] for line in lines])


def _show_contributions(rows: pd.DataFrame, top: int) -> None:
    """Prints the first `top` securities' contributions, and the total of the others."""
    columns = ["weight", "price", "currency", "dividends", "total"]
    shown = [(row["security_id"], *(row[name] for name in columns)) for row in rows.head(top).to_dict("records")]
    if len(rows) > top:
        shown.append((count_of(len(rows) - top, "other"), *rows[columns].iloc[top:].sum()))
    print_table(
        ["Security", "Weight", "Price", "Currency", "Dividends", "Total bp"],
        [[name, percent(weight, ""), *map(_bp, moves)] for name, weight, *moves in shown],
    )


def _show_divisor_changes(changes: pd.DataFrame, top: int) -> None:
    """Prints the `top` adjustments that moved the divisor most, in the order in which they were made."""
    if len(changes) > top:
        print(f"\nThe {top} largest of {len(changes):,} adjustments; --top or --json gives more.", end="")
        sizes = (changes["divisor_after"] / changes["divisor_before"] - 1).abs()
        changes = changes.loc[sizes.nlargest(top).index].sort_index()
    table = [
        [
            f"{row['date']:%Y-%m-%d}",
            row["kind"],
            row["security_id"] or count_of(row["lines"], "member"),
            _figure(row["divisor_before"]),
            _figure(row["divisor_after"]),
            row["event_id"],
            row["terms"],
            row["file"] and f"{row['file']}, row {row['row']:.0f}",
        ]
        for row in changes.astype(object).where(changes.notna(), None).to_dict("records")
    ]
    if table:
        print()
        print_table(["Date", "Kind", "Security", "Divisor before", "After", "Event", "Terms", "From"], table)
    else:
        print("\nThe divisor did not change.")


def show_why(why: Why) -> None:
    """Prints one security's results under each rule, and its rank and weight."""
    verb = "would be" if why.preview else "is"
    print(
        f"{why.security_id} {verb} {'in' if why.selected else 'out of'} {why.index_id} at the review of "
        f"{why.implementation_date}, on the data of {why.data_date}."
    )
    print(f"{why.reason}\n")
    if len(why.rules):
        cells = [
            [rule, measure, _figure(value), outcome, f"{limit[:60]}..." if len(limit) > 60 else limit]
            for rule, measure, value, limit, outcome in why.rules.to_numpy().tolist()
        ]
        print_table(["Rule", "Measure", "Value", "Outcome", "Limit"], cells)
        print()
    if len(why.measures):
        values = why.measures.to_numpy().tolist()
        print_table(
            ["Seen by", "Measure", "Value"],
            [[*names, _figure(text) or _figure(value)] for *names, value, text in values],
        )
        print()
    if why.rank:
        print(f"Rank: {why.rank:,}")
    if why.weight is not None:
        print(f"Weight: {why.uncapped_weight:.4%} before capping, {why.weight:.4%} after")


def show_outlook(outlook: Outlook) -> None:
    """Prints a review's joiners and leavers, and the securities that are near the edge."""
    print(
        f"{outlook.index_id}: the review of {outlook.implementation_date}, "
        f"{'if it were decided' if outlook.preview else 'as decided'} on the data of {outlook.data_date}"
    )
    for title, rows in (
        ("Joiners", outlook.joiners),
        ("Leavers", outlook.leavers),
        ("Near the edge", outlook.near_the_edge),
    ):
        print(f"\n{title}: {len(rows) or 'none'}")
        for row in rows.to_dict("records"):
            side = ""
            if "selected" in row:
                side = "in   " if row["selected"] else "out  "
            print(f"  {row['security_id']}  {side}{row['reason']}")


def warn_of_flags(flags: pd.DataFrame) -> None:
    """Warns of each index whose figures rest on suspicious data, such as a carried settlement."""
    for index_id, rows in flags.groupby("index_id"):
        last = rows.iloc[-1]
        notify(
            f"{index_id}: {count_of(len(rows), 'flag')} on suspicious data, which --json lists. "
            f"The last: {last['date']:%Y-%m-%d} - {last['kind']}: {last['detail']}"
        )


def show_comparison(comparison: Comparison, top: int) -> None:
    """Prints two indices' figures side by side, and the members that differ."""
    print(f"{comparison.variant.capitalize()} levels from {comparison.start} to {comparison.end}\n")
    figures = comparison.figures.astype(object).where(comparison.figures.notna(), None)
    ids = figures["index_id"].tolist()
    ids = ids if ids[0] != ids[1] else ["first", "second"]
    titles = {
        "total_return": "Return",
        "annual_return": "Return a year",
        "volatility": "Volatility",
        "worst_drawdown": "Worst drawdown",
        "annual_turnover": "Turnover a year",
    }
    rows = [[title, *(percent(value, "") for value in figures[name])] for name, title in titles.items()]
    print_table(
        ["", *ids],
        [
            *rows,
            ["Members", *map(_figure, figures["members"])],
            ["Tracking error", "", percent(comparison.tracking_error, "")],
        ],
    )
    members = comparison.members
    if not len(members):
        return
    print()
    for side, other_side, index_id in (("first", "second", ids[0]), ("second", "first", ids[1])):
        only_here = members["security_id"][members[side].notna() & members[other_side].isna()].tolist()
        more = f" and {len(only_here) - top:,} more" if len(only_here) > top else ""
        print(f"Only in {index_id} at the last close: {', '.join(only_here[:top]) or 'none'}{more}")
    print(f"Shared reviews at which the members differ: {comparison.reviews['implementation_date'].nunique()}\n")
    print_table(
        ["Largest differences", *ids],
        [
            [security_id, percent(first, ""), percent(second, "")]
            for security_id, first, second in members.head(top).to_numpy().tolist()
        ],
    )


def _bp(fraction: float) -> str:
    # Adding zero turns -0.0 into 0.0, so that a tiny fall is not printed as "-0.00".
    return f"{round(fraction * 1e4, 2) + 0.0:+,.2f}"


def _points(points: float) -> str:
    return f"{points:+,.4f}"


def _figure(value: Any) -> str:
    """Formats a value of any type for a table. None and NaN, which is not equal to itself, are blank."""
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e10 else f"{value:,.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
