"""Reads interest rates, including FRED's and the ECB's downloads. Those are in percent, and are stored as fractions."""

import re
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints, IdSource, Part, date_column, filled_rows, is_all_words
from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.guessing import likely_mappings
from index_pipelines.ingest.reading.names import find_column, squashed
from index_pipelines.ingest.reading.refusals import ANY_ID, MendableError, MissingColumnsError, either
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.ingest.vendors import RATE_SERIES
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.wording import listed

# FRED's files do not state a unit. These series are in percent, and others can be levels or prices.
_FRED_RATES = re.compile("|".join(RATE_SERIES["fred"]), re.IGNORECASE)
_FRED_OTHERS = re.compile("|".join(RATE_SERIES["fred_not_rates"]), re.IGNORECASE)
# The ECB's data sets that have interest rates. They also have volumes, counts of banks, indices and other series.
_ECB_KEY = re.compile(r"\b(?:EST|EON|FM|MMSR|YC)\.[A-Z]\.[\w.]+")
_ECB_RATES = re.compile("|".join(RATE_SERIES["ecb"]))
# Few overnight rates lie outside these fractions, and many rates in percent of the years near zero do.
_USUAL_RATES = (-0.01, 0.07)


def is_fred(sheet: Sheet) -> bool:
    """Says whether a sheet is a download from FRED, in its present or its older layout."""
    others = [sheet.headers[position].strip() for position in _rate_columns(sheet)]
    is_older = "DATE" in map(str.strip, sheet.headers) and all(map(_FRED_RATES.fullmatch, others))
    return bool(others) and (is_older or find_column(sheet.headers, "observation_date") is not None)


def is_interest(sheet: Sheet) -> bool:
    """Says whether a sheet's own headers show that it holds interest rates."""
    names_a_rate = any(
        _FRED_RATES.fullmatch(header.strip()) or _ECB_KEY.search(header) or squashed(header) == "obsvalue"
        for header in sheet.headers
    )
    return (
        names_a_rate
        and bool(_rate_columns(sheet))
        and all(_in_percent(sheet, position) for position in _rate_columns(sheet))
    )


def _rate_columns(sheet: Sheet) -> list[int]:
    """Returns the positions of the columns that may hold rates."""
    if (value := find_column(sheet.headers, "obs_value")) is not None:
        return [value]
    dates = date_column(sheet), find_column(sheet.headers, "time_period")
    return [
        position
        for position, header in enumerate(sheet.headers)
        if header.strip() and position not in dates and not is_all_words(sheet, position)
    ]


def _in_percent(sheet: Sheet, position: int) -> bool:
    """Says whether a column is from the ECB's data sets of rates, or is one of FRED's rates. Those are in percent."""
    if (key := find_column(sheet.headers, "key", "series_key")) is not None:
        return all(map(_ECB_KEY.match, set(sheet.texts(key)) - {""}))
    header = sheet.headers[position].strip()
    return bool(_ECB_KEY.search(header) or (is_fred(sheet) and _FRED_RATES.fullmatch(header)))


def interest_rates(source: str, sheet: Sheet, hints: Hints, notify: Callable[[str], None]) -> Part:
    """Returns a sheet's rates as rows of `interest_rates`.

    A sheet with a `rate_id` column is in fractions by default. For any other, the source, a % sign or `--unit` must
    give the unit.
    """
    given_unit = hints.units.get("rate") or hints.unit
    if find_column(sheet.headers, "rate_id") is not None:
        if hints.rate_id:
            raise InputError(f"{source} has its own rate_id, so --rate-id cannot give it. Leave that out.")
        rates = find_column(sheet.headers, "rate")
        if given_unit or (rates is not None and _has_percent_sign(sheet, rates)):
            return Part("interest_rates", sheet)
        return Part("interest_rates", sheet, lambda rows: _tell_of_unusual_rates(source, rows, notify))
    dates = date_column(sheet)
    if dates is None:
        dates = find_column(sheet.headers, "time_period")
    key = find_column(sheet.headers, "key", "series_key")
    columns = _rate_columns(sheet)
    if "rate" in hints.mapping:
        columns = [position for position in columns if position == find_column(sheet.headers, "rate")]
    if dates is None or not columns:
        raise MissingColumnsError(
            f"{source}, row {sheet.header_row}: it needs the columns rate_id, date and rate. Give them those headers.",
            likely_mappings(sheet, {"date": Kind.DATE}, range(len(sheet.headers))) if dates is None else (),
        )
    sheet, columns = _without_other_series(source, sheet, columns, key, notify, is_unit_given=bool(given_unit))
    if hints.rate_id and (len(columns) > 1 or (key is not None and len(set(sheet.texts(key)) - {""}) > 1)):
        raise InputError(f"{source} holds several rates, so --rate-id cannot name it. Leave that out.")
    names = {position: hints.rate_id or _rate_name(sheet.headers[position]) for position in columns}
    if any(name.lower() in ("rate", "value") for name in names.values()):
        raise MendableError(
            f"{source}, row {sheet.header_row}, column rate_id: missing. Add it, or give --rate-id.",
            either("--rate-id", ANY_ID),
        )
    if not given_unit:
        _require_percent(source, sheet, columns)
    sheet.note_all_read(date=dates, rate_id=key)
    parts = []
    for position, name in names.items():
        header = sheet.headers[position].strip()
        values = sheet.number_column(position)
        rate_ids = sheet.columns[key] if key is not None and not hints.rate_id else name
        part = sheet.rebuilt(rate=values, date=sheet.columns[dates], rate_id=rate_ids).take(filled_rows(values))
        parts.append((header, replace(part, headers=["rate" if given_unit else "rate (%)", "date", "rate_id"])))
        ids = name if isinstance(rate_ids, str) else ", ".join(dict.fromkeys(part.texts(2)))
        sheet.note_read(position, f"rate of {ids}")
        unit = given_unit or "percent"
        unit_read = "in fractions" if unit == "fraction" else f"in {unit}, and stored as fractions"
        notify(f"{source}: read as the interest rate {ids}, {unit_read}.")
    is_named = hints.rate_id or key is not None or all(_in_percent(sheet, position) for position in columns)
    return Part("interest_rates", stacked(parts), id_source=IdSource.GIVEN if is_named else IdSource.GUESSED)


