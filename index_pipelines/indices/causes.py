"""What is behind a change of results: a load, a ruling, an edit of the rules, and so on."""

import datetime as dt
from dataclasses import dataclass, replace
from enum import StrEnum
from typing import NamedTuple, Self


class CauseKind(StrEnum):
    """These values are stored, so none must ever change."""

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
    """Homes of format 6 and earlier stored only a sentence."""


class CauseId(NamedTuple):
    """Ties a cause to its entry in the audit log, however either is worded."""

    kind: CauseKind
    key: str = ""

    @classmethod
    def of_load(cls, made_at: dt.datetime, table: str) -> Self:
        """Identifies what one load, or one withdrawal, did to one table."""
        return cls(CauseKind.LOAD, f"{made_at.isoformat(timespec='microseconds')} {table}")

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
    """One cause, with the words that operators read."""

    id: CauseId
    text: str
    without_files: str | None = None
    """Other words for clients, where `text` names an input file."""
    made_at: dt.datetime | None = None
    """When it happened, if it is a load or a ruling."""

    @property
    def client_text(self) -> str:
        return self.without_files or self.text

    def through(self, underlying: str) -> "Cause":
        """Gives the same cause as it reaches an index that follows a restated one."""
        opening = f"{underlying} was restated: "
        return replace(self, text=opening + self.text, without_files=opening + self.client_text)


UPGRADE = Cause(CauseId(CauseKind.UPGRADE), "an upgrade corrected the calculation")
RECALCULATION = Cause(
    CauseId(CauseKind.RECALCULATION), "calculated again, with no change of data or rules up to this day"
)


def source_changed(index_id: str, text: str) -> Cause:
    """Gives the cause for a change in an index that another follows."""
    return Cause(CauseId(CauseKind.SOURCE, index_id), text)


class Change(NamedTuple):
    """The first day whose results something can change. It has no cause if it is only time, or an earlier step."""

    date: dt.date
    cause: Cause | None = None
