"""One item of news about an index, from which `publish.announcements` writes what clients read."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass, replace


@dataclass(frozen=True)
class News:
    """Something that clients are told once. A worker can make it, so it holds only plain values."""

    id: str
    """Tells this news from any other of the index, however it is worded."""
    heading: str
    text: str
    header: Sequence[str] = ()
    rows: Sequence[Sequence[str]] = ()
    effective: dt.date | None = None
    sessions_ahead: int | None = None
    """The calculation days from the published day to `effective`. It is 1 for the next open, and 0 if it has passed."""
    follows_up: str | None = None
    """The id of an earlier item that gave notice of the same change, if that was sent."""
    subject: str | None = None
    """Identifies an event or a decision whatever its terms, so that clients can be told if it is called off."""

    def days_later(self, count: int) -> "News":
        """Returns the item as it stands when it is sent some calculation days late."""
        return replace(self, sessions_ahead=self.sessions_ahead and max(self.sessions_ahead - count, 0))
