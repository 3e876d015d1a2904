"""Decides which days get client files, and what goes in them. This is the last step of every index's run.

`runner.closing` asks for the `days_due`, has an executor make their drafts with `drafts_of`, and then calls `publish`
and `note_written`. The index's kind supplies the tables beside the levels, and `revisions.py` writes the files.
"""

import bisect
import datetime as dt
import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from index_pipelines.errors import DataError
from index_pipelines.indices.equity.segments.state import FAMILY_TABLES
from index_pipelines.kinds.interface import kind_of
from index_pipelines.kinds.news import News
from index_pipelines.publish.announcements import (
    Announcement,
    called_off,
    news_of_restatements,
    news_of_the_rules,
    pending_changes,
)
from index_pipelines.publish.branding import branding_of
from index_pipelines.publish.notices import PRO_FORMA, RESTATEMENTS
from index_pipelines.publish.revisions import Revision, as_csv, as_published
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.context import RunContext
from index_pipelines.store.home import Home
from index_pipelines.store.published import TRADES, days_in, latest_revision
from index_pipelines.store.queries.levels import days_taken_off, publishable_days, restatements_with
from index_pipelines.store.reader import Reader
from index_pipelines.store.registry import last_day_of

STEP = "client_files"
# After an outage, clients get the days that they missed. More than this is history, which is written on request.
_MOST_CAUGHT_UP = 10
_FILES_OF_LATER_DAYS = ("opening_constituents", "pro_forma", "trades", "corporate_actions", "segment_changes")


@dataclass
class Publication:
    """The client files that one run wrote for an index: each revision's folder, and any warnings about the files."""

    index_id: str
    through: dt.date
    folders: list[Path] = field(default_factory=list)
    gaps: list[str] = field(default_factory=list)


@dataclass(frozen=True)
class Draft:
    """One day's files by name, and the facts for their manifest. A worker can make a draft without the home."""

    day: dt.date
    contents: dict[str, bytes]
    facts: dict[str, Any]
    news: Sequence[News] = ()


def is_outdated(reader: Reader, home: Home, index_id: str) -> bool:
    """Says whether levels were committed after the last client files were written, or those files are gone."""
    levels = reader.progress(index_id, "levels")
    files = reader.progress(index_id, STEP)
    if levels is None:
        return False
    if files is None:
        return True
    return files.recorded_at < levels.recorded_at or not latest_revision(home.published / index_id, files.through)


def note_written(context: RunContext, publications: Sequence[Publication], run_id: str) -> None:
    """Records the progress of the client files. If the process dies first, the next run finds the files written."""
    if publications:
        with context.warehouse.writing(STEP) as writer:
            last_days = {publication.index_id: publication.through for publication in publications}
            writer.note_progress(STEP, last_days, context.inputs.as_of, run_id)


def days_due(context: RunContext, rulebook: IndexRules) -> list[dt.date]:
    """Returns the days that need files: the latest day, the days missed since the last files, and restated days."""
    index_id = rulebook.id
    written = set(days_in(context.home.published / index_id))
    with context.warehouse.reading() as reader:
        days = publishable_days(reader, index_id)
        progress = reader.progress(index_id, STEP)
        due = set(days[-1:])
        if progress:
            due |= {day for day in days[-_MOST_CAUGHT_UP:] if day > progress.through}
            tables = ("levels", "adjustments", *(FAMILY_TABLES if rulebook.segment_tables else ()))
            changes = [reader.first_change(table, index_id, progress.recorded_at) for table in tables]
            first_change = min(filter(None, changes), default=dt.date.max)
            # Files that show the next open also change on the day before the first change.
            shows_next_open = kind_of(rulebook).files_show_next_open
            for day, next_day in itertools.pairwise(days):
                last_day_shown = next_day if shows_next_open else day
                if last_day_shown >= first_change and day in written:
                    due.add(day)
            # Clients are told of a day that no longer has a level.
            due |= written & days_taken_off(reader, index_id, progress.recorded_at)
    return sorted(due)


def drafts_of(context: RunContext, rulebook: IndexRules, days: Iterable[dt.date]) -> Iterator[Draft]:
    """Yields a draft of the client files for each of some days."""
    read_files = kind_of(rulebook).client_files(context, rulebook)
    with context.warehouse.reading() as reader:
        if reader.progress(rulebook.id, "levels") is None:
            raise DataError("there are no levels yet. Run the index, or materialise its levels asset.")
        generated = reader.is_generated()
        retired_on = last_day_of(reader, context.home, rulebook)
    for day in days:
        with context.warehouse.reading() as reader:
            levels = reader.results("levels", rulebook.id, day, day)
        on_record = any(levels.pop("on_record").tolist())
        tables = {"levels": levels}
        facts = {"index_id": rulebook.id, "generated_data": generated, "on_record": on_record}
        facts |= rulebook.model_dump(include={"tickers", "isins"}, exclude_none=True)
        news: Sequence[News] = ()
        if levels.empty:
            facts["withdrawn"] = True
        else:
            files = read_files(day)
            tables |= files.tables
            facts |= files.facts
            news = files.news
        for name in tables.keys() & {"levels", "segment_levels"}:
            published = as_published(tables[name]["level"].to_numpy(), rulebook.decimals_shown)
            tables[name] = tables[name].assign(published_level=published)
        if day == retired_on:
            facts["retired"] = True
            tables = {name: rows for name, rows in tables.items() if name not in _FILES_OF_LATER_DAYS}
            news = [item for item in news if not item.sessions_ahead]
        yield Draft(day, {f"{name}.csv": as_csv(rulebook.id, rows) for name, rows in tables.items()}, facts, news)


