"""Reads prices with a row for each day: a vendor's download, another history, or a `prices` table with events in it.

The *basis* of a file's closes is what they are adjusted for: `nothing`, `splits`, `dividends` (which includes splits)
or `unknown`.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.capital_gains import without_gains_twice
from index_pipelines.ingest.downloads.part import (
    Hints,
    IdSource,
    Part,
    date_column,
    days_in,
    filled_rows,
    numbers_in,
    ticker_in,
)
from index_pipelines.ingest.downloads.price_basis import basis_shown, is_per_new_share
from index_pipelines.ingest.downloads.price_events import event_columns, events_in, finished_events, split_ratios
from index_pipelines.ingest.downloads.price_rows import currency_column, require_understood, whole_days, with_currency
from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.dates import needs_order, settled_order
from index_pipelines.ingest.reading.guessing import likely_mappings
from index_pipelines.ingest.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.ingest.reading.refusals import ANY_ID, MendableError, MissingColumnsError, either
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.ingest.tables.local_dates import is_zoned, stamps_as_text
from index_pipelines.ingest.vendors import PRICE_COLUMNS, PRICE_VENDORS, Vendor
from index_pipelines.store.schemas.columns import Kind

Notify = Callable[[str], None]

MEANINGS = {
    "nothing": "are as quoted",
    "splits": "are adjusted for splits. Each split that is loaded is taken back out of them, so none applies twice",
    "dividends": "are adjusted for splits and dividends. Each one that is loaded is taken back out of them, so none "
    "applies twice; a dividend that is not loaded stays in the price level",
    "unknown": "may be adjusted for splits or dividends, so each run tests them against those that are loaded, and "
    "flags a dividend that settles nothing. If you know, pass --adjusted-for",
}
"""For each basis, the end of the notice that starts "Its closes"."""
# These headers can be in any vendor's file, so they do not help to tell the vendor.
_NEUTRAL_HEADERS = {"", "unnamed0", "ticker", "symbol", "currency", "status"}
_TICKER_LABELS = ("ticker", "symbols", "")


def is_price_history(sheet: Sheet) -> bool:
    """Says whether a sheet is a download of prices or of their events, rather than a plain `prices` table."""
    find = partial(find_column, sheet.headers)
    if _ticker_row(sheet):
        return True
    if date_column(sheet) is None or find("security_id", "adjusted_for") is not None:
        return False
    if find(*synonyms("security_id")) is None:
        return find("high", "close_last", *(name for names in PRICE_COLUMNS.values() for name in names)) is not None
    # A file with ids is a plain `prices` table, unless it has adjusted closes or exactly a vendor's columns.
    vendor = _vendor_of(sheet, has_ticker_row=False)
    if _ticker_column(sheet) is None:
        return False
    is_adjusting_vendor = bool(vendor and vendor.columns and vendor.closes != "nothing")
    return find(*PRICE_COLUMNS["adjusted"]) is not None or is_adjusting_vendor


def _ticker_column(sheet: Sheet) -> int | None:
    return find_column(sheet.headers, "ticker", "symbol")


def _close_column(sheet: Sheet) -> int | None:
    return find_column(sheet.headers, "close", *synonyms("close"))


def without_ticker_rows(sheet: Sheet) -> tuple[Sheet, list[str] | None]:
    """Returns a sheet without yfinance's extra header rows, and the ticker of each column if there are such rows.

    yfinance writes a row of tickers next to its header, and a row that only says Date.
    """
    tickers = _ticker_row(sheet)
    if not tickers:
        return sheet, None
    labels = [squashed(cell or "") for cell in sheet.columns[0][:2].to_pylist()]
    extra = sum(label in (*_TICKER_LABELS, "date", "datetime") for label in labels)
    return replace(sheet.take(np.arange(extra, len(sheet.rows))), headers=["date", *sheet.headers[1:]]), tickers


def _ticker_row(sheet: Sheet) -> list[str] | None:
    """Returns yfinance's row of tickers, from just above or below the header, or None.

    Older releases of yfinance leave the corner cell, and the label of that row, blank.
    """
    if not len(sheet.rows) or squashed(sheet.headers[0]) not in ("price", "attributes", "", "unnamed0"):
        return None
    if not cells.is_text(sheet.columns[0]):
        return None
    is_dated_below = [squashed(cell or "") for cell in sheet.columns[0][1:2].to_pylist()] == ["date"]
    first_row = [column[0].as_py() or "" for column in sheet.columns]
    for row in (*sheet.title[-1:], first_row):
        if len(row) != len(sheet.headers):
            continue
        label = squashed(str(row[0]))
        if label in _TICKER_LABELS and (label or is_dated_below) and all(row[1:]):
            return [str(cell).strip() for cell in row]
    return None


def _vendor_of(sheet: Sheet, has_ticker_row: bool) -> Vendor | None:
    """Returns the first vendor whose layout has a sheet's headers, or None."""
    present = set(map(squashed, sheet.headers))
    date_header = squashed(sheet.headers[date_column(sheet) or 0])
    for vendor in PRICE_VENDORS:
        required = set(map(squashed, vendor.columns))
        allowed = required | set(map(squashed, vendor.may_have)) | _NEUTRAL_HEADERS | {date_header}
        if required <= present <= allowed and (has_ticker_row or not vendor.has_ticker_row):
            return vendor
    return None


