"""Rules for prices in any layout: each row is a whole day, and no column that affects a close is silently lost."""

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
from index_pipelines.ingest.reading.refusals import MendableError, Options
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
# The cells with which a column says that a day has no event.
_NO_SPLIT = re.compile(r"[01]([.,]0*)?|false")
_NO_AMOUNT = re.compile(r"0([.,]0*)?|false")


def whole_days(source: str, sheet: Sheet, conventions: Conventions, notify: Callable[[str], None]) -> Sheet:
    """Returns a sheet without the rows of an unfinished day, and refuses a sheet with several times of one day.

    A row of an unfinished day has only a time in its date column.
    """
    dates = date_column(sheet)
    if dates is None or not len(sheet.rows):
        return sheet
    column = sheet.columns[dates]
    stamps = [str(stamp).strip() for stamp in pc.unique(column).drop_null().to_pylist()]
    if unfinished := [stamp for stamp in stamps if _ONLY_TIME.fullmatch(stamp)]:
        left_out = np.isin(np.array(sheet.texts(dates), object), unfinished)
        if left_out.sum() > 1 and len(unfinished) == len(list(filter(None, stamps))):
            raise _intraday_refusal(source, sheet, int(left_out.argmax()))
        notify(
            f"{source}, row {', '.join(map(str, sheet.rows[left_out][:10]))}: left out, as its date is only a time, "
            f"{unfinished[0]}. That day was not over."
        )
        sheet = sheet.take(np.flatnonzero(~left_out))
    times = find_column(sheet.headers, "time")
    has_several_times_a_day = len({_TIME.sub("", stamp) for stamp in stamps}) < len(set(stamps))
    if times is not None or has_several_times_a_day:
        ids = find_column(sheet.headers, "security_id", *synonyms("security_id"))
        rows = pd.DataFrame({"day": days_in(sheet, dates, conventions), "id": "" if ids is None else sheet.texts(ids)})
        rows = rows.assign(time=sheet.texts(dates if times is None else times)).dropna()
        rows = rows[rows["time"].str.contains(":") | (times is not None)].drop_duplicates()
        repeated_days = rows.index[rows.duplicated(["day", "id"])]
        if len(repeated_days):
            raise _intraday_refusal(source, sheet, repeated_days[0])
    return sheet


def _intraday_refusal(source: str, sheet: Sheet, position: int) -> InputError:
    return InputError(
        f"{source}, row {sheet.rows[position]}, column date: this is an intraday file, with several times of one day. "
        "Download daily closes. Trades go to `index-pipelines intraday`."
    )


def with_currency(sheet: Sheet, close: int | None) -> Sheet:
    """Returns a sheet with a `currency` column, if the close's header has a currency, as in `Close (GBp)`."""
    unit = None if close is None else currency_in(sheet.headers[close])
    return sheet.plus("currency", unit) if unit and currency_column(sheet) is None else sheet


def currency_column(sheet: Sheet) -> int | None:
    """Returns the position of the column with the currency of the closes, or None."""
    return find_column(sheet.headers, "currency", *synonyms("currency"))


def require_understood(source: str, sheet: Sheet, read: Collection[int | None]) -> None:
    """Refuses an unread column that has values, and that looks like a dividend, a split or a currency.

    `read` has the positions of the columns that are read.
    """
    faults = []
    mapped_options: Options = ()
    ignored_options: Options = ()
    for position, header in enumerate(map(str.strip, sheet.headers)):
        name = plain_name(header)
        resembles = next((meaning for meaning, pattern in _LOOKS_LIKE.items() if pattern.search(name)), None)
        if position in read or resembles is None or _DESCRIBES.search(name):
            continue
        if resembles != "currency" and is_all_words(sheet, position):
            continue
        values = cells.distinct(cells.tidy(sheet.columns[position], Kind.NUMBER).cast(arrow.string()))
        no_event = _NO_SPLIT if resembles == "split" else _NO_AMOUNT
        if not all(map(no_event.fullmatch, values)):
            faults.append(
                f"{source}, row {sheet.header_row}, column {header}: it looks like a {resembles}, and is not read. If "
                f"it gives each day's {resembles}, name it with --map. Otherwise leave it out with --ignore."
            )
            mapped_options += (("--map", f"{resembles}={header}"),)
            ignored_options += (("--ignore", header),)
    if faults:
        raise MendableError("\n".join(faults), [mapped_options, ignored_options])
