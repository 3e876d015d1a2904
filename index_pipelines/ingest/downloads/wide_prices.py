"""Reads prices with a column for each security: a plain table, or one from Bloomberg's or Datastream's Excel add-in."""

import re
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints, Part, date_column, filled_rows, is_all_words
from index_pipelines.ingest.downloads.price_history import MEANINGS, marked
from index_pipelines.ingest.downloads.price_rows import whole_days
from index_pipelines.ingest.reading import dates
from index_pipelines.ingest.reading.cells import Conventions, is_text
from index_pipelines.ingest.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.rulebook.currencies import canonical_currency, currency_codes
from index_pipelines.store.schemas.notation import DateOrder
from index_pipelines.wording import listed

_BLOOMBERG = re.compile(r"(\S+( \S)? \w\w|\S*\d\S{6,}) Equity", re.IGNORECASE)
_FIELDS = {
    "pxlast": "close",
    "lastprice": "close",
    "pxofficialclose": "close",
    "pxvolume": "volume",
    "volume": "volume",
    "crncy": "currency",
    "date": "date",
    "dates": "date",
}
_FIELD = re.compile(r"[A-Z]+(_[A-Z\d]+)+|Last Price|Volume|CRNCY", re.IGNORECASE)
_DATASTREAM = re.compile(r"(.+?)(?:\(([A-Z#]+)\))?")
_DATATYPES = {
    "P": "splits",
    "P#T": "splits",
    "P#S": "splits",
    "UP": "nothing",
    "UP#T": "nothing",
    "UP#S": "nothing",
    None: "unknown",
}
"""The basis of the closes, for each Datastream datatype that is a price."""
# Datastream's signs for currencies. Its pound sign is left out, because that is also written over prices in pence.
_SIGNS = {
    "U$": "USD",
    "E": "EUR",
    "Y": "JPY",
    "SF": "CHF",
    "C$": "CAD",
    "A$": "AUD",
    "K$": "HKD",
    "SK": "SEK",
    "NK": "NOK",
    "DK": "DKK",
}
_MOST_HEADINGS = 8
_FEW_COLUMNS = 3


class _SecurityColumns(NamedTuple):
    """The positions of one security's columns. `currency` is a position, or else the currency itself."""

    name: str
    date: int
    close: int
    volume: int | None = None
    currency: int | str | None = None


def security_columns(sheet: Sheet) -> list[int]:
    """Returns the positions of the closes if a sheet has a date column and a column for each security, or else none."""
    days = date_column(sheet)
    securities = [position for position, header in enumerate(sheet.headers) if header.strip() and position != days]
    # A few known column names are allowed among the securities, because some of them are tickers too.
    known_names = header_score(
        sheet.headers[position] for position in securities if sheet.headers[position] not in ("LOW", "OPEN", "DAY")
    )
    ids = find_column(sheet.headers, *synonyms("security_id"))
    # A column of words holds ids if it is headed so, or if the sheet has few columns.
    may_hold_ids = [position for position in securities if position == ids or len(securities) <= _FEW_COLUMNS]
    is_long = (
        known_names * 3 >= len(securities)
        or find_column(sheet.headers, "security_id", "close") is not None
        or any(is_all_words(sheet, position) for position in may_hold_ids)
    )
    return [] if days is None or is_long else securities


def add_in_of(sheet: Sheet) -> str | None:
    """Returns `Bloomberg` or `Datastream` if that service's add-in wrote a sheet, and otherwise None."""
    if all(find_column(sheet.headers, name, *synonyms(name)) is not None for name in ("security_id", "close")):
        return None
    lines = _headings(sheet)[1]
    if (
        any(_BLOOMBERG.fullmatch(cell) for line in lines for cell in line if len(cell) < 40)
        and len(lines) < len(sheet.title) + _MOST_HEADINGS
    ):
        return "Bloomberg"
    return None if _label_column(lines) is None else "Datastream"


def _label_column(lines: list[list[str]]) -> int | None:
    """Returns the position of Datastream's column of labels, which has Code, and Name or Currency, above the dates."""
    columns = ({cell.lower() for cell in column} for column in zip(*lines, strict=True))
    return next(
        (position for position, labels in enumerate(columns) if "code" in labels and {"name", "currency"} & labels),
        None,
    )


