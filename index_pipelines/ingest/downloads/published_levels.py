"""Reads the history of an index's levels, as the index's owner or a data service publishes it."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from index_pipelines.ingest.downloads.part import (
    Hints,
    IdSource,
    Part,
    date_column,
    filled_rows,
    is_all_words,
    numbers_in,
    slug,
    stated_above,
    ticker_in,
)
from index_pipelines.ingest.downloads.price_history import without_ticker_rows
from index_pipelines.ingest.reading.cells import Conventions
from index_pipelines.ingest.reading.guessing import likely_mappings
from index_pipelines.ingest.reading.names import find_column, header_score, squashed, synonyms
from index_pipelines.ingest.reading.refusals import ANY_ID, MendableError, MissingColumnsError, either
from index_pipelines.ingest.reading.sheet import Sheet, stacked
from index_pipelines.rulebook.currencies import currency_codes
from index_pipelines.store.schemas.columns import Kind

# The patterns are tried in this order, so that "net total return" is not taken for a gross total return.
_VARIANTS = {
    "net": r"net(?: total return| return| tr)?|ntr|nr|netr",
    "gross": r"gross(?: total return| return| tr)?|total returns?|gtr|tri?|gr|grtr",
    "price": r"price(?: return)?|pr|strd",
}
# A quote screen has these beside the level. None of them is a series of its own.
_OTHER_FIGURES = re.compile(
    r"(daily|net|pct|percent)?(chg|change|var)(pct|percent)?|open|high|low|vol|volume|turnover|bid|ask|prev(ious)?close"
)
# Two variants of one index move within this much of each other on a usual day.
_VARIANTS_APART = 0.05
# On a single day, another variant is at least this fraction of the level. The day's change is far less.
_SMALLEST_VARIANT = 0.2


class LevelColumn(NamedTuple):
    """A column of levels, and what its header or the lines above the table say of it."""

    position: int
    header: str
    name: str
    variant: str | None
    currency: str | None


def is_published_levels(sheet: Sheet) -> bool:
    """Says whether a sheet has MSCI's or S&P's layout for levels, or names a variant of an index in a header.

    MSCI states `Index Level` above its table. S&P has an effective date, and then only the names of indices.
    """
    first, *rest = [header for header in sheet.headers if header.strip()] or [""]
    is_s_and_p = squashed(first) == "effectivedate" and bool(sheet.title and rest) and not header_score(rest)
    is_msci = squashed(first) == "date" and stated_above(sheet, "index_level") is not None
    # The brackets tell `Example 50 (TR)` from a share whose ticker is TR.
    has_variant = any(header.rstrip().endswith(")") and _split_header(header)[1] for header in rest)
    return is_s_and_p or is_msci or (date_column(sheet) is not None and has_variant and not header_score(rest))


def level_columns(
    source: str, sheet: Sheet, chosen: str | None, conventions: Conventions
) -> tuple[Sheet, int, list[LevelColumn]]:
    """Returns the sheet without any ticker rows, the position of its dates, and its columns of levels.

    The levels are in the `chosen` column, or else in one called `level` or a synonym, or else in all the other columns.
    """
    sheet, tickers = without_ticker_rows(sheet)
    dates = date_column(sheet)
    if dates is None or not sheet.headers[dates].strip():
        effective_dates = find_column(sheet.headers, "effective_date")
        dates = dates if effective_dates is None else effective_dates
    level_names = [chosen] if chosen else ["level", *synonyms("level")]
    named_position = find_column(sheet.headers, *level_names)
    positions = [
        position
        for position, header in enumerate(sheet.headers)
        if position == named_position or (position != dates and _may_hold_levels(sheet, position))
    ]
    _, title_variant, _ = _split_header(stated_above(sheet, "index_level", "return_type", "variant") or "")
    title_currency = stated_above(sheet, "currency")
    if title_currency not in currency_codes():
        title_currency = None
    columns = []
    for position in positions:
        header = unicodedata.normalize("NFKC", sheet.headers[position]).strip()
        name, variant, currency = _split_header(header)
        if position == named_position and not chosen:
            # A header such as Close does not name the series.
            name = tickers[position] if tickers else ""
        columns.append(LevelColumn(position, header, name, variant or title_variant, currency or title_currency))
    # A column called Price is one variant among several if a header beside it, such as Net, names only a variant.
    if chosen or named_position is not None:
        columns = [
            column
            for column in columns
            if column.position == named_position
            or (not chosen and _is_another_variant(sheet, column, named_position or 0, conventions))
        ]
    if dates is None:
        remedies = likely_mappings(sheet, {"date": Kind.DATE}, range(len(sheet.headers)))
        raise MissingColumnsError(str(unclear(source, sheet, "Call the columns date and level.")), remedies)
    if not columns:
        raise unclear(source, sheet, "Choose one with --column.")
    return sheet, dates, columns


def _may_hold_levels(sheet: Sheet, position: int) -> bool:
    """Says whether a column has a header and numbers, and is not one of a quote screen's other figures."""
    header = sheet.headers[position].strip()
    is_other_figure = (
        _OTHER_FIGURES.fullmatch(squashed(header)) or header.startswith("%") or header.endswith(("%", "%)"))
    )
    return bool(header) and not is_other_figure and not is_all_words(sheet, position)


