"""What a file is turned into, and what its user has said about it."""

import datetime as dt
import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from itertools import islice

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from index_pipelines.errors import InputError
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
    """What a file does not say itself."""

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
    """The file's header for each of some columns of ours."""
    ignored: Sequence[str] = ()


class UnknownTableError(InputError):
    """Neither a file's name nor its layout says what it holds."""


@dataclass(frozen=True)
class Part:
    """A sheet in one of our own tables' layouts. `finish` completes its rows once they are typed."""

    table: str
    sheet: Sheet
    finish: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    rulebook: IndexRules | None = None
    adds_only: bool = False


def date_column(sheet: Sheet) -> int | None:
    """The column of dates. pandas leaves it without a name."""
    found = find_column(sheet.headers, "date", *synonyms("date"))
    unnamed = bool(sheet.headers) and squashed(sheet.headers[0]) in ("", "unnamed0", "indexlevel0")
    return 0 if found is None and unnamed else found


def filled_rows(column: Cells) -> Ints:
    """The rows in which a column of numbers has one."""
    column = cells.tidy(column, Kind.NUMBER)
    blank = pc.is_null(column, nan_is_null=True)
    if cells.is_text(column):
        blank = pc.or_kleene(blank, pc.equal(column, "."))
    return np.flatnonzero(~blank.to_numpy())


def is_all_words(sheet: Sheet, at: int) -> bool:
    """Whether a column has text and no number, as one of remarks has."""
    texts = list(islice(cells.distinct(cells.tidy(sheet.number_column(at), Kind.NUMBER)), 200))
    numbers = (parse_number(text, mark) for text in texts for mark in DecimalMark)
    return any(text[0].isalpha() for text in texts) and all(number is None for number in numbers)


def numbers_in(sheet: Sheet, at: int, conventions: Conventions) -> Floats:
    """A column's numbers, for a first look. What is none is NaN here, and is refused when its table is built."""
    column = cells.tidy(sheet.number_column(at), Kind.NUMBER)
    mark = conventions.decimal or settled_mark(islice(cells.distinct(column), 10_000)) or DecimalMark.POINT
    return cells.typed(column, Kind.NUMBER, replace(conventions, decimal=mark))[0].to_numpy(float, copy=True)


def days_in(sheet: Sheet, at: int, conventions: Conventions) -> pd.Series:
    """The same, of dates."""
    return cells.typed(cells.tidy(sheet.columns[at], Kind.DATE), Kind.DATE, conventions)[0]


def exact(number: float) -> str | None:
    """A number as text that either decimal mark reads the same."""
    if math.isnan(number):
        return None
    sign, digits, exponent = Decimal(f"{number:.15g}").as_tuple()
    return f"{'-' * sign}{''.join(map(str, digits))}e{exponent}"


def ticker_in(file_name: str) -> str | None:
    """The one word of a file's name that is in capitals, as in WRB.csv or daily_adjusted_BRK-B.csv."""
    stem = re.sub(r"(\.(csv|tsv|txt|xlsx?|parquet|gz|zip))+$", "", file_name, flags=re.IGNORECASE)
    words = [
        word
        for word in re.split(r"[\s_()]+", stem)
        if re.fullmatch(r"\^?[A-Z\d][A-Z\d.=-]*", word) and re.search("[A-Z]", word)
    ]
    words = [word for word in words if not table_named(word)]
    return words[0] if len(words) == 1 else None


def stated_above(sheet: Sheet, *labels: str) -> str | None:
    """What a line above the header, such as `Currency: USD`, gives for the first of some labels."""
    stated: dict[str, str] = {}
    for row in sheet.title:
        label, *values = [part.strip() for cell in row for part in cell.split(":", 1) if part.strip()] or [""]
        stated |= {squashed(label): values[0]} if values else {}
    return next((stated[label] for label in map(squashed, labels) if label in stated), None)


def slug(name: str) -> str:
    """A name as an index's id."""
    return re.sub(r"[^a-z0-9]+", "-", name.lower().replace("&", "")).strip("-")[:64]
