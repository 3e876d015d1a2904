"""Builds the metadata that a materialisation shows in the UI: the things that an operator looks for.

`results.py` calls `metadata_of` for each committed step. Each key is a label that the operator reads.
"""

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
_MOST_NAMES = 20


def metadata_of(pipeline: Pipeline, outcome: Outcome) -> Metadata:
    """Describes a step that was just committed."""
    rulebook = outcome.rulebook
    rows = outcome.tables[outcome.step]
    metadata: Metadata = {}
    if outcome.step == "calendar":
        metadata["Latest reviews"] = table(list(rows.columns), rows.tail(6).astype(str).to_numpy().tolist())
    elif outcome.step == "universe":
        latest = rows[rows["implementation_date"] == rows["implementation_date"].max()]
        counts_by_rule = latest["rule"].where(~latest["selected"], "selected").value_counts()
        metadata = {
            "Review": f"{latest['implementation_date'].iloc[0]:%Y-%m-%d}",
            "Selected": int(latest["selected"].sum()),
        }
        metadata["Candidates by outcome"] = table(["outcome", "securities"], list(counts_by_rule.items()))
    else:
        with pipeline.warehouse.reading() as reader:
            if outcome.step == "levels":
                metadata = _levels_metadata(reader, rulebook)
                metadata["Restated levels"] = (
                    len(outcome.correction_decision.restatements) if outcome.correction_decision else 0
                )
                metadata |= _restatements_metadata(reader, rulebook) | _members_metadata(reader, outcome)
                if rulebook.segment_tables:
                    metadata |= _segments_metadata(outcome)
            metadata |= _review_metadata(reader, rulebook)
            if rulebook.terms_summary:
                metadata["Terms"] = rulebook.terms_summary
            if "workings" in outcome.tables:
                metadata["Last working"] = _last_working(outcome.tables["workings"], rulebook)
            # The exceptions come last, as their table is the longest.
            if outcome.step == "levels" and (exceptions := latest_exceptions(reader, rulebook.id)):
                metadata["Latest exceptions"] = table(["date", "security", "kind", "detail"], exceptions)
    return metadata | {"Calculated through": str(outcome.end)}


def earlier_year_metadata(pipeline: Pipeline, outcome: Outcome, year: int) -> Metadata | None:
    """Describes one past year's levels. Returns None for the year of the last level or later, or for another step."""
    rulebook = outcome.rulebook
    if outcome.step != "levels":
        return None
    with pipeline.warehouse.reading() as reader:
        if year >= (reader.last_level_date(rulebook.id) or dt.date.min).year:
            return None
        levels = reader.results("levels", rulebook.id, dt.date(year, 1, 1), dt.date(year, 12, 31))
    levels = levels[levels["variant"] == rulebook.variants[0]]
    levels = levels[levels["currency"] == rulebook.currency] if rulebook.currency else levels
    series = list(zip(levels["date"].dt.date, levels["level"], strict=True))
    if not series:
        return {"Last close": f"none in {year}"}
    return {
        "Last level": round(series[-1][1], rulebook.decimals_shown),
        "Last close": f"{series[-1][0]}, {rulebook.variants[0]}, {levels['currency'].iloc[0]}",
        "Chart of the year": dg.MetadataValue.md(_sparkline(series)),
    }


def _restatements_metadata(reader: Reader, rulebook: IndexRules) -> Metadata:
    cells = [
        (f"{made_at:%Y-%m-%d %H:%M}", f"{first} to {last}", "taken off" if size is None else f"{size:,.2f} bp", cause)
        for made_at, first, last, _, size, cause, _ in restatements_of(reader, rulebook.id)[:10]
    ]
    return {"Latest restatements": table(["made (UTC)", "days", "up to", "cause"], cells)} if cells else {}


def _segments_metadata(outcome: Outcome) -> Metadata:
    """Counts a family's segments by table. Dagster has no asset for each, as there can be thousands."""
    segments = outcome.tables["segments"]
    closes = outcome.tables["segment_levels"]
    last_closes = closes[closes["date"].searchsorted(closes["date"].max()) :]
    has_level = segments["segment_id"].isin(last_closes["segment_id"].astype("str")).groupby(segments["pattern"])
    rows = [(pattern, len(flags), flags.sum()) for pattern, flags in has_level]
    return {"Segments": len(segments), "Segments by table": table(["table", "segments", "with members now"], rows)}


