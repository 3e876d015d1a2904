"""Classifies a line of a fund's holdings: whether it is a listed share, where it trades, and which id it gets."""

import re
from collections import defaultdict
from collections.abc import Sequence
from functools import cache

from babel import Locale

from index_pipelines.ingest.downloads.holdings_tables import IDENTIFIERS, Line
from index_pipelines.ingest.downloads.part import slug
from index_pipelines.ingest.reading.dates import unaccented
from index_pipelines.ingest.vendors import HOLDING_WORDS

_EXCHANGES = {
    "nasdaq": "XNAS",
    "new york stock exchange": "XNYS",
    "nyse mkt": "XASE",
    "nyse arca": "ARCX",
    "cboe bzx": "BATS",
}
_PLACES = {
    "korea (south)": "KR",
    "korea": "KR",
    "hong kong": "HK",
    "hongkong": "HK",
    "czech republic": "CZ",
    "turkey": "TR",
    "usa": "US",
    "uk": "GB",
    "great britain": "GB",
    "grossbritannien": "GB",
    "großbritannien": "GB",
    "gran bretagna": "GB",
}


def _whole_words(patterns: Sequence[str]) -> re.Pattern[str]:
    """Returns a pattern that matches any of some alternatives as whole words, in any case."""
    return re.compile(rf"\b({'|'.join(patterns)})\b", re.IGNORECASE)


_SHARES = _whole_words(HOLDING_WORDS["share_classes"])
_NOT_SHARES = _whole_words(HOLDING_WORDS["other_classes"])
_MONEY_FUND = _whole_words(HOLDING_WORDS["money_funds"])
_CLAIM = _whole_words(HOLDING_WORDS["claims"])
_UNLISTED = _whole_words(HOLDING_WORDS["unlisted"])
_FUND = _whole_words(["etf", "ucits", "fund", "fonds"])
# These names could be a company's, so they count only for a line that has no class.
_CASH_OR_FUTURE = re.compile(
    r"^(u\.?s\.? dollars?|euro|pound sterling|japanese yen|swiss franc|(\w{3} )?cash)$|\bcash (&|and|bal)|"
    r"\be-?mini\b|\bfut(ures?)?\b.* [a-z]{3} ?\d\d\b|\bfutures\b",
    re.IGNORECASE,
)
# A US money market fund's ticker has five letters and ends in XX.
_CASH_ID = re.compile(r"CASH_|[-_](CURRENCY|CASH)|[A-Z]{3}XX$")
_TOTAL = re.compile(r"(sub[- ]?|grand )?(total[es]?|gesamt(summe)?|summe?)\b", re.IGNORECASE)


def id_of(line: Line, identifier: str) -> str:
    """Returns a line's value in the column `identifier`, or its ISIN if that is blank."""
    return line[identifier] or line["isin"]


def is_share(line: Line, identifier: str) -> bool:
    """Says whether a line is a listed share. One rule serves every fund house: any sign to the contrary decides.

    Houses class a money fund or a contingent right as equity, so its name counts whatever its class.
    """
    code = id_of(line, identifier).upper()
    name, asset_class, share_class = (unaccented(line[role]) for role in ("name", "asset_class", "share_class"))
    signs_to_the_contrary = [
        not code or _CASH_ID.match(code),
        # TOTAL can be a ticker too, but then its line says more about it than a line of totals does.
        is_total(code) and not (name or line["sector"] or line["exchange"] or line["country"]),
        _UNLISTED.search(unaccented(line["exchange"])),
        _MONEY_FUND.search(name) or _CLAIM.search(name),
        _NOT_SHARES.search(f"{asset_class} / {share_class}"),
        asset_class and not _SHARES.search(asset_class),
    ]
    if not (asset_class or share_class):
        signs_to_the_contrary += [_CASH_OR_FUTURE.search(name), _NOT_SHARES.search(unaccented(line["sector"]))]
    return not any(signs_to_the_contrary)


def is_total(code: str) -> bool:
    """Says whether the text in an identifier's column starts with a word for a total."""
    return bool(_TOTAL.match(code))


def is_fund(line: Line) -> bool:
    """Says whether a line is a holding of another fund."""
    return bool(_FUND.search(line["name"]))


def told_apart(lines: Sequence[Line], identifier: str) -> list[str]:
    """Returns a security id for each line.

    Lines with the same ticker get a suffix that tells them apart, as in `SAN.ES` and `SAN.FR`. Lines that nothing tells
    apart get the same id.
    """
    lines_by_id = defaultdict(list)
    ids_by_row: dict[int, str] = {}
    for line in lines:
        lines_by_id[id_of(line, identifier)].append(line)
    for name, group in lines_by_id.items():
        possible_suffixes = [
            [country_of(line) or "" for line in group],
            [mic_of(line) or slug(line["exchange"]).upper() for line in group],
            *([line[role] for line in group] for role in (*IDENTIFIERS, "currency")),
            [slug(line["name"]).upper() for line in group],
        ]
        # The best suffix is the first that has the most different values, and no blank.
        suffixes = max(possible_suffixes, key=lambda values: len(set(values)) if all(values) else 0)
        suffixes_differ = len(set(suffixes)) > 1
        for line, suffix in zip(group, suffixes, strict=True):
            ids_by_row[line.row] = f"{name}.{suffix}" if suffixes_differ else name
    return [ids_by_row[line.row] for line in lines]


def country_of(line: Line) -> str | None:
    """Returns the two-letter code of a line's country, which may be given as a code or in one of five languages.

    A long form counts by its start, so `Stati Uniti d'America` and `Korea, Republic of` are found too.
    """
    return _country_called(unaccented(line["country"]).lower())


@cache
def _country_called(text: str) -> str | None:
    starts = [text[: gap.start()] for gap in re.finditer(r"[ ,(]", text) if gap.start() > len("USA")]
    return next((_countries()[name] for name in [text, *reversed(starts)] if name in _countries()), None)


@cache
def _countries() -> dict[str, str]:
    """Returns the code of each country, by its code and its names in lower case without accents."""
    places = [
        (code, name)
        for language in ("it", "es", "fr", "de", "en")
        for code, name in Locale(language).territories.items()
    ]
    codes = {unaccented(text).lower(): code for code, name in places if code.isalpha() for text in (name, code)}
    return codes | _PLACES


def mic_of(line: Line) -> str | None:
    """Returns the MIC of a line's exchange if that is a US exchange, and otherwise None."""
    name = line["exchange"].lower()
    # Nasdaq OMX runs the Nordic exchanges.
    if "omx" in name:
        return None
    for start, mic in _EXCHANGES.items():
        if f"{name} ".startswith(f"{start} "):
            return mic
    return None
