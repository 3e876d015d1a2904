"""Applies `--unit`, with which a user says that a column is in percent, in thousands or the like."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError, suggestion
from index_pipelines.ingest.reading.cells import tidy
from index_pipelines.ingest.reading.names import find_column, synonyms
from index_pipelines.ingest.reading.numbers import parse_number
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.store.schemas.columns import Kind, kind_of
from index_pipelines.store.schemas.inputs import SCHEMAS
from index_pipelines.store.schemas.notation import DecimalMark

# The power of ten that each unit stands for. A number in percent is given a % sign instead, unless it has one.
_EXPONENTS = {"percent": 0, "fraction": 0, "basis-points": -4, "thousands": 3, "millions": 6, "billions": 9}
_MULTIPLES = ("thousands", "millions", "billions")

FRACTIONS = {
    "shares": ("free_float",),
    "withholding_tax": ("rate",),
    "compositions": ("weight",),
    "interest_rates": ("rate",),
    "overrides": ("weight",),
}
"""The columns of each table that `--unit percent`, `fraction` or `basis-points` is for, if it names none."""
_AMOUNTS = {
    "shares": ("shares_outstanding", "unlisted_shares"),
    "compositions": ("index_shares",),
    "financials": ("net_written_premium", "net_earned_premium", "total_revenue"),
    "overrides": ("index_shares",),
    "prices": ("volume",),
}
_NUMBER_COLUMNS = {
    name for schema in SCHEMAS.values() for name, column in schema.columns.items() if kind_of(column) is Kind.NUMBER
}


def require_known_units(unit: str | None, units: Mapping[str, str]) -> None:
    """Checks the values of `--unit`: the `unit` that names no column, and the `units` by column."""
    for name in filter(None, [unit, *units.values()]):
        if name not in _EXPONENTS:
            raise InputError(f"--unit {name} is not a unit. Choose from: {', '.join(_EXPONENTS)}.")
    for column in units:
        if column not in _NUMBER_COLUMNS:
            hint = suggestion(column, sorted(_NUMBER_COLUMNS))
            raise InputError(f"--unit {column}=...: no table has a column of numbers with that name. {hint}".rstrip())


def with_units(
    source: str,
    sheet: Sheet,
    table: str,
    unit: str | None,
    units: Mapping[str, str],
    notify: Callable[[str], None],
    *,
    is_alone: bool,
) -> Sheet:
    """Returns a table's sheet with the units that apply to its columns.

    A `unit` that names no column may be meant for another file, unless this file `is_alone` in its load. So among
    several files, `percent` leaves alone a free float, weight or tax rate that already reads as a fraction.
    """
    unnamed = (_AMOUNTS if unit in _MULTIPLES else FRACTIONS).get(table, ()) if unit else ()
    applied = {}
    for column in dict.fromkeys([*unnamed, *units]):
        position = find_column(sheet.headers, column, *synonyms(column))
        if column not in SCHEMAS[table].columns or position is None:
            continue
        may_be_for_another_file = column not in units and not is_alone and table != "interest_rates"
        if may_be_for_another_file and unit == "percent" and not _exceeds_one(sheet, position):
            notify(f"{source}: no {column} is above 1, so --unit percent is not applied. --unit {column}=percent is.")
        else:
            applied[column] = units.get(column) or str(unit)
    if applied and table != "interest_rates":
        notify(f"{source}: read {' and '.join(f'{column} as {name}' for column, name in applied.items())}.")
    elif not applied and is_alone and (unit or units):
        notify(f"{source}: --unit applies to none of its columns for {table}.")
    return replace(sheet, units=applied)


def _exceeds_one(sheet: Sheet, position: int) -> bool:
    """Says whether a column has a number above 1, under whichever decimal mark gives the smaller number."""
    for cell in set(tidy(sheet.number_column(position), Kind.NUMBER).drop_null().to_pylist()):
        readings = [parse_number(str(cell), mark) for mark in DecimalMark]
        if min((number for number in readings if number is not None), default=0) > 1:
            return True
    return False


def in_whole_units(numbers: pd.Series, unit: str) -> pd.Series:
    """Returns numbers that are written in a unit as plain numbers, without the noise of a floating-point product."""
    if not _EXPONENTS[unit]:
        return numbers
    codes, distinct = pd.factorize(numbers)
    scaled = [float(Decimal(repr(float(number))).scaleb(_EXPONENTS[unit])) for number in distinct]
    # A blank has the code -1, which finds the NaN at the end.
    return pd.Series(np.array([*scaled, np.nan])[codes])
