"""Reads a file on disk into sheets, whatever its format and however it is packed."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pyarrow as arrow
import pyarrow.compute as pc
import pyarrow.parquet

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading import limits
from index_pipelines.ingest.reading.delimited import read_delimited
from index_pipelines.ingest.reading.names import header_score
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.wording import listed

SUFFIXES = (".csv", ".tsv", ".txt", ".psv", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".gz", ".zip")

_TRY_AGAIN = "Export or download it again."
_FAILED_DOWNLOAD = re.compile(
    rb"""(?:\xef\xbb\xbf)?\s*(?:<(?:!doctype|html|\?xml|head|body|error)|(?:[45]\d\d[ :]|error\b|edge: |
    too[ ]many[ ]requests|unauthorized|forbidden|access[ ]denied|not[ ]found|no[ ]data)[^\n]*\s*$)""".replace(
        b"\n    ", b""
    ),
    re.IGNORECASE,
)
_JSON = re.compile(rb'(?:\xef\xbb\xbf)?\s*(?:\[\s*)*(?:[{\[]\s*["{}]|\[\s*[-\d.]+\s*,)')
# A service's answer to a failed request is short, and has one of these keys with something other than null.
_JSON_ERROR = re.compile(rb'"(?:error\w*(?: message)?|message|note|information|detail)"\s*:\s*["{\[]', re.IGNORECASE)
_LONGEST_ERROR = 2000
_DAMAGED_FILE_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_bytes(path: Path) -> bytes:
    """Returns a file's content, and refuses a file that is over the size limit."""
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise limits.too_large(str(path), "its size in bytes", limits.FILE_BYTES)
        with path.open("rb") as file:
            # A pipe has no size to check first.
            content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check the path and its permissions.") from None
    if len(content) > limits.FILE_BYTES:
        raise limits.too_large(str(path), "its size in bytes", limits.FILE_BYTES)
    return content


def sheets_in(
    source: str, content: bytes, notify: Callable[[str], None], *, packed: bool = False
) -> Iterator[tuple[str, Sheet]]:
    """Yields each table in a file, with the name of its worksheet or packed file if it has one.

    The content decides the format. `packed` says that the content came out of an archive, and an archive inside it is
    then not unpacked.
    """
    if content.startswith(b"\x1f\x8b") and not packed:
        yield from sheets_in(source, _gunzipped(source, content), notify, packed=True)
    elif content.startswith(b"PK\x03\x04"):
        yield from _in_zip(source, content, notify, packed)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        from index_pipelines.ingest.reading.workbooks import read_workbook

        yield from read_workbook(source, content, notify)
    elif b"urn:schemas-microsoft-com:office:spreadsheet" in content[:2000]:
        raise InputError(f"{source} is an XML spreadsheet. Download the CSV file instead, or save it as xlsx.")
    elif _is_failed_download(content):
        start = " ".join(content[:160].decode(errors="replace").split())
        raise InputError(
            f"{source} looks like a failed download: it holds an error or a web page, not a table: {start!r}. "
            "Download it again."
        )
    elif _JSON.match(content[:_LONGEST_ERROR]):
        raise InputError(f"{source} is JSON, which is not read. Download or save the table as CSV, xlsx or Parquet.")
    elif content.startswith(b"PAR1") or source.lower().endswith((".parquet", ".pq")):
        yield "", _read_parquet(source, content)
    else:
        yield "", read_delimited(source, content)


def main_sheet(path: Path, notify: Callable[[str], None]) -> Sheet:
    """Returns the sheet of a file that has the most known column names, for a command that reads only one table."""
    sheets = list(sheets_in(str(path), read_bytes(path), notify))
    page, sheet = max(sheets, key=lambda named: header_score(named[1].headers))
    if len(sheets) > 1:
        others = ", ".join(name for name, other in sheets if other is not sheet)
        notify(f"{path}: read the sheet {page}, and skipped {others}.")
    return sheet


def _is_failed_download(content: bytes) -> bool:
    """Says whether a file holds a web page, or a service's error in words or in JSON."""
    if len(content) <= _LONGEST_ERROR and _JSON.match(content):
        return bool(_JSON_ERROR.search(content))
    return bool(_FAILED_DOWNLOAD.match(content[:_LONGEST_ERROR]))