def _is_another_variant(sheet: Sheet, column: LevelColumn, level_position: int, conventions: Conventions) -> bool:
    """Says whether a column is another variant of the levels at a position, by its header and by its numbers.

    `Net` is the net total return in one download, and the day's net change in another. Only a variant moves with the
    level.
    """
    if column.name or not column.variant:
        return False
    with np.errstate(all="ignore"):
        ratios = numbers_in(sheet, column.position, conventions) / numbers_in(sheet, level_position, conventions)
    ratios = ratios[np.isfinite(ratios)]
    if len(ratios) < 2:
        return bool((ratios >= _SMALLEST_VARIANT).all())
    if (ratios <= 0).any():
        return False
    steps = np.abs(np.diff(np.log(ratios)))
    # Two days can change by the same amount, so a steady ratio proves little in a short file.
    return bool(np.median(steps) < _VARIANTS_APART and (len(steps) >= 5 or ratios.min() >= _SMALLEST_VARIANT / 4))


def unclear(source: str, sheet: Sheet, remedy: str, columns: Sequence[LevelColumn] = ()) -> MendableError:
    """Returns the error for a sheet in which the dates and the levels cannot be identified among some `columns`."""
    headers = ", ".join(header.strip() for header in sheet.headers[:20] if header.strip())
    return MendableError(
        f"{source}, row {sheet.header_row}: it is not clear which are the dates and levels among {headers}. {remedy}",
        either("--column", *(column.header for column in columns)),
    )


def _split_header(header: str) -> tuple[str, str | None, str | None]:
    """Splits a header into a name, a variant and a currency. `World NTR (USD)` is `World`, `net` and `USD`."""
    currency = next(
        (code for code in re.findall(r"(?<=[(\s])[A-Z]{3}(?=\)|$)", header) if code in currency_codes()), None
    )
    header = re.sub(rf"\(?\b{currency}\b\)?", "", header) if currency else header
    for variant, words in _VARIANTS.items():
        if match := re.search(rf"(?:^|[\s(_-]+)(?:{words})(?:[\s_]index)?\)?\s*$", header, re.IGNORECASE):
            return header[: match.start()].strip(), variant, currency
    return header.strip(), None, currency


def index_levels(
    source: str, sheet: Sheet, file_name: str, hints: Hints, conventions: Conventions, notify: Callable[[str], None]
) -> Part:
    """Returns the rows of `index_levels` in a sheet with no `index_id`, whose columns may be variants or series."""
    sheet, dates, columns = level_columns(source, sheet, hints.column, conventions)
    if len({column.name for column in columns}) > 1 and hints.index:
        remedy = "They are of several indices. Leave out --index, or choose one with --column."
        raise unclear(source, sheet, remedy, columns)
    stated = {name: find_column(sheet.headers, name, *synonyms(name)) for name in ("variant", "currency")}
    sheet.note_all_read(date=dates, **stated)
    # Columns of one name in several currencies are several series, so each has its currency in its id.
    currencies_by_name = {column.name: {c.currency for c in columns if c.name == column.name} for column in columns}
    parts = []
    descriptions: dict[tuple[str, str], str] = {}
    for column in columns:
        index_id = hints.index or slug(column.name or ticker_in(file_name) or "")
        if not index_id:
            raise MendableError(
                f"{source}, row {sheet.header_row}, column index_id: missing, and nothing says whose levels these are. "
                "Add it, or give --index.",
                either("--index", ANY_ID),
            )
        if column.currency and len(currencies_by_name[column.name]) > 1 and not hints.index:
            index_id = slug(f"{index_id} {column.currency}")
        variant = hints.variant or column.variant or "price"
        currency = hints.currency or column.currency
        if (index_id, variant) in descriptions:
            raise unclear(source, sheet, "Choose one with --column.", columns)
        sheet.note_read(column.position, f"{variant} level of {index_id}")
        in_currency = f", in {currency}" if currency else ""
        descriptions[index_id, variant] = f"'{column.header}' as the {variant} levels of {index_id}{in_currency}"
        # A column of variants or currencies in the sheet takes precedence.
        variant_and_currency = {"variant": variant, "currency": currency} | {
            name: sheet.columns[position] for name, position in stated.items() if position is not None
        }
        levels = sheet.number_column(column.position)
        part = sheet.rebuilt(level=levels, date=sheet.columns[dates], index_id=index_id, **variant_and_currency)
        parts.append((column.header, part.take(filled_rows(part.columns[0]))))
    is_variant_assumed = not (hints.variant or any(column.variant for column in columns)) and stated["variant"] is None
    advice = " If they hold dividends, pass --variant." if is_variant_assumed else ""
    notify(f"{source}: read {', and '.join(descriptions.values())}.{advice}")
    return Part("index_levels", stacked(parts), id_source=IdSource.GIVEN if hints.index else IdSource.GUESSED)
