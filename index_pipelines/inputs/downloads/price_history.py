"""Price histories from Yahoo Finance, yfinance, Nasdaq.com and Alpha Vantage, and tables with a column per security."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.inputs.downloads.part import Hints, Part, date_column, filled_rows, ticker_in
from index_pipelines.inputs.reading import cells
from index_pipelines.inputs.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.inputs.reading.numbers import DecimalMark, parse_number
from index_pipelines.inputs.reading.sheet import Sheet, stacked
from index_pipelines.market.kinds import FROM_PRICES

_DIVIDENDS = ("dividends", "dividend_amount")
_SPLITS = ("stock_splits", "split_coefficient")
_ADJUSTED = ("adj_close", "adjusted_close")

_NOTICES = {
    None: "are as quoted",
    "splits": "are adjusted for splits. Each split that is loaded is taken back out of them, so none applies twice",
    "dividends": "are adjusted for splits and dividends. Each one that is loaded is taken back out of them, so none "
    "applies twice; a dividend that is not loaded stays in the price level",
}


def is_price_history(sheet: Sheet) -> bool:
    """Whether the sheet is one security's history, or yfinance's stack of several."""
    has = partial(find_column, sheet.headers)
    if _ticker_row(sheet):
        return True
    if _ticker_column(sheet) is not None:
        # With ids in it, a file is ours unless it has a vendor's very columns.
        is_yahoo = has("adj_close") is not None and has("high") is not None
        return date_column(sheet) is not None and (is_yahoo or has("close_last", *_SPLITS) is not None)
    signature = has("high", "close_last", *_DIVIDENDS, *_SPLITS, *_ADJUSTED) is not None
    return signature and date_column(sheet) is not None and has("security_id", *synonyms("security_id")) is None


def _ticker_column(sheet: Sheet) -> int | None:
    has_ids = find_column(sheet.headers, "security_id") is not None
    return None if has_ids else find_column(sheet.headers, "ticker", "symbol")


def without_ticker_rows(sheet: Sheet) -> tuple[Sheet, list[str] | None]:
    """yfinance writes a row of tickers, and one that only says Date, around its header."""
    tickers = _ticker_row(sheet)
    if not tickers:
        return sheet, None
    labels = [squashed(cell or "") for cell in sheet.columns[0][:2].to_pylist()]
    extra = sum(label in ("ticker", "date", "datetime") for label in labels)
    return replace(sheet.take(np.arange(extra, len(sheet.rows))), headers=["date", *sheet.headers[1:]]), tickers


def _ticker_row(sheet: Sheet) -> list[str] | None:
    if len(sheet.rows) and squashed(sheet.headers[0]) == "price" and cells.is_text(sheet.columns[0]):
        for row in (*sheet.title[-1:], [column[0].as_py() or "" for column in sheet.columns]):
            if row and squashed(row[0]) == "ticker" and len(row) == len(sheet.headers):
                return [str(cell).strip() for cell in row]
    return None


def price_history(source: str, sheet: Sheet, file_name: str, hints: Hints, notify: Callable[[str], None]) -> list[Part]:
    """The closes, and the events that the dividend and split columns give."""
    sheet, tickers = without_ticker_rows(sheet)
    vendor, adjusted_for = _vendor(sheet, bool(tickers))
    if hints.adjusted_for:
        adjusted_for = None if hints.adjusted_for == "nothing" else hints.adjusted_for
    dates, groups = sheet.columns[date_column(sheet) or 0], defaultdict(list)
    if hints.security and tickers and len(set(tickers[1:])) > 1:
        raise InputError(f"{source} holds several securities, so --security cannot name it. Leave that out.")
    if (named := _ticker_column(sheet)) is not None:
        if hints.security and len(set(sheet.texts(named)) - {""}) > 1:
            raise InputError(f"{source} holds several securities, so --security cannot name it. Leave that out.")
        tickers = [""] * len(sheet.headers)
    if hints.security or not tickers:
        tickers = [hints.security or _named(source, file_name, notify)] * len(sheet.headers)
    for at in (at for at in range(len(sheet.headers)) if at != (date_column(sheet) or 0)):
        groups[tickers[at]].append(at)

    prices, events = [], []
    for security_id, own in groups.items():
        headers = [sheet.headers[at] for at in own]
        close, volume, dividends, splits = (
            find_column(headers, *names)
            for names in (("close", "close_last", *synonyms("close"), *_ADJUSTED), ["volume"], _DIVIDENDS, _SPLITS)
        )
        common = partial(sheet.rebuilt, security_id=security_id or (None if named is None else sheet.columns[named]))
        if close is not None:
            part = common(
                date=dates,
                close=sheet.number_column(own[close]),
                volume=None if volume is None else sheet.number_column(own[volume]),
            )
            prices.append((security_id, part.take(filled_rows(part.columns[2]))))
        for found, is_split in ((dividends, False), (splits, True)):
            if found is not None:
                events.append((headers[found], _events(sheet, common(ex_date=dates), own[found], is_split)))
    if not prices and not events:
        raise InputError(f"{source}, row {sheet.header_row}, column close: missing. Download the file again.")
    parts = []
    if prices:
        notify(
            f"{source}: read as {vendor}. Its closes {_NOTICES[adjusted_for]}."
            + " If not, pass --adjusted-for." * (vendor == "a price history")
        )
        parts.append(
            Part("prices", stacked(prices) if len(prices) > 1 else prices[0][1], partial(marked, adjusted_for))
        )
    if any(len(found.rows) for _, found in events) or not prices:
        in_later_shares = vendor != "Alpha Vantage" and hints.adjusted_for != "nothing"
        if in_later_shares and not any(find_column([header], *_SPLITS) is not None for header, _ in events):
            notify(f"{source}: Yahoo states dividends per share of today. Correct any that were paid before a split.")
        parts.append(Part("corporate_actions", stacked(events), partial(_finished_events, in_later_shares)))
    return parts


def marked(adjusted_for: str | None, prices: pd.DataFrame) -> pd.DataFrame:
    """Closes with what they are adjusted for. They hold the events up to their last day, at least."""
    if adjusted_for is None:
        return prices
    through = prices.groupby("security_id")["date"].transform("max")
    return prices.assign(adjusted_for=pd.Series(adjusted_for, prices.index, "str"), adjusted_through=through)


def _vendor(sheet: Sheet, has_tickers: bool) -> tuple[str, str | None]:
    def has(*names: str) -> bool:
        return find_column(sheet.headers, *names) is not None

    if not has("close", *synonyms("close")) and has(*_ADJUSTED):
        return "a history of adjusted closes", "dividends"
    if has("timestamp", "split_coefficient", "adjusted_close"):
        return "Alpha Vantage", None
    if has("close_last"):
        return "Nasdaq.com", "splits"
    if has("adj_close"):
        return "Yahoo Finance", "splits"
    # yfinance drops Adj Close when it has put that in the place of Close, as it does by default.
    return ("yfinance", "dividends") if has_tickers or has("stock_splits") else ("a price history", None)


def _named(source: str, file_name: str, notify: Callable[[str], None]) -> str:
    if not (ticker := ticker_in(file_name)):
        raise InputError(
            f"{source}, column security_id: the file does not say whose prices these are. Give --security."
        )
    notify(f"{source}: took the security {ticker} from the file's name. If that is wrong, load it with --security.")
    return ticker


def _events(sheet: Sheet, keys: Sheet, at: int, is_split: bool) -> Sheet:
    """The rows in which a dividend or split column has something. A split reads `1.5` or `3:2`."""
    texts = replace(sheet, columns=[sheet.number_column(at)]).texts(0)
    nothing = (0, 1) if is_split else (0,)
    rows = [
        row
        for row in filled_rows(sheet.number_column(at)).tolist()
        if parse_number(texts[row], _mark(texts[row])) not in nothing
    ]
    keys = keys.take(np.array(rows, dtype=np.intp))
    ratios = [texts[row].replace("/", ":").partition(":") for row in rows]
    return keys.rebuilt(
        **dict(zip(keys.headers, keys.columns, strict=True)),
        kind="split" if is_split else "cash_dividend",
        amount=None if is_split else [texts[row] for row in rows],
        new_shares=[new for new, _, _ in ratios] if is_split else None,
        old_shares=[old or "1" for _, _, old in ratios] if is_split else None,
    )


def _mark(text: str) -> DecimalMark:
    return DecimalMark.COMMA if "," in text else DecimalMark.POINT


def _finished_events(in_later_shares: bool, events: pd.DataFrame) -> pd.DataFrame:
    """Yahoo divides a dividend by the splits from its day on. Ours are per share as held on the eve."""
    if in_later_shares:
        amounts = events["amount"].to_numpy(copy=True)
        for split in events[events["kind"] == "split"].to_dict("records"):
            earlier = (events["security_id"] == split["security_id"]) & (events["ex_date"] <= split["ex_date"])
            amounts[earlier.to_numpy()] *= split["new_shares"] / split["old_shares"]
        events = events.assign(amount=amounts)
    return events.assign(event_id=events["event_id"] + FROM_PRICES)


def security_columns(sheet: Sheet) -> list[int]:
    """The columns of closes, if the sheet has dates down the side and securities along the top."""
    dates = date_column(sheet)
    securities = [at for at, header in enumerate(sheet.headers) if header.strip() and at != dates]
    # Some of our own names are tickers too, so a few do not count against it.
    ours = header_score(sheet.headers[at] for at in securities if sheet.headers[at] not in ("LOW", "OPEN", "DAY"))
    is_long = ours * 3 >= len(securities) or find_column(sheet.headers, "security_id", "close") is not None
    return [] if dates is None or is_long else securities


def wide_prices(sheet: Sheet) -> Sheet | None:
    """The closes of such a sheet, with a row for each."""
    dates, securities = date_column(sheet), security_columns(sheet)
    if dates is None or not securities:
        return None
    parts = []
    for at in securities:
        part = sheet.rebuilt(
            date=sheet.columns[dates], security_id=sheet.headers[at].strip(), close=sheet.number_column(at)
        )
        parts.append((sheet.headers[at].strip(), part.take(filled_rows(part.columns[2]))))
    return stacked(parts)
