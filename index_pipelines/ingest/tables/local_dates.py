"""Turns timestamps that state a time zone into the trading days that they mean.

A program that keeps time in UTC writes the start of 12 March in Frankfurt as `2024-03-11 23:00:00+00:00`. Its date as
written is a day early, and only the exchange's time zone can show that.
"""

import datetime as dt
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd
import pyarrow as arrow
import pyarrow.compute as pc

from index_pipelines.errors import InputError, RulebookError, suggestion
from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.names import find_column, synonyms
from index_pipelines.ingest.reading.refusals import MendableError, either
from index_pipelines.ingest.reading.sheet import Cells, Sheet, column_of
from index_pipelines.market.calendars import usual_hours
from index_pipelines.wording import count_of

Exchanges = Callable[[], Mapping[str, str]]
"""A function that returns the MIC of each security that has one. It is called only for a file that needs it."""

_ZONED = r"^\s*\d{4}-\d\d-\d\d[T ]\d\d:\d\d(:\d\d([.,]\d+)?)? ?(Z|UTC|GMT|[+-]\d\d(:?\d\d)?)\s*$"
_MIDNIGHT = dt.time(0)
# No market opens before this hour, so a stamp from then on belongs to its own day.
_EARLIEST_OPEN = dt.time(7)
# From this hour of UTC, every large market has closed, and it is the next day in most of Europe.
_NIGHT_IN_UTC = dt.time(22)
# These are offered when a file's stamps are midnight in one of them.
_COMMON_ZONES = ("Europe/Berlin", "Europe/London", "Europe/Helsinki", "Asia/Kolkata", "Asia/Hong_Kong", "Asia/Tokyo")


def require_known_zone(zone: str) -> None:
    """Checks the value of `--timezone`."""
    if zone not in available_timezones():
        hint = suggestion(zone, available_timezones()) or "Write it as in Europe/Berlin."
        raise InputError(f"--timezone {zone} is not a time zone. {hint}")


def with_local_dates(
    source: str, sheets: Sequence[Sheet], zone: str | None, exchanges: Exchanges, notify: Callable[[str], None]
) -> list[Sheet]:
    """Returns the sheets that were made from one sheet of a file, with each zoned timestamp on its trading day.

    The time zone is `zone`, or else that of each security's exchange. A stamp at midnight in its own zone is a plain
    date, and stays as it is.
    """
    stamps_by_sheet = [_zoned_stamps(sheet) for sheet in sheets]
    if all(stamps.empty for stamps in stamps_by_sheet):
        return list(sheets)
    stamps = pd.concat(stamps_by_sheet, keys=range(len(sheets)))
    moments = {text: _moment_of(text) for text in stamps["text"].unique()}
    mics = {} if zone else exchanges()
    zones = {name: zone or _zone_of(mics.get(name)) for name in stamps["security_id"].unique()}
    stamps["zone"] = [zones[name] or "" for name in stamps["security_id"]]
    _require_plain_without_zone(
        source, [moments[text] for text in stamps["text"][stamps["zone"] == ""].unique()], notify
    )

    moved: dict[tuple[object, str], dt.date] = {}
    for local_zone, texts in stamps[stamps["zone"] != ""].groupby("zone")["text"]:
        written = {text: moments[text].date() for text in texts.unique()}
        local = {text: _trading_day(moments[text], str(local_zone)) for text in written}
        # A feed that takes its closes at 23:00 UTC has them from Monday to Friday already.
        if zone or _weekend_count(list(local.values())) <= _weekend_count(list(written.values())):
            moved |= {(local_zone, text): day for text, day in local.items() if day != written[text]}
    if not moved:
        return list(sheets)
    (example_zone, example_text), example_day = next(iter(moved.items()))
    notify(
        f"{source}: {count_of(len(moved), 'timestamp is', 'timestamps are')} of another day at the exchange, and took "
        f"that day. For example, {example_text} is {example_day} in {example_zone}."
    )
    stamps["day"] = [moved.get(key) for key in zip(stamps["zone"], stamps["text"], strict=True)]
    days = stamps["day"].dropna()
    return [_with_days(sheet, days.get(number, days[:0])) for number, sheet in enumerate(sheets)]


def _date_position(sheet: Sheet) -> int | None:
    return find_column(sheet.headers, "date", "ex_date", *synonyms("date"), *synonyms("ex_date"))


