"""What a materialisation shows in the UI: the things that an operator looks for."""

import base64
import datetime as dt
from collections.abc import Sequence
from typing import Any

import dagster as dg
import numpy as np
import pandas as pd

from index_pipelines.indices.workings import formatted_working
from index_pipelines.kinds.step import Outcome
from index_pipelines.publish.summary import summarise, summarise_review
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.queries.levels import latest_exceptions, levels_between, restatements_of
from index_pipelines.store.queries.reviews import moves_since_the_last_review
from index_pipelines.store.reader import Reader

Metadata = dict[str, Any]
STATE = "State"
_MOST_ROWS = 30


def metadata_of(pipeline: Pipeline, outcome: Outcome) -> Metadata:
    """Describes a step that was just committed."""
    rulebook, rows = outcome.rulebook, outcome.tables[outcome.step]
    shown: Metadata = {}
    if outcome.step == "calendar":
        shown["Latest reviews"] = table(list(rows.columns), rows.tail(6).astype(str).to_numpy().tolist())
    elif outcome.step == "universe":
        latest = rows[rows["implementation_date"] == rows["implementation_date"].max()]
        rules = latest["rule"].where(~latest["selected"], "selected").value_counts()
        shown = {
            "Review": f"{latest['implementation_date'].iloc[0]:%Y-%m-%d}",
            "Selected": int(latest["selected"].sum()),
        }
        shown["Candidates by outcome"] = table(["outcome", "securities"], list(rules.items()))
    else:
        with pipeline.warehouse.reading() as reader:
            if outcome.step == "levels":
                shown = _levels(reader, rulebook)
                shown["Restated levels"] = len(outcome.verdict.restatements) if outcome.verdict else 0
                shown |= _restatements(reader, rulebook) | _members(reader, outcome)
            shown |= _review(reader, rulebook)
            if rulebook.terms_summary:
                shown["Terms"] = rulebook.terms_summary
            if "workings" in outcome.tables:
                shown["Last working"] = _last_working(outcome.tables["workings"], rulebook.variants[0])
            # Last, as it is the longest.
            if outcome.step == "levels" and (exceptions := latest_exceptions(reader, rulebook.id)):
                shown["Latest exceptions"] = table(["date", "security", "kind", "detail"], exceptions)
    return shown | {"Calculated through": str(outcome.end)}


def earlier_year(pipeline: Pipeline, outcome: Outcome, year: int) -> Metadata | None:
    """Describes one year's levels. Gives None for the year of the last level, a later one, or another step."""
    rulebook = outcome.rulebook
    if outcome.step != "levels":
        return None
    with pipeline.warehouse.reading() as reader:
        if year >= (reader.last_level_date(rulebook.id) or dt.date.min).year:
            return None
        levels = reader.results("levels", rulebook.id, dt.date(year, 1, 1), dt.date(year, 12, 31))
    levels = levels[levels["variant"] == rulebook.variants[0]]
    levels = levels[levels["currency"] == rulebook.currency] if rulebook.currency else levels
    if not (series := list(zip(levels["date"].dt.date, levels["level"], strict=True))):
        return {"Last close": f"none in {year}"}
    return {
        "Last level": round(series[-1][1], 2),
        "Last close": f"{series[-1][0]}, {rulebook.variants[0]}, {levels['currency'].iloc[0]}",
        "Chart of the year": dg.MetadataValue.md(_sparkline(series)),
    }


def _restatements(reader: Reader, rulebook: IndexRules) -> Metadata:
    cells = [
        (f"{at:%Y-%m-%d %H:%M}", f"{first} to {last}", "taken off" if size is None else f"{size:,.2f} bp", cause)
        for at, first, last, _, size, cause, _ in restatements_of(reader, rulebook.id)[:10]
    ]
    return {"Latest restatements": table(["made (UTC)", "days", "up to", "cause"], cells)} if cells else {}


def _members(reader: Reader, outcome: Outcome) -> Metadata:
    """Lists the members, and who has joined or left since the last review."""
    if not (weights := [(name, f"{weight:.2%}") for name, weight in outcome.closing_weights.items()]):
        return {}
    shown: Metadata = {"Members": len(weights), "Closing weights": table(["security", "weight"], weights[:_MOST_ROWS])}
    if len(weights) > _MOST_ROWS:
        # A table of thousands would take longer to store than the day takes to calculate.
        shown["All closing weights"] = dg.MetadataValue.text(", ".join(map(" ".join, weights)))
    if moves := moves_since_the_last_review(reader, outcome.rulebook.id):
        shown["Since the last review"] = table(["date", "security", "change", "why"], moves[:_MOST_ROWS])
    return shown


def _levels(reader: Reader, rulebook: IndexRules) -> Metadata:
    summary = summarise(reader, rulebook)
    if summary is None:
        return {}
    first = summary.date - dt.timedelta(days=365)
    last_year = levels_between(reader, rulebook.id, summary.variant, summary.currency, first, summary.date)
    return {
        "Last level": round(summary.level, 2),
        "Last close": f"{summary.date}, {summary.variant}, {summary.currency}",
        "Change": "" if summary.change is None else f"{summary.change:+.2%}",
        "Chart of the last year": dg.MetadataValue.md(_sparkline(last_year)),
        "Exceptions on the day": summary.exceptions_today,
    } | ({"Next review": str(summary.next_review)} if summary.next_review else {})


def _last_working(rows: pd.DataFrame, variant: str) -> str:
    figures = formatted_working(rows, variant)
    return "; ".join(f"{name}{f' ({part})' if part else ''} {value}" for part, name, value in figures)


def _review(reader: Reader, rulebook: IndexRules) -> Metadata:
    review = summarise_review(reader, rulebook)
    if review is None:
        return {}
    return {
        "Review": str(review.implementation_date),
        "Joiners": listed(review.joiners),
        "Leavers": listed(review.leavers),
        "Turnover": review.turnover_text,
        "Top target weights": table(
            ["security", "weight"], [(name, f"{weight:.2%}") for name, weight in review.top_weights]
        ),
    }


def listed(names: Sequence[str]) -> str:
    """Some names in a line."""
    return ", ".join(names[:20]) + (f" and {len(names) - 20:,} more" if len(names) > 20 else "") or "none"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> dg.MetadataValue[Any]:
    """Records rather than Markdown, so that users' text stays text."""
    texts = [["" if cell is None else str(cell) for cell in row] for row in rows]
    records = [dg.TableRecord(dict(zip(header, row, strict=True))) for row in texts]
    return dg.MetadataValue.table(records, dg.TableSchema([dg.TableColumn(name) for name in header]))


def _sparkline(series: Sequence[tuple[Any, ...]]) -> str:
    """One line as an inline image. A charting library would take longer to import than a day takes to calculate."""
    levels = np.array([level for _, level in series])
    x, y = np.linspace(64, 472, len(levels)), 124 - (levels - levels.min()) / (np.ptp(levels) or 1) * 112
    labels = [(58, 16, "end", f"{levels.max():,.0f}"), (58, 128, "end", f"{levels.min():,.0f}")]
    labels += [(64, 146, "start", series[0][0]), (472, 146, "end", series[-1][0])]
    points = " ".join(map("{:.0f},{:.0f}".format, x, y))
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="480" height="152" font-family="sans-serif" font-size="12">'
        f'<polyline fill="none" stroke="#4f7fd9" stroke-width="1.5" points="{points}"/>'
        + "".join(
            f'<text x="{a}" y="{b}" text-anchor="{side}" fill="#888">{text}</text>' for a, b, side, text in labels
        )
        + "</svg>"
    )
    return f"![Levels](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"
