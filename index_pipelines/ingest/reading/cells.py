"""Turns a column of raw cells into a typed column. Nothing is coerced: a cell that does not fit is a problem."""

import re
import unicodedata
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from enum import Enum, auto
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.ingest.reading import dates, numbers
from index_pipelines.rulebook.currencies import canonical_currency
from index_pipelines.store.schemas.columns import DATE_DTYPE, DTYPES, Kind
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark
from index_pipelines.store.schemas.problems import MOST_SHOWN, Defect, Problem, shown

_DASHES = ["-", "--", "---", "\u2013", "\u2014"]
_NEVER_TEXT = ["n/a", "n.a.", "#n/a", "#n/a n/a", "#nv", "#n/d", "<na>", "\\n", *_DASHES]
_MISSING = ["na", "nan", "nat", "null", "none", *_NEVER_TEXT]
# Bloomberg's and Datastream's errors that mean no value. `#N/A Requesting Data...` is not among them, because that
# value exists and is still to come.
_NO_VALUE = r"^(#N/A (Field|Invalid|Real Time|History|Authori|Not|Fld|Sec|N\.A\.|N Ap|Tim|Unknown)|\$\$ER|#ERROR$|#NA$)"
_NO_DATE = (
    r"^([0./-]+|0001-01-01|1899-12-3[01]|1900-01-00|00?[./]0?1[./]1900|0?1/00?/1900|tb[acd]|unknown|not available)"
    r"([ T]0?0:00(:00)?)?$"
)
_FLAGS = dict.fromkeys(["true", "t", "yes", "y", "1", "1.0", "wahr", "vrai"], True) | dict.fromkeys(
    ["false", "f", "no", "n", "0", "0.0", "falsch", "faux"], False
)
_TEXT = pd.StringDtype(na_value=np.nan)
_SPACES = " \t\r\n\u00a0\u202f\u200b\ufeff"

# The problems of one column. Each has its cell's position as its row, and no column name yet.
Faults = list[Problem]


class SettledBy(Enum):
    """The place where the user can say how a file is written, which an error names in its remedy."""

    OPTIONS = auto()
    SETTINGS = auto()

    def remedy(self, setting: str, choices: str) -> str:
        """Words the advice to give a setting, or the option of the same name. The sentence has no full stop."""
        if self is SettledBy.SETTINGS:
            return f"In the home's settings.toml, set {setting} to {choices}"
        return f"Pass --{setting.replace('_', '-')} {choices}"


@dataclass(frozen=True)
class Conventions:
    """The date order and the decimal mark for a file that could be read in two ways. None leaves it to the file."""

    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    settled_by: SettledBy = SettledBy.OPTIONS
    counts_from_1904: bool = False
    """Whether a bare number in a column of dates counts days from 1904. A workbook says that of itself."""

    @property
    def ask_for_date_order(self) -> str:
        return self.settled_by.remedy("date_order", "day-first or month-first")

    @property
    def ask_for_decimal(self) -> str:
        return self.settled_by.remedy("decimal", "point or comma")


def is_text(cells: arrow.ChunkedArray) -> bool:
    """Says whether cells are text, which still has to be parsed."""
    return bool(arrow.types.is_string(cells.type) or arrow.types.is_large_string(cells.type))


def tidy(cells: arrow.ChunkedArray, kind: Kind) -> arrow.ChunkedArray:
    """Trims the text in a column, and makes blanks null.

    `NA` is a value only in a column of text or codes, where it can be a ticker or Namibia.
    """
    if arrow.types.is_dictionary(cells.type):
        cells = cells.cast(cells.type.value_type)
    if arrow.types.is_string_view(cells.type) or cells.null_count == len(cells):
        cells = cells.cast(arrow.string()) if len(cells) > cells.null_count else _nulls(len(cells))
    if not is_text(cells):
        return cells
    # Ids repeat, so it is quicker to check that each distinct id is tidy than to tidy every cell.
    if kind is Kind.TEXT and len(cells) > 10_000:
        texts = arrow.chunked_array([pc.unique(cells)])
        if _tidy_text(texts, kind).equals(texts):
            return cells
    return _tidy_text(cells, kind)


