"""Reads xlsx and xls. Cells become text, so that a workbook goes the same way as a CSV file."""

import datetime as dt
import io
import re
import warnings
from collections.abc import Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, cast

import numpy as np
import openpyxl
import xlrd

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading import limits
from index_pipelines.ingest.reading.names import heading_score
from index_pipelines.ingest.reading.sheet import HEADER_WITHIN, Sheet, column_of

_MOST_ROWS = 1_048_576

# Each cell as it is shown, and as a number that either decimal mark reads the same.
_Row = list[tuple[str, str]]
# Rows of cells, each a value and its number format.
_Values = Iterable[list[tuple[Any, str]]]


def read_workbook(source: str, content: bytes) -> list[tuple[str, Sheet]]:
    """Each visible worksheet that is not empty, with its name."""
    is_old = not content.startswith(b"PK")
    try:
        with warnings.catch_warnings(action="ignore"):
            pages = [(name, _rows(source, cells, len(content))) for name, cells in (_xls if is_old else _xlsx)(content)]
    except InputError:
        raise
    except Exception:  # The libraries let through whatever a damaged part raises.
        fault = (
            "is damaged or has a password: it cannot be read as xls"
            if is_old
            else "is damaged: it cannot be read as xlsx"
        )
        raise InputError(f"{source} {fault}. Save it again, or as CSV.") from None
    if not (sheets := [(name, replace(_sheet(rows), page=name)) for name, rows in pages if rows]):
        raise InputError(f"{source} is empty. Export or download it again.")
    return sheets


def _xlsx(content: bytes) -> Iterator[tuple[str, _Values]]:
    for page in openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True).worksheets:
        if page.sheet_state == "visible":
            # Some programs state a sheet's size wrongly.
            cast(Any, page).reset_dimensions()
            yield page.title, ([(cell.value, cell.number_format or "") for cell in cells] for cells in page.iter_rows())


def _xls(content: bytes) -> Iterator[tuple[str, _Values]]:
    book = xlrd.open_workbook(file_contents=content, formatting_info=True, ragged_rows=True, logfile=io.StringIO())

    def read(cell: Any) -> tuple[Any, str]:
        if cell.ctype == xlrd.XL_CELL_DATE:
            moment = xlrd.xldate_as_datetime(cell.value, book.datemode)
            return (moment if cell.value >= 1 else moment.time()), ""
        if cell.ctype == xlrd.XL_CELL_NUMBER:
            style = book.format_map.get(book.xf_list[cell.xf_index].format_key)
            return cell.value, style.format_str if style else ""
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value], ""
        return (bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value or None), ""

    for page in book.sheets():
        if not page.visibility:
            yield page.name, (list(map(read, cells)) for cells in page.get_rows())


def _rows(source: str, page: _Values, size: int) -> dict[int, _Row]:
    rows, width, seen = {}, 0, 0
    for number, cells in enumerate(page, start=1):
        if number > _MOST_ROWS:
            raise limits.too_large(source, "the number of rows", _MOST_ROWS)
        limits.require_shape(source, 1 + (seen := seen + len(cells)) // 10, 10, size * 4)
        row = [("", "") if value is None else _cell(value, style) for value, style in cells]
        while row and not row[-1][0].strip():
            row.pop()
        if row:
            rows[number], width = row, max(width, len(row))
            limits.require_shape(source, len(rows), width, size * 4)
    return rows


def _cell(value: Any, style: str) -> tuple[str, str]:
    if isinstance(value, bool):
        return str(value).upper(), str(value).upper()
    if isinstance(value, dt.date):
        text = value.isoformat()[:19].removesuffix("T00:00:00")
        return text, text
    if not isinstance(value, int | float) or not np.isfinite(float(value)):
        return str(value), str(value)
    number = Decimal(repr(value))
    sign, digits, exponent = number.scaleb(2 if "%" in style else 0).as_tuple()
    exact = f"{'-' * sign}{''.join(map(str, digits))}e{exponent}{'%' * ('%' in style)}"
    shown = str(int(value)) if value == int(value) else repr(value)
    # An id such as 0700 is often a number that its format pads.
    return shown.zfill(len(style)) if re.fullmatch("0+", style) else shown, exact


def _sheet(rows: dict[int, _Row]) -> Sheet:
    early = {number: [shown for shown, _ in rows[number]] for number in list(rows)[:HEADER_WITHIN]}
    header = max(early, key=lambda number: (heading_score(early[number]), sum(map(bool, early[number])), -number))
    body = {number: row for number, row in rows.items() if number > header}
    width = max(len(row) for row in (rows[header], *body.values()))
    shown, exact = (
        [column_of([row[at][side] if at < len(row) else "" for row in body.values()], 0) for at in range(width)]
        for side in (0, 1)
    )
    headers = early[header] + [""] * (width - len(early[header]))
    title = [cells for number, cells in early.items() if number < header]
    return Sheet(headers, shown, np.array(list(body), dtype=np.int64), header, title=title, numbers=exact)
