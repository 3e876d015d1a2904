"""Reads xlsx and xls workbooks. Cells become text, so that a workbook is then read in the same way as a CSV file."""

import datetime as dt
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from decimal import Decimal
from typing import Any, NamedTuple, cast

import numpy as np
import openpyxl
import xlrd
from openpyxl.utils.datetime import MAC_EPOCH

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading import limits
from index_pipelines.ingest.reading.names import heading_score
from index_pipelines.ingest.reading.sheet import HEADER_WITHIN, Sheet, column_of
from index_pipelines.store.schemas.problems import Defect, Problem

_MOST_ROWS = 1_048_576

# Each cell as it is shown, and as a number that either decimal mark reads the same.
_Row = list[tuple[str, str]]
# Rows of cells, each a value and its number format.
_Values = Iterable[list[tuple[Any, str]]]

# This stands for a formula that has never been calculated. No cell can hold it, as XML has no such character.
_UNSAVED = "\0"
_UNSAVED_MESSAGE = "is a formula with no saved value. Open the workbook in a spreadsheet program, and save it again."


class _Page(NamedTuple):
    """One worksheet, whose rows have not been read yet."""

    name: str
    is_hidden: bool
    counts_from_1904: bool
    rows: _Values


def read_workbook(source: str, content: bytes, notify: Callable[[str], None]) -> list[tuple[str, Sheet]]:
    """Returns the name and the sheet of each visible worksheet that is not empty."""
    is_xls = not content.startswith(b"PK")
    read_pages = _xls_pages if is_xls else _xlsx_pages
    try:
        with warnings.catch_warnings(action="ignore"):
            pages = list(read_pages(content))
            visible = [(page, _filled_rows(source, page.rows, len(content))) for page in pages if not page.is_hidden]
    except InputError:
        raise
    except Exception:  # The libraries let through whatever a damaged part raises.
        if is_xls:
            fault = "is damaged or has a password: it cannot be read as xls"
        else:
            fault = "is damaged: it cannot be read as xlsx"
        raise InputError(f"{source} {fault}. Save it again, or as CSV.") from None
    for page in pages:
        if page.is_hidden:
            notify(f"Skipped {source} [{page.name}]: the sheet is hidden. Unhide it to have it read.")
    sheets = [
        (page.name, replace(_sheet_of_rows(rows), page=page.name, counts_from_1904=page.counts_from_1904))
        for page, rows in visible
        if rows
    ]
    if not sheets:
        raise InputError(f"{source} is empty. Export or download it again.")
    return sheets


def _xlsx_pages(content: bytes) -> Iterator[_Page]:
    """Yields each worksheet of an xlsx file."""
    book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        parts = [name for name in archive.namelist() if "worksheets/" in name]
        has_formulas = any(re.search(rb"<(\w+:)?f[ >/]", archive.read(name)) for name in parts)
        # A library that calculates nothing asks for this, and may save a 0 for every formula meanwhile.
        is_uncalculated = bool(re.search(rb'fullCalcOnLoad="(1|true)"', archive.read("xl/workbook.xml")))
    # The library gives either the saved values or the formulas, so a workbook with formulas is read twice.
    with_formulas = openpyxl.load_workbook(io.BytesIO(content), read_only=True) if has_formulas else None

    def cells_of(page: Any) -> Any:
        # Some programs state a sheet's size wrongly.
        page.reset_dimensions()
        return page.iter_rows()

    def value_of(saved: Any, written: Any) -> Any:
        # A formula that gives an empty text has no value either, but its cell has the type of a text.
        lacks_value = (saved.value is None and saved.data_type != "str") or (saved.value == 0 and is_uncalculated)
        return _UNSAVED if written.data_type == "f" and lacks_value else saved.value

    def rows_of(page: Any) -> _Values:
        if with_formulas is None:
            for cells in cells_of(page):
                yield [(cell.value, cell.number_format or "") for cell in cells]
            return
        for cells, formulas in zip(cells_of(page), cells_of(with_formulas[page.title]), strict=True):
            pairs = zip(cells, formulas, strict=True)
            yield [(value_of(saved, written), saved.number_format or "") for saved, written in pairs]

    for page in book.worksheets:
        yield _Page(page.title, page.sheet_state != "visible", cast(Any, book).epoch == MAC_EPOCH, rows_of(page))


