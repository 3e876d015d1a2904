"""Who is using a home. Every commit that adds to the audit log records it."""

from collections.abc import Callable
from dataclasses import dataclass

from index_pipelines.store.origin import Origin, Via, system_user
from index_pipelines.store.writer import Writer


@dataclass(frozen=True)
class Actor:
    """The person or program behind the commits of a `Home`."""

    via: Via = Via.COMMAND
    user: str | None = None
    """The user who is signed in. A command and the inbox have none."""
    confirmed_by: str | None = None
    """The approver who confirmed the act, if it was a proposal."""
    with_commit: Callable[[Writer], None] | None = None
    """Is called at the end of each transaction, so that an act and the record of its state are stored together."""

    @property
    def origin(self) -> Origin:
        return Origin(self.via, self.user, self.confirmed_by, system_user())
