"""Works out which fund a holdings file is of, and the id of the index that shadows that fund."""

import re
from dataclasses import dataclass

from index_pipelines.ingest.downloads.part import IdSource, slug, stated_above, ticker_in, without_dates
from index_pipelines.ingest.reading import dates
from index_pipelines.ingest.reading.sheet import Sheet
from index_pipelines.ingest.vendors import FUND_HOUSES, FUND_LABELS

_ISIN = re.compile(r"(?<![A-Z\d])[A-Z]{2}[A-Z\d]{9}\d(?![A-Z\d])")
# A heading that has no other words than these and a fund house's name is a banner, and names no fund.
_BANNER_WORDS = {
    *FUND_LABELS["banner"],
    *(house.name.partition(",")[0].lower() for house in FUND_HOUSES),
}
_FUND_WORD = re.compile(r"\b(etf|ucits|fund|fonds|trust)\b", re.IGNORECASE)
_MOST_WORDS_IN_A_NAME = 16
# A shorter line may end in a full stop as a name does, after "Inc." or "Acc.".
_FEWEST_WORDS_IN_A_SENTENCE = 9


@dataclass(frozen=True)
class Fund:
    """What a holdings file says of its fund, and the id that follows from that."""

    index_id: str
    id_source: IdSource
    name: str | None
    isin: str | None


def fund_of(sheet: Sheet, file_name: str, ticker: str, index_id: str | None) -> Fund:
    """Identifies a fund from the lines above its table and the file's name.

    `ticker` is the fund's ticker from a column of the file, or "". `index_id` is the value of `--index`. If nothing
    identifies the fund, the file's name without its date stands in for the fund's name.
    """
    ticker = ticker or stated_above(sheet, *FUND_LABELS["ticker"]) or ""
    stated_name = stated_above(sheet, *FUND_LABELS["name"])
    headings = _headings(sheet)
    # A report's title may stand above the fund's name.
    names = sorted((text for text in headings if not _is_banner(text)), key=lambda text: not _FUND_WORD.search(text))
    name = stated_name or next(iter(names), None)
    stated_isin = _ISIN.search(stated_above(sheet, *FUND_LABELS["isin"]) or "") or _ISIN.search(file_name)
    isin = stated_isin[0] if stated_isin else None
    bracketed_ticker = re.search(r"\(([A-Z]{2,5})\)$", name or "")
    word_in_file_name = ticker_in(file_name)
    candidates = [
        (ticker, IdSource.STATED),
        (word_in_file_name, IdSource.STATED if word_in_file_name == isin else IdSource.GUESSED),
        (bracketed_ticker and bracketed_ticker[1], IdSource.STATED),
        (name, IdSource.STATED if stated_name else IdSource.GUESSED),
        (isin, IdSource.STATED),
    ]
    if index_id:
        return Fund(index_id, IdSource.GIVEN, name or ticker or None, isin)
    for text, id_source in candidates:
        if text and slug(text):
            return Fund(slug(text), id_source, name or ticker or None, isin)
    default_id = slug(next(iter(headings), "")) or "the-fund"
    return Fund(default_id, IdSource.DEFAULT, without_dates(file_name).lower(), None)


def _headings(sheet: Sheet) -> list[str]:
    """Returns the lines above the table that could be a fund's name: one cell, with no date, that is not a sentence."""
    filled_lines = [[cell for cell in line if cell] for line in sheet.title]
    texts = [cells[0] for cells in filled_lines if len(cells) == 1 and not cells[0].startswith("#")]
    return [
        text
        for text in texts
        if not dates.dates_within(text) and not _is_sentence(text) and text.lower() != "holdings details"
    ]


def _is_sentence(text: str) -> bool:
    word_count = len(text.split())
    return word_count > _MOST_WORDS_IN_A_NAME or (word_count >= _FEWEST_WORDS_IN_A_SENTENCE and text.endswith("."))


def _is_banner(text: str) -> bool:
    return set(re.findall(r"\w+", dates.unaccented(text).lower())) <= _BANNER_WORDS
