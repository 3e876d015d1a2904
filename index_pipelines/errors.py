"""The failures that a user can mend. Each message names the cause, and the command line prints it with no traceback."""

import datetime as dt
import errno
from collections.abc import Iterable
from difflib import get_close_matches
from typing import Self

READ_ONLY_ERRORS = (errno.EACCES, errno.EPERM, errno.EROFS)
_MOST_CHOICES_LISTED = 30


class IndexPipelinesError(Exception):
    """The base of every expected failure."""


class InputError(IndexPipelinesError):
    """A file or an argument cannot be read as given."""


class RulebookError(IndexPipelinesError):
    """A rulebook is missing, malformed or contradicts itself."""


class DataError(IndexPipelinesError):
    """The loaded data lacks something that an index needs, or cannot be right."""

    review: dt.date | None = None
    """The implementation date of the review that was being decided when the error arose, if there was one."""

    def with_prefix(self, prefix: str) -> Self:
        """Returns this error with some words before its message. Its other attributes are kept."""
        self.args = (f"{prefix}{self}",)
        return self


class DayError(DataError):
    """No level can be calculated from `day` onwards. The days before that may be sound."""

    def __init__(self, message: str, day: dt.date = dt.date.min) -> None:
        super().__init__(message)
        self.day = day


class CappingError(DataError):
    """Too few securities are left to meet the caps."""


class NeedsSecondPersonError(IndexPipelinesError):
    """The home has `four_eyes`, and nobody has confirmed this change. `team.proposals` can propose it instead.

    `author` and `reason` are those that the change itself states, if it states any.
    """

    def __init__(self, message: str, author: str | None = None, reason: str | None = None) -> None:
        super().__init__(message)
        self.author = author
        self.reason = reason


class NotAllowedError(IndexPipelinesError):
    """This person may not do this."""


class NotFoundError(InputError):
    """Nothing has the id or the name that was given."""


class ConflictError(IndexPipelinesError):
    """Something has changed since this person looked, so the request no longer fits."""


class WarehouseError(IndexPipelinesError):
    """The warehouse cannot be opened or written."""


class ClusterError(IndexPipelinesError):
    """A server, the shared store or the workers cannot be used."""


def describe_os_error(error: OSError) -> str:
    """Returns a sentence that describes a failed read or write, with advice if the disk is full."""
    is_out_of_space = error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
    remedy = " Free some space, and try again: nothing is lost." if is_out_of_space else ""
    return f"{error.filename or 'a file'} cannot be used: {error.strerror or error}.{remedy}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """Returns a sentence that offers the choice nearest to a misspelt word.

    If no choice is near, the sentence lists them all. If there are none, or too many to list, the result is empty.
    """
    by_folded_case = {choice.casefold(): choice for choice in choices}
    matches = get_close_matches(word.casefold(), by_folded_case, n=1, cutoff=0.6)
    if matches:
        return f"Did you mean '{by_folded_case[matches[0]]}'?"
    if 0 < len(by_folded_case) <= _MOST_CHOICES_LISTED:
        return f"Choose from: {', '.join(by_folded_case.values())}."
    return ""