def _xls_pages(content: bytes) -> Iterator[_Page]:
    """Yields each worksheet of an xls file."""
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
        if cell.ctype == xlrd.XL_CELL_BOOLEAN:
            return bool(cell.value), ""
        return cell.value or None, ""

    for page in book.sheets():
        rows = (list(map(read, cells)) for cells in page.get_rows())
        yield _Page(page.name, bool(page.visibility), book.datemode == 1, rows)


def _filled_rows(source: str, page: _Values, size: int) -> dict[int, _Row]:
    """Returns the rows of a worksheet that are not blank, by row number. `size` is the file's size in bytes."""
    rows = {}
    width = 0
    cells_seen = 0
    for number, cells in enumerate(page, start=1):
        if number > _MOST_ROWS:
            raise limits.too_large(source, "the number of rows", _MOST_ROWS)
        # Blank cells cost time too, so all the cells read so far are checked, as if they were in rows of ten.
        cells_seen += len(cells)
        limits.require_shape(source, 1 + cells_seen // 10, 10, size * 4)
        row = [("", "") if value is None else _cell_texts(value, style) for value, style in cells]
        while row and not row[-1][0].strip():
            row.pop()
        if row:
            rows[number] = row
            width = max(width, len(row))
            limits.require_shape(source, len(rows), width, size * 4)
    return rows


def _cell_texts(value: Any, style: str) -> tuple[str, str]:
    """Returns a cell as two texts: as it is shown, and as a number that reads the same under either decimal mark."""
    if isinstance(value, bool):
        return str(value).upper(), str(value).upper()
    if isinstance(value, dt.date):
        text = value.isoformat()[:19].removesuffix("T00:00:00")
        return text, text
    if not isinstance(value, int | float) or not np.isfinite(float(value)):
        return str(value), str(value)
    number = Decimal(repr(value))
    is_percent = "%" in style
    sign, digits, exponent = number.scaleb(2 if is_percent else 0).as_tuple()
    exact = f"{'-' if sign else ''}{''.join(map(str, digits))}e{exponent}{'%' if is_percent else ''}"
    shown = str(int(value)) if value == int(value) else repr(value)
    if re.fullmatch("0+", style):
        # An id such as 0700 is often a number that its format pads with zeros.
        shown = shown.zfill(len(style))
    return shown, exact


def _sheet_of_rows(rows: dict[int, _Row]) -> Sheet:
    """Returns a worksheet's rows as a sheet. The header is the row near the top with the most known column names."""
    unsaved_cells = [
        (number, position) for number, row in rows.items() for position, cell in enumerate(row) if cell[0] == _UNSAVED
    ]
    for number, position in unsaved_cells:
        rows[number][position] = ("", "")
    first_rows = {number: [shown for shown, _ in rows[number]] for number in list(rows)[:HEADER_WITHIN]}
    header_row = max(
        first_rows, key=lambda number: (heading_score(first_rows[number]), sum(map(bool, first_rows[number])), -number)
    )
    body = {number: row for number, row in rows.items() if number > header_row}
    width = max(len(row) for row in (rows[header_row], *body.values()))
    shown, exact = (
        [
            column_of([row[position][side] if position < len(row) else "" for row in body.values()], 0)
            for position in range(width)
        ]
        for side in (0, 1)
    )
    headers = first_rows[header_row] + [""] * (width - len(first_rows[header_row]))
    title = [cells for number, cells in first_rows.items() if number < header_row]
    problems = [
        Problem(number, headers[position].strip() or str(position + 1), _UNSAVED_MESSAGE, Defect.UNSAVED_FORMULA)
        for number, position in unsaved_cells
        if number >= header_row
    ]
    row_numbers = np.array(list(body), dtype=np.int64)
    return Sheet(headers, shown, row_numbers, header_row, problems=problems, title=title, numbers=exact)
