"""Decides which days get client files, and what goes in them."""

import datetime as dt
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from index_pipelines.errors import DataError
from index_pipelines.kinds.equity.published_days import PublishedDay, PublishedDays
from index_pipelines.kinds.equity.step import UPCOMING
from index_pipelines.market.arrays import as_day, as_days
from index_pipelines.market.market import Market
from index_pipelines.market.renaming import as_then_known
from index_pipelines.publish.notices import PRO_FORMA
from index_pipelines.publish.revisions import as_csv, days_in, latest_revision, to_the_cent, write_revision
from index_pipelines.rulebook.model import AnyRulebook, Rulebook
from index_pipelines.runner.pipeline import Pipeline
from index_pipelines.store.fixed_reviews import last_day_of
from index_pipelines.store.home import Home
from index_pipelines.store.reader import Reader

STEP = "client_files"
# After an outage, clients get the days that they missed. More than this is history, which is written on request.
_MOST_CAUGHT_UP = 10
_RESTATED_WITH = """restatements WHERE {own} QUALIFY bool_or(date = ?) OVER (PARTITION BY index_id, restated_at)
    ORDER BY index_id, date, variant, restated_at"""


@dataclass
class Publication:
    """The revisions that were written, and what they lack."""

    index_id: str
    through: dt.date
    folders: list[Path] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Draft:
    """One day's files by name, and the facts for their manifest. It can be made where the home is not."""

    day: dt.date
    contents: dict[str, bytes]
    facts: dict[str, Any]


def is_outdated(reader: Reader, home: Home, index_id: str) -> bool:
    """Whether levels were committed after the last files were written, or those files are gone."""
    levels, files = reader.progress(index_id, "levels"), reader.progress(index_id, STEP)
    if levels is None or files is None:
        return levels is not None
    return files.recorded_at < levels.recorded_at or not latest_revision(home.published / index_id, files.through)


def note_written(pipeline: Pipeline, publications: Sequence[Publication], run_id: str) -> None:
    """Records the progress of the client files. If a kill comes first, the next run finds them written."""
    if publications:
        with pipeline.warehouse.writing(STEP) as writer:
            writer.note_progress(
                STEP, {own.index_id: own.through for own in publications}, pipeline.inputs.as_of, run_id
            )


def days_due(pipeline: Pipeline, rulebook: AnyRulebook) -> list[dt.date]:
    """The latest day, those missed since the last files, and the days that were restated."""
    index_id, written = rulebook.id, set(days_in(pipeline.home.published / rulebook.id))
    with pipeline.warehouse.reading() as reader:
        days, progress = publishable_days(reader, index_id), reader.progress(index_id, STEP)
        due = set(days[-1:])
        if progress:
            due |= {day for day in days[-_MOST_CAUGHT_UP:] if day > progress.through}
            changes = [
                reader.first_change(table, index_id, progress.recorded_at) for table in ("levels", "adjustments")
            ]
            first = min(filter(None, changes), default=dt.date.max)
            # The day before a change has it in its next open.
            due |= written & {
                day
                for day, following in itertools.pairwise(days)
                if (following if isinstance(rulebook, Rulebook) else day) >= first
            }
            # Clients are told of a day that no longer has a level.
            gone = "restatements WHERE {own} AND new_level IS NULL AND restated_at > ?"
            due |= written & {day for (day,) in reader.own_rows(index_id, "date", gone, progress.recorded_at)}
    return sorted(due)


def publishable_days(reader: Reader, index_id: str) -> list[dt.date]:
    """The days with levels, less those on which publication was suspended."""
    source = """levels l WHERE {own} AND NOT EXISTS (
        FROM disruptions d WHERE d.index_id = l.index_id AND action = 'suspend_publication'
        AND status IS DISTINCT FROM 'cancelled' AND date BETWEEN valid_from AND coalesce(valid_to, date)
    ) GROUP BY ALL"""
    return reader.own_value(index_id, "list_sort(list(DISTINCT date))", source) or []


