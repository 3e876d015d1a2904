"""Failures that a user can mend. Each message names the cause; the command line prints it alone."""

import datetime as dt
import errno
from collections.abc import Iterable
from difflib import get_close_matches

READ_ONLY_ERRORS = (errno.EACCES, errno.EPERM, errno.EROFS)


class IndexPipelinesError(Exception):
    """The base of every expected failure."""


class InputError(IndexPipelinesError):
    """A file or an argument cannot be read as given."""


class RulebookError(IndexPipelinesError):
    """A rulebook is missing, malformed or contradicts itself."""


class DataError(IndexPipelinesError):
    """The loaded data lacks something that an index needs, or cannot be right."""

    review: dt.date | None = None
    """The implementation date of the review that was being decided, if one was."""


class DayError(DataError):
    """The data gives no level from a day on. The days before it may be sound."""

    def __init__(self, message: str, day: dt.date = dt.date.min) -> None:
        super().__init__(message)
        self.day = day


class CappingError(DataError):
    """Too few names are left to meet the caps."""


class WarehouseError(IndexPipelinesError):
    """The warehouse cannot be opened or written."""


class ClusterError(IndexPipelinesError):
    """A server, the shared store or the workers cannot be used."""


def describe_os_error(error: OSError) -> str:
    """A failed read or write, in a sentence."""
    remedy = (
        " Free some space, and try again: nothing is lost."
        if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
        else ""
    )
    return f"{error.filename or 'a file'} cannot be used: {error.strerror or error}.{remedy}"


def suggestion(word: str, choices: Iterable[str]) -> str:
    """A sentence that offers the nearest valid word, or lists them all if none is near."""
    by_folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word.casefold(), by_folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean '{by_folded[near[0]]}'?"
    if 0 < len(by_folded) <= 30:
        return f"Choose from: {', '.join(by_folded.values())}."
    return ""
