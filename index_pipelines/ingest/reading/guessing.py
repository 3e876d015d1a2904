"""Guesses which headers hold the columns that a table lacks. A guess is only ever suggested, and never applied."""

from collections.abc import Iterator, Mapping, Sequence
from itertools import islice, product

import numpy as np

from index_pipelines.ingest.reading.dates import parse_date
from index_pipelines.ingest.reading.names import squashed, synonyms
from index_pipelines.ingest.reading.numbers import parse_number
from index_pipelines.ingest.reading.refusals import Options
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.rulebook.currencies import canonical_currency, currency_codes
from index_pipelines.store.schemas.columns import Kind
from index_pipelines.store.schemas.notation import DateOrder, DecimalMark

_ROWS_SAMPLED = 50
# With more candidates than this and no telling header, a guess would be of no help.
_MOST_GUESSES = 3


def apparent_kind(sheet: Sheet, position: int) -> Kind | None:
    """Returns what most of a column's first cells look like: dates, numbers, currencies or text. None means blank."""
    sample = sheet.take(np.arange(min(len(sheet.rows), _ROWS_SAMPLED)))
    kinds = [_kind_of_cell(text) for text in sample.texts(position) if text]
    return max(kinds, key=kinds.count, default=None)


def _kind_of_cell(text: str) -> Kind:
    is_number = any(parse_number(text, mark) is not None for mark in DecimalMark)
    # 20240102 looks like a date. Excel's 45293 could be one too, but is more often a quantity.
    may_be_date = not is_number or (len(text) == len("YYYYMMDD") and text.startswith(("19", "20")))
    if may_be_date and any(parse_date(text, order) for order in DateOrder):
        return Kind.DATE
    if is_number:
        return Kind.NUMBER
    return Kind.CURRENCY if canonical_currency(text) in currency_codes() else Kind.TEXT


def likely_mappings(sheet: Sheet, missing: Mapping[str, Kind], unused: Sequence[int]) -> Iterator[Options]:
    """Yields `--map` options that give each missing column one of the `unused` columns of its kind, likeliest first.

    A missing column that nothing fits is left unmapped.
    """
    kinds = {position: apparent_kind(sheet, position) for position in unused[:100]}
    headers_by_column = {}
    for column, kind in missing.items():
        wanted = Kind.TEXT if kind in (Kind.WORD, Kind.CODE) else kind
        headers = [sheet.headers[position].strip() for position, found in kinds.items() if found is wanted]
        names = [squashed(column), *(name for name in synonyms(column) if len(name) > 2)]
        # The names are in order of preference, so a header with "close" in it comes before one with "price".
        telling = [header for name in names for header in headers if name in squashed(header)]
        guesses = telling[:1] or headers
        if 0 < len(guesses) <= _MOST_GUESSES:
            headers_by_column[column] = guesses
    if not headers_by_column:
        return
    choices = (choice for choice in product(*headers_by_column.values()) if len(set(choice)) == len(choice))
    for choice in islice(choices, _MOST_GUESSES):
        yield tuple(("--map", f"{column}={header}") for column, header in zip(headers_by_column, choice, strict=True))
