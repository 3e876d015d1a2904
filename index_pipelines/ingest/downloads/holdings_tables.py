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

IDENTIFIERS, AMOUNTS = ("ticker", "isin", "code"), ("quantity", "weight")
_NUMBERS = (*AMOUNTS, "value", "price")
_BLANKS = {"-", "--", "---", "n/a", "#n/a", "unassigned", "\u2013", "\u2014"}


@dataclass(frozen=True)
class Line:
    """One position. `cells` has its text under our name for each column, and is blank where there is none."""

    row: int
    cells: dict[str, str]

    def __getitem__(self, role: str) -> str:
        return self.cells.get(role, "")

    def __str__(self) -> str:
        code = next(filter(None, map(self.__getitem__, IDENTIFIERS)), "")
        return f"{self['name']} ({code})" if self["name"] and code else self["name"] or code or f"row {self.row}"


@dataclass
class Table:
    """A header, the lines of text above it, and the positions below it."""

    headers: list[str]
    header_row: int
    title: list[list[str]]
    lines: list[Line] = field(default_factory=list)
    overfull: list[int] = field(default_factory=list)
    """The rows with more cells than there are headers."""

    @cached_property
    def roles(self) -> dict[str, int]:
        found = roles_in(self.headers)
        # Beside the currency of the line's market, this is the one that the fund is valued in.
        if (own := find_column(self.headers, "currency")) is not None and own != found.get("currency"):
            found["fund_currency"] = own
        return found


@lru_cache(maxsize=64)
def _names(role: str) -> list[str]:
    return list(map(unaccented, HOLDING_COLUMNS[role]))


def roles_in(headers: Sequence[str]) -> dict[str, int]:
    """The position of each column that a table of holdings can have."""
    plain = [unaccented(header) for header in headers]
    return {role: at for role in HOLDING_COLUMNS if (at := find_column(plain, *_names(role))) is not None}


def is_holdings(headers: Sequence[str]) -> bool:
    """Whether some headers have an identifier and an amount."""
    roles = roles_in(headers)
    return any(role in roles for role in IDENTIFIERS) and any(role in roles for role in AMOUNTS)


def fund_house(headers: Sequence[str]) -> str | None:
    """Whose layout it is."""
    present = {squashed(unaccented(header)) for header in headers}
    return next(
        (own.name for own in FUND_HOUSES if {squashed(unaccented(name)) for name in own.columns} <= present), None
    )


def tables_in(sheet: Sheet) -> list[Table]:
    """Each table, in order. A header that is only repeated, with no text above it, starts no new one."""
    width = range(len(sheet.headers))
    shown = zip(*map(sheet.texts, width), strict=True)
    exact = zip(*map(replace(sheet, columns=sheet.numbers or sheet.columns).texts, width), strict=True)
    above = [
        (row, line, line)
        for row, line in enumerate([*sheet.title, sheet.headers], start=sheet.header_row - len(sheet.title))
    ]
    below = [
        (row, [*a, *sheet.overflow.get(row, ())], [*b, *sheet.overflow.get(row, ())])
        for row, a, b in zip(sheet.rows.tolist(), shown, exact, strict=True)
    ]
    tables, text = list[Table](), list[list[str]]()
    for row, raw, numbers in (*above, *below):
        line = [_plain(cell) for cell in raw]
        if not any(line):
            continue
        if not any(re.search(r"\d\d", cell) for cell in line) and is_holdings(line):
            if text or not tables or line != tables[-1].headers:
                tables.append(Table(line, row, text))
            text = []
        elif tables and (position := _position(tables[-1], row, line, numbers)):
            tables[-1].lines.append(position)
            tables[-1].overfull += [row] * any(line[len(tables[-1].headers) :])
            text = []
        else:
            text.append(line)
    return tables


def _plain(cell: str) -> str:
    return unicodedata.normalize("NFKC", cell).strip(" \t\ufeff")


def _position(table: Table, row: int, line: list[str], numbers: Sequence[str]) -> Line | None:
    """A note has no amount, and a label such as `Shares Outstanding` fills too few cells."""
    cells = {
        role: (numbers if role in _NUMBERS else line)[at].strip() for role, at in table.roles.items() if at < len(line)
    }
    has_amount = any(re.search(r"\d", cells.get(role, "")) and len(cells[role]) < 40 for role in _NUMBERS)
    is_named = any(cells.get(role) for role in (*IDENTIFIERS, "name"))
    filled = sum(map(bool, line))
    if (
        not is_named
        or filled < min(3, sum(map(bool, table.headers)))
        or not (has_amount or filled > len(table.headers) / 2)
    ):
        return None
    return Line(row, {role: "" if cell.lower() in _BLANKS else cell for role, cell in cells.items()})