def _tidy_text(cells: arrow.ChunkedArray, kind: Kind) -> arrow.ChunkedArray:
    cells = pc.utf8_trim(cells, _SPACES)
    if kind is Kind.TEXT and not pc.all(pc.string_is_ascii(cells), min_count=0).as_py():
        # macOS writes an accent as a character of its own, which would make one id two.
        texts = pc.unique(cells).drop_null()
        composed = arrow.array([unicodedata.normalize("NFC", text) for text in texts.to_pylist()], cells.type)
        cells = pc.take(composed, pc.index_in(cells, texts))
    blank = pc.is_in(cells, options=_blanks(kind))
    if kind in (Kind.NUMBER, Kind.DATE) and any(pc.any(pc.starts_with(cells, start)).as_py() for start in ("#", "$$")):
        blank = pc.or_kleene(blank, pc.match_substring_regex(cells, _NO_VALUE))
    return pc.if_else(blank, None, cells) if pc.any(blank).as_py() else cells


@cache
def _blanks(kind: Kind) -> pc.SetLookupOptions:
    """Returns the texts that stand for no value in a kind of column."""
    if kind is Kind.TEXT:
        spellings = _NEVER_TEXT
    elif kind is Kind.CODE:
        # NA is the code of Namibia.
        spellings = [word for word in _MISSING if word != "na"]
    else:
        spellings = _MISSING
    blanks = {"", *(cased for word in spellings for cased in (word, word.upper(), word.title()))}
    if kind is not Kind.TEXT:
        blanks |= {"NaN", "NaT"}
    return pc.SetLookupOptions(arrow.array(sorted(blanks)))


def without_placeholders(cells: arrow.ChunkedArray) -> arrow.ChunkedArray:
    """Returns tidied dates with placeholders such as `0000-00-00`, which programs write for no date, made blank."""
    if arrow.types.is_integer(cells.type):
        cells = cells.cast(arrow.string())
    if not is_text(cells):
        return cells
    return pc.if_else(pc.match_substring_regex(cells, _NO_DATE, ignore_case=True), None, cells)


def _nulls(length: int) -> arrow.ChunkedArray:
    return arrow.chunked_array([arrow.nulls(length, arrow.string())])


def blank_column(kind: Kind, length: int) -> pd.Series:
    """Returns a typed column of blanks, for a column that the file leaves out."""
    if kind not in DTYPES:
        return pd.Series(arrow.nulls(length, arrow.large_string()), dtype=_TEXT, copy=False)
    if kind is Kind.FLAG:
        return pd.Series(pd.arrays.BooleanArray(np.zeros(length, bool), np.ones(length, bool)), copy=False)
    return pd.Series(np.full(length, np.array(None, DTYPES[kind])), copy=False)


def distinct(cells: arrow.ChunkedArray) -> Iterator[str]:
    """Yields a text column's different values, in the order that they first appear. In a long column, some repeat."""
    if is_text(cells):
        # The column is read in slices, because most callers stop within the first rows.
        for start in range(0, len(cells), 50_000):
            yield from pc.unique(cells.slice(start, 50_000)).drop_null().to_pylist()


def with_date_order(conventions: Conventions, columns: list[arrow.ChunkedArray]) -> Conventions:
    """Returns the conventions with the date order that a file's date columns agree on, if the user gave none.

    One program wrote the whole file, so a column that proves the order settles it for the others.
    """
    orders = {
        dates.settled_order(pc.unique(column).drop_null().to_pylist()) for column in columns if is_text(column)
    } - {None}
    if len(orders) == 1 and not conventions.date_order:
        return replace(conventions, date_order=orders.pop())
    return conventions


def typed(cells: arrow.ChunkedArray, kind: Kind, conventions: Conventions) -> tuple[pd.Series, Faults]:
    """Returns a tidied column as values of its kind, and the faults found. A cell that cannot be read becomes blank."""
    try:
        if kind is Kind.DATE:
            return _as_dates(cells, conventions)
        if kind is Kind.NUMBER:
            return _as_numbers(cells, conventions)
        if kind is Kind.FLAG:
            texts = cells.cast(arrow.string())
            return _parse_distinct(
                texts, lambda text: _FLAGS.get(text.lower()), "boolean", "is neither true nor false."
            )
        return _as_text(cells, kind)
    except (arrow.ArrowException, ValueError, OverflowError):
        return blank_column(kind, len(cells)), [Problem(0, "", f"holds {cells.type} values. Store it as {kind}.")]


