"""Tells which layout a sheet has, and turns it into our own."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from index_pipelines.errors import InputError, suggestion
from index_pipelines.inputs.downloads.fund_holdings import fund_holdings, is_holdings
from index_pipelines.inputs.downloads.interest import interest_rates, is_fred, is_interest
from index_pipelines.inputs.downloads.part import Hints, Part
from index_pipelines.inputs.downloads.price_history import is_price_history, marked, price_history, wide_prices
from index_pipelines.inputs.downloads.published_levels import index_levels
from index_pipelines.inputs.downloads.rates import is_ecb, wide_rates
from index_pipelines.inputs.reading.cells import Conventions
from index_pipelines.inputs.reading.names import find_column, plain_name, synonyms
from index_pipelines.inputs.reading.sheet import Sheet, column_of
from index_pipelines.inputs.tables.attributes import one_row_per_cell
from index_pipelines.inputs.tables.cancellations import with_status_read
from index_pipelines.inputs.tables.schemas import SCHEMAS


class UnknownTableError(InputError):
    """Neither a file's name nor its layout says what it holds."""


def parts_of(
    source: str,
    sheet: Sheet,
    table: str | None,
    name: str,
    hints: Hints,
    conventions: Conventions,
    notify: Callable[[str], None],
) -> list[Part]:
    """The tables in a sheet. `table` is what its name or the user says that it holds."""
    sheet = with_status_read(source, sheet, table)
    parts = _parts(source, sheet, table, name, hints, conventions, notify)
    if sheet.cancelled:
        for row in np.setdiff1d(sheet.cancelled, np.concatenate([part.sheet.rows for part in parts]))[:1]:
            raise InputError(
                f"{source}, row {row}, column status: in this layout, a cancelled row withdraws the cells that it "
                "fills, and it fills none. Put the values to withdraw back in."
            )
    return parts


def _parts(
    source: str,
    sheet: Sheet,
    table: str | None,
    name: str,
    hints: Hints,
    conventions: Conventions,
    notify: Callable[[str], None],
) -> list[Part]:
    if table == "interest_rates" or (table is None and is_interest(sheet)):
        return [interest_rates(source, sheet, hints, notify)]
    if table == "index_levels" and find_column(sheet.headers, "index_id", "index") is None:
        return [Part(table, index_levels(source, sheet, name, hints, notify))]
    if is_holdings(sheet) and (table is None or (table == "compositions" and sheet.title)):
        return fund_holdings(source, sheet, name, hints, conventions, notify)
    if table in (None, "prices", "corporate_actions") and is_price_history(sheet):
        return price_history(source, sheet, name, hints, notify)
    if table is None and not is_ecb(sheet):
        if is_fred(sheet):
            raise UnknownTableError(
                f"{source} is a FRED series, and does not say of what. Pass --table index_levels or --table "
                "interest_rates, or give it to `index-pipelines reconcile`."
            )
        raise UnknownTableError(
            f"{source}: the name starts with no table's name. Rename the file or pass --table. "
            f"{suggestion(name.partition('.')[0], SCHEMAS)}"
        )
    if table in (None, "fx", "fx_forwards"):
        return [Part(table or "fx", wide_rates(source, sheet, notify) or sheet)]
    assert table
    given = {"security_id": hints.security, "index_id": hints.index}
    for column, value in (
        given | ({"variant": hints.variant, "currency": hints.currency} if table == "index_levels" else {})
    ).items():
        if value and column in SCHEMAS[table].columns:
            if find_column(sheet.headers, column, *synonyms(column)) is not None:
                raise InputError(
                    f"{source} has its own {column}, so --{column.removesuffix('_id')} cannot give it. Leave that out."
                )
            sheet = _with(sheet, column, value)
    if table == "prices":
        adjusted_for = None if hints.adjusted_for == "nothing" else hints.adjusted_for
        if wide := wide_prices(sheet):
            notify(f"{source}: read as closes, with a column for each security.")
        return [Part(table, wide or sheet, partial(marked, adjusted_for))]
    if table == "corporate_actions" and find_column(sheet.headers, "kind", *synonyms("kind")) is None:
        for start, kind in (("dividends", "cash_dividend"), ("splits", "split")):
            if plain_name(name).startswith(start):
                notify(f"{source}: has no kind column, so each row is a {kind}, as its name says.")
                sheet = _with(sheet, "kind", kind)
    return [Part(table, one_row_per_cell(sheet) if table == "attributes" else sheet)]


def _with(sheet: Sheet, header: str, value: str) -> Sheet:
    added = column_of(value, len(sheet.rows))
    return replace(
        sheet,
        headers=[*sheet.headers, header],
        columns=[*sheet.columns, added],
        numbers=sheet.numbers and [*sheet.numbers, added],
    )
