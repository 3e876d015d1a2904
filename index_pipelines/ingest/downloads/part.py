"""The parts that a file is turned into, the user's hints about the file, and helpers that all layouts share."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from enum import Enum, auto
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import find_column, squashed, synonyms, table_named
from index_pipelines.ingest.reading.numbers import parse_number, settled_mark
from index_pipelines.ingest.reading.sheet import Cells, Sheet
from index_pipelines.market.arrays import Floats, Ints
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.store.schemas.notation import DecimalMark


@dataclass(frozen=True)
class Hints:
    """The options of `load` that say what a file does not say itself. Most fields are named after their option."""

    table: str | None = None
    security: str | None = None
    index: str | None = None
    adjusted_for: str | None = None
    variant: str | None = None
    currency: str | None = None
    column: str | None = None
    rate_id: str | None = None
    unit: str | None = None
    date: dt.date | None = None
    mapping: Mapping[str, str] = field(default_factory=dict)
    """The header in the file for each of some table columns, from `--map`."""
    ignored: Sequence[str] = ()
    """The headers of the columns to leave out, from `--ignore`."""
    where: Mapping[str, Sequence[str]] = field(default_factory=dict)
    """For some headers, the values of the rows to keep, from `--where`."""
    units: Mapping[str, str] = field(default_factory=dict)
    """The unit of each of some table columns, from `--unit COLUMN=UNIT`."""
    timezone: str | None = None


class IdSource(Enum):
    """Where the id of a file's security, index or rate came from, which says how far the id can be trusted."""

    GIVEN = auto()
    """An option or a column of ids gave it."""
    STATED = auto()
    """The file labels it as the thing's ticker, name or code."""
    GUESSED = auto()
    """It is a word in the file's name, a heading or a header."""
    DEFAULT = auto()
    """Nothing in the file identifies the thing."""


@dataclass(frozen=True)
class Part:
    """A sheet with the columns of one input table. `finish` completes the rows once they have their types."""

    table: str
    sheet: Sheet
    finish: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    rulebook: IndexRules | None = None
    """For a fund's holdings, the rulebook of the index that shadows the fund."""
    adds_only: bool = False
    """Whether the rows only add new securities, and never replace a stored one."""
    id_source: IdSource = IdSource.GIVEN


def date_column(sheet: Sheet) -> int | None:
    """Returns the position of the date column, or None.

    An unnamed first column counts, as pandas writes its index so.
    """
    position = find_column(sheet.headers, "date", *synonyms("date"))
    first_is_unnamed = bool(sheet.headers) and squashed(sheet.headers[0]) in ("", "unnamed0", "indexlevel0")
    return 0 if position is None and first_is_unnamed else position


def filled_rows(column: Cells) -> Ints:
    """Returns the positions at which a column of numbers is not blank. A lone full stop, as FRED writes, is blank."""
    column = cells.tidy(column, Kind.NUMBER)
    blank = pc.is_null(column, nan_is_null=True)
    if cells.is_text(column):
        blank = pc.or_kleene(blank, pc.equal(column, "."))
    return np.flatnonzero(~blank.to_numpy())


def is_all_words(sheet: Sheet, position: int) -> bool:
    """Says whether a column has words and no number, as a column of remarks does."""
    texts = list(islice(cells.distinct(cells.tidy(sheet.number_column(position), Kind.NUMBER)), 200))
    numbers = (parse_number(text, mark) for text in texts for mark in DecimalMark)
    return any(text[0].isalpha() for text in texts) and all(number is None for number in numbers)


def numbers_in(sheet: Sheet, position: int, conventions: Conventions) -> Floats:
    """Returns a column's numbers, for a first look. A bad cell is NaN here, and is refused when the table is built."""
    column = cells.tidy(sheet.number_column(position), Kind.NUMBER)
    mark = conventions.decimal or settled_mark(islice(cells.distinct(column), 10_000)) or DecimalMark.POINT
    return cells.typed(column, Kind.NUMBER, replace(conventions, decimal=mark))[0].to_numpy(float, copy=True)


def days_in(sheet: Sheet, position: int, conventions: Conventions) -> pd.Series:
    """Returns a column's dates, for a first look. A bad cell is NaT here, and is refused when the table is built."""
    conventions = replace(conventions, counts_from_1904=sheet.counts_from_1904)
    return cells.typed(cells.tidy(sheet.columns[position], Kind.DATE), Kind.DATE, conventions)[0]


def exact(number: float) -> str | None:
    """Returns a number as text that reads the same under either decimal mark, such as `1234e-2` for 12.34."""
    if math.isnan(number):
        return None
    sign, digits, exponent = Decimal(f"{number:.15g}").as_tuple()
    return f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}"


def ticker_in(file_name: str) -> str | None:
    """Returns the only word in capitals in a file's name, as in WRB.csv or daily_adjusted_BRK-B.csv, or None."""
    stem = re.sub(r"(\.(csv|tsv|txt|xlsx?|parquet|gz|zip))+$", "", file_name, flags=re.IGNORECASE)
    words = [
        word
        for word in re.split(r"[\s_()]+", stem)
        if re.fullmatch(r"\^?[A-Z\d][A-Z\d.=-]*", word) and re.search("[A-Z]", word)
    ]
    words = [word for word in words if not table_named(word)]
    return words[0] if len(words) == 1 else None


def without_dates(file_name: str) -> str:
    """Returns a file's name with a `*` for each date in it, so that the files of one daily feed have the same name."""
    return re.sub(
        r"(?<!\d)(\d{4}[-._]?\d\d[-._]?\d\d([-._T]?\d{4,6})?|\d\d?[-._]\d\d?[-._]\d{2,4})(?!\d)", "*", file_name
    )


def stated_above(sheet: Sheet, *labels: str) -> str | None:
    """Returns the value that a line above the header, such as `Currency: USD`, has for the first of some labels."""
    stated: dict[str, str] = {}
    for row in sheet.title:
        pieces = [piece.strip() for cell in row for piece in cell.split(":", 1) if piece.strip()]
        if len(pieces) > 1:
            label, value = pieces[:2]
            stated[squashed(label)] = value
    return next((stated[label] for label in map(squashed, labels) if label in stated), None)


def slug(name: str) -> str:
    """Returns a name in the form of an index id, such as `sp-500` for `S&P 500`."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower().replace("&", "")).strip("-")[:64]
