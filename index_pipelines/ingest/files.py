"""Finds the files that a user names, and reads each into checked tables."""

import hashlib
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.layouts import parts_of
from index_pipelines.ingest.downloads.mapping import SavedLayout
from index_pipelines.ingest.downloads.part import Hints, UnknownTableError
from index_pipelines.ingest.downloads.wide_prices import add_in_of
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import header_score, heading_score, table_named
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.reading.unpacking import SUFFIXES, read_bytes, sheets_in
from index_pipelines.ingest.tables.building import build_table
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.schemas.inputs import SCHEMAS

Notify = Callable[[str], None]


@dataclass(frozen=True)
class InputFile:
    """Rows that met their table's schema, indexed by their row numbers in the file."""

    name: str
    sha256: str
    table: str
    rows: pd.DataFrame
    rulebook: IndexRules | None = None
    """From a fund's holdings: the index that shadows them."""
    adds_only: bool = False
    """Whether these rows give way to any that are stored for the same security."""
    headers: Sequence[str] = ()


def read_paths(
    paths: Sequence[Path],
    hints: Hints,
    conventions: Conventions,
    notify: Notify,
    saved: Mapping[str, SavedLayout] | None = None,
) -> list[InputFile]:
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
                files += read_file(each, hints, conventions, notify, saved)
            except InputError as refusal:
                if isinstance(refusal, UnknownTableError) and path.is_dir():
                    notify(f"Skipped {refusal}")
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


def read_file(
    path: Path, hints: Hints, conventions: Conventions, notify: Notify, saved: Mapping[str, SavedLayout] | None = None
) -> list[InputFile]:
    """The tables in one file, or an error that says which rows and columns are at fault."""
    content, files = read_bytes(path), []
    sha256, sheets = hashlib.sha256(content).hexdigest(), list(sheets_in(str(path), content))
    unknown: list[UnknownTableError] = []
    for page, sheet in sheets:
        source, several = str(path), len(sheets) > 1
        source += f" [{page}]" * several
        own, spelling = hints, conventions
        fitting = {name: layout for name, layout in (saved or {}).items() if layout.fits(path.name, sheet.headers)}
        if fitting:
            # One that names its files comes before one for any.
            name = max(fitting, key=lambda name: len(fitting[name].files))
            own, spelling = fitting[name].under(hints, conventions)
            notify(f"{source}: read by the saved layout {name}.")
        elif several and heading_score(sheet.headers) < 2 and not table_named(page) and not _is_wide(sheet, hints):
            notify(f"Skipped {source}: it has no header that we know.")
            continue
        names = [page, path.name] if several else [path.name, page]
        table = own.table or next(filter(None, map(table_named, names)), None)
        try:
            parts = parts_of(source, sheet, table, names[0], own, spelling, notify, has_margins=True)
        except UnknownTableError as error:
            unknown.append(error)
            continue
        for part in parts:
            rows = part.finish(build_table(source, part.sheet, SCHEMAS[part.table], spelling, notify))
            if rows.empty:
                notify(f"{source}: has a header, but no rows for {part.table}.")
            files.append(InputFile(path.name, sha256, part.table, rows, part.rulebook, part.adds_only, sheet.headers))
    # A fund's workbook has other sheets beside its holdings. In any other, each sheet is meant to be loaded.
    if unknown and not any(file.rulebook for file in files):
        raise unknown[0]
    for skipped in unknown:
        notify(f"Skipped {str(skipped).partition('. ')[0]}.")
    if not files:
        raise UnknownTableError(f"{path}: none of its sheets holds a table. Name each sheet after its table.")
    return files


def _is_wide(sheet: Sheet, hints: Hints) -> bool:
    """Such sheets have only their dates to be known by."""
    return bool(add_in_of(sheet)) or (hints.table == "index_levels" and header_score(sheet.headers) > 0)
