"""Prices with a row for each day: a vendor's download, some other history, or our own table with events in it."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints, Part, date_column, days_in, filled_rows, numbers_in, ticker_in
from index_pipelines.ingest.downloads.price_basis import basis_shown, is_per_new_share
from index_pipelines.ingest.downloads.price_events import event_columns, events_in, finished_events, split_ratios
from index_pipelines.ingest.downloads.price_rows import currency_column, require_understood, whole_days, with_currency
from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import find_column, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.ingest.vendors import PRICE_COLUMNS, PRICE_VENDORS, Vendor

Notify = Callable[[str], None]

MEANINGS = {
    "nothing": "are as quoted",
    "splits": "are adjusted for splits. Each split that is loaded is taken back out of them, so none applies twice",
    "dividends": "are adjusted for splits and dividends. Each one that is loaded is taken back out of them, so none "
    "applies twice; a dividend that is not loaded stays in the price level",
    "unknown": "may be adjusted for splits, so each run tests them against those that are loaded. If you know, or if "
    "they hold dividends, pass --adjusted-for",
}
# They say nothing of whose layout it is.
_ANYONES = {"", "unnamed0", "ticker", "symbol", "currency", "status"}
_TICKER_LABELS = ("ticker", "symbols", "")


def is_price_history(sheet: Sheet) -> bool:
    """Whether the sheet is a download of prices or their events, rather than our own table."""
    has = partial(find_column, sheet.headers)
    if _ticker_row(sheet):
        return True
    if date_column(sheet) is None or has("security_id", "adjusted_for") is not None:
        return False
    if has(*synonyms("security_id")) is None:
        return has("high", "close_last", *(name for names in PRICE_COLUMNS.values() for name in names)) is not None
    # With ids in it, a file is ours unless it has a vendor's very columns, or two sorts of close.
    vendor = _vendor(sheet, False)
    return _ticker_column(sheet) is not None and (
        has(*PRICE_COLUMNS["adjusted"]) is not None or bool(vendor and vendor.columns and vendor.closes != "nothing")
    )


def _ticker_column(sheet: Sheet) -> int | None:
    return find_column(sheet.headers, "ticker", "symbol")


def _close_column(sheet: Sheet) -> int | None:
    return find_column(sheet.headers, "close", *synonyms("close"))


def without_ticker_rows(sheet: Sheet) -> tuple[Sheet, list[str] | None]:
    """yfinance writes a row of tickers, and one that only says Date, around its header."""
    tickers = _ticker_row(sheet)
    if not tickers:
        return sheet, None
    labels = [squashed(cell or "") for cell in sheet.columns[0][:2].to_pylist()]
    extra = sum(label in (*_TICKER_LABELS, "date", "datetime") for label in labels)
    return replace(sheet.take(np.arange(extra, len(sheet.rows))), headers=["date", *sheet.headers[1:]]), tickers


def _ticker_row(sheet: Sheet) -> list[str] | None:
    """Older releases leave the corner, and the row's own label, blank."""
    if (
        len(sheet.rows)
        and squashed(sheet.headers[0]) in ("price", "attributes", "", "unnamed0")
        and cells.is_text(sheet.columns[0])
    ):
        is_dated_below = [squashed(cell or "") for cell in sheet.columns[0][1:2].to_pylist()] == ["date"]
        for row in (*sheet.title[-1:], [column[0].as_py() or "" for column in sheet.columns]):
            if (
                len(row) == len(sheet.headers)
                and (label := squashed(str(row[0]))) in _TICKER_LABELS
                and (label or is_dated_below)
                and all(row[1:])
            ):
                return [str(cell).strip() for cell in row]
    return None


def _vendor(sheet: Sheet, has_ticker_row: bool) -> Vendor | None:
    present, dates = set(map(squashed, sheet.headers)), squashed(sheet.headers[date_column(sheet) or 0])
    for vendor in PRICE_VENDORS:
        columns, others = (set(map(squashed, names)) for names in (vendor.columns, vendor.may_have))
        if columns <= present <= columns | others | _ANYONES | {dates} and has_ticker_row >= vendor.has_ticker_row:
            return vendor
    return None