def _rate_name(header: str) -> str:
    """Returns the ECB's key in a header, or else the header without its % sign."""
    ecb_key = _ECB_KEY.search(header)
    return ecb_key[0] if ecb_key else re.sub(r"\s*\(?%\)?$", "", header.strip())


def _has_percent_sign(sheet: Sheet, position: int) -> bool:
    return "%" in sheet.headers[position] or any("%" in text for text in cells.distinct(sheet.number_column(position)))


def _without_other_series(
    source: str,
    sheet: Sheet,
    columns: list[int],
    key: int | None,
    notify: Callable[[str], None],
    *,
    is_unit_given: bool,
) -> tuple[Sheet, list[int]]:
    """Returns a sheet and its columns of rates, without the ECB's and FRED's series that are not rates.

    The ECB publishes the number of banks behind a rate beside the rate, for example. A file with only such series is
    refused, unless the user has given its unit.
    """
    if key is None:
        names = {position: sheet.headers[position].strip() for position in columns}
        others = [name for name in names.values() if _is_other_series(name)]
        rate_columns = [position for position, name in names.items() if name not in others]
        rate_rows = np.arange(len(sheet.rows))
    else:
        keys = sheet.texts(key)
        others = [name for name in dict.fromkeys(keys) if _is_other_series(name)]
        rate_columns = columns if set(keys) - {*others, ""} else []
        rate_rows = np.flatnonzero(~np.isin(np.array(keys, object), others))
    if not others or (is_unit_given and not rate_columns):
        return sheet, columns
    if not rate_columns:
        raise InputError(
            f"{source}: {listed(others)} is not known to be an interest rate, and may be a count, a volume or an "
            "index. Download the rate itself. If this is one, say its unit with --unit."
        )
    notify(f"{source}: left out what is not an interest rate: {listed(others)}.")
    for position in set(columns) - set(rate_columns):
        sheet.note_read(position, None)
    return sheet.take(rate_rows), rate_columns


def _is_other_series(name: str) -> bool:
    ecb_key = _ECB_KEY.search(name)
    return not _ECB_RATES.fullmatch(ecb_key[0]) if ecb_key else bool(_FRED_OTHERS.fullmatch(name))


def _require_percent(source: str, sheet: Sheet, columns: list[int]) -> None:
    """Checks that a % sign or the file's source shows each column to be in percent."""
    unclear = [
        sheet.headers[position].strip()
        for position in columns
        if not (_has_percent_sign(sheet, position) or is_fred(sheet) or _in_percent(sheet, position))
    ]
    if unclear:
        raise MendableError(
            f"{source}, column {listed(unclear)}: it does not say whether 5% is 5 or 0.05. Say which with --unit.",
            either("--unit", "percent", "fraction"),
        )


def _tell_of_unusual_rates(source: str, rows: pd.DataFrame, notify: Callable[[str], None]) -> pd.DataFrame:
    """Returns the rows unchanged, with a notice for each rate that has a value which may be meant in percent."""
    lowest, highest = _USUAL_RATES
    unusual = rows[(rows["rate"] < lowest) | (rows["rate"] > highest)].drop_duplicates("rate_id")
    for row, rate_id, rate in zip(unusual.index, unusual["rate_id"], unusual["rate"], strict=True):
        notify(
            f"{source}, row {row}: {rate:g} is read as {100 * rate:g}% a year for {rate_id}. If it means {rate:g}%, "
            "load it with --unit percent."
        )
    return rows