def price_history(
    source: str, sheet: Sheet, file_name: str, hints: Hints, conventions: Conventions, notify: Notify
) -> list[Part]:
    """Returns the closes in a price history, and the events in its dividend and split columns."""
    sheet, tickers = without_ticker_rows(sheet)
    vendor = _vendor_of(sheet, bool(tickers))
    sheet = whole_days(source, sheet, conventions, notify)
    is_plain_table = not vendor and _ticker_column(sheet) is not None and find_column(sheet.headers, "high") is None
    _note_columns_read(sheet, tickers)
    sheet, id_source = _with_ids(source, sheet, tickers, file_name, hints, notify)
    close = _close_column(sheet)
    adjusted = find_column(sheet.headers, *PRICE_COLUMNS["adjusted"])
    if close is None and adjusted is not None:
        # The adjusted closes are the only closes.
        close = adjusted
        adjusted = None
        vendor = Vendor("a history of adjusted closes", [], "", closes="dividends")
    events = event_columns(sheet)
    if close is None and not events:
        unused = [position for position in range(len(sheet.headers)) if not header_score([sheet.headers[position]])]
        raise MissingColumnsError(
            f"{source}, row {sheet.header_row}, column close: missing. Add it to the header, or name it with --map.",
            likely_mappings(sheet, {"close": Kind.NUMBER}, unused),
        )
    sheet = with_currency(sheet, close)
    currency = currency_column(sheet)
    volume = find_column(sheet.headers, "volume", *synonyms("volume"))
    require_understood(source, sheet, [currency, *events.values()])
    rows = _basis_evidence(sheet, close, adjusted, events, conventions)
    basis = hints.adjusted_for or _basis_of_closes(source, sheet, vendor, rows)
    if basis == "unknown" and is_plain_table:
        basis = "nothing"
    parts = _event_parts(source, sheet, events, vendor, basis, rows, conventions, notify)
    if close is not None:
        notify(f"{source}: read as {vendor.name if vendor else 'a price history'}. Its closes {MEANINGS[basis]}.")
        prices = sheet.rebuilt(
            close=sheet.number_column(close),
            date=sheet.columns[date_column(sheet) or 0],
            security_id=sheet.columns[_id_column(sheet)],
            volume=None if volume is None else sheet.number_column(volume),
            currency=None if currency is None else sheet.columns[currency],
        )
        parts = [part for part in parts if len(part.sheet.rows)]
        parts.insert(0, Part("prices", prices.take(filled_rows(prices.columns[0])), partial(marked, basis)))
    return [replace(part, id_source=id_source) for part in parts]


def _note_columns_read(sheet: Sheet, tickers: list[str] | None) -> None:
    """Notes the columns of a price history that are read. With a row of tickers, each header comes several times."""
    close = _close_column(sheet)
    adjusted = find_column(sheet.headers, *PRICE_COLUMNS["adjusted"])
    positions = {
        "date": date_column(sheet),
        "security_id": find_column(sheet.headers, "security_id", "ticker", "symbol"),
        "close": adjusted if close is None else close,
        "a test of the closes": None if close is None else adjusted,
        "volume": find_column(sheet.headers, "volume", *synonyms("volume")),
        "currency": currency_column(sheet),
        **(event_columns(sheet) if tickers else {}),
    }
    uses = {sheet.headers[position]: use for use, position in positions.items() if position is not None}
    for position, header in enumerate(sheet.headers):
        if header in uses and (tickers or position == positions[uses[header]]):
            sheet.note_read(
                position, f"{uses[header]} of {tickers[position]}" if tickers and position else uses[header]
            )