def _gunzipped(source: str, content: bytes) -> bytes:
    """Returns the content of a gzip file, and refuses a file that is damaged or unpacks to too much."""
    limit = limits.unpacked_limit(len(content))
    size = 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            # The size is measured first, 4 MiB at a time, so that refusing a file takes no memory.
            while part := file.read(1 << 22):
                size += len(part)
                if size > limit:
                    raise limits.expands_too_far(source, len(content))
            file.seek(0)
            return file.read(size)
    except _DAMAGED_FILE_ERRORS:
        raise InputError(f"{source} is cut off or damaged: it is not a whole gzip file. {_TRY_AGAIN}") from None


def _in_zip(source: str, content: bytes, notify: Callable[[str], None], packed: bool) -> Iterator[tuple[str, Sheet]]:
    """Yields the sheets of a zip file, which is either an xlsx workbook or an archive of table files."""
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            # Reading stops at an entry's stated size, so that size can be trusted.
            if sum(entry.file_size for entry in entries) > limits.unpacked_limit(len(content)):
                raise limits.expands_too_far(source, len(content))
            is_workbook = any(entry.filename.startswith("xl/") for entry in entries)
            files = []
            if not is_workbook and not packed:
                names = [entry.filename for entry in entries if not entry.is_dir()]
                tables = [name for name in names if name.lower().endswith(SUFFIXES) and Path(name).name[0] != "."]
                files = [(name, archive.read(name)) for name in tables]
                if tables and len(tables) < len(names):
                    others = sorted(set(names) - set(tables))
                    notify(f"{source}: skipped what is not a table file: {listed(others)}.")
    except _DAMAGED_FILE_ERRORS:
        raise InputError(f"{source} is cut off or damaged: it is not a whole xlsx or zip file. {_TRY_AGAIN}") from None
    if is_workbook:
        from index_pipelines.ingest.reading.workbooks import read_workbook

        yield from read_workbook(source, content, notify)
    elif not files:
        raise InputError(f"{source} holds no CSV, Parquet or xlsx file. Unpack it, and save the table as one of those.")
    for name, inner in files:
        for _, sheet in sheets_in(f"{source}: {name}", inner, notify, packed=True):
            yield Path(name).name, sheet


def _expanded_size(column: arrow.ChunkedArray) -> int:
    """Returns the size in bytes of a dictionary column of text once it is expanded, or 0 for any other column."""
    if not (arrow.types.is_dictionary(column.type) and column.type.value_type == arrow.string()):
        return 0
    return sum(pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() or 0 for part in column.chunks)


def _read_parquet(source: str, content: bytes) -> Sheet:
    """Returns a Parquet file as a sheet, after checking its size against the limits."""
    try:
        file = pyarrow.parquet.ParquetFile(arrow.BufferReader(content))
        groups = [file.metadata.row_group(number) for number in range(file.metadata.num_row_groups)]
        rows = max(file.metadata.num_rows, sum(group.num_rows for group in groups))
        limits.require_shape(source, rows, file.metadata.num_columns, len(content) * 20)
        if sum(group.total_byte_size for group in groups) > 4 * limits.unpacked_limit(len(content)):
            raise limits.expands_too_far(source, len(content))
        # Text is read as dictionaries, so that a long text repeated on every row is measured before it is expanded.
        texts = [field.name for field in file.schema_arrow if field.type in (arrow.string(), arrow.large_string())]
        table = pyarrow.parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=texts).read()
        table.validate(full=True)
        if sum(map(_expanded_size, table.columns)) > 4 * limits.unpacked_limit(len(content)):
            raise limits.expands_too_far(source, len(content))
        columns = [
            column.cast(column.type.value_type) if arrow.types.is_dictionary(column.type) else column
            for column in table.columns
        ]
        return Sheet(table.column_names, columns, np.arange(len(table)) + 1, header_row=0)
    except (arrow.ArrowException, OSError, ValueError):
        raise InputError(f"{source} is cut off or damaged: it is not a whole Parquet file. {_TRY_AGAIN}") from None