def _members_metadata(reader: Reader, outcome: Outcome) -> Metadata:
    """Lists the members, and who has joined or left since the last review."""
    weights = [(security_id, f"{weight:.2%}") for security_id, weight in outcome.closing_weights.items()]
    if not weights:
        return {}
    metadata: Metadata = {
        "Members": len(weights),
        "Closing weights": table(["security", "weight"], weights[:_MOST_ROWS]),
    }
    if len(weights) > _MOST_ROWS:
        # A table of thousands would take longer to store than the day takes to calculate.
        metadata["All closing weights"] = dg.MetadataValue.text(", ".join(map(" ".join, weights)))
    if moves := moves_since_the_last_review(reader, outcome.rulebook.id):
        metadata["Since the last review"] = table(["date", "security", "change", "why"], moves[:_MOST_ROWS])
    return metadata


def _levels_metadata(reader: Reader, rulebook: IndexRules) -> Metadata:
    """Describes an index's last close, with a chart of the last year."""
    summary = summarise(reader, rulebook)
    if summary is None:
        return {}
    first = summary.date - dt.timedelta(days=365)
    last_year = levels_between(reader, rulebook.id, summary.variant, summary.currency, first, summary.date)
    metadata: Metadata = {
        "Last level": round(summary.level, summary.decimals),
        "Last close": f"{summary.date}, {summary.variant}, {summary.currency}",
        "Change": "" if summary.change is None else f"{summary.change:+.2%}",
        "Chart of the last year": dg.MetadataValue.md(_sparkline(last_year)),
        "Exceptions on the day": summary.exceptions_today,
    }
    if summary.next_review:
        metadata["Next review"] = str(summary.next_review)
    return metadata


def _last_working(rows: pd.DataFrame, rulebook: IndexRules) -> str:
    figures = formatted_working(rows, rulebook.variants[0], rulebook.decimals_shown)
    return "; ".join(f"{name} ({part}) {value}" if part else f"{name} {value}" for part, name, value in figures)


def _review_metadata(reader: Reader, rulebook: IndexRules) -> Metadata:
    """Describes an index's latest review, if it has one."""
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
    """Lists some names in one line, with a count in place of all but the first few."""
    text = ", ".join(names[:_MOST_NAMES])
    if len(names) > _MOST_NAMES:
        text += f" and {len(names) - _MOST_NAMES:,} more"
    return text or "none"


def table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> dg.MetadataValue[Any]:
    """Returns rows as table metadata. Records are used rather than Markdown, so that users' text stays text."""
    texts = [["" if cell is None else str(cell) for cell in row] for row in rows]
    records = [dg.TableRecord(dict(zip(header, row, strict=True))) for row in texts]
    return dg.MetadataValue.table(records, dg.TableSchema([dg.TableColumn(name) for name in header]))


def _sparkline(series: Sequence[tuple[Any, ...]]) -> str:
    """Draws dates and levels as an inline image. A charting library would take longer to import than a day's run."""
    levels = np.array([level for _, level in series])
    # The line fills the pixels from 64 to 472 across, and from 124 up to 12.
    x = np.linspace(64, 472, len(levels))
    y = 124 - (levels - levels.min()) / (np.ptp(levels) or 1) * 112
    # A cash index can stay near 1 for a year, so a small level keeps some decimals.
    style = ",.0f" if levels.max() >= 100 else ".4g"
    labels = [
        (58, 16, "end", format(levels.max(), style)),
        (58, 128, "end", format(levels.min(), style)),
        (64, 146, "start", series[0][0]),
        (472, 146, "end", series[-1][0]),
    ]
    label_elements = "".join(
        f'<text x="{left}" y="{top}" text-anchor="{anchor}" fill="#888">{text}</text>'
        for left, top, anchor, text in labels
    )
    points = " ".join(map("{:.0f},{:.0f}".format, x, y))
    svg = (
        '<svg xmlns="http://www.w3.org/2000/svg" width="480" height="152" font-family="sans-serif" font-size="12">'
        f'<polyline fill="none" stroke="#4f7fd9" stroke-width="1.5" points="{points}"/>'
        f"{label_elements}</svg>"
    )
    return f"![Levels](data:image/svg+xml;base64,{base64.b64encode(svg.encode()).decode()})"
