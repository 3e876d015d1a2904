"""Puts a revision's files into one Excel workbook, with a sheet for each. It is made on request, and is not stored."""

import csv
import datetime as dt
import io
import json
from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

from openpyxl import Workbook
from openpyxl.cell import WriteOnlyCell
from openpyxl.cell.cell import ILLEGAL_CHARACTERS_RE
from openpyxl.utils import get_column_letter

from index_pipelines.errors import NotFoundError
from index_pipelines.publish.csv_text import FORMULA_STARTS
from index_pipelines.store.published import MANIFEST
from index_pipelines.wording import listed

WORKBOOK = "workbook.xlsx"
WORKBOOK_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"
_MOST_ROWS = 1_048_576
# An id such as 0005 or 12345E105 must stay text, so the type of a cell goes by its column.
_TEXT_COLUMNS = {
    "name",
    "currency",
    "variant",
    "kind",
    "cause",
    "isin",
    "ticker",
    "exchange",
    "change",
    "part",
    "against",
}


def as_workbook(contents: Mapping[str, bytes]) -> bytes:
    """Returns a workbook of the CSV files and the manifest among some files, with the levels first."""
    facts = json.loads(contents[MANIFEST])
    # A workbook that only lacked some sheets would be taken for the whole revision.
    if missing := [name for name in facts["files"] if name not in contents]:
        raise NotFoundError(
            f"the workbook of {facts['date']} needs {listed(missing)}, which the publisher has moved to an archive. "
            "Ask for them, or take the other files one by one."
        )
    workbook = Workbook(write_only=True)
    for name in sorted(contents, key=lambda name: (name != "levels.csv", name)):
        if name.endswith(".csv"):
            header, *rows = csv.reader(io.StringIO(contents[name].decode(), newline=""))
            for number, start in enumerate(range(0, len(rows) or 1, _MOST_ROWS - 1), 1):
                title = name.removesuffix(".csv") + (f" {number}" if number > 1 else "")
                _add_sheet(workbook, title, header, rows[start : start + _MOST_ROWS - 1])
    rows = [
        [name, value if isinstance(value, str) else json.dumps(value)]
        for name, value in facts.items()
        if name != "files"
    ]
    _add_sheet(workbook, "manifest", ["field", "value"], rows)
    file = io.BytesIO()
    workbook.save(file)
    return file.getvalue()


def _add_sheet(workbook: Workbook, title: str, header: list[str], rows: list[list[str]]) -> None:
    sheet = workbook.create_sheet(title)
    sheet.freeze_panes = "A2"
    for number, name in enumerate(header, 1):
        sheet.column_dimensions[get_column_letter(number)].width = 32 if name in ("name", "cause", "value") else 17
    sheet.append(header)
    is_text = [name in _TEXT_COLUMNS or name.endswith("_id") or title == "manifest" for name in header]
    for row in rows:
        sheet.append(list(_cells(sheet, row, is_text)))


def _cells(sheet: Any, row: list[str], is_text: list[bool]) -> Iterator[Any]:
    for text, stays_text in zip(row, is_text, strict=True):
        value = text if stays_text else _typed(text)
        if not text or not isinstance(value, str):
            yield value if text else None
            continue
        # The CSV file guards against formulas with a leading quote. A cell that is typed as text needs none.
        is_guarded = text.startswith("'") and text[1:].lstrip(" ").startswith(FORMULA_STARTS)
        cell = WriteOnlyCell(sheet, ILLEGAL_CHARACTERS_RE.sub(" ", text[is_guarded:]))
        cell.data_type = "s"
        yield cell


def _typed(text: str) -> Any:
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError):
        return dt.date.fromisoformat(text)
    return {"true": True, "false": False}.get(text, text)
