"""Prices with the securities along the top: plain, or as Bloomberg's and Datastream's add-ins for Excel write them."""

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
# Its pound sign is left out: it stands over prices in pence too.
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


class _Security(NamedTuple):
    """Where one security's columns are."""

    name: str
    date: int
    close: int
    volume: int | None = None
    currency: int | str | None = None


def security_columns(sheet: Sheet) -> list[int]:
    """The columns of closes, if the sheet has dates down the side and securities along the top."""
    days = date_column(sheet)
    securities = [at for at, header in enumerate(sheet.headers) if header.strip() and at != days]
    # Some of our own names are tickers too, so a few do not count against it.
    ours = header_score(sheet.headers[at] for at in securities if sheet.headers[at] not in ("LOW", "OPEN", "DAY"))
    is_long = ours * 3 >= len(securities) or find_column(sheet.headers, "security_id", "close") is not None
    return [] if days is None or is_long else securities


def add_in_of(sheet: Sheet) -> str | None:
    """The terminal that wrote a sheet, if one did."""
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
    """Datastream's has Code with Name or Currency, and the dates below them."""
    columns = ({cell.lower() for cell in column} for column in zip(*lines, strict=True))
    return next((at for at, labels in enumerate(columns) if "code" in labels and {"name", "currency"} & labels), None)


