"""Writes CSV that reads back exactly, and that a spreadsheet cannot take for formulas.

The client files and the `export` and `calendar` commands all write through this module.
"""

import csv
import datetime as dt
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r", "\n")


class _UnixLines:
    """Ends the csv module's lines with a line feed alone.

    That module quotes only the line breaks that its own line ending has. Were it told to end lines with a line feed,
    a carriage return in a name would be left unquoted, and start a new row in a spreadsheet.
    """

    def __init__(self, out: TextIO) -> None:
        self._out = out

    def write(self, line: str) -> int:
        return self._out.write(f"{line[:-2]}\n")


def write_rows(out: TextIO, rows: Iterable[Sequence[Any]]) -> None:
    """Writes cells as they are, quoted wherever a reader could split them."""
    csv.writer(_UnixLines(out), lineterminator="\r\n").writerows(rows)


def write_csv(out: TextIO, header: Sequence[str], rows: Iterable[Sequence[Any]], *, raw: bool = False) -> None:
    """Writes a table with ISO dates and exact floats.

    Unless `raw`, text that starts like a formula gets a leading `'`.
    """
    write_rows(out, [header])
    write_rows(out, ([as_cell(value, raw) for value in row] for row in rows))


def as_cell(value: Any, raw: bool = False) -> Any:
    """Returns a value as the CSV writer should receive it."""
    if isinstance(value, float):
        return value
    if isinstance(value, str):
        looks_like_formula = value.lstrip(" ").startswith(FORMULA_STARTS)
        return f"'{value}" if looks_like_formula and not raw else value
    if isinstance(value, bool):
        return "true" if value else "false"
    if isinstance(value, dt.datetime):
        return f"{value.isoformat(timespec='microseconds')}Z"
    return value
