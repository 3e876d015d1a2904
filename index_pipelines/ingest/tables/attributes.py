"""Turns a file with the user's own columns into rows of the `attributes` table."""

import numpy as np
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.names import find_column, plain_name, synonyms
from index_pipelines.ingest.reading.numbers import parse_number
from index_pipelines.ingest.reading.sheet import Cells, Sheet, stacked
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.store.schemas.notation import DecimalMark


def one_row_per_cell(sheet: Sheet) -> Sheet:
    """The sheet with a row for each filled cell. A column that is mostly numbers must be all numbers."""
    dates, ids = (find_column(sheet.headers, name, *synonyms(name)) for name in ("date", "security_id"))
    named, value, text = (find_column(sheet.headers, name) for name in ("attribute", "value", "text"))
    if dates is None or ids is None or (named is not None and (value is None or text is not None)):
        return sheet
    if named is not None and value is not None:
        names = np.array(sheet.texts(named), dtype=object)
        sources = [(name or "value", name, value, np.flatnonzero(names == name)) for name in dict.fromkeys(names)]
    else:
        own = [(at, header) for at, header in enumerate(sheet.headers) if plain_name(header) and at not in (dates, ids)]
        sources = [(header.strip(), plain_name(header), at, np.arange(len(sheet.rows))) for at, header in own]
    parts = []
    for origin, name, at, rows in sources:
        shown = sheet.columns[at].cast(arrow.string())
        numeric = _mostly_numbers(cells.tidy(shown.take(rows), Kind.NUMBER))
        shown = cells.tidy(shown, Kind.NUMBER if numeric else Kind.TEXT)
        numbers = sheet.number_column(at).cast(arrow.string()) if numeric else None
        part = sheet.rebuilt(
            date=sheet.columns[dates], security_id=sheet.columns[ids], attribute=name, value=numbers, text=shown
        )
        # A row that names its attribute can cancel it without a value.
        said = shown.is_valid().to_numpy() | (np.isin(sheet.rows, sheet.cancelled) & (named is not None))
        parts.append((origin, part.take(rows[said[rows]])))
    return stacked(parts) if parts else sheet


def _mostly_numbers(column: Cells) -> bool:
    sample = pc.unique(column).drop_null()[:200].to_pylist()
    numbers = sum(any(parse_number(text, mark) is not None for mark in DecimalMark) for text in sample)
    return 2 * numbers >= len(sample)