def plain_prices(source: str, sheet: Sheet, hints: Hints, conventions: Conventions, notify: Notify) -> list[Part]:
    """Returns the parts of a plain `prices` table, whose closes are as quoted unless the file or the user says not."""
    close = _close_column(sheet)
    sheet = whole_days(source, with_currency(sheet, close), conventions, notify)
    events = event_columns(sheet)
    basis = hints.adjusted_for or "nothing"
    require_understood(source, sheet, [currency_column(sheet), *events.values()])
    prices = Part("prices", sheet.without(*events.values()), partial(marked, basis))
    if (
        not events
        or date_column(sheet) is None
        or find_column(sheet.headers, "security_id", *synonyms("security_id")) is None
    ):
        return [prices]
    rows = _basis_evidence(sheet, close, None, events, conventions)
    if not hints.adjusted_for and find_column(sheet.headers, "adjusted_for") is None:
        # This raises an error if the closes contradict the assumption that they are as quoted.
        _basis_of_closes(source, sheet, Vendor("a prices table", [], ""), rows)
    event_headers = " and ".join(sheet.headers[position].strip() for position in events.values())
    notify(f"{source}: read {event_headers} as corporate actions.")
    event_parts = _event_parts(source, sheet, events, None, basis, rows, conventions, notify)
    return [prices] + [part for part in event_parts if len(part.sheet.rows)]


def marked(basis: str, prices: pd.DataFrame) -> pd.DataFrame:
    """Returns closes marked with their basis.

    Adjusted closes allow for the events up to their file's last day, at least.
    """
    if basis == "nothing":
        return prices
    return prices.assign(adjusted_for=pd.Series(basis, prices.index, "str"), adjusted_through=prices["date"].max())


def _id_column(sheet: Sheet) -> int:
    return find_column(sheet.headers, "security_id", "ticker", "symbol", *synonyms("security_id")) or 0


def _with_ids(
    source: str, sheet: Sheet, tickers: list[str] | None, file_name: str, hints: Hints, notify: Notify
) -> tuple[Sheet, IdSource]:
    """Returns a sheet with a column of security ids, and their source: the file's cells, `--security` or its name.

    Securities whose columns are side by side are stacked one under another.
    """
    ticker_column = _ticker_column(sheet)
    if tickers:
        stated_ids = tickers[1:]
    elif ticker_column is not None:
        stated_ids = sheet.texts(ticker_column)
    else:
        stated_ids = []
    ids = list(dict.fromkeys(filter(None, stated_ids)))
    if hints.security and len(ids) > 1:
        raise InputError(f"{source} holds several securities, so --security cannot name it. Leave that out.")
    if tickers and len(ids) > 1:
        fields = list(dict.fromkeys(sheet.headers[1:]))
        columns = {
            (ticker, header): sheet.number_column(position)
            for position, (ticker, header) in enumerate(zip(tickers, sheet.headers, strict=True))
        }
        columns_by_security = [
            {"date": sheet.columns[0], "security_id": name} | {field: columns.get((name, field)) for field in fields}
            for name in ids
        ]
        sides = [(name, sheet.rebuilt(**side)) for name, side in zip(ids, columns_by_security, strict=True)]
        return stacked(sides), IdSource.GIVEN
    if ticker_column is not None and not hints.security:
        return sheet, IdSource.GIVEN
    if given_id := hints.security or next(iter(ids), None):
        return sheet.plus("security_id", given_id), IdSource.GIVEN
    guessed_id = ticker_in(file_name)
    if not guessed_id:
        raise MendableError(
            f"{source}, column security_id: the file does not say whose prices these are. Give --security.",
            either("--security", ANY_ID),
        )
    notify(f"{source}: took the security {guessed_id} from the file's name. If that is wrong, load it with --security.")
    return sheet.plus("security_id", guessed_id), IdSource.GUESSED


def _basis_evidence(
    sheet: Sheet, close: int | None, adjusted: int | None, events: dict[str, int], conventions: Conventions
) -> pd.DataFrame | None:
    """Returns the columns that can show the basis of the closes, for `basis_shown`, or None if the sheet has none."""
    if close is None or (adjusted is None and not events.keys() & {"split", "special_dividend"}):
        return None
    numbers = {"close": close, "adjusted": adjusted, "dividend": events.get("dividend")}
    return pd.DataFrame(
        {
            "security_id": sheet.texts(_id_column(sheet)),
            "date": days_in(sheet, date_column(sheet) or 0, conventions),
            "split": split_ratios(sheet, events["split"]) if "split" in events else np.nan,
            **{
                name: np.nan if position is None else numbers_in(sheet, position, conventions)
                for name, position in numbers.items()
            },
        }
    )


