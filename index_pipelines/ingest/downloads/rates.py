"""Exchange rates with a column for each currency or pair, such as the ECB's history."""

import re
from collections.abc import Callable

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import date_column, filled_rows
from index_pipelines.ingest.reading.names import find_column
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.rulebook.currencies import currency_codes

_PAIR = re.compile(r"([A-Z]{3})[/._ -]?([A-Z]{3})(?:=X)?")


def is_ecb(sheet: Sheet) -> bool:
    """The ECB's files list the dollar and the yen first, and have no column for the euro."""
    codes = [header.strip().upper() for header in sheet.headers if header.strip()]
    return codes[:3] == ["DATE", "USD", "JPY"] and len(codes) > 10 and "EUR" not in codes


def wide_rates(source: str, sheet: Sheet, notify: Callable[[str], None]) -> Sheet | None:
    """The rates of a sheet that has no base and quote columns, if its headers or a pair column give them."""
    dates, pair = date_column(sheet), find_column(sheet.headers, "pair", "currency_pair")
    if dates is None:
        return None
    if pair is not None and find_column(sheet.headers, "base") is None:
        halves = [
            match.groups() if (match := _PAIR.fullmatch(text.upper())) else (text, text) for text in sheet.texts(pair)
        ]
        rest = {
            header: sheet.number_column(at)
            for at, header in enumerate(sheet.headers)
            if at not in (dates, pair) and header.strip()
        }
        return sheet.rebuilt(
            **rest | {"date": sheet.columns[dates], "base": [h[0] for h in halves], "quote": [h[1] for h in halves]}
        )
    names = {at: header.strip().upper() for at, header in enumerate(sheet.headers) if header.strip() and at != dates}
    if is_ecb(sheet):
        notify(f"{source}: read as the ECB's reference rates, in units of each currency for one euro.")
        names = {at: f"EUR{code}" for at, code in names.items()}
    elif names and set(names.values()) <= currency_codes():
        raise InputError(
            f"{source}, row {sheet.header_row}: the columns do not say what they are priced against. Name each as a "
            "pair, such as EUR/USD."
        )
    pairs = {
        at: match
        for at, name in names.items()
        if (match := _PAIR.fullmatch(name)) and set(match.groups()) <= currency_codes()
    }
    if not pairs or len(pairs) < len(names):
        return None
    parts = []
    for at, match in pairs.items():
        part = sheet.rebuilt(date=sheet.columns[dates], rate=sheet.number_column(at), base=match[1], quote=match[2])
        parts.append((sheet.headers[at].strip(), part.take(filled_rows(part.columns[1]))))
    return stacked(parts)
