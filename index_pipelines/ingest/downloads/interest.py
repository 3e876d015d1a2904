"""Reads interest rates, including FRED's and the ECB's downloads. Those are in percent, and are stored as fractions."""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import Hints, Part, date_column, filled_rows, is_all_words
from index_pipelines.ingest.reading import cells
from index_pipelines.ingest.reading.names import find_column, squashed
from index_pipelines.ingest.reading.sheet import Sheet, stacked

# FRED's files do not state a unit. These series are in percent, and others can be levels or prices.
_FRED_RATES = re.compile(
    r"SOFR(\d+DAYAVG)?|E?FFR|DFF|FEDFUNDS|OBFR|IOR[BR]|IOER|DPRIME|DTB(4WK|3|6|1YR)|TB[36]MS|DGS\d+(MO)?|IUDSOIA|"
    r"ECBESTRVOLWGTTRMDMNRT|ECB(DFR|MRRFR|MLFR)|EONIARATE|(USD|EUR|GBP|CHF|JPY)(ON|\d+[MW])T?D156N|IR(STCI|3TIB)01\w+",
    re.IGNORECASE,
)
# The ECB's data sets of interest rates.
_ECB_KEY = re.compile(r"\b(?:EST|EON|FM|MMSR|YC)\.[A-Z]\.[\w.]+")
# A rate above this fraction was probably meant in percent.
_SUSPICIOUS_RATE = 0.2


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
    """Says whether a column is one of FRED's or the ECB's series that are known to be rates in percent."""
    if (key := find_column(sheet.headers, "key", "series_key")) is not None:
        unit = find_column(sheet.headers, "unit")
        is_percent = unit is None or set(sheet.texts(unit)) <= {"PC", "PCPA", ""}
        return is_percent and all(map(_ECB_KEY.match, set(sheet.texts(key)) - {""}))
    header = sheet.headers[position].strip()
    return bool(_ECB_KEY.search(header) or (is_fred(sheet) and _FRED_RATES.fullmatch(header)))


def interest_rates(source: str, sheet: Sheet, hints: Hints, notify: Callable[[str], None]) -> Part:
    """Returns a sheet's rates as rows of `interest_rates`.

    A sheet with a `rate_id` column is in fractions by default. For any other, the source, a % sign or `--unit` must
    give the unit.
    """
    if find_column(sheet.headers, "rate_id") is not None:
        if hints.rate_id:
            raise InputError(f"{source} has its own rate_id, so --rate-id cannot give it. Leave that out.")
        if hints.unit == "percent" and (position := find_column(sheet.headers, "rate")) is not None:
            headers = list(sheet.headers)
            if "%" not in headers[position]:
                headers[position] += " (%)"
            sheet = replace(sheet, headers=headers)
        return Part("interest_rates", sheet, lambda rows: _warn_of_high_rates(source, rows, hints, notify))
    dates = date_column(sheet)
    if dates is None:
        dates = find_column(sheet.headers, "time_period")
    key = find_column(sheet.headers, "key", "series_key")
    columns = _rate_columns(sheet)
    parts = []
    if dates is None or not columns:
        raise InputError(
            f"{source}, row {sheet.header_row}: it needs the columns rate_id, date and rate. Give them those headers."
        )
    if hints.rate_id and (len(columns) > 1 or (key is not None and len(set(sheet.texts(key)) - {""}) > 1)):
        raise InputError(f"{source} holds several rates, so --rate-id cannot name it. Leave that out.")
    for position in columns:
        header = sheet.headers[position].strip()
        values = sheet.number_column(position)
        ecb_key = _ECB_KEY.search(header)
        name = hints.rate_id or (ecb_key[0] if ecb_key else re.sub(r"\s*\(?%\)?$", "", header))
        if name.lower() in ("rate", "value"):
            raise InputError(f"{source}, row {sheet.header_row}, column rate_id: missing. Add it, or give --rate-id.")
        has_percent_sign = "%" in header or any("%" in text for text in cells.distinct(values))
        if hints.unit:
            unit = hints.unit
        elif has_percent_sign or (is_fred(sheet) and "INDEX" not in header) or _in_percent(sheet, position):
            unit = "percent"
        else:
            raise InputError(
                f"{source}, column {header}: it does not say whether 5% is 5 or 0.05. Pass --unit percent or fraction."
            )
        rate_ids = sheet.columns[key] if key is not None and not hints.rate_id else name
        part = sheet.rebuilt(rate=values, date=sheet.columns[dates], rate_id=rate_ids).take(filled_rows(values))
        parts.append((header, replace(part, headers=["rate (%)" if unit == "percent" else "rate", "date", "rate_id"])))
        ids = name if isinstance(rate_ids, str) else ", ".join(dict.fromkeys(part.texts(2)))
        units_read = "in percent, and stored as fractions" if unit == "percent" else "in fractions"
        notify(f"{source}: read as the interest rate {ids}, {units_read}.")
    return Part("interest_rates", stacked(parts))


def _warn_of_high_rates(source: str, rows: pd.DataFrame, hints: Hints, notify: Callable[[str], None]) -> pd.DataFrame:
    """Returns the rows unchanged, with a notice if a rate is so high that it is probably in percent."""
    if hints.unit:
        return rows
    high = rows[rows["rate"] > _SUSPICIOUS_RATE]
    if high.size:
        rate = high["rate"].iloc[0]
        notify(
            f"{source}, row {high.index[0]}: {rate:g} is read as {rate:.0%} a year. If it is in percent, load it "
            "with --unit percent."
        )
    return rows
