"""Where a change to a home came from, as the audit log records it."""

import os
import pwd
from enum import StrEnum
from typing import NamedTuple


class Via(StrEnum):
    """The ways in which a change reaches a home."""

    COMMAND = "command line"
    WEB = "web"
    DAGSTER = "Dagster"
    INBOX = "inbox"
    FEED = "feed"


class Origin(NamedTuple):
    """Who made a commit. All the fields are None for a commit of a release that did not record them."""

    via: str | None = None
    user: str | None = None
    confirmed_by: str | None = None
    system_user: str | None = None

    def __str__(self) -> str:
        """Says how the change came, as in `web` or `command line, as root`."""
        return f"{self.via}, as {self.system_user}" if self.via == Via.COMMAND else self.via or ""


def system_user() -> str:
    """Returns the operating system's name for the owner of this process. `$USER` is not asked, as anyone can set it."""
    try:
        return pwd.getpwuid(os.getuid()).pw_name
    except KeyError:
        return f"uid {os.getuid()}"