def _parse_distinct(
    cells: arrow.ChunkedArray, read: Callable[[str], Any], dtype: Any, complaint: str
) -> tuple[pd.Series, Faults]:
    """Parses each different text in a column once. `read` returns None for a bad text, which gets the `complaint`."""
    texts = pc.unique(cells).drop_null()
    # A blank cell gets the code after the last text, which is why the lists below have an extra item.
    codes = pc.index_in(cells, texts).fill_null(len(texts)).to_numpy()
    values = [read(text) for text in texts.to_pylist()]
    is_bad = np.array([*(value is None for value in values), False])
    faults = [
        Problem(int(position), "", f"{shown(cells[position])} {complaint}")
        for position in np.flatnonzero(is_bad[codes])[: MOST_SHOWN + 1]
    ]
    return pd.Series(pd.array([*values, None], dtype=dtype).take(codes)), faults


def _first_ambiguous(
    cells: arrow.ChunkedArray, is_ambiguous: Callable[[str], bool], why: str, defect: Defect
) -> Faults:
    """Returns a fault for the first cell that is ambiguous, if there is one."""
    text = next(filter(is_ambiguous, distinct(cells)), None)
    return (
        []
        if text is None
        else [Problem(pc.index(cells, text).as_py(), "", f"{shown(text)} is ambiguous: {why}", defect)]
    )


def _as_text(cells: arrow.ChunkedArray, kind: Kind) -> tuple[pd.Series, Faults]:
    """Returns a column as text, words, codes or currencies."""
    if arrow.types.is_floating(cells.type):
        cells = pc.if_else(pc.is_nan(cells), None, cells).cast(arrow.int64())
    if arrow.types.is_boolean(cells.type):
        raise arrow.ArrowInvalid
    cells = cells.cast(arrow.large_string())
    if kind is Kind.TEXT:
        return pd.Series(cells, dtype="str"), []
    readers: dict[Kind, Callable[[str], str]] = {
        Kind.WORD: lambda text: re.sub(r"[\s-]+", "_", text.lower()),
        Kind.CODE: str.upper,
        Kind.CURRENCY: canonical_currency,
    }
    return _parse_distinct(cells, readers[kind], "str", "")


def _as_dates(cells: arrow.ChunkedArray, conventions: Conventions) -> tuple[pd.Series, Faults]:
    """Returns a column as dates, and the faults found."""
    if arrow.types.is_timestamp(cells.type):
        cells = (pc.local_timestamp(cells) if cells.type.tz else cells).cast(arrow.date32())
    if arrow.types.is_date(cells.type):
        return pd.Series(cells.cast(arrow.timestamp("us")).to_numpy(), copy=False), []
    cells = cells.cast(arrow.string())
    texts = pc.unique(cells).drop_null().to_pylist()
    order = conventions.date_order or dates.settled_order(texts)
    expected = f"{order} date" if order else "date"
    complaint = f"is not a {expected}. Write it as YYYY-MM-DD."
    parse = partial(dates.parse_date, order=order, counts_from_1904=conventions.counts_from_1904)
    values, faults = _parse_distinct(cells, parse, DATE_DTYPE, complaint)
    if order is None and any(map(dates.needs_order, texts)):
        why = f"every date fits both orders. {conventions.ask_for_date_order}, or write YYYY-MM-DD."
        faults += _first_ambiguous(cells, dates.needs_order, why, Defect.DATE_ORDER)
    return values, faults


def _as_numbers(cells: arrow.ChunkedArray, conventions: Conventions) -> tuple[pd.Series, Faults]:
    """Returns a column as numbers, and the faults found."""
    mark = conventions.decimal
    if arrow.types.is_boolean(cells.type):
        raise arrow.ArrowInvalid
    if cells.type == arrow.float32() or arrow.types.is_decimal(cells.type):
        # The values go through text, so that 93.02 stays 93.02 rather than its nearest 32-bit value.
        cells = cells.cast(arrow.string())
        mark = DecimalMark.POINT
    if not is_text(cells):
        return pd.Series(cells.cast(arrow.float64(), safe=False).to_numpy(), copy=False), []
    if mark is DecimalMark.POINT:
        try:
            return pd.Series(cells.cast(arrow.float64()).to_numpy(), copy=False), []
        except arrow.ArrowInvalid:
            pass
    expected = f"number with a decimal {mark}" if mark else "number"
    complaint = f"is not a {expected}. Correct it."
    values, faults = _parse_distinct(
        cells, lambda text: numbers.parse_number(text, mark or DecimalMark.POINT), "float64", complaint
    )
    if mark is None:
        why = f"the mark could be decimal or group thousands. {conventions.ask_for_decimal}."
        faults += _first_ambiguous(cells, numbers.needs_mark, why, Defect.DECIMAL_MARK)
    return values, faults
