"""Reads xlsx. Cells become text, so that a workbook goes the same way as a CSV file."""

import datetime as dt
import io
import re
import warnings
from decimal import Decimal
from typing import Any

import numpy as np
import openpyxl

from index_pipelines.errors import InputError
from index_pipelines.inputs.reading import limits
from index_pipelines.inputs.reading.names import header_score
from index_pipelines.inputs.reading.sheet import HEADER_WITHIN, Sheet, column_of

_MOST_ROWS = 1_048_576

# Each cell as it is shown, and as a number that either decimal mark reads the same.
_Row = list[tuple[str, str]]


def read_workbook(source: str, content: bytes) -> list[tuple[str, Sheet]]:
    """Each visible worksheet that is not empty, with its name."""
    try:
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            pages = [
                (page.title, _rows(source, page, len(content)))
                for page in book.worksheets
                if page.sheet_state == "visible"
            ]
    except InputError:
        raise
    except Exception:  # The library lets through whatever a damaged part raises.
        raise InputError(f"{source} is damaged: it cannot be read as xlsx. Save it again, or as CSV.") from None
    if not (sheets := [(name, _sheet(rows)) for name, rows in pages if rows]):
        raise InputError(f"{source} is empty. Export or download it again.")
    return sheets


def _rows(source: str, page: Any, size: int) -> dict[int, _Row]:
    # Some programs state a sheet's size wrongly.
    page.reset_dimensions()
    rows, width, seen = {}, 0, 0
    for number, cells in enumerate(page.iter_rows(), start=1):
        if number > _MOST_ROWS:
            raise limits.too_large(source, "the number of rows", _MOST_ROWS)
        limits.require_shape(source, 1 + (seen := seen + len(cells)) // 10, 10, size * 4)
        row = [("", "") if cell.value is None else _cell(cell.value, cell.number_format or "") for cell in cells]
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
        return value.isoformat()[:10], value.isoformat()[:10]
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
    header = max(early, key=lambda number: (header_score(early[number]), sum(map(bool, early[number])), -number))
    body = {number: row for number, row in rows.items() if number > header}
    width = max(len(row) for row in (rows[header], *body.values()))
    shown, exact = (
        [column_of([row[at][side] if at < len(row) else "" for row in body.values()], 0) for at in range(width)]
        for side in (0, 1)
    )
    headers = early[header] + [""] * (width - len(early[header]))
    title = [cells for number, cells in early.items() if number < header]
    return Sheet(headers, shown, np.array(list(body), dtype=np.int64), header, title=title, numbers=exact)
