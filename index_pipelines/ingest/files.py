"""Finds the files that a user names, and reads each into checked tables."""

import hashlib
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cache, partial
from pathlib import Path

import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.mapping import SavedLayout
from index_pipelines.ingest.downloads.part import Hints, IdSource
from index_pipelines.ingest.downloads.wide_prices import add_in_of
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.guessing import apparent_kind
from index_pipelines.ingest.reading.names import heading_score, is_named_as_notes, table_named
from index_pipelines.ingest.reading.refusals import MissingColumnsError, UnknownTableError
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.reading.unpacking import SUFFIXES, read_bytes, sheets_in
from index_pipelines.ingest.sheet_tables import SheetReader
from index_pipelines.ingest.tables.local_dates import Exchanges, require_known_zone
from index_pipelines.ingest.tables.units import require_known_units
from index_pipelines.rulebook.model import IndexRules
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.wording import listed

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
    id_source: IdSource = IdSource.GIVEN
    path: Path | None = None
    source: str = ""
    """The file and the sheet, as messages name them."""
    columns: Sequence[tuple[str, Sequence[str]]] = ()
    """Each column of the sheet, with what it was read as."""


@dataclass(frozen=True)
class Surroundings:
    """What a file's reader knows of the home and of the other files in the load."""

    saved_layouts: Mapping[str, SavedLayout] = field(default_factory=dict)
    exchanges: Exchanges = dict
    is_alone: bool = True
    """Whether the file is the only one, so that every option is meant for it."""


def read_paths(
    paths: Sequence[Path],
    hints: Hints,
    conventions: Conventions,
    notify: Notify,
    surroundings: Surroundings | None = None,
    advise: Callable[[Path, InputError], str] = lambda _path, _error: "",
) -> list[InputFile]:
    """Reads files, and the table files in folders. One error lists the faults of all the files.

    `advise` returns what to add to the refusal of one file.
    """
    if hints.table is not None and hints.table not in SCHEMAS:
        raise InputError(f"--table {hints.table} is not an input table. {suggestion(hints.table, SCHEMAS)}")
    if absent := [path for path in paths if not path.exists()]:
        raise InputError("\n".join(f"{path} does not exist. Check the path." for path in absent))
    paths_within = [(path, _in_folder(path, notify) if path.is_dir() else [path]) for path in paths]
    every_path = [file_path for _, file_paths in paths_within for file_path in file_paths]
    surroundings = surroundings or Surroundings()
    surroundings = replace(
        surroundings,
        exchanges=cache(partial(_exchanges, every_path, conventions, surroundings)),
        is_alone=len(every_path) == 1,
    )
    files: list[InputFile] = []
    refusals: list[str] = []
    for path, file_paths in paths_within:
        count_before = len(files) + len(refusals)
        for file_path in file_paths:
            try:
                files += read_file(file_path, hints, conventions, notify, surroundings)
            except InputError as refusal:
                message = f"{refusal}{advise(file_path, refusal)}"
                if isinstance(refusal, UnknownTableError) and path.is_dir():
                    notify(f"Skipped {message}")
                else:
                    refusals.append(message)
        if len(files) + len(refusals) == count_before:
            refusals.append(f"{path} holds no table file. Start each name with its table, as in prices.csv.")
    if refusals:
        raise InputError("\n".join([*refusals, "Nothing was loaded."]))
    return files


def _in_folder(folder: Path, notify: Notify) -> list[Path]:
    """Returns the files in a folder that may hold tables, in order of name, with a notice of all that is left."""
    tables = []
    others = []
    for path in sorted(folder.iterdir()):
        suffix = path.suffix.lower()
        is_hidden = path.name.startswith((".", "~$"))
        # A text file in a folder is more often a note than a table.
        if path.is_file() and not is_hidden and suffix in SUFFIXES and (suffix != ".txt" or table_named(path.name)):
            tables.append(path)
        else:
            others.append(f"{path.name}/" if path.is_dir() else path.name)
    if others:
        has_json = any(name.lower().endswith(".json") for name in others)
        notify(
            f"{folder}: skipped {listed(others)}. Only a folder's own CSV, Excel and Parquet files are read, so name "
            f"any other table itself.{' JSON is not read.' if has_json else ''}"
        )
    return tables


def _exchanges(paths: Sequence[Path], conventions: Conventions, surroundings: Surroundings) -> Mapping[str, str]:
    """Returns the MIC of each security that has one, in the home or in the `securities` files of this load."""
    mics = dict(surroundings.exchanges())
    for path in paths:
        if table_named(path.name) != "securities":
            continue
        # A faulty file is refused in its own turn.
        with suppress(InputError):
            for file in read_file(path, Hints(), conventions, lambda _: None, surroundings):
                if file.table == "securities":
                    listings = file.rows.dropna(subset="mic")
                    mics.update(zip(listings["security_id"], listings["mic"], strict=True))
    return mics


