"""Interest rates from FRED and the ECB. Both give percent, and we keep fractions."""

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
_HIGH = 0.2


def is_fred(sheet: Sheet) -> bool:
    """Whether the sheet is a download of FRED's, present or older."""
    others = [sheet.headers[at].strip() for at in _columns(sheet)]
    is_older = "DATE" in map(str.strip, sheet.headers) and all(map(_FRED_RATES.fullmatch, others))
    return bool(others) and (is_older or find_column(sheet.headers, "observation_date") is not None)


def is_interest(sheet: Sheet) -> bool:
    """Whether the sheet itself shows that it holds interest rates."""
    is_named = any(
        _FRED_RATES.fullmatch(own.strip()) or _ECB_KEY.search(own) or squashed(own) == "obsvalue"
        for own in sheet.headers
    )
    return is_named and bool(_columns(sheet)) and all(_in_percent(sheet, at) for at in _columns(sheet))


def _columns(sheet: Sheet) -> list[int]:
    if (value := find_column(sheet.headers, "obs_value")) is not None:
        return [value]
    dates = date_column(sheet), find_column(sheet.headers, "time_period")
    return [
        at
        for at, header in enumerate(sheet.headers)
        if header.strip() and at not in dates and not is_all_words(sheet, at)
    ]


def _in_percent(sheet: Sheet, at: int) -> bool:
    if (key := find_column(sheet.headers, "key", "series_key")) is not None:
        unit = find_column(sheet.headers, "unit")
        is_percent = unit is None or set(sheet.texts(unit)) <= {"PC", "PCPA", ""}
        return is_percent and all(map(_ECB_KEY.match, set(sheet.texts(key)) - {""}))
    header = sheet.headers[at].strip()
    return bool(_ECB_KEY.search(header) or (is_fred(sheet) and _FRED_RATES.fullmatch(header)))


def interest_rates(source: str, sheet: Sheet, hints: Hints, notify: Callable[[str], None]) -> Part:
    """Our own layout is in fractions. In any other, the source, a % sign or the user must give the unit."""
    if find_column(sheet.headers, "rate_id") is not None:
        if hints.rate_id:
            raise InputError(f"{source} has its own rate_id, so --rate-id cannot give it. Leave that out.")
        if hints.unit == "percent" and (at := find_column(sheet.headers, "rate")) is not None:
            sheet = replace(
                sheet,
                headers=[
                    f"{header} (%)" if own == at and "%" not in header else header
                    for own, header in enumerate(sheet.headers)
                ],
            )
        return Part("interest_rates", sheet, lambda rows: _looked_over(source, rows, hints, notify))
    dates = find_column(sheet.headers, "time_period") if (dates := date_column(sheet)) is None else dates
    key, columns, parts = find_column(sheet.headers, "key", "series_key"), _columns(sheet), []
    if dates is None or not columns:
        raise InputError(
            f"{source}, row {sheet.header_row}: it needs the columns rate_id, date and rate. Name them so."
        )
    if hints.rate_id and (len(columns) > 1 or (key is not None and len(set(sheet.texts(key)) - {""}) > 1)):
        raise InputError(f"{source} holds several rates, so --rate-id cannot name it. Leave that out.")
    for at in columns:
        header, values = sheet.headers[at].strip(), sheet.number_column(at)
        ecb = _ECB_KEY.search(header)
        name = hints.rate_id or (ecb[0] if ecb else re.sub(r"\s*\(?%\)?$", "", header))
        if name.lower() in ("rate", "value"):
            raise InputError(f"{source}, row {sheet.header_row}, column rate_id: missing. Add it, or give --rate-id.")
        is_marked = "%" in header or any("%" in text for text in cells.distinct(values))
        unit = hints.unit or (
            "percent" if is_marked or (is_fred(sheet) and "INDEX" not in header) or _in_percent(sheet, at) else None
        )
        if unit is None:
            raise InputError(
                f"{source}, column {header}: it does not say whether 5% is 5 or 0.05. Pass --unit percent or fraction."
            )
        named = sheet.columns[key] if key is not None and not hints.rate_id else name
        part = sheet.rebuilt(rate=values, date=sheet.columns[dates], rate_id=named).take(filled_rows(values))
        parts.append((header, replace(part, headers=["rate (%)" if unit == "percent" else "rate", "date", "rate_id"])))
        ids = name if isinstance(named, str) else ", ".join(dict.fromkeys(part.texts(2)))
        how = "in percent, and stored as fractions" if unit == "percent" else "in fractions"
        notify(f"{source}: read as the interest rate {ids}, {how}.")
    return Part("interest_rates", stacked(parts))


def _looked_over(source: str, rows: pd.DataFrame, hints: Hints, notify: Callable[[str], None]) -> pd.DataFrame:
    if not hints.unit and (high := rows[rows["rate"] > _HIGH]).size:
        rate = high["rate"].iloc[0]
        notify(
            f"{source}, row {high.index[0]}: {rate:g} is read as {rate:.0%} a year. If it is in percent, load it "
            "with --unit percent."
        )
    return rows
