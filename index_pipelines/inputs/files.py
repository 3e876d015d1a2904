"""Finds the files that a user names, and reads each into checked tables."""

import hashlib
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.inputs.downloads.layouts import UnknownTableError, parts_of
from index_pipelines.inputs.downloads.part import Hints
from index_pipelines.inputs.reading.cells import Conventions
from index_pipelines.inputs.reading.margins import without_margins
from index_pipelines.inputs.reading.names import header_score, table_named
from index_pipelines.inputs.reading.unpacking import SUFFIXES, read_bytes, sheets_in
from index_pipelines.inputs.tables.building import build_table
from index_pipelines.inputs.tables.schemas import SCHEMAS
from index_pipelines.rulebook.model import AnyRulebook

Notify = Callable[[str], None]


@dataclass(frozen=True)
class InputFile:
    """Rows that met their table's schema, indexed by their row numbers in the file."""

    name: str
    sha256: str
    table: str
    rows: pd.DataFrame
    rulebook: AnyRulebook | None = None
    """From a fund's holdings: the index that shadows them."""
    adds_only: bool = False
    """Whether these rows give way to any that are stored for the same security."""


def read_paths(paths: Sequence[Path], hints: Hints, conventions: Conventions, notify: Notify) -> list[InputFile]:
    """Reads files, and the table files in folders. One error lists the faults of all."""
    if hints.table is not None and hints.table not in SCHEMAS:
        raise InputError(f"--table {hints.table} is not an input table. {suggestion(hints.table, SCHEMAS)}")
    files: list[InputFile] = []
    refusals: list[str] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        before = len(files) + len(refusals)
        for each in _in_folder(path, notify) if path.is_dir() else [path]:
            try:
                files += read_file(each, hints, conventions, notify)
            except InputError as refusal:
                if isinstance(refusal, UnknownTableError) and path.is_dir():
                    notify(f"Skipped {each}: its name starts with no table's, and it is no download that we know.")
                else:
                    refusals.append(str(refusal))
        if len(files) + len(refusals) == before:
            raise InputError(f"{path} holds no table file. Start each name with its table, as in prices.csv.")
    if refusals:
        raise InputError("\n".join([*refusals, "Nothing was loaded."]))
    return files


def _in_folder(folder: Path, notify: Notify) -> Iterator[Path]:
    for path in sorted(folder.iterdir()):
        if path.name.startswith((".", "~$")) or path.is_dir():
            continue
        if path.suffix.lower() in SUFFIXES and (path.suffix.lower() != ".txt" or table_named(path.name)):
            yield path
        elif table_named(path.name):
            notify(f"Skipped {path}: its type is not one of {', '.join(SUFFIXES)}.")


def read_file(path: Path, hints: Hints, conventions: Conventions, notify: Notify) -> list[InputFile]:
    """The tables in one file, or an error that says which rows and columns are at fault."""
    content, files = read_bytes(path), []
    sha256, sheets = hashlib.sha256(content).hexdigest(), list(sheets_in(str(path), content))
    for page, sheet in sheets:
        source, several = str(path), len(sheets) > 1
        if several:
            source += f" [{page}]"
            if header_score(sheet.headers) < 2 and not table_named(page):
                notify(f"Skipped {source}: it has no header that we know.")
                continue
        names = [page, path.name] if several else [path.name, page]
        table = hints.table or next(filter(None, map(table_named, names)), None)
        sheet = without_margins(source, sheet, notify)
        for part in parts_of(source, sheet, table, names[0], hints, conventions, notify):
            rows = part.finish(build_table(source, part.sheet, SCHEMAS[part.table], conventions, notify))
            if rows.empty:
                notify(f"{source}: has a header, but no rows for {part.table}.")
            files.append(InputFile(path.name, sha256, part.table, rows, part.rulebook, part.adds_only))
    if not files:
        raise UnknownTableError(f"{path}: none of its sheets holds a table. Name each sheet after its table.")
    return files
