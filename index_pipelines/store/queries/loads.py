"""Lists the files that have been loaded."""

import datetime as dt
from dataclasses import dataclass

from index_pipelines.store.origin import Origin
from index_pipelines.store.reader import Reader

LOAD_HEADER = ["Number", "Loaded (UTC)", "File", "Tables", "SHA-256", "State", "Loaded by"]


@dataclass(frozen=True)
class Load:
    """One file as it was loaded at one time.

    A load has an entry in `files` for each of its tables, and the id of the first entry is the load's number.
    """

    number: int
    loaded_at: dt.datetime
    name: str
    sha256: str
    tables: list[str]
    file_ids: list[int]
    withdrawn_at: dt.datetime | None
    author: str | None
    reason: str | None
    """The author and the reason of the withdrawal, if there was one."""
    via: str | None = None
    user: str | None = None
    confirmed_by: str | None = None
    system_user: str | None = None

    @property
    def state(self) -> str:
        return f"withdrawn by {self.author}: {self.reason}" if self.withdrawn_at else "stands"

    @property
    def loaded_by(self) -> str:
        who = self.user or str(Origin(self.via, system_user=self.system_user))
        return f"{who}, confirmed by {self.confirmed_by}" if self.confirmed_by else who

    def cells(self) -> list[str]:
        """Returns the load as a row of text, for the columns in `LOAD_HEADER`."""
        when = f"{self.loaded_at:%Y-%m-%d %H:%M:%S}"
        return [str(self.number), when, self.name, ", ".join(self.tables), self.sha256[:12], self.state, self.loaded_by]

    def __str__(self) -> str:
        return f"load {self.number} ({self.name}, {self.loaded_at:%Y-%m-%d %H:%M:%S} UTC)"


def loads_of(reader: Reader) -> list[Load]:
    """Lists every load, oldest first."""
    rows = reader.rows("""
        SELECT min(loaded.file_id), loaded.recorded_at, loaded.name, loaded.sha256,
            list_sort(list(DISTINCT loaded.table_name)), list(loaded.file_id),
            min(withdrawal.recorded_at), min(withdrawal.author), min(withdrawal.reason),
            via, user_name, confirmed_by, system_user
        FROM files loaded LEFT JOIN files withdrawal ON withdrawal.withdraws = loaded.file_id
        LEFT JOIN seals ON seals.recorded_at = loaded.recorded_at
        WHERE loaded.withdraws IS NULL GROUP BY ALL ORDER BY 1
    """)
    return [Load(*row) for row in rows]


def is_all_generated(reader: Reader) -> bool:
    """Says whether the home holds the demo's generated market, and no other data."""
    return bool(reader.value("SELECT bool_and(generated) FROM files"))


def last_outside_change(reader: Reader) -> dt.datetime | None:
    """Returns the time of the last load, decision or restore: the commits that no run makes."""
    sql = "SELECT max(recorded_at) FROM commits WHERE purpose IN ('load', 'decision', 'restore')"
    last: dt.datetime | None = reader.value(sql)
    return last


def last_file_loaded_at(reader: Reader) -> dt.datetime | None:
    """Returns the time at which the last file was loaded."""
    last: dt.datetime | None = reader.value("SELECT max(recorded_at) FROM files")
    return last
