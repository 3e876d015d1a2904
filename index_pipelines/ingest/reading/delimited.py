"""Reads CSV and its relatives, with every cell as text."""

import codecs
import csv
import re
from dataclasses import replace
from itertools import islice

import numpy as np
import pyarrow as arrow
import pyarrow.csv

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading import limits
from index_pipelines.ingest.reading.names import heading_score
from index_pipelines.ingest.reading.sheet import HEADER_WITHIN, Sheet
from index_pipelines.store.schemas.problems import MOST_SHOWN, Defect, Problem

_DELIMITERS = ",;\t|"
_UTF8_ACCENT = re.compile(rb"\xc3[\xa0-\xbf]")
# Excel's line that names the delimiter is no title. Nor is the fence around a table that was copied from a web page.
_MARKUP = re.compile(r'\s*("?sep=."?|```\w*)\W*', re.IGNORECASE)
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r|$)")


def as_utf8(content: bytes) -> bytes:
    """Returns text in UTF-8, from UTF-8, UTF-16 or Windows-1252."""
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16").encode()
    start = content[:400]
    for encoding, high_bytes in (("utf-16-le", start[1::2]), ("utf-16-be", start[0::2])):
        if high_bytes.count(0) > len(start) // 4:
            return content.decode(encoding).encode()
    if content.startswith(codecs.BOM_UTF8):
        return content.decode("utf-8-sig").encode()
    if content.isascii():
        return content
    try:
        content.decode()
    except UnicodeDecodeError:
        # UTF-8 accents among other bytes mean that two files were joined, and either encoding would garble one.
        if len(_UTF8_ACCENT.findall(content)) > 1:
            raise
        return content.decode("cp1252").encode()
    return content


def read_delimited(source: str, content: bytes) -> Sheet:
    """Returns a CSV file as a sheet. The header is the line near the top that has the most known column names."""
    try:
        content = as_utf8(content)
    except UnicodeError:
        raise InputError(f"{source} is not text in one known encoding. Save it as CSV in UTF-8.") from None
    if b"\0" in content:
        raise InputError(f"{source} holds binary data. Save it as CSV, Parquet or xlsx.")
    if not content or content.isspace():
        raise InputError(f"{source} is empty. Export or download it again.")
    if b"\r\r" in content:
        content = content.replace(b"\r\r\n", b"\n")
    _require_short_rows(source, content)
    first_lines = list(islice(_LINE.finditer(content), HEADER_WITHIN))
    headers, delimiter, header_position = _find_header([line[1].decode() for line in first_lines])
    header_row = header_position + 1
    body = content[first_lines[header_position].end() :]
    line_count = max(body.count(b"\n"), body.count(b"\r"))
    if not body.endswith((b"\n", b"\r")):
        line_count += 1
    limits.require_shape(source, line_count, len(headers), len(body))
    sheet = _read_evenly(body, line_count, headers, delimiter, header_row)
    if sheet is None:
        sheet = _read_by_row(source, body, headers, delimiter, header_row)
    lines_above = [line[1].decode() for line in first_lines[:header_position]]
    return replace(sheet, title=[[] if _MARKUP.fullmatch(line) else _split(line, delimiter) for line in lines_above])


def _require_short_rows(source: str, content: bytes) -> None:
    """Checks that no line of a file is longer than the limit for a row."""
    start = 0
    while len(content) - start > limits.ROW_BYTES:
        end = max(content.rfind(mark, start, start + limits.ROW_BYTES + 1) for mark in (b"\n", b"\r"))
        if end < 0:
            row = content.count(b"\n", 0, start) + 1
            raise limits.too_large(
                source, f"the length of row {row} in bytes", limits.ROW_BYTES, "Check that it is a table."
            )
        start = end + 1


def _split(line: str, delimiter: str) -> list[str]:
    try:
        return next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return []


