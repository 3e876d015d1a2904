"""Histories of an index's levels, as its owner or a data service hands them out."""

import re
import unicodedata
from collections.abc import Callable
from typing import NamedTuple

from index_pipelines.errors import InputError
from index_pipelines.ingest.downloads.part import (
    Hints,
    date_column,
    filled_rows,
    is_all_words,
    slug,
    stated_above,
    ticker_in,
)
from index_pipelines.ingest.downloads.price_history import without_ticker_rows
from index_pipelines.ingest.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.rulebook.currencies import currency_codes

# In this order: a net total return is not a gross one.
_VARIANTS = {
    "net": r"net(?: total return| return| tr)?|ntr|nr|netr",
    "gross": r"gross(?: total return| return| tr)?|total returns?|gtr|tri?|gr|grtr",
    "price": r"price(?: return)?|pr|strd",
}


class LevelColumn(NamedTuple):
    """A column of levels, and what its header or the lines above the table say of it."""

    at: int
    header: str
    name: str
    variant: str | None
    currency: str | None


def is_published_levels(sheet: Sheet) -> bool:
    """MSCI states the level above its table, and S&P has an effective date and then only names of indices."""
    first, *rest = [header for header in sheet.headers if header.strip()] or [""]
    is_sp = squashed(first) == "effectivedate" and bool(sheet.title and rest) and not header_score(rest)
    return is_sp or (squashed(first) == "date" and stated_above(sheet, "index_level") is not None)


def level_columns(source: str, sheet: Sheet, chosen: str | None) -> tuple[Sheet, int, list[LevelColumn]]:
    """The sheet, its dates, and its levels: the `chosen` column, one called `level` or the like, or all the others."""
    sheet, tickers = without_ticker_rows(sheet)
    dates = date_column(sheet)
    dates = find_column(sheet.headers, "effective_date") if dates is None else dates
    named = find_column(sheet.headers, *([chosen] if chosen else ["level", *synonyms("level")]))
    others = [
        at
        for at, header in enumerate(sheet.headers)
        if header.strip() and at != dates and (at == named or not is_all_words(sheet, at))
    ]
    above = (
        _described(stated_above(sheet, "index_level", "return_type", "variant") or "")[1],
        stated_above(sheet, "currency"),
    )
    columns = []
    for at in others:
        header = unicodedata.normalize("NFKC", sheet.headers[at]).strip()
        name, variant, currency = _described(header)
        name = (tickers[at] if tickers else "") if at == named and not chosen else name
        columns.append(
            LevelColumn(
                at, header, name, variant or above[0], currency or (above[1] if above[1] in currency_codes() else None)
            )
        )
    # A column called Price is one variant among several if there is another beside it.
    is_one = chosen or (
        named is not None and not any(own.variant and not own.name and own.at != named for own in columns)
    )
    columns = [own for own in columns if own.at == named] if is_one else columns
    if dates is None or not columns:
        raise unclear(
            source, sheet, "Call the columns date and level." if dates is None else "Choose one with --column."
        )
    return sheet, dates, columns


def unclear(source: str, sheet: Sheet, remedy: str) -> InputError:
    """The refusal of a sheet whose levels cannot be told."""
    found = ", ".join(header.strip() for header in sheet.headers[:20] if header.strip())
    return InputError(
        f"{source}, row {sheet.header_row}: it is not clear which are the dates and levels among {found}. {remedy}"
    )


def _described(header: str) -> tuple[str, str | None, str | None]:
    """A header less its variant and currency, and those two."""
    currency = next(
        (code for code in re.findall(r"(?<=[(\s])[A-Z]{3}(?=\)|$)", header) if code in currency_codes()), None
    )
    header = re.sub(rf"\(?\b{currency}\b\)?", "", header) if currency else header
    for variant, words in _VARIANTS.items():
        if match := re.search(rf"(?:^|[\s(_-]+)(?:{words})(?:[\s_]index)?\)?\s*$", header, re.IGNORECASE):
            return header[: match.start()].strip(), variant, currency
    return header.strip(), None, currency


def index_levels(source: str, sheet: Sheet, file_name: str, hints: Hints, notify: Callable[[str], None]) -> Sheet:
    """The rows of `index_levels` in a sheet that has no `index_id`. Several columns are variants, or other series."""
    sheet, dates, columns = level_columns(source, sheet, hints.column)
    if len({own.name for own in columns}) > 1 and hints.index:
        raise unclear(source, sheet, "They are of several indices. Leave out --index, or choose one with --column.")
    stated = {name: find_column(sheet.headers, name, *synonyms(name)) for name in ("variant", "currency")}
    parts, read = [], dict[tuple[str, str], str]()
    for own in columns:
        index_id = hints.index or slug(own.name or ticker_in(file_name) or "")
        if not index_id:
            raise InputError(
                f"{source}, row {sheet.header_row}, column index_id: missing, and nothing says whose levels these are. "
                "Add it, or give --index."
            )
        variant, currency = hints.variant or own.variant or "price", hints.currency or own.currency
        if (index_id, variant) in read:
            raise unclear(source, sheet, "Choose one with --column.")
        read[index_id, variant] = (
            f"'{own.header}' as the {variant} levels of {index_id}{f', in {currency}' * bool(currency)}"
        )
        given = {"variant": variant, "currency": currency} | {
            name: sheet.columns[at] for name, at in stated.items() if at is not None
        }
        part = sheet.rebuilt(level=sheet.number_column(own.at), date=sheet.columns[dates], index_id=index_id, **given)
        parts.append((own.header, part.take(filled_rows(part.columns[0]))))
    is_assumed = not (hints.variant or any(own.variant for own in columns)) and stated["variant"] is None
    notify(f"{source}: read {', and '.join(read.values())}.{' If they hold dividends, pass --variant.' * is_assumed}")
    return stacked(parts)
