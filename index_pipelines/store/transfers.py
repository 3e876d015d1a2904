"""Remembers what each feed has fetched, what each client has been sent, and how the last attempts went.

This is in `transfers.sqlite`, and not in the warehouse, so that a slow client never holds the lock that a close needs.
"""

import datetime as dt
import sqlite3
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple

from index_pipelines.errors import WarehouseError
from index_pipelines.store.connection_settings import Delivery
from index_pipelines.store.home import Home
from index_pipelines.store.published import revisions_in

_TABLES = """
CREATE TABLE IF NOT EXISTS attempts (
    kind TEXT, name TEXT, tried_at TEXT NOT NULL, failures INTEGER NOT NULL, error TEXT, PRIMARY KEY (kind, name)
);
CREATE TABLE IF NOT EXISTS log (
    number INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, item TEXT NOT NULL, version TEXT NOT NULL,
    outcome TEXT NOT NULL, detail TEXT NOT NULL, person TEXT, made_at TEXT NOT NULL
);
CREATE INDEX IF NOT EXISTS log_by_item ON log (kind, name, item);
"""
_FIRST_RETRY = dt.timedelta(seconds=15)
_LONGEST_RETRY = dt.timedelta(minutes=15)

Kind = Literal["feed", "delivery"]
Outcome = Literal["loaded", "refused", "unchanged", "to fetch again", "sent", "skipped", "to send again"]


class Entry(NamedTuple):
    """One line of the log. `item` is a fetched file's path, or a revision as `INDEX/DATE/REVISION`."""

    number: int
    kind: Kind
    name: str
    item: str
    version: str
    """For a feed, what tells this content of the file from any other. It includes the content's SHA-256."""
    outcome: Outcome
    detail: str
    person: str | None
    made_at: str

    def cells(self) -> list[str]:
        return [self.made_at[:19].replace("T", " "), self.name, self.item, self.outcome, self.detail, self.person or ""]


@dataclass(frozen=True)
class Attempt:
    """The last attempt of a feed or a delivery, and how many in a row have failed."""

    tried_at: dt.datetime
    failures: int
    error: str | None

    @property
    def retry_at(self) -> dt.datetime:
        """Returns the time of the next attempt after a failure. The wait doubles each time, up to 15 minutes."""
        wait: dt.timedelta = min(_FIRST_RETRY * 2 ** min(self.failures - 1, 10), _LONGEST_RETRY)
        return self.tried_at + wait


@dataclass(frozen=True)
class TransferLog:
    """The log and the last attempts of one home."""

    home: Home

    @property
    def path(self) -> Path:
        return self.home.path / "transfers.sqlite"

    def last_attempt(self, kind: Kind, name: str) -> Attempt | None:
        rows = self._rows("SELECT tried_at, failures, error FROM attempts WHERE kind = ? AND name = ?", kind, name)
        return next((Attempt(dt.datetime.fromisoformat(tried_at), *rest) for tried_at, *rest in rows), None)

    def note_attempt(self, kind: Kind, name: str, error: str | None) -> None:
        with self._connection() as connection:
            connection.execute(
                "INSERT INTO attempts VALUES (:kind, :name, :now, :error IS NOT NULL, :error) ON CONFLICT DO UPDATE "
                "SET tried_at = :now, error = :error, failures = iif(:error IS NULL, 0, failures + 1)",
                {"kind": kind, "name": name, "now": dt.datetime.now(dt.UTC).isoformat(), "error": error},
            )

    def add(self, kind: Kind, name: str, item: str, outcome: Outcome, detail: str = "", version: str = "") -> None:
        origin = self.home.actor.origin
        person = (origin.user or str(origin)) if outcome == "to send again" else None
        row = [kind, name, item, version, outcome, detail, person, dt.datetime.now(dt.UTC).isoformat()]
        with self._connection() as connection:
            connection.execute("INSERT INTO log VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?)", row)

    def latest_by_item(self, kind: Kind, name: str) -> dict[str, Entry]:
        """Returns the last entry for each item of a feed or a delivery."""
        sql = (
            "SELECT * FROM log WHERE number IN (SELECT max(number) FROM log WHERE kind = ? AND name = ? GROUP BY item)"
        )
        return {entry.item: entry for entry in map(Entry._make, self._rows(sql, kind, name))}

    def refusals(self, name: str) -> list[Entry]:
        """Lists the items of a feed that were refused, and have not come in another version since, oldest first."""
        sql = """SELECT * FROM log refusal WHERE kind = 'feed' AND name = ? AND outcome = 'refused' AND number = (
            SELECT max(number) FROM log WHERE kind = 'feed' AND name = refusal.name AND item = refusal.item
        ) ORDER BY number"""
        return list(map(Entry._make, self._rows(sql, name)))

    def entries(self, kind: Kind | None = None, name: str | None = None, after: int = 0) -> list[Entry]:
        """Lists the entries after the one with a number, oldest first."""
        sql = "SELECT * FROM log WHERE kind = coalesce(?, kind) AND name = coalesce(?, name) AND number > ? ORDER BY 1"
        return list(map(Entry._make, self._rows(sql, kind, name, after)))

    def last_entry(self, kind: Kind, name: str, outcome: Outcome) -> Entry | None:
        sql = "SELECT * FROM log WHERE kind = ? AND name = ? AND outcome = ? ORDER BY number DESC LIMIT 1"
        return next(map(Entry._make, self._rows(sql, kind, name, outcome)), None)

    def forget_fetches_after(self, earlier: "TransferLog") -> None:
        """Marks what has been fetched since an earlier copy of the log was made, so that it is fetched again."""
        last = max((entry.number for entry in earlier.entries()), default=0)
        for name, item in dict.fromkeys((entry.name, entry.item) for entry in self.entries("feed", after=last)):
            self.add("feed", name, item, "to fetch again", "A backup from before it was restored.")

    def copy_to(self, target: Path) -> None:
        with self._connection() as connection, closing(sqlite3.connect(target)) as copy:
            connection.backup(copy)

    def _rows(self, sql: str, *parameters: Any) -> list[Any]:
        if not self.path.exists():
            return []
        with self._connection() as connection:
            return connection.execute(sql, parameters).fetchall()

    @contextmanager
    def _connection(self) -> Iterator[sqlite3.Connection]:
        try:
            with closing(sqlite3.connect(self.path, timeout=60)) as connection:
                connection.executescript(_TABLES)
                with connection:
                    yield connection
        except sqlite3.Error as error:
            raise WarehouseError(f"{self.path} cannot be used: {error}. Check the disk's free space.") from None


def waiting_revisions(home: Home, delivery: Delivery) -> list[str]:
    """Lists the revisions that are still to be sent, as `INDEX/DATE/REVISION`."""
    latest = TransferLog(home).latest_by_item("delivery", delivery.name)
    items = [
        folder.relative_to(home.published).as_posix()
        for index_id in dict.fromkeys(delivery.indices)
        for folder in revisions_in(home.published / index_id)
        if folder.parent.name >= str(delivery.first_day or "")
    ]
    return [item for item in items if item not in latest or latest[item].outcome == "to send again"]
