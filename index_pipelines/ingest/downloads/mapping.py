"""Layouts that a user describes with `--map` and other options. Such a layout can be saved, for a daily feed."""

import re
import shlex
from collections.abc import Sequence
from dataclasses import asdict, replace
from fnmatch import fnmatch
from glob import escape
from typing import Any, Literal

from pydantic import Field

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.downloads.holdings_tables import roles_in
from index_pipelines.ingest.downloads.part import Hints
from index_pipelines.ingest.downloads.wide_prices import security_columns
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.vendors import HOLDING_COLUMNS, PRICE_COLUMNS
from index_pipelines.rulebook.section import Section
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

_DATE_IN_A_NAME = r"(?<!\d)(\d{4}[-._]?\d\d[-._]?\d\d([-._T]?\d{4,6})?|\d\d?[-._]\d\d?[-._]\d{2,4})(?!\d)"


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
    unit: Literal["percent", "fraction"] | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    ignored: list[str] = Field(default_factory=list)
    mapping: dict[str, str] = Field(default_factory=dict)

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
        files = re.sub(_DATE_IN_A_NAME, "*", escape(file_name)) if names_its_data else "*"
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


def mapped(source: str, sheet: Sheet, hints: Hints) -> Sheet:
    """Returns a sheet with its headers renamed as `--map` says.

    The columns in `--ignore` are dropped, and so is any other column that already had one of the new names.
    """
    if not hints.mapping and not hints.ignored:
        return sheet

    def position_of(header: str) -> int:
        exact = [position for position, written in enumerate(sheet.headers) if written.strip() == header.strip()]
        position = exact[0] if exact else find_column(sheet.headers, header)
        if position is None:
            raise InputError(
                f"{source}, row {sheet.header_row}: has no column '{header}'. "
                f"{suggestion(header, filter(None, map(str.strip, sheet.headers)))}"
            )
        return position

    known_columns = {name for schema in SCHEMAS.values() for name in schema.columns}
    known_columns |= {*HOLDING_COLUMNS, *PRICE_COLUMNS, "status"}
    for name in hints.mapping:
        if name not in known_columns and hints.table != "attributes":
            raise InputError(
                f"--map {name}=...: no table has a column '{name}'. Write the table's column first, as in "
                f"--map close=HEADER. {suggestion(name, known_columns)}".rstrip()
            )
    names = {position_of(header): name for name, header in hints.mapping.items()}
    # These columns of a fund's holdings are found under a header that differs from the name of their role.
    headers_of_roles = {"code": "identifier", "value": "market_value", "share_class": "class_of_shares"}
    new_headers = {}
    for position, name in names.items():
        unit = " (%)" if "%" in sheet.headers[position] else ""
        new_headers[position] = headers_of_roles.get(name, name) + unit
    displaced = [
        position
        for position, header in enumerate(sheet.headers)
        if position not in new_headers and squashed(header) in map(squashed, new_headers.values())
    ]
    sheet_headers = [new_headers.get(position, header) for position, header in enumerate(sheet.headers)]
    return replace(sheet, headers=sheet_headers).without(*displaced, *map(position_of, hints.ignored))


def no_layout_fits(source: str, file_name: str, sheet: Sheet) -> str:
    """Returns the message for a sheet that fits no layout, with the nearest table and a command that would load it."""
    headers = [header.strip() for header in sheet.headers if header.strip()]
    roles = roles_in(sheet.headers)
    positions_by_table = {
        name: {column: find_column(headers, column, *synonyms(column)) for column in schema.columns}
        for name, schema in SCHEMAS.items()
    }
    missing_by_table = {
        name: [
            column
            for column, position in positions.items()
            if position is None and not SCHEMAS[name].columns[column].nullable
        ]
        for name, positions in positions_by_table.items()
    }

    def nearness(name: str) -> tuple[float, bool]:
        """Scores a table: 1 for each column found, less a half for each required one missing. Prices win a tie."""
        columns_found = len(set(positions_by_table[name].values()) - {None})
        return columns_found - len(missing_by_table[name]) / 2, name == "prices"

    table = max(SCHEMAS, key=nearness)
    missing_for_holdings = [
        name
        for name, any_of in (("ticker", {"ticker", "isin", "code"}), ("quantity", {"quantity", "weight"}))
        if not any_of & roles.keys()
    ]
    if missing_for_holdings and len(roles) - len(missing_for_holdings) / 2 > nearness(table)[0] + 1:
        nearest = "a fund's holdings"
        options = " --index ID"
        missing = missing_for_holdings
    elif (
        len(security_columns(sheet)) == len(headers) - 1
        and not header_score(sheet.headers[position] for position in security_columns(sheet))
        and len(headers) > 1
    ):
        nearest = "prices or index_levels, with a column for each security or series"
        options = " --table prices"
        missing = []
    else:
        nearest = table
        options = f" --table {table}"
        missing = missing_by_table[table]
    options += "".join(f" --map {column}=HEADER" for column in missing)
    hint = suggestion(file_name.partition(".")[0], SCHEMAS)
    needs = f", which also needs {' and '.join(missing)}" if missing else ""
    sentences = [f"{source}: no layout fits its columns, and the name starts with no table's name."]
    if hint.startswith("Did"):
        sentences.append(hint)
    sentences.append(f"Its columns are {', '.join(headers[:30])}. The nearest table is {nearest}{needs}.")
    sentences.append(
        f"Rename the file, or load it like this:\n  index-pipelines load {shlex.quote(file_name)}{options}"
    )
    return " ".join(sentences) + "\nAdd --save-as NAME, and later files with these columns need no options."
