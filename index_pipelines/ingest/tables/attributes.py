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
    """Returns a sheet of attributes with a row for each filled cell.

    An attribute whose values are mostly numbers is read as numbers, so any other value in it is refused later.
    """
    dates = find_column(sheet.headers, "date", *synonyms("date"))
    ids = find_column(sheet.headers, "security_id", *synonyms("security_id"))
    name_column = find_column(sheet.headers, "attribute")
    value_column = find_column(sheet.headers, "value")
    text_column = find_column(sheet.headers, "text")
    if dates is None or ids is None:
        return sheet
    # Each source is one attribute: the header that errors name, the attribute's name, its column, and its rows.
    if name_column is None:
        sources = [
            (header.strip(), plain_name(header), position, np.arange(len(sheet.rows)))
            for position, header in enumerate(sheet.headers)
            if plain_name(header) and position not in (dates, ids)
        ]
    elif value_column is not None and text_column is None:
        names = np.array(sheet.texts(name_column), dtype=object)
        sources = [
            (name or "value", name, value_column, np.flatnonzero(names == name)) for name in dict.fromkeys(names)
        ]
    else:
        # The sheet already has the form in which attributes are stored.
        return sheet
    sheet.note_all_read(date=dates, security_id=ids, attribute=name_column)
    parts = []
    for origin, name, position, rows in sources:
        sheet.note_read(position, f"attributes.{name}" if name_column is None else "value")
        texts = sheet.columns[position].cast(arrow.string())
        is_numeric = _mostly_numbers(cells.tidy(texts.take(rows), Kind.NUMBER))
        texts = cells.tidy(texts, Kind.NUMBER if is_numeric else Kind.TEXT)
        numbers = sheet.number_column(position).cast(arrow.string()) if is_numeric else None
        part = sheet.rebuilt(
            date=sheet.columns[dates], security_id=sheet.columns[ids], attribute=name, value=numbers, text=texts
        )
        # A row that names its attribute can cancel it without a value.
        is_kept = texts.is_valid().to_numpy() | (np.isin(sheet.rows, sheet.cancelled) & (name_column is not None))
        parts.append((origin, part.take(rows[is_kept[rows]])))
    return stacked(parts) if parts else sheet


def _mostly_numbers(column: Cells) -> bool:
    """Says whether at least half of a column's first 200 different values are numbers."""
    sample = pc.unique(column).drop_null()[:200].to_pylist()
    numbers = sum(any(parse_number(text, mark) is not None for mark in DecimalMark) for text in sample)
    return 2 * numbers >= len(sample)
