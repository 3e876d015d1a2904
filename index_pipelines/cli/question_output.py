"""How the answers to questions read in a terminal."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

from index_pipelines.cli.terminal import percent, print_table

if TYPE_CHECKING:
    import pandas as pd

    from index_pipelines.analytics.attribution import Explanation
    from index_pipelines.analytics.comparison import Comparison
    from index_pipelines.analytics.membership import Outlook, Why
    from index_pipelines.analytics.reconciliation.breaks import Reconciliation


def show_reconciliation(found: Reconciliation) -> None:
    """Only the breaks' own days are in ISO form, so that a script can pick them out."""
    print(f"{found.index_id} {found.variant}, {found.days:,} days from {found.start:%d %b %Y} to {found.end:%d %b %Y}")
    print(f"Equal to {found.decimals} decimals: {found.matching_days:,} days, {found.matching_days / found.days:.2%}")
    print(f"Worst gap: {found.worst_gap_bp:,.2f} bp, on {found.worst_date:%d %b %Y}")
    print(f"Outside {found.tolerance_bp:g} bp: {found.days_outside:,} days, in {len(found.breaks):,} breaks")
    for side, days in (("they", found.only_theirs), ("we", found.only_ours)):
        if days:
            print(f"Not compared: {len(days):,} days on which only {side} have a level, the first {days[0]:%d %b %Y}")
    for gap in found.breaks:
        length = "still open" if gap.days is None else f"for {gap.days:,} day{'s' * (gap.days > 1)}"
        print(
            f"\n{gap.date}  {gap.size_bp:+,.2f} bp, {length}: ours {gap.ours:,.{found.decimals}f}, theirs "
            f"{gap.theirs:,.{found.decimals}f}"
        )
        if gap.certain:
            print(f"  Cause: {gap.causes[0].text}.")
        elif gap.causes:
            print(
                "  The evidence does not single out one cause. Candidates, with the part of the gap that each removes:"
            )
            print(*(f"    {cause.removes:4.0%}  {cause.text}" for cause in gap.causes), sep="\n")
        else:
            print("  No cause found.")


def show_differences(day: Any, rows: pd.DataFrame) -> None:
    """The lines of a constituent file that differ from ours."""
    print(f"\nConstituents at the close of {day:%d %b %Y}: {len(rows) or 'no'} differences")
    cells = [
        [name, field, *(("in" if v else "out") if field == "member" else _figure(v) for v in values)]
        for name, field, *values in rows.to_numpy().tolist()
    ]
    if cells:
        print_table(["Security", "Field", "Ours", "Theirs"], cells)


def show_explanation(found: Explanation, top: int) -> None:
    """Contributions are in basis points of the first level, unless the index is a sum of points."""
    shown, unit = (_bp, "bp") if found.unit == "return" else ("{:+,.4f}".format, found.unit)
    print(
        f"{found.index_id} {found.variant}: {found.start_level:,.2f} on {found.start} to {found.end_level:,.2f} on "
        f"{found.end}, {shown(found.total)} {unit}"
    )
    parts = found.parts | ({"rounding or corrections": found.unexplained} if abs(found.unexplained) > 1e-10 else {})
    print("Of which " + ", ".join(f"{name} {shown(value)}" for name, value in parts.items()) + "\n")
    if not len(rows := found.contributions):
        from index_pipelines.indices.workings import last_working

        lines = last_working(found.workings) if len(found.workings) else []
        has_parts = any(part for part, _, _ in lines)
        print_table(
            ["Part", f"Working of {found.end}", "Value"][not has_parts :], [line[not has_parts :] for line in lines]
        )
        return
    columns = ["weight", "price", "currency", "dividends", "total"]
    shares = [(row["security_id"], *(row[name] for name in columns)) for row in rows.head(top).to_dict("records")]
    shares += [(f"{len(rows) - top:,} others", *rows[columns].iloc[top:].sum())] * (len(rows) > top)
    print_table(
        ["Security", "Weight", "Price", "Currency", "Dividends", "Total bp"],
        [[name, percent(weight, ""), *map(_bp, rest)] for name, weight, *rest in shares],
    )
    changes = found.divisor_changes
    if len(changes) > top:
        print(f"\nThe {top} largest of {len(changes):,} adjustments; --top or --json gives more.", end="")
        changes = changes.loc[
            (changes["divisor_after"] / changes["divisor_before"] - 1).abs().nlargest(top).index
        ].sort_index()
    table = [
        [
            f"{row['date']:%Y-%m-%d}",
            row["kind"],
            row["security_id"] or f"{row['lines']:,} lines",
            *(_figure(row[name]) for name in ("divisor_before", "divisor_after")),
            row["event_id"],
            row["terms"],
            row["file"] and f"{row['file']}, row {row['row']:.0f}",
        ]
        for row in changes.astype(object).where(changes.notna(), None).to_dict("records")
    ]
    print("" if table else "\nThe divisor did not change.")
    if table:
        print_table(["Date", "Kind", "Security", "Divisor before", "After", "Event", "Terms", "From"], table)


