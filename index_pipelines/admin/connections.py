"""The state of each feed and delivery. `status`, the desk and the alerts all show what `connection_states` returns."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal
from zoneinfo import ZoneInfo

from index_pipelines.admin.set_aside import set_aside_by_feed
from index_pipelines.errors import IndexPipelinesError
from index_pipelines.market.arrays import as_day
from index_pipelines.market.calendars import calendar_for
from index_pipelines.rulebook.loader import rulebooks_in
from index_pipelines.store.connection_settings import Delivery, Feed, shown_address
from index_pipelines.store.home import Home
from index_pipelines.store.settings import settings_of
from index_pipelines.store.transfers import Kind, TransferLog
from index_pipelines.wording import count_of, listed


@dataclass(frozen=True)
class ConnectionState:
    """One feed or delivery at a glance."""

    kind: Kind
    name: str
    address: str
    state: Literal["current", "failed", "late", "refused", "not run"]
    detail: str
    set_aside: tuple[str, ...] = ()
    """A feed's refused files that nobody has dealt with, as paths in the home."""

    @property
    def needs_a_person(self) -> bool:
        return self.state in ("failed", "late", "refused")


def connection_states(home: Home, now: dt.datetime) -> list[ConnectionState]:
    """Returns the state of every feed and delivery. There are none while the settings cannot be read."""
    try:
        settings = settings_of(home)
    except IndexPipelinesError:
        return []
    feeds = [_with_refused_files(home, _state_of(home, "feed", feed, now)) for feed in settings.feeds]
    return [*feeds, *(_state_of(home, "delivery", delivery, now) for delivery in settings.deliveries)]


def describe_refused(files: Sequence[str]) -> str:
    return (
        f"{listed(files)} {'was' if len(files) == 1 else 'were'} refused, for the reason that is kept there too. "
        "Have it corrected at the source, put a corrected copy in the inbox, or take it out of rejected/."
    )


def _with_refused_files(home: Home, state: ConnectionState) -> ConnectionState:
    """Adds a feed's refused files. A feed that works is not current while the data in one of them is missing."""
    files = tuple(set_aside_by_feed(home, state.name))
    if files and not state.needs_a_person:
        state = replace(state, state="refused", detail=describe_refused(files))
    return replace(state, set_aside=files)


def _state_of(home: Home, kind: Kind, connection: Feed | Delivery, now: dt.datetime) -> ConnectionState:
    log = TransferLog(home)
    named = (kind, connection.name, shown_address(connection.url))
    attempt = log.last_attempt(kind, connection.name)
    if attempt and attempt.error:
        return ConnectionState(*named, "failed", f"{count_of(attempt.failures, 'attempt')} failed. {attempt.error}")
    last = log.last_entry(kind, connection.name, "loaded" if kind == "feed" else "sent")
    last_at = dt.datetime.fromisoformat(last.made_at) if last else None
    if isinstance(connection, Feed):
        try:
            missed_day = _missed_day(connection, last_at, now)
        except IndexPipelinesError as error:
            return ConnectionState(*named, "failed", str(error))
        if missed_day:
            detail = f"Nothing new came by {connection.due_by} {connection.time_zone} on {missed_day}."
            return ConnectionState(*named, "late", detail)
    elif unknown := [name for name in connection.indices if name not in rulebooks_in(home.rulebooks)]:
        detail = f"No index is registered as {listed(unknown)}. A segment is sent with its family's files."
        return ConnectionState(*named, "failed", detail)
    if last is None:
        return ConnectionState(*named, "current" if attempt else "not run", "Nothing has gone through it yet.")
    return ConnectionState(*named, "current", f"The last was {last.item}, at {last_at:%Y-%m-%d %H:%M} UTC.")


def _missed_day(feed: Feed, last_at: dt.datetime | None, now: dt.datetime) -> dt.date | None:
    """Returns the latest day whose time has passed, if nothing has come since that day began."""
    if feed.due_by is None:
        return None
    zone = ZoneInfo(feed.time_zone)
    local = now.astimezone(zone)
    latest = local.date() if local.time() >= feed.due_by else local.date() - dt.timedelta(days=1)
    name = "weekdays" if feed.calendar.lower() == "weekdays" else feed.calendar.upper()
    day: dt.date = calendar_for(name, latest.year - 1, latest.year).on_or_before(as_day(latest)).astype(dt.date)
    # A feed that has never had anything is not late for the days before today.
    is_missed = last_at.astimezone(zone).date() < day if last_at else day == local.date()
    return day if is_missed else None