def wide_prices(
    source: str, sheet: Sheet, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> Part:
    """Returns the closes of a sheet that has a column for each security, with one row for each close."""
    add_in = add_in_of(sheet)
    if add_in:
        heading_rows, lines = _headings(sheet)
        sheet = sheet.take(np.arange(heading_rows, len(sheet.rows)))
        # A column is named by all the headings above it, as in `AAA US Equity PX_OPEN`.
        sheet.note_labels([" ".join(filter(None, headings)) for headings in zip(*lines, strict=True)])
        first_rows = sheet.take(np.arange(min(len(sheet.rows), 5)))
        date_positions = [
            position
            for position in range(len(sheet.headers))
            if _holds_dates(first_rows.texts(position), [line[position] for line in lines])
        ]
        if add_in == "Bloomberg":
            securities, basis = _bloomberg_securities(source, lines, date_positions), "unknown"
        else:
            remarks = [
                position
                for position in range(len(sheet.headers))
                if position not in date_positions and is_all_words(sheet, position)
            ]
            lines = [["" if position in remarks else cell for position, cell in enumerate(line)] for line in lines]
            securities, basis = _datastream_securities(source, lines, notify)
        securities = [security for security in securities if not is_all_words(sheet, security.close)]
        basis = hints.adjusted_for or basis
        notify(f"{source}: read as a sheet of {add_in}'s. Its closes {MEANINGS[basis]}.")
    else:
        sheet = whole_days(source, sheet, conventions, notify)
        basis = hints.adjusted_for or "nothing"
        securities = [
            _SecurityColumns(sheet.headers[position].strip(), date_column(sheet) or 0, position)
            for position in security_columns(sheet)
        ]
        notify(f"{source}: read as closes, with a column for each security.")
    parts = []
    for security in securities:
        sheet.note_read(security.date, "date")
        sheet.note_read(security.close, f"close of {security.name}")
        sheet.note_read(security.volume, f"volume of {security.name}")
        if isinstance(security.currency, int):
            sheet.note_read(security.currency, f"currency of {security.name}")
        part = sheet.rebuilt(
            close=sheet.number_column(security.close),
            date=sheet.columns[security.date],
            security_id=security.name,
            volume=None if security.volume is None else sheet.number_column(security.volume),
            currency=sheet.columns[security.currency] if isinstance(security.currency, int) else security.currency,
        )
        parts.append((security.name, part.take(filled_rows(part.columns[0]))))
    if not parts:
        raise InputError(f"{source} has no column of closes. Ask {add_in} for PX_LAST, P or UP.")
    ids_without_closes = [name for name, part in parts if not len(part.rows)]
    if add_in and ids_without_closes:
        notify(f"{source}: has no closes for {', '.join(ids_without_closes[:50])}.")
    prices = stacked(parts)
    if add_in:
        prices = whole_days(source, prices, conventions, notify)
    return Part("prices", prices, partial(marked, basis))


def _holds_dates(first_cells: list[str], labels: list[str]) -> bool:
    """Says whether a column holds dates, by the labels above it or by its first cells."""
    return any(squashed(label) in ("date", "dates") for label in labels) or any(
        dates.dates_within(cell) == [cell] for cell in first_cells if not cell.isdigit()
    )


def _headings(sheet: Sheet) -> tuple[int, list[list[str]]]:
    """Returns the number of rows between the header and the first date, and all the lines above that date."""
    width = len(sheet.headers)
    lines = [*sheet.title, sheet.headers]
    rows_to_search = min(len(sheet.rows), _MOST_HEADINGS) if all(map(is_text, sheet.columns[:2])) else 0
    first_rows = sheet.take(np.arange(rows_to_search))
    for line in zip(*map(first_rows.texts, range(width)), strict=True):
        if any(dates.parse_date(line[0], order) for order in DateOrder) or dates.dates_within(" | ".join(line[:20])):
            break
        lines.append(list(line))
    padded = [[cell.strip() for cell in line[:width]] + [""] * (width - len(line)) for line in lines]
    return len(lines) - len(sheet.title) - 1, padded


def _bloomberg_securities(
    source: str, lines: list[list[str]], date_positions: Collection[int]
) -> list[_SecurityColumns]:
    """Returns the securities in a Bloomberg sheet. A setting of each terminal decides what they are adjusted for.

    Each ticker is written above its security's first column, and uses the nearest column of dates on its left.
    """
    tickers = max(lines, key=lambda line: sum(bool(_BLOOMBERG.fullmatch(cell)) for cell in line))
    other_lines = [line for line in lines if line is not tickers]
    # The line of fields is the one with the most names such as PX_LAST, and the lowest of several such lines.
    fields = max(
        other_lines[::-1], key=lambda line: sum(bool(_FIELD.fullmatch(cell)) for cell in line[1:]), default=None
    )
    if fields and not any(map(_FIELD.fullmatch, fields[1:])):
        fields = None
    currency = next((line[1] for line in other_lines if len(line) > 1 and squashed(line[0]) == "currency"), "").upper()
    columns_by_ticker: dict[str, dict[str, Any]] = {}
    ignored_fields: set[str] = set()
    ticker = ""
    date_position = min(date_positions, default=0)
    for position, label in enumerate(tickers):
        # A ticker applies to the columns on its right, up to the next label that is not over a column of dates.
        if _BLOOMBERG.fullmatch(label):
            ticker = label
        elif label and position not in date_positions:
            ticker = ""
        field: str | None
        if position in date_positions:
            field = "date"
        elif fields:
            field = _FIELDS.get(squashed(fields[position]))
        else:
            field = "close"
        if field == "date":
            date_position = position
        elif field and ticker:
            if ticker not in columns_by_ticker:
                columns_by_ticker[ticker] = {"date": date_position}
                if currency in currency_codes():
                    columns_by_ticker[ticker]["currency"] = currency
            columns_by_ticker[ticker].setdefault(field, position)
        elif fields and fields[position] and position > 0:
            ignored_fields.add(fields[position])
    faults = [
        f"{source}, column {field}: it looks like a dividend or a split, and is not read. Load those as "
        "corporate_actions, and delete this column."
        for field in sorted(ignored_fields)
        if re.search("dvd|div|split", field, re.IGNORECASE) and "yld" not in field.lower()
    ]
    if faults:
        raise InputError("\n".join(faults))
    return [_SecurityColumns(name, **columns) for name, columns in columns_by_ticker.items() if "close" in columns]


def _datastream_securities(
    source: str, lines: list[list[str]], notify: Callable[[str], None]
) -> tuple[list[_SecurityColumns], str]:
    """Returns the securities in a Datastream sheet, and the basis of their closes.

    The row `Code` has each security with its datatype, as in `@AAPL(P)`.
    """
    label_position = _label_column(lines) or 0
    labelled = {line[label_position].lower(): line for line in lines}
    securities = []
    bases = set()
    failed = 0
    other_datatypes = []
    for position, code in enumerate(labelled["code"]):
        if position == label_position:
            continue
        match = _DATASTREAM.fullmatch(code)
        if not match or any(line[position].startswith(("#ERROR", "$$ER")) for line in lines):
            # An empty column is not a failure.
            if any(line[position] for line in lines):
                failed += 1
            continue
        if match[2] not in _DATATYPES or "~" in code:
            other_datatypes.append(code)
            continue
        sign = labelled["currency"][position] if "currency" in labelled else ""
        currency = _SIGNS.get(sign)
        if not currency and canonical_currency(sign) in currency_codes():
            currency = sign
        if sign and not currency and sign not in ("NA", "N/A"):
            notify(
                f"{source}, column {code}: '{sign}' is not one known currency, so the closes are taken to be in the "
                "security's quote currency."
            )
        securities.append(_SecurityColumns(match[1], label_position, position, currency=currency))
        bases.add(_DATATYPES[match[2]])
    if other_datatypes:
        raise InputError(
            f"{source}, column {listed(other_datatypes)}: it holds no price in the quote currency. Ask Datastream for "
            "P or UP alone."
        )
    if len(bases) > 1:
        raise InputError(f"{source} mixes adjusted and unadjusted prices. Keep one datatype.")
    if failed:
        noun = "column" if failed == 1 else "columns"
        notify(f"{source}: left out {failed} {noun} for which Datastream gave an error.")
    return securities, next(iter(bases), "unknown")
