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
    """The rows that a file has for one table, checked against its schema and indexed by their row numbers."""

    name: str
    sha256: str
    table: str
    rows: pd.DataFrame
    rulebook: IndexRules | None = None
    """For a fund's holdings, the rulebook of the index that shadows the fund."""
    adds_only: bool = False
    """Whether the rows only add new securities, and never replace a stored one."""
    headers: Sequence[str] = ()


def read_paths(
    paths: Sequence[Path],
    hints: Hints,
    conventions: Conventions,
    notify: Notify,
    saved: Mapping[str, SavedLayout] | None = None,
) -> list[InputFile]:
    """Reads files, and the table files in folders. One error lists the faults of all the files.

    `saved` has the home's saved layouts, by name.
    """
    if hints.table is not None and hints.table not in SCHEMAS:
        raise InputError(f"--table {hints.table} is not an input table. {suggestion(hints.table, SCHEMAS)}")
    files: list[InputFile] = []
    refusals: list[str] = []
    for path in paths:
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        count_before = len(files) + len(refusals)
        file_paths = _in_folder(path, notify) if path.is_dir() else [path]
        for file_path in file_paths:
            try:
                files += read_file(file_path, hints, conventions, notify, saved)
            except InputError as refusal:
                if isinstance(refusal, UnknownTableError) and path.is_dir():
                    notify(f"Skipped {refusal}")
                else:
                    refusals.append(str(refusal))
        if len(files) + len(refusals) == count_before:
            raise InputError(f"{path} holds no table file. Start each name with its table, as in prices.csv.")
    if refusals:
        raise InputError("\n".join([*refusals, "Nothing was loaded."]))
    return files


def _in_folder(folder: Path, notify: Notify) -> Iterator[Path]:
    """Yields the files in a folder that may hold tables, in order of name. Subfolders are not searched."""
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
    """Returns the tables in one file, or raises an error that says which rows and columns are at fault."""
    content = read_bytes(path)
    sha256 = hashlib.sha256(content).hexdigest()
    sheets = list(sheets_in(str(path), content))
    has_several_sheets = len(sheets) > 1
    files = []
    unknown_sheets: list[UnknownTableError] = []
    for page, sheet in sheets:
        source = f"{path} [{page}]" if has_several_sheets else str(path)
        sheet_hints = hints
        sheet_conventions = conventions
        fitting_layouts = {
            name: layout for name, layout in (saved or {}).items() if layout.fits(path.name, sheet.headers)
        }
        if fitting_layouts:
            # A layout that names its files takes precedence over one for any file.
            name = max(fitting_layouts, key=lambda name: len(fitting_layouts[name].files))
            sheet_hints, sheet_conventions = fitting_layouts[name].under(hints, conventions)
            notify(f"{source}: read by the saved layout {name}.")
        elif (
            has_several_sheets
            and heading_score(sheet.headers) < 2
            and not table_named(page)
            and not _is_wide(sheet, hints)
        ):
            notify(f"Skipped {source}: it has too few known column names to be a table.")
            continue
        names = [page, path.name] if has_several_sheets else [path.name, page]
        table = sheet_hints.table or next(filter(None, map(table_named, names)), None)
        try:
            parts = parts_of(source, sheet, table, names[0], sheet_hints, sheet_conventions, notify, has_margins=True)
        except UnknownTableError as error:
            unknown_sheets.append(error)
            continue
        for part in parts:
            rows = part.finish(build_table(source, part.sheet, SCHEMAS[part.table], sheet_conventions, notify))
            if rows.empty:
                notify(f"{source}: has a header, but no rows for {part.table}.")
            files.append(InputFile(path.name, sha256, part.table, rows, part.rulebook, part.adds_only, sheet.headers))
    # A fund's workbook has other sheets beside its holdings. In any other workbook, every sheet is meant to be loaded.
    if unknown_sheets and not any(file.rulebook for file in files):
        raise unknown_sheets[0]
    for skipped in unknown_sheets:
        notify(f"Skipped {str(skipped).partition('. ')[0]}.")
    if not files:
        raise UnknownTableError(f"{path}: none of its sheets holds a table. Name each sheet after its table.")
    return files


def _is_wide(sheet: Sheet, hints: Hints) -> bool:
    """Says whether a sheet has a column for each security or series, so that its date may be its only known header."""
    return bool(add_in_of(sheet)) or (hints.table == "index_levels" and header_score(sheet.headers) > 0)
