"""Parses dates as people write them. The order of day and month comes from a column's values, never from a locale."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from functools import cache

from babel.dates import get_month_names

from index_pipelines.store.schemas.notation import DateOrder

_LANGUAGES = ("en", "de", "fr", "es", "it")
# The time and zone are dropped here. `tables/local_dates.py` has already dealt with those that change the date.
_TIME = r"(?:[T ]\s*\d{1,2}:\d{2}(?::\d{2}(?:[.,]\d+)?)?\s*(?:[AP]M)?\s*(?:Z|[A-Z]{3,4}|[+-]\d\d(?::?\d\d)?)?)?"
_YEAR = r"(?P<y>\d{4}|\d{2})"
_DAY = r"(?P<d>\d{1,2})(?:st|nd|rd|th|er)?"
_UNAMBIGUOUS = [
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
_EXCEL_SERIAL = re.compile(r"([2-6]\d{4})(?:[.,]\d+)?", re.ASCII)
# Longer texts are not dates, and the patterns would be slow on them.
_LONGEST_DATE = 100


def unaccented(text: str) -> str:
    """Returns text with its accents removed, and with special spaces made plain."""
    if text.isascii():
        return text
    decomposed = unicodedata.normalize("NFKD", text)
    return "".join(character for character in decomposed if not unicodedata.combining(character))


@cache
def _months() -> dict[str, int]:
    """Returns the number of each month, by its names in several languages. No name means two different months."""
    names = {
        unaccented(name).lower().rstrip("."): number
        for language in _LANGUAGES
        for width in ("wide", "abbreviated")
        for number, name in get_month_names(width, locale=language).items()
    }
    return names | {"sept": 9, "mrz": 3, "fev": 2, "juil": 7, "maerz": 3}


def dates_within(text: str) -> list[str]:
    """Returns the parts of a line of text that read as dates."""
    candidates = _WITHIN.findall(unaccented(text[:500]))
    return [part for part in candidates if any(parse_date(part, order) for order in DateOrder)]


def needs_order(text: str) -> bool:
    """Says whether day-first and month-first read a text differently."""
    match = _EITHER_ORDER.fullmatch(text)
    return match is not None and int(match[1]) != int(match[2])


def settled_order(texts: Iterable[str]) -> DateOrder | None:
    """Returns the date order that some text proves, as `25/03/2024` does, or None.

    The first proof wins, so a later text that contradicts it is refused when it is parsed.
    """
    matches = [match for text in texts if len(text) <= _LONGEST_DATE and (match := _EITHER_ORDER.fullmatch(text))]
    firsts = {int(match[1]) for match in matches}
    lasts = {match["y"] for match in matches}
    # In 24-01-02, 24-01-03 the year may well come first: the first number varies less, and looks like a recent year.
    if len(firsts) < len(lasts) and all(len(last) == 2 for last in lasts) and 12 < min(firsts) <= max(firsts) < 30:
        return None
    for match in matches:
        if int(match[1]) > 12:
            return DateOrder.DAY_FIRST
        if int(match[2]) > 12:
            return DateOrder.MONTH_FIRST
    return None


def parse_date(text: str, order: DateOrder | None, *, counts_from_1904: bool = False) -> dt.date | None:
    """Returns the date that a text stands for, or None. With no `order`, the day comes first.

    A bare number is Excel's count of days. Day 0 is at the end of 1899, unless the workbook `counts_from_1904`.
    """
    if len(text) > _LONGEST_DATE:
        return None
    text = unaccented(text)
    for pattern in _UNAMBIGUOUS:
        if match := pattern.fullmatch(text):
            return _date_from_parts(match["y"], match["m"], match["d"])
    if match := _EITHER_ORDER.fullmatch(text) or _DOTTED.fullmatch(text):
        day, month = (match[2], match[1]) if order is DateOrder.MONTH_FIRST else (match[1], match[2])
        return _date_from_parts(match["y"], month, day)
    if match := _EXCEL_SERIAL.fullmatch(text):
        day_zero = dt.date(1904, 1, 1) if counts_from_1904 else dt.date(1899, 12, 30)
        return day_zero + dt.timedelta(days=int(match[1]))
    return None


def _date_from_parts(year: str, month: str, day: str) -> dt.date | None:
    """Returns the date with these parts, or None if there is no such date. The month may be a number or a name."""
    # Two-digit years follow POSIX: 69 to 99 are the 1900s.
    if len(year) == 4:
        century = 0
    elif int(year) >= 69:
        century = 1900
    else:
        century = 2000
    try:
        month_number = int(month) if month.isdigit() else _months().get(month.lower(), 0)
        return dt.date(century + int(year), month_number, int(day))
    except ValueError:
        return None