def stamps_as_text(column: Cells) -> Cells:
    """Returns a column of dates or timestamps as text. A timestamp keeps its offset from UTC, if it has one."""
    if arrow.types.is_timestamp(column.type) and column.type.tz:
        return pc.strftime(column.cast(arrow.timestamp("s", column.type.tz), safe=False), "%Y-%m-%d %H:%M:%S%z")
    return column.cast(arrow.string())


def is_zoned(text: str) -> bool:
    """Says whether a text is a timestamp that states its time zone, other than one at midnight."""
    if not re.match(_ZONED, text):
        return False
    try:
        return _moment_of(text).time() != _MIDNIGHT
    except ValueError:
        # The cell is refused, with its row, when its table is built.
        return False


def _zoned_stamps(sheet: Sheet) -> pd.DataFrame:
    """Returns the `text` and the `security_id` of each row that has a zoned timestamp, indexed by its position."""
    position = _date_position(sheet)
    column = None if position is None else sheet.columns[position]
    if column is None or not (cells.is_text(column) or getattr(column.type, "tz", None)):
        return pd.DataFrame()
    texts = stamps_as_text(column)
    zoned = [text for text in pc.unique(texts).drop_null().to_pylist() if is_zoned(text)]
    if not zoned:
        return pd.DataFrame()
    positions = np.flatnonzero(pc.is_in(texts, arrow.array(zoned, texts.type)).to_numpy())
    ids = find_column(sheet.headers, "security_id", *synonyms("security_id"))
    security_ids = "" if ids is None else sheet.take(positions).texts(ids)
    return pd.DataFrame({"text": texts.take(positions).to_pylist(), "security_id": security_ids}, positions)


def _moment_of(text: str) -> dt.datetime:
    return dt.datetime.fromisoformat(re.sub(r" ?(UTC|GMT)$", "Z", re.sub(r" (?=[Z+-])", "", text.strip())))


def _zone_of(mic: str | None) -> str | None:
    """Returns the time zone of an exchange, or None if the exchange is not known."""
    try:
        hours = usual_hours(mic, dt.date.today().year) if mic else None
    except RulebookError:
        return None
    return hours.zone if hours else None


def _trading_day(moment: dt.datetime, zone: str) -> dt.date:
    """Returns the day at an exchange that a timestamp stands for.

    Midnight there starts a day, and a stamp in or after the session belongs to that day. Any other stamp in the small
    hours, such as 23:59 UTC in Frankfurt, marks the end of the day as it is written.
    """
    local = moment.astimezone(ZoneInfo(zone))
    return moment.date() if _MIDNIGHT < local.time() < _EARLIEST_OPEN else local.date()


def _weekend_count(days: Sequence[dt.date]) -> int:
    return int((~np.is_busday(np.array(days, "datetime64[D]"))).sum())


def _require_plain_without_zone(source: str, moments: Sequence[dt.datetime], notify: Callable[[str], None]) -> None:
    """Checks that the timestamps of an unknown exchange can be taken as written, and refuses them if that is in doubt.

    A stamp in any zone but UTC is taken to be in the exchange's own.
    """
    in_utc = [moment for moment in moments if not moment.utcoffset()]
    if not in_utc:
        return
    written = [moment.date() for moment in in_utc]
    weekends = _weekend_count(written)
    weekends_a_day_later = _weekend_count([day + dt.timedelta(days=1) for day in written])
    is_at_night = any(moment.time() >= _NIGHT_IN_UTC and moment.minute == 0 for moment in in_utc)
    if weekends > weekends_a_day_later or (weekends == weekends_a_day_later and is_at_night):
        fitting_zones = [
            zone for zone in _COMMON_ZONES if all(m.astimezone(ZoneInfo(zone)).time() == _MIDNIGHT for m in in_utc)
        ]
        raise MendableError(
            f"{source}, column date: {in_utc[0]:%Y-%m-%d %H:%M} UTC may be the next day where it trades, and its "
            "exchange is not known. Give the security a mic in securities, or name its zone with --timezone.",
            either("--timezone", *fitting_zones, *([] if weekends else ["UTC"])),
        )
    notify(f"{source}: took the dates of its timestamps in UTC, as the exchange is not known. --timezone can name it.")


def _with_days(sheet: Sheet, days: pd.Series) -> Sheet:
    """Returns a sheet with other dates at some positions, which are the index of `days`."""
    position = _date_position(sheet)
    if position is None or days.empty:
        return sheet
    texts = np.array(stamps_as_text(sheet.columns[position]).to_pylist(), dtype=object)
    texts[days.index] = [day.isoformat() for day in days]
    columns = list(sheet.columns)
    columns[position] = column_of(texts.tolist(), len(texts))
    return replace(sheet, columns=columns)