def drafts_of(pipeline: Pipeline, rulebook: AnyRulebook, days: Iterable[dt.date]) -> Iterator[Draft]:
    """What the files of some days say."""
    reading = PublishedDays(pipeline.warehouse, pipeline.inputs)
    with pipeline.warehouse.reading() as reader:
        if reader.progress(rulebook.id, "levels") is None:
            raise DataError("there are no levels yet. Materialise those first.")
        generated, retired = reader.is_generated(), last_day_of(reader, pipeline.home, rulebook)
    for day in days:
        with pipeline.warehouse.reading() as reader:
            levels = reader.results("levels", rulebook.id, day, day)
        on_record = any(levels.pop("on_record").tolist())
        levels["published_level"] = np.array([to_the_cent(level) for level in levels["level"].tolist()], object)
        tables = {"levels": levels}
        facts = {"index_id": rulebook.id, "generated_data": generated, "on_record": on_record}
        if levels.empty:
            facts["withdrawn"] = True
        elif isinstance(rulebook, Rulebook):
            published = reading.read(rulebook.id, day)
            tables |= _constituent_files(published)
            if published.problem:
                facts["no_next_open"] = published.problem
        else:
            with pipeline.warehouse.reading() as reader:
                tables["workings"] = reader.results("workings", rulebook.id, day, day)
            facts["terms"] = rulebook.model_dump(
                mode="json", include={"underlying", rulebook.kind, "rounding"}, exclude_none=True
            )
        if day == retired:
            facts["retired"] = True
            tables = {
                name: rows for name, rows in tables.items() if name in ("levels", "closing_constituents", "workings")
            }
        yield Draft(day, {f"{name}.csv": as_csv(rulebook.id, rows) for name, rows in tables.items()}, facts)


def publish(pipeline: Pipeline, rulebook: AnyRulebook, drafts: Iterable[Draft]) -> Publication:
    """Writes the drafts that differ from the files already written."""
    folder = pipeline.home.published / rulebook.id
    with pipeline.warehouse.reading() as reader:
        last_day, days = reader.last_level_date(rulebook.id), publishable_days(reader, rulebook.id)
    publication = Publication(rulebook.id, days[-1] if days else rulebook.base_date)
    for draft in drafts:
        day, contents = draft.day, dict(draft.contents)
        if problem := draft.facts.get("no_next_open"):
            publication.gaps.append(f"The files of {day} have no next open: {problem}")
        # On record, a past day keeps the pro forma that it announced. A change goes out with the latest day.
        latest = latest_revision(folder, day) if rulebook.record_from and day != last_day else None
        if latest and PRO_FORMA in contents and (latest / PRO_FORMA).exists():
            contents[PRO_FORMA] = (latest / PRO_FORMA).read_bytes()
        with pipeline.warehouse.reading() as reader:
            restatements = reader.own_frame(rulebook.id, "* EXCLUDE (index_id)", _RESTATED_WITH, day)
        if written := write_revision(folder, day, contents, draft.facts, restatements):
            publication.folders.append(written)
    return publication


def _constituent_files(day: PublishedDay) -> dict[str, pd.DataFrame]:
    today, calendar = as_day(day.stored.day), day.stored.calendar
    tables = {"closing_constituents": day.close} | ({} if day.open is None else {"opening_constituents": day.open})
    for name, rows in tables.items():
        _require_level(name, rows, day)
    released = (as_days(calendar["release_date"]) <= today) & (today <= as_days(calendar["implementation_date"]))
    if released.any():
        pro_forma = calendar.loc[released, ["implementation_date", "effective_date"]].merge(day.stored.announced)
        tables |= {"pro_forma": pro_forma.drop(columns=["volatility", "risk_contribution"])} if len(pro_forma) else {}
    events = day.market.shared(("upcoming", today), lambda: _upcoming(day.market, day.stored.day))
    listed = set().union(*(rows["security_id"].tolist() for rows in tables.values()))
    concerned = np.array([name in listed for name in events["security_id"].tolist()], dtype=bool)
    tables = {
        name: as_then_known(rows, day.market.identifiers, day.stored.day if name == "pro_forma" else None)
        for name, rows in tables.items()
    }
    return tables | {"corporate_actions": as_then_known(events[concerned], day.market.identifiers, day.stored.day)}


def _upcoming(market: Market, day: dt.date) -> pd.DataFrame:
    events, today = market.table("corporate_actions"), pd.Timestamp(day)
    events = events[(events["ex_date"] > today) & (events["ex_date"] <= today + UPCOMING)]
    events = events[(events["status"] != "cancelled") & ~(events["announced_date"] > today)]
    return events.drop(columns=["status", "replaced_amount"], errors="ignore").sort_values(["ex_date", "event_id"])


def _require_level(name: str, rows: pd.DataFrame, day: PublishedDay) -> None:
    """No file goes out that would give a client another level."""
    variants, divisors = rows["variant"].to_numpy(object), rows["divisor"].to_numpy()
    points = rows["market_value"].to_numpy() / divisors
    for variant, (level, _) in day.stored.closes.items():
        gap = abs(points[variants == variant].sum() / level - 1)
        if not gap < 1e-9 + 2 * day.rulebook.rounding.slack(level, divisors.min()):
            raise DataError(f"the {name} of {day.stored.day} do not give its level. Run the index from that day again.")
