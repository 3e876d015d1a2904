"""Reads exchange rates that have a column for each currency or pair, such as the ECB's history."""

import re
from collections.abc import Callable
from dataclasses import replace

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import date_column, filled_rows
from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.sheet import Sheet, column_of, stacked
from index_pipelines.rulebook.currencies import currency_codes

_PAIR = re.compile(r"([A-Z]{3})[/._ -]?([A-Z]{3})(?:=X)?")


def is_ecb(sheet: Sheet) -> bool:
    """Says whether a sheet is the ECB's, which lists the dollar and the yen first and has no column for the euro."""
    codes = [header.strip().upper() for header in sheet.headers if header.strip()]
    return codes[:3] == ["DATE", "USD", "JPY"] and len(codes) > 10 and "EUR" not in codes


def wide_rates(source: str, sheet: Sheet, notify: Callable[[str], None]) -> Sheet | None:
    """Returns a sheet with `base` and `quote` columns, made from pairs in the headers or in a `pair` column.

    It returns None if the sheet has neither layout.
    """
    dates = date_column(sheet)
    pair = find_column(sheet.headers, "pair", "currency_pair")
    if dates is None:
        return None
    if pair is not None and find_column(sheet.headers, "base") is None:
        bases, quotes = [], []
        for text in sheet.texts(pair):
            match = _PAIR.fullmatch(text.upper())
            # Text that is not a pair goes into both columns, and is checked there as a currency.
            bases.append(match[1] if match else text)
            quotes.append(match[2] if match else text)
        sheet.note_read(pair, "base and quote")
        headers = ["date" if position == dates else header for position, header in enumerate(sheet.headers)]
        sheet = replace(sheet, headers=headers).without(pair)
        return sheet.plus("base", column_of(bases, 0)).plus("quote", column_of(quotes, 0))
    names = {
        position: header.strip().upper()
        for position, header in enumerate(sheet.headers)
        if header.strip() and position != dates
    }
    if is_ecb(sheet):
        notify(f"{source}: read as the ECB's reference rates, in units of each currency for one euro.")
        names = {position: f"EUR{code}" for position, code in names.items()}
    elif names and set(names.values()) <= currency_codes():
        raise InputError(
            f"{source}, row {sheet.header_row}: the columns do not say what they are priced against. Name each as a "
            "pair, such as EUR/USD."
        )
    pairs = {}
    for position, name in names.items():
        match = _PAIR.fullmatch(name)
        if match and set(match.groups()) <= currency_codes():
            pairs[position] = match
    if not pairs or len(pairs) < len(names):
        return None
    sheet.note_read(dates, "date")
    parts = []
    for position, match in pairs.items():
        sheet.note_read(position, f"rate of {match[1]}/{match[2]}")
        part = sheet.rebuilt(
            date=sheet.columns[dates], rate=sheet.number_column(position), base=match[1], quote=match[2]
        )
        parts.append((sheet.headers[position].strip(), part.take(filled_rows(part.columns[1]))))
    return stacked(parts)
