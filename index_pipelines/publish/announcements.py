"""Writes a revision's announcement, from the news that clients have not been told yet.

Each manifest lists the ids of the news that was current and had been announced by then. So the last two manifests say
what is new, and a run that is killed or repeated announces nothing twice.
"""

import datetime as dt
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TypedDict
from zoneinfo import ZoneInfo

import pandas as pd

from index_pipelines.kinds.interface import kind_of
from index_pipelines.kinds.news import News
from index_pipelines.kinds.timetable import close_time
from index_pipelines.market.arrays import ONE_DAY, as_day
from index_pipelines.market.calendars import calendar_for
from index_pipelines.publish.branding import Branding
from index_pipelines.publish.documents import Part, Table, as_html, as_text
from index_pipelines.publish.methodology import describe_amendment
from index_pipelines.publish.revisions import to_the_cent
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.context import RunContext
from index_pipelines.store.published import ANNOUNCEMENT
from index_pipelines.wording import count_of

_MOST_RESTATED_SHOWN = 30
# An amendment that took effect longer ago than this is history.
_RECENT = dt.timedelta(days=14)
# The files of a day that is longer ago than this are of a back-test or a rehearsal, in which the clock means nothing.
_HISTORY = dt.timedelta(days=31)


@dataclass(frozen=True)
class Announcement:
    """The news that goes out with one revision."""

    rulebook: IndexRules
    day: dt.date
    news: Sequence[News]
    told_before: Collection[str]
    sent_at: dt.datetime = field(default_factory=lambda: dt.datetime.now(dt.UTC))

    @property
    def cannot_wait(self) -> bool:
        """Says whether waiting for the next day's files would give too little notice, or none."""
        enough = max(self.rulebook.notice_days or 0, 1)
        return any(item.sessions_ahead is not None and item.sessions_ahead <= enough for item in self.news)

    @property
    def short_notices(self) -> dict[str, str]:
        """Describes each change that gives less notice than the rulebook asks for, by its id."""
        asked = self.rulebook.notice_days or 0
        given = {item.id: self._notice_given(item) for item in self.news if item.follows_up not in self.told_before}
        return {
            item.id: f"{item.heading} has {count_of(days, 'day')} of notice. The rules ask for {asked}."
            for item in self.news
            if (days := given.get(item.id)) is not None and days < asked
        }

    def _notice_given(self, item: News) -> int | None:
        """Counts the calculation days from the day on which the news goes out to the eve of its effect (ICE 3.3).

        That day is the published one, unless the files are late: Thursday's files give no notice of Friday's open if
        they are written on Friday.
        """
        zone = ZoneInfo(close_time(self.rulebook, self.day.year)[1])
        today = self.sent_at.astimezone(zone).date()
        if not (item.sessions_ahead and item.effective and self.day < today <= self.day + _HISTORY):
            return item.sessions_ahead
        if item.effective <= today:
            return 0
        calendar = calendar_for(self.rulebook.calendar or "weekdays", today.year, today.year + 1)
        eve = min(as_day(item.effective) - ONE_DAY, calendar.last)
        return min(item.sessions_ahead, len(calendar.between(min(as_day(today), eve), eve)))

    def files(self, branding: Branding, *, generated: bool) -> dict[str, bytes]:
        headings = "; ".join(item.heading for item in self.news[:3]) + "; and more" * (len(self.news) > 3)
        title = f"{self.rulebook.name or self.rulebook.id}, {self.day}: {headings}"
        short_notices = self.short_notices
        parts = []
        for item in self.news:
            blocks: list[str | Table] = [item.text]
            blocks += [f"Short notice: {short_notices[item.id]}"] if item.id in short_notices else []
            blocks += [Table(item.header, item.rows)] if item.rows else []
            parts.append(Part(item.heading, blocks))
        return {
            f"{ANNOUNCEMENT}.{suffix}": write(title, parts, branding, generated=generated).encode()
            for suffix, write in (("html", as_html), ("txt", as_text))
        }


class PendingChange(TypedDict):
    """A change that clients have been told of, and that has not taken effect. A manifest lists these by subject."""

    id: str
    heading: str
    effective: str


def pending_changes(day: dt.date, news: Sequence[News]) -> dict[str, PendingChange]:
    """Returns the events and the decisions among a day's news that take effect after that day."""
    return {
        item.subject: PendingChange(id=item.id, heading=item.heading, effective=item.effective.isoformat())
        for item in news
        if item.subject and item.effective and item.effective > day
    }


def called_off(day: dt.date, before: Mapping[str, PendingChange], now: Mapping[str, PendingChange]) -> dict[str, News]:
    """Returns news of each change that was to come after a day and no longer is, by the id that announced it."""
    return {
        change["id"]: News(
            f"called off {change['id']}",
            f"Called off. {change['heading']}",
            f"This was announced for the open of {change['effective']}, and no longer applies then.",
        )
        for subject, change in before.items()
        if subject not in now and change["effective"] > day.isoformat()
    }


def news_of_the_rules(
    context: RunContext, rulebook: IndexRules, day: dt.date, retired_on: dt.date | None
) -> list[News]:
    """Returns the amendments and any retirement that are current on an index's latest day."""

    def sessions_until(effective: dt.date) -> int:
        # A date years ahead needs no exact count, and can lie beyond the exchange's known calendar.
        last = as_day(min(effective, day + dt.timedelta(days=100)))
        calendar = kind_of(rulebook).calendar(context, rulebook, last)
        return len(calendar.between(as_day(day) + ONE_DAY, min(last, calendar.last))) if effective > day else 0

    news = [
        News(
            f"amendment {amendment.effective}",
            f"Amendment of {amendment.effective}",
            f"The rules change from {amendment.effective}. The reason is: {amendment.reason}",
            ["Rule", "New value"],
            describe_amendment(amendment),
            amendment.effective,
            sessions_until(amendment.effective),
        )
        for amendment in rulebook.dated_changes
        if amendment.effective > day - _RECENT
    ]
    if retired_on:
        text = f"The index has its last level on {retired_on}. Its history stays available."
        ahead = sessions_until(retired_on) + 1
        # An earlier release accepted the last date that exists.
        effective = retired_on + dt.timedelta(days=1) if retired_on < dt.date.max else retired_on
        news.append(News(f"retirement {retired_on}", "Retirement", text, (), (), effective, ahead))
    return news


def news_of_restatements(
    day: dt.date, rows: pd.DataFrame, days_with_files: Collection[dt.date], decimals: int
) -> Iterator[News]:
    """Yields each restatement among some rows that is announced with a day: the last that it changed and has files."""
    for restated_at, levels in rows.groupby("restated_at") if len(rows) else ():
        days = sorted(set(levels["date"].dt.date))
        if any(other > day and other in days_with_files for other in days):
            continue
        causes = "; ".join(levels["cause"].dropna().unique()[:5])
        text = f"The levels from {days[0]} to {days[-1]} are restated. The cause is: {causes}"
        if len(levels) > _MOST_RESTATED_SHOWN:
            text += f". These are the last of {len(levels):,} levels, and restatements.csv has them all."
        shown = [
            [
                str(row["date"].date()),
                " ".join(row[name] for name in ("segment_id", "variant", "currency") if isinstance(row.get(name), str)),
                *(
                    "none" if pd.isna(row[name]) else f"{to_the_cent(row[name], decimals):,f}"
                    for name in ("old_level", "new_level")
                ),
            ]
            for row in levels.tail(_MOST_RESTATED_SHOWN).to_dict("records")
        ]
        yield News(
            f"restatement {restated_at}", "Restatement", text, ["Date", "Variant", "Old level", "New level"], shown
        )
