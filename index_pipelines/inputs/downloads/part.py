"""What a file is turned into, and what its user has said about it."""

import re
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyarrow.compute as pc

from index_pipelines.inputs.reading import cells
from index_pipelines.inputs.reading.names import find_column, squashed, synonyms, table_named
from index_pipelines.inputs.reading.sheet import Cells, Sheet
from index_pipelines.inputs.tables.columns import Kind
from index_pipelines.market.arrays import Ints
from index_pipelines.rulebook.model import AnyRulebook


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


@dataclass(frozen=True)
class Part:
    """A sheet in one of our own tables' layouts. `finish` completes its rows once they are typed."""

    table: str
    sheet: Sheet
    finish: Callable[[pd.DataFrame], pd.DataFrame] = lambda rows: rows
    rulebook: AnyRulebook | None = None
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


def ticker_in(file_name: str) -> str | None:
    """The one word of a file's name that is in capitals, as in WRB.csv or daily_adjusted_BRK-B.csv."""
    stem = re.sub(r"(\.(csv|tsv|txt|xlsx|parquet|gz|zip))+$", "", file_name, flags=re.IGNORECASE)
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
