"""What holds for prices in any layout: a row is a whole day, and no column that bears on a close is lost."""

import re
from collections.abc import Callable, Collection

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import date_column, days_in, is_all_words
from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.names import currency_in, find_column, plain_name, synonyms
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.store.schemas.columns import Kind

_ONLY_TIME = re.compile(r"\d{1,2}:\d\d(:\d\d)?( ?[AP]M)?( [A-Z]{2,4})?", re.IGNORECASE)
_TIME = re.compile(r"[T ]\s*\d{1,2}:\d\d.*")
_LOOKS_LIKE = {
    "dividend": re.compile(r"(^|_)(div(?!is|ers)|dvd|dps)"),
    "split": re.compile(r"(^|_)(split|(adj|adjustment)_?factor)"),
    "currency": re.compile(r"(^|_)(currenc|ccy|crncy|w[aä]hrung|devise)"),
}
# Such a column describes the company or the close, and changes neither.
_DESCRIBES = re.compile(
    r"(^|_)(yield|yld|freq\w*|date|is|has|payer|growth|payout|name|reporting|base|adjusted|close)(_|$)"
)
_NOTHING, _ZERO = re.compile(r"[01]([.,]0*)?|false"), re.compile(r"0([.,]0*)?|false")


def whole_days(source: str, sheet: Sheet, conventions: Conventions, notify: Callable[[str], None]) -> Sheet:
    """The sheet less the rows of a day that is not over. One with several times of a day is refused."""
    if (dates := date_column(sheet)) is None or not len(sheet.rows):
        return sheet
    column = sheet.columns[dates]
    stamps = [str(stamp).strip() for stamp in pc.unique(column).drop_null().to_pylist()]
    if unfinished := [stamp for stamp in stamps if _ONLY_TIME.fullmatch(stamp)]:
        left_out = np.isin(np.array(sheet.texts(dates), object), unfinished)
        if left_out.sum() > 1 and len(unfinished) == len(list(filter(None, stamps))):
            raise _intraday(source, sheet, int(left_out.argmax()))
        notify(
            f"{source}, row {', '.join(map(str, sheet.rows[left_out][:10]))}: left out, as its date is only a time, "
            f"{unfinished[0]}. That day was not over."
        )
        sheet = sheet.take(np.flatnonzero(~left_out))
    times = find_column(sheet.headers, "time")
    if times is not None or len({_TIME.sub("", stamp) for stamp in stamps}) < len(set(stamps)):
        ids = find_column(sheet.headers, "security_id", *synonyms("security_id"))
        rows = pd.DataFrame({"day": days_in(sheet, dates, conventions), "id": "" if ids is None else sheet.texts(ids)})
        rows = rows.assign(time=sheet.texts(dates if times is None else times)).dropna()
        rows = rows[rows["time"].str.contains(":") | (times is not None)].drop_duplicates()
        for at in rows.index[rows.duplicated(["day", "id"])][:1]:
            raise _intraday(source, sheet, at)
    return sheet


def _intraday(source: str, sheet: Sheet, at: int) -> InputError:
    return InputError(
        f"{source}, row {sheet.rows[at]}, column date: this is an intraday file, with several times of one day. "
        "Download daily closes. Trades go to `index-pipelines intraday`."
    )


def with_currency(sheet: Sheet, close: int | None) -> Sheet:
    """A currency in the close's header, as in `Close (GBp)`, becomes a column."""
    unit = None if close is None else currency_in(sheet.headers[close])
    return sheet.plus("currency", unit) if unit and currency_column(sheet) is None else sheet


def currency_column(sheet: Sheet) -> int | None:
    """The column that says what the closes are in."""
    return find_column(sheet.headers, "currency", *synonyms("currency"))


def require_understood(source: str, sheet: Sheet, read: Collection[int | None]) -> None:
    """Stops at a column that is not read, has something in it, and looks like a dividend, a split or a currency."""
    for at, header in enumerate(map(str.strip, sheet.headers)):
        name = plain_name(header)
        like = next((own for own, pattern in _LOOKS_LIKE.items() if pattern.search(name)), None)
        if at in read or like is None or _DESCRIBES.search(name) or (like != "currency" and is_all_words(sheet, at)):
            continue
        values = cells.distinct(cells.tidy(sheet.columns[at], Kind.NUMBER).cast(arrow.string()))
        if not all(map((_NOTHING if like == "split" else _ZERO).fullmatch, values)):
            raise InputError(
                f"{source}, row {sheet.header_row}, column {header}: it looks like a {like}, and is not read. If it "
                f"gives each day's, pass --map '{like}={header}'. Otherwise pass --ignore '{header}'."
            )
