"""The causes of a change in an index's results: a load, a ruling, an edit of the rules, and so on."""

import datetime as dt
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Self


class CauseKind(StrEnum):
    """The kinds of cause. The values are stored, so none must ever change."""

    LOAD = "load"
    RULING = "ruling"
    EDIT = "edit"
    AMENDMENT = "amendment"
    APPROVAL = "approval"
    SOURCE = "source"
    """A change in an index that this one follows."""
    STANDING = "standing"
    """An earlier error that was left standing, and that a later restatement of its days has put right."""
    UPGRADE = "upgrade"
    RECALCULATION = "recalculation"
    UNTYPED = "untyped"
    """A cause from a home of format 6 or earlier, which stored only a sentence."""


class CauseId(NamedTuple):
    """The identity of a cause, which ties it to its entry in the audit log however either is worded."""

    kind: CauseKind
    key: str = ""

    @classmethod
    def of_load(cls, made_at: dt.datetime, table: str) -> Self:
        """Identifies what one load, or one withdrawal, did to one table."""
        return cls(CauseKind.LOAD, f"{made_at.isoformat(timespec='microseconds')} {table}")

    @property
    def loaded_at(self) -> dt.datetime | None:
        """Returns the time of the load, if the cause is one."""
        return dt.datetime.fromisoformat(self.key.partition(" ")[0]) if self.kind is CauseKind.LOAD else None

    @classmethod
    def of_ruling(cls, made_at: dt.datetime) -> Self:
        return cls(CauseKind.RULING, made_at.isoformat(timespec="microseconds"))

    @classmethod
    def of_edit(cls, index_id: str) -> Self:
        return cls(CauseKind.EDIT, index_id)

    @classmethod
    def of_amendment(cls, index_id: str, effective: dt.date) -> Self:
        return cls(CauseKind.AMENDMENT, f"{index_id} {effective}")

    @classmethod
    def of_approval(cls, index_id: str) -> Self:
        return cls(CauseKind.APPROVAL, index_id)


@dataclass(frozen=True)
class Cause:
    """One cause of a change in results, with the `text` that operators read."""

    id: CauseId
    text: str
    without_files: str | None = None
    """The wording for clients, if `text` names an input file."""
    made_at: dt.datetime | None = None
    """When the load or the ruling was made. Other causes have no time."""

    @property
    def client_text(self) -> str:
        """Returns the wording that may be shown to clients, which names no input file."""
        return self.without_files or self.text

    def through(self, underlying: str) -> "Cause":
        """Returns the same cause, reworded for a follower of the index `underlying` that the cause restated."""
        opening = f"{underlying} was restated: "
        return replace(self, text=opening + self.text, without_files=opening + self.client_text)


UPGRADE = Cause(CauseId(CauseKind.UPGRADE), "an upgrade corrected the calculation")
RECALCULATION = Cause(
    CauseId(CauseKind.RECALCULATION), "calculated again, with no change of data or rules up to this day"
)


def source_changed(index_id: str, text: str) -> Cause:
    """Returns the cause that a follower records when the index `index_id`, which it follows, has changed."""
    return Cause(CauseId(CauseKind.SOURCE, index_id), text)


class Change(NamedTuple):
    """The first day whose results something can change, with the cause.

    There is no cause if only time has passed, or if an earlier step of the same index has changed.
    """

    date: dt.date
    cause: Cause | None = None
