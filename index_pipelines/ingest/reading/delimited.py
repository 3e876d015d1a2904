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
from index_pipelines.store.schemas.problems import MOST_SHOWN, Problem

_DELIMITERS = ",;\t|"
_UTF8_ACCENT = re.compile(rb"\xc3[\xa0-\xbf]")
_LINE = re.compile(rb"([^\r\n]*)(?:\r*\n|\r|$)")


def as_utf8(content: bytes) -> bytes:
    """Text in UTF-8, from that, UTF-16 or Windows-1252."""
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
        # Letters of both kinds mean that two files were joined, and either reading would garble some.
        if len(_UTF8_ACCENT.findall(content)) > 1:
            raise
        return content.decode("cp1252").encode()
    return content


def read_delimited(source: str, content: bytes) -> Sheet:
    """The cells under the header, which is the early line that names the most columns."""
    try:
        content = as_utf8(content)
    except UnicodeError:
        raise InputError(f"{source} is not text in one known encoding. Save it as CSV in UTF-8.") from None
    if b"\0" in content:
        raise InputError(f"{source} holds binary data. Save it as CSV, Parquet or xlsx.")
    if not content or content.isspace():
        raise InputError(f"{source} is empty. Export or download it again.")
    content = content.replace(b"\r\r\n", b"\n") if b"\r\r" in content else content
    _require_short_rows(source, content)
    early = list(islice(_LINE.finditer(content), HEADER_WITHIN))
    headers, delimiter, at = _find_header([line[1].decode() for line in early])
    body = content[early[at].end() :]
    lines = max(body.count(b"\n"), body.count(b"\r")) + (not body.endswith((b"\n", b"\r")))
    limits.require_shape(source, lines, len(headers), len(body))
    sheet = _read_evenly(body, lines, headers, delimiter, at + 1) or _read_by_row(
        source, body, headers, delimiter, at + 1
    )
    return replace(sheet, title=[_split(line[1].decode(), delimiter) for line in early[:at]])


def _require_short_rows(source: str, content: bytes) -> None:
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
    last = next((line for line in reversed(lines) if line.strip()), "")

    def likeness(found: tuple[list[str], str, int]) -> tuple[int, int, bool, int]:
        score = heading_score(found[0][: limits.COLUMNS])
        # A table with a column for each security has only its date to go by, or nothing but its width.
        filled = [at for at, cell in enumerate(found[0]) if cell]
        # With no known name to go by, a title is told by being narrower than the rows.
        spans_the_rows = score == 0 and max(filled, default=0) >= len(_split(last.rstrip(found[1]), found[1])) - 1
        return score, min(len(filled), 3 if score > 0 else 2), spans_the_rows, -found[2]

    return max(((_split(line, mark), mark, at) for at, line in enumerate(lines) for mark in _DELIMITERS), key=likeness)


def _read_evenly(body: bytes, lines: int, headers: list[str], delimiter: str, header_row: int) -> Sheet | None:
    """The fast reader, for a file with one whole row on each line."""
    quoted = b'"' in body
    if not body or body.isspace() or (quoted and (body.count(b'"') % 2 or b' "' in body)):
        return None
    names = [str(at) for at in range(len(headers))]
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
    return Sheet(headers, table.columns, rows, header_row, delimiter) if len(table) == lines else None


def _read_by_row(source: str, body: bytes, headers: list[str], delimiter: str, header_row: int) -> Sheet:
    """The slower reader, for cells that span lines and for rows of uneven length."""
    width = len(headers)
    reader = csv.reader(
        (line.decode() for line in body.splitlines(keepends=True)), delimiter=delimiter, skipinitialspace=True
    )
    records: list[list[str]] = []
    rows: list[int] = []
    problems: list[Problem] = []
    row, short, overflow = header_row + 1, [], dict[int, list[str]]()
    try:
        for cells in reader:
            if len(cells) > width and any(map(str.strip, cells[width:])) and len(problems) <= MOST_SHOWN:
                remedy = f"Put quotes around a value that holds {delimiter!r}."
                problems.append(Problem(row, headers[-1], f"{len(cells)} cells under {width} headers. {remedy}"))
            overflow |= {row: cells[width:]} if len(cells) > width else {}
            records.append(cells if len(cells) == width else (cells + [""] * width)[:width])
            rows.append(row)
            short += [row] if 0 < len(cells) < width else []
            row = header_row + reader.line_num + 1
    except csv.Error:
        raise InputError(f"{source}, row {row}: a quote is never closed. Close or remove it.") from None
    # An open quote swallows the rest of the file into one cell.
    if records and any("\n" in cell or "\r" in cell for cell in records[-1]) and body.count(b'"') % 2:
        raise InputError(f"{source}, row {rows[-1]}: a quote is never closed. Close or remove it.")
    if short == rows[-1:] and len(rows) > 1 and not body.endswith((b"\n", b"\r")):
        remedy = "Export or download it again. If it is whole, end it with a line break."
        message = f"the file looks cut off: its last row is short. {remedy}"
        problems.append(Problem(rows[-1], headers[-1], message, is_cut_off=True))
    columns = [arrow.chunked_array([[record[at] for record in records]], arrow.string()) for at in range(width)]
    return Sheet(headers, columns, np.array(rows, dtype=np.int64), header_row, delimiter, problems, overflow=overflow)
