"""Layouts that a user describes with `--map` and other options. Such a layout can be saved, for a daily feed."""

from collections.abc import Callable, Sequence
from dataclasses import asdict, replace
from fnmatch import fnmatch
from glob import escape
from typing import Any, Literal

import numpy as np
from pydantic import Field

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.part import Hints, without_dates
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import currency_in, find_column, squashed
from index_pipelines.ingest.reading.refusals import MissingColumnsError
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.vendors import HOLDING_COLUMNS, PRICE_COLUMNS
from index_pipelines.rulebook.section import Section
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark
from index_pipelines.store.schemas.problems import Defect
from index_pipelines.wording import count_of, listed


class SavedLayout(Section):
    """The options of a `load`, kept for each later file that has the same headers and a name that matches `files`."""

    headers: list[str]
    files: str = "*"
    table: str | None = None
    security: str | None = None
    index: str | None = None
    adjusted_for: Literal["nothing", "splits", "dividends"] | None = None
    variant: str | None = None
    currency: str | None = None
    column: str | None = None
    rate_id: str | None = None
    unit: str | None = None
    timezone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    ignored: list[str] = Field(default_factory=list)
    mapping: dict[str, str] = Field(default_factory=dict)
    where: dict[str, list[str]] = Field(default_factory=dict)
    units: dict[str, str] = Field(default_factory=dict)

    @classmethod
    def of(cls, file_name: str, headers: Sequence[str], hints: Hints, conventions: Conventions) -> "SavedLayout":
        """Returns the layout that repeats a load's options for later files.

        Options such as `--security` say whose data a file has. A layout with one of them serves only files of the same
        name, apart from any date in the name.
        """
        options = {
            name: value
            for name, value in (asdict(hints) | asdict(conventions)).items()
            if value and name in cls.model_fields
        }
        names_its_data = {"security", "index", "rate_id"} & options.keys()
        files = without_dates(escape(file_name)) if names_its_data else "*"
        return cls(headers=[header.strip() for header in headers if header.strip()], files=files, **options)

    def fits(self, file_name: str, headers: Sequence[str]) -> bool:
        """Says whether this layout serves a file, by the file's name and headers."""
        file_headers = set(map(squashed, headers)) - {""}
        saved_headers = set(map(squashed, self.headers)) - {""}
        return file_headers == saved_headers and fnmatch(file_name, self.files)

    def under(self, hints: Hints, conventions: Conventions) -> tuple[Hints, Conventions]:
        """Returns the hints and conventions for a file that this layout fits.

        The layout's options fill in those that the user has not given. Its date order and decimal mark take precedence
        over `conventions`.
        """
        options: dict[str, Any] = {name: value or getattr(self, name, None) for name, value in asdict(hints).items()}
        date_order = self.date_order or conventions.date_order
        decimal = self.decimal or conventions.decimal
        return Hints(**options), Conventions(date_order, decimal, conventions.settled_by)


def mapped(source: str, sheet: Sheet, table: str | None, hints: Hints, notify: Callable[[str], None]) -> Sheet:
    """Returns the rows of a sheet that `--where` keeps, with the headers renamed as `--map` says.

    The columns in `--ignore` are dropped, and so is any other column that already had one of the new names.
    """
    if not (hints.mapping or hints.ignored or hints.where):
        return sheet
    _require_known_columns(table, hints)
    positions = _positions_of(source, sheet, [*hints.mapping.values(), *hints.ignored, *hints.where])
    for header, values in hints.where.items():
        sheet = _rows_where(source, sheet, positions[header], values, notify)
    # These columns of a fund's holdings are found under a header that differs from the name of their role.
    headers_of_roles = {"code": "identifier", "value": "market_value", "share_class": "class_of_shares"}
    may_be_holdings = table in (None, "compositions")
    new_headers = {
        positions[header]: headers_of_roles.get(name, name) if may_be_holdings else name
        for name, header in hints.mapping.items()
    }
    ignored = [positions[header] for header in hints.ignored]
    for position in ignored:
        sheet.note_read(position, None)
    ignored_headers = {sheet.headers[position].strip() for position in ignored}
    problems = [
        problem
        for problem in sheet.problems
        if problem.defect is not Defect.UNSAVED_FORMULA or problem.column not in ignored_headers
    ]
    return _renamed(replace(sheet, problems=problems), new_headers, ignored)