def price_history(
    source: str, sheet: Sheet, file_name: str, hints: Hints, conventions: Conventions, notify: Notify
) -> list[Part]:
    """The closes, and the events that the dividend and split columns give."""
    sheet, tickers = without_ticker_rows(sheet)
    sheet, vendor = whole_days(source, sheet, conventions, notify), _vendor(sheet, bool(tickers))
    is_ours = not vendor and _ticker_column(sheet) is not None and find_column(sheet.headers, "high") is None
    sheet = _with_ids(source, sheet, tickers, file_name, hints, notify)
    close, adjusted = _close_column(sheet), find_column(sheet.headers, *PRICE_COLUMNS["adjusted"])
    if close is None and adjusted is not None:
        close, adjusted, vendor = adjusted, None, Vendor("a history of adjusted closes", [], "", closes="dividends")
    events = event_columns(sheet)
    if close is None and not events:
        raise InputError(f"{source}, row {sheet.header_row}, column close: missing. Download the file again.")
    sheet = with_currency(sheet, close)
    currency, volume = currency_column(sheet), find_column(sheet.headers, "volume", *synonyms("volume"))
    require_understood(source, sheet, [currency, *events.values()])
    rows = _first_look(sheet, close, adjusted, events, conventions)
    basis = hints.adjusted_for or _basis(source, sheet, vendor, rows)
    basis = "nothing" if basis == "unknown" and is_ours else basis
    parts = _events(source, sheet, events, vendor, basis, rows, conventions)
    if close is not None:
        notify(f"{source}: read as {vendor.name if vendor else 'a price history'}. Its closes {MEANINGS[basis]}.")
        prices = sheet.rebuilt(
            close=sheet.number_column(close),
            date=sheet.columns[date_column(sheet) or 0],
            security_id=sheet.columns[_ids(sheet)],
            volume=None if volume is None else sheet.number_column(volume),
            currency=None if currency is None else sheet.columns[currency],
        )
        parts = [part for part in parts if len(part.sheet.rows)]
        parts.insert(0, Part("prices", prices.take(filled_rows(prices.columns[0])), partial(marked, basis)))
    if (
        parts[-1].table != "prices"
        and vendor
        and vendor.restates_dividends
        and "split" not in events
        and basis != "nothing"
    ):
        notify(f"{source}: Yahoo states dividends per share of today. Correct any that were paid before a split.")
    return parts


def own_prices(source: str, sheet: Sheet, hints: Hints, conventions: Conventions, notify: Notify) -> list[Part]:
    """Our own table, whose closes are as quoted unless it or the user says otherwise."""
    sheet = whole_days(source, with_currency(sheet, close := _close_column(sheet)), conventions, notify)
    events, basis = event_columns(sheet), hints.adjusted_for or "nothing"
    require_understood(source, sheet, [currency_column(sheet), *events.values()])
    prices = Part("prices", sheet.without(*events.values()), partial(marked, basis))
    if (
        not events
        or date_column(sheet) is None
        or find_column(sheet.headers, "security_id", *synonyms("security_id")) is None
    ):
        return [prices]
    rows = _first_look(sheet, close, None, events, conventions)
    if not hints.adjusted_for and find_column(sheet.headers, "adjusted_for") is None:
        _basis(source, sheet, Vendor("a prices table", [], ""), rows)
    notify(f"{source}: read {' and '.join(sheet.headers[at].strip() for at in events.values())} as corporate actions.")
    return [
        prices,
        *(part for part in _events(source, sheet, events, None, basis, rows, conventions) if len(part.sheet.rows)),
    ]


def marked(basis: str, prices: pd.DataFrame) -> pd.DataFrame:
    """Closes with what they are adjusted for. They hold the events up to their file's last day, at least."""
    if basis == "nothing":
        return prices
    return prices.assign(adjusted_for=pd.Series(basis, prices.index, "str"), adjusted_through=prices["date"].max())


def _ids(sheet: Sheet) -> int:
    return find_column(sheet.headers, "security_id", "ticker", "symbol", *synonyms("security_id")) or 0


