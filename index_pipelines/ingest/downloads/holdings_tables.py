"""Finds the tables of holdings in a sheet, by what their columns hold."""

import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache

from index_pipelines.ingest.reading.dates import unaccented
from index_pipelines.ingest.reading.names import find_column, squashed
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.vendors import FUND_HOUSES, HOLDING_COLUMNS

# A role is our name for a column of a holdings file. The roles in these two are in order of preference.
IDENTIFIERS = ("ticker", "isin", "code")
AMOUNTS = ("quantity", "weight")
_NUMBERS = (*AMOUNTS, "value", "price")
_BLANKS = {"-", "--", "---", "n/a", "#n/a", "unassigned", "\u2013", "\u2014"}


@dataclass(frozen=True)
class Line:
    """One position of a fund. `cells` has the text of each column by role, and a missing role reads as blank."""

    row: int
    cells: dict[str, str]

    def __getitem__(self, role: str) -> str:
        return self.cells.get(role, "")

    def __str__(self) -> str:
        code = next((self[role] for role in IDENTIFIERS if self[role]), "")
        if self["name"] and code:
            return f"{self['name']} ({code})"
        return self["name"] or code or f"row {self.row}"


@dataclass
class Table:
    """One table of holdings: a header, the lines of text above it, and the positions below it."""

    headers: list[str]
    header_row: int
    title: list[list[str]]
    lines: list[Line] = field(default_factory=list)
    overfull: list[int] = field(default_factory=list)
    """The rows with more cells than there are headers."""

    @cached_property
    def roles(self) -> dict[str, int]:
        """Returns the position of each column, by role."""
        positions = roles_in(self.headers)
        # If another column has the currency of each line's market, `Currency` is the one that the fund is valued in.
        currency_position = find_column(self.headers, "currency")
        if currency_position is not None and currency_position != positions.get("currency"):
            positions["fund_currency"] = currency_position
        return positions


@lru_cache(maxsize=64)
def _headers_for_role(role: str) -> list[str]:
    """Returns the headers that fund houses use for a role, without accents."""
    return list(map(unaccented, HOLDING_COLUMNS[role]))


def roles_in(headers: Sequence[str]) -> dict[str, int]:
    """Returns the position of each header that a table of holdings can have, by role."""
    plain_headers = [unaccented(header) for header in headers]
    positions = {role: find_column(plain_headers, *_headers_for_role(role)) for role in HOLDING_COLUMNS}
    return {role: position for role, position in positions.items() if position is not None}


def is_holdings(headers: Sequence[str]) -> bool:
    """Says whether some headers include both an identifier and an amount."""
    roles = roles_in(headers)
    return any(role in roles for role in IDENTIFIERS) and any(role in roles for role in AMOUNTS)


def fund_house(headers: Sequence[str]) -> str | None:
    """Returns the name of the fund house whose layout has these headers, or None."""
    present = {squashed(unaccented(header)) for header in headers}
    for house in FUND_HOUSES:
        if {squashed(unaccented(name)) for name in house.columns} <= present:
            return house.name
    return None


def tables_in(sheet: Sheet) -> list[Table]:
    """Returns the tables of holdings in a sheet, in order.

    A repeated header with no text above it starts no new table.
    """
    # Every row of the sheet is listed with its number, its cells as they are shown, and its cells as exact numbers.
    positions = range(len(sheet.headers))
    number_sheet = replace(sheet, columns=sheet.numbers or sheet.columns)
    shown_rows = zip(*map(sheet.texts, positions), strict=True)
    exact_rows = zip(*map(number_sheet.texts, positions), strict=True)
    above = [
        (row, line, line)
        for row, line in enumerate([*sheet.title, sheet.headers], start=sheet.header_row - len(sheet.title))
    ]
    below = [
        (row, [*shown, *sheet.overflow.get(row, ())], [*exact, *sheet.overflow.get(row, ())])
        for row, shown, exact in zip(sheet.rows.tolist(), shown_rows, exact_rows, strict=True)
    ]
    tables: list[Table] = []
    title: list[list[str]] = []
    for row, raw_cells, numbers in (*above, *below):
        line = [_plain_text(cell) for cell in raw_cells]
        if not any(line):
            continue
        is_header = not any(re.search(r"\d\d", cell) for cell in line) and is_holdings(line)
        if is_header:
            if title or not tables or line != tables[-1].headers:
                tables.append(Table(line, row, title))
            title = []
            continue
        position = _read_position(tables[-1], row, line, numbers) if tables else None
        if position is None:
            title.append(line)
            continue
        table = tables[-1]
        table.lines.append(position)
        if any(line[len(table.headers) :]):
            table.overfull.append(row)
        title = []
    return tables


def _plain_text(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(" \t\ufeff")


def _read_position(table: Table, row: int, line: list[str], numbers: Sequence[str]) -> Line | None:
    """Returns a row as a position of the fund, or None if the row is a note or a label.

    A note has no amount, and a label such as `Shares Outstanding` fills too few cells.
    """
    cells = {
        role: (numbers if role in _NUMBERS else line)[column].strip()
        for role, column in table.roles.items()
        if column < len(line)
    }
    has_amount = any(re.search(r"\d", cells.get(role, "")) and len(cells[role]) < 40 for role in _NUMBERS)
    is_named = any(cells.get(role) for role in (*IDENTIFIERS, "name"))
    filled_cells = sum(1 for cell in line if cell)
    named_columns = sum(1 for header in table.headers if header)
    if not is_named or filled_cells < min(3, named_columns):
        return None
    if not has_amount and filled_cells <= len(table.headers) / 2:
        return None
    return Line(row, {role: "" if cell.lower() in _BLANKS else cell for role, cell in cells.items()})