def wide_prices(
    source: str, sheet: Sheet, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> Part:
    """The closes of such a sheet, with a row for each."""
    if add_in := add_in_of(sheet):
        count, lines = _headings(sheet)
        sheet = sheet.take(np.arange(count, len(sheet.rows)))
        early = sheet.take(np.arange(min(len(sheet.rows), 5)))
        dated = [at for at in range(len(sheet.headers)) if _is_dated(early.texts(at), [line[at] for line in lines])]
        if add_in == "Bloomberg":
            securities, basis = _bloomberg(source, lines, dated, notify)
        else:
            remarks = [at for at in range(len(sheet.headers)) if at not in dated and is_all_words(sheet, at)]
            lines = [["" if at in remarks else cell for at, cell in enumerate(line)] for line in lines]
            securities, basis = _datastream(source, lines, notify)
        securities, basis = (
            [own for own in securities if not is_all_words(sheet, own.close)],
            hints.adjusted_for or basis,
        )
        notify(f"{source}: read as a sheet of {add_in}'s. Its closes {MEANINGS[basis]}.")
    else:
        sheet, basis = whole_days(source, sheet, conventions, notify), hints.adjusted_for or "nothing"
        securities = [
            _Security(sheet.headers[at].strip(), date_column(sheet) or 0, at) for at in security_columns(sheet)
        ]
        notify(f"{source}: read as closes, with a column for each security.")
    parts = []
    for own in securities:
        part = sheet.rebuilt(
            close=sheet.number_column(own.close),
            date=sheet.columns[own.date],
            security_id=own.name,
            volume=None if own.volume is None else sheet.number_column(own.volume),
            currency=sheet.columns[own.currency] if isinstance(own.currency, int) else own.currency,
        )
        parts.append((own.name, part.take(filled_rows(part.columns[0]))))
    if not parts:
        raise InputError(f"{source} has no column of closes. Ask {add_in} for PX_LAST, P or UP.")
    if add_in and (empty := [name for name, part in parts if not len(part.rows)]):
        notify(f"{source}: has no closes for {', '.join(empty[:50])}.")
    return Part(
        "prices",
        whole_days(source, stacked(parts), conventions, notify) if add_in else stacked(parts),
        partial(marked, basis),
    )


def _is_dated(early: list[str], labels: list[str]) -> bool:
    return any(squashed(label) in ("date", "dates") for label in labels) or any(
        dates.dates_within(cell) == [cell] for cell in early if not cell.isdigit()
    )


def _headings(sheet: Sheet) -> tuple[int, list[list[str]]]:
    """How many rows under the header come before the first date, and all the lines up to there."""
    width, lines = len(sheet.headers), [*sheet.title, sheet.headers]
    early = sheet.take(np.arange(min(len(sheet.rows), _MOST_HEADINGS) if all(map(is_text, sheet.columns[:2])) else 0))
    for line in zip(*map(early.texts, range(width)), strict=True):
        if any(dates.parse_date(line[0], order) for order in DateOrder) or dates.dates_within(" | ".join(line[:20])):
            break
        lines.append(list(line))
    padded = [[cell.strip() for cell in line[:width]] + [""] * (width - len(line)) for line in lines]
    return len(lines) - len(sheet.title) - 1, padded


def _bloomberg(
    source: str, lines: list[list[str]], dated: Collection[int], notify: Callable[[str], None]
) -> tuple[list[_Security], str]:
    """A ticker stands over its first column. Each security has the nearest column of dates on its left."""
    tickers = max(lines, key=lambda line: sum(bool(_BLOOMBERG.fullmatch(cell)) for cell in line))
    others_lines = [line for line in lines if line is not tickers]
    fields = max(
        others_lines[::-1], key=lambda line: sum(bool(_FIELD.fullmatch(cell)) for cell in line[1:]), default=None
    )
    fields = fields if fields and any(map(_FIELD.fullmatch, fields[1:])) else None
    currency = next((line[1] for line in others_lines if len(line) > 1 and squashed(line[0]) == "currency"), "").upper()
    found, others, name, day = dict[str, dict[str, Any]](), set[str](), "", min(dated, default=0)
    for at, label in enumerate(tickers):
        name = label if _BLOOMBERG.fullmatch(label) else "" if label and at not in dated else name
        field = "date" if at in dated else _FIELDS.get(squashed(fields[at])) if fields else "close"
        if field == "date":
            day = at
        elif field and name:
            found.setdefault(
                name, {"date": day} | ({"currency": currency} if currency in currency_codes() else {})
            ).setdefault(field, at)
        elif fields and fields[at] and at:
            others.add(fields[at])
    for field in (
        field
        for field in sorted(others)
        if re.search("dvd|div|split", field, re.IGNORECASE) and "yld" not in field.lower()
    ):
        raise InputError(
            f"{source}, column {field}: it looks like a dividend or a split, and is not read. Load those as "
            "corporate_actions, and delete it."
        )
    if others:
        notify(f"{source}: ignored the fields {', '.join(sorted(others))}.")
    # What PX_LAST is adjusted for is a setting of each terminal.
    return [_Security(name, **own) for name, own in found.items() if "close" in own], "unknown"


def _datastream(source: str, lines: list[list[str]], notify: Callable[[str], None]) -> tuple[list[_Security], str]:
    """The row `Code` has each security with its datatype, as in `@AAPL(P)`."""
    first = _label_column(lines) or 0
    labelled = {line[first].lower(): line for line in lines}
    securities, bases, failed = [], set(), 0
    for at, code in ((at, code) for at, code in enumerate(labelled["code"]) if at != first):
        if any(line[at].startswith(("#ERROR", "$$ER")) for line in lines) or not (match := _DATASTREAM.fullmatch(code)):
            failed += any(line[at] for line in lines)
            continue
        if match[2] not in _DATATYPES or "~" in code:
            raise InputError(
                f"{source}, column {code}: it is no price in the quote currency. Ask Datastream for P or UP alone."
            )
        sign = labelled["currency"][at] if "currency" in labelled else ""
        currency = _SIGNS.get(sign) or (sign if canonical_currency(sign) in currency_codes() else None)
        if sign and not currency and sign not in ("NA", "N/A"):
            notify(
                f"{source}, column {code}: '{sign}' names no one unit, so the closes are taken to be in the security's."
            )
        securities.append(_Security(match[1], first, at, currency=currency))
        bases.add(_DATATYPES[match[2]])
    if len(bases) > 1:
        raise InputError(f"{source} mixes adjusted and unadjusted prices. Keep one datatype.")
    if failed:
        notify(f"{source}: left out {failed} columns for which Datastream gave an error.")
    return securities, next(iter(bases), "unknown")