def _with_ids(
    source: str, sheet: Sheet, tickers: list[str] | None, file_name: str, hints: Hints, notify: Notify
) -> Sheet:
    """The sheet with a column of securities. Those that stand side by side go one under another."""
    named = _ticker_column(sheet)
    own = list(dict.fromkeys(filter(None, tickers[1:] if tickers else [] if named is None else sheet.texts(named))))
    if hints.security and len(own) > 1:
        raise InputError(f"{source} holds several securities, so --security cannot name it. Leave that out.")
    if tickers and len(own) > 1:
        fields = list(dict.fromkeys(sheet.headers[1:]))
        columns = {
            (ticker, header): sheet.number_column(at)
            for at, (ticker, header) in enumerate(zip(tickers, sheet.headers, strict=True))
        }
        sides = [
            {"date": sheet.columns[0], "security_id": name} | {field: columns.get((name, field)) for field in fields}
            for name in own
        ]
        return stacked([(name, sheet.rebuilt(**side)) for name, side in zip(own, sides, strict=True)])
    if named is not None and not hints.security:
        return sheet
    if not (security_id := hints.security or next(iter(own), None)):
        if not (security_id := ticker_in(file_name)):
            raise InputError(
                f"{source}, column security_id: the file does not say whose prices these are. Give --security."
            )
        notify(
            f"{source}: took the security {security_id} from the file's name. If that is wrong, load it with "
            "--security."
        )
    return sheet.plus("security_id", security_id)


def _first_look(
    sheet: Sheet, close: int | None, adjusted: int | None, events: dict[str, int], conventions: Conventions
) -> pd.DataFrame | None:
    """The columns that can show what the closes are, if there are any."""
    if close is None or (adjusted is None and "split" not in events):
        return None
    numbers = {"close": close, "adjusted": adjusted, "dividend": events.get("dividend")}
    return pd.DataFrame(
        {
            "security_id": sheet.texts(_ids(sheet)),
            "date": days_in(sheet, date_column(sheet) or 0, conventions),
            "split": split_ratios(sheet, events["split"]) if "split" in events else np.nan,
            **{name: np.nan if at is None else numbers_in(sheet, at, conventions) for name, at in numbers.items()},
        }
    )


def _basis(source: str, sheet: Sheet, vendor: Vendor | None, rows: pd.DataFrame | None) -> str:
    """A layout says it, and the closes must not contradict it. Otherwise they show it, or the user is asked."""
    shown = None if rows is None else basis_shown(rows)
    has_splits = rows is not None and bool(rows["split"].notna().any())
    ask = "Pass --adjusted-for nothing, splits or dividends."
    if shown == "inverted":
        header = sheet.headers[event_columns(sheet)["split"]].strip()
        raise InputError(
            f"{source}, column {header}: the closes move against its splits. Write a 2-for-1 as 2, or 2:1."
        )
    if vendor:
        if (shown == "nothing" and vendor.closes != "nothing") or (
            shown == "splits" and has_splits and vendor.closes == "nothing"
        ):
            said = (
                "as quoted, but they do not fall on its splits"
                if shown == "splits"
                else "adjusted, but they fall on a split"
            )
            raise InputError(
                f"{source}, column close: its columns are those of {vendor.name}, whose closes are {said}. {ask}"
            )
        return vendor.closes
    if rows is not None and has_splits and (shown is None or (shown == "splits" and (rows["dividend"] > 0).any())):
        doubt = (
            "whether its closes are adjusted for its splits"
            if shown is None
            else "whether its closes, which are adjusted for splits, hold its dividends too"
        )
        raise InputError(f"{source}, column close: nothing shows {doubt}. {ask}")
    return shown or "unknown"


def _events(
    source: str,
    sheet: Sheet,
    events: dict[str, int],
    vendor: Vendor | None,
    basis: str,
    rows: pd.DataFrame | None,
    conventions: Conventions,
) -> list[Part]:
    if not events:
        return []
    dates, currency = date_column(sheet) or 0, currency_column(sheet)
    # All the file's dates show the order of day and month, where those of the events alone may not.
    days = days_in(sheet, dates, conventions).dt.strftime("%Y-%m-%d").fillna(pd.Series(sheet.texts(dates)))
    keys = sheet.rebuilt(
        security_id=sheet.columns[_ids(sheet)],
        ex_date=days.tolist(),
        currency=None if currency is None else sheet.columns[currency],
    )
    restated = basis in ("splits", "dividends") and (vendor is None or vendor.restates_dividends)
    finish = partial(finished_events, restated=restated, per_new_share=None if rows is None else is_per_new_share(rows))
    return [Part("corporate_actions", events_in(source, sheet, events, keys), finish)]
