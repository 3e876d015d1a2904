"""From a file on disk to its sheets, whatever it is packed or saved as."""

import gzip
import io
import re
import zipfile
import zlib
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pyarrow as arrow
import pyarrow.compute as pc
import pyarrow.parquet

from index_pipelines.errors import InputError
from index_pipelines.ingest.reading import limits
from index_pipelines.ingest.reading.delimited import read_delimited
from index_pipelines.ingest.reading.sheet import Sheet

SUFFIXES = (".csv", ".tsv", ".txt", ".psv", ".parquet", ".pq", ".xlsx", ".xlsm", ".xls", ".gz", ".zip")

_AGAIN = "Export or download it again."
_FAILED_DOWNLOAD = re.compile(
    rb"""(?:\xef\xbb\xbf)?\s*(?:[{\[]\s*["{}]|<(?:!doctype|html|\?xml|head|body|error)|(?:[45]\d\d[ :]|error\b|edge: |
    too[ ]many[ ]requests|unauthorized|forbidden|access[ ]denied|not[ ]found|no[ ]data)[^\n]*\s*$)""".replace(
        b"\n    ", b""
    ),
    re.IGNORECASE,
)
_DAMAGED = (zipfile.BadZipFile, zlib.error, EOFError, OSError, RuntimeError, ValueError)


def read_bytes(path: Path) -> bytes:
    """A file's content, within the limit."""
    try:
        if path.stat().st_size > limits.FILE_BYTES:
            raise limits.too_large(str(path), "its size in bytes", limits.FILE_BYTES)
        with path.open("rb") as file:
            # A pipe has no size to check first.
            content = file.read() if path.is_file() else file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}.") from None
    if len(content) > limits.FILE_BYTES:
        raise limits.too_large(str(path), "its size in bytes", limits.FILE_BYTES)
    return content


def sheets_in(source: str, content: bytes, *, packed: bool = False) -> Iterator[tuple[str, Sheet]]:
    """Each table in a file, with the name of its worksheet or packed file if it has one. The content decides."""
    if content.startswith(b"\x1f\x8b") and not packed:
        yield from sheets_in(source, _gunzipped(source, content), packed=True)
    elif content.startswith(b"PK\x03\x04"):
        yield from _in_zip(source, content, packed)
    elif content.startswith(b"\xd0\xcf\x11\xe0"):
        from index_pipelines.ingest.reading.workbooks import read_workbook

        yield from read_workbook(source, content)
    elif b"urn:schemas-microsoft-com:office:spreadsheet" in content[:2000]:
        raise InputError(f"{source} is an XML spreadsheet. Download the CSV file instead, or save it as xlsx.")
    elif _FAILED_DOWNLOAD.match(content[:2000]):
        start = " ".join(content[:160].decode(errors="replace").split())
        raise InputError(
            f"{source} looks like a failed download: it holds an error or a web page, not a table: {start!r}. "
            "Download it again."
        )
    elif content.startswith(b"PAR1") or source.lower().endswith((".parquet", ".pq")):
        yield "", _read_parquet(source, content)
    else:
        yield "", read_delimited(source, content)


def _gunzipped(source: str, content: bytes) -> bytes:
    limit, size = limits.unpacked_limit(len(content)), 0
    try:
        with gzip.GzipFile(fileobj=io.BytesIO(content)) as file:
            # Measured first, so that a refusal takes no memory.
            while part := file.read(1 << 22):
                if (size := size + len(part)) > limit:
                    raise limits.expands_too_far(source, len(content))
            file.seek(0)
            return file.read(size)
    except _DAMAGED:
        raise InputError(f"{source} is cut off or damaged: it is not a whole gzip file. {_AGAIN}") from None


def _in_zip(source: str, content: bytes, packed: bool) -> Iterator[tuple[str, Sheet]]:
    try:
        with zipfile.ZipFile(io.BytesIO(content)) as archive:
            entries = archive.infolist()
            # Reading stops at an entry's stated size, so that size can be trusted.
            if sum(entry.file_size for entry in entries) > limits.unpacked_limit(len(content)):
                raise limits.expands_too_far(source, len(content))
            is_workbook = any(entry.filename.startswith("xl/") for entry in entries)
            wanted = [
                e
                for e in entries
                if e.filename.lower().endswith(SUFFIXES) and not Path(e.filename).name.startswith(".")
            ]
            files = [] if is_workbook or packed else [(entry.filename, archive.read(entry)) for entry in wanted]
    except _DAMAGED:
        raise InputError(f"{source} is cut off or damaged: it is not a whole xlsx or zip file. {_AGAIN}") from None
    if is_workbook:
        from index_pipelines.ingest.reading.workbooks import read_workbook

        yield from read_workbook(source, content)
    elif not files:
        raise InputError(f"{source} holds no CSV, Parquet or xlsx file. Unpack it, and save the table as one of those.")
    for name, inner in files:
        yield from ((Path(name).name, sheet) for _, sheet in sheets_in(f"{source}: {name}", inner, packed=True))


def _spelt_out_size(column: arrow.ChunkedArray) -> int:
    if not (arrow.types.is_dictionary(column.type) and column.type.value_type == arrow.string()):
        return 0
    return sum(pc.sum(pc.binary_length(part.dictionary).take(part.indices)).as_py() or 0 for part in column.chunks)


def _read_parquet(source: str, content: bytes) -> Sheet:
    try:
        file = pyarrow.parquet.ParquetFile(arrow.BufferReader(content))
        groups = [file.metadata.row_group(at) for at in range(file.metadata.num_row_groups)]
        rows = max(file.metadata.num_rows, sum(group.num_rows for group in groups))
        limits.require_shape(source, rows, file.metadata.num_columns, len(content) * 20)
        if sum(group.total_byte_size for group in groups) > 4 * limits.unpacked_limit(len(content)):
            raise limits.expands_too_far(source, len(content))
        # As dictionaries, so that a long text repeated on every row is measured before it is spelt out.
        texts = [field.name for field in file.schema_arrow if field.type in (arrow.string(), arrow.large_string())]
        table = pyarrow.parquet.ParquetFile(arrow.BufferReader(content), read_dictionary=texts).read()
        table.validate(full=True)
        if sum(map(_spelt_out_size, table.columns)) > 4 * limits.unpacked_limit(len(content)):
            raise limits.expands_too_far(source, len(content))
        columns = [c.cast(c.type.value_type) if arrow.types.is_dictionary(c.type) else c for c in table.columns]
        return Sheet(table.column_names, columns, np.arange(len(table)) + 1, header_row=0)
    except (arrow.ArrowException, OSError, ValueError):
        raise InputError(f"{source} is cut off or damaged: it is not a whole Parquet file. {_AGAIN}") from None