def publish(context: RunContext, rulebook: IndexRules, drafts: Iterable[Draft]) -> Publication:
    """Writes the drafts that differ from the files already written."""
    folder = context.home.published / rulebook.id
    with context.warehouse.reading() as reader:
        last_day = reader.last_level_date(rulebook.id)
        days = publishable_days(reader, rulebook.id)
        retired_on = last_day_of(reader, context.home, rulebook)
        progress = reader.progress(rulebook.id, STEP)
    publication = Publication(rulebook.id, days[-1] if days else rulebook.base_date)
    for draft in drafts:
        day = draft.day
        contents = dict(draft.contents)
        if problem := draft.facts.get("no_next_open"):
            publication.gaps.append(f"The files of {day} have no next open: {problem}")
        # On record, a past day keeps the pro forma that it announced. A change is published with the latest day.
        latest = latest_revision(folder, day) if rulebook.record_from and day != last_day else None
        news = list(draft.news)
        if latest and PRO_FORMA in contents and (latest / PRO_FORMA).exists():
            contents |= {name: (latest / name).read_bytes() for name in (PRO_FORMA, TRADES) if (latest / name).exists()}
            news = [item for item in news if not item.sessions_ahead]
        # Notice is counted from the latest day, except in files that fill in history which clients never had.
        if progress and (day >= progress.through or latest_revision(folder, day)):
            news = [item.days_later(len(days) - bisect.bisect_right(days, day)) for item in news]
        if day == last_day:
            news += news_of_the_rules(context, rulebook, day, retired_on)
        revision = Revision(folder, day, contents)
        pending = pending_changes(day, draft.news)
        facts = draft.facts | ({"pending": pending} if pending else {})
        _write_if_changed(context, rulebook, revision, replace(draft, facts=facts, news=news), publication)
    return publication


def _write_if_changed(
    context: RunContext, rulebook: IndexRules, revision: Revision, draft: Draft, publication: Publication
) -> None:
    """Writes a revision with its restatements and its announcement, if its files differ or its news cannot wait."""
    day = draft.day
    told = revision.announced_before if draft.news else set()
    # A client's first files start from the present, so what has already happened is no news.
    fresh = [
        item for item in draft.news if item.id not in told and not (item.sessions_ahead == 0 and revision.is_first)
    ]
    is_latest_day = day == publication.through
    if revision.is_unchanged and not (is_latest_day and Announcement(rulebook, day, fresh, told).cannot_wait):
        return
    with context.warehouse.reading() as reader:
        restatements = revision.restatements_to_report(restatements_with(reader, rulebook.id, day))
    notices = {}
    if len(restatements):
        notices[RESTATEMENTS] = as_csv(rulebook.id, restatements)
        days_with_files = {*days_in(context.home.published / rulebook.id), publication.through}
        restated = news_of_restatements(day, restatements, days_with_files, rulebook.decimals_shown)
        fresh += [item for item in restated if item.id not in revision.announced_before and not revision.is_first]
    # Files that do not show the next open cannot say whether a change is still to come.
    shows_next_open = draft.facts.keys().isdisjoint(("no_next_open", "withdrawn", "retired"))
    cancelled = called_off(day, revision.pending_before, draft.facts.get("pending", {})) if shows_next_open else {}
    fresh += cancelled.values()
    branding = branding_of(context.home, rulebook)
    facts = (
        draft.facts | {"notice": branding.notice} | ({"publisher": branding.publisher} if branding.publisher else {})
    )
    if fresh:
        announcement = Announcement(rulebook, day, fresh, told)
        notices |= announcement.files(branding, generated=draft.facts["generated_data"])
        if short_notices := list(announcement.short_notices.values()):
            facts["short_notice"] = short_notices
            publication.gaps += short_notices
    announced = {*revision.announced_today, *(item.id for item in (*draft.news, *fresh))}
    # A change that is called off is forgotten, so that it is announced again if it comes back.
    if announced := announced - cancelled.keys():
        facts["announced"] = sorted(announced)
    publication.folders.append(revision.write(facts, notices))