def _find_header(lines: list[str]) -> tuple[list[str], str, int]:
    """Returns the headers, the delimiter and the position of the header among a file's first lines."""
    last_line = next((line for line in reversed(lines) if line.strip()), "")

    def likeness(candidate: tuple[list[str], str, int]) -> tuple[int, int, bool, int]:
        """Ranks a line under one delimiter: by its known names, then by its width, and then by how early it is."""
        cells, delimiter, line_position = candidate
        score = heading_score(cells[: limits.COLUMNS])
        # A table with a column for each security has only its date to go by, or nothing but its width.
        filled = [position for position, cell in enumerate(cells) if cell]
        # With no known name to go by, a title is recognised by being narrower than the rows.
        spans_the_rows = False
        if score == 0:
            row_width = len(_split(last_line.rstrip(delimiter), delimiter))
            spans_the_rows = max(filled, default=0) >= row_width - 1
        return score, min(len(filled), 3 if score > 0 else 2), spans_the_rows, -line_position

    candidates = (
        (_split(line, delimiter), delimiter, position)
        for position, line in enumerate(lines)
        for delimiter in _DELIMITERS
    )
    return max(candidates, key=likeness)


def _read_evenly(body: bytes, line_count: int, headers: list[str], delimiter: str, header_row: int) -> Sheet | None:
    """Reads a file quickly with Arrow if each line is one whole row, and otherwise returns None."""
    quoted = b'"' in body
    if not body or body.isspace() or (quoted and (body.count(b'"') % 2 or b' "' in body)):
        return None
    names = [str(position) for position in range(len(headers))]
    try:
        table = pyarrow.csv.read_csv(
            arrow.BufferReader(body),
            pyarrow.csv.ReadOptions(column_names=names, block_size=4 * limits.ROW_BYTES),
            pyarrow.csv.ParseOptions(delimiter=delimiter, ignore_empty_lines=False, newlines_in_values=quoted),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, arrow.string())),
        )
    except arrow.ArrowInvalid:
        return None
    rows = np.arange(len(table)) + header_row + 1
    return Sheet(headers, table.columns, rows, header_row, delimiter) if len(table) == line_count else None


def _read_by_row(source: str, body: bytes, headers: list[str], delimiter: str, header_row: int) -> Sheet:
    """Reads a file row by row, which is slower but allows cells that span lines and rows of uneven length."""
    width = len(headers)
    reader = csv.reader(
        (line.decode() for line in body.splitlines(keepends=True)), delimiter=delimiter, skipinitialspace=True
    )
    records: list[list[str]] = []
    rows: list[int] = []
    problems: list[Problem] = []
    short_rows: list[int] = []
    overflow: dict[int, list[str]] = {}
    row = header_row + 1
    try:
        for cells in reader:
            if len(cells) > width and any(map(str.strip, cells[width:])) and len(problems) <= MOST_SHOWN:
                remedy = f"Put quotes around a value that holds {delimiter!r}."
                problems.append(Problem(row, headers[-1], f"{len(cells)} cells under {width} headers. {remedy}"))
            if len(cells) > width:
                overflow[row] = cells[width:]
            records.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            rows.append(row)
            if 0 < len(cells) < width:
                short_rows.append(row)
            row = header_row + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, row {row}: a quote is never closed. Close or remove it.") from None
    # An open quote swallows the rest of the file into one cell.
    if records and any("\n" in cell or "\r" in cell for cell in records[-1]) and body.count(b'"') % 2:
        raise InputError(f"{source}, row {rows[-1]}: a quote is never closed. Close or remove it.")
    if short_rows == rows[-1:] and len(rows) > 1 and not body.endswith((b"\n", b"\r")):
        remedy = "Export or download it again. If it is whole, end it with a line break."
        message = f"the file looks cut off: its last row is short. {remedy}"
        problems.append(Problem(rows[-1], headers[-1], message, Defect.CUT_OFF))
    columns = [
        arrow.chunked_array([[record[position] for record in records]], arrow.string()) for position in range(width)
    ]
    return Sheet(headers, columns, np.array(rows, dtype=np.int64), header_row, delimiter, problems, overflow=overflow)
