"""Prints the commands' answers on standard output: tables for people, and JSON for programs."""

import datetime as dt
import json
import math
import re
from collections.abc import Sequence
from typing import Any

_NUMBER = re.compile(r"[-+]?[\d,.]+(%| bp)?|")
_CONTROL_CHARACTERS = re.compile(r"[\x00-\x1f\x7f-\x9f]")


def print_table(header: Sequence[str], rows: Sequence[Sequence[Any]]) -> None:
    """Prints aligned columns, with numbers to the right. No cell is cut or wrapped, so that output can be searched."""
    body = [[_CONTROL_CHARACTERS.sub(" ", "" if cell is None else str(cell)) for cell in row] for row in rows]
    columns = list(zip(header, *body, strict=True))
    widths = [max(map(len, column)) for column in columns]
    numeric = [all(map(_NUMBER.fullmatch, column[1:])) for column in columns]
    for row in (header, *body):
        cells = (
            cell.rjust(width) if is_numeric else cell.ljust(width)
            for cell, width, is_numeric in zip(row, widths, numeric, strict=True)
        )
        print("  ".join(cells).rstrip())


def percent(fraction: float | None, sign: str = "+") -> str:
    """Formats a fraction as a percentage for a table, or as a blank if it is unknown."""
    return "" if fraction is None or math.isnan(fraction) else f"{fraction:{sign}.2%}"


def print_json(answer: Any) -> None:
    """Prints strict JSON: dates in ISO form, tables as lists of rows, and null for what is not a finite number."""
    print(json.dumps(_as_json_value(answer), indent=2, allow_nan=False))


def _as_json_value(value: Any) -> Any:
    """Converts a value to types that JSON has.

    Frames and NumPy scalars are known by attribute, to spare the imports.
    """
    if hasattr(value, "columns"):
        value = value.astype(object).where(value.notna(), None).to_dict("records")
    elif hasattr(value, "item"):
        value = value.item()
    if isinstance(value, dict):
        return {str(name): _as_json_value(part) for name, part in value.items()}
    if isinstance(value, list | tuple):
        return [_as_json_value(part) for part in value]
    if isinstance(value, dt.date):
        return value.isoformat().removesuffix("T00:00:00")
    return None if isinstance(value, float) and not math.isfinite(value) else value
