"""Reads a futures contract as people write it, such as `KCH24`, `H4` or `Mar 24`, and gives its month as `2024-03`."""

import calendar
import datetime as dt
import re
import unicodedata
from functools import cache

import pandas as pd

from index_pipelines.ingest.reading.names import squashed
from index_pipelines.rulebook.strategies.futures import MONTH_CODES
from index_pipelines.store.schemas.problems import Problem, shown

_MONTH_NAMES = {
    form.upper(): number for number, name in enumerate(calendar.month_name) if name for form in (name, name[:3])
} | {"SEPT": 9, "JLY": 7}
_IN_FIGURES = (
    r"(?P<year>\d{4})[-/.]?(?P<month>\d\d)(?:[-/.]?01(?:[ T]00:00:00(?:\.0+)?)?)?",
    r"(?P<year>\d{4})[-/.](?P<month>\d)",
    r"(?P<month>\d\d?)[-/.](?P<year>\d{4})",
)
# After the year, Bloomberg names the market, and Yahoo the exchange.
_YEAR = r"[ '/-]*(?P<year>\d{4}|\d\d?)(?: (?:COMDTY|INDEX|CURNCY)|\.(?:CBT|CME|CMX|NYB|NYM))?"
_BY_NAME = rf"(?P<month>{'|'.join(_MONTH_NAMES)})\.?{_YEAR}"
_BY_CODE = rf"(?P<month>[{MONTH_CODES}]){_YEAR}"
# A year of one digit could be that of an expired contract, or of one that is a decade later.
_MOST_MONTHS_AHEAD = 60
_MOST_MONTHS_EXPIRED = 2
_MOST_YEARS_AHEAD = 40


def with_contract_months(rows: pd.DataFrame) -> tuple[pd.DataFrame, list[Problem]]:
    """Returns the rows with each `contract` as its month, and a problem for each that is unclear.

    A short year is completed from the row's `date` or `expiry`.
    """
    dates = rows["date" if "date" in rows else "expiry"]
    months_now = (dates.dt.year * 12 + dates.dt.month - 1).fillna(0).tolist()
    read = cache(_month_of)
    contracts = rows["contract"].tolist()
    problems = _roots_spelt_twice(rows["root"])
    for row, (text, root, now) in enumerate(zip(contracts, rows["root"].tolist(), months_now, strict=True)):
        if isinstance(text, str) and isinstance(root, str):
            try:
                contracts[row] = read(text.upper(), root.upper(), int(now))
            except ValueError as error:
                problems.append(Problem(row, "contract", f"{shown(text)} {error} Write its month, as in 2024-03."))
    return rows.assign(contract=pd.Series(contracts, rows.index, "str")), problems


def plain_root(root: str) -> str:
    """Returns a root without its case and punctuation, so that two spellings of one root compare as equal."""
    return squashed(unicodedata.normalize("NFKC", root))


def _roots_spelt_twice(roots: pd.Series) -> list[Problem]:
    """Returns a problem for each root that differs from a commoner one only in case or punctuation."""
    usual: dict[str, str] = {}
    problems = []
    for root in roots.value_counts().index:
        spelling = usual.setdefault(plain_root(root), root)
        if spelling != root:
            message = f"{shown(root)} is written {shown(spelling)} in other rows. Write each root in one way."
            problems.append(Problem(int((roots == root).argmax()), "root", message))
    return problems


def contract_month(text: str, root: str, day: dt.date) -> str:
    """Returns the month of one contract that is typed in for a day. A `ValueError` says why it is unclear."""
    return _month_of(text.strip().upper(), root.upper(), day.year * 12 + day.month - 1)


def _month_of(text: str, root: str, now: int) -> str:
    """Returns a contract's month. `now` is the row's month, counted from the year 0, or 0 if it has none."""
    patterns = (rf"(?:[/@]?{re.escape(root)}[ _-]*)?{pattern}" for pattern in (*_IN_FIGURES, _BY_NAME, _BY_CODE))
    found = next(filter(None, (re.fullmatch(pattern, text) for pattern in patterns)), None)
    if not found:
        if re.match(rf"\d{{4}}-\d\d-\d\d|\d\d?-(?:{'|'.join(_MONTH_NAMES)})$", text):
            raise ValueError("is a day. A spreadsheet turns Mar 24 into 24 March, and then the year is lost.")
        raise ValueError(f"is not a contract of {root}.")
    name, digits = found["month"], found["year"]
    month = int(name) if name.isdigit() else _MONTH_NAMES.get(name) or MONTH_CODES.index(name) + 1
    if not 1 <= month <= 12:
        raise ValueError("has no such month.")
    year = int(digits)
    if len(digits) < 4:
        if not now:
            raise ValueError("has a short year, and its row has no date.")
        period = 12 * 10 ** len(digits)
        ahead = (year * 12 + month - 1 - now + _MOST_MONTHS_EXPIRED) % period - _MOST_MONTHS_EXPIRED
        year = (now + ahead) // 12
        if ahead > _MOST_MONTHS_AHEAD * len(digits) ** 2:
            raise ValueError(f"has an ambiguous year: on that date it could be {year - period // 12} or {year}.")
    if now and not -1 <= year - now // 12 <= _MOST_YEARS_AHEAD:
        raise ValueError(f"would be a contract of {year}, which is too far from the row's date.")
    return f"{year}-{month:02}"