def read_file(
    path: Path, hints: Hints, conventions: Conventions, notify: Notify, surroundings: Surroundings | None = None
) -> list[InputFile]:
    """Returns the tables in one file, or raises an error that says which rows and columns are at fault."""
    surroundings = surroundings or Surroundings()
    content = read_bytes(path)
    sha256 = hashlib.sha256(content).hexdigest()
    sheets = list(sheets_in(str(path), content, notify))
    has_several_sheets = len(sheets) > 1
    data_sheet_count = sum(not is_named_as_notes(page) for page, _ in sheets)
    files = []
    # Each of these has a sheet's source, the sheet, and the error for a sheet that is not one of our tables.
    unread_sheets: list[tuple[str, Sheet, InputError]] = []
    for page, sheet in sheets:
        source = f"{path} [{page}]" if has_several_sheets else str(path)
        # Beside notes alone, a sheet is what the file is named after.
        is_one_of_several = has_several_sheets and (
            data_sheet_count != 1 or is_named_as_notes(page) or table_named(page)
        )
        names = [page, path.name] if is_one_of_several else [path.name, page]
        reader = _reader_for(source, path.name, sheet, hints, conventions, notify, surroundings)
        reader = replace(reader, is_alone=surroundings.is_alone and not has_several_sheets)
        table = reader.hints.table or next(filter(None, map(table_named, names)), None)
        may_be_notes = has_several_sheets and not table_named(page)
        try:
            sheet = sheet.logged()
            tables = reader.tables(sheet, table, names[0], has_margins=True)
        except InputError as error:
            is_unknown = isinstance(error, UnknownTableError | MissingColumnsError)
            if not (may_be_notes and (is_unknown or is_named_as_notes(page))):
                raise
            unread_sheets.append((source, sheet, error))
            continue
        for part, rows in tables:
            if rows.empty:
                notify(f"{source}: has a header, but no rows for {part.table}.")
            file = InputFile(path.name, sha256, part.table, rows, part.rulebook, part.adds_only, sheet.headers)
            files.append(
                replace(file, id_source=part.id_source, path=path, source=source, columns=sheet.columns_read())
            )
    _require_only_notes_left(path, files, unread_sheets, notify)
    return files


def _reader_for(
    source: str,
    file_name: str,
    sheet: Sheet,
    hints: Hints,
    conventions: Conventions,
    notify: Notify,
    surroundings: Surroundings,
) -> SheetReader:
    """Returns the reader of a sheet, with the user's options and those of any saved layout that fits the sheet."""
    fitting = {
        name: layout for name, layout in surroundings.saved_layouts.items() if layout.fits(file_name, sheet.headers)
    }
    if fitting:
        # A layout that names its files takes precedence over one for any file.
        name = max(fitting, key=lambda name: len(fitting[name].files))
        hints, conventions = fitting[name].under(hints, conventions)
        notify(f"{source}: read by the saved layout {name}.")
    require_known_units(hints.unit, hints.units)
    if hints.timezone:
        require_known_zone(hints.timezone)
    return SheetReader(source, hints, conventions, notify, surroundings.exchanges)


def _require_only_notes_left(
    path: Path, files: Sequence[InputFile], unread_sheets: Sequence[tuple[str, Sheet, InputError]], notify: Notify
) -> None:
    """Refuses a workbook for a sheet that was meant to be loaded and was not, and gives notice of the other sheets.

    A fund's workbook has other tables beside its holdings, so none of those is meant to be loaded.
    """
    is_a_fund = any(file.rulebook for file in files)
    # With nothing else to load, even a sheet with no known header is worth its own refusal.
    meant = [error for _, sheet, error in unread_sheets if _looks_like_data(sheet, needs_known_headers=bool(files))]
    if meant and not is_a_fund:
        raise meant[0]
    for source, sheet, _ in unread_sheets:
        looks_like_data = _looks_like_data(sheet, needs_known_headers=False)
        notify(
            f"Skipped {source}: {'no table fits its columns' if looks_like_data else 'it holds notes, not a table'}."
        )
    if not files:
        raise UnknownTableError(f"{path}: none of its sheets holds a table. Name each sheet after its table.")


def _looks_like_data(sheet: Sheet, *, needs_known_headers: bool) -> bool:
    """Says whether a sheet has a column of numbers or dates, and is not called notes or the like."""
    if is_named_as_notes(sheet.page) or (needs_known_headers and heading_score(sheet.headers) < 2):
        return bool(add_in_of(sheet))
    positions = range(min(len(sheet.headers), 100))
    return any(apparent_kind(sheet, position) in (Kind.NUMBER, Kind.DATE) for position in positions)
