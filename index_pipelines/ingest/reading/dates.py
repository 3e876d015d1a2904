"""Dates as people write them. A column's day and month order comes from its own values, never a locale."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from babel.dates import get_month_names

from index_pipelines.store.schemas.notation import DateOrder

_LANGUAGES = ("en", "de", "fr", "es", "it")
# The time and zone are dropped, so a timestamp keeps its local date.
_TIME = r"(?:[T ]\s*\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*(?:Z|[A-Z]{3,4}|[+-]\d\d(?::?\d\d)?)?)?"
_YEAR = r"(?P<y>\d{4}|\d{2})"
_DAY = r"(?P<d>\d{1,2})(?:st|nd|rd|th|er)?"
_PLAIN = [
    re.compile(pattern + _TIME, re.IGNORECASE | re.ASCII)
    for pattern in (
        r"(?P<y>\d{4})[-/.](?P<m>\d{1,2})[-/.](?P<d>\d{1,2})",
        r"(?P<y>\d{4})(?P<m>\d{2})(?P<d>\d{2})",
        rf"{_DAY}(?: de |[-/. ]*)(?P<m>[a-z]{{3,10}})(?: de |[-/., ]*){_YEAR}",
        rf"(?:[a-z]+day, )?(?P<m>[a-z]{{3,9}})[-/. ]+{_DAY}[-/, ]+{_YEAR}",
    )
]
# With full stops the day comes first, unless the user says otherwise.
_DOTTED = re.compile(rf"(\d{{1,2}})\. ?(\d{{1,2}})\. ?{_YEAR}{_TIME}", re.IGNORECASE | re.ASCII)
_EITHER_ORDER = re.compile(rf"(\d{{1,2}})[-/](\d{{1,2}})[-/]{_YEAR}{_TIME}", re.IGNORECASE | re.ASCII)

_WITHIN = re.compile(
    r"(?<![a-z\d])(?:\d{4}-\d\d-\d\d|\d{1,2}[-/.]\d{1,2}[-/.]\d{2,4}|(?:19|20)\d{6}|[a-z]{3,9}\.? \d{1,2},? \d{4}|"
    r"\d{1,2}(?:st|nd|rd|th|er)?(?: de |[-/. ]*)[a-z]{3,10}(?: de |[-/., ]*)\d{2,4})(?![a-z\d])",
    re.IGNORECASE | re.ASCII,
)
# Excel's count of days, from 1954 to 2091: a number outside that is more likely something else.
_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?", re.ASCII)


def unaccented(text: str) -> str:
    """Text with plain letters and plain spaces."""
    return (
        text
        if text.isascii()
        else "".join(c for c in unicodedata.normalize("NFKD", text) if not unicodedata.combining(c))
    )


@cache
def _months() -> dict[str, int]:
    """No name means one month in one of these languages, and another in another."""
    names = {
        unaccented(name).lower().rstrip("."): number
        for language in _LANGUAGES
        for width in ("wide", "abbreviated")
        for number, name in get_month_names(width, locale=language).items()
    }
    return names | {"sept": 9, "mrz": 3, "fev": 2, "juil": 7, "maerz": 3}


def dates_within(text: str) -> list[str]:
    """The parts of a line that read as dates."""
    found = _WITHIN.findall(unaccented(text[:500]))
    return [part for part in found if any(parse_date(part, order) for order in DateOrder)]


def needs_order(text: str) -> bool:
    """Whether day-first and month-first read this text differently."""
    match = _EITHER_ORDER.fullmatch(text)
    return match is not None and int(match[1]) != int(match[2])


def settled_order(texts: Iterable[str]) -> DateOrder | None:
    """The order that some value proves. The first proof wins, so a value against it is then refused."""
    matches = [match for text in texts if len(text) <= 100 and (match := _EITHER_ORDER.fullmatch(text))]
    firsts, lasts = {int(match[1]) for match in matches}, {match["y"] for match in matches}
    # In 24-01-02, 24-01-03 the year may well come first.
    if len(firsts) < len(lasts) and all(len(last) == 2 for last in lasts) and 12 < min(firsts) <= max(firsts) < 30:
        return None
    for match in matches:
        if int(match[1]) > 12:
            return DateOrder.DAY_FIRST
        if int(match[2]) > 12:
            return DateOrder.MONTH_FIRST
    return None


def parse_date(text: str, order: DateOrder | None) -> dt.date | None:
    """The date that a text names, or None."""
    if len(text) > 100:
        return None
    text = unaccented(text)
    for pattern in _PLAIN:
        if match := pattern.fullmatch(text):
            return _date(match["y"], match["m"], match["d"])
    if match := _EITHER_ORDER.fullmatch(text) or _DOTTED.fullmatch(text):
        day, month = (match[2], match[1]) if order is DateOrder.MONTH_FIRST else (match[1], match[2])
        return _date(match["y"], month, day)
    if match := _SERIAL.fullmatch(text):
        return dt.date(1899, 12, 30) + dt.timedelta(days=int(match[1]))
    return None


def _date(year: str, month: str, day: str) -> dt.date | None:
    # Two-digit years follow POSIX: 69 to 99 are the 1900s.
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    try:
        return dt.date(
            century + int(year), int(month) if month.isdigit() else _months().get(month.lower(), 0), int(day)
        )
    except ValueError:
        return None