def show_why(found: Why) -> None:
    """One security's rules, rank and weight."""
    verb = "would be" if found.preview else "is"
    print(
        f"{found.security_id} {verb} {'in' if found.selected else 'out of'} {found.index_id} at the review of "
        f"{found.implementation_date}, on the data of {found.data_date}."
    )
    print(f"{found.reason}\n")
    if len(found.rules):
        cells = [
            [rule, measure, _figure(value), outcome, limit[:60] + "..." * (len(limit) > 60)]
            for rule, measure, value, limit, outcome in found.rules.to_numpy().tolist()
        ]
        print_table(["Rule", "Measure", "Value", "Outcome", "Limit"], cells)
        print()
    if len(found.measures):
        values = found.measures.to_numpy().tolist()
        print_table(
            ["Seen by", "Measure", "Value"],
            [[*names, _figure(text) or _figure(value)] for *names, value, text in values],
        )
        print()
    if found.rank:
        print(f"Rank: {found.rank:,}")
    if found.weight is not None:
        print(f"Weight: {found.uncapped_weight:.4%} before capping, {found.weight:.4%} after")


def show_outlook(found: Outlook) -> None:
    """A review's joiners and leavers, and who is near the edge."""
    print(
        f"{found.index_id}: the review of {found.implementation_date}, "
        f"{'if it were decided' if found.preview else 'as decided'} on the data of {found.data_date}"
    )
    for title, rows in (("Joiners", found.joiners), ("Leavers", found.leavers), ("Near the edge", found.near_the_edge)):
        print(f"\n{title}: {len(rows) or 'none'}")
        for row in rows.to_dict("records"):
            side = "" if "selected" not in row else "in   " if row["selected"] else "out  "
            print(f"  {row['security_id']}  {side}{row['reason']}")


def show_comparison(found: Comparison, top: int) -> None:
    """The figures side by side, and the members that differ."""
    print(f"{found.variant.capitalize()} levels from {found.start} to {found.end}\n")
    figures = found.figures.astype(object).where(found.figures.notna(), None)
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
            ["Tracking error", "", percent(found.tracking_error, "")],
        ],
    )
    if not len(members := found.members):
        return
    print()
    for own, other, index_id in (("first", "second", ids[0]), ("second", "first", ids[1])):
        alone = members["security_id"][members[own].notna() & members[other].isna()].tolist()
        more = f" and {len(alone) - top:,} more" if len(alone) > top else ""
        print(f"Only in {index_id} at the last close: {', '.join(alone[:top]) or 'none'}{more}")
    print(f"Shared reviews at which the members differ: {found.reviews['implementation_date'].nunique()}\n")
    print_table(
        ["Largest differences", *ids],
        [[name, percent(a, ""), percent(b, "")] for name, a, b in members.head(top).to_numpy().tolist()],
    )


def _bp(fraction: float) -> str:
    return f"{round(fraction * 1e4, 2) + 0.0:+,.2f}"


def _figure(value: Any) -> str:
    if value is None or value != value:
        return ""
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1e10 else f"{value:,.10g}"
    return str(value).lower() if isinstance(value, bool) else str(value)
