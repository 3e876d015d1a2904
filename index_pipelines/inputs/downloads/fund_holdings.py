"""A fund's holdings file from iShares or SPDR: its securities, its composition, and the index that shadows it."""

import datetime as dt
import re
from collections import Counter
from collections.abc import Callable

import numpy as np
from babel import Locale

from index_pipelines.errors import InputError
from index_pipelines.inputs.downloads.part import Hints, Part, ticker_in
from index_pipelines.inputs.reading import dates
from index_pipelines.inputs.reading.cells import Conventions
from index_pipelines.inputs.reading.names import find_column, plain_name
from index_pipelines.inputs.reading.sheet import Sheet
from index_pipelines.rulebook.loader import build_rulebook

_QUANTITY = ("quantity", "shares_held", "shares")
_EXCHANGES = {
    "nasdaq": "XNAS",
    "new york stock exchange": "XNYS",
    "nyse mkt": "XASE",
    "nyse arca": "ARCX",
    "cboe bzx": "BATS",
}
_PLACES = {"korea (south)": "KR", "hong kong": "HK", "czech republic": "CZ", "turkey": "TR"}


def is_holdings(sheet: Sheet) -> bool:
    """Whether the sheet lists a fund's positions, with no dates of its own."""
    wanted = [["ticker"], ["name"], _QUANTITY, ["weight"]]
    return (
        all(find_column(sheet.headers, *names) is not None for names in wanted)
        and find_column(sheet.headers, "date") is None
    )


def fund_holdings(
    source: str, sheet: Sheet, file_name: str, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> list[Part]:
    """The shares that the fund holds become index shares. Its tickers are the security ids."""

    def texts(*names: str) -> list[str]:
        at = find_column(sheet.headers, *names)
        return [""] * len(sheet.rows) if at is None else sheet.texts(at)

    lines = list(
        zip(texts("ticker"), texts("name"), texts("asset_class"), texts("sector"), texts(*_QUANTITY), strict=True)
    )
    if left_out := [f"{line[1]} ({line[0]})" for line in lines if any(line) and not _is_share(*line)]:
        notify(f"{source}: left out {len(left_out)} lines that are not shares: {'; '.join(left_out)}.")
    sheet = sheet.take(np.flatnonzero([_is_share(*line) for line in lines]))
    if not len(sheet.rows):
        raise InputError(f"{source} lists no shares. Download an equity fund's holdings.")

    places = {name.lower(): code for code, name in Locale("en").territories.items() if code.isalpha()} | _PLACES
    countries, tickers = [places.get(place.lower()) for place in texts("location")], texts("ticker")
    # A global fund can hold one ticker in two countries.
    repeats = Counter(tickers)
    ids = [f"{t}.{country}" if repeats[t] > 1 and country else t for t, country in zip(tickers, countries, strict=True)]
    mics = [
        next(
            (
                mic
                for start, mic in _EXCHANGES.items()
                if name.lower() == start or (name.lower().startswith(f"{start} ") and "omx" not in name.lower())
            ),
            None,
        )
        for name in texts("exchange")
    ]
    currencies = texts("market_currency", "local_currency", "currency")
    securities = sheet.rebuilt(
        security_id=ids,
        ticker=tickers,
        name=texts("name"),
        currency=currencies,
        industry=texts("sector"),
        country=countries,
        mic=mics,
    )

    day, (index_id, name) = _as_of(source, sheet, conventions), _fund(sheet, file_name, hints)
    quantities = sheet.number_column(find_column(sheet.headers, *_QUANTITY) or 0)
    composition = sheet.rebuilt(index_id=index_id, date=day.isoformat(), security_id=ids, index_shares=quantities)
    currency = Counter(texts("currency", "local_currency")).most_common(1)[0][0]
    rules = {
        "id": index_id,
        "name": f"{name}, shadow calculation",
        "currency": currency,
        "calendar": "XNYS" if set(currencies) == {"USD"} else "weekdays",
        "base_date": day,
        "base_value": 1000,
        "variants": ["price", "gross"],
        "treatment": "ice",
        "composition": "supplied",
        "assumptions": ["The fund's holdings of shares stand for the index. Its cash, futures and costs are left out."],
    }
    notify(f"{source}: read as the holdings of {name} on {day}, for the index {index_id}.")
    if "GBP" in currencies:
        notify(
            f"{source}: London shares are set down in GBP. If your prices are in pence, load them in securities as GBX."
        )
    return [
        Part("securities", securities, adds_only=True),
        Part("compositions", composition, rulebook=build_rulebook(rules, source)),
    ]


def _is_share(ticker: str, name: str, asset_class: str, sector: str, quantity: str) -> bool:
    if ticker.strip("-") == "" or ticker.upper().startswith("CASH_") or re.fullmatch(r"-.*|[0.,]*(e-?\d+)?", quantity):
        return False
    if asset_class:
        return asset_class.lower() == "equity"
    return not (
        sector.lower() in ("unassigned", "-", "")
        and re.search(r"\b(dollar|cash|future|emini|money market)\b", name, re.IGNORECASE)
    )


def _as_of(source: str, sheet: Sheet, conventions: Conventions) -> dt.date:
    for row in sheet.title:
        if match := re.search(r"as of[\s:]*(.+)", " ".join(filter(None, map(str.strip, row))), re.IGNORECASE):
            order = conventions.date_order or dates.settled_order([match[1]])
            if order is None and dates.needs_order(match[1]):
                raise InputError(
                    f"{source}: its date '{match[1]}' is ambiguous. Pass --date-order day-first or month-first."
                )
            if day := dates.parse_date(match[1], order):
                return day
    raise InputError(f"{source} does not say which day its holdings are of. Put 'As of YYYY-MM-DD' above the header.")


def _fund(sheet: Sheet, file_name: str, hints: Hints) -> tuple[str, str]:
    """An id for the index, and the fund's name."""
    rows = [cells for row in sheet.title if (cells := [cell.strip() for cell in row if cell.strip()])]
    stated = {plain_name(cells[0]): cells[-1] for cells in rows}
    name = stated.get("fund_name") or next((cells[0] for cells in rows if len(cells) == 1), "the fund")
    short = stated.get("ticker_symbol") or ticker_in(file_name) or name
    return hints.index or re.sub(r"[^a-z0-9]+", "-", short.lower()).strip("-")[:64] or "fund", name