def with_mapped_roles_first(sheet: Sheet, hints: Hints) -> Sheet:
    """Returns a fund's holdings in which each mapped column has the header that its role prefers to all others."""
    positions = {role: find_column(sheet.headers, role) for role in hints.mapping if role in HOLDING_COLUMNS}
    return _renamed(
        sheet, {position: HOLDING_COLUMNS[role][0] for role, position in positions.items() if position is not None}
    )


def _renamed(sheet: Sheet, new_headers: dict[int, str], dropped: Sequence[int] = ()) -> Sheet:
    """Returns a sheet with new headers at some positions, and without `dropped` or another column of a new name."""
    new_names = set(map(squashed, new_headers.values()))
    displaced = [
        position
        for position, header in enumerate(sheet.headers)
        if position not in new_headers and squashed(header) in new_names
    ]
    headers = list(sheet.headers)
    for position, name in new_headers.items():
        # The unit in the old header still holds.
        unit = "%" if "%" in headers[position] else currency_in(headers[position])
        headers[position] = f"{name} ({unit})" if unit else name
    return replace(sheet, headers=headers).without(*displaced, *dropped)


def _require_known_columns(table: str | None, hints: Hints) -> None:
    """Checks that each name on the left of a `--map` is a column of some table. Any name can be an attribute."""
    known_columns = {name for schema in SCHEMAS.values() for name in schema.columns}
    known_columns |= {*HOLDING_COLUMNS, *PRICE_COLUMNS, "status"}
    faults = [
        f"--map {name}=...: no table has a column '{name}'. Write the table's column first, as in "
        f"--map close=HEADER. {suggestion(name, known_columns)}".rstrip()
        for name in hints.mapping
        if name not in known_columns and table != "attributes"
    ]
    if faults:
        raise InputError("\n".join(faults))


def _positions_of(source: str, sheet: Sheet, headers: Sequence[str]) -> dict[str, int]:
    """Returns the position of each of some headers that the user has typed, and refuses those that the sheet lacks."""
    written = [header.strip() for header in sheet.headers]
    positions = {}
    faults = []
    for header in headers:
        position = written.index(header.strip()) if header.strip() in written else find_column(written, header)
        if position is None:
            hint = suggestion(header, filter(None, written))
            faults.append(f"{source}, row {sheet.header_row}: has no column '{header}'. {hint}".rstrip())
        else:
            positions[header] = position
    if faults:
        raise MissingColumnsError("\n".join(faults))
    return positions


def _rows_where(
    source: str, sheet: Sheet, position: int, values: Sequence[str], notify: Callable[[str], None]
) -> Sheet:
    """Returns the rows that have one of some values in a column, in any case, with a notice of the others."""
    texts = sheet.texts(position)
    wanted = {value.strip().casefold() for value in values}
    is_kept = np.array([text.casefold() in wanted for text in texts], dtype=bool)
    header = sheet.headers[position].strip()
    others = dict.fromkeys(text or "a blank" for text, keep in zip(texts, is_kept, strict=True) if not keep)
    if len(texts) and not is_kept.any():
        raise InputError(f"{source}, column {header}: no row has {' or '.join(values)}. It has {listed(others)}.")
    if others:
        notify(f"{source}: left out {count_of(int((~is_kept).sum()), 'row')} whose {header} is {listed(others)}.")
    sheet.note_read(position, "the filter of rows")
    left_out = set(sheet.rows[~is_kept].tolist())
    problems = [
        problem
        for problem in sheet.problems
        # A row that is cut off, or whose own test cannot be read, may be one to keep.
        if problem.defect is not Defect.UNSAVED_FORMULA or problem.row not in left_out or problem.column == header
    ]
    return replace(sheet.take(np.flatnonzero(is_kept)), problems=problems)