def _basis_of_closes(source: str, sheet: Sheet, vendor: Vendor | None, rows: pd.DataFrame | None) -> str:
    """Returns the basis of a file's closes.

    A known vendor's layout gives the basis, and the closes must not contradict it. For any other layout the closes must
    show it, and a file with splits that leaves it in doubt is refused.
    """
    shown = None if rows is None else basis_shown(rows)
    has_splits = rows is not None and bool(rows["split"].notna().any())
    remedy = "Say what they are adjusted for with --adjusted-for."
    remedies = either("--adjusted-for", "nothing", "splits", "dividends")
    if shown == "inverted":
        header = sheet.headers[event_columns(sheet)["split"]].strip()
        raise InputError(
            f"{source}, column {header}: the closes move against its splits. Write a 2-for-1 as 2, or 2:1."
        )
    if vendor:
        contradiction = None
        if shown == "nothing" and vendor.closes != "nothing":
            contradiction = "adjusted, but they fall on a split"
        elif shown == "splits" and has_splits and vendor.closes == "nothing":
            contradiction = "as quoted, but they do not fall on its splits"
        if contradiction:
            raise MendableError(
                f"{source}, column close: its columns are those of {vendor.name}, whose closes are {contradiction}. "
                f"{remedy}",
                remedies[:1] if shown == "nothing" else remedies[1:],
            )
        return vendor.closes
    if rows is not None and has_splits:
        opening = f"{source}, column close: nothing shows whether its closes"
        if shown is None:
            raise MendableError(f"{opening} are adjusted for its splits. {remedy}", remedies)
        if shown == "splits" and (rows["dividend"] > 0).any():
            doubt = f"{opening}, which are adjusted for splits, hold its dividends too."
            raise MendableError(f"{doubt} {remedy}", remedies[1:])
    return shown or "unknown"


def _event_parts(
    source: str,
    sheet: Sheet,
    events: dict[str, int],
    vendor: Vendor | None,
    basis: str,
    rows: pd.DataFrame | None,
    conventions: Conventions,
    notify: Notify,
) -> list[Part]:
    """Returns the part with a price file's corporate actions, in a list that is empty if there are no event columns."""
    if not events:
        return []
    dates = date_column(sheet) or 0
    currency = currency_column(sheet)
    # The dates are read from the whole file, as those of the events alone may not show the order of day and month.
    days = days_in(sheet, dates, conventions)
    # A timestamp with a zone stays as it is, so that it moves with its close if that is of another day.
    written = pd.Series(stamps_as_text(sheet.columns[dates]).to_pylist(), dtype="str").fillna("")
    is_kept = days.isna() | written.isin([text for text in written.unique() if is_zoned(text)])
    texts = [text.strip() for text in written.unique()]
    if not (conventions.date_order or settled_order(texts)):
        # So does a date that fits both orders, so that it is refused.
        is_kept |= written.str.strip().isin([text for text in texts if needs_order(text)])
    keys = sheet.rebuilt(
        security_id=sheet.columns[_id_column(sheet)],
        ex_date=days.dt.strftime("%Y-%m-%d").mask(is_kept, written).tolist(),
        currency=None if currency is None else sheet.columns[currency],
    )
    restated = basis in ("splits", "dividends") and (vendor is None or vendor.restates_dividends)
    restated_through = None
    if restated and "split" not in events:
        # Closes count as adjusted up to their last day. A file of dividends alone has no such day.
        has_closes = find_column(sheet.headers, "close", *synonyms("close"), *PRICE_COLUMNS["adjusted"]) is not None
        restated_through = days.max() if has_closes else pd.Timestamp.today().normalize()
    elif basis == "unknown" and not vendor and "dividend" in events and "split" not in events:
        notify(
            f"{source}: its dividends are taken as paid. If they are restated for later splits, pass "
            "--adjusted-for splits."
        )
    has_gains = "special_dividend" in events and "gains" in squashed(sheet.headers[events["special_dividend"]])

    def finish(typed: pd.DataFrame) -> pd.DataFrame:
        if has_gains and "dividend" not in events and len(typed):
            notify(
                f"{source}: Yahoo's dividends can include these gains. Load the two in one file to have that tested."
            )
        elif has_gains:
            typed = without_gains_twice(source, typed, rows, basis, notify)
        if restated_through is not None and len(typed):
            notify(
                f"{source}: its dividends are per share of {restated_through:%Y-%m-%d}. Each split up to then that is "
                "loaded is taken back out of them. If they are as paid, pass --adjusted-for nothing."
            )
        per_new_share = None if rows is None else is_per_new_share(rows)
        return finished_events(typed, restated=restated, restated_through=restated_through, per_new_share=per_new_share)

    return [Part("corporate_actions", events_in(source, sheet, events, keys), finish)]
